"""The equipment that makes, converts and stores energy, with a file for each kind."""

from enrima_ctl.equipment.base import EQUIPMENT, AnyEquipment, Equipment
from enrima_ctl.equipment.converter import Converter
from enrima_ctl.equipment.deferrable import Deferrable
from enrima_ctl.equipment.heat_pump import HeatPump
from enrima_ctl.equipment.solar import Solar
from enrima_ctl.equipment.storage import Storage
from enrima_ctl.equipment.tank import Tank
from enrima_ctl.equipment.unit import Unit
from enrima_ctl.equipment.vehicle import Vehicle

__all__ = [
    "EQUIPMENT",
    "AnyEquipment",
    "Converter",
    "Deferrable",
    "Equipment",
    "HeatPump",
    "Solar",
    "Storage",
    "Tank",
    "Unit",
    "Vehicle",
]
