"""A heater in the room: an electric baseboard, or a unit heater on another carrier."""

from typing import Annotated, Literal

from pydantic import Field

from enrima_ctl.building.coil import Coil
from enrima_ctl.building.emitters.base import EMITTERS
from enrima_ctl.building.emitters.coils import CoilEmitter
from enrima_ctl.core.table import Name, Positive


class Heater(CoilEmitter):
    """One heating coil with a fixed efficiency."""

    capacity_kw: Positive
    """The nameplate output."""
    carrier: Name = "electricity"
    """What it draws."""
    efficiency: Annotated[float, Field(gt=0, le=1.2)] = 1.0
    """Output per kWh drawn."""

    def coils(self) -> tuple[Coil, None]:
        keys = {"carrier": self.carrier, "efficiency": self.efficiency}
        return Coil.model_validate(keys | {"capacity_kw": self.capacity_kw}), None


@EMITTERS.register
class ElectricHeater(Heater):
    """A heater that needs no air handler."""

    kind: Literal["electric_heater"] = "electric_heater"
