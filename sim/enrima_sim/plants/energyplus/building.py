"""EnergyPlus as the building. It runs in a thread, and waits at each control step for setpoints."""

import math
import re
import tempfile
import threading
from collections.abc import Mapping
from datetime import datetime, timedelta, timezone
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from enrima_ctl.control.types import Setpoints
from enrima_ctl.core.errors import InputError
from enrima_ctl.core.schedule import SLOT_S
from enrima_sim.plants.energyplus.idf import Idf
from enrima_sim.plants.interface import BuildingOutcome, ZoneOutcome
from enrima_sim.scenario import EnergyPlusFiles, Scenario

_WEATHER_RUN = 3
_HEAT_METER = "DistrictHeatingWater:Facility"
_AIR_TEMP = "Zone Mean Air Temperature"


def load_api() -> Any:
    """The EnergyPlus API, or a message that says how to get it."""
    try:
        from pyenergyplus.api import EnergyPlusAPI
    except ImportError:
        raise InputError(
            "--plant needs EnergyPlus; in the project's folder, run: pip install '.[energyplus]'"
        ) from None
    return EnergyPlusAPI()


class EnergyPlusBuilding:
    """One zone on district heat. The site file's schedules drive its gains and its fresh air."""

    def __init__(self, scenario: Scenario, files: EnergyPlusFiles):
        site, self._files, self._scenario = scenario.site, files, scenario
        if len(site.zones) > 1:
            raise InputError(f"--plant takes a site of one zone, and this has {len(site.zones)}")
        self._name, self._idf, self._api = site.first_zone, Idf(files.idf), load_api()
        self.period_s = site.step_s
        self._zone = self._idf.only_zone()
        self._truth = scenario.slots.group(f"zone.{self._name}")
        zone = site.zones[self._name]
        self._full_gain_kw = max(zone.gain_w_m2.values) * zone.floor_area_m2 / 1000
        clock = timezone(timedelta(hours=files.utc_offset_h))
        first, last = (datetime.fromtimestamp(s, clock) for s in (scenario.start_s, scenario.end_s))
        self._tick_s = 3600 / self._idf.steps_per_hour(site.control.step_minutes)
        self._ticks_per_step = round(site.step_s / self._tick_s)
        # EnergyPlus starts at midnight of standard time, which may be before the run does.
        self._tick = -round((first.hour * 3600 + first.minute * 60) / self._tick_s)
        text = self._idf.over(first.date(), (last - timedelta(seconds=1)).date())
        self._folder = tempfile.TemporaryDirectory(prefix="enrima-")
        Path(self._folder.name, "in.idf").write_text(text, encoding="utf-8")
        self._orders: SimpleQueue[Setpoints | None] = SimpleQueue()
        self._reports: SimpleQueue[ZoneOutcome | Exception] = SimpleQueue()
        self._handles: dict[str, int] = {}
        self._setpoints: Setpoints | None = None
        self._stopped, self._air_c, self._sums = False, math.nan, [0.0] * 4
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()
        try:
            self._report()
        except BaseException:
            self.close()
            raise

    def temps_c(self) -> dict[str, float]:
        return {self._name: self._air_c}

    def advance(
        self, period: int, setpoints: Setpoints, most_kw: Mapping[str, float], least_heat_kw: float
    ) -> BuildingOutcome:
        self._orders.put(setpoints)
        zone, carrier = self._report(), self._scenario.site.heating.carrier
        return BuildingOutcome([zone], {(carrier, self._name): zone.heat_kw})

    def close(self) -> None:
        self._orders.put(None)
        self._thread.join()
        self._folder.cleanup()

    def _report(self) -> ZoneOutcome:
        report = self._reports.get()
        if isinstance(report, Exception):
            raise report
        return report

    def _run(self) -> None:
        """However the run ends, whoever still waits for a step must hear of it."""
        try:
            self._reports.put(
                InputError(f"{self._files.idf}: EnergyPlus stopped: {self._simulate()}")
            )
        except Exception as error:
            self._reports.put(error)

    def _simulate(self) -> str:
        api, folder = self._api, self._folder.name
        state = api.state_manager.new_state()
        api.runtime.set_console_output_status(state, False)
        api.exchange.request_variable(state, _AIR_TEMP, self._zone)
        api.runtime.callback_begin_zone_timestep_before_init_heat_balance(
            state, lambda state: self._guarded(self._begin_tick, state)
        )
        api.runtime.callback_end_zone_timestep_after_zone_reporting(
            state, lambda state: self._guarded(self._end_tick, state)
        )
        api.runtime.run_energyplus(
            state, ["-w", str(self._files.epw), "-d", folder, str(Path(folder, "in.idf"))]
        )
        api.state_manager.delete_state(state)
        log = Path(folder, "eplusout.err")
        errors = log.read_text(errors="replace") if log.exists() else ""
        cause = re.search(r"\*\* +(?:Severe|Fatal) +\*\* *(.*)", errors)
        return cause[1].strip() if cause else "its run ended early"

    def _guarded(self, callback: Any, state: Any) -> None:
        """Callbacks also fire during warm-up, and EnergyPlus swallows what they raise."""
        exchange = self._api.exchange
        if self._stopped or not exchange.api_data_fully_ready(state):
            return
        if exchange.warmup_flag(state) or exchange.kind_of_sim(state) != _WEATHER_RUN:
            return
        try:
            callback(state)
        except Exception as error:
            self._reports.put(error)
            self._stopped = True
        if self._stopped:
            self._api.runtime.stop_simulation(state)

    def _find_handles(self, state: Any) -> None:
        exchange = self._api.exchange
        actuators = {
            "setpoint": ("Zone Temperature Control", "Heating Setpoint", self._zone),
            "gain": ("Schedule:Constant", "Schedule Value", "gain"),
            "supply": ("Schedule:Constant", "Schedule Value", "tsup"),
            "air": ("Zone Ventilation", "Air Exchange Flow Rate", self._idf.ventilation()),
        }
        self._handles = {k: exchange.get_actuator_handle(state, *v) for k, v in actuators.items()}
        self._handles["heat"] = exchange.get_meter_handle(state, _HEAT_METER)
        self._handles["temp"] = exchange.get_variable_handle(state, _AIR_TEMP, self._zone)
        for key, what in (
            ("setpoint", "ZoneControl:Thermostat"),
            ("heat", "DistrictHeating:Water"),
        ):
            if self._handles[key] < 0:
                raise InputError(f"{self._files.idf}: has no {what}; add one, as in office.idf")

    def _truth_now(self, quantity: str) -> float:
        return float(self._truth[quantity][int((self._tick + 0.5) * self._tick_s // SLOT_S)])

    def _begin_tick(self, state: Any) -> None:
        if not self._handles:
            self._find_handles(state)
        if self._tick < 0:
            return
        if self._tick == 0:
            self._send_outcome(state)
        if self._tick % self._ticks_per_step == 0:
            self._setpoints = self._orders.get()
        if self._setpoints is None:
            self._stopped = True
            return
        values = {
            "setpoint": self._setpoints.zones[self._name].zone_temp_c,
            "supply": self._setpoints.supply_water_temp_c,
            "gain": self._truth_now("gain_kw") / (self._full_gain_kw or 1.0),
            "air": self._truth_now("fresh_air_m3_s"),
        }
        for key, value in values.items():
            if self._handles[key] >= 0:
                self._api.exchange.set_actuator_value(state, self._handles[key], value)

    def _end_tick(self, state: Any) -> None:
        if self._tick >= 0:
            exchange, sums = self._api.exchange, self._sums
            air_c = exchange.get_variable_value(state, self._handles["temp"])
            sums[0] += exchange.get_meter_value(state, self._handles["heat"]) / 1000 / self._tick_s
            sums[1] += self._truth_now("fresh_air_m3_s")
            sums[2] += max(self._truth_now("comfort_min_c") - air_c, 0.0)
            if self._truth_now("occupied"):
                sums[3] += max(air_c - self._truth_now("comfort_max_c"), 0.0)
        self._tick += 1
        if self._tick > 0 and self._tick % self._ticks_per_step == 0:
            self._send_outcome(state)

    def _send_outcome(self, state: Any) -> None:
        self._air_c = self._api.exchange.get_variable_value(state, self._handles["temp"])
        (heat_kw, air_m3_s, cold_k, warm_k), self._sums = self._sums, [0.0] * 4
        ticks, tick_h = self._ticks_per_step, self._tick_s / 3600
        means = (heat_kw / ticks, air_m3_s / ticks, air_m3_s / ticks, 0.0)
        self._reports.put(
            ZoneOutcome(self._air_c, math.nan, *means, cold_k * tick_h, warm_k * tick_h)
        )
