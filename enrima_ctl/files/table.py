"""From a table to series: numbers, units, and the checks against a silent misread."""

from datetime import tzinfo

import numpy as np

from enrima_ctl.core.errors import InputError
from enrima_ctl.core.quantities import SUN, looks_like_cents
from enrima_ctl.core.series import DAY_S, HOUR_S, Array, Series
from enrima_ctl.core.units import UNITS, MeasureUnit, find_unit, unit_choices
from enrima_ctl.feeds.payload import shown
from enrima_ctl.files.cells import decimal_mark, read_number
from enrima_ctl.files.columns import Column, choose_columns
from enrima_ctl.files.gaps import join, pad
from enrima_ctl.files.job import Job, Loaded, counted
from enrima_ctl.files.layout import DataTable
from enrima_ctl.files.timeline import RowIntervals, read_timeline

# Up to this share of impossible values are a sensor's faults; more means a wrong unit.
MAX_FAULTY_SHARE = 0.01
# What loggers and weather services write where they have no value.
_NO_VALUE = (-999.0, -999.9, -9999.0, -9999.9)


def read_table(table: DataTable, job: Job, stated: tzinfo | None = None) -> Loaded:
    """The wanted series of a table. Gaps inside them are still open."""
    times = read_timeline(table, job, stated)
    found = {}
    for key, column in choose_columns(table, times.used, job).items():
        values, unit = _values(table, key, column, job)
        known = np.isfinite(values)
        for row in np.flatnonzero(known & np.isnan(times.start))[:1]:
            raise InputError(
                f"line {table.rows[row].line}: the clocks skip that time in {job.zone(stated)}; if "
                "the file keeps no summer time, give its zone, such as --file-timezone UTC+1"
            )
        if not known.any():
            job.notes.append(f"{shown(table.header[column.position])} is empty, and is left out")
            continue
        series = join(times.start[known], times.end[known], values[known], key, job)
        if unit.amount:
            series = _rates(series, key, job)
        series = _in_range(series, table, times, key, column, job)
        found[key] = pad(series, np.nanmin(times.start), np.nanmax(times.end), key, job)
    return Loaded(found, dated=times.dated)


def _values(table: DataTable, key: str, column: Column, job: Job) -> tuple[Array, MeasureUnit]:
    """A column's numbers, scaled to the controller's unit, and the unit that they were in."""
    quantity, header = job.wanted[key], table.header[column.position]
    cells = table.column(column.position)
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
    unit = _settle_unit(spellings, header, key, column, job) if np.isfinite(both).any() else None
    unit = unit or UNITS[quantity.kind][0]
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
    return np.where(np.isnan(first), second, first), unit


def _settle_unit(
    spellings: set[str], header: str, key: str, column: Column, job: Job
) -> MeasureUnit:
    """One unit from the options, the header and the cells."""
    kind = job.wanted[key].kind
    fix = f"add --unit {'price' if kind == 'price' else key}=UNIT, with one of {unit_choices(kind)}"
    written = sorted(spellings - {"", "°", *(("€", "EUR") if kind == "price" else ())})
    units = {find_unit(text, kind) for text in written} | ({column.unit} - {None})
    if None in units or len(units) > 1:
        raise InputError(
            f"the cells under {shown(header)} carry {', '.join(map(shown, written[:3]))}, which is "
            "not the column's one unit; remove it from the cells, or correct the header"
        )
    if units and (unit := units.pop()):
        return unit
    own = UNITS[kind][0]
    if not column.mapped and kind in ("price", "power", "flow", "co2"):
        raise InputError(f"the column {shown(header)} does not say its unit; {fix}")
    if kind != "share" and (not column.mapped or kind != "temperature"):
        job.notes.append(f"took {shown(header)} to be in {own.symbol}")
    return own


def _rates(amounts: Series, key: str, job: Job) -> Series:
    """Mean rates from a counter, or from the amount in each row."""
    rises = np.diff(amounts.value)
    if job.wanted[key] is SUN or not _is_counter(amounts.value, key, job):
        job.notes.append(f"{key}: took each value as the amount in its own row's interval")
        hours = (amounts.end - amounts.start) / HOUR_S
        return Series(amounts.start, amounts.end, amounts.value / hours)
    # A total that drops for one row is a false reading; one that stays down was reset.
    totals = amounts.value
    false = np.zeros(len(totals), dtype=bool)
    false[1:-1] = (rises[:-1] < 0) & (totals[2:] >= totals[:-2])
    at, rises = amounts.start[~false], np.diff(totals[~false])
    resets = counted(int(np.count_nonzero(rises < 0)), "reset")
    job.notes.append(f"{key}: took the values as a counter's totals, with {resets}")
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
    symbol, header = UNITS[quantity.kind][0].symbol, shown(table.header[column.position])
    wrong = (values < quantity.low) | (values > quantity.high)
    fix = f"add --unit {key}=UNIT, with one of {unit_choices(quantity.kind)}"
    if wrong.any():
        row = int(np.argmax(times.start == series.start[wrong][0]))
        where = f"line {table.rows[row].line}: {values[wrong][0]:g} {symbol} under {header}"
        if wrong.mean() > MAX_FAULTY_SHARE:
            raise InputError(
                f"{where} is not from {quantity.low:g} to {quantity.high:g}; correct it, or {fix}"
            )
        job.notes.append(f"left out {counted(int(wrong.sum()), 'impossible value')}, as at {where}")
    if key not in job.options.units and "price" not in job.options.units:
        if looks_like_cents(values, quantity):
            raise InputError(
                f"{header} is typically {np.median(values):g}, too much for €/kWh; {fix}"
            )
        whole_day = len(series) > 0 and series.end[-1] - series.start[0] >= DAY_S
        if quantity is SUN and column.unit is None and whole_day and 0 < values.max() < 1.6:
            raise InputError(f"{header} is at most {values.max():g}, too little for W/m²; {fix}")
    kept = np.maximum(values, 0) if quantity is SUN else values
    return Series(series.start[~wrong], series.end[~wrong], kept[~wrong])
