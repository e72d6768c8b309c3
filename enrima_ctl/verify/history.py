"""The saving that a daemon's history shows."""

from datetime import date, datetime, time
from pathlib import Path

import numpy as np

from enrima_ctl.core import signals
from enrima_ctl.core.errors import InputError
from enrima_ctl.core.series import DAY_S
from enrima_ctl.history.read import read_history
from enrima_ctl.site import Site
from enrima_ctl.verify.alternating import alternating_days
from enrima_ctl.verify.before_after import MIN_BASELINE_DAYS, before_after, first_live_day
from enrima_ctl.verify.measurements import WHOLE_DAY, from_trace
from enrima_ctl.verify.result import DISCOMFORT, Verification

_COLUMNS = {"shadow", signals.OUTDOOR_TEMP.name, signals.GHI.name, *DISCOMFORT}
# So many stand for the building's stored heat, and a year of them fits a gateway's memory.
_MAX_ZONES = 20


class NoBaselineError(InputError):
    """The history has too little time on the building's own controls to compare with."""


def verify_history(
    site: Site, state_dir: Path, today: date, since: date | None = None
) -> Verification:
    """Before and after ``since``; or else the trial; or else after against in shadow mode."""
    trial = site.trial if since is None and site.trial and site.trial.start < today else None
    days = (trial.start, trial.end) if trial else ()
    first_s, last_s = [
        datetime.combine(day, time(), site.location.zone).timestamp() for day in days
    ] or (None, None)
    wanted = _COLUMNS | set(map(signals.ZONE_TEMP.of, list(site.zones)[:_MAX_ZONES]))

    def is_needed(column: str) -> bool:
        name = column.removeprefix("measured.")
        return name in wanted or name.startswith(("trial.", "carrier."))

    trace = read_history(state_dir, site, first_s, last_s, is_needed)
    if trial or (since is None and trace.group("trial")):
        return alternating_days(from_trace(site, trace))
    shadow_days = float(np.nansum(trace["shadow"] * np.diff(trace.edges))) / DAY_S
    if shadow_days < WHOLE_DAY * MIN_BASELINE_DAYS:
        raise NoBaselineError(
            f"the history has no trial, and {shadow_days:.0f} of the {MIN_BASELINE_DAYS} days in "
            "shadow mode that a baseline needs; add [trial] to the site file, or give an earlier "
            "meter file as --log, with --since"
        )
    data = from_trace(site, trace)
    if since := since or first_live_day(data):
        return before_after(data, since)
    raise InputError("the history has no whole day under the controller after its shadow mode")
