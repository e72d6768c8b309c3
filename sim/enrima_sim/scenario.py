"""What really happens around a simulated building: its weather, prices, gains and loads."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from enrima_ctl.control.forecast import Outlook
from enrima_ctl.control.schedules import Schedules
from enrima_ctl.control.single_plan import midnight_s, with_typical_weather
from enrima_ctl.control.types import Observation
from enrima_ctl.core.errors import InputError
from enrima_ctl.core.schedule import SLOT_S
from enrima_ctl.core.series import DAY_S, HOUR_S, Array, Series, iso
from enrima_ctl.core.trace import Trace
from enrima_ctl.site import Site

MAX_DAYS = 3660


@dataclass(frozen=True)
class EnergyPlusFiles:
    """The building and the weather of an EnergyPlus plant."""

    idf: Path
    epw: Path
    utc_offset_h: float
    """That of the weather file, whose clock EnergyPlus keeps."""


@dataclass(frozen=True, eq=False)
class Scenario:
    """A span of time that every controller goes through alike."""

    site: Site
    start_s: float
    end_s: float
    series: Mapping[str, Series]
    """The true weather, and the prices, gains and loads that were given."""
    seed: int = 0
    settle_s: float = 0.0
    """The time from the start that no total counts."""
    energyplus: EnergyPlusFiles | None = None
    notes: tuple[str, ...] = field(default=())

    @cached_property
    def edges(self) -> Array:
        """The edges of the control steps."""
        return np.arange(self.start_s, self.end_s + 1, self.site.step_s)

    @cached_property
    def slots(self) -> Trace:
        """The truth in each quarter hour."""
        return self._truth(np.arange(self.start_s, self.end_s + 1, SLOT_S))

    @cached_property
    def steps(self) -> Trace:
        """The truth in each control step."""
        return self._truth(self.edges)

    def _truth(self, edges: Array) -> Trace:
        return Outlook(Schedules(self.site), edges, Observation({}, self.series), ahead=False).trace


def look_ahead_s(site: Site) -> float:
    """How far past a run's end the controller's last plan reaches, with a margin."""
    return (site.control.horizon_hours + 2) * HOUR_S


def build_scenario(
    site: Site,
    days: float = 1,
    seed: int = 0,
    series: Mapping[str, Series] | None = None,
    start_s: float | None = None,
    end_s: float | None = None,
    settle_days: float = 0,
    energyplus: EnergyPlusFiles | None = None,
    notes: tuple[str, ...] = (),
) -> Scenario:
    """A run from ``start_s``, by default the typical day's midnight, for ``days`` or to ``end_s``.

    The typical day stands in for weather that ``series`` leaves out.
    """
    given = dict(series or {})
    if start_s is None:
        start_s = midnight_s(site, site.typical_day.date)
    end_s = start_s + days * DAY_S if end_s is None else end_s
    start_s = math.ceil(start_s / site.step_s) * site.step_s
    end_s = math.floor(end_s / site.step_s) * site.step_s
    if not start_s < end_s <= start_s + MAX_DAYS * DAY_S + HOUR_S:
        raise InputError(f"a run lasts from one step to {MAX_DAYS} days; change --days or --start")
    if end_s - start_s <= settle_days * DAY_S + HOUR_S * bool(settle_days):
        raise InputError(
            f"the first {settle_days:g} days are for settling, which leaves nothing to compare; "
            "raise --days or lower --settle-days"
        )
    for name, values in given.items():
        _require_cover(site, name, values, start_s, end_s)
    whole = with_typical_weather(Schedules(site), given, start_s, end_s + look_ahead_s(site))
    if typical := [name for name in whole if name not in given]:
        what = "weather" if len(typical) > 1 else typical[0]
        notes = (*notes, f"The {what} is that of the site's typical day, repeated.")
    return Scenario(site, start_s, end_s, whole, seed, settle_days * DAY_S, energyplus, notes)


def _require_cover(site: Site, name: str, series: Series, start_s: float, end_s: float) -> None:
    """What really happened is never estimated."""
    edges = np.arange(start_s, end_s + 1, SLOT_S)
    missing = np.isnan(series.mean_over(edges))
    if missing.any():
        zone = site.location.zone
        known = f"{iso(series.start[0], zone)} to {iso(series.end[-1], zone)}" if series else "none"
        raise InputError(
            f"{name} has no value at {iso(edges[missing.argmax()], zone)}; its values run from "
            f"{known}. Change --start or --days"
        )
