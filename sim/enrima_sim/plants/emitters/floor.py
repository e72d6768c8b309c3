"""A heated floor: a slab in two layers, with the pipes in the lower one."""

from collections.abc import Mapping

from enrima_ctl.building.emitters import Floor
from enrima_ctl.control.types import Setpoints
from enrima_sim.plants.emitters.base import EMITTERS
from enrima_sim.plants.emitters.water import WaterEmitterPlant
from enrima_sim.plants.fabric import TICK_H, error
from enrima_sim.plants.supply import Supply
from enrima_sim.scenario import Scenario

_SCREED_W_MK, _SCREED_KJ_M3K = 1.4, 2100.0
# A room thermostat opens its loops this far under the setpoint, and shuts them as far over it.
_HYSTERESIS_K = 0.2


def _surface_w_m2k(excess_k: float) -> float:
    """EN 1264's basic characteristic, 8.92·ΔT^1.1, as a coefficient."""
    return float(8.92 * max(excess_k, 0.5) ** 0.1)


@EMITTERS.register("floor")
class FloorPlant(WaterEmitterPlant):
    """Its loops are open or shut. The pipes are spaced so that it gives its design output."""

    spec: Floor
    radiant_share = 0.6

    def __init__(self, zone: str, spec: Floor, scenario: Scenario, supplies: Mapping[str, Supply]):
        super().__init__(zone, spec, scenario, supplies)
        per_m2 = spec.area_m2 / 1000
        layer_m2k_w = min(spec.slab_m, 0.12) / 2 / _SCREED_W_MK
        self._above_m2k_w = layer_m2k_w / 2 + spec.covering_m2k_w
        film_m2k_w = 1 / _surface_w_m2k((spec.nominal_w_m2 / 8.92) ** (1 / 1.1))
        whole_m2k_w = (spec.nominal_supply_c - 20.0) / (self.factor * spec.nominal_w_m2)
        pipes_m2k_w = whole_m2k_w - layer_m2k_w - self._above_m2k_w - film_m2k_w
        self._water_kw_k = per_m2 / max(pipes_m2k_w, 0.02)
        self._between_kw_k = per_m2 / layer_m2k_w
        slab_kwh_k = spec.area_m2 * spec.slab_m * _SCREED_KJ_M3K / 3600
        slab_kwh_k *= error(scenario.chance, zone + " slab", "heat capacity")
        # A layer that is lighter than its links is slowed to what a tick can follow.
        links_kw_k = self._between_kw_k + max(self._water_kw_k, 12 * per_m2)
        self._layer_kw_k = max(slab_kwh_k / 2 / TICK_H, links_kw_k)
        self._lower_c = self._upper_c = scenario.site.typical_day.zone_temp_c + 2.0
        self._setpoint_c, self._is_open = 0.0, False

    def begin(self, setpoints: Setpoints, outdoor_c: float) -> None:
        super().begin(setpoints, outdoor_c)
        self._setpoint_c = setpoints.zones[self.zone].zone_temp_c

    def tick(self, wanted_kw: float, air_c: float) -> float:
        if self.spec.valve == "thermostat":
            band_k = _HYSTERESIS_K if self._is_open else -_HYSTERESIS_K
            self._is_open = air_c < self._setpoint_c + band_k
            share = float(self._is_open)
        else:
            share = self.passed_share(air_c)
        water_kw = self.is_on * share * self._water_kw_k * (self.supply_c - self._lower_c)
        water_kw = self.supply.grant(water_kw) if water_kw > 0 else 0.0
        excess_k = self._upper_c - air_c
        room_m2k_w = self._above_m2k_w + 1 / _surface_w_m2k(0.6 * abs(excess_k))
        given_kw = self.spec.area_m2 / 1000 * excess_k / room_m2k_w
        rising_kw = self._between_kw_k * (self._lower_c - self._upper_c)
        self._lower_c += (water_kw - rising_kw) / self._layer_kw_k
        self._upper_c += (rising_kw - given_kw) / self._layer_kw_k
        self.drawn_kw += water_kw
        return given_kw
