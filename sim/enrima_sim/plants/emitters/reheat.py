"""A reheat coil in the duct from an air handler."""

from enrima_sim.plants.emitters.base import EMITTERS
from enrima_sim.plants.emitters.coils import CoilEmitterPlant


@EMITTERS.register("reheat")
class ReheatPlant(CoilEmitterPlant):
    """Gives no more than the air that flows through it can carry."""

    def tick(self, wanted_kw: float, air_c: float) -> float:
        return super().tick(min(wanted_kw, self.duct_kw), air_c)
