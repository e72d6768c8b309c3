"""What a part of the site needs in order to take part in a plan, without loading the solver."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from enrima_ctl.core.series import Array

if TYPE_CHECKING:
    from enrima_ctl.model.program import Numbers, Program
    from enrima_ctl.physics.zone import ThermalModel

# The price of what must not happen while it can be helped: unserved load, spilt heat, a store
# under its lower limit.
LAST_RESORT_EUR_KWH = 10.0

# What is remembered of one part of the site from step to step, by quantity.
State = dict[str, float]


@dataclass(frozen=True)
class ModelRisk:
    """What a plan gives up for lost when it stores heat or cold beyond a thermostat's."""

    doubtful_kw_k: float
    heat_eur_kwh: float
    cooling_eur_kwh: float


@dataclass(frozen=True)
class ZoneStart:
    """A zone at the start of a plan."""

    air_c: float
    mass_c: float
    model: ThermalModel
    risk: ModelRisk | None = None
    """None takes the model for true, as a single plan does."""
    cooling_factor: float = 1.0
    """What its cooling has shown that it gives, against the nameplates."""


@dataclass(frozen=True)
class Start:
    """The site at the start of a plan."""

    zones: dict[str, ZoneStart]
    states: dict[str, State] = field(default_factory=dict)
    """What is remembered of each piece of equipment, such as ``level_kwh`` or ``on_since``."""
    peak_kw: dict[str, float] = field(default_factory=dict)
    """The highest purchase of this billing period."""
    heat_reserve: float = 0.0
    """The share of each radiator that occupied steps should leave spare, in case the plan errs."""

    def of(self, name: str) -> State:
        """The state of one part, which is empty if nothing is known."""
        return self.states.get(name, {})


@dataclass(frozen=True)
class Block:
    """A run of variables or parameters, and its place in their vector."""

    symbol: Any
    at: slice
    size: float = 1.0
    """A typical magnitude. The solver sees the variable divided by it."""


@dataclass(frozen=True)
class Exclusive:
    """Two variables that must not both be above 0 in a step."""

    first: Block
    second: Block
    balance: Callable[[dict[str, Array]], Array]
    """From a plan's columns, their net effect: positive where the first prevails."""


class Component:
    """A part of the site's NLP. Its constructor declares it to a ``Program``."""

    def close(self, program: Program) -> None:
        """Declare what ties it to other parts, now that they are all declared."""

    def load(self, numbers: Numbers) -> None:
        """Set the parameters and bounds of a solve."""

    def finish(self, numbers: Numbers, columns: dict[str, Array]) -> None:
        """Add to a solved plan what follows from it."""
