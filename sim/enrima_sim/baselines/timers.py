"""The timers that the controller must beat. They leave all equipment to its own controls."""

from collections.abc import Mapping

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from enrima_ctl.control.schedules import Schedules, Span
from enrima_ctl.control.types import Setpoints
from enrima_ctl.core.series import HOUR_S, Array
from enrima_ctl.core.trace import Trace
from enrima_sim.baselines.curve_rule import curve_c
from enrima_sim.baselines.rule import thermostat
from enrima_sim.baselines.tuning import sample, score_eur
from enrima_sim.baselines.zone_rule import early_starts_h
from enrima_sim.runs.loop import run_timer
from enrima_sim.scenario import Scenario


def ceilings_c(scenario: Scenario) -> dict[str, Array]:
    """Cooling setpoints by zone and step: the upper comfort limit, while the zone is occupied."""
    truth = scenario.steps
    return {
        name: np.where(truth[f"zone.{name}.occupied"], truth[f"zone.{name}.comfort_max_c"], np.inf)
        for name in scenario.site.zones
    }


def run_setpoints(scenario: Scenario, heating_c: Mapping[str, Array]) -> Trace:
    """Run given heating setpoints, by zone and step."""
    site, supply_c, cooling_c = scenario.site, curve_c(scenario), ceilings_c(scenario)

    def setpoints(step: int) -> Setpoints:
        zones = {
            name: thermostat(site, heating_c[name].item(step), cooling_c[name].item(step))
            for name in site.zones
        }
        return Setpoints(zones, supply_c.item(step))

    return run_timer(scenario, setpoints)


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
    """The lower comfort limit in each step, raised this long before it rises."""
    site = scenario.site
    ahead = round(early_h * HOUR_S / site.step_s)
    edges = scenario.start_s + site.step_s * np.arange(len(scenario.edges) + ahead)
    span = Span(Schedules(site), edges)
    return {
        name: sliding_window_view(span.band(name, {}, ahead=False)[0], ahead + 1).max(axis=1)
        for name in site.zones
    }


def run_schedule(scenario: Scenario, early_h: float) -> Trace:
    """The lower comfort limit, with an early start."""
    return run_setpoints(scenario, floors_c(scenario, early_h))


def best_early_start_h(scenario: Scenario) -> float:
    """The early start of ``schedule`` with the least cost plus priced discomfort."""
    site, parts = scenario.site, sample(scenario)

    def score(early_h: float) -> float:
        return round(sum(score_eur(site, run_schedule(part, early_h)) for part in parts), 6)

    return min(early_starts_h(site.step_s / HOUR_S), key=score)
