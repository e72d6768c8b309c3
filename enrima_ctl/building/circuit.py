"""The heating circuit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Self

from pydantic import model_validator

from enrima_ctl.core.component import Component
from enrima_ctl.core.table import (
    Name,
    Table,
    WaterTemp,
    require_order,
)

if TYPE_CHECKING:
    from enrima_ctl.model.program import Numbers, Program


class Heating(Table):
    """The water circuit that feeds every radiator."""

    carrier: Name = "heat"
    """What heats the water."""
    supply_temp_c: WaterTemp = 70.0
    """The supply temperature, or its upper limit."""
    min_supply_temp_c: WaterTemp | None = None
    """If given, the plan chooses the supply temperature, down to this."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_order(self, "min_supply_temp_c", "supply_temp_c")
        return self


class CircuitModel(Component):
    """The supply-water temperature: fixed, or a decision."""

    def __init__(self, program: Program):
        self._spec = program.site.heating
        program.supply_c = program.zeros() + self._spec.supply_temp_c
        self._choice = None
        if self._spec.min_supply_temp_c is not None:
            self._choice = program.variable(10.0)
            program.supply_c = self._choice.symbol
            # Where nothing else decides, cooler pipes lose less.
            program.penalise(2e-4 * (program.supply_c - self._spec.min_supply_temp_c))
        program.outputs["supply_water_temp_c"] = program.supply_c

    def load(self, numbers: Numbers) -> None:
        if self._choice:
            numbers.bound(self._choice, self._spec.min_supply_temp_c, self._spec.supply_temp_c)
            numbers.guess[self._choice.at] = self._spec.supply_temp_c
