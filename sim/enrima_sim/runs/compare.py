"""The controller beside its baselines, on one plant and one scenario."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from enrima_ctl.control.horizon import horizon_edges
from enrima_ctl.control.types import Decision
from enrima_ctl.core.series import DAY_S
from enrima_ctl.core.trace import Trace
from enrima_ctl.site.load import change_site
from enrima_sim.baselines.current import run_current
from enrima_sim.baselines.rules import best_of, run_rules, searches
from enrima_sim.baselines.timers import best_early_start_h, run_constant, run_schedule
from enrima_sim.baselines.tuning import SAMPLE_WEEKS, sample
from enrima_sim.plants import sensors
from enrima_sim.runs.loop import Policy, Progress, controller_policy, run_policy
from enrima_sim.runs.parallel import in_background
from enrima_sim.runs.result import Comparison
from enrima_sim.scenario import Scenario

CO2_WEIGHTS = (0.0, 0.25, 0.5, 0.75, 1.0)


def _is_long(scenario: Scenario) -> bool:
    """Whether the baselines take longer than starting a process for them does."""
    parts = len(scenario.site.zones) + len(scenario.site.equipment)
    return bool(scenario.energyplus) or len(scenario.slots) * parts > 1800


class Timers(NamedTuple):
    """The baselines other than ``rules``, and how ``schedule`` was tuned."""

    traces: dict[str, Trace]
    early_start_h: float


def _run_timers(scenario: Scenario) -> Timers:
    early_h, today = best_early_start_h(scenario), scenario.site.current_control
    traces = {
        **({"current": run_current(scenario, today)} if today else {}),
        "schedule": run_schedule(scenario, early_h),
        "constant": run_constant(scenario),
    }
    return Timers(traces, early_h)


def compare(
    scenario: Scenario,
    policy: Policy | None = None,
    progress: Progress | None = None,
    may_spawn: bool = True,
) -> Comparison:
    """Run the controller and every baseline. ``policy`` is by default the one in this process."""
    site = scenario.site
    solve_ms: list[float] = []
    failures: list[str] = []
    steps = len(horizon_edges(site, 0.0)) - 1

    def note(now: float, decision: Decision) -> None:
        is_kept = decision.plan and not decision.failure and len(decision.plan) < steps
        if not is_kept:
            solve_ms.append(decision.solve_ms)
        if decision.failure:
            failures.append(decision.failure)
        if progress:
            progress(now, decision)

    spawns = may_spawn and _is_long(scenario)
    jobs: list[Callable[[], Any]] = [*searches(scenario), partial(_run_timers, scenario)]
    with in_background(jobs, spawns, is_busy=True) as collect:
        controlled = run_policy(scenario, policy or controller_policy(site), note)
        *tuned, timers = collect()
    chosen = best_of(tuned)
    traces = {"mpc": controlled, "rules": run_rules(scenario, chosen)} | timers.traces
    assumptions = [*_assumptions(scenario), *_shortfalls(scenario, traces)]
    if failures:
        assumptions.append(f"{len(failures)} solves failed, the first because {failures[0]}.")
    return Comparison(
        site,
        traces,
        timers.early_start_h,
        solve_ms,
        len(failures),
        assumptions,
        rules_settings=chosen,
    )


def run_controller(scenario: Scenario) -> dict[str, float]:
    """The totals of the controller alone."""
    return run_policy(scenario, controller_policy(scenario.site)).totals()


def co2_sweep(scenario: Scenario, scale: dict[str, float]) -> list[dict[str, float]]:
    """The controller's totals from cost alone to CO₂ alone, each relative to that of ``scale``."""
    scales = {
        "cost_scale_eur": max(abs(scale["cost_eur"]), 1e-3),
        "co2_scale_kg": max(scale["co2_kg"], 1e-3),
    }
    sites = [
        change_site(scenario.site, {"control": scales | {"co2_weight": w}}) for w in CO2_WEIGHTS
    ]
    jobs = [partial(run_controller, replace(scenario, site=site)) for site in sites]
    with in_background(jobs, len(scenario.steps) > 100) as totals:
        return [{"co2_weight": w} | each for w, each in zip(CO2_WEIGHTS, totals(), strict=True)]


def _assumptions(scenario: Scenario) -> list[str]:
    site = scenario.site
    plant = "the site file's building, in 5-minute steps under local thermostats"
    if not scenario.exact:
        plant += (
            f". By seed {scenario.seed}, its fabric, emitters and heat pumps differ from the site "
            "file, and its gains, loads and vehicles stray from their schedules"
        )
    if scenario.energyplus:
        plant = f"EnergyPlus, with {scenario.energyplus.idf.name}"
    sentences = [f"Plant: {plant}.", *scenario.notes, *sensors.ASSUMPTIONS]
    tuned_on = "the whole run" if len(sample(scenario)) == 1 else f"{SAMPLE_WEEKS} weeks of the run"
    sentences.append(f"The baselines are tuned with hindsight, on {tuned_on}.")
    if scenario.settle_s:
        sentences.append(f"The first {scenario.settle_s / DAY_S:g} days are in no total.")
    sentences += [
        f"Price of {name}: the site's tariff."
        for name, carrier in site.carriers.items()
        if carrier.price_eur_kwh is not None
        and not {f"price_{name}_eur_kwh", f"spot_{name}_eur_kwh"} & scenario.series.keys()
    ]
    if any("level" in item.readings for item in site.equipment.values()):
        sentences.append("What stores gain or lose over the run is settled at its mean prices.")
    if any(carrier.demand_charges for carrier in site.carriers.values()):
        sentences.append("A part of a month bears that part of the month's demand charge.")
    return sentences


def _shortfalls(scenario: Scenario, traces: dict[str, Trace]) -> list[str]:
    """A saving that comes from leaving a load unserved must be said."""
    return [
        f"Under {controller}, {kwh:.0f} kWh of {name} could not be supplied."
        for controller, trace in traces.items()
        for name in scenario.site.carriers
        if (kwh := (trace.columns.get(f"flow.{name}.unserved", 0.0) * trace.hours).sum()) > 0.5
    ]
