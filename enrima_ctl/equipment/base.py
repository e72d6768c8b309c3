"""What every kind of equipment can be asked. A kind is one subclass, in one file."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, NamedTuple

from enrima_ctl.core.checks import Checks
from enrima_ctl.core.component import Component, Start, State
from enrima_ctl.core.errors import InputError
from enrima_ctl.core.kinds import Kinds
from enrima_ctl.core.observation import Elapsed, Row
from enrima_ctl.core.orders import DeviceOrder, Setpoints
from enrima_ctl.core.requests import GridLimit
from enrima_ctl.core.series import Array
from enrima_ctl.core.shedding import Sheddable
from enrima_ctl.core.table import (
    Table,
)
from enrima_ctl.core.trace import Trace
from enrima_ctl.core.trigger import Trigger

if TYPE_CHECKING:
    from enrima_ctl.control.forecast import Outlook
    from enrima_ctl.equipment.coefficients import Coefficients, StudyYear
    from enrima_ctl.model.program import Program
    from enrima_ctl.physics.sun import Irradiance
    from enrima_ctl.site import Site


class Rating(NamedTuple):
    """The sizes against which readings are checked. 0 is unknown."""

    power_kw: float = 0.0
    """About the most that it draws or gives."""
    store_kwh: float = 0.0
    """What it holds, if it gives back what it drew."""
    gives_back: bool = False
    """Its power can be negative, though it is no plain store."""


class Equipment(Table):
    """A table under ``[equipment]``. ``name`` is always the table's own."""

    kind: str

    readings: ClassVar[tuple[str, ...]] = ()
    """What it can report, such as ``level``."""

    order_keys: ClassVar[tuple[str, ...]] = ()
    """The keys of its entry under ``devices``."""

    sets_water_temp: ClassVar[bool] = False
    """Its sources work at its temperature, so it is formulated before them."""

    takes_requests: ClassVar[bool] = False
    """Whether the command ``charge`` applies to it."""

    is_load: ClassVar[bool] = False
    """It is a demand to be met, so an investment study neither buys nor removes it."""

    @property
    def hottest_water_c(self) -> float:
        """The highest temperature at which it makes heat."""
        return math.inf

    @property
    def rating(self) -> Rating:
        """Its size."""
        return Rating()

    def needs_cool_water(self, carrier: str) -> bool:
        """Whether it heats this carrier much more cheaply at a lower supply temperature."""
        return False

    def carriers(self) -> tuple[list[str], list[str]]:
        """The carriers that it draws, and those that it makes."""
        raise NotImplementedError

    def check(self, name: str, site: Site) -> None:
        """Raise ``ValueError`` if it does not fit the rest of the site."""

    def in_sun(self, sun: Irradiance) -> dict[str, Array]:
        """Its columns of the outlook that follow from the sun alone, by quantity."""
        return {}

    def forecast(self, name: str, outlook: Outlook) -> dict[str, Array]:
        """Its other columns of the outlook, by quantity."""
        return {}

    def formulate(self, name: str, program: Program) -> Component:
        """Declare its variables, equations and flows, and the output ``power_kw``."""
        raise NotImplementedError

    def coefficients(self, year: StudyYear) -> Coefficients:
        """One unit of it over a year, for an investment study."""
        raise InputError(
            f"invest: the kind {self.kind!r} gives no coefficients, so it cannot be studied; "
            "remove it from the site file"
        )

    def times(self, units: float) -> dict[str, Any]:
        """The keys of one piece that is as large as some units of it."""
        table = self.model_dump(by_alias=True)
        sizes = (key for key in table if key.endswith(("_kw", "_kwh")) and "_eur_" not in key)
        return table | {key: table[key] * units for key in sizes if table[key] is not None}

    def guard(self, name: str, checks: Checks, start: Start, plan: Trace) -> None:
        """Check its bounds and balances from a plan's own numbers."""
        raise NotImplementedError

    def observe(self, name: str, state: State, elapsed: Elapsed) -> State:
        """Its state now, from the last one, the readings and what was ordered."""
        return state

    def is_on_course(self, name: str, state: State, ended: Row, coming: Row) -> bool:
        """Whether its state is near enough to the end of a plan's step for that plan to go on."""
        return not state

    def measured_flow_kw(self, carrier: str, state: State) -> float | None:
        """What it gave to a carrier in the step that ended, if a reading tells."""
        return None

    def note_order(self, name: str, state: State, now: float, setpoints: Setpoints) -> State:
        """Its state once a decision has been issued."""
        return state

    def assumption(self, name: str, elapsed: Elapsed) -> str | None:
        """A sentence on what had to be estimated for lack of a reading."""
        if "level" in self.readings and f"level/{name}" not in elapsed.readings:
            return f"Level of {name}: no reading, so it is reckoned from the setpoints."
        return None

    def order_kw(self, name: str, row: Row) -> float | None:
        """Its ``equipment_kw`` for a step of a plan. None leaves it to its own controls."""
        return row[f"equipment.{name}.power_kw"]

    def order(self, name: str, plan: Trace) -> DeviceOrder | None:
        """Its entry under ``devices`` for a plan's first step, if it takes orders."""
        return None

    def uncapped(self, order: DeviceOrder) -> DeviceOrder:
        """A source's order, changed so that it may give more than was planned."""
        return order or {"mode": "normal"}

    def on_demand(self, order: DeviceOrder) -> DeviceOrder:
        """A source's order, changed so that it answers every call for heat."""
        return self.uncapped(order)

    def triggers(
        self, name: str, now: float, row: Row, setpoints: Setpoints, latest: Mapping[str, float]
    ) -> Iterable[Trigger]:
        """What would put its order out of date before the step ends."""
        return ()

    def sheddable(
        self, name: str, site: Site, row: Row, order: DeviceOrder, latest: Mapping[str, float]
    ) -> Sheddable | None:
        """How its draw under an order can be cut, if it can. An empty order is its own controls."""
        return None

    def export_capped(self, limit: GridLimit, order: DeviceOrder) -> DeviceOrder | None:
        """Its order under a limit on sales, if it has to change."""
        return None

    def warnings(self, name: str, site: Site, state: State, plan: Trace) -> Iterable[str]:
        """A sentence for each thing about it that needs someone's attention."""
        return ()

    def drawn_per_kwh(self, row: Row) -> float | None:
        """What it draws for a kWh of its main output in a step, if it converts one carrier."""
        return None

    def marginal_eur_kwh(self, eur_kwh: Mapping[str, float], row: Row) -> float | None:
        """The cost of one more kWh from it, given each carrier's. None if it follows no load."""
        return None

    def explain(self, name: str, row: Row, order_kw: float) -> tuple[float, str] | None:
        """A clause for the reason, after the kW by which it competes with other equipment's."""
        return None


EQUIPMENT: Kinds[Equipment] = Kinds()
AnyEquipment = Annotated[Equipment, EQUIPMENT]
