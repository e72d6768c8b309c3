"""From a table to series: numbers, units, and the checks against a silent misread."""

import re
from datetime import tzinfo

import numpy as np

from enrima_ctl.core.errors import InputError
from enrima_ctl.core.money import currencies_in
from enrima_ctl.core.quantities import SUN, looks_like_cents
from enrima_ctl.core.series import HOUR_S, Array, Series
from enrima_ctl.core.units import UNITS, MeasureUnit, slug
from enrima_ctl.feeds.payload import shown
from enrima_ctl.files import on_change
from enrima_ctl.files.cells import decimal_mark, read_number
from enrima_ctl.files.column_units import (
    ask_for_unit,
    check_currency,
    doubt_default,
    read_unit,
    unit_by_size,
)
from enrima_ctl.files.columns import Column, choose_columns
from enrima_ctl.files.gaps import join, pad
from enrima_ctl.files.job import Job, Loaded, counted
from enrima_ctl.files.layout import DataTable
from enrima_ctl.files.time_columns import TimeColumns
from enrima_ctl.files.timeline import RowIntervals, read_timeline

# Up to this share of impossible values are a sensor's faults; more means a wrong unit.
MAX_FAULTY_SHARE = 0.01
# What loggers and weather services write where they have no value.
_NO_VALUE = (-999.0, -999.9, -9999.0, -9999.9)
_STATUS_HEADERS = ("status", "quality", "reliability")
_BAD_STATUS = re.compile(r"(?i)\b(fault|down|stale|disabled|bad|invalid|unreliable|offline)\b")
_SWITCH = {"on": "1", "off": "0", "true": "1", "false": "0", "open": "1", "closed": "0"}


def read_table(table: DataTable, job: Job, stated: tzinfo | None = None) -> Loaded:
    """The wanted series of a table. Gaps inside them are still open."""
    clock = TimeColumns(table, job)
    columns = choose_columns(table, clock.used, job)
    if not columns:
        return Loaded({})
    metered = all(job.wanted[key].kind == "power" for key in columns) and not clock.on_change
    times = read_timeline(table, clock, job, stated, metered)
    loaded = Loaded({}, dated=times.dated)
    fahrenheit = any(column.unit and column.unit.symbol == "°F" for column in columns.values())
    for key, column in columns.items():
        header = shown(table.header[column.position])
        values, unit = _values(table, key, column, job)
        known = np.isfinite(values)
        for row in np.flatnonzero(known & np.isnan(times.start))[:1]:
            raise InputError(
                f"line {table.rows[row].line}: the clocks skip that time in {job.zone(stated)}; if "
                "the file keeps no summer time, give its zone, such as --file-timezone UTC+1"
            )
        if not known.any():
            job.notes.append(f"{header} is empty, and is left out")
            continue
        amount = unit is not None and unit.amount
        held = on_change.held_ends(times, values, amount, clock.on_change, key, job)
        ends = times.end if held is None else held
        series = join(times.start[known], ends[known], values[known], key, job)
        if amount:
            series = _rates(series, times.ending, key, job)
        elif held is not None:
            loaded.held.add(key)
        series = _in_range(series, table, times, key, column, job)
        if unit is None:
            doubt = doubt_default(series, key, times.dated, job)
            if fahrenheit and job.wanted[key].kind == "temperature":
                doubt = "names no unit, beside a column in °F"
            if doubt:
                raise InputError(f"{header} {doubt}; {ask_for_unit(key, job)}")
        loaded.series[key] = pad(series, np.nanmin(times.start), np.nanmax(times.end), key, job)
        renamed = table.listed_with_others or slug(table.header[column.position]) != slug(key)
        if column.position == table.value and table.points and renamed:
            loaded.points[key] = table.points[0]
    return loaded


def _flagged(table: DataTable, job: Job) -> list[int]:
    """The rows of one point's trend that its BMS marks as faulty."""
    rows = [
        row
        for index, name in enumerate(table.header)
        if table.value is not None and slug(name) in _STATUS_HEADERS and not job.ignores(name)
        for row, cell in enumerate(table.column(index))
        if _BAD_STATUS.search(cell) and not re.match("(?i)no.fault", cell)
    ]
    if rows:
        job.notes.append(
            f"left out {counted(len(rows), 'value')} marked as faulty, as at line "
            f"{table.rows[rows[0]].line}"
        )
    return rows


def _values(
    table: DataTable, key: str, column: Column, job: Job
) -> tuple[Array, MeasureUnit | None]:
    """A column's numbers in the controller's unit, and their own unit unless it is assumed."""
    quantity, header = job.wanted[key], table.header[column.position]
    cells = table.column(column.position)
    if quantity.kind == "share":
        cells = [_SWITCH.get(cell.lower(), cell) for cell in cells]
    both, spellings = np.empty((len(cells), 2)), set()
    for row, cell in enumerate(cells):
        found = read_number(cell)
        if found is None or np.inf in (abs(found[0]), abs(found[1])):
            raise InputError(
                f"line {table.rows[row].line}: {shown(cell)} under {shown(header)} is no number; "
                "correct it, or leave the cell empty"
            )
        both[row] = found[:2]
        spellings.add(found[2])
    both[np.isin(both, _NO_VALUE).any(axis=1)] = np.nan
    both[_flagged(table, job)] = np.nan
    if not np.isfinite(both).any():
        return both[:, 0], None
    own = _settle_unit(spellings, np.fmin(*both.T), header, key, column, job)
    unit = own or UNITS[quantity.kind][0]
    point, comma = (both * unit.scale + unit.offset).T
    unclear = np.flatnonzero(np.abs(point - comma) > 0)
    mark: str | None = job.options.decimal
    if len(unclear) and mark is None:
        mark = decimal_mark(cells) or decimal_mark(c for r in table.rows[:2000] for c in r.cells)
        mark = mark or job.usual_mark
    if len(unclear) and mark is None:
        fits = [((quantity.low <= v) & (v <= quantity.high))[unclear].all() for v in (point, comma)]
        if fits[0] == fits[1] or unit.amount:
            raise InputError(
                f"line {table.rows[unclear[0]].line}: {shown(cells[unclear[0]])} could have a "
                "decimal mark or a thousands mark; add --decimal point or --decimal comma"
            )
        mark = "point" if fits[0] else "comma"
    first, second = (comma, point) if mark == "comma" else (point, comma)
    return np.where(np.isnan(first), second, first), own


