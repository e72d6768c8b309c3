"""Windows and the air-handling unit (Eqs. 8 to 11, and 14).

The air is the sum of streams that one unit can mix:

- the base: the fresh air of occupied hours, and the unit's least flow;
- venting, with as much outside air as the damper gives, since that needs the least fan power;
- cooled air, with as much outside air as possible when that is the cooler, and else as little.

Return air is at the zone's current temperature, the coil only cools, and the fan always counts.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from enrima_ctl.building.emitters.base import ZoneNeeds, ZoneSupply
from enrima_ctl.core.series import Array
from enrima_ctl.core.table import (
    Fraction,
    Name,
    NonNegative,
    OutdoorTemp,
    Positive,
    RoomTemp,
    Table,
    require_order,
)
from enrima_ctl.physics.air import AIR_KJ_M3K, carried_kw, cooled_temp_c, mixed_temp_c
from enrima_ctl.physics.maths import Value, positive_part

if TYPE_CHECKING:
    from enrima_ctl.model.program import Numbers, Program


class Ventilation(Table):
    """Windows that open, or an air-handling unit (AHU)."""

    kind: Literal["windows", "ahu"] = "windows"
    """Windows let in outside air only, with no fan."""
    fresh_air_m3_s: NonNegative = 0.0
    """The least outside air while the zone is occupied."""
    heat_recovery: Fraction = 0.0
    """The share of that fresh air's heat loss that is recovered."""
    max_flow_m3_s: NonNegative | None = None
    """If left out, the zone gets its fresh air and no more."""
    min_flow_m3_s: NonNegative = 0.0
    """AHU: the least air flow at any time."""
    min_outside_fraction: Fraction = 0.0
    """AHU: the least share of outside air."""
    max_outside_fraction: Annotated[float, Field(gt=0, le=1)] = 1.0
    """AHU: the greatest share of outside air."""
    fan_kw_per_m3_s: NonNegative = 0.0
    """AHU: fan power."""
    fan_carrier: Name = "electricity"
    """AHU: what drives the fan."""
    cooling_kwh_per_kwh: Positive | None = None
    """AHU: energy drawn per kWh of cooling; 1 for chilled water. If left out, there is no coil."""
    cooling_carrier: Name = "electricity"
    """AHU: what the coil draws."""
    supply_air_c: tuple[RoomTemp, RoomTemp] = (18.0, 12.0)
    """AHU: the cooled air's temperature at the two `supply_air_outdoor_c`; linear between."""
    supply_air_outdoor_c: tuple[OutdoorTemp, OutdoorTemp] = (10.0, 20.0)
    """AHU: two rising outdoor temperatures."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        shared = {"kind", "fresh_air_m3_s", "heat_recovery", "max_flow_m3_s"}
        if self.kind == "windows":
            for key, field in type(self).model_fields.items():
                if key not in shared and getattr(self, key) != field.default:
                    raise ValueError(f'windows have no {key}; remove it or set kind = "ahu"')
        elif self.max_flow_m3_s is None:
            raise ValueError("an AHU needs max_flow_m3_s; add it")
        require_order(self, "min_flow_m3_s", "max_flow_m3_s")
        require_order(self, "min_outside_fraction", "max_outside_fraction")
        if self.supply_air_outdoor_c[0] >= self.supply_air_outdoor_c[1]:
            raise ValueError("supply_air_outdoor_c must rise; put the colder one first")
        most = self.max_flow_m3_s
        if most is not None and self.fresh_air_m3_s > most * self.max_outside_fraction:
            raise ValueError(
                "fresh_air_m3_s is more than max_flow_m3_s can bring in; raise max_flow_m3_s"
            )
        return self

    @property
    def rated_cooling_kw(self) -> float:
        """The most heat that it could take from a zone."""
        return 30.0 * (self.max_flow_m3_s or 0.0)


def base_stream(spec: Ventilation, fresh_m3_s: Value) -> tuple[Value, Value, Value]:
    """The air that must move: its flow, its outside air, and its loss in kW/K after recovery."""
    flow = np.maximum(fresh_m3_s / spec.max_outside_fraction, spec.min_flow_m3_s)
    outside = np.maximum(fresh_m3_s, flow * spec.min_outside_fraction)
    return flow, outside, AIR_KJ_M3K * (outside - spec.heat_recovery * fresh_m3_s)


class VentilationModel(ZoneSupply):
    """One zone's ventilation."""

    def __init__(self, program: Program, name: str, air_c: Value, return_c: Value):
        super().__init__()
        self._name, self._spec = name, program.site.zones[name].ventilation
        spec, outdoor_c = self._spec, program.input("outdoor_temp_c")
        self._site = program.site
        self._base, self._base_outside, self.loss_kw_k = (program.parameter() for _ in range(3))
        flow, outside = self._base.symbol, self._base_outside.symbol
        gain_kw, coil_kw = program.zeros(), program.zeros()

        def stream() -> Value:
            assert spec.max_flow_m3_s
            self.cooling.append(program.variable(spec.max_flow_m3_s / 4))
            # Air that costs nothing should still not move without a reason.
            weight = 1e-4 if spec.fan_kw_per_m3_s else 2e-3
            price = weight * program.comfort_price_eur_kh(name) / spec.max_flow_m3_s
            program.penalise(price * self.cooling[-1].symbol)
            return self.cooling[-1].symbol

        if spec.max_flow_m3_s:
            vented = stream()
            mixed_c = mixed_temp_c(spec.max_outside_fraction, outdoor_c, return_c)
            gain_kw += carried_kw(vented, mixed_c - air_c)
            flow, outside = flow + vented, outside + spec.max_outside_fraction * vented
        if spec.max_flow_m3_s and spec.cooling_kwh_per_kwh:
            self._fraction, self._cooled_c = program.parameter(), program.parameter()
            cooled = stream()
            mixed_c = mixed_temp_c(self._fraction.symbol, outdoor_c, return_c)
            coil_kw += carried_kw(cooled, positive_part(mixed_c - self._cooled_c.symbol, 0.05))
            gain_kw += carried_kw(cooled, mixed_c - air_c)
            flow, outside = flow + cooled, outside + self._fraction.symbol * cooled
            if spec.fresh_air_m3_s or spec.min_flow_m3_s:
                self._base_share = program.parameter()
                mixed_c = mixed_temp_c(self._base_share.symbol, outdoor_c, return_c)
                coil_kw += carried_kw(
                    stream(), positive_part(mixed_c - self._cooled_c.symbol, 0.05)
                )
            gain_kw -= coil_kw
            # The margin keeps room inside the bound when the base stream takes the whole unit.
            program.require_positive(f"{name}.air_flow", 1 + 1e-6 - flow / spec.max_flow_m3_s)
            program.flow(spec.cooling_carrier, name, -spec.cooling_kwh_per_kwh * coil_kw)
            # These keys do not say what the unit costs merely to run, so prices alone must not
            # start it for an empty zone.
            self._unproven = program.parameter()
            dearest_eur_kwh = spec.cooling_kwh_per_kwh * program.dearest_eur_kwh.symbol
            program.penalise(-self._unproven.symbol * dearest_eur_kwh * gain_kw)
        electricity_kw = spec.fan_kw_per_m3_s * flow
        if spec.fan_kw_per_m3_s:
            program.flow(spec.fan_carrier, name, -electricity_kw)
        if spec.cooling_kwh_per_kwh and spec.cooling_carrier == spec.fan_carrier:
            electricity_kw += spec.cooling_kwh_per_kwh * coil_kw
        self.removed_kw = -gain_kw
        for quantity, value in (
            ("air_flow_m3_s", flow),
            ("outside_air_m3_s", outside),
            ("cooling_kw", coil_kw),
            ("removed_kw", self.removed_kw),
            ("hvac_electricity_kw", electricity_kw),
        ):
            program.add_output(f"zone.{name}.{quantity}", value)

    def load_base(self, numbers: Numbers) -> Array:
        """Set the base stream, and return its loss in kW/K."""
        spec = self._spec
        fresh = numbers.outlook[f"zone.{self._name}.fresh_air_m3_s"]
        flow, outside, loss_kw_k = self._site.base_stream(self._name, fresh)
        numbers.set(self._base, flow)
        numbers.set(self._base_outside, outside)
        numbers.set(self.loss_kw_k, loss_kw_k)
        numbers.most_forced_kw[spec.fan_carrier] += spec.fan_kw_per_m3_s * flow
        return np.asarray(loss_kw_k)

    def prepare(self, numbers: Numbers, needs: ZoneNeeds) -> None:
        """Open the streams in the steps where they can be of use to a zone this warm."""
        if not self.cooling:
            return
        spec, outdoor_c = self._spec, numbers.outlook["outdoor_temp_c"]
        useful, warmest_c = needs.cooling_is_useful, needs.warmest_c
        base = numbers.parameters[self._base.at]
        room = np.maximum((spec.max_flow_m3_s or 0.0) - base, 0.0) * useful
        numbers.bound(self.cooling[0], 0.0, room * (outdoor_c < warmest_c))
        if len(self.cooling) == 1:
            return
        if numbers.start.zones[self._name].risk:
            numbers.set(self._unproven, 1 - numbers.outlook[f"zone.{self._name}.occupied"])
        cooled_c = cooled_temp_c(outdoor_c, spec.supply_air_outdoor_c, spec.supply_air_c)
        is_cooler = outdoor_c < np.minimum(warmest_c, needs.upper_c)
        fraction = np.where(is_cooler, spec.max_outside_fraction, spec.min_outside_fraction)
        numbers.set(self._fraction, fraction)
        numbers.set(self._cooled_c, cooled_c)
        needs_coil = mixed_temp_c(fraction, outdoor_c, warmest_c) > cooled_c
        numbers.bound(self.cooling[1], 0.0, room * needs_coil)
        if len(self.cooling) == 3:
            loss_m3_s = numbers.parameters[self.loss_kw_k.at] / AIR_KJ_M3K
            numbers.set(self._base_share, loss_m3_s / np.maximum(base, 1e-9))
            numbers.bound(self.cooling[2], 0.0, base * useful * needs_coil)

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
