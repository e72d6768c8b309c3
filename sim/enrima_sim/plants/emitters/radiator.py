"""A water radiator."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from enrima_ctl.building import Radiator
from enrima_ctl.control.types import Setpoints
from enrima_ctl.core import signals
from enrima_ctl.core.series import Array
from enrima_sim.plants.emitters.base import EMITTERS, Draws, EmitterPlant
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
class RadiatorPlant(EmitterPlant):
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
        self._carrier = scenario.site.heating.carrier
        self._supply, self._leaks = supplies[self._carrier], spec.min_flow_m3_s > 0
        self._supply_c = self._sum_kw = 0.0
        self._given_kw: list[float] = []

    def begin(self, setpoints: Setpoints, outdoor_c: float) -> None:
        self._supply_c = setpoints.supply_water_temp_c

    def tick(self, wanted_kw: float, air_c: float) -> float:
        if self._leaks:
            wanted_kw = max(wanted_kw, _look_up(self._least, self._supply_c - air_c))
        if wanted_kw <= 0:
            return 0.0
        heat_kw = self._supply.grant(min(wanted_kw, _look_up(self._most, self._supply_c - air_c)))
        self._sum_kw += heat_kw
        return heat_kw

    def end(self, ticks: int) -> Draws:
        heat_kw, self._sum_kw = self._sum_kw / ticks, 0.0
        self._given_kw.append(heat_kw)
        return {self._carrier: heat_kw}

    def columns(self, recorded: Mapping[str, Array]) -> dict[str, Array]:
        """The steady flow that would give each step's mean output, and its return temperature."""
        spec, supply_c = self.spec, recorded[signals.SUPPLY_WATER_TEMP.name]
        excess_k = np.maximum(supply_c - recorded[signals.ZONE_TEMP.of(self.zone)], 0.01)
        load = np.array(self._given_kw) / (self.factor * spec.nominal_kw)
        cooled = np.linspace(1 - 1e-9, 1e-4, 500)
        mean_share = spec.nominal_excess_k * load ** (1 / spec.exponent) / excess_k
        drop_k = excess_k * np.interp(mean_share, _mean_excess_k(np.ones(1), cooled), cooled)
        flow_m3_s = load * spec.nominal_kw / (WATER_KJ_M3K * drop_k)
        return {
            signals.RADIATOR_FLOW.of(self.zone): np.minimum(flow_m3_s, spec.full_flow_m3_s),
            signals.RETURN_TEMP.of(self.zone): supply_c - drop_k,
        }
