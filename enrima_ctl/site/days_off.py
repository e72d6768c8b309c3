"""Days off: a region's public holidays, single dates, ranges, and iCalendar files."""

import datetime as dt
import re
from collections.abc import Container, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from enrima_ctl.core.table import Table
from enrima_ctl.core.text import decode

MAX_ICS_BYTES = 1_000_000
MAX_EVENTS = 5000
# A recurring event is followed this far from today.
_YEARS_AHEAD = 30
_FORMS = 'a date like 2025-12-24, a range { from = 2025-07-05, to = 2025-09-07 }, or "FILE.ics"'
_DAY = dt.timedelta(days=1)


class DateRange(Table):
    """Consecutive days."""

    first: dt.date = Field(alias="from")
    """The first day off."""
    last: dt.date = Field(alias="to")
    """The last day off."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.first > self.last:
            raise ValueError(f"from ({self.first}) is after to ({self.last}); check the years")
        return self

    def __contains__(self, day: object) -> bool:
        return isinstance(day, dt.date) and self.first <= day <= self.last


class DaysOff(Table):
    """The days that count as `holiday` in a schedule."""

    holiday_region: str | None = None
    """The ISO 3166 code of the public holidays to keep, such as `AT` or `ES-AS`."""
    holidays: tuple[DateRange, ...] = ()
    """Further days off: dates, ranges with `from` and `to`, and paths of `.ics` files."""

    def public_holidays(self) -> Container[dt.date]:
        """The region's public holidays in every year."""
        if self.holiday_region is None:
            return frozenset()
        import holidays  # Slow to import, and many sites do without.

        country, _, part = self.holiday_region.upper().partition("-")
        return holidays.country_holidays(country, subdiv=part or None)

    def nationwide(self) -> "DaysOff":
        """Only the public holidays of the whole country."""
        return DaysOff(holiday_region=self.holiday_region and self.holiday_region.split("-")[0])

    @field_validator("holidays", mode="before")
    @classmethod
    def _as_ranges(cls, given: Any, info: ValidationInfo) -> list[Any]:
        """A file is read as the site is loaded, so that nothing depends on it later."""
        ranges: list[Any] = []
        for item in given if isinstance(given, list | tuple) else [given]:
            if isinstance(item, dict | DateRange):
                ranges.append(item)
            elif isinstance(item, str) and item.lower().endswith(".ics"):
                ranges += read_ics((info.context or {}).get("folder", Path()) / item)
            else:
                try:
                    day = dt.date.fromisoformat(str(item).removesuffix(" 00:00:00"))
                except ValueError:
                    raise ValueError(f"{str(item)[:40]!r} is not {_FORMS}") from None
                ranges.append({"from": day, "to": day})
        return ranges

    @model_validator(mode="after")
    def _check_region(self) -> Self:
        try:
            self.public_holidays()
        except NotImplementedError:
            raise ValueError(
                f'holiday_region {self.holiday_region!r} is unknown; use a code like "AT" or '
                '"ES-AS", or list the dates under holidays'
            ) from None
        return self


def read_ics(path: Path) -> list[dict[str, dt.date]]:
    """The whole days that the events of an iCalendar file (RFC 5545) cover."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_ICS_BYTES + 1)
    except OSError as error:
        raise ValueError(
            f"{path} cannot be read: {error.strerror}; save the calendar beside the site file"
        ) from None
    if len(data) > MAX_ICS_BYTES:
        raise ValueError(f"{path} is over {MAX_ICS_BYTES // 1000} kB, the limit; export less")
    text = decode(data)
    if re.search(r"(?i)FREQ=(SECOND|MINUTE|HOUR)LY|BY(SECOND|MINUTE)=\d+,", text):
        raise ValueError(f"{path} has an event that recurs more often than daily; remove it")
    try:
        events = list(islice(_events(text), MAX_EVENTS + 1))
        days = [_whole_days(event.start, event.end) for event in events if _is_day_off(event)]
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError) as error:
        raise ValueError(
            f"{path} is no valid iCalendar file ({str(error)[:80]}); export it again"
        ) from None
    if len(events) > MAX_EVENTS:
        raise ValueError(
            f"{path} has over {MAX_EVENTS} events, the limit; export the days off only"
        )
    found = [{"from": first, "to": last} for first, last in sorted(set(days)) if first <= last]
    if not found:
        raise ValueError(f"{path} has no event that lasts a whole day; export the days off")
    return found


def _events(text: str) -> Iterator[Any]:
    """Every occurrence, in order of time."""
    import icalendar  # Slow to import, and many sites do without.
    import recurring_ical_events

    if "BEGIN:VCALENDAR" not in text.upper():
        raise ValueError("it has no BEGIN:VCALENDAR")
    calendar = icalendar.Calendar.from_ical(text)
    last_year = dt.date.today().year + _YEARS_AHEAD
    event: Any
    for event in recurring_ical_events.of(calendar).after(dt.date(2000, 1, 1)):
        if event.start.year > last_year:
            return
        yield event


def _is_day_off(event: Any) -> bool:
    """Google's holiday calendars also list observances, on which people work."""
    observance = str(event.get("DESCRIPTION", "")).startswith(("Observance", "Gedenktag"))
    return not observance and str(event.get("STATUS", "")).upper() != "CANCELLED"


def _whole_days(start: dt.date, end: dt.date) -> tuple[dt.date, dt.date]:
    """The first and the last day that an event covers. Its end is not part of it."""
    if not (isinstance(start, dt.datetime) and isinstance(end, dt.datetime)):
        return start, max(start, end - _DAY)
    second, minute = dt.timedelta(seconds=1), dt.timedelta(minutes=1)
    return (start - second + _DAY).date(), (end + minute - _DAY).date()
