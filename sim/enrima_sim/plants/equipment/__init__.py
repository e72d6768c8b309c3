"""Simulated equipment, a file per kind. Importing a kind's file registers it."""

from enrima_sim.plants.equipment import (
    converter,
    deferrable,
    heat_pump,
    solar,
    storage,
    tank,
    vehicle,
)
from enrima_sim.plants.equipment.base import EQUIPMENT, Conditions, EquipmentPlant, Flows

__all__ = [
    "EQUIPMENT",
    "Conditions",
    "EquipmentPlant",
    "Flows",
    "converter",
    "deferrable",
    "heat_pump",
    "solar",
    "storage",
    "tank",
    "vehicle",
]
