"""The steps of a plan. They lie on a UTC grid, so a change of the clocks does not move them."""

import math

import numpy as np

from enrima_ctl.series import HOUR_S, Array
from enrima_ctl.site import Site

# A scheduler may fire a little early. So close to a boundary, the next step has begun.
_EARLY_S = 30.0


def next_boundary(site: Site, now: float) -> float:
    """The end of the step that ``now`` falls in."""
    return (math.floor((now + _EARLY_S) / site.step_s) + 1) * site.step_s


def horizon_edges(site: Site, now: float) -> Array:
    """The edges of a plan made now. Their number is the same whenever that is.

    The first step ends at the next boundary. Past ``fine_hours``, steps end on whole hours.
    """
    control = site.control
    fine_hours = min(control.fine_hours or control.horizon_hours, control.horizon_hours)
    fine = next_boundary(site, now) + site.step_s * np.arange(
        fine_hours * 60 // control.step_minutes
    )
    coarse = (fine[-1] // HOUR_S + 1 + np.arange(control.horizon_hours - fine_hours)) * HOUR_S
    return np.concatenate([[now], fine, coarse])
