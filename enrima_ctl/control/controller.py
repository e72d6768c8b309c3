"""The controller step that the daemon, the demo and a backtest all call."""

import math
import time
from collections.abc import Container, Iterable
from dataclasses import replace
from typing import Any

from enrima_ctl.control import fallback
from enrima_ctl.control.circuits import steer
from enrima_ctl.control.departures import depart
from enrima_ctl.control.forecast import Outlook
from enrima_ctl.control.grid import apply_limits
from enrima_ctl.control.guard import find_fault
from enrima_ctl.control.horizon import EARLY_S, horizon_edges
from enrima_ctl.control.kept_plan import Premises, View
from enrima_ctl.control.reason import explain
from enrima_ctl.control.rule import MOST_WARM_UP_H, SelfTuningRule
from enrima_ctl.control.schedules import Schedules
from enrima_ctl.control.setpoints import from_plan
from enrima_ctl.control.shedding import fitted
from enrima_ctl.control.stored_state import STATE_VERSION, migrated, require_known
from enrima_ctl.control.triggers import triggers_of
from enrima_ctl.control.types import Decision, Mode, Observation, Override, Sample, Setpoints
from enrima_ctl.core import signals
from enrima_ctl.core.observation import Elapsed, IssuedStep
from enrima_ctl.core.series import HOUR_S
from enrima_ctl.core.table import fingerprint
from enrima_ctl.core.trace import Trace
from enrima_ctl.estimation.learner import Learner
from enrima_ctl.estimation.plausibility import PlausibilityCheck
from enrima_ctl.estimation.profiles import profile_hour
from enrima_ctl.estimation.tracker import Tracker
from enrima_ctl.model.site_model import SiteModel
from enrima_ctl.model.solver import SolveError
from enrima_ctl.site import Site

# An older plan knows less about the building than the plain schedule risks.
_LAST_PLAN_S = 6 * HOUR_S
_PLAN_LAYOUT = 2


