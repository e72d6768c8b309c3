"""A water radiator on the heating circuit (Eqs. 3 to 7).

Heat is the variable, bounded by the output at the least and the greatest flow. Flow and return
temperature follow from it after the solve. The heat billed is the heat delivered.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from enrima_ctl.building.emitters.base import EMITTERS, Emitter, ZoneNeeds, ZoneSupply
from enrima_ctl.core.observation import Elapsed
from enrima_ctl.core.series import Array
from enrima_ctl.core.table import (
    Fraction,
    NonNegative,
    Positive,
)
from enrima_ctl.physics import radiator
from enrima_ctl.physics.maths import Value

if TYPE_CHECKING:
    from enrima_ctl.model.program import Numbers, Program
    from enrima_ctl.site import Site

# A kWh of a radiator's reserve is worth this many of the dearest that the site buys.
_RESERVE_PRICE = 3.0


@EMITTERS.register
class Radiator(Emitter):
    """All the radiators of a zone, as one."""

    kind: Literal["radiator"] = "radiator"
    nominal_kw: Positive
    """The nameplate output."""
    nominal_excess_k: Positive = 49.326
    """Log mean of water over room temperature at that output: 49.326 for 80/60/20 °C."""
    exponent: Annotated[float, Field(ge=1, le=1.6)] = 1.33
    """1.33 for radiators, 1.1 for floor heating."""
    max_flow_m3_s: Positive | None = None
    """By default, the flow that carries the nameplate output with a drop of 20 K."""
    min_flow_m3_s: NonNegative = 0.0
    """The flow that the valve cannot shut off."""
    radiant_fraction: Fraction = 0.3
    """The share of the output that warms the mass and not the air."""

    @property
    def full_flow_m3_s(self) -> float:
        """The flow with the valve open."""
        return self.max_flow_m3_s or self.nominal_kw / (20 * 4178.0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min_flow_m3_s >= self.full_flow_m3_s:
            raise ValueError("min_flow_m3_s must be below max_flow_m3_s; lower it")
        return self

    @property
    def rated_kw(self) -> float:
        return self.nominal_kw

    @property
    def radiant_share(self) -> float:
        return self.radiant_fraction

    def carriers(self, site: Site) -> list[str]:
        return [site.heating.carrier]

    def formulate(self, zone: str, program: Program, air_c: Value) -> ZoneSupply:
        return RadiatorModel(program, zone, self, air_c)

    def _output_kw(self, flow_m3_s: float, elapsed: Elapsed, air_c: float) -> float:
        assert elapsed.last
        supply_c = elapsed.readings.get("supply_temp", elapsed.last.setpoints.supply_water_temp_c)
        return float(radiator.heat_kw(self, max(flow_m3_s, 1e-9), supply_c - air_c))

    def most_kw(self, elapsed: Elapsed, air_c: float) -> float:
        return self._output_kw(self.full_flow_m3_s, elapsed, air_c)

    def measured_kw(self, zone: str, elapsed: Elapsed, air_c: float) -> float | None:
        valve_m3_s = elapsed.readings.get(f"valve/{zone}", math.nan) * self.full_flow_m3_s
        flow_m3_s = elapsed.readings.get(f"flow/{zone}", valve_m3_s)
        return None if math.isnan(flow_m3_s) else self._output_kw(flow_m3_s, elapsed, air_c)


class RadiatorModel(ZoneSupply):
    """One zone's radiator."""

    def __init__(self, program: Program, name: str, spec: Radiator, air_c: Value):
        super().__init__()
        self._name, self._spec, self._circuit = name, spec, program.site.heating
        supply_c, self._factor = program.supply_c, program.parameter(1)
        self.heat = program.variable(spec.nominal_kw / 10)
        self.heat_kw, self.heating = self.heat.symbol, [self.heat]

        def output_kw(flow_m3_s: float) -> Value:
            return self._factor.symbol * radiator.heat_curve_kw(spec, flow_m3_s, supply_c - air_c)

        if spec.min_flow_m3_s:
            self.heat_kw = self.heat_kw + output_kw(spec.min_flow_m3_s)
        spare_kw = output_kw(spec.full_flow_m3_s) - self.heat_kw
        # Only a zone with mass can be warmed ahead so as to keep a reserve.
        self._wanted, self._lacking, reserve_kw = program.parameter(), None, 0.0
        if program.site.zones[name].has_mass:
            self._lacking = program.variable(self.heat.size)
            reserve_kw = self._wanted.symbol - self._lacking.symbol
            program.penalise(_RESERVE_PRICE * program.dearest_eur_kwh.symbol * self._lacking.symbol)
        program.require_positive(f"{name}.radiator", (spare_kw - reserve_kw) / self.heat.size)
        program.flow(self._circuit.carrier, name, -self.heat_kw)
        program.add_output(f"zone.{name}.heat_kw", self.heat_kw)
        program.add_output(f"zone.{name}.radiator_heat_kw", self.heat_kw)
        program.add_output(f"zone.{name}.spare_heat_kw", spare_kw)

    def load(self, numbers: Numbers) -> None:
        factor = numbers.start.zones[self._name].model.radiator_factor
        numbers.set(self._factor, factor)
        if self._lacking:
            share = numbers.start.heat_reserve * numbers.outlook[f"zone.{self._name}.occupied"]
            share[0] = 0.0
            wanted_kw = share * factor * self._spec.nominal_kw
            numbers.set(self._wanted, wanted_kw)
            numbers.bound(self._lacking, 0.0, wanted_kw)
        if self._spec.min_flow_m3_s:
            leak_kw = radiator.heat_kw(
                self._spec, self._spec.min_flow_m3_s, self._circuit.supply_temp_c
            )
            numbers.most_forced_kw[self._circuit.carrier] += factor * leak_kw

    def prepare(self, numbers: Numbers, needs: ZoneNeeds) -> None:
        numbers.guess[self.heat.at] = needs.heat_kw

    def finish(self, numbers: Numbers, columns: dict[str, Array]) -> None:
        key, spec = f"zone.{self._name}.", self._spec
        supply_c = columns["supply_water_temp_c"]
        heat_kw = (
            columns.pop(key + "radiator_heat_kw")
            / numbers.start.zones[self._name].model.radiator_factor
        )
        flow, drop_k = radiator.flow_and_drop(spec, heat_kw, supply_c - columns[key + "temp_c"])
        columns[key + "radiator_flow_m3_s"] = np.minimum(flow, spec.full_flow_m3_s)
        columns[key + "return_temp_c"] = supply_c - drop_k
