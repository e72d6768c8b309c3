"""Heat pumps."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from enrima_ctl.core.table import (
    Name,
    OutdoorTemp,
    WaterTemp,
)
from enrima_ctl.equipment.base import EQUIPMENT
from enrima_ctl.equipment.unit import Unit
from enrima_ctl.physics.heat_pump import cop
from enrima_ctl.physics.maths import Value

if TYPE_CHECKING:
    from enrima_ctl.site import Site


@EQUIPMENT.register
class HeatPump(Unit):
    """A heat pump whose COP follows its source and supply temperatures."""

    kind: Literal["heat_pump"] = "heat_pump"
    input: Name = "electricity"
    """The carrier that it draws."""
    output: Name = "heat"
    """The carrier that it heats."""
    rated_cop: Annotated[float, Field(gt=1, le=10)]
    """The nameplate COP."""
    rated_source_c: OutdoorTemp = 7.0
    """The source temperature of that COP."""
    rated_supply_c: WaterTemp = 35.0
    """The supply temperature of that COP."""
    source_temp_c: OutdoorTemp | None = None
    """A steady source, such as the ground. By default, the outdoor air."""
    supply_temp_c: WaterTemp | None = None
    """A fixed supply temperature. By default, that of the heating circuit."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.input == self.output:
            raise ValueError("input and output must be different carriers")
        return self

    def check(self, name: str, site: Site) -> None:
        users = [key for key, used in site.carrier_uses().items() if used == self.output]
        fed = [
            c
            for n, c in site.all_circuits.items()
            if c.carrier == self.output and site.emitters_on(n)
        ]
        varies = any(circuit.varies for circuit in fed)
        if self.supply_temp_c is None and (not fed or (varies and len(users) > len(fed))):
            raise ValueError(
                f"equipment.{name}: {self.output!r} does not feed the radiators alone, so "
                "the circuit's temperature does not hold for it; add supply_temp_c"
            )

    def needs_cool_water(self, carrier: str) -> bool:
        return carrier == self.output and self.supply_temp_c is None

    def efficiency_at(self, outdoor_c: Value, circuit_c: Value) -> Value:
        source_c = outdoor_c if self.source_temp_c is None else self.source_temp_c
        supply_c = circuit_c if self.supply_temp_c is None else self.supply_temp_c
        return cop(source_c, supply_c, self.rated_cop, self.rated_source_c, self.rated_supply_c)
