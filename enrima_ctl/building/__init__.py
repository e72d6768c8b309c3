"""Zones, and the circuits, emitters and ventilation that serve them."""

from enrima_ctl.building.air_handler import AirHandler
from enrima_ctl.building.circuit import Circuit
from enrima_ctl.building.emitters import EMITTERS, Emitter, Radiator
from enrima_ctl.building.ventilation import Ventilation
from enrima_ctl.building.zone import Construction, Thermal, Window, Zone

__all__ = [
    "EMITTERS",
    "AirHandler",
    "Circuit",
    "Construction",
    "Emitter",
    "Radiator",
    "Thermal",
    "Ventilation",
    "Window",
    "Zone",
]
