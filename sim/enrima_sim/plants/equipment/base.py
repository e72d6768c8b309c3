"""What the plant room asks of a piece of equipment."""

from typing import TYPE_CHECKING, Any, NamedTuple

from enrima_ctl.control.types import Setpoints
from enrima_sim.plants.registry import PlantRegistry
from enrima_sim.scenario import Scenario

if TYPE_CHECKING:
    from enrima_sim.plants.plant_room import PlantRoom

Flows = dict[str, dict[str, float]]
"""Signed kW by carrier and owner, positive into the carrier."""


class Conditions(NamedTuple):
    """What holds for all equipment over a step of the plant room."""

    hours: float
    truth: dict[str, float]
    """The scenario's columns that are not of a zone."""
    setpoints: Setpoints


class EquipmentPlant:
    """A piece of equipment. The plant room calls ``begin``, ``run`` and ``end`` in turn."""

    level_kwh: float | None = None
    """What it holds, if it stores anything."""

    def __init__(self, name: str, spec: Any, scenario: Scenario):
        self.name, self.spec = name, spec
        self.power_kw = 0.0
        """Its main output, or its charging."""
        self.order_kw: float | None = None

    def join(self, room: "PlantRoom") -> None:
        """Take a part in balancing the carriers."""

    def begin(self, now: Conditions) -> None:
        """Take up the conditions and the order."""
        self.now, self.order_kw = now, now.setpoints.equipment_kw.get(self.name)

    def most_kw(self, carrier: str) -> float:
        """The most that it could now give to a carrier."""
        return 0.0

    def run(self, flows: Flows) -> None:
        """Set the flows that follow from its order, or from its own controls."""

    def end(self) -> None:
        """Go through the step at the power that was settled."""

    def readings(self, truth: dict[str, float]) -> dict[str, float]:
        """What it reports of itself, by the readings' names."""
        return {}


EQUIPMENT = PlantRegistry[EquipmentPlant]("equipment")
