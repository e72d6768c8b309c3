"""The simulator's own building: zones under local thermostats, in ticks of five minutes."""

import math
from collections.abc import Mapping

from enrima_ctl.control.types import Setpoints
from enrima_ctl.core.schedule import SLOT_S
from enrima_ctl.core.series import Array
from enrima_sim.plants.air_handler import AirHandlerPlant
from enrima_sim.plants.fabric import TICKS_PER_SLOT
from enrima_sim.plants.interface import BuildingOutcome, ZoneOutcome
from enrima_sim.plants.supply import Supply
from enrima_sim.plants.zone import ZonePlant
from enrima_sim.scenario import Scenario


class SimpleBuilding:
    """The site file's zones and air handlers. Where supply is short, they share it."""

    def __init__(self, scenario: Scenario):
        site = scenario.site
        self.period_s = site.step_s
        self._supplies = {name: Supply() for name in site.carriers}
        zones = {name: ZonePlant(scenario, name, self._supplies) for name in site.zones}
        for name, zone in zones.items():
            zone.neighbours = [(zones[n], kw_k) for n, kw_k in site.neighbours_kw_k(name).items()]
        self._zones = list(zones.values())
        self._units = [
            AirHandlerPlant(name, spec, scenario, zones, self._supplies)
            for name, spec in site.air_handlers.items()
        ]
        self._slots_per_step = round(site.step_s / SLOT_S)
        self._outdoor_c = scenario.steps["outdoor_temp_c"]

    def temps_c(self) -> dict[str, float]:
        return {zone.name: zone.air_c for zone in self._zones}

    def advance(
        self, period: int, setpoints: Setpoints, most_kw: Mapping[str, float], least_heat_kw: float
    ) -> BuildingOutcome:
        zones, units, outdoor_c = self._zones, self._units, self._outdoor_c.item(period)
        slots = slice(period * self._slots_per_step, (period + 1) * self._slots_per_step)
        for name, supply in self._supplies.items():
            supply.open(most_kw[name])
        limited = [supply for supply in self._supplies.values() if supply.most_kw < math.inf]
        parts: list[ZonePlant | AirHandlerPlant] = [*units, *zones]
        for part in parts:
            part.begin(setpoints, outdoor_c)
        for slot in range(slots.start, slots.stop):
            for part in parts:
                part.enter(slot)
            for _ in range(TICKS_PER_SLOT):
                for zone in zones:
                    zone.drift()
                for part in parts:
                    part.tick()
                for supply in limited:
                    if supply.asked_kw:
                        supply.open(supply.most_kw)
        outcome, ticks = BuildingOutcome([], {}), self._slots_per_step * TICKS_PER_SLOT
        done: dict[str, ZoneOutcome] = {}
        for zone in zones:
            done[zone.name], draws = zone.end(slots, ticks)
            for carrier, kw in draws.items():
                outcome.draws_kw[carrier, zone.name] = kw
        for unit in units:
            unit.end(ticks, outcome, done)
        outcome.zones += done.values()
        return outcome

    def columns(self, recorded: Mapping[str, Array]) -> dict[str, Array]:
        """What the emitters work out from the whole run's columns."""
        emitters = (emitter for zone in self._zones for emitter in zone.emitters)
        return {k: v for emitter in emitters for k, v in emitter.columns(recorded).items()}

    def close(self) -> None:
        pass
