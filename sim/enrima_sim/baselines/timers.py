"""The timers that the controller must beat. They leave all equipment to its own controls."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from enrima_ctl.control.schedules import Schedules, Span
from enrima_ctl.control.setpoints import within_limits
from enrima_ctl.control.types import Setpoints, ZoneSetpoints
from enrima_ctl.core.series import HOUR_S, Array
from enrima_ctl.core.trace import Trace
from enrima_ctl.site import Site
from enrima_sim.runs.loop import run_timer
from enrima_sim.scenario import Scenario

LONGEST_EARLY_START_H = 12
# The outdoor temperatures at which a heating curve is at its top and at its bottom.
_CURVE_C = (-10.0, 20.0)


def early_starts_h(site: Site) -> list[float]:
    """What the sweep tries: each control step up to two hours, and then each hour."""
    steps = np.arange(0, 2, site.step_s / HOUR_S).tolist()
    return [*steps, *map(float, range(2, LONGEST_EARLY_START_H + 1))]


def run_setpoints(scenario: Scenario, heating_c: Mapping[str, Array]) -> Trace:
    """Run given heating setpoints, by zone and step. An occupied zone is cooled at its ceiling."""
    site, truth, heating = scenario.site, scenario.steps, scenario.site.heating
    lowest_c = heating.min_supply_temp_c or heating.supply_temp_c
    supply_c = np.interp(truth["outdoor_temp_c"], _CURVE_C, (heating.supply_temp_c, lowest_c))
    columns = [supply_c.round()]
    for name in site.zones:
        occupied, ceiling_c = truth[f"zone.{name}.occupied"], truth[f"zone.{name}.comfort_max_c"]
        columns += [heating_c[name], np.where(occupied > 0, ceiling_c, np.inf)]
    table = np.column_stack(columns)

    @lru_cache(maxsize=1024)
    def setpoints(water_c: float, *temps_c: float) -> Setpoints:
        zones = {
            name: within_limits(site, ZoneSetpoints(heat_c, cool_c, 0.0, 0.0, 0.0, heat_c))
            for name, heat_c, cool_c in zip(site.zones, temps_c[::2], temps_c[1::2], strict=True)
        }
        return Setpoints(zones, water_c)

    return run_timer(scenario, lambda step: setpoints(*table[step].tolist()))


def run_constant(scenario: Scenario) -> Trace:
    """The middle of the band, as in the paper's FMT."""
    zones = scenario.steps.group("zone")
    return run_setpoints(
        scenario,
        {
            name: (zones[f"{name}.comfort_min_c"] + zones[f"{name}.comfort_max_c"]) / 2
            for name in scenario.site.zones
        },
    )


def floors_c(scenario: Scenario, early_h: float) -> dict[str, Array]:
    """The band's floor in each step, raised this long before it rises."""
    site = scenario.site
    ahead = round(early_h * HOUR_S / site.step_s)
    edges = scenario.start_s + site.step_s * np.arange(len(scenario.edges) + ahead)
    span = Span(Schedules(site), edges)
    return {
        name: sliding_window_view(span.band(name, {}, ahead=False)[0], ahead + 1).max(axis=1)
        for name in site.zones
    }


def run_schedule(scenario: Scenario, early_h: float) -> Trace:
    """The band's floor, with an early start."""
    return run_setpoints(scenario, floors_c(scenario, early_h))


def score_eur(site: Site, trace: Trace) -> float:
    """Cost plus discomfort at the controller's own comfort price."""
    return float(trace["cost_eur"].sum()) + sum(
        site.comfort_price_eur_kh(name)
        * float((trace[f"zone.{name}.too_cold_kh"] + trace[f"zone.{name}.too_warm_kh"]).sum())
        for name in site.zones
    )
