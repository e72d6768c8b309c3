"""A model of one zone with a heated floor, whose water the site file's equipment heats."""

import math
from collections.abc import Callable, Mapping

from enrima_ctl.building.emitters.water import WaterEmitter
from enrima_ctl.core.errors import InputError
from enrima_ctl.core.orders import Setpoints
from enrima_sim.plants.circuit import ordered_water
from enrima_sim.plants.energyplus.idf import Idf
from enrima_sim.plants.energyplus.single_zone import SingleZoneBuilding
from enrima_sim.plants.interface import BuildingOutcome
from enrima_sim.scenario import EnergyPlusFiles, Scenario

_TEMP, _FLOW = "System Node Temperature", "System Node Mass Flow Rate"
_WATER_KJ_KGK = 4.18
_OPEN_C, _SHUT_C = 60.0, -60.0


def has_heated_floor(idf: Idf) -> bool:
    """Whether a model of one zone is made like ``house.idf``."""
    return bool(idf.all("districtheating:water") and idf.find("schedule:constant", "floor"))


class HeatedFloorBuilding(SingleZoneBuilding):
    """Its schedule ``floor`` is the valves' setpoint. The water gets no more heat than there is."""

    def __init__(self, scenario: Scenario, files: EnergyPlusFiles, idf: Idf):
        site = scenario.site
        emitters = site.zones[site.first_zone].all_emitters
        if len(emitters) != 1 or not isinstance(emitters[0], WaterEmitter):
            raise InputError(f"{files.idf}: has a heated floor; make that the zone's only emitter")
        self._emitter = emitters[0]
        self._source = idf.all("districtheating:water")[0]
        self._left_kj = self._left_s = self._owed_kw = self._outdoor_c = 0.0
        for variable in (_TEMP, _FLOW):
            idf.add("output:variable", self._source[1], variable, "RunPeriod")
        super().__init__(scenario, files, idf)

    def connect(self) -> None:
        super().connect()
        engine = self.engine
        self._valves = engine.actuator("Schedule:Constant", "Schedule Value", "floor")
        self._setpoint = engine.actuator(
            "System Node Setpoint", "Temperature Setpoint", self._source[2]
        )
        self._inlet = [engine.variable(each, self._source[1]) for each in (_TEMP, _FLOW)]

    def advance(
        self, period: int, setpoints: Setpoints, most_kw: Mapping[str, float], least_heat_kw: float
    ) -> BuildingOutcome:
        self._left_s = self.period_s
        self._left_kj = (most_kw[self.carrier] - self._owed_kw) * self.period_s
        self._outdoor_c = self.scenario.steps["outdoor_temp_c"].item(period)
        outcome = super().advance(period, setpoints, most_kw, least_heat_kw)
        # What the last tick took beyond the limit is drawn in the next period.
        ((key, heat_kw),) = outcome.draws_kw.items()
        outcome.draws_kw[key] = min(heat_kw + self._owed_kw, most_kw[self.carrier])
        self._owed_kw += heat_kw - outcome.draws_kw[key]
        return outcome

    def obey(self, setpoints: Setpoints) -> None:
        super().obey(setpoints)
        site, emitter = self.scenario.site, self._emitter
        circuit = emitter.circuit_in(site)
        is_on, self._supply_c = ordered_water(site, circuit, setpoints, self._outdoor_c)
        valves_c = {
            "thermostat": setpoints.zones[site.first_zone].zone_temp_c,
            "thermostatic": emitter.valve_setpoint_c,
            "none": _OPEN_C,
        }[emitter.valve]
        self._most_kw = max(self._left_kj, 0.0) / self._left_s
        self.engine.actuate(self._valves, valves_c if is_on and self._most_kw else _SHUT_C)
        self.engine.actuate(self._setpoint, self._supply_c)

    def callbacks(self) -> dict[str, Callable[[], None]]:
        return {"iteration": self._limit_heat}

    def _limit_heat(self) -> None:
        """Where the sources are flat out, the supply stays under its setpoint."""
        return_c, flow_kg_s = self.engine.values(self._inlet)
        rise_k = self._most_kw / (_WATER_KJ_KGK * flow_kg_s) if flow_kg_s > 0 else math.inf
        self.engine.actuate(self._setpoint, min(self._supply_c, return_c + rise_k))

    def measure(self) -> None:
        super().measure()
        self._left_kj -= self.engine.joules(self._heat) / 1000
        self._left_s -= self.tick_s
