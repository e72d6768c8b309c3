"""The real scheduler under a frozen clock, across both changes of summer time."""

import time
from datetime import UTC, datetime, timedelta
from queue import Empty, SimpleQueue
from zoneinfo import ZoneInfo

import pytest
from freezegun import freeze_time

from enrima_ctl.control.fallback import schedule_decision
from enrima_ctl.daemon.clock import Clock, TokenBucket
from enrima_ctl.daemon.scheduler import StepScheduler
from enrima_ctl.site import load_site

VIENNA = ZoneInfo("Europe/Vienna")


class Frozen:
    """A scheduler whose clock moves only when told."""

    def __init__(self, start, step_s):
        self._freeze = freeze_time(start.astimezone(UTC), ignore=["_pytest", "queue"])
        self._fired = SimpleQueue()
        self.scheduler = StepScheduler(step_s, lambda cause: self._fired.put((time.time(), cause)))

    def __enter__(self):
        self.clock = self._freeze.start()
        self.scheduler.start()
        return self

    def __exit__(self, *_):
        self.scheduler.stop()
        self._freeze.stop()

    def fire(self, after_s):
        """Move on, and give the instant and cause of the one call that follows."""
        assert self.quiet(0)
        self.clock.tick(after_s)
        self.scheduler.wake()
        return self._fired.get(timeout=60)

    def quiet(self, wait_s=0.2):
        self.scheduler.wake()
        try:
            return not self._fired.get(timeout=wait_s)
        except Empty:
            return True


@pytest.mark.parametrize("step_s", [900, 3600])
@pytest.mark.parametrize(("day", "hours"), [((2025, 3, 30), 23), ((2025, 10, 26), 25)])
def test_every_step_of_a_short_or_long_day_fires_once(day, hours, step_s):
    midnight = datetime(*day, tzinfo=VIENNA)
    steps = hours * 3600 // step_s
    site = load_site("pinkafeld")
    with Frozen(midnight, step_s) as frozen:
        fired = [frozen.fire(step_s)[0] for _ in range(steps)]
        assert frozen.quiet()
    assert fired == [midnight.timestamp() + step_s * (n + 1) for n in range(steps)]
    assert datetime.fromtimestamp(fired[-1], VIENNA) == midnight + timedelta(days=1)
    # Each setpoint holds until the next is due, and the warm hours follow the local clock.
    for now in fired[:: 3600 // step_s]:
        payload = schedule_decision(site, now, "a test").to_json(VIENNA)
        assert datetime.fromisoformat(payload["issued_at"]).timestamp() == now
        assert datetime.fromisoformat(payload["valid_until"]).timestamp() > now + step_s / 2
        if datetime.fromtimestamp(now, VIENNA).hour in (7, 16):
            assert payload["zone_temp_c"] >= 19
        if datetime.fromtimestamp(now, VIENNA).hour in (0, 18):
            assert payload["zone_temp_c"] < 18


def test_a_boundary_that_is_late_still_fires():
    with Frozen(datetime(2025, 1, 1, 11, 59, tzinfo=UTC), 3600) as frozen:
        assert frozen.fire(60 + 600)[1] == "the step's start"


def test_a_jump_from_1970_fires_once():
    with Frozen(datetime(1970, 1, 2, tzinfo=UTC), 900) as frozen:
        frozen.fire(55 * 365 * 86400)
        assert frozen.quiet()
        frozen.fire(900)


def test_after_a_jump_back_the_next_boundary_is_the_new_clock_s():
    with Frozen(datetime(2025, 1, 1, 12, 30, tzinfo=UTC), 3600) as frozen:
        frozen.clock.move_to(datetime(2024, 1, 1, 3, 30, tzinfo=UTC))
        frozen.scheduler.realign()
        assert frozen.fire(1800)[0] == datetime(2024, 1, 1, 4, tzinfo=UTC).timestamp()


def test_news_is_gathered_and_a_flood_of_it_is_spaced_out():
    with Frozen(datetime(2025, 1, 1, 12, tzinfo=UTC), 3600) as frozen:
        for _ in range(10):
            for cause in ("today", "tomorrow"):
                frozen.scheduler.soon(cause)
            assert frozen.fire(1)[1] == "today"
        frozen.scheduler.soon("again")
        frozen.clock.tick(30)
        assert frozen.quiet()
        assert frozen.fire(30)[1] == "again"


def test_drift_is_no_jump(monkeypatch):
    clock, real = Clock(), time.time
    for ahead_s, jump_s in ((2, 0), (4, 0), (3604, 3600), (3604, 0), (0, -3604)):
        monkeypatch.setattr(time, "time", lambda ahead_s=ahead_s: real() + ahead_s)
        assert clock.jump_s() == pytest.approx(jump_s, abs=1.5)


def test_an_allowance_refills():
    allowance = TokenBucket(burst=3, every_s=10)
    taken = [allowance.take(at) for at in (0, 0, 0, 0, 9, 10, 10, 100, 100, 100, 100)]
    assert taken == [True] * 3 + [False, False, True, False] + [True] * 3 + [False]
