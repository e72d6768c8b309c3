"""A household's electricity use, minute by minute, from appliances that start at random."""

from typing import NamedTuple

import numpy as np

from enrima_ctl.core.series import Array

MINUTES_PER_DAY = 1440


class Appliance(NamedTuple):
    """Its starts are a Poisson process, bunched around an hour of the day."""

    power_kw: float
    minutes: float
    starts_per_day: float
    usual_hour: float
    spread_h: float


# About 4500 kWh a year, with a standby load of 0.15 kW.
_STANDBY_KW = 0.15
_APPLIANCES = (
    Appliance(0.1, 20, 20, 12, 24),  # Fridge.
    Appliance(2.0, 4, 2, 7, 0.8),  # Kettle and toaster.
    Appliance(2.0, 4, 2, 16, 3),
    Appliance(2.2, 30, 0.6, 12.3, 0.7),  # Lunch.
    Appliance(2.6, 35, 1.1, 18.5, 0.9),  # Dinner.
    Appliance(1.1, 65, 0.7, 13, 4),  # Washing machine.
    Appliance(2.0, 75, 0.35, 16, 3),  # Dryer.
    Appliance(1.1, 60, 0.8, 20.5, 1.5),  # Dishwasher.
    Appliance(0.15, 150, 5, 18.5, 2),  # Lights and screens.
    Appliance(0.15, 70, 3, 6.5, 1),
)


def household_kw(days: int, seed: int) -> Array:
    """The load in each minute from a midnight. Busy and quiet days come in runs."""
    random, activity = np.random.default_rng([seed, 77]), 0.0
    load_kw = np.full(days * MINUTES_PER_DAY, _STANDBY_KW)
    for day in range(days):
        activity = 0.5 * activity + random.normal(0.0, 0.25)
        for each in _APPLIANCES:
            for _ in range(random.poisson(each.starts_per_day * np.exp(activity))):
                hour = random.normal(each.usual_hour, each.spread_h) % 24
                first = day * MINUTES_PER_DAY + int(60 * hour)
                minutes = round(each.minutes * random.uniform(0.5, 1.5))
                load_kw[first : first + minutes] += each.power_kw
    return load_kw
