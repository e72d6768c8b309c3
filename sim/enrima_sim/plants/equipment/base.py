"""What the plant room asks of a piece of equipment."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol

from enrima_ctl.control.types import Setpoints
from enrima_ctl.core.series import Array
from enrima_ctl.core.trace import Trace
from enrima_ctl.site import Site
from enrima_sim.baselines.rule import Rule
from enrima_sim.plants.registry import PlantRegistry
from enrima_sim.scenario import Scenario

if TYPE_CHECKING:
    from enrima_sim.plants.plant_room import PlantRoom

Flows = dict[str, dict[str, float]]
"""Signed kW by carrier and owner, positive into the carrier."""


class Conditions(NamedTuple):
    """What holds for all equipment over a step of the plant room."""

    step: int
    hours: float
    truth: dict[str, float]
    """The scenario's columns that are not of a zone."""
    setpoints: Setpoints


def is_water(site: Site, carrier: str) -> bool:
    """Whether a carrier is heat or cold in the site's own pipes, and not a grid's."""
    is_heat = any(carrier == circuit.carrier for circuit in site.all_circuits.values())
    return is_heat or site.carriers[carrier].price_eur_kwh is None


def clip(value: float, low: float, high: float) -> float:
    """The nearest number within two bounds."""
    return low if value < low else high if value > high else value


class StorePlant(Protocol):
    """What the plant room charges and discharges as it balances ``spec.carrier``."""

    name: str
    power_kw: float
    aim_kw: tuple[float, float]
    range_kw: tuple[float, float]

    @property
    def spec(self) -> Any: ...


class EquipmentPlant:
    """A piece of equipment. The plant room calls ``begin``, ``run`` and ``end`` in turn."""

    rule: ClassVar[type[Rule]] = Rule
    """Its part of the ``rules`` baseline."""

    def __init__(self, name: str, spec: Any, scenario: Scenario):
        self.name, self.spec = name, spec
        self.power_kw = 0.0
        """Its main output, or its charging."""
        self.order_kw: float | None = None
        """Its ``equipment_kw``."""
        self.device: Mapping[str, Any] = {}
        """Its table of ``devices``."""
        self.truth: dict[str, Array] = {}
        """Its columns that no order changes, by quantity. They replace the schedule's."""

    def join(self, room: "PlantRoom") -> None:
        """Take a part in balancing the carriers."""

    def begin(self, now: Conditions) -> None:
        """Take up the conditions and the orders."""
        self.now, self.order_kw = now, now.setpoints.equipment_kw.get(self.name)
        self.device = now.setpoints.devices.get(self.name, {})

    def most_kw(self, carrier: str) -> float:
        """The most that it could now give to a carrier, unless it is one of the room's machines."""
        return 0.0

    def run(self, flows: Flows) -> None:
        """Set the flows that follow from its order, or from its own controls."""

    def end(self) -> None:
        """Go through the step at the power that was settled."""

    def readings(self, step: int) -> dict[str, float]:
        """What it reports of itself as a step begins, by the readings' names."""
        return {}

    def record(self) -> dict[str, float]:
        """Its columns of the step that has ended, by quantity. Every step has the same."""
        return {"power_kw": self.power_kw}

    def upkeep_eur(self, trace: Trace) -> Array | float:
        """Its running cost in each step."""
        return 0.0

    def owed_kwh(self, trace: Trace, first: int) -> dict[str, float]:
        """By carrier, what would make good all that it has lost from the step ``first`` on."""
        return {}


EQUIPMENT = PlantRegistry[EquipmentPlant]("equipment")
