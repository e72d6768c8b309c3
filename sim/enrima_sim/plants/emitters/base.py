"""What a zone asks of an emitter."""

from typing import Any

from enrima_sim.plants.registry import PlantRegistry


class EmitterPlant:
    """Something that heats a zone under its thermostat."""

    def __init__(self, spec: Any, factor: float):
        self.spec, self.factor = spec, factor

    def heat_range_kw(self, air_c: float, supply_c: float) -> tuple[float, float]:
        """The least and the most heat that it can now give."""
        return 0.0, 0.0


EMITTERS = PlantRegistry[EmitterPlant]("emitter")
