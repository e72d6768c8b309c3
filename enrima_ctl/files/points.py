"""Tables that hold one point's values, several points under each other, or a day in each row."""

import re
from dataclasses import replace

from enrima_ctl.core.errors import InputError
from enrima_ctl.core.units import slug
from enrima_ctl.feeds.payload import shown
from enrima_ctl.files.cells import is_number
from enrima_ctl.files.grid import Row
from enrima_ctl.files.job import Job
from enrima_ctl.files.layout import DataTable, bare_words, bracketed
from enrima_ctl.files.stamps import is_clock, is_date
from enrima_ctl.files.time_columns import TimeColumns

MAX_POINTS = 1000
_POINT_HEADERS = (
    *("entity_id", "entity", "statistic_id", "sensor", "sensor_id", "field", "variable", "metric"),
    *("point", "point_name", "point_id", "tag_name", "object_name", "datapoint", "datenpunkt"),
)
# These name a point only where the times repeat.
_MAYBE_POINT_HEADERS = ("name", "type", "read_type", "register", "channel", "parameter", "id")
_VALUE_HEADERS = (
    *("value", "values", "state", "val", "present_value", "read_value", "reading", "mean"),
    *("wert", "messwert", "valeur", "valor", "waarde", "volume", "quantity"),
)
# A meter's day and night registers take turns, and so are one series.
_TARIFF = re.compile(r"(?i) (dag|nacht|jour|nuit|day|night)$")
_HOUR = re.compile(r"(?i)(?:h|he|hr|hour|hora|stunde)? ?(\d\d?)")


def _numeric(table: DataTable, index: int) -> bool:
    step = len(table.rows) // 200 + 1
    return is_number(table.first(index)) or any(
        is_number(r.cell(index)) for r in table.rows[::step]
    )


def _value_column(table: DataTable, taken: set[int]) -> int | None:
    """The one column of values, if there is only one."""
    free = [index for index in range(len(table.header)) if index not in taken]
    named = [i for i in free if "_".join(bare_words(table.header[i])) in _VALUE_HEADERS]
    # Home Assistant's thermostats have a mode for a state, and the reading beside it.
    beside = [i for i in free if table.header[i] == "current_temperature" and _numeric(table, i)]
    found = beside or named or [index for index in free if _numeric(table, index)]
    return found[0] if len(found) == 1 else None


def _point_column(table: DataTable, times: TimeColumns, job: Job) -> int | None:
    """The column that says which point a row is of. Of several, one that has several names."""
    found = [i for i, name in enumerate(table.header) if not job.ignores(name)]
    sure = [i for i in found if slug(table.header[i]) in _POINT_HEADERS]
    maybe = [i for i in found if slug(table.header[i]) in _MAYBE_POINT_HEADERS]
    if maybe:
        stamps = {tuple(row.cell(index) for index in times.used) for row in table.rows}
        maybe = maybe if len(stamps) < 0.75 * len(table.rows) else []
        maybe = [i for i in maybe if not is_number(table.first(i))]
    several = [i for i in sure + maybe if len(set(table.column(i)) - {""}) > 1]
    return next(iter(several + sure), None)


def split_points(table: DataTable, job: Job) -> list[DataTable]:
    """A table for each point that is listed, or this one. Each knows its column of values."""
    table = _with_key(_by_hours(table))
    times = TimeColumns(table, job)
    index = _point_column(table, times, job)
    taken = times.used | ({index} if index is not None else set())
    groups: dict[str, list[Row]] = {}
    for row in table.rows if index is not None else ():
        groups.setdefault(_TARIFF.sub("", row.cell(index or 0)), []).append(row)
    groups.pop("", None)
    if len(groups) < 2:
        titles = [line for line in table.titles()[:5] if len(line) < 120]
        names = (*groups, *job.names, *titles)
        return [replace(table, value=_value_column(table, taken), points=names)]
    if len(groups) > MAX_POINTS:
        raise InputError(f"lists over {MAX_POINTS} points, the limit; export fewer")
    parts = []
    for name, rows in groups.items():
        part = replace(table, rows=rows, points=(name,), listed_with_others=True)
        part.value = _value_column(part, taken)
        if part.value is not None:
            units = bracketed(table.header[part.value]) if not bracketed(name) else []
            part.header = list(table.header)
            part.header[part.value] = name + "".join(f" [{unit}]" for unit in units)
        parts.append(part)
    if all(part.value is None for part in parts):
        header, (first, second, *_) = shown(table.header[index or 0]), groups
        raise InputError(
            f"has rows of both {shown(first)} and {shown(second)} under {header}, and no single "
            f"column of values; export one of them, or add --ignore-column {header} if they are "
            "one series"
        )
    return [part for part in parts if part.value is not None]


def _with_key(table: DataTable) -> DataTable:
    """Siemens' trend reports head their columns Point_1 and on, and name them above."""
    if not any(re.fullmatch(r"Point_\d+", name) for name in table.header):
        return table
    key = {slug(row.cell(0)): row.cell(1) for row in table.preamble}
    return replace(table, header=[key.get(slug(name)) or name for name in table.header])


def _by_hours(table: DataTable) -> DataTable:
    """A table with a row for each day and a column for each time of day, turned upright."""
    clocks = {i: name for i, name in enumerate(table.header) if is_clock(name)}
    hours = {i: found[1] for i, name in enumerate(table.header) if (found := _HOUR.fullmatch(name))}
    labels = clocks or hours
    days = [i for i in range(len(table.header)) if i not in labels and is_date(table.first(i))]
    if len(labels) < 24 or not days or ":" in table.first(days[0]).replace("00:00", "")[:-3]:
        return table
    if any(is_clock(cell) for cell in table.rows[0].cells):
        return table
    last = max(labels)
    if re.fullmatch(r"0?0:00(:00)?", labels[last]):
        labels[last] = "24:00"
    rest = [i for i in range(min(labels)) if i != days[0] and not is_number(table.first(i))]
    rows = [
        Row(row.line, [row.cell(days[0]), label, row.cell(index), *map(row.cell, rest)])
        for row in table.rows
        for index, label in labels.items()
        if row.cell(index)
    ]
    header = [table.header[days[0]], "time" if clocks else "hour", "value"]
    return DataTable(header + [table.header[i] for i in rest], rows or table.rows, table.preamble)
