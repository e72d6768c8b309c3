"""A fan coil unit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, Self

from pydantic import model_validator

from enrima_ctl.building.coil import Coil
from enrima_ctl.building.emitters.base import EMITTERS
from enrima_ctl.building.emitters.coils import CoilEmitter, CoilSupply
from enrima_ctl.core import signals
from enrima_ctl.core.table import Name, NonNegative
from enrima_ctl.physics.maths import Value

if TYPE_CHECKING:
    from enrima_ctl.model.program import Program
    from enrima_ctl.site import Site


class RoomUnit(CoilEmitter):
    """Coils with a fan of their own, which cycles with them."""

    heating: Coil | None = None
    """Its heating coil."""
    cooling: Coil | None = None
    """Its cooling coil."""
    fan_kw: NonNegative = 0.0
    """The fan's power while a coil runs."""
    fan_carrier: Name = "electricity"
    """What drives the fan."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.heating or self.cooling):
            raise ValueError("has no coil; add heating, cooling or both")
        return self

    def coils(self) -> tuple[Coil | None, Coil | None]:
        return self.heating, self.cooling

    def carriers(self, site: Site) -> list[str]:
        return super().carriers(site) + [self.fan_carrier] * bool(self.fan_kw)

    def formulate(self, zone: str, program: Program, air_c: Value) -> CoilSupply:
        supply = super().formulate(zone, program, air_c)
        if self.fan_kw:
            program.flow(self.fan_carrier, zone, -self.fan_kw * supply.part_load)
            program.add_output(signals.HVAC_ELECTRICITY.of(zone), self.fan_kw * supply.part_load)
        return supply


@EMITTERS.register
class FanCoil(RoomUnit):
    """Its coils draw hot or chilled water."""

    kind: Literal["fan_coil"] = "fan_coil"
