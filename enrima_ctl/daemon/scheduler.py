"""When to re-solve: on every step boundary, and soon after news."""

import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta

from apscheduler.executors.debug import DebugExecutor
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger

from enrima_ctl.daemon.clock import TokenBucket

# Messages that belong together, such as today's and tomorrow's prices, arrive within this.
GATHER_S = 0.5


class StepBoundaries(BaseTrigger):  # type: ignore[misc]
    """Fires on the UTC grid of steps, so that a change to or from summer time changes nothing.

    Unlike a cron trigger it never lists missed firings, of which a clock set from 1970 to today
    would make half a million.
    """

    def __init__(self, step_s: float) -> None:
        self.step_s = step_s

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        """The first boundary after now."""
        return datetime.fromtimestamp((now.timestamp() // self.step_s + 1) * self.step_s, UTC)


class StepScheduler:
    """Calls ``due`` with a cause. That must return at once: the solve runs elsewhere."""

    def __init__(self, step_s: float, due: Callable[[str], None]) -> None:
        self._step_s = step_s
        self._due = due
        self._lock = threading.Lock()
        self._early = TokenBucket(burst=10, every_s=60.0)
        self._scheduler = BackgroundScheduler(
            timezone=UTC,
            executors={"default": DebugExecutor()},  # Runs a job in the scheduler's own thread.
            job_defaults={"misfire_grace_time": None, "coalesce": True},
        )

    def start(self) -> None:
        """Begin with the next boundary."""
        self._scheduler.start()
        self.realign()

    def realign(self) -> None:
        """Forget what was due, and take the next boundary from the clock as it is now."""
        with self._lock:
            self._scheduler.remove_all_jobs()
            self._scheduler.add_job(self._due, StepBoundaries(self._step_s), ["the step's start"])

    def soon(self, cause: str) -> None:
        """Ask for an extra solve. A flood of these gives ten at once, and then one a minute."""
        with self._lock:
            if self._scheduler.get_job("soon") is None:
                wait_s = max(GATHER_S, self._early.wait_s(time.monotonic()))
                self._early.spend(time.monotonic())
                when = datetime.now(UTC) + timedelta(seconds=wait_s)
                self._scheduler.add_job(self._due, "date", [cause], id="soon", run_date=when)

    def wake(self) -> None:
        """Have the scheduler look at the clock."""
        self._scheduler.wakeup()

    def stop(self) -> None:
        """Call no more."""
        if self._scheduler.running:
            self._scheduler.shutdown()
