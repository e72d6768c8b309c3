"""The control loop.

One thread calls ``turn`` again and again, and only that thread changes anything here. The MQTT
client, the scheduler and the stepper each have a thread, and post events to it. So the loop
never waits for the network or the solver, and can always put the schedule in a plan's place.
"""

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from importlib.metadata import version
from queue import Empty, SimpleQueue
from typing import Any

from enrima_ctl.control.fallback import schedule_decision
from enrima_ctl.control.types import Decision
from enrima_ctl.core.errors import InputError
from enrima_ctl.core.series import iso
from enrima_ctl.daemon.clock import Clock
from enrima_ctl.daemon.clock_trust import ClockTrust
from enrima_ctl.daemon.commands import RUN_OUT, Commands
from enrima_ctl.daemon.health import HEARTBEAT_S, StatusThrottle, control_problems, describe
from enrima_ctl.daemon.home_assistant import discovery
from enrima_ctl.daemon.mqtt_client import some
from enrima_ctl.daemon.persistence import Persistence
from enrima_ctl.daemon.publisher import Publisher
from enrima_ctl.daemon.scheduler import StepScheduler
from enrima_ctl.daemon.setup import Setup
from enrima_ctl.daemon.stepper import LEARNING_S, StepJob, StepOutcome, Stepper
from enrima_ctl.daemon.subscriber import Subscriber
from enrima_ctl.daemon.trial import DailyVerification, TrialDays
from enrima_ctl.daemon.watch import Watch

log = logging.getLogger(__name__)

TURN_S = 0.25
# The first step waits: for a broker that has not answered; then for its retained messages; and
# longer if an input that the site expects is not among them.
BROKER_S, RETAINED_S, MISSING_S = 5.0, 0.2, 1.5
# Past its own limit by this much, a step counts as hung; after three times as long, as stuck.
OVERRUN_S = 10.0
# Setpoints this close to their end were not renewed on the boundary, as they should have been.
_RENEW_S = 120.0


@dataclass
class _Step:
    """A step that the stepper is busy with."""

    job: StepJob
    began: float
    answered: bool = False
    """Setpoints have gone out for it: its own, or the schedule's."""
    outdated: bool = False
    """A later step has been answered in the meantime."""
    decision: Decision | None = None


