"""What a reader is asked for, and what it gives back."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import timedelta, timezone, tzinfo
from typing import Any, Literal, NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from enrima_ctl.core.errors import InputError
from enrima_ctl.core.quantities import Quantity
from enrima_ctl.core.series import Series
from enrima_ctl.core.units import slug
from enrima_ctl.site import Site


@dataclass(frozen=True)
class FileOptions:
    """What a file cannot say for itself. Each is an option of the commands that read files."""

    columns: Mapping[str, str] = field(default_factory=dict)
    """A header or a column number, by a series' name or by ``time``, ``hour`` or ``price``."""
    units: Mapping[str, str] = field(default_factory=dict)
    ignore: tuple[str, ...] = ()
    area: str | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal["point", "comma"] | None = None
    timezone: str | None = None
    stamp: Literal["start", "end"] | None = None
    energy: Literal["counter", "interval"] | None = None
    sheet: str | None = None
    max_gap_hours: float = 3.0
    fill: Literal["hold", "interpolate"] | None = None


class Place(NamedTuple):
    """Where a weather file is from."""

    latitude_deg: float
    longitude_deg: float
    utc_offset_h: float
    local: bool = True
    """False where the file's offset is not that of the clocks there."""


@dataclass
class Loaded:
    """A file's series in the controller's units, and a sentence for each thing assumed."""

    series: dict[str, Series]
    notes: list[str] = field(default_factory=list)
    place: Place | None = None
    typical_year: bool = False
    dated: bool = True
    """False where the file's times are only elapsed ones, which then count from 1970."""
    held: set[str] = field(default_factory=set)
    """The series that were logged on change."""
    points: dict[str, str] = field(default_factory=dict)
    """For a series that is one of several points, that point's name."""


@dataclass
class Job:
    """One reading of a file."""

    site: Site
    options: FileOptions
    wanted: Mapping[str, Quantity]
    carrier: str | None = None
    """The carrier of a price column that names none."""
    span: tuple[float, float] | None = None
    """What a typical year is laid on."""
    usual_mark: str | None = None
    """The decimal mark that the file's layout implies, for when no number shows it."""
    names: tuple[str, ...] = ()
    """What the file and its folder are called, which may name the one point that it holds."""
    partial: bool = False
    """This is one of several tables, so a column that an option names may be in another."""
    keeps_gaps: bool = False
    """A gap that is too long to fill is left open, and not refused."""
    notes: list[str] = field(default_factory=list)
    defaults: list[str] = field(default_factory=list)
    """What was assumed for want of evidence, each with its option."""
    unused: list[str] = field(default_factory=list)

    def ignores(self, header: str) -> bool:
        """Whether an option leaves this column out."""
        return slug(header) in map(slug, self.options.ignore)

    def with_options(self, **changes: Any) -> "Job":
        """This job for a format that settles some options itself. The notes stay shared."""
        return replace(self, options=replace(self.options, **changes))

    def zone(self, stated: tzinfo | None = None) -> tzinfo:
        """The zone of times with no offset: the file's own, the option's, or the site's."""
        name = self.options.timezone
        if stated is not None or name is None:
            return stated or self.site.location.zone
        if zone := find_zone(name):
            return zone
        raise InputError(
            f"--file-timezone {name} is no time zone; use one like UTC, UTC+1 or Europe/Vienna"
        )


def find_zone(name: str) -> tzinfo | None:
    """The zone of an offset such as ``UTC+1``, or of an IANA name."""
    if fixed := re.fullmatch(r"(?i)(?:UTC|GMT)?([-+])(0?\d|1[0-4])(?::?([0-5]\d))?", name):
        offset = timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return timezone(-offset if fixed[1] == "-" else offset)
    try:
        return ZoneInfo(name.upper() if name.isalpha() else name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None


def counted(count: int, noun: str) -> str:
    """``1 row`` or ``2 rows``."""
    return f"{count} {noun}{'' if count == 1 else 's'}"
