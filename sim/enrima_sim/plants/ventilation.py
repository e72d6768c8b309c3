"""A zone's own ventilation: windows, or the paper's air-handling unit."""

from collections.abc import Mapping

import numpy as np

from enrima_ctl.building.ventilation import Ventilation
from enrima_ctl.core.series import Array
from enrima_sim.plants.emitters.base import Draws
from enrima_sim.plants.fabric import AIR_KJ_M3K
from enrima_sim.plants.supply import Supply


class VentilationPlant:
    """Brings the fresh air of occupied hours, and more when the zone is over its setpoint."""

    def __init__(self, spec: Ventilation, fresh_m3_s: Array, supplies: Mapping[str, Supply]):
        self.spec = spec
        self._supply = supplies[spec.cooling_carrier] if spec.cooling_kwh_per_kwh else None
        flow = np.maximum(spec.min_flow_m3_s, fresh_m3_s / spec.max_outside_fraction)
        outside = np.maximum(flow * spec.min_outside_fraction, fresh_m3_s)
        self.loss_kw_k = AIR_KJ_M3K * (outside - fresh_m3_s * spec.heat_recovery)
        """The heat that the least air flow takes, in each slot."""
        self._flow, self._outside = flow.tolist(), outside.tolist()
        self._more_m3_s = self._more_outside_m3_s = self._coil_kw = 0.0

    def cool(self, wanted_kw: float, air_c: float, outdoor_c: float, slot: int) -> float:
        """Take heat out by venting or by the coil, whichever does more, or does it for less."""
        air, base_m3_s = self.spec, self._flow[slot]
        room_m3_s, colder_k = (air.max_flow_m3_s or 0.0) - base_m3_s, air_c - outdoor_c
        fraction, removed_kw, flow_m3_s = air.max_outside_fraction, 0.0, 0.0
        if colder_k > 0:
            flow_m3_s = min(wanted_kw / (AIR_KJ_M3K * fraction * colder_k), room_m3_s)
            removed_kw = flow_m3_s * AIR_KJ_M3K * fraction * colder_k
        if self._supply and air.cooling_kwh_per_kwh:
            (cold_c, warm_c), (first_c, last_c) = air.supply_air_outdoor_c, air.supply_air_c
            along = min(max((outdoor_c - cold_c) / (warm_c - cold_c), 0.0), 1.0)
            drop_k = air_c - (first_c + along * (last_c - first_c))
            share = fraction if colder_k > 0 else air.min_outside_fraction
            coil_k = drop_k - share * colder_k
            if coil_k > 0 and drop_k > 0:
                base_kw = AIR_KJ_M3K * base_m3_s * drop_k - self.loss_kw_k.item(slot) * colder_k
                base_kw = min(max(base_kw, 0.0), wanted_kw)
                more_m3_s = min((wanted_kw - base_kw) / (AIR_KJ_M3K * drop_k), room_m3_s)
                cooled_kw = base_kw + AIR_KJ_M3K * more_m3_s * drop_k
                load_kw = base_kw + AIR_KJ_M3K * more_m3_s * coil_k
                draw_kw = air.cooling_kwh_per_kwh * load_kw
                is_cheaper = air.fan_kw_per_m3_s * (flow_m3_s - more_m3_s) > draw_kw
                if draw_kw > 0 and cooled_kw > removed_kw + (-1e-9 if is_cheaper else 1e-9):
                    got = self._supply.grant(draw_kw) / draw_kw
                    if got * cooled_kw > removed_kw - 1e-9:
                        fraction, removed_kw, flow_m3_s = share, got * cooled_kw, got * more_m3_s
                        self._coil_kw += got * load_kw
        self._more_m3_s += flow_m3_s
        self._more_outside_m3_s += flow_m3_s * fraction
        return removed_kw

    def end(self, slots: slice, ticks: int) -> tuple[float, float, float, Draws]:
        """The step's mean flow, outside air, cooling by the coil, and draws."""
        air, count = self.spec, slots.stop - slots.start
        flow_m3_s = sum(self._flow[slots]) / count + self._more_m3_s / ticks
        outside_m3_s = sum(self._outside[slots]) / count + self._more_outside_m3_s / ticks
        coil_kw = self._coil_kw / ticks
        self._more_m3_s = self._more_outside_m3_s = self._coil_kw = 0.0
        draws = {air.fan_carrier: air.fan_kw_per_m3_s * flow_m3_s} if air.fan_kw_per_m3_s else {}
        if kwh_per_kwh := air.cooling_kwh_per_kwh:
            draws[air.cooling_carrier] = draws.get(air.cooling_carrier, 0.0) + kwh_per_kwh * coil_kw
        return flow_m3_s, outside_m3_s, coil_kw, draws
