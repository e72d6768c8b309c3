"""A fan coil unit."""

from enrima_ctl.building.emitters.fan_coil import RoomUnit
from enrima_sim.plants.emitters.base import EMITTERS, Draws
from enrima_sim.plants.emitters.coils import CoilEmitterPlant


@EMITTERS.register("fan_coil")
class FanCoilPlant(CoilEmitterPlant):
    """Its fan cycles with its coils, whose ratings are net of the fan's heat."""

    spec: RoomUnit

    def end(self, ticks: int) -> Draws:
        draws, spec = super().end(ticks), self.spec
        if spec.fan_kw:
            fan_kw = spec.fan_kw * self.running_share
            draws[spec.fan_carrier] = draws.get(spec.fan_carrier, 0.0) + fan_kw
        return draws
