"""The daemon's part in measuring the saving: a trial's days, and a verdict once a day."""

import logging
import threading
from collections.abc import Iterable
from datetime import date, datetime
from typing import Any

from enrima_ctl.control.horizon import next_boundary
from enrima_ctl.control.types import Override
from enrima_ctl.core.errors import InputError
from enrima_ctl.core.requests import GridLimit
from enrima_ctl.core.series import HOUR_S
from enrima_ctl.core.table import fingerprint
from enrima_ctl.daemon.setup import Setup
from enrima_ctl.history.step import VERIFICATION
from enrima_ctl.history.store import Store
from enrima_ctl.site import Site

log = logging.getLogger(__name__)


def _day_of_step(site: Site, now: float) -> date:
    middle_s = next_boundary(site, now) - site.step_s / 2
    return datetime.fromtimestamp(middle_s, site.location.zone).date()


class TrialDays:
    """Says for each step whether the building is left to its own controls."""

    def __init__(self, setup: Setup, now: float) -> None:
        self._site, self._always_shadow = setup.site, setup.shadow
        self._status: dict[str, Any] | None = None
        self.hands_back = False
        self.begin_step(now, None)

    @property
    def shadow(self) -> bool:
        """Whether the setpoints are held back."""
        return self._always_shadow or self.hands_back

    def begin_step(
        self, now: float, override: Override | None, limits: Iterable[GridLimit] = ()
    ) -> None:
        """An override, an absence or a grid's limit comes first, and counts for neither arm."""
        trial, today = self._site.trial, _day_of_step(self._site, now)
        arm = trial.arm_on(today) if trial else None
        is_asked = any(limit.start < next_boundary(self._site, now) for limit in limits)
        is_asked |= override is not None and bool(override.zone_temp_c or override.away)
        self.hands_back = arm == "baseline" and not (is_asked or self._always_shadow)
        self._status = None
        if trial and arm:
            counts = not (override or is_asked or self._always_shadow)
            self._status = {"arm": arm, "counts": counts, "until": str(trial.next_change(today))}

    def status(self) -> dict[str, Any]:
        """Its keys of the daemon's status."""
        return {"shadow": self.shadow, "trial": self._status}

    def problem(self) -> str | None:
        """Why the trial measures nothing."""
        if self._status and self._always_shadow:
            return "The trial has begun, but no day counts in shadow mode; move trial.start."
        return None


class DailyVerification:
    """Does what ``enrima verify`` does, in a thread, and keeps the result for the status."""

    def __init__(self, setup: Setup, store: Store) -> None:
        self._setup, self._store = setup, store
        self._thread: threading.Thread | None = None
        self._tried_at = 0.0
        self._failure: str | None = None
        self._stamp = {"version": 1, "site": fingerprint(setup.site, "trial", "carriers")}
        self._state: dict[str, Any] = {"day": None, "final": False, "result": None}
        stored = store.get(VERIFICATION)
        if isinstance(stored, dict) and stored.items() >= self._stamp.items():
            self._state = {key: stored.get(key) for key in self._state}

    @property
    def result(self) -> dict[str, Any] | None:
        """The document of ``enrima verify --json``."""
        result: dict[str, Any] | None = self._state["result"]
        return result

    def problem(self) -> str | None:
        """A trial that is lost, or that cannot be measured."""
        if self._is_lost(self.result) and self.result:
            return f"Trial: {self.result['summary']}"
        return self._failure and f"The trial cannot be measured: {self._failure}."

    def update(self, now: float) -> None:
        """Begin the day's analysis, if it is due. One that failed is tried again hourly."""
        today = _day_of_step(self._setup.site, now)
        is_busy = self._thread is not None and self._thread.is_alive()
        is_retry = self._failure and abs(now - self._tried_at) > 0.9 * HOUR_S
        if not is_busy and (self._state["day"] != str(today) or is_retry):
            self._tried_at = now
            self._thread = threading.Thread(None, self._work, "verify", (now, today), daemon=True)
            self._thread.start()

    def _is_lost(self, result: dict[str, Any] | None) -> bool:
        trial = self._setup.site.trial
        if trial is None or result is None or result["first_day"] < str(trial.start):
            return False
        return (result["method"], result["verdict"]) == ("alternating_days", "losing")

    def _work(self, now: float, today: date) -> None:
        trial, failure = self._setup.site.trial, None
        state: dict[str, Any] = {**self._state, "day": str(today)}
        try:
            if self._setup.shadow:
                state["final"] = False  # These days may become a baseline.
            elif not state["final"]:
                state["result"], state["final"] = self._analyse(today)
        except InputError as error:
            failure = str(error)
        except Exception as error:
            log.exception("Measuring the saving raised an error.")
            failure = f"the analysis raised {type(error).__name__}"
        self._failure = failure if trial and trial.start < today <= trial.end else None
        self._state = state
        self._store.put(VERIFICATION, self._stamp | state)
        if result := state["result"]:
            log.info("Measured: %s", result["summary"])
            self._store.log_event(now, VERIFICATION, result | {"alert": self._is_lost(result)})

    def _analyse(self, today: date) -> tuple[dict[str, Any] | None, bool]:
        """The result, and whether later days can add nothing to it."""
        from enrima_ctl.verify.history import NoBaselineError, verify_history

        site = self._setup.site
        try:
            found = verify_history(site, self._setup.state_dir, today)
        except NoBaselineError:
            return self.result, site.trial is None
        is_over = site.trial is None or site.trial.end <= today
        return found.to_json(), is_over and found.method == "alternating_days"
