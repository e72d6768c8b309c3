"""One decision as it is stored. It holds all that is needed to read it without the site file."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NotRequired, TypedDict

from enrima_ctl.control.types import Decision, Observation, Setpoints
from enrima_ctl.core import signals
from enrima_ctl.core.trace import Trace

KIND = "step"
# The event that holds each day's result of ``enrima verify``.
VERIFICATION = "verification"


class Step(TypedDict):
    """Numbers are finite. Those other than the readings are named as a trace's columns."""

    at: float
    valid_until: float
    step_s: float
    mode: str
    reason: str
    assumptions: list[str]
    failure: str
    solve_ms: float
    shadow: bool
    paused: bool
    stale: list[str]
    dropped: int
    problems: list[str]
    restarted: bool
    """The means among the readings do not reach back to the step before."""
    readings: dict[str, float]
    setpoints: dict[str, float]
    estimates: dict[str, float]
    conditions: dict[str, float]
    planned: dict[str, float]
    """The first step of the plan; empty without one."""
    planned_span: list[float]
    trial_arm: NotRequired[str]
    """The arm of a trial that the step counts for."""


def make_step(
    decision: Decision,
    observation: Observation,
    health: Mapping[str, Any],
    conditions: Mapping[str, float],
    *,
    step_s: float,
    restarted: bool,
) -> Step:
    """What is kept of a decision."""
    plan = decision.plan.since(decision.issued_at) if decision.plan else None
    step = Step(
        at=decision.issued_at,
        valid_until=decision.valid_until,
        step_s=step_s,
        mode=decision.mode,
        reason=decision.reason,
        assumptions=list(decision.assumptions),
        failure=decision.failure or "",
        solve_ms=round(decision.solve_ms, 1),
        shadow=bool(health.get("shadow")),
        paused=bool(health.get("paused")),
        stale=list(health.get("stale", ())),
        dropped=sum(health.get("dropped", {}).values()),
        problems=list(health.get("problems", ())),
        restarted=restarted,
        readings=_numbers(observation.readings.items()),
        setpoints=_numbers(_columns(decision.setpoints).items()),
        estimates=_numbers(decision.estimates.items()),
        conditions=_numbers(conditions.items()),
        planned=_numbers((k, v[0]) for k, v in plan.columns.items()) if plan else {},
        planned_span=plan.edges[:2].tolist() if plan else [],
    )
    if (trial := health.get("trial")) and trial["counts"]:
        step["trial_arm"] = trial["arm"]
    return step


def plan_document(plan: Trace) -> dict[str, Any]:
    """A whole plan, as ``Trace.from_state`` takes it."""
    columns = {name: list(map(_short, values.tolist())) for name, values in plan.columns.items()}
    return {"edges": plan.edges.tolist(), "columns": columns}


def _short(value: float) -> float:
    """Without the digits that are the solver's noise, which would not compress."""
    return round(float(f"{value:.7g}"), 9) + 0.0


def _numbers(pairs: Iterable[tuple[str, float]]) -> dict[str, float]:
    return {name: _short(float(value)) for name, value in pairs if math.isfinite(value)}


def _columns(setpoints: Setpoints) -> dict[str, float]:
    return {order.signal.of(name): v for order, name, v in signals.ordered_values(setpoints)}
