"""A campaign of sensor faults: one sensor fails in one way for a day, and the run is compared."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from enrima_ctl.control.types import Decision, Observation
from enrima_ctl.core.series import DAY_S
from enrima_ctl.site import Site
from enrima_ctl.site.load import change_site
from enrima_sim.runs.loop import controller_policy, run_policy
from enrima_sim.scenario import Scenario

KINDS = ("spike", "dead", "frozen", "sign")
# A quarter of the day's readings spike, the first among them.
_SPIKE_SHARE, _SPIKE_K, _SPIKE_TIMES = 0.25, (8.0, 30.0), (5.0, 50.0)


class Fault(NamedTuple):
    """One sensor's bad day."""

    reading: str
    kind: str
    start_s: float


class Outcome(NamedTuple):
    """What a run cost, and the readings that its warnings named."""

    cost_eur: float
    too_cold_kh: float
    named: frozenset[str]
    heard: tuple[str, ...]


def with_meters(site: Site) -> Site:
    """The site with a heat meter in each zone, a meter on its electric load, and a pyranometer."""
    extra = [*(f"heat/{zone}" for zone in site.zones), "ghi"]
    extra += ["load/electricity"] * ("electricity" in site.carriers)
    return change_site(site, {"inputs": {"sensors": {reading: {} for reading in extra}}})


def run_with(scenario: Scenario, fault: Fault | None = None) -> Outcome:
    """Run the controller, with a fault between the sensors and it."""
    decide, random = controller_policy(scenario.site), np.random.default_rng([scenario.seed, 99])
    named: set[str] = set()
    heard: set[str] = set()
    true: list[float] = []

    def policy(now: float, observation: Observation) -> Decision:
        readings = dict(observation.readings)
        heard.update(readings)
        if fault and fault.reading in readings and 0 <= now - fault.start_s < DAY_S:
            true.append(readings[fault.reading])
            readings[fault.reading] = _false_value(fault, true, random)
        decision = decide(now, replace(observation, readings=readings, latest={}))
        named.update(n for n in heard if any(f"Reading {n} " in w for w in decision.warnings))
        return decision

    totals = run_policy(scenario, policy).totals()
    return Outcome(
        totals["cost_eur"], totals["too_cold_kh"], frozenset(named), tuple(sorted(heard))
    )


def _false_value(fault: Fault, true: list[float], random: np.random.Generator) -> float:
    if fault.kind != "spike":
        return {"dead": 0.0, "frozen": true[0], "sign": -true[-1]}[fault.kind]
    if len(true) > 1 and random.random() > _SPIKE_SHARE:
        return true[-1]
    if "temp" in fault.reading:
        return true[-1] + float(random.choice((-1, 1)) * random.uniform(*_SPIKE_K))
    return max(abs(true[-1]), 1.0) * random.uniform(*_SPIKE_TIMES)


def draw_faults(scenario: Scenario, readings: tuple[str, ...]) -> Iterator[Fault]:
    """Each kind of fault in each reading, from a seeded time in the first half of the run."""
    random, edges = np.random.default_rng([scenario.seed, 98]), scenario.edges
    for reading in readings:
        for kind in KINDS:
            yield Fault(
                reading, kind, float(edges[random.integers(len(edges) // 7, len(edges) // 2)])
            )
