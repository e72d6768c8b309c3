"""Weekly schedules in local time, compiled to tables of quarter hours."""

import re
from collections.abc import Iterable
from datetime import time
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from enrima_ctl.core.series import Array
from enrima_ctl.core.table import RoomTemp, Table, require_order

DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun", "holiday")
SLOT_S = 900
SLOTS_PER_DAY = 96
_GROUPS = {"all": DAYS, "weekdays": DAYS[:5], "weekends": DAYS[5:]}


def _days(value: Any) -> tuple[str, ...]:
    days: list[str] = []
    for word in value if isinstance(value, list | tuple) else [value]:
        name = str(word).strip().lower()
        if name not in DAYS and name not in _GROUPS:
            raise ValueError(f"{word!r} is not a day; use {', '.join([*DAYS, *_GROUPS])}")
        days += _GROUPS.get(name, (name,))
    return tuple(days)


def _clock(value: Any) -> str:
    text = value.isoformat() if isinstance(value, time) else str(value)
    match = re.fullmatch(r"(\d\d?):(00|15|30|45)(:00)?", text.strip())
    if not match or int(match[1]) * 60 + int(match[2]) > 1440:
        raise ValueError(f'{text!r} is not a quarter hour of the day; write it like "07:30"')
    return f"{int(match[1]):02}:{match[2]}"


def _slot(clock: str) -> int:
    return int(clock[:2]) * 4 + int(clock[3:]) // 15


Clock = Annotated[str, BeforeValidator(_clock)]


class Period(Table):
    """Hours that recur each week."""

    days: Annotated[tuple[str, ...], BeforeValidator(_days)] = DAYS
    """`mon` to `sun`, `holiday`, `weekdays`, `weekends` (with holidays) or `all`."""
    start: Clock = Field("00:00", alias="from")
    """Local time, on a quarter hour."""
    end: Clock = Field("24:00", alias="to")
    """Local time. One at or before `from` is on the next day."""
    months: tuple[Annotated[int, Field(ge=1, le=12)], ...] = tuple(range(1, 13))
    """The months in which the period holds."""


class Timetable:
    """A value for each month, kind of day and quarter hour. A later period overrides an earlier."""

    def __init__(self, base: float | tuple[float, ...], periods: Iterable[tuple[Period, float]]):
        table = np.empty((12, len(DAYS), SLOTS_PER_DAY))
        table[:] = np.repeat(base, 4) if isinstance(base, tuple) else base
        for period, value in periods:
            first, last = _slot(period.start), _slot(period.end)
            months = [month - 1 for month in period.months]
            for day in map(DAYS.index, period.days):
                if first < last:
                    table[months, day, first:last] = value
                    continue
                table[months, day, first:] = value
                if day < 7:
                    table[months, (day + 1) % 7, :last] = value
                if day >= 5:  # A holiday's night is taken to follow a day off.
                    table[months, 7, :last] = value
        self.values: Array = table.ravel()

    def longest_run(self) -> int:
        """The most quarter hours in a row that are not 0, in any month's weeks or holidays."""
        days = self.values.reshape(12, len(DAYS), SLOTS_PER_DAY)
        runs = np.concatenate(
            [np.tile(days[:, :7], (1, 2, 1)), 0 * days[:, :1], days[:, [7, 7]]], 1
        )
        edges = np.flatnonzero(np.diff(runs.ravel() != 0, prepend=False, append=False))
        return int((edges[1::2] - edges[::2]).max(initial=0))


class ValuePeriod(Period):
    """A period of a profile."""

    value: float
    """The profile's value in this period."""


class Profile(Table):
    """A number, a list of 24 hourly numbers, or a table with `default` and `periods`."""

    default: tuple[float, ...]
    """One value, or 24 hourly values from midnight, outside the periods."""
    periods: tuple[ValuePeriod, ...] = ()
    """Where periods overlap, the later one holds."""

    @model_validator(mode="before")
    @classmethod
    def _from_shorthand(cls, value: Any) -> Any:
        table = dict(value) if isinstance(value, dict) else {"default": value}
        if "default" in table and not isinstance(table["default"], list | tuple):
            table["default"] = [table["default"]]
        if len(table.get("default", [0])) not in (1, 24):
            raise ValueError(f"has {len(table['default'])} values; give one, or 24 hourly ones")
        return table

    @classmethod
    def flat(cls, value: float) -> "Profile":
        """The same value at all times."""
        return cls.model_construct(default=(value,), periods=())

    @property
    def values(self) -> list[float]:
        """Every value that the profile takes."""
        return [*self.default, *(period.value for period in self.periods)]

    def timetable(self) -> Timetable:
        """The profile for look-up by a calendar."""
        base = self.default if len(self.default) > 1 else self.default[0]
        return Timetable(base, ((period, period.value) for period in self.periods))


class ComfortPeriod(Period):
    """Hours in which people are in a zone."""

    min_c: RoomTemp
    """The lower comfort limit, from the period's first minute to its last."""
    max_c: RoomTemp
    """The upper comfort limit."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_order(self, "min_c", "max_c")
        return self


class Comfort(Table):
    """A zone's comfort band."""

    min_c: RoomTemp = 16.0
    """The lower comfort limit while the zone is empty."""
    max_c: RoomTemp = 24.0
    """The most that an empty zone is preheated to. An empty zone is not cooled to keep under it."""
    occupied: tuple[ComfortPeriod, ...] = ()
    """Where periods overlap, the later one holds."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_order(self, "min_c", "max_c")
        return self

    def timetables(self) -> tuple[Timetable, Timetable, Timetable]:
        """The lower limit, the upper limit, and 1 where the zone is occupied."""
        return (
            Timetable(self.min_c, ((period, period.min_c) for period in self.occupied)),
            Timetable(self.max_c, ((period, period.max_c) for period in self.occupied)),
            Timetable(0.0, ((period, 1.0) for period in self.occupied)),
        )
