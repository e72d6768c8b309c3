"""What heats and cools a zone, with a file for each kind."""

from enrima_ctl.building.emitters.base import EMITTERS, AnyEmitter, Emitter
from enrima_ctl.building.emitters.floor import Floor
from enrima_ctl.building.emitters.radiator import Radiator

__all__ = ["EMITTERS", "AnyEmitter", "Emitter", "Floor", "Radiator"]
