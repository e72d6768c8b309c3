"""What every kind of emitter can be asked. A kind is one subclass, in one file."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, ClassVar, NamedTuple

from enrima_ctl.core.checks import Checks
from enrima_ctl.core.component import Block, Component, State
from enrima_ctl.core.kinds import Kinds
from enrima_ctl.core.observation import Elapsed
from enrima_ctl.core.series import Array
from enrima_ctl.core.table import (
    Table,
)
from enrima_ctl.core.trace import Trace
from enrima_ctl.physics.maths import Value

if TYPE_CHECKING:
    from enrima_ctl.model.program import Numbers, Program
    from enrima_ctl.site import Site


class ZoneNeeds(NamedTuple):
    """What a zone would do in each step if it were only heated to its lower comfort limit."""

    heat_kw: Array
    warmest_c: Array
    """Its temperature, with a margin."""
    upper_c: Array
    cooling_is_useful: Value
    takes_heat_kw: Array
    """The most heat that it could take within its band."""
    takes_cooling_kw: Array


class ZoneSupply(Component):
    """What heats, cools or ventilates a zone in the NLP."""

    base_air_kw: Value = 0.0
    """Into the zone's air, from a flow that no thermostat can stop."""
    idle_loss_kw_k: Value = 0.0
    idle_gain_kw: Value = 0.0
    """That flow in numbers, once loaded: a loss to outdoors, and a gain."""

    def __init__(self) -> None:
        self.heat_kw: Value = 0.0
        """Into the zone, shared between its air and its mass."""
        self.removed_kw: Value = 0.0
        """Out of the zone's air."""
        self.heating: list[Block] = []
        self.cooling: list[Block] = []
        """No variable of ``heating`` may run at the same time as one of these."""

    def prepare(self, numbers: Numbers, needs: ZoneNeeds) -> None:
        """Set the bounds and guesses that depend on what the zone needs."""


class Emitter(Table):
    """One of a zone's ``emitters``. ``zone`` is always that zone's name."""

    kind: str

    ducted: ClassVar[bool] = False
    """It works only while the zone's air handler runs."""

    @property
    def rated_kw(self) -> float:
        """Its nameplate output of heat."""
        raise NotImplementedError

    @property
    def rated_cooling_kw(self) -> float:
        """The most heat that it can remove."""
        return 0.0

    @property
    def cooling_coil_kw(self) -> float:
        """The nameplate of a cooling coil that follows the zone's thermostat."""
        return 0.0

    @property
    def radiant_share(self) -> float:
        """The share of its heat that warms the mass and not the air."""
        return 0.0

    def carriers(self, site: Site) -> list[str]:
        """The carriers that it draws."""
        raise NotImplementedError

    def is_slow(self, site: Site) -> bool:
        """Whether it stores heat, and so answers too late for a thermostat to hold the room."""
        return False

    def is_steered(self, site: Site) -> bool:
        """Whether the water's temperature, and not a thermostat, sets the room's."""
        return False

    def draw(self, site: Site, outdoor_c: float, cooling: bool) -> tuple[str, float] | None:
        """The carrier that a kWh of its heat or cooling comes from, and how much it takes."""
        return None if cooling else (self.carriers(site)[0], 1.0)

    def formulate(self, zone: str, program: Program, air_c: Value) -> ZoneSupply:
        """Declare its variables and flows, and add to the zone's ``spare_heat_kw``."""
        raise NotImplementedError

    def guard(self, zone: str, site: Site, checks: Checks, plan: Trace) -> None:
        """Check its own columns of a plan. The zone checks the sum of its emitters."""

    def least_kw(self, zone: str, plan: Trace) -> Value:
        """The least heat that a plan may have it give. A cool slab takes heat from its room."""
        return 0.0

    def observe(self, zone: str, site: Site, state: State, elapsed: Elapsed) -> State:
        """Its part of the zone's state now, from the last one, the readings and the orders."""
        return {}

    def most_kw(self, elapsed: Elapsed, air_c: float) -> float:
        """What its nameplate says that it could give in the step that ended."""
        return self.rated_kw

    def most_cooling_kw(self, elapsed: Elapsed, air_c: float) -> float:
        """The same for the cooling that its thermostat calls for."""
        return self.cooling_coil_kw

    def unstopped_kw(self, zone: str, elapsed: Elapsed) -> float:
        """What it gave besides in that step, if nothing obeys an order to stop."""
        return 0.0

    def measured_kw(self, zone: str, elapsed: Elapsed, air_c: float) -> float | None:
        """What its nameplate says that it gave in that step, if a reading tells."""
        return None


EMITTERS: Kinds[Emitter] = Kinds()
AnyEmitter = Annotated[Emitter, EMITTERS]
