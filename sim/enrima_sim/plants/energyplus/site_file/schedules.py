"""A week of hourly values, as a site file's profiles and comfort periods."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any, TypeVar

import numpy as np

from enrima_ctl.core.schedule import DAYS
from enrima_ctl.core.series import Array
from enrima_sim.plants.energyplus.site_file import survey as s
from enrima_sim.plants.energyplus.site_file.survey import Survey
from enrima_sim.plants.energyplus.systems import ModelZone

Value = TypeVar("Value", bound=Hashable)

_GROUPS = {DAYS: "all", DAYS[:5]: "weekdays", DAYS[5:]: "weekends"}
# A cooling setpoint above the upper one stands for no cooling.
_LOWEST_C, _HIGHEST_C = 8.0, 35.0
_HIGHEST_HEATING_C, _PREHEAT_C = 28.0, 24.0
_MOST_PERIODS_A_DAY = 6


def _periods(week: Sequence[Sequence[Value | None]]) -> Iterator[tuple[dict[str, Any], Value]]:
    """Each run of hours with one value, on the days that share it. A holiday is a Sunday."""
    found: dict[tuple[int, int, Value], list[str]] = {}
    for day, hours in zip(DAYS, [*week, week[6]], strict=True):
        hour = 0
        for value, run in groupby(hours):
            start, hour = hour, hour + len(list(run))
            if value is not None:
                found.setdefault((start, hour, value), []).append(day)
    for (start, end, value), days in found.items():
        named = _GROUPS.get(tuple(days), days)
        yield {"days": named, "from": f"{start:02}:00", "to": f"{end:02}:00"}, value


def _runs(values: Array, tolerance: float) -> list[slice]:
    """Spans of hours that are alike, with the tolerance widened until there are few enough."""
    runs, first = [], 0
    for end in range(1, 25):
        if end == 24 or np.ptp(values[first : end + 1]) > tolerance:
            runs.append(slice(first, end))
            first = end
    return runs if len(runs) <= _MOST_PERIODS_A_DAY else _runs(values, 1.5 * tolerance)


def profile(week: Array) -> Any:
    """The 24 values of a usual weekday, and periods for the days whose total differs by a tenth."""
    peak = float(np.abs(week).max())
    digits = 2 - int(np.floor(np.log10(peak))) if peak > 1e-3 else 0
    if np.ptp(week) <= 0.02 * peak + 1e-3:
        return round(float(week.mean()), digits)
    totals = week.sum(axis=1)
    is_usual = np.abs(totals - np.median(totals[:5])) <= 0.1 * np.abs(totals).max()
    weekday, days = week[:5][is_usual[:5]].mean(axis=0), list[list[float | None]]()
    for values, usual in zip(week, is_usual, strict=True):
        hours: list[float | None] = [None] * 24
        for run in [] if usual else _runs(values, 0.05 * peak):
            hours[run] = [round(values[run].mean(), digits)] * len(values[run])
        days.append(hours)
    default = weekday.round(digits).tolist()
    periods = [period | {"value": value} for period, value in _periods(days)]
    return {"default": default, "periods": periods} if periods else default


def _timer(week: Array) -> Any:
    """Setpoints as the commonest one, and periods for the others."""
    values, counts = np.unique(week, return_counts=True)
    usual = float(values[counts.argmax()])
    others = [[None if c == usual else c for c in day] for day in week.tolist()]
    periods = [period | {"value": value} for period, value in _periods(others)]
    return {"default": usual, "periods": periods} if periods else usual


def thermostats(survey: Survey, zones: Mapping[str, ModelZone]) -> dict[str, Any]:
    """The table ``current_control``: what most zones' thermostats do, and what the others do."""
    table: dict[str, Any] = {}
    others: dict[str, dict[str, Any]] = {}
    timers = {}
    for name, zone in zones.items():
        heating_c = survey.typical(s.HEATING_SETPOINT, zone.name).clip(_LOWEST_C, _HIGHEST_C)
        cooling_c = survey.typical(s.COOLING_SETPOINT, zone.name)
        cooling_c = np.where(cooling_c < heating_c, _HIGHEST_C, cooling_c.clip(max=_HIGHEST_C))
        timers[name] = _timer(heating_c.round(1)), _timer(cooling_c.round(1))
    for side, key in enumerate(("heating_c", "cooling_c")):
        found = [pair[side] for pair in timers.values()]
        table[key] = max(found, key=found.count)
        for name, timer in zip(timers, found, strict=True):
            if timer != table[key]:
                others.setdefault(name, {})[key] = timer
    return table | {"zones": others or None}


def comfort(survey: Survey, zone: str, is_cooled: bool) -> dict[str, Any]:
    """The band of the model's thermostat.

    A zone is occupied while any of its people are in and it is out of setback, or while over a
    quarter of them are in (a tenth, if it has no setback). One that never has people is occupied
    while it is out of setback, or else while it is cooled.
    """
    lower_c = survey.typical(s.HEATING_SETPOINT, zone).clip(_LOWEST_C, _HIGHEST_HEATING_C).round(1)
    upper_c = survey.typical(s.COOLING_SETPOINT, zone).round(1)
    upper_c = np.where(is_cooled & (upper_c >= lower_c), upper_c.clip(max=_HIGHEST_C), _HIGHEST_C)
    people = survey.week(s.PEOPLE, zone)
    awake = (lower_c > lower_c.min()) | (upper_c < upper_c.max())
    if people.any():
        crowd = (0.251 if awake.any() else 0.101) * people.max()
        occupied = (people > crowd) | (awake & (people > 0))
    else:
        occupied = awake if awake.any() else upper_c < _HIGHEST_C
    bands = [
        [(low, high) if is_in else None for low, high, is_in in zip(*day, strict=True)]
        for day in zip(lower_c.tolist(), upper_c.tolist(), occupied.tolist(), strict=True)
    ]
    return {
        "min_c": lower_c.min(),
        "max_c": max(lower_c.max(), min(upper_c.min(), _PREHEAT_C)),
        "occupied": [
            period | {"min_c": low, "max_c": high} for period, (low, high) in _periods(bands)
        ],
    }
