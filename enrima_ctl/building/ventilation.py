"""Windows and the air-handling unit (Eqs. 8 to 11, and 14).

The air is the sum of streams that one unit can mix:

- the base: the fresh air of occupied hours, and the unit's least flow;
- venting, with as much outside air as the damper gives, since that needs the least fan power;
- cooled air, with as much outside air as possible when that is the cooler, and else as little.

Return air is at the zone's current temperature, the coil only cools, and the fan always counts.
"""

import casadi as ca
import numpy as np

from enrima_ctl.building.construction import base_stream
from enrima_ctl.core.series import Array
from enrima_ctl.model.program import Block, Component, Numbers, Program
from enrima_ctl.physics.air import AIR_KJ_M3K, carried_kw, cooled_temp_c, mixed_temp_c
from enrima_ctl.physics.maths import Value, positive_part


class VentilationModel(Component):
    """One zone's ventilation."""

    def __init__(self, program: Program, name: str, air_c: ca.SX, return_c: ca.SX):
        self._name, self._spec = name, program.site.zones[name].ventilation
        spec, outdoor_c = self._spec, program.input("outdoor_temp_c")
        self._base, self._base_outside, self.loss_kw_k = (program.parameter() for _ in range(3))
        flow, outside = self._base.symbol, self._base_outside.symbol
        self.gain_kw, coil_kw = ca.SX.zeros(program.steps), ca.SX.zeros(program.steps)
        self.streams: list[Block] = []

        def stream() -> ca.SX:
            assert spec.max_flow_m3_s
            self.streams.append(program.variable(spec.max_flow_m3_s / 4))
            # Air that costs nothing should still not move without a reason.
            reluctance = 1e-4 if spec.fan_kw_per_m3_s else 2e-3
            price = reluctance * program.site.comfort_price_eur_kh(name) / spec.max_flow_m3_s
            program.penalise(price * self.streams[-1].symbol)
            return self.streams[-1].symbol

        if spec.max_flow_m3_s:
            vented = stream()
            mixed_c = mixed_temp_c(spec.max_outside_fraction, outdoor_c, return_c)
            self.gain_kw += carried_kw(vented, mixed_c - air_c)
            flow, outside = flow + vented, outside + spec.max_outside_fraction * vented
        if spec.max_flow_m3_s and spec.cooling_kwh_per_kwh:
            self._fraction, self._cooled_c = program.parameter(), program.parameter()
            cooled = stream()
            mixed_c = mixed_temp_c(self._fraction.symbol, outdoor_c, return_c)
            coil_kw += carried_kw(cooled, positive_part(mixed_c - self._cooled_c.symbol, 0.05))
            self.gain_kw += carried_kw(cooled, mixed_c - air_c)
            flow, outside = flow + cooled, outside + self._fraction.symbol * cooled
            if spec.fresh_air_m3_s or spec.min_flow_m3_s:
                self._base_share = program.parameter()
                mixed_c = mixed_temp_c(self._base_share.symbol, outdoor_c, return_c)
                coil_kw += carried_kw(
                    stream(), positive_part(mixed_c - self._cooled_c.symbol, 0.05)
                )
            self.gain_kw -= coil_kw
            # The margin keeps room inside the bound when the base stream takes the whole unit.
            program.require_positive(f"{name}.air_flow", 1 + 1e-6 - flow / spec.max_flow_m3_s)
            program.flow(spec.cooling_carrier, name, -spec.cooling_kwh_per_kwh * coil_kw)
        electricity_kw = spec.fan_kw_per_m3_s * flow
        if spec.fan_kw_per_m3_s:
            program.flow(spec.fan_carrier, name, -electricity_kw)
        if spec.cooling_kwh_per_kwh and spec.cooling_carrier == spec.fan_carrier:
            electricity_kw += spec.cooling_kwh_per_kwh * coil_kw
        program.outputs |= {
            f"zone.{name}.air_flow_m3_s": flow,
            f"zone.{name}.outside_air_m3_s": outside,
            f"zone.{name}.cooling_kw": coil_kw,
            f"zone.{name}.removed_kw": -self.gain_kw,
            f"zone.{name}.hvac_electricity_kw": electricity_kw,
        }

    def load_base(self, numbers: Numbers) -> Array:
        """Set the base stream, and return its loss in kW/K."""
        spec = self._spec
        fresh = numbers.outlook[f"zone.{self._name}.fresh_air_m3_s"]
        flow, outside, loss_kw_k = base_stream(spec, fresh)
        numbers.set(self._base, flow)
        numbers.set(self._base_outside, outside)
        numbers.set(self.loss_kw_k, loss_kw_k)
        numbers.most_forced_kw[spec.fan_carrier] += spec.fan_kw_per_m3_s * flow
        return np.asarray(loss_kw_k)

    def load_streams(
        self, numbers: Numbers, useful: Value, warmest_c: Array, ceiling_c: Array
    ) -> None:
        """Open the streams in the steps where they can be of use to a zone this warm."""
        if not self.streams:
            return
        spec, outdoor_c = self._spec, numbers.outlook["outdoor_temp_c"]
        base = numbers.parameters[self._base.at]
        room = np.maximum((spec.max_flow_m3_s or 0.0) - base, 0.0) * useful
        numbers.bound(self.streams[0], 0.0, room * (outdoor_c < warmest_c))
        if len(self.streams) == 1:
            return
        cooled_c = cooled_temp_c(outdoor_c, spec.supply_air_outdoor_c, spec.supply_air_c)
        is_cooler = outdoor_c < np.minimum(warmest_c, ceiling_c)
        fraction = np.where(is_cooler, spec.max_outside_fraction, spec.min_outside_fraction)
        numbers.set(self._fraction, fraction)
        numbers.set(self._cooled_c, cooled_c)
        needs_coil = mixed_temp_c(fraction, outdoor_c, warmest_c) > cooled_c
        numbers.bound(self.streams[1], 0.0, room * needs_coil)
        if len(self.streams) == 3:
            loss_m3_s = numbers.parameters[self.loss_kw_k.at] / AIR_KJ_M3K
            numbers.set(self._base_share, loss_m3_s / np.maximum(base, 1e-9))
            numbers.bound(self.streams[2], 0.0, base * useful * needs_coil)

    def finish(self, numbers: Numbers, columns: dict[str, Array]) -> None:
        key, spec = f"zone.{self._name}.", self._spec
        flow, air_c = columns[key + "air_flow_m3_s"], columns[key + "temp_c"]
        moving = np.maximum(flow, 1e-3)
        fraction = np.where(flow > 1e-3, columns.pop(key + "outside_air_m3_s") / moving, 1.0)
        fraction = fraction.clip(spec.min_outside_fraction, spec.max_outside_fraction)
        recovered = spec.heat_recovery * columns[key + "fresh_air_m3_s"] / moving
        mixed_c = mixed_temp_c(fraction - recovered, columns["outdoor_temp_c"], air_c)
        columns[key + "outside_air_fraction"] = fraction
        columns[key + "supply_air_temp_c"] = mixed_c - columns[key + "cooling_kw"] / (
            AIR_KJ_M3K * moving
        )
