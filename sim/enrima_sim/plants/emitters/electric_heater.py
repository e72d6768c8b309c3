"""A heater in the room."""

from enrima_sim.plants.emitters.base import EMITTERS
from enrima_sim.plants.emitters.coils import CoilEmitterPlant


@EMITTERS.register("electric_heater")
class ElectricHeaterPlant(CoilEmitterPlant):
    """A convector, with a little radiation from its casing."""

    radiant_share = 0.15
