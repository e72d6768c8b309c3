"""What heats and cools a zone, with a file for each kind."""

from enrima_ctl.building.emitters.base import EMITTERS, AnyEmitter, Emitter
from enrima_ctl.building.emitters.electric_heater import ElectricHeater
from enrima_ctl.building.emitters.fan_coil import FanCoil
from enrima_ctl.building.emitters.floor import Floor
from enrima_ctl.building.emitters.radiator import Radiator
from enrima_ctl.building.emitters.reheat import Reheat
from enrima_ctl.building.emitters.split import Split

__all__ = [
    "EMITTERS",
    "AnyEmitter",
    "ElectricHeater",
    "Emitter",
    "FanCoil",
    "Floor",
    "Radiator",
    "Reheat",
    "Split",
]
