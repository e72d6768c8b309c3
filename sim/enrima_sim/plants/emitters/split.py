"""A split, VRF or packaged terminal unit."""

from enrima_sim.plants.emitters.base import EMITTERS
from enrima_sim.plants.emitters.fan_coil import FanCoilPlant


@EMITTERS.register("split")
class SplitPlant(FanCoilPlant):
    """A fan coil with a compressor, which its coils' ``cop`` describes."""