class Controller:
    """Observations and a time go in, and a decision comes out.

    ``state`` and ``samples`` are what an earlier controller left. In ``shadow``, the building is
    not taken to follow the setpoints.
    """

    def __init__(
        self,
        site: Site,
        state: dict[str, Any] | None = None,
        samples: Iterable[Sample] = (),
        shadow: bool = False,
    ):
        self.site = site
        self._schedules = Schedules(site)
        self._model = SiteModel(site, len(horizon_edges(site, 0.0)) - 1)
        self._sensors = PlausibilityCheck(site)
        self._tracker = Tracker(site, shadow)
        self._learner = Learner(site, self._tracker.zones, samples)
        self._rule = SelfTuningRule(site)
        self._plan: Trace | None = None
        self._plan_until = 0.0
        self._kept: View | None = None
        self._fingerprint = fingerprint(
            site, "limits", "heating", "circuits", "zones", "air_handlers", "carriers", "equipment"
        )
        self._notes: list[str] = []
        if state:
            self._restore(state)

    def step(
        self, now: float, observation: Observation, override: Override | None = None
    ) -> Decision:
        """Decide. A failed solve falls back to the last good plan, and then to the schedule."""
        self._schedules.set_away(override.away if override else None)
        began, site, override = time.perf_counter(), self.site, fallback.in_force(override, now)
        observation = observation.finite()
        elapsed = self._tracker.elapsed(now, observation.readings)
        observation, heard = self._sensors.screen(observation, elapsed), observation.readings
        readings = observation.readings
        elapsed, refused = replace(elapsed, readings=readings), heard.keys() - readings.keys()
        sample = self._tracker.update(elapsed)
        if sample:
            self._learner.remember(sample)
        blind, air_c = self._tracker.zones.blind_zones(now), self._tracker.zones.air_c(now)
        terms = self._schedules.empty_until, self._tracker.shadow, blind
        premises = Premises(observation, override, *terms, dict(self._tracker.meters.peak_kw))
        kept = self._kept and self._kept.moved_on(
            site, elapsed, premises, air_c, self._tracker.states
        )
        view = kept or self._look_ahead(now, premises)
        outlook, needs = view.trace, self._rule_outlook(view.trace, observation)
        if not elapsed.shadow:
            self._rule.respond(needs, air_c, elapsed)
        rule = self._rule.setpoints(needs, air_c)
        # Where sensors are heard but not believed, the equipment still gains from a plan.
        is_doubted = any(signals.ZONE_TEMP_READING.of(name) in refused for name in blind)
        if kept:
            decision = self._follow(elapsed, outlook, None, rule, blind)
        elif override and override.pause:
            decision = self._by_rule(now, None, outlook, rule)
        elif len(blind) == len(site.zones) and not (is_doubted and site.equipment):
            decision = self._by_rule(now, "there is no recent zone temperature", outlook, rule)
        else:
            failure = self._replan(now, outlook, override)
            if plan := self._last_good(now) if failure else self._plan:
                decision = self._follow(elapsed, plan, failure, rule, blind)
            else:
                decision = self._by_rule(now, failure, outlook, rule)
        is_planned = decision.mode == "optimal"
        decision = fallback.overridden(site, decision, override)
        if not self._tracker.shadow:
            decision = fitted(self._schedules, decision, observation, self._tracker.in_force(now))
        if site.control.learn and not self._tracker.shadow:
            self._rule.observe(needs, self._tracker.lasting(readings), decision.setpoints)
        row = (decision.plan or outlook).first_row
        self._tracker.note(IssuedStep(now, int(view.hours[0]), row, readings, decision.setpoints))
        notes, self._notes = self._notes, []
        triggers = (*decision.triggers, *triggers_of(site, decision, row, observation))
        triggers = tuple(trigger for trigger in triggers if trigger.reading not in refused)
        self._kept = None
        if is_planned and decision.plan and self._model.has_switches:
            self._kept = view._replace(trace=decision.plan, triggers=triggers)
        return replace(
            decision,
            assumptions=(*notes, *self._unread(elapsed, blind), *view.assumptions),
            estimates=self._tracker.estimates() | self._rule.estimates(),
            sample=sample,
            warnings=(*self._sensors.warnings(), *decision.warnings, *self._warnings(decision)),
            triggers=triggers,
            solve_ms=(time.perf_counter() - began) * 1000,
        )

    def _look_ahead(self, now: float, premises: Premises) -> View:
        site, observation = self.site, premises.observation
        edges = horizon_edges(site, now)
        outlook = Outlook(self._schedules, edges, observation, states=self._tracker.states)
        hours = profile_hour(outlook.span.codes)
        self._tracker.correct(outlook.trace, hours, observation)
        apply_limits(site, outlook.trace, observation.grid_limits)
        fallback.hold(site, outlook.trace, premises.override)
        return View(outlook.trace, hours, outlook.assumptions, premises)

    def _rule_outlook(self, trace: Trace, observation: Observation) -> Trace:
        """The outlook, or a longer one where it is shorter than a warm-up may be."""
        if self.site.control.horizon_hours > MOST_WARM_UP_H:
            return trace
        now, outdoor_c = float(trace.edges[0]), trace[signals.OUTDOOR_TEMP.name].item(0)
        return fallback.rule_outlook(self._schedules, now, outdoor_c, observation.forecasts)

    def _replan(self, now: float, trace: Trace, override: Override | None) -> str | None:
        """Make a new plan, or say why not."""
        start = self._tracker.start(trace)
        self._model = self._model.taking_limits_of(trace)
        try:
            plan = self._model.plan(trace, start)
        except SolveError as error:
            return str(error)
        if fault := find_fault(self.site, start, plan):
            self._model.forget()
            return fault
        # A plan that was bent by an override must not outlive it as the last good one.
        self._plan, self._plan_until = (
            plan,
            min(now + _LAST_PLAN_S, override.until if override else math.inf),
        )
        return None

    def _by_rule(
        self, now: float, failure: str | None, outlook: Trace, rule: Setpoints
    ) -> Decision:
        outdoor_c = outlook[signals.OUTDOOR_TEMP.name].item(0)
        return fallback.rule_decision(self.site, now, failure, rule, outdoor_c)

    def _last_good(self, now: float) -> Trace | None:
        """What is left of the last good plan, unless it is too old."""
        plan = self._plan
        if plan and plan.edges[0] <= now < min(self._plan_until, plan.edges[-2]):
            return plan.since(now + EARLY_S)
        return None

    def _follow(
        self, elapsed: Elapsed, plan: Trace, failure: str | None, rule: Setpoints, blind: list[str]
    ) -> Decision:
        site, now, row = self.site, elapsed.now, plan.first_row
        last = elapsed.last.setpoints if elapsed.last else rule
        departed = depart(site, plan, row, rule, last, self._tracker.zones.air_c(now))
        setpoints = from_plan(site, plan, row, departed)
        setpoints = steer(site, row, elapsed, setpoints, blind)
        reason = (
            f"Following the last good plan, because {failure}."
            if failure
            else explain(site, plan, row, setpoints, rule)
        )
        mode: Mode = "last_plan" if failure else "optimal"
        return Decision(
            mode, now, fallback.valid_until(site, now), setpoints, reason, plan, failure=failure
        )

    def _warnings(self, decision: Decision) -> Iterable[str]:
        """What the equipment has to say of the plan."""
        for name, item in self.site.equipment.items() if decision.plan else ():
            assert decision.plan is not None
            yield from item.warnings(name, self.site, self._tracker.states[name], decision.plan)

    def _unread(self, elapsed: Elapsed, blind: list[str]) -> list[str]:
        """A sentence for each state that no sensor gave."""
        notes = [
            f"Temperature of {name}: no reading, so "
            + ("it follows the schedule." if name in blind else "the model's is used.")
            for name in self.site.zones
            if f"zone_temp/{name}" not in elapsed.readings
        ]
        notes += [
            f"Temperature of {name}: taken for sun on the sensor or an open window, so nothing is "
            "learnt from it."
            for name in self.site.zones
            if signals.ZONE_TEMP_READING.of(name) in self._tracker.transients
        ]
        others = (item.assumption(name, elapsed) for name, item in self.site.equipment.items())
        return [*notes, *filter(None, others)]

    def set_shadow(self, shadow: bool) -> None:
        """Say whether the building will be without the orders of the next steps."""
        self._tracker.shadow = shadow

    def learn(self, now: float) -> list[dict[str, Any]]:
        """Refit the zones if that is due, and report each. Call it after publishing."""
        records = self._learner.refit(now)
        if any(record["adopted"] for record in records):
            self._kept = None
        return records

    def reset(self, now: float, parts: Container[str]) -> None:
        """Forget what was learnt of some of ``peaks``, ``loads``, ``zones`` and ``sensors``."""
        self._kept = None
        self._tracker.meters.forget(parts)
        if "zones" in parts:
            self._tracker.forget_zones()
            self._learner = Learner(self.site, self._tracker.zones, ())
            self._learner.forget(now)
            self._rule = SelfTuningRule(self.site)
        if "sensors" in parts:
            self._sensors = PlausibilityCheck(self.site)

    def state(self) -> dict[str, Any]:
        """All that a restart needs, as plain JSON values."""
        plan = self._plan
        if plan is not None:  # Only the part that could still be followed, and one step more.
            steps = int(plan.edges.searchsorted(self._plan_until)) + 1
            plan = Trace(plan.edges[: steps + 1], {k: v[:steps] for k, v in plan.columns.items()})
        return {
            "version": STATE_VERSION,
            "learner": self._learner.state(),
            "tracker": self._tracker.state(),
            "rule": self._rule.state(),
            "sensors": self._sensors.state(),
            "plan": None
            if plan is None
            else {"site": self._fingerprint, "until": self._plan_until, "layout": _PLAN_LAYOUT}
            | plan.to_state(),
        }

    def _restore(self, state: dict[str, Any]) -> None:
        require_known(state)
        try:
            state = migrated(state)
            self._learner.restore(state["learner"])
            self._tracker.restore(state["tracker"])
            self._rule.restore(state.get("rule", {}))
            self._sensors.restore(state.get("sensors", {}))
            # An earlier release's plan lacks columns that today's orders follow from.
            plan = state["plan"]
            if plan and plan["site"] == self._fingerprint and plan.get("layout") == _PLAN_LAYOUT:
                self._plan, self._plan_until = (
                    Trace.from_state(state["plan"]),
                    float(state["plan"]["until"]),
                )
        except (AttributeError, KeyError, TypeError, ValueError):
            self._notes.append("Stored state: part of it could not be read, and is learnt anew.")
