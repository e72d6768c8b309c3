"""A daemon's history as a trace, with a value for each step of the control grid.

A column that a reading measures (see ``core.signals``) holds that reading where there was one.
Elsewhere, and always in the other columns, it holds what was planned, set or forecast. Discomfort
is only ever measured. Time with no decision is a step of NaN.

``measured.<column>``
    The share of the step for which that column was measured. It is left out if there is none.
``metered.<amount>``
    The part of ``cost_eur``, ``co2_kg`` or ``primary_energy_kwh`` that comes from meters.
``amounts_known``
    The share of the step for which those three cover every carrier. A fallback has no plan, so
    it counts only what was metered.
``mode.<mode>``, ``shadow``
    The share of the step spent so. A trial's days on the building's own controls are ``shadow``.
``trial.controller``, ``trial.baseline``
    The share of the step that counts for that arm of a trial.
"""

import math
import sqlite3
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, groupby, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from enrima_ctl.core import signals
from enrima_ctl.core.errors import InputError
from enrima_ctl.core.money import EUR, Currency
from enrima_ctl.core.series import DAY_S, Array
from enrima_ctl.core.trace import Trace
from enrima_ctl.history import database, step
from enrima_ctl.history.outcome import DecisionOutcome, outcome
from enrima_ctl.site import Site

STRAY_S = 366 * DAY_S
_SHARES = ("measured.", "mode.", "trial.")


@dataclass(frozen=True, slots=True)
class _Row:
    """One step of the trace. Rows share their names, since a year of dicts would be large."""

    start: float
    end: float
    names: tuple[str, ...]
    values: Array


def read_history(
    state_dir: str | Path,
    site: Site,
    first_s: float | None = None,
    last_s: float | None = None,
    keep: Callable[[str], bool] | None = None,
) -> Trace:
    """The steps that overlap a span. It changes nothing, and is safe beside a running daemon.

    A step that is under way counts up to now. Where the clock went back, the later record holds.
    Of stretches that lie over a year apart, as a wrong clock leaves them, the longest is given.
    ``keep`` chooses among the columns.
    """
    first_s = -math.inf if first_s is None else first_s
    last_s = math.inf if last_s is None else last_s
    with records(state_dir, step.KIND, first_s - 7200, last_s + 7200) as steps:
        rows = _rows(steps, math.ceil(time.time()), keep)
        kept = [row for row in rows if row.end > first_s and row.start < last_s]
    if not kept:
        path = Path(state_dir, database.FILE_NAME)
        raise InputError(f"{path}: has no step of {site.name} in that time; choose other dates")
    return _trace(_longest_stretch(_without_overlaps(kept)))


@contextmanager
def records(
    state_dir: str | Path, kind: str, first_s: float, last_s: float, newest_first: bool = False
) -> Iterator[Iterator[Any]]:
    """The readable steps or events of a span, in the order in which they were written."""
    path = Path(state_dir, database.FILE_NAME)
    query = "SELECT body FROM journal WHERE kind = ? AND at BETWEEN ? AND ? ORDER BY id"
    query += " DESC" * newest_first
    try:
        if not path.is_file():
            raise InputError(f"{path}: there is no history; give the daemon's state directory")
        with closing(database.open_to_read(path)) as connection:
            is_set_up = database.version_of(connection)
            bodies = connection.execute(query, (kind, first_s, last_s)) if is_set_up else ()
            yield filter(None, (database.unpack(body) for (body,) in bodies))
    except database.NewerFileError as error:
        raise InputError(f"{path}: {error}") from None
    except (sqlite3.Error, OSError) as error:
        fix = "it is damaged" if database.is_damage(error) else "run this as a user who may read it"
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read ({cause}); {fix}") from None


def provenance(trace: Trace, money: Currency = EUR) -> list[str]:
    """Plain sentences on what in a history was measured, to stand beside its totals."""

    def hours(name: str) -> float:
        return float(np.nansum(trace.columns.get(name, 0.0) * trace.hours))

    whole_h, run_h = float(trace.hours.sum()), sum(hours(f"mode.{m}") for m in trace.group("mode"))
    cost_eur = trace.totals()["cost_eur"]
    if "metered.cost_eur" in trace.columns:
        metered_eur = float(np.nansum(trace["metered.cost_eur"]))
        notes = [
            f"Of the cost, {money.amount(metered_eur)} is metered purchases at known prices, and "
            f"{money.amount(cost_eur - metered_eur)} is planned, not measured."
        ]
    else:
        notes = ["The cost is planned, not measured: no purchase was metered at a known price."]
    notes.append("Energy flows, sales and equipment are always those of the plan.")
    unknown = {
        "The daemon did not run for {}, which no total includes.": whole_h - run_h,
        "For {} there was no plan, so the totals lack whatever had no meter.": (
            run_h - hours("amounts_known")
        ),
        "For {} it ran in shadow mode, so the building did not follow its plan.": hours("shadow"),
    }
    for zone in signals.HEATING_SETPOINT.by_owner(trace.columns):
        gaps = {
            signals.ZONE_TEMP: f"{zone} had no temperature reading, and no discomfort is counted",
            signals.HEAT: f"the heat of {zone} was not metered",
        }
        for signal, gap in gaps.items():
            unknown[f"For {{}} {gap}."] = run_h - hours(f"measured.{signal.of(zone)}")
    return notes + [text.format(f"{h:.1f} h") for text, h in unknown.items() if h >= 0.05]


