"""A water radiator."""

import numpy as np

from enrima_ctl.building import Radiator
from enrima_ctl.physics.radiator import WATER_KJ_M3K
from enrima_sim.plants.emitters.base import EMITTERS, EmitterPlant


def _output_table(spec: Radiator, flow_m3_s: float) -> list[float]:
    """The output in kW at each whole kelvin of supply over room, by bisection on Eqs. 3 and 4."""
    excess_k = np.arange(1.0, 200.0)
    low, high = np.zeros(len(excess_k)), np.ones(len(excess_k))
    for _ in range(40):
        cooled = (low + high) / 2
        mean_k = excess_k * cooled / -np.log1p(-cooled)
        emitted_kw = spec.nominal_kw * (mean_k / spec.nominal_excess_k) ** spec.exponent
        more = emitted_kw > WATER_KJ_M3K * flow_m3_s * excess_k * cooled
        low, high = np.where(more, cooled, low), np.where(more, high, cooled)
    return [0.0, *(WATER_KJ_M3K * flow_m3_s * excess_k * low).tolist()]


def _look_up(table: list[float], excess_k: float) -> float:
    if excess_k <= 0:
        return 0.0
    whole = min(int(excess_k), len(table) - 2)
    return table[whole] + (excess_k - whole) * (table[whole + 1] - table[whole])


@EMITTERS.register("radiator")
class RadiatorPlant(EmitterPlant):
    """Its valve sets the flow between the least and the most."""

    def __init__(self, spec: Radiator, factor: float):
        super().__init__(spec, factor)
        self._most, self._least = (
            [factor * kw for kw in _output_table(spec, flow)]
            for flow in (spec.full_flow_m3_s, spec.min_flow_m3_s)
        )

    def heat_range_kw(self, air_c: float, supply_c: float) -> tuple[float, float]:
        least_kw = _look_up(self._least, supply_c - air_c) if self.spec.min_flow_m3_s else 0.0
        return least_kw, _look_up(self._most, supply_c - air_c)
