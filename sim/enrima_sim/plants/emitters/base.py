"""What a zone asks of an emitter."""

from collections.abc import Mapping
from typing import Any

from enrima_ctl.control.types import Setpoints
from enrima_ctl.core.series import Array
from enrima_sim.plants.fabric import error
from enrima_sim.plants.registry import PlantRegistry
from enrima_sim.plants.supply import Supply
from enrima_sim.scenario import Scenario

Draws = dict[str, float]
"""Mean kW by carrier."""


class EmitterPlant:
    """Heats or cools a zone under its thermostat. A zone uses its emitters in the file's order."""

    radiant_share = 0.0
    """The share of its output that falls on the surfaces, and does not warm the air at once."""

    def __init__(self, zone: str, spec: Any, scenario: Scenario, supplies: Mapping[str, Supply]):
        self.zone, self.spec, self.supplies = zone, spec, supplies
        self.factor = error(scenario.chance, zone, "emitter output")
        """Its true output, relative to the nameplate."""
        self.duct_kw = 0.0
        """If it is in a duct, the most heat that the air can carry in this tick."""

    def begin(self, setpoints: Setpoints, outdoor_c: float) -> None:
        """Take up a step's orders and weather."""

    def tick(self, wanted_kw: float, air_c: float) -> float:
        """The heat that it gives over a tick, when the thermostat wants this. Cooling is negative.

        It gets what it draws from ``supplies``.
        """
        raise NotImplementedError

    def end(self, ticks: int) -> Draws:
        """What it drew over the step. Every step names the same carriers."""
        raise NotImplementedError

    def columns(self, recorded: Mapping[str, Array]) -> dict[str, Array]:
        """Columns that follow from those of the whole run."""
        return {}


EMITTERS = PlantRegistry[EmitterPlant]("emitter")
