"""A store's content on typical days: within each day, or carried through the year."""

from collections.abc import Callable
from typing import Any

import numpy as np

from enrima_ctl.equipment.coefficients import Hourly, StoreCoefficients
from enrima_ctl.invest.days import Days
from enrima_ctl.invest.lp import INF, Columns, LinearProgram

Sized = Callable[[Hourly, Hourly], Columns]
"""Makes hourly columns, given their upper and lower bounds for one unit."""


def add_content(
    program: LinearProgram,
    store: StoreCoefficients,
    gains: list[tuple[Any, Any]],
    days: Days,
    sized: Sized,
) -> None:
    """A content that ends each day as it began, or, over all the days, each year."""
    level = sized(store.most_kwh, store.least_kwh)
    before = np.roll(level.reshape(-1, len(level) if days.are_all else 24), 1, axis=1).ravel()
    program.rows([(level, -1.0), (before, 1 - store.loss_per_h), *gains], 0.0, 0.0)


def add_seasonal_content(
    program: LinearProgram,
    store: StoreCoefficients,
    gains: list[tuple[Any, Any]],
    days: Days,
    sized: Sized,
) -> None:
    """A content at the start of each day of the year, plus the change within its typical day."""
    count, kept = len(days.chosen), 1 - store.loss_per_h
    change = program.columns(24 * count, -INF)
    carried = np.tile([0.0, *[kept] * 23], count)
    program.rows([(change, -1.0), (np.roll(change, 1), carried), *gains], 0.0, 0.0)
    # Each hour leaves room for a start that lies between its typical day's lowest and highest.
    lowest, highest = program.columns(count), program.columns(count)
    decay = np.tile(kept ** np.arange(1, 25), count)
    for start in (lowest, highest):
        level = sized(store.most_kwh, store.least_kwh)
        program.rows([(np.repeat(start, 24), decay), (change, 1.0), (level, -1.0)], 0.0, 0.0)
    starts, like = program.columns(len(days.stands_in)), days.stands_in
    program.rows([(np.roll(starts, -1), -1.0), (starts, kept**24), (change[23::24][like], 1)], 0, 0)
    program.rows([(starts, 1.0), (lowest[like], -1.0)], 0.0, INF)
    program.rows([(starts, 1.0), (highest[like], -1.0)], -INF, 0.0)
