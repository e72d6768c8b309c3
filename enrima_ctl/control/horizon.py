"""The steps of a plan. They lie on a UTC grid, so a change of the clocks does not move them."""

import math

import numpy as np

from enrima_ctl.core.series import HOUR_S, Array
from enrima_ctl.site import Site

# A scheduler may fire a little early. So close to a boundary, the next step has begun.
EARLY_S = 30.0
# Past two days, a plan only has to tell what heat left in the building is worth.
_HOURLY_H, _LONG_STEP_H = 48, 3


def next_boundary(site: Site, now: float) -> float:
    """The end of the step that ``now`` falls in."""
    return (math.floor((now + EARLY_S) / site.step_s) + 1) * site.step_s


def horizon_edges(site: Site, now: float) -> Array:
    """The edges of a plan made now. Their number is the same whenever that is.

    The first step ends at the next boundary. Past ``fine_hours``, steps end on whole hours, and
    past two days on every third.
    """
    control = site.control
    fine_hours = min(control.fine_hours or control.horizon_hours, control.horizon_hours)
    fine = next_boundary(site, now) + site.step_s * np.arange(
        fine_hours * 60 // control.step_minutes
    )
    edges, lead_h = np.concatenate([[now], fine]), fine_hours
    for step_h, until_h in ((1, _HOURLY_H), (_LONG_STEP_H, control.horizon_hours)):
        count = max(min(until_h, control.horizon_hours) - lead_h, 0) // step_h
        first = edges[-1] // (step_h * HOUR_S) + 1
        edges = np.concatenate([edges, (first + np.arange(count)) * step_h * HOUR_S])
        lead_h += count * step_h
    return edges
