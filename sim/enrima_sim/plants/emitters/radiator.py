"""A water radiator."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from enrima_ctl.building import Radiator
from enrima_ctl.core import signals
from enrima_ctl.core.series import Array
from enrima_sim.plants.emitters.base import EMITTERS, Draws
from enrima_sim.plants.emitters.water import WaterEmitterPlant
from enrima_sim.plants.supply import Supply
from enrima_sim.scenario import Scenario

WATER_KJ_M3K = 4170.0
_BISECTIONS = 30


def _mean_excess_k(excess_k: Array, cooled: Array) -> Array:
    """The log mean of water over room, when the water loses this share of its excess."""
    return np.asarray(excess_k * cooled / -np.log1p(-cooled))


@lru_cache(maxsize=256)
def _output_table(nominal_kw: float, at_k: float, exponent: float, flow_m3_s: float) -> list[float]:
    """The output in kW at each whole kelvin of supply over room, by bisection (EN 442)."""
    excess_k = np.arange(1.0, 200.0)
    low, high = np.zeros(len(excess_k)), np.ones(len(excess_k))
    for _ in range(_BISECTIONS):
        cooled = (low + high) / 2
        emitted_kw = nominal_kw * (_mean_excess_k(excess_k, cooled) / at_k) ** exponent
        more = emitted_kw > WATER_KJ_M3K * flow_m3_s * excess_k * cooled
        low, high = np.where(more, cooled, low), np.where(more, high, cooled)
    return [0.0, *(WATER_KJ_M3K * flow_m3_s * excess_k * low).tolist()]


def _look_up(table: list[float], excess_k: float) -> float:
    if excess_k <= 0:
        return 0.0
    whole = int(excess_k)
    return table[whole] + (excess_k - whole) * (table[whole + 1] - table[whole])


@EMITTERS.register("radiator")
class RadiatorPlant(WaterEmitterPlant):
    """Its valve sets the flow between the least and the most."""

    spec: Radiator

    def __init__(
        self, zone: str, spec: Radiator, scenario: Scenario, supplies: Mapping[str, Supply]
    ):
        super().__init__(zone, spec, scenario, supplies)
        fit = scenario.site.zones[zone].fitted
        self.factor *= fit.radiator_factor if fit else 1.0
        self.radiant_share = min(fit.heat_to_mass, 0.99) if fit else spec.radiant_fraction
        rating = (self.factor * spec.nominal_kw, spec.nominal_excess_k, spec.exponent)
        self._most = _output_table(*rating, self.factor * spec.full_flow_m3_s)
        self._least = _output_table(*rating, self.factor * spec.min_flow_m3_s)
        self._leaks, self._is_commanded = spec.min_flow_m3_s > 0, spec.valve == "thermostat"
        self._steps: list[tuple[float, float]] = []

    def tick(self, wanted_kw: float, air_c: float) -> float:
        excess_k = self.supply_c - air_c
        if not self._is_commanded:
            wanted_kw = self.passed_share(air_c) * _look_up(self._most, excess_k)
        elif self._leaks:
            wanted_kw = max(wanted_kw, _look_up(self._least, excess_k))
        if wanted_kw <= 0 or not self.is_on:
            return 0.0
        heat_kw = self.supply.grant(min(wanted_kw, _look_up(self._most, excess_k)))
        self.drawn_kw += heat_kw
        return heat_kw

    def end(self, ticks: int) -> Draws:
        self._steps.append((self.drawn_kw / ticks, self.supply_c))
        return super().end(ticks)

    def columns(self, recorded: Mapping[str, Array]) -> dict[str, Array]:
        """The steady flow that would give each step's mean output, and its return temperature."""
        spec, (given_kw, supply_c) = self.spec, np.array(self._steps).T
        excess_k = np.maximum(supply_c - recorded[signals.ZONE_TEMP.of(self.zone)], 0.01)
        load = given_kw / (self.factor * spec.nominal_kw)
        cooled = np.linspace(1 - 1e-9, 1e-4, 500)
        mean_share = spec.nominal_excess_k * load ** (1 / spec.exponent) / excess_k
        drop_k = excess_k * np.interp(mean_share, _mean_excess_k(np.ones(1), cooled), cooled)
        flow_m3_s = load * spec.nominal_kw / (WATER_KJ_M3K * drop_k)
        return {
            signals.RADIATOR_FLOW.of(self.zone): np.minimum(flow_m3_s, spec.full_flow_m3_s),
            signals.RETURN_TEMP.of(self.zone): supply_c - drop_k,
        }
