"""A reheat coil in the duct from an air handler."""

from typing import ClassVar, Literal

from enrima_ctl.building.emitters.base import EMITTERS
from enrima_ctl.building.emitters.electric_heater import Heater


@EMITTERS.register
class Reheat(Heater):
    """It heats only while the zone's air handler runs."""

    kind: Literal["reheat"] = "reheat"

    ducted: ClassVar[bool] = True
