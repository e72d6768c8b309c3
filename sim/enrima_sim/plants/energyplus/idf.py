"""An EnergyPlus input file as a list of objects, to read and to change in memory.

Fields are counted from 0 after the class, so field 0 is the name. Their positions are those of
the Input Output Reference of EnergyPlus 25.2.
"""

import calendar
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import pairwise
from pathlib import Path

from enrima_ctl.core.errors import InputError
from enrima_ctl.core.text import decode

MAX_BYTES = 50_000_000
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
# Classes that only make reports, and those that would shift the calendar.
_UNWANTED = re.compile(
    r"output|utilitycost|lifecyclecost|componentcost|environmentalimpactfactors|fuelfactors"
    r"|runperiod"
)


@dataclass(eq=False)
class IdfObject:
    """One object. Names in EnergyPlus ignore case, so ``kind`` is lower case and fields upper."""

    kind: str
    fields: list[str]

    def __getitem__(self, index: int) -> str:
        return self.fields[index].upper() if index < len(self.fields) else ""

    def __setitem__(self, index: int, value: str) -> None:
        self.fields += [""] * (index + 1 - len(self.fields))
        self.fields[index] = value

    def __iter__(self) -> Iterator[str]:
        return (field.upper() for field in self.fields)

    @property
    def name(self) -> str:
        """The first field."""
        return self[0]

    def number(self, index: int, default: float = 0.0) -> float:
        """A numeric field, or the default if it is blank or autosized."""
        try:
            return float(self[index])
        except ValueError:
            return default


class Idf:
    """The objects of a model. The file itself is never written."""

    def __init__(self, path: Path):
        self.path = path
        try:
            with path.open("rb") as file:
                data = file.read(MAX_BYTES + 1)
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}; check the path") from None
        if len(data) > MAX_BYTES:
            raise InputError(f"{path}: is over {MAX_BYTES // 10**6} MB, the limit for a model")
        self._objects: list[IdfObject] = []
        self._by_kind: dict[str, list[IdfObject]] = {}
        self._by_name: dict[tuple[str, str], IdfObject] = {}
        for statement in re.sub(r"!.*", "", decode(data)).split(";")[:-1]:
            self.add(*(field.strip() for field in statement.split(",")))
        if not self.all("zone"):
            raise InputError(f"{path}: has no Zone; give an EnergyPlus model in IDF format")

    def add(self, kind: str, *fields: str) -> IdfObject:
        """Append an object."""
        added = IdfObject(kind.lower(), list(fields))
        self._objects.append(added)
        self._by_kind.setdefault(added.kind, []).append(added)
        self._by_name[added.kind, added.name] = added
        return added

    def remove(self, *objects: IdfObject) -> None:
        """Take objects out."""
        for each in objects:
            self._by_kind[each.kind].remove(each)
            self._by_name.pop((each.kind, each.name), None)
        gone = set(objects)
        self._objects = [each for each in self._objects if each not in gone]

    def replace(self, kind: str, *fields: str) -> None:
        """Make this the only object of its class."""
        self.remove(*self.all(kind))
        self.add(kind, *fields)

    def all(self, kind: str) -> list[IdfObject]:
        """The objects of a class, in the file's order."""
        return list(self._by_kind.get(kind.lower(), ()))

    def starting(self, *prefixes: str) -> list[IdfObject]:
        """The objects of every class that begins with one of these."""
        return [o for k, each in self._by_kind.items() if k.startswith(prefixes) for o in each]

    def find(self, kind: str, name: str) -> IdfObject | None:
        """The object of this class and name."""
        return self._by_name.get((kind.lower(), name.upper()))

    def parts(self, whole: IdfObject | None) -> list[IdfObject]:
        """The objects that one names by class and name, and theirs in turn."""
        found = [whole] if whole else []
        for each in found:
            named = (self.find(kind, name) for kind, name in pairwise(each))
            found += [part for part in named if part and part not in found]
        return found[1:]

    def nodes(self, name: str) -> list[str]:
        """The nodes of a node list, or the one node of that name."""
        listed = self.find("nodelist", name)
        return [node for node in (list(listed)[1:] if listed else [name]) if node]

    def steps_per_hour(self, control_minutes: int) -> int:
        """The file's own rate, or 12 where its steps do not divide the controller's."""
        own = next((int(each.number(0)) for each in self.all("timestep")), 0)
        rate = own if own >= 4 and own * control_minutes % 60 == 0 else 12
        self.replace("timestep", str(rate))
        return rate

    def period(self) -> tuple[date, int] | None:
        """The first day and the number of days of the file's run period."""
        try:
            run = self.all("runperiod")[0]
            first = date(int(run[3] or 2023), int(run[1]), int(run[2]))
            last = date(first.year, int(run[4]), int(run[5]))
        except (IndexError, ValueError):
            return None
        return first, (last - first).days % 365 + 1

    def run_over(self, first: date, last: date) -> None:
        """Run these days alone, in standard time, with no holidays and no reports."""
        days = (first + timedelta(days=k) for k in range((last - first).days + 1))
        if (last - first).days >= 365 or any(
            calendar.isleap(day.year) and (day.month, day.day) == (2, 29) for day in days
        ):
            raise InputError(
                "an EnergyPlus run lasts up to 365 days and cannot include 29 February, which "
                "typical years lack; change --start or --days"
            )
        self.remove(*(each for each in self._objects if _UNWANTED.match(each.kind)))
        dates = [str(first.month), str(first.day), "", str(last.month), str(last.day), ""]
        weekday = _WEEKDAYS[first.weekday()]
        self.add("runperiod", "R", *dates, weekday, "No", "No", "No", "Yes", "Yes")
        control = next(iter(self.all("simulationcontrol")), None) or self.add("simulationcontrol")
        control[3], control[4] = "No", "Yes"
        if not self.all("zonecontrol:thermostat:thermalcomfort"):
            for each in self.all("people"):  # Comfort models are slow, and only make reports.
                del each.fields[12:]
        for each in self.all("schedule:file"):  # The run has a folder of its own.
            each[2] = str(self.path.resolve().parent / each.fields[2])

    def text(self) -> str:
        """The model as EnergyPlus reads it."""
        return "".join(",".join([each.kind, *each.fields]) + ";\n" for each in self._objects)
