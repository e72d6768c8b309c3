"""A split, VRF or packaged terminal unit."""

from typing import Literal

from enrima_ctl.building.emitters.base import EMITTERS
from enrima_ctl.building.emitters.fan_coil import RoomUnit


@EMITTERS.register
class Split(RoomUnit):
    """Its coils have a compressor. With a `cop` for both, it is a reversible heat pump."""

    kind: Literal["split"] = "split"
