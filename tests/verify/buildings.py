"""Seeded buildings with a known saving. They share no form with the models that measure it.

Each has air and walls under a thermostat, a battery, weather, prices, and occupants whose habits
drift. Its controller sets back deeper and cycles the battery; in every fourth, it saves nothing,
but leaves the battery full at midnight where the building's own control leaves it empty.
"""

from datetime import date, datetime, timedelta

import numpy as np

from enrima_ctl.core.series import Series
from enrima_ctl.site.load import parse_site
from enrima_ctl.verify.measurements import from_series

FIRST = date(2024, 10, 7)  # A Monday.
SETTLE_DAYS = 7
OPEN = {"days": "weekdays", "from": "07:00", "to": "18:00", "min_c": 20, "max_c": 25}
HALL = {
    "name": "hall",
    "location": {"timezone": "UTC", "latitude_deg": 47, "longitude_deg": 0},
    "zones": {
        "main": {
            "floor_area_m2": 1000,
            "envelope_area_m2": 1500,
            "envelope_u_w_m2k": 0.6,
            "radiator": {"nominal_kw": 90},
            "comfort": {"occupied": [OPEN]},
        }
    },
    "carriers": {
        "heat": {"price_eur_kwh": 0.1, "co2_kg_kwh": 0.2},
        "electricity": {"price_eur_kwh": 0.25, "co2_kg_kwh": 0.3},
    },
}
SITE = parse_site(HALL, "the tests' site")


def wandering(random, shape, memory):
    values = random.standard_normal(shape)
    for k in range(1, len(values)):
        values[k] = memory * values[k - 1] + np.sqrt(1 - memory**2) * values[k]
    return values


class Buildings:
    """Arrays have an hour in each row, and a building in each column."""

    def __init__(self, count, days, seed=0, saves=None):
        random = np.random.default_rng(seed)
        self.days, total = days, days + SETTLE_DAYS
        shape, time = (total * 24, count), np.arange(total * 24)[:, None]
        self.hour = hour = time % 24
        self.open = (time // 24 % 7 < 5) & (hour >= 7) & (hour < 18)

        def uniform(low, high):
            return random.uniform(low, high, count)

        def by_day(memory):
            return np.repeat(wandering(random, (total, count), memory), 24, axis=0)

        season = -8 * np.cos(2 * np.pi * (time / 24 - days / 2 - uniform(-25, 25)) / 365)
        self.outdoor_c = uniform(6, 13) + season - 3 * np.cos(2 * np.pi * (hour - 3) / 24)
        self.outdoor_c += 3.5 * wandering(random, shape, 0.985)
        sun = np.maximum(-np.cos(2 * np.pi * hour / 24) - 0.3, 0) * np.exp(0.5 * by_day(0.4))
        habits = 1 + uniform(0.03, 0.1) * by_day(uniform(0, 0.85)) + 0.04 * by_day(0)
        self.load_kw = (4 + 8 * self.open) * habits * (1 + 0.1 * random.standard_normal(shape))
        self.gain_kw = 0.6 * self.load_kw + 10 * sun
        self.loss_kw_k = uniform(0.8, 1.5) * (1 + uniform(0.02, 0.07) * by_day(uniform(0, 0.8)))
        self.price = 0.25 + 0.04 * by_day(0.7) + 0.06 * np.sin(2 * np.pi * (hour - 10) / 24)
        self.wall_kwh_k = uniform(25, 110)
        self.saves = np.arange(count) % 4 > 0 if saves is None else np.full(count, saves)
        self.deeper_k = uniform(-1, 4) * self.saves
        self.battery_kwh = uniform(0, 40)

    def run(self, controlled):
        """Heat and electricity bought, and the room's temperature.

        ``controlled`` has a day in each row.
        """
        count = len(self.saves)
        modes = np.vstack(
            [np.zeros((SETTLE_DAYS, count)), controlled * np.ones((self.days, count))]
        )
        air, wall, level = np.full(count, 19.0), np.full(count, 19.0), np.zeros(count)
        heat, power, room = np.zeros((3, *self.outdoor_c.shape))
        for k, outdoor in enumerate(self.outdoor_c):
            mode, hour, loss = modes[k // 24], k % 24, self.loss_kw_k[k]
            wanted = 21.0 if self.open[k, 0] else 19 - self.deeper_k * mode
            inflow, conductance = 4 * air + 6 * wall + loss * outdoor + self.gain_kw[k], 10 + loss
            heat[k] = np.clip(wanted * conductance - inflow, 0, 90)
            air = room[k] = (inflow + heat[k]) / conductance
            wall = wall + 6 * (air - wall) / self.wall_kwh_k
            full = mode * np.where(self.saves & (10 <= hour < 21), 0, self.battery_kwh)
            flow = np.clip(full - level, -self.load_kw[k], 8)
            level, power[k] = level + flow, self.load_kw[k] + flow
        return tuple(each[SETTLE_DAYS * 24 :] for each in (heat, power, room))

    def series(self, run, case, days=None):
        hours = (days or self.days) * 24
        starts = datetime.fromisoformat(f"{FIRST}T00:00Z").timestamp() + 3600.0 * np.arange(hours)
        columns = {
            "outdoor_temp_c": self.outdoor_c[SETTLE_DAYS * 24 :],
            "price_electricity_eur_kwh": self.price[SETTLE_DAYS * 24 :],
            "purchase_heat_kw": run[0],
            "purchase_electricity_kw": run[1],
        }
        if case % 3:  # The others have no sensor.
            columns["zone_temp_c"] = run[2]
        return {k: Series(starts, starts + 3600, v[:hours, case]) for k, v in columns.items()}

    def measured(self, run, case, days=None):
        return from_series(SITE, self.series(run, case, days))

    def truth(self, without, with_it, first_day=0):
        """The saving in each building, by what the results call it."""
        heat, power, _ = ((a - b)[first_day * 24 :] for a, b in zip(without, with_it, strict=True))
        price = self.price[(SETTLE_DAYS + first_day) * 24 :]
        return {
            "heat": heat.sum(0),
            "electricity": power.sum(0),
            "cost": (0.1 * heat + price * power).sum(0),
            "co2": (0.2 * heat + 0.3 * power).sum(0),
        }

    def draws(self, trials):
        days = [FIRST + timedelta(days=n) for n in range(self.days)]
        return np.array([[t.arm_on(day) == "controller" for t in trials] for day in days])
