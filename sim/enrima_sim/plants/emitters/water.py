"""What radiators and heated floors share: a circuit, and valves."""

from collections.abc import Mapping

from enrima_ctl.building.emitters.water import WaterEmitter
from enrima_ctl.control.types import Setpoints
from enrima_sim.plants.circuit import ordered_water
from enrima_sim.plants.emitters.base import Draws, EmitterPlant
from enrima_sim.plants.supply import Supply
from enrima_sim.scenario import Scenario

# A valve head goes from open to shut over this band around its setting.
_PROPORTIONAL_BAND_K = 2.0
# With no orders and no valves, the circuit's own controller stops above this daily mean.
_HEATING_LIMIT_C = 15.0


class WaterEmitterPlant(EmitterPlant):
    """Gets its circuit's water, while that circuit's pump runs."""

    def __init__(
        self, zone: str, spec: WaterEmitter, scenario: Scenario, supplies: Mapping[str, Supply]
    ):
        super().__init__(zone, spec, scenario, supplies)
        self._site = site = scenario.site
        self._circuit = spec.circuit_in(site)
        self._carrier = site.all_circuits[self._circuit].carrier
        self.supply = supplies[self._carrier]
        self._mean_outdoor_c = float(scenario.steps["outdoor_temp_c"][:24].mean())
        self.is_on, self.supply_c, self.drawn_kw = True, 0.0, 0.0
        """``drawn_kw`` is summed over the step's ticks."""

    def begin(self, setpoints: Setpoints, outdoor_c: float) -> None:
        self.is_on, self.supply_c = ordered_water(self._site, self._circuit, setpoints, outdoor_c)
        self._mean_outdoor_c += (outdoor_c - self._mean_outdoor_c) * self._site.step_s / 86400
        if self.spec.valve == "none" and self._circuit not in setpoints.circuits:
            self.is_on = self._mean_outdoor_c < _HEATING_LIMIT_C

    def passed_share(self, air_c: float) -> float:
        """The share of the full output that valves which nobody commands let through."""
        if self.spec.valve == "none":
            return 1.0
        share: float = 0.5 + (self.spec.valve_setpoint_c - air_c) / _PROPORTIONAL_BAND_K
        return min(max(share, 0.0), 1.0)

    def end(self, ticks: int) -> Draws:
        heat_kw, self.drawn_kw = self.drawn_kw / ticks, 0.0
        return {self._carrier: heat_kw}