def _rows(
    steps: Iterable[step.Step], now_s: float, keep: Callable[[str], bool] | None
) -> Iterator[_Row]:
    known: dict[tuple[str, ...], tuple[str, ...]] = {}
    group: list[tuple[step.Step, DecisionOutcome]] = []

    def row() -> _Row:
        values = _merge(group)
        if keep:
            values = {name: value for name, value in values.items() if keep(name)}
        names = known.setdefault(tuple(values), tuple(values))
        return _Row(group[0][1].start, group[-1][1].end, names, np.array([*values.values()]))

    for this, following in pairwise(chain(steps, [None])):
        assert this is not None
        part = outcome(this, following, now_s)
        if part.end <= part.start:
            continue
        if group:
            same_step = part.start // this["step_s"] == group[0][1].start // this["step_s"]
            if not (same_step and part.start == group[-1][1].end):
                yield row()
                group = []
        group.append((this, part))
    if group:
        yield row()


def _merge(parts: list[tuple[step.Step, DecisionOutcome]]) -> dict[str, float]:
    """Join the decisions of one step: amounts add up, states are the last, the rest are means."""
    length_s = parts[-1][1].end - parts[0][1].start
    totals: dict[str, float] = defaultdict(float)
    covered: dict[str, float] = defaultdict(float)
    for decided, part in parts:
        share = (part.end - part.start) / length_s
        values = part.values | {f"metered.{name}": v for name, v in part.metered.items()}
        values |= {f"measured.{name}": 1.0 for name in sorted(part.measured)}
        values |= {f"mode.{decided['mode']}": 1.0, "shadow": decided["shadow"]}
        values |= {k: v for k, v in decided["conditions"].items() if _is_occupancy(k)}
        values["amounts_known"] = part.complete
        if arm := decided.get("trial_arm"):
            values[f"trial.{arm}"] = 1.0
        for name, value in values.items():
            sampling, gap_is_zero = _merge_rule(name)
            if sampling == "end":
                if part is parts[-1][1]:
                    totals[name] = value
            elif sampling == "amount":
                totals[name] += value
            else:
                totals[name] += share * value
                if not gap_is_zero:
                    covered[name] += share
    return {name: total / covered.get(name, 1.0) for name, total in totals.items()}


def _is_occupancy(name: str) -> bool:
    return signals.find(name) is signals.OCCUPIED


@lru_cache(maxsize=4096)
def _merge_rule(name: str) -> tuple[signals.Sampling, bool]:
    """How a column is sampled, and whether its mean takes an unknown part of a step as zero."""
    signal = signals.find(name.removeprefix("measured.").removeprefix("metered."))
    # Power that is unknown for a part of the step adds no energy, as in the amounts.
    is_power = signal is not None and signal.unit == "kW"
    return signal.sampling if signal else "mean", is_power or name.startswith(_SHARES)


def _without_overlaps(rows: list[_Row]) -> list[_Row]:
    """Sort by time. Of two rows that overlap, keep the one that was written later."""
    kept: list[tuple[int, _Row]] = []
    for number, row in sorted(enumerate(rows), key=lambda pair: pair[1].start):
        if kept and kept[-1][1].end > row.start:
            if kept[-1][0] > number:
                continue
            kept.pop()
        kept.append((number, row))
    return [row for _, row in kept]


def _longest_stretch(rows: list[_Row]) -> list[_Row]:
    breaks = [n for n in range(1, len(rows)) if rows[n].start - rows[n - 1].end > STRAY_S]
    return max((rows[a:b] for a, b in reversed([*pairwise([0, *breaks, len(rows)])])), key=len)


def _trace(rows: list[_Row]) -> Trace:
    edges = np.unique([(row.start, row.end) for row in rows])
    columns: dict[str, Array] = defaultdict(lambda: np.full(len(edges) - 1, np.nan))
    for names, run in groupby(rows, lambda row: row.names):
        alike = list(run)
        places = edges.searchsorted([row.start for row in alike])
        for name, values in zip(names, np.array([row.values for row in alike]).T, strict=True):
            columns[name][places] = values
    ran = ~np.isnan(columns["shadow"])
    for name, values in columns.items():
        if name.startswith((*_SHARES, "metered.")):
            values[ran & np.isnan(values)] = 0.0
    return Trace(edges, dict(columns))
