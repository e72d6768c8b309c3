"""The controller in a thread of its own, so that a step which hangs or raises stops nothing."""

import ctypes
import json
import logging
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from queue import SimpleQueue
from typing import TYPE_CHECKING, Any

from enrima_ctl.control.types import Decision, Observation, Override, Sample
from enrima_ctl.core.series import DAY_S
from enrima_ctl.daemon.setup import Setup

if TYPE_CHECKING:
    from enrima_ctl.control.controller import Controller

log = logging.getLogger(__name__)

LEARNING_S = 28 * DAY_S


@dataclass(frozen=True)
class StepJob:
    """What one step is given."""

    now: float
    observation: Observation
    override: Override | None
    reset: frozenset[str] = frozenset()
    """The parts of what was learnt that are to be forgotten first."""
    shadow: bool = False
    """The building will not get the step's orders."""


@dataclass(frozen=True)
class StepOutcome:
    """What came of a step, once the controller has also had its chance to learn."""

    state: dict[str, Any] | None
    fits: list[dict[str, Any]]
    discarded: dict[str, Any] | None
    """A stored state that the controller could not go on from."""


def _release_memory() -> None:
    """glibc keeps what a search or a fit has freed, unless it is asked to give it back."""
    with suppress(AttributeError, OSError, TypeError):  # Other C libraries have no such call.
        ctypes.CDLL(None).malloc_trim(0)


class Stepper:
    """For each job, calls ``decided`` with a decision or why there is none, and then ``done``."""

    def __init__(
        self,
        setup: Setup,
        state: dict[str, Any] | None,
        samples: list[Sample],
        decided: Callable[[Decision | str], None],
        done: Callable[[StepOutcome], None],
    ) -> None:
        self._site, self._state = setup.site, state
        self._samples = deque(samples, maxlen=int(LEARNING_S / setup.site.step_s))
        self._errors, self._has_decided = 0, False
        self._decided, self._done = decided, done
        self._controller: Controller | None = None
        self._discarded: dict[str, Any] | None = None
        self._jobs: SimpleQueue[StepJob | None] = SimpleQueue()
        self._thread = threading.Thread(target=self._work, name="controller", daemon=True)

    @property
    def alive(self) -> bool:
        """Whether the thread is there."""
        return self._thread.is_alive()

    def start(self) -> None:
        """Load the solver and build the controller, while the broker is still being reached."""
        self._thread.start()

    def submit(self, job: StepJob) -> None:
        """Begin a step."""
        self._jobs.put(job)

    def stop(self) -> None:
        """End the thread after the step that it is in."""
        self._jobs.put(None)

    def _work(self) -> None:
        # The first step builds it again, and reports what is wrong.
        with suppress(Exception):
            self._controller = self._build(remember=True)
        while job := self._jobs.get():
            self._decided(self._step(job))
            outcome = self._learn(job.now)
            _release_memory()
            self._done(outcome)

    def _build(self, remember: bool) -> "Controller":
        from enrima_ctl.control.controller import Controller

        if remember:
            return Controller(self._site, self._state, list(self._samples))
        return Controller(self._site)

    def _step(self, job: StepJob) -> Decision | str:
        """After an error, go back to the last whole state; if that fails again, try with none."""
        try:
            decision = self._decide(job, remember=True)
        except Exception as error:
            log.exception("The step raised an error.")
            self._errors += 1
            failure = f"the step raised {type(error).__name__}"
            if self._errors < 2 and self._has_decided:
                return failure
            try:
                decision = self._decide(job, remember=False)
            except Exception:
                return failure
            log.warning("The controller starts afresh, since it could not go on from its state.")
            self._discarded, self._state = self._state, None
            self._samples.clear()
        self._errors, self._has_decided = 0, True
        if decision.sample:
            self._samples.append(decision.sample)
        return self._fault(decision, job) or decision

    def _decide(self, job: StepJob, remember: bool) -> Decision:
        # A controller that raises may be half changed, so it is kept only if it does not.
        controller, self._controller = self._controller or self._build(remember), None
        if job.reset:
            controller.reset(job.now, job.reset)
        controller.set_shadow(job.shadow)
        decision = controller.step(job.now, job.observation, job.override)
        self._controller = controller
        return decision

    def _fault(self, decision: Decision, job: StepJob) -> str | None:
        """The last check before a decision leaves, in case the controller's own has a hole."""
        limits, zones = self._site.limits, decision.setpoints.zones
        try:
            json.dumps(decision.to_json(), allow_nan=False)
        except ValueError:
            return "the step gave a setpoint that is not a number"
        if zones.keys() != self._site.zones.keys() or decision.valid_until <= job.now:
            return "the step gave setpoints for another site or time"
        temps_c = [zone.zone_temp_c for zone in zones.values()]
        if min(temps_c) < limits.min_setpoint_c or max(temps_c) > limits.max_setpoint_c:
            return "the step gave a setpoint outside the hard limits"
        return None

    def _learn(self, now: float) -> StepOutcome:
        fits: list[dict[str, Any]] = []
        if self._controller is not None:
            try:
                self._state = self._controller.state()
                if fits := self._controller.learn(now):
                    self._state = self._controller.state()
            except Exception:
                log.exception("Learning raised an error; the model stays as it was.")
        discarded, self._discarded = self._discarded, None
        return StepOutcome(self._state, fits, discarded)
