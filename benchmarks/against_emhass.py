"""The whole controller step beside EMHASS's, on a house with PV, a battery, a car and heating.

Both plan a day from the same state and forecasts at each step at which we solve, in turn. EMHASS
gets the room as one node, the heat pump at a fixed COP, and the car as a deferrable load. It is
built once, and only its optimisation is timed. Our time includes estimate, forecast and guard.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import json
import logging
import statistics
import time
from importlib import metadata, resources
from pathlib import Path

import highspy
import numpy as np
import pandas as pd
from emhass.optimization import Optimization

from enrima_ctl.building.construction import thermal_model
from enrima_ctl.control.controller import Controller
from enrima_ctl.control.types import Decision, Observation
from enrima_ctl.core.series import Series
from enrima_ctl.core.trace import Trace
from enrima_ctl.site import Site, load_site
from enrima_ctl.site.load import change_site
from enrima_sim.runs.loop import run_policy
from enrima_sim.scenario import build_scenario

SITE = Path(__file__).parent / "sites" / "solar-house.toml"
STEPS, COP, W = 48, 3.5, 1000.0


class Rival:
    """The house in EMHASS, with its default settings where the site says nothing."""

    def __init__(self, site: Site):
        self._site, physics = site, thermal_model(site.zones["main"])
        battery, car, pump = (site.equipment[name] for name in ("battery", "car", "heat_pump"))
        capacity_kwh_k = physics.air_capacity_kwh_k + physics.mass_capacity_kwh_k
        self._room = {
            "heating_rate": pump.capacity_kw / capacity_kwh_k,
            "cooling_constant": (physics.air_loss_kw_k + physics.mass_loss_kw_k) / capacity_kwh_k,
            "min_temperatures": [0.0] * STEPS,
            "max_temperatures": [0.0] * STEPS,
        }
        pump_w = W * pump.capacity_kw / COP
        settings = json.loads((resources.files("emhass") / "data/config_defaults.json").read_text())
        settings |= {
            "optimization_time_step": pd.Timedelta(seconds=site.step_s),
            "time_zone": site.location.zone,
            "num_threads": 1,
            "set_use_pv": True,
            "set_use_battery": True,
            "maximum_power_from_grid": W * site.carriers["electricity"].max_purchase_kw,
            "battery_nominal_energy_capacity": W * battery.capacity_kwh,
            "battery_charge_power_max": W * battery.max_charge_kw,
            "battery_discharge_power_max": W * battery.max_discharge_kw,
            "battery_minimum_state_of_charge": battery.min_level,
            "battery_maximum_state_of_charge": battery.max_level,
            "nominal_power_of_deferrable_loads": [W * car.max_charge_kw, pump_w],
            "minimum_power_of_deferrable_loads": [W * car.least_kw, pump.min_load * pump_w],
            "treat_deferrable_load_as_semi_cont": [False, False],
            "def_load_config": [{}, {"thermal_config": self._room}],
        }
        self._optimisation = Optimization(
            *(settings,) * 3, "buy", "sell", "profit", {}, logging.getLogger("emhass"), 24, STEPS
        )

    def plan(self, ours: Trace, readings: dict[str, float]) -> float:
        """The milliseconds of one optimisation, on the inputs of our plan."""
        car, hours = self._site.equipment["car"], ours.hours[0]
        lower_c = ours["zone.main.comfort_min_c"]
        air_c = max(readings["zone_temp/main"], lower_c[0])
        self._room |= {"start_temperature": air_c, "min_temperatures": lower_c.tolist()}
        self._room["max_temperatures"] = ours["zone.main.comfort_max_c"].tolist()
        # It takes one window for a load, so it gets the first stay and what we charge in that.
        plugged = np.append(ours["equipment.car.plugged"] > 0, False)
        first = int(plugged.argmax())
        last = first + int(plugged[first:].argmin())
        charge_kwh = round(float(ours["equipment.car.power_kw"][first:last].sum() * hours), 1)
        times = pd.to_datetime(ours.edges[:-1], unit="s", utc=True)
        table = pd.DataFrame({"outdoor_temperature_forecast": ours["outdoor_temp_c"]}, times)
        highspy.Highs.resetGlobalScheduler(True)  # It refuses another number of threads.
        began = time.perf_counter()
        self._optimisation.perform_optimization(
            table,
            W * ours["equipment.pv.available_kw"],
            W * ours["carrier.electricity.load_kw"],
            ours["carrier.electricity.price_eur_kwh"],
            ours["carrier.electricity.sale_price_eur_kwh"],
            soc_init=min(max(readings["level/battery"], 0.0), 1.0),
            soc_final=self._site.equipment["battery"].rest_level,
            def_total_hours=[charge_kwh / car.max_charge_kw, 0],
            def_start_timestep=[first, 0],
            def_end_timestep=[last, 0],
            def_init_temp=[None, air_c],
        )
        took_ms = (time.perf_counter() - began) * 1000
        if self._optimisation.optim_status != "Optimal":
            raise SystemExit(f"EMHASS ended with {self._optimisation.optim_status}.")
        return took_ms


def race(site: Site, title: str) -> None:
    """Print the times of a day of steps, but for the first, in which both build their programs."""
    start_s, hours = build_scenario(site).start_s, np.arange(96)
    prices = 0.25 + 0.08 * np.sin(hours / 12 * 2 * np.pi - 2.5)
    prices += np.random.default_rng(0).normal(0, 0.02, len(hours))
    starts = start_s + 3600.0 * hours
    series = {"price_electricity_eur_kwh": Series.of(starts, starts + 3600, prices)}
    controller, rival, ours_ms, theirs_ms = Controller(site), Rival(site), [], []

    def policy(now: float, observation: Observation) -> Decision:
        began = time.perf_counter()
        decision = controller.step(now, observation)
        took_ms = (time.perf_counter() - began) * 1000
        assert decision.mode == "optimal" and decision.plan
        if len(decision.plan) == STEPS:  # A step that follows a kept plan solves nothing.
            ours_ms.append(took_ms)
            theirs_ms.append(rival.plan(decision.plan, dict(observation.readings)))
        return decision

    run_policy(build_scenario(site, days=1, series=series), policy)
    for average in (statistics.median, statistics.mean):
        ours, theirs = average(ours_ms[1:]), average(theirs_ms[1:])
        print(
            f"{title}, {average.__name__} of {len(ours_ms) - 1} steps: ours {ours:.0f} ms, "
            f"EMHASS {metadata.version('emhass')} {theirs:.0f} ms, ratio {theirs / ours:.1f}"
        )


if __name__ == "__main__":
    house = load_site(str(SITE))
    race(house, "Modulating heat pump")
    race(change_site(house, {"equipment": {"heat_pump": {"min_load": 0.3}}}), "On/off heat pump")
