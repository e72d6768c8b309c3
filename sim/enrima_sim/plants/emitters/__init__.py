"""Simulated emitters, a file per kind. Importing a kind's file registers it."""

from enrima_sim.plants.emitters import electric_heater, fan_coil, floor, radiator, reheat, split
from enrima_sim.plants.emitters.base import EMITTERS, EmitterPlant

__all__ = [
    "EMITTERS",
    "EmitterPlant",
    "electric_heater",
    "fan_coil",
    "floor",
    "radiator",
    "reheat",
    "split",
]
