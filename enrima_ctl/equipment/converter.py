"""Boilers, CHP units, chillers and heat exchangers (Eq. 13)."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from enrima_ctl.core import signals
from enrima_ctl.core.table import (
    Name,
    Positive,
)
from enrima_ctl.equipment.base import EQUIPMENT
from enrima_ctl.equipment.coefficients import Coefficients, Conversion, StudyYear
from enrima_ctl.equipment.unit import Unit
from enrima_ctl.physics.boiler import condensing_factor
from enrima_ctl.physics.heat_pump import eer
from enrima_ctl.physics.maths import Value

if TYPE_CHECKING:
    from enrima_ctl.model.program import Program
    from enrima_ctl.site import Site

# Where the emitters are not known, the return keeps this share of the supply's excess.
_RETURN_SHARE, _ROOM_C = 0.67, 20.0


@EQUIPMENT.register
class Converter(Unit):
    """A boiler, CHP unit, chiller or heat exchanger."""

    kind: Literal["converter"] = "converter"
    efficiency: Annotated[float, Field(gt=0, le=12)]
    """Main output per kWh drawn, at full load; for a chiller, its COP."""
    byproducts: dict[Name, Positive] = Field(default_factory=dict)
    """Further outputs per kWh drawn, by carrier."""
    condensing: bool = False
    """A boiler that gains from a cool return. Its `efficiency` is then that at 80/60 °C."""
    air_cooled: bool = False
    """A chiller that gains from cool weather. Its `efficiency` is then that at 35 °C outdoors."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len({self.input, self.output, *self.byproducts}) < 2 + len(self.byproducts):
            raise ValueError("input, output and byproducts must be different carriers")
        if self.condensing + self.air_cooled + bool(self.byproducts) > 1:
            raise ValueError("condensing, air_cooled and byproducts exclude each other; keep one")
        if self.condensing and self.efficiency > 1:
            raise ValueError("a condensing boiler's efficiency is that at 80/60 °C, at most 1")
        return self

    def check(self, name: str, site: Site) -> None:
        heated = {circuit.carrier for circuit in site.all_circuits.values()}
        if self.condensing and self.output not in heated:
            raise ValueError(
                f"equipment.{name}.condensing: {self.output!r} feeds no heating circuit, so its "
                "return temperature is not known; remove it"
            )

    @property
    def byproduct_shares(self) -> dict[str, float]:
        return self.byproducts

    @property
    def lowest_efficiency(self) -> float:
        return self.efficiency / (2 if self.air_cooled else 1)

    def efficiency_at(self, outdoor_c: Value, circuit_c: Value) -> Value:
        if self.condensing:
            return self.efficiency * condensing_factor(
                _ROOM_C + _RETURN_SHARE * (circuit_c - _ROOM_C)
            )
        return eer(outdoor_c, self.efficiency) if self.air_cooled else self.efficiency

    def coefficients(self, year: StudyYear) -> Coefficients:
        ways, shares = [], {self.input: -1.0, **self.byproducts}
        for temp_c in year.water_temps_c(self.output) if self.condensing else [None]:
            efficiency = self.efficiency_at(year.outdoor_temp_c, temp_c)
            flows = {carrier: kwh / efficiency for carrier, kwh in shares.items()}
            ways.append(Conversion(self.output, self.capacity_kw, flows, temp_c))
        return Coefficients(
            self.capacity_kw, "kW", tuple(ways), None, self.running_cost_eur_kwh, self.not_linear
        )

    def efficiency_in(self, program: Program) -> Value:
        if self.condensing:
            return self.efficiency * condensing_factor(program.return_c[self.output])
        return self.efficiency_at(program.input(signals.OUTDOOR_TEMP.name), None)
