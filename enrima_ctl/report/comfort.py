"""A zone's temperature against its band, by the same rules as the totals of discomfort."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from enrima_ctl.core.series import Array
from enrima_ctl.core.trace import Trace
from enrima_ctl.report.names import column, is_history


@dataclass(frozen=True, eq=False)
class ZoneComfort:
    """A value per step. The band is that during the step; the rest is at its end."""

    temp_c: Array
    planned_c: Array
    """Where a history has no reading, what the plan expected. It counts for no discomfort."""
    low_c: Array
    high_c: Array
    empty: NDArray[np.bool_]
    cold_k: Array
    warm_k: Array
    cold_kh: Array
    warm_kh: Array


def comfort(trace: Trace, zone: str) -> ZoneComfort:
    """One zone. An empty zone is never too warm, so only a step that counted has a breach."""
    key = f"zone.{zone}."
    temp, low, high = (column(trace, key + q) for q in ("temp_c", "comfort_min_c", "comfort_max_c"))
    planned = np.full(len(trace), np.nan)
    if is_history(trace):
        measured = column(trace, f"measured.{key}temp_c") > 0
        temp, planned = np.where(measured, temp, np.nan), np.where(measured, np.nan, temp)
    breaches, amounts = [], []
    for side, over_k in (("too_cold_kh", low - temp), ("too_warm_kh", temp - high)):
        own = key + side in trace.columns
        counted = column(trace, key + side if own else side)
        breach_k = np.maximum(over_k, 0.0) * (counted != 0)
        breaches.append(breach_k)
        amounts.append(counted if own else breach_k * trace.hours)
    if is_history(trace):
        # Its band is that at each step's end, which holds through the next step.
        earlier = (np.insert(edge[:-1], 0, np.nan) for edge in (low, high))
        low, high = (
            np.where(np.isnan(was + edge), edge, was)
            for was, edge in zip(earlier, (low, high), strict=True)
        )
    empty = column(trace, key + "occupied") == 0
    return ZoneComfort(temp, planned, low, high, empty, *breaches, *amounts)
