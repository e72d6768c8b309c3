"""What the emitters that are a heating coil, a cooling coil or both have in common."""

from collections.abc import Mapping

from enrima_ctl.building.emitters.coils import CoilEmitter
from enrima_ctl.control.types import Setpoints
from enrima_sim.plants.coil import CoilPlant
from enrima_sim.plants.emitters.base import Draws, EmitterPlant
from enrima_sim.plants.supply import Supply
from enrima_sim.scenario import Scenario


class CoilEmitterPlant(EmitterPlant):
    """Its coils follow the thermostat, up to their capacity."""

    def __init__(
        self, zone: str, spec: CoilEmitter, scenario: Scenario, supplies: Mapping[str, Supply]
    ):
        super().__init__(zone, spec, scenario, supplies)
        fit, (heating, cooling) = scenario.site.zones[zone].fitted, spec.coils()
        rest = (scenario.chance, f"zone.{zone}", supplies)
        factor = self.factor * (fit.radiator_factor if fit else 1.0)
        self.heater = heating and CoilPlant(heating, False, factor, *rest)
        self.cooler = cooling and CoilPlant(cooling, True, self.factor, *rest)
        self._coils = [coil for coil in (self.heater, self.cooler) if coil]
        self.running_share = 0.0
        """For how much of the last step its coils ran."""

    def begin(self, setpoints: Setpoints, outdoor_c: float) -> None:
        for coil in self._coils:
            coil.begin(outdoor_c)

    def tick(self, wanted_kw: float, air_c: float) -> float:
        if wanted_kw > 0 and self.heater:
            return self.heater.give(wanted_kw)
        return -self.cooler.give(-wanted_kw) if wanted_kw < 0 and self.cooler else 0.0

    def end(self, ticks: int) -> Draws:
        draws: Draws = {}
        self.running_share = sum(coil.end(ticks, draws) / coil.capacity_kw for coil in self._coils)
        return draws
