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
from enrima_ctl.core import signals
from enrima_ctl.core.errors import InputError
from enrima_ctl.core.schedule import SLOT_S
from enrima_ctl.core.series import DAY_S, HOUR_S, Array, Series, iso
from enrima_ctl.core.trace import Trace
from enrima_ctl.site import Site
from enrima_sim.plants.chance import Chance
from enrima_sim.plants.fabric import error
from enrima_sim.plants.sun import TrueSky

MAX_DAYS = 3660
# Standard deviations: of a day's shift in hours, and of its level and each hour's as shares.
GAIN_STRAY, LOAD_STRAY = (0.5, 0.2, 0.1), (0.5, 0.1, 0.2)
_SUN = ("ghi_w_m2", "solar_w_m2")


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
    exact: bool = False
    """The site is just as its file says, and keeps its schedules to the minute."""

    @property
    def chance(self) -> Chance:
        """The source of every difference from the site file."""
        return Chance(self.seed, 0.0 if self.exact else 1.0)

    @cached_property
    def edges(self) -> Array:
        """The edges of the control steps."""
        return np.arange(self.start_s, self.end_s + 1, self.site.step_s)

    @cached_property
    def slot_edges(self) -> Array:
        """The edges of the quarter hours."""
        return np.arange(self.start_s, self.end_s + 1, SLOT_S)

    @cached_property
    def sky(self) -> TrueSky:
        """The sun in each quarter hour."""
        edges = self.slot_edges
        ghi, solar = (self.series[n].mean_over(edges) if n in self.series else None for n in _SUN)
        return TrueSky(self.site.location, edges[:-1] + SLOT_S / 2, ghi, solar)

    @cached_property
    def sun(self) -> dict[str, Array]:
        """What a pyranometer would read over each control step, by the reading's name."""
        given = (name for name in _SUN if name in self.series)
        return {
            name.removesuffix("_w_m2"): self.series[name].mean_over(self.edges) for name in given
        }

    @cached_property
    def slots(self) -> Trace:
        """The truth in each quarter hour. A vehicle's columns are still its schedule's."""
        trace = self._scheduled(self.slot_edges)
        trace.columns.update(self._lived(trace))
        return trace

    @cached_property
    def steps(self) -> Trace:
        """The truth in each control step."""
        trace = self._scheduled(self.edges)
        for name, values in self.slots.columns.items():
            if name.endswith((".solar_kw", ".gain_kw", ".load_kw")):
                trace.columns[name] = self.by_step(values).mean(axis=1)
        return trace

    def by_step(self, slot_values: Array) -> Array:
        """Quarter-hourly values, with a row for each control step."""
        return slot_values.reshape(len(self.edges) - 1, -1)

    def _scheduled(self, edges: Array) -> Trace:
        sunless = Observation({}, {k: v for k, v in self.series.items() if k not in _SUN})
        return Outlook(Schedules(self.site), edges, sunless, ahead=False).trace

    def _lived(self, scheduled: Trace) -> dict[str, Array]:
        """The sun, and the gains and loads as they stray. What a file gives is taken as it is."""
        columns, chance = {}, self.chance
        # An EnergyPlus model is a building of its own, with its own differences.
        indoors = Chance(self.seed, 0.0) if self.energyplus else chance
        for name, zone in self.site.zones.items():
            sun_kw = np.zeros(len(scheduled))
            for window in () if self.energyplus else zone.windows:
                aperture_m2 = window.area_m2 * window.g_value * window.shading_factor
                sun_kw += aperture_m2 * self.sky.kw_m2(window.tilt_deg, window.azimuth_deg)
            columns[signals.SOLAR_GAIN.of(name)] = sun_kw * error(indoors, name, "solar gain")
            if "internal_gain_w_m2" not in self.series:
                key = signals.INTERNAL_GAIN.of(name)
                gain_kw = scheduled[key] * error(indoors, name, "internal gain")
                columns[key] = indoors.strayed(key, gain_kw, SLOT_S, *GAIN_STRAY)
        for name in self.site.carriers:
            if f"load_{name}_kw" not in self.series:
                key = signals.LOAD.of(name)
                columns[key] = chance.strayed(key, scheduled[key], SLOT_S, *LOAD_STRAY)
        return columns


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
    exact: bool = False,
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
    return Scenario(
        site, start_s, end_s, whole, seed, settle_days * DAY_S, energyplus, notes, exact
    )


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
