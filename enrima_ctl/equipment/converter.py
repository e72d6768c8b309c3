"""Boilers, CHP units, chillers and heat exchangers (Eq. 13)."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from enrima_ctl.core.table import (
    Name,
    Positive,
)
from enrima_ctl.equipment.base import EQUIPMENT
from enrima_ctl.equipment.unit import Unit
from enrima_ctl.physics.maths import Value


@EQUIPMENT.register
class Converter(Unit):
    """A boiler, CHP unit, chiller or heat exchanger."""

    kind: Literal["converter"] = "converter"
    efficiency: Annotated[float, Field(gt=0, le=12)]
    """Main output per kWh drawn, at full load; for a chiller, its COP."""
    byproducts: dict[Name, Positive] = Field(default_factory=dict)
    """Further outputs per kWh drawn, by carrier."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len({self.input, self.output, *self.byproducts}) < 2 + len(self.byproducts):
            raise ValueError("input, output and byproducts must be different carriers")
        return self

    @property
    def byproduct_shares(self) -> dict[str, float]:
        return self.byproducts

    @property
    def lowest_efficiency(self) -> float:
        return self.efficiency

    def efficiency_at(self, outdoor_c: Value, circuit_c: Value) -> Value:
        return self.efficiency