class Daemon:
    """Hears, decides, publishes and records."""

    intake_kind: type[Subscriber] = Subscriber
    outlet_kind: type[Publisher] = Publisher

    def __init__(self, setup: Setup, clock: Clock | None = None) -> None:
        self.clock = clock or Clock()
        self.status: dict[str, Any] = {}
        self.reload_problem: str | None = None
        self._version = version("enrima-control")
        self._events: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._status_throttle = StatusThrottle()
        self._decision: Decision | None = None
        self._last_command: dict[str, Any] | None = None
        self._last_cause: str | None = None
        self._seen: set[str] = set()
        self._repeat_at = 0.0
        self._clock_doubt: str | None = None
        self._open(setup)
        last_step_s, stored = self._persistence.store.last_step_at, self._persistence.documents
        self._trust = ClockTrust(self.clock, last_step_s, stored["clock"])
        self.note("start", version=self._version, shadow=setup.shadow)

    def _open(
        self,
        setup: Setup,
        documents: dict[str, Any] | None = None,
        subscriber: Subscriber | None = None,
    ) -> None:
        site, now, monotonic = setup.site, self.clock.now(), self.clock.monotonic()
        self.setup = setup
        self._step: _Step | None = None
        self._cause: str | None = "the reload" if subscriber else None
        self._waiting_since: float | None = None if subscriber else time.monotonic()
        self._greeted = False
        self._watcher = Watch(site, setup.shadow)
        self._persistence = persistence = Persistence(setup.state_dir, site, documents)
        self._trial = TrialDays(setup, now)
        self._verification = DailyVerification(setup, persistence.store)
        self._commands = Commands(site)
        persistence.restore("commands", lambda state: self._commands.restore(state, now, monotonic))
        self._scheduler = StepScheduler(site.step_s, self.due)
        self._scheduler.start()
        self.subscriber = subscriber or self.intake_kind(
            setup,
            self.clock,
            on_prices=lambda: self._scheduler.soon("new prices"),
            on_command=lambda payload: self._post(self._handle_command, payload),
            on_connection=lambda: self._post(self._on_connected),
        )
        self._publisher = self.outlet_kind(
            site, setup.prefix, self.subscriber.client, self.clock, setup.shadow
        )
        if subscriber is None:
            persistence.restore("inbox", self.subscriber.inbox.restore)
            self.subscriber.start()
        else:
            self._announce()
        stepper = self._stepper = Stepper(
            setup,
            persistence.documents["controller"],
            list(persistence.store.samples(now - LEARNING_S, now)),
            # A stepper that was left behind in a reload may still come back.
            lambda result: self._post(self._decided, result) if stepper is self._stepper else None,
            lambda outcome: self._post(self._done, outcome) if stepper is self._stepper else None,
        )
        stepper.start()

    def reload(self, setup: Setup) -> None:
        """Go on with another site file, from the same state."""
        stays = setup.has_same_inputs_as(self.setup)
        self.close(keep_subscriber=stays)
        self._decision = self.reload_problem = None
        self._open(setup, self._persistence.documents, self.subscriber if stays else None)

    def close(self, keep_subscriber: bool = False) -> None:
        """Say goodbye, and store what is not stored yet."""
        self._scheduler.stop()
        self._stepper.stop()
        if not keep_subscriber:
            self._publisher.publish_offline()
            self.subscriber.stop()
        if self._step and self._step.decision:
            self._record(self._step.decision, self._step.job)
        self._keep_documents()
        self._persistence.put("inbox", self._persistence.documents["inbox"])
        self._persistence.close()

    @property
    def busy(self) -> bool:
        """Whether a step is under way that may still end in time."""
        return self._step is not None and not self._overran(1)

    @property
    def alive(self) -> bool:
        """Whether every thread does its work. If not, only a restart helps."""
        return self.subscriber.client.alive and self._stepper.alive and not self._overran(3)

    def due(self, cause: str) -> None:
        """Ask for a step, from any thread."""
        self._post(setattr, self, "_cause", cause)

    def note(self, kind: str, **detail: Any) -> None:
        """Put an event into the history."""
        self._persistence.store.log_event(self.clock.now(), kind, detail)

    def turn(self) -> None:
        """Wait a moment for an event, and do whatever is due."""
        with suppress(Empty):
            self._events.get(timeout=TURN_S if self._waiting_since is None else 0.05)()
        self._check_clock()
        for _ in range(self._events.qsize()):  # So that one step serves every cause so far.
            self._events.get()()
        self._watch()
        self._advance()
        status = self._report()
        if self._status_throttle.should_publish(status):
            self._publisher.status(status)

    def _post(self, action: Callable[..., None], *arguments: Any) -> None:
        self._events.put(partial(action, *arguments))

    def _overran(self, times: int) -> bool:
        limit_s = times * (self.setup.site.control.solve_limit_s + OVERRUN_S)
        return self._step is not None and time.monotonic() - self._step.began > limit_s

    def _first_wait_s(self) -> float:
        if not self._greeted:
            return 0.0 if self.subscriber.client.failure else BROKER_S
        return MISSING_S if self.status.get("stale", True) else RETAINED_S

    def _check_clock(self) -> None:
        if jump_s := self.clock.jump_s():
            log.warning("The clock jumped by %+.0f s.", jump_s)
            self.note("clock_jump", by_s=round(jump_s))
            self._scheduler.realign()
            self._trust.note_jump()
            self.due("the clock's jump")
        doubted, devices = self._clock_doubt, self.subscriber.inbox.device_times()
        self._clock_doubt = self._trust.doubt(self.setup.site, devices)
        if self._clock_doubt and self._decision:
            self._decision = None
            self._publisher.withdraw_setpoints()
        elif doubted and not self._clock_doubt and self._waiting_since is None:
            self.due("a clock that is trusted")
        if self._waiting_since and time.monotonic() >= self._waiting_since + self._first_wait_s():
            self._waiting_since = None
            self.due("the start")
        if self._commands.expire(self.clock.now(), self.clock.monotonic()):
            log.info(RUN_OUT)
            self.note("command", accepted=True, result=RUN_OUT)
            self.due("the end of an override")
        idle = not (self._cause or self.busy) and self._events.empty()
        if idle and self._decision and self.clock.now() > self._decision.valid_until - _RENEW_S:
            self.due("setpoints that are running out")
        if self._decision and time.monotonic() >= self._repeat_at:
            self._repeat_at = time.monotonic() + HEARTBEAT_S
            self._publisher.repeat(self._decision)

    def _watch(self) -> None:
        """Shed load, and ask for a step if the readings have left what the last one counted on."""
        now, inbox = self.clock.now(), self.subscriber.inbox
        present = now, inbox.latest(self.clock.monotonic()), inbox.grid_limits(now)
        if self._decision and not self._trial.shadow and (shed := self._watcher.shed(*present)):
            self._decision = shed
            self._publisher.decision(shed)
            self.note("shed", devices=shed.setpoints.devices, warnings=shed.warnings)
        if self._decision and self._step is None and (cause := self._watcher.cause(*present)):
            self._scheduler.soon(cause)

    def _advance(self) -> None:
        """Begin a step that is due, or answer for one that hangs."""
        step = self._step
        if self._clock_doubt:
            return  # Even the schedule would be that of another hour.
        if step is None and self._cause:
            job = replace(self._take_job(), reset=self._commands.take_reset())
            self._step = _Step(job, time.monotonic())
            self._stepper.submit(self._step.job)
        elif step and self._overran(1) and (self._cause or not step.answered):
            step.answered, step.outdated = True, step.outdated or self._cause is not None
            job = self._take_job() if self._cause else step.job
            failure = (
                f"the step hangs, past its limit of {self.setup.site.control.solve_limit_s:g} s"
            )
            self._record(self._issue(failure), job)

    def _take_job(self) -> StepJob:
        now, monotonic = self.clock.now(), self.clock.monotonic()
        self._last_cause, self._cause, self._waiting_since = self._cause, None, None
        self._seen = set(self.subscriber.inbox.health(now, monotonic)["fresh"])
        observation = self.subscriber.inbox.observation(now, monotonic)
        self._watcher.limits = tuple(observation.grid_limits)
        observation = replace(
            observation,
            charge_requests=self._commands.charging.current(now),
            shed_orders=self._decision.setpoints.devices if self._decision else {},
        )
        override = self._commands.override(now, monotonic)
        self._trial.begin_step(now, override, observation.grid_limits)
        return StepJob(now, observation, override, shadow=self._trial.shadow)

    def _decided(self, result: Decision | str) -> None:
        if self._step and not (self._step.outdated or self._clock_doubt):
            # Learning comes next, and gets a time limit of its own.
            self._step.answered, self._step.began = True, time.monotonic()
            self._step.decision = self._issue(result)

    def _issue(self, result: Decision | str) -> Decision:
        """Publish a decision, or the plain schedule if there is only a reason why not."""
        if isinstance(result, str):
            now = self.clock.now()
            override = self._commands.override(now, self.clock.monotonic())
            result = schedule_decision(self.setup.site, now, result, override)
        self._decision, self._repeat_at = result, time.monotonic() + HEARTBEAT_S
        self._watcher.take(result, self.subscriber.inbox.latest(self.clock.monotonic()))
        self._publisher.hands_back = self._trial.hands_back
        self._publisher.decision(result)
        mode = "shadow, " * self._trial.shadow + result.mode
        log.info("%s: %s (Decided for %s.)", mode, result.reason, self._last_cause)
        return result

    def _done(self, outcome: StepOutcome) -> None:
        step, self._step = self._step, None
        if outcome.discarded is not None:
            self._persistence.set_aside("controller", outcome.discarded)
        self._persistence.documents["controller"] = outcome.state
        for fit in outcome.fits:
            verdict = "adopted" if fit["adopted"] else "kept the old model, which is no worse"
            log.info("Refitted zone %s: %s.", fit["zone"], verdict)
            self._persistence.store.log_event(self.clock.now(), "fit", fit)
        if step and step.decision:
            self._record(step.decision, step.job)
        else:
            self.due("the end of a hung step")

    def _record(self, decision: Decision, job: StepJob) -> None:
        self._keep_documents()
        self._persistence.record(decision, job.observation, self._report())
        self._verification.update(job.now)

    def _keep_documents(self) -> None:
        commands = self._commands.state(self.clock.now(), self.clock.monotonic())
        self._persistence.documents |= {
            "inbox": self.subscriber.inbox.state(),
            "commands": commands,
            "clock": self._trust.state(),
        }

    def _on_connected(self) -> None:
        """Tell a broker all that it may have missed or forgotten."""
        if self.subscriber.client.ready.is_set():
            log.info("Connected to %s.", self.setup.endpoint.address)
            if self._waiting_since is not None:
                self._waiting_since, self._greeted = time.monotonic(), True
            if self._decision:
                self._publisher.decision(self._decision)
            self._status_throttle.repeat()
            self._announce()

    def _announce(self) -> None:
        configs = discovery(self.setup.site, self.setup.prefix, self._version)
        self._persistence.restore(
            "discovery", lambda old: self._publisher.withdraw(old["topics"], configs)
        )
        if self._publisher.announce(configs):
            self._persistence.documents["discovery"] = {"version": 1, "topics": list(configs)}

    def _handle_command(self, payload: bytes) -> None:
        now, monotonic = self.clock.now(), self.clock.monotonic()
        try:
            accepted, result = True, self._commands.apply(payload, now, monotonic)
            self._persistence.put("commands", self._commands.state(now, monotonic))
            self.due("a command")
        except InputError as error:
            accepted, result = False, f"Refused: {error}."
        log.log(logging.INFO if accepted else logging.WARNING, "Command: %s", result)
        self.note("command", accepted=accepted, result=result)
        when = iso(now, self.setup.site.location.zone)
        self._last_command = {"time": when, "accepted": accepted, "result": result}

    def _report(self) -> dict[str, Any]:
        """The status now. An input that the last step had to do without is cause for another."""
        now, monotonic = self.clock.now(), self.clock.monotonic()
        zone, client = self.setup.site.location.zone, self.subscriber.client
        inputs = self.subscriber.inbox.health(now, monotonic)
        if self._decision and not self._seen.issuperset(inputs["fresh"]):
            self._seen.update(inputs["fresh"])
            self._scheduler.soon("an input that was missing")
        override = self._commands.override(now, monotonic)
        stored, export = self._persistence.health()
        problems = [
            *client.problems(),
            self._clock_doubt,
            *control_problems(self._decision, override),
            *(self._decision.warnings if self._decision else ()),
            inputs["stale"] and f"Stale inputs: {some(inputs['stale'])}.",
            *stored,
            *self.subscriber.bridge.problems(),
            self._trial.problem(),
            self._verification.problem(),
            self.reload_problem,
        ]
        commands = self.subscriber.dropped_commands
        self.status = {
            "state": "online",
            "ok": not any(problems),
            "problems": [problem for problem in problems if problem],
            "site": self.setup.site.name,
            "version": self._version,
            "time": iso(now, zone),
            **self._trial.status(),
            "verification": self._verification.result,
            "broker_connected": client.ready.is_set(),
            **describe(self._decision, override, zone),
            "last_command": self._last_command,
            "stale": list(inputs["stale"]),
            "age_unknown": inputs["age_unknown"],
            "input_problems": inputs["problems"],
            "dropped": dict(inputs["dropped"]) | ({"command": commands} if commands else {}),
            "dropped_by_reason": inputs["dropped_by_reason"],
            "influxdb": export,
        }
        return self.status
