"""The little that must be read from an EnergyPlus input file, and changed in it."""

import calendar
import re
from datetime import date, timedelta
from pathlib import Path

from enrima_ctl.core.errors import InputError
from enrima_ctl.core.text import decode

MAX_BYTES = 50_000_000
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


class Idf:
    """A file's objects, each a list of fields that begins with its class."""

    def __init__(self, path: Path):
        self._path = path
        try:
            with path.open("rb") as file:
                data = file.read(MAX_BYTES + 1)
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}; check the path") from None
        if len(data) > MAX_BYTES:
            raise InputError(f"{path}: is over {MAX_BYTES // 10**6} MB, the limit for a plant")
        statements = re.sub(r"!.*", "", decode(data)).split(";")[:-1]
        self._objects = [[field.strip() for field in each.split(",")] for each in statements]

    def _all(self, kind: str) -> list[list[str]]:
        return [[*fields[1:], ""] for fields in self._objects if fields[0].lower() == kind.lower()]

    def only_zone(self) -> str:
        """The name of the building's one zone."""
        zones = self._all("Zone")
        if len(zones) != 1:
            raise InputError(
                f"{self._path}: has {len(zones)} zones; give an IDF file of one, like office.idf"
            )
        return zones[0][0]

    def ventilation(self) -> str:
        """The name of the object that brings fresh air, if there is one."""
        return next((fields[0] for fields in self._all("ZoneVentilation:DesignFlowRate")), "none")

    def steps_per_hour(self, control_minutes: int) -> int:
        """The file's own rate, or 12 where its steps do not divide the controller's."""
        own = next((int(f[0]) for f in self._all("Timestep") if f[0].isdigit()), 0)
        rate = own if own >= 4 and own * control_minutes % 60 == 0 else 12
        self._replace(["Timestep", str(rate)])
        return rate

    def period(self) -> tuple[date, int] | None:
        """The first day and the number of days of the file's run period."""
        try:
            _, month, day, year, end_month, end_day, *_ = self._all("RunPeriod")[0]
            first = date(int(year or 2023), int(month), int(day))
            last = date(first.year, int(end_month), int(end_day))
        except (IndexError, ValueError):
            return None
        return first, (last - first).days % 365 + 1

    def over(self, first: date, last: date) -> str:
        """The file's text, set to run over these days in standard time and with no holidays."""
        days = (first + timedelta(days=k) for k in range((last - first).days + 1))
        if (last - first).days >= 365 or any(
            calendar.isleap(day.year) and (day.month, day.day) == (2, 29) for day in days
        ):
            raise InputError(
                "an EnergyPlus run lasts up to 365 days and cannot include 29 February, which "
                "typical years lack; change --start or --days"
            )
        dates = [str(first.month), str(first.day), "", str(last.month), str(last.day), ""]
        self._replace(
            ["RunPeriod", "R", *dates, _WEEKDAYS[first.weekday()], "No", "No", "No", "Yes", "Yes"]
        )
        return "".join(",".join(fields) + ";\n" for fields in self._objects)

    def _replace(self, fields: list[str]) -> None:
        others = [each for each in self._objects if each[0].lower() != fields[0].lower()]
        self._objects = [*others, fields]
