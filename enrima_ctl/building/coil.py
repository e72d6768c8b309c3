"""A coil that heats or cools air, and what it draws to do so."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from enrima_ctl.core.component import Component
from enrima_ctl.core.table import Name, Positive, Table
from enrima_ctl.physics.heat_pump import cop
from enrima_ctl.physics.maths import Value

if TYPE_CHECKING:
    from enrima_ctl.model.program import Numbers, Program

# A compressor's input per kWh of cooling follows the lift from its evaporator to its condenser,
# which is this much more than the outdoor temperature in °C. Head pressure control ends the gain.
_LIFT_OVER_OUTDOOR_K, _LEAST_OUTDOOR_C, _RATED_OUTDOOR_C = 8.0, 15.0, 35.0


class Coil(Table):
    """A heating or cooling coil."""

    carrier: Name = "electricity"
    """What it draws."""
    capacity_kw: Positive
    """Its greatest output."""
    efficiency: Annotated[float, Field(gt=0, le=12)] | None = None
    """Output per kWh drawn, in any weather. With no `cop` either, it is 1."""
    cop: Annotated[float, Field(gt=0.5, le=12)] | None = None
    """Output per kWh drawn at 7 °C outdoors for heating, or 35 °C for cooling."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.efficiency and self.cop:
            raise ValueError("has both efficiency and cop; remove one")
        return self

    def drawn_per_kwh(self, outdoor_c: Value, cooling: bool) -> Value:
        """What it draws for a kWh of output. For numbers only."""
        if self.cop is None:
            return 1 / (self.efficiency or 1.0)
        if not cooling:
            return 1 / cop(outdoor_c, 35.0, self.cop, 7.0, 35.0)
        lift_k = np.maximum(outdoor_c, _LEAST_OUTDOOR_C) + _LIFT_OVER_OUTDOOR_K
        return lift_k / (_RATED_OUTDOOR_C + _LIFT_OVER_OUTDOOR_K) / self.cop


class CoilModel(Component):
    """A coil's output in the NLP. Several zones may each have a ``share`` of one coil."""

    def __init__(self, program: Program, owner: str, spec: Coil, cooling: bool, share: float = 1.0):
        self._spec, self._cooling = spec, cooling
        self.capacity_kw = share * spec.capacity_kw
        self.output = program.variable(self.capacity_kw / 10)
        self._per_kwh, self._most = program.parameter(), program.parameter(1)
        self.kw = self.output.symbol
        self.spare_kw = self._most.symbol - self.kw
        drawn_kw = self._per_kwh.symbol * self.kw
        program.flow(spec.carrier, owner, -drawn_kw)
        self.electricity_kw = drawn_kw * (spec.carrier == "electricity")

    def load(self, numbers: Numbers, factor: float = 1.0) -> None:
        """``factor`` is what has been learnt about the nameplate."""
        outdoor_c = numbers.outlook["outdoor_temp_c"]
        numbers.set(self._per_kwh, self._spec.drawn_per_kwh(outdoor_c, self._cooling))
        numbers.set(self._most, factor * self.capacity_kw)
        numbers.bound(self.output, 0.0, factor * self.capacity_kw)
