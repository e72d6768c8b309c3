"""The zones' part of the ``rules`` baseline: start times, and boosts before the dear hours."""

from collections.abc import Mapping
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from enrima_ctl.control.limits import DEAD_BAND_K
from enrima_ctl.control.schedules import Schedules, Span
from enrima_ctl.core import signals
from enrima_ctl.core.series import Array
from enrima_sim.baselines.rule import Almanac, Chosen, Draft, Flags, Rule, Tunable, thermostat

LONGEST_EARLY_START_H = 12
_MIDDAY = (11, 15)
# A day is one of cooling if it is this much warmer than the limit of the heating season.
_MILD_K = 4.0
# On a ramp, the plant runs for a zone that is this close to its setpoint.
_NEAR_K = 0.3
_NEVER_C = 99.0


def early_starts_h(step_h: float) -> tuple[float, ...]:
    """Each control step up to two hours, and then each hour."""
    return (*np.arange(0, 2, step_h).tolist(), *map(float, range(2, LONGEST_EARLY_START_H + 1)))


class _Clock(NamedTuple):
    """A zone's setpoints in each step, when its plant runs, and when it may if it is needed."""

    heating_c: Array
    cooling_c: Array
    runs: Flags
    may_run: Flags


class ZoneClockRule(Rule):
    """Holds the band's edges, starts early or on a ramp, and stores heat or cold when it is cheap.

    A ramp is optimum start: the further a zone is from its band, the sooner its plant starts.
    """

    def __init__(self, almanac: Almanac):
        super().__init__("zones", None, almanac)
        scenario, site = almanac.scenario, almanac.scenario.site
        steps = len(scenario.edges) + round(LONGEST_EARLY_START_H / almanac.step_h)
        span = Span(Schedules(site), scenario.start_s + site.step_s * np.arange(steps))
        self._bands = {name: span.band(name, {}, ahead=False) for name in site.zones}
        uses = site.carrier_uses().items()
        drawn = (carrier for key, carrier in uses if not key.startswith(("equipment", "carriers")))
        self._dear = almanac.dear(almanac.price(*drawn))
        self._clocks: dict[str, _Clock] = {}

    def settings(self) -> dict[str, Tunable]:
        almanac = self.almanac
        starts_h = tuple(h for h in early_starts_h(almanac.step_h) if h <= 4 or h % 2 == 0)
        settings = {"early_start_h": Tunable(starts_h, 2.0)}
        if self._dear.any():
            settings["boost"] = Tunable((0, 0.4, 0.8, 1))
            settings["boost_h"] = Tunable((1, 2, 3, 5, 7), 3, needs="boost")
        settings["ramp_k_h"] = Tunable((0, 0.25, 0.5, 1, 2), needs="early_start_h")
        if almanac.mean_outdoor_c.max() > 12:
            settings["precool_k"] = Tunable((0, 1, 2, 3), needs="early_start_h")
            settings["heating_below_c"] = Tunable((8, 12, 16), 12)
        if almanac.scenario.site.equipment:
            settings["midday_preheat_k"] = Tunable((0, 1, 2, 3))
        return settings

    def prepare(self, chosen: Chosen) -> None:
        self._clocks = {name: self._clock(chosen, *band) for name, band in self._bands.items()}
        self._thermostat = cache(partial(thermostat, self.almanac.scenario.site))

    def _clock(self, chosen: Chosen, lower_c: Array, upper_c: Array, occupied: Array) -> _Clock:
        almanac, steps = self.almanac, len(self._dear)
        ahead, ramp_k_h = round(chosen["early_start_h"] / almanac.step_h), chosen["ramp_k_h"]
        slack_k = ramp_k_h * almanac.step_h * np.maximum(np.arange(ahead + 1) - 1, 0)

        def coming(values: Array) -> Array:
            return sliding_window_view(values, ahead + 1)[:steps]

        limit_c = chosen.get("heating_below_c", 12.0)
        heats, cools = almanac.mean_outdoor_c < limit_c, almanac.mean_outdoor_c > limit_c + _MILD_K
        heating_c = (coming(lower_c) - slack_k).max(axis=1)
        cooling_c = (coming(np.where(occupied > 0, upper_c, _NEVER_C)) + slack_k).min(axis=1)
        is_due, is_in = coming(occupied).max(axis=1) > 0, occupied[:steps] > 0
        cooling_c -= chosen.get("precool_k", 0.0) * (cools & is_due & ~is_in)
        highest_c = np.maximum(upper_c[:steps] - DEAD_BAND_K, heating_c)
        heating_c += chosen.get("midday_preheat_k", 0.0) * (
            heats & is_in & almanac.between(*_MIDDAY)
        )
        runs = is_in if ramp_k_h else is_due
        if share := chosen.get("boost"):
            targets = np.append(np.flatnonzero(self._dear & is_in), 2 * steps + 99)
            target = targets[targets.searchsorted(np.arange(steps))]
            boosts = ~self._dear & (
                (target - np.arange(steps)) * almanac.step_h <= chosen["boost_h"]
            )
            low_c, high_c = (edge[target.clip(max=steps - 1)] for edge in (lower_c, upper_c))
            shift_k = share * (high_c - low_c)
            heating_c = np.where(boosts & heats, np.maximum(heating_c, low_c + shift_k), heating_c)
            cooling_c = np.where(boosts & cools, np.minimum(cooling_c, high_c - shift_k), cooling_c)
            runs = runs | (boosts & (heats | cools))
        return _Clock(np.minimum(heating_c, highest_c), cooling_c, runs, is_due)

    def order(self, step: int, readings: Mapping[str, float], orders: Draft) -> None:
        for name, clock in self._clocks.items():
            heating_c, cooling_c = clock.heating_c.item(step), clock.cooling_c.item(step)
            orders.zones[name] = self._thermostat(heating_c, cooling_c)
            air_c = readings[signals.ZONE_TEMP_READING.of(name)]
            is_needed = not heating_c + _NEAR_K < air_c < cooling_c - _NEAR_K
            orders.running[name] = clock.runs.item(step) or (clock.may_run.item(step) and is_needed)