def _settle_unit(
    spellings: set[str], values: Array, header: str, key: str, column: Column, job: Job
) -> MeasureUnit | None:
    """One unit from the options, the header, the cells or the values; None for the default."""
    kind, label = job.wanted[key].kind, job.site.money.label
    written, signs = sorted(spellings - {"", "°"}), []
    if kind == "price":
        for text in written:
            check_currency(text, f"{shown(text)} under {shown(header)}", job)
        signs = [text for text in written if currencies_in(text) and not read_unit(text, kind)]
    written = [text for text in written if text not in signs]
    units = {read_unit(text, kind) for text in written} | ({column.unit} - {None})
    if None in units or len(units) > 1:
        raise InputError(
            f"the cells under {shown(header)} carry {', '.join(map(shown, written[:3]))}, which is "
            "not the column's one unit; remove it from the cells, or correct the header"
        )
    if units:
        return units.pop()
    unit = unit_by_size(values, " ".join([header, *signs]), key, job)
    if unit is None and not column.mapped and kind in ("price", "power", "flow", "co2"):
        raise InputError(
            f"the column {shown(header)} does not say its unit; {ask_for_unit(key, job)}"
        )
    if kind != "share":
        job.notes.append(
            f"took {shown(header)} to be in {label((unit or UNITS[kind][0]).symbol)}"
            f"{', by its values' if unit else ''}; --unit {key}=UNIT gives another"
        )
    return unit


def _rates(amounts: Series, ending: bool, key: str, job: Job) -> Series:
    """Mean rates from a counter, or from the amount in each row."""
    rises = np.diff(amounts.value)
    if job.wanted[key] is SUN or not _is_counter(amounts.value, key, job):
        job.notes.append(
            f"{key}: took each value as the amount in its row's interval; --energy says otherwise"
        )
        hours = (amounts.end - amounts.start) / HOUR_S
        return Series(amounts.start, amounts.end, amounts.value / hours)
    # A total that drops for one row is a false reading; one that stays down was reset.
    totals = amounts.value
    false = np.zeros(len(totals), dtype=bool)
    false[1:-1] = (rises[:-1] < 0) & (totals[2:] >= totals[:-2])
    at, rises = (amounts.end if ending else amounts.start)[~false], np.diff(totals[~false])
    resets = counted(int(np.count_nonzero(rises < 0)), "reset")
    job.notes.append(
        f"{key}: took the values as a counter's totals, with {resets}; --energy says otherwise"
    )
    spans_h = np.diff(at) / HOUR_S
    usable = (rises >= 0) & (np.diff(at) <= _longest_s(amounts, job))
    return Series.of(at[:-1], at[1:], np.where(usable, rises / spans_h, np.nan))


def _is_counter(values: Array, key: str, job: Job) -> bool:
    """A counter hardly ever falls, while amounts fall about as often as they rise."""
    if job.options.energy is not None:
        return job.options.energy == "counter"
    ups, downs = (int((sign * np.diff(values) > 0).sum()) for sign in (1, -1))
    if ups > max(10 * downs, 2):
        return True
    if (downs > 1 and ups <= 2 * downs) or not values.any():
        return False
    raise InputError(
        f"{key} could be a meter's running total, or the amount in each row; add "
        "--energy counter or --energy interval"
    )


def _longest_s(series: Series, job: Job) -> float:
    return float((series.end - series.start).max()) + job.options.max_gap_hours * HOUR_S


def _in_range(
    series: Series, table: DataTable, times: RowIntervals, key: str, column: Column, job: Job
) -> Series:
    """The series without its few impossible values. Many of them are refused."""
    quantity, values = job.wanted[key], series.value
    symbol = job.site.money.label(UNITS[quantity.kind][0].symbol)
    header = shown(table.header[column.position])
    wrong = (values < quantity.low) | (values > quantity.high)
    fix = ask_for_unit(key, job)
    if wrong.any():
        row = int(np.argmax(times.start == series.start[wrong][0]))
        where = f"line {table.rows[row].line}: {values[wrong][0]:g} {symbol} under {header}"
        if wrong.mean() > MAX_FAULTY_SHARE:
            raise InputError(
                f"{where} is not from {quantity.low:g} to {quantity.high:g}; correct it, or {fix}"
            )
        job.notes.append(f"left out {counted(int(wrong.sum()), 'impossible value')}, as at {where}")
    if not {key, "price"} & job.options.units.keys() and looks_like_cents(values, quantity):
        raise InputError(
            f"{header} is typically {np.median(values):g}, too much for {symbol}; {fix}"
        )
    kept = np.maximum(values, 0) if quantity is SUN else values
    return Series(series.start[~wrong], series.end[~wrong], kept[~wrong])
