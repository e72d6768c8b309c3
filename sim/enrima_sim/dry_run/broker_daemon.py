"""The daemon on a simulated clock, as a process of its own. ``enrima run`` has no such clock.

It reads its ``Setup`` from standard input, and ends when that closes, so it never outlives the
simulation. Each step is a batch of inputs and one message on ``clock``, which holds the time and
the size of the batch: brokers keep the order of messages only within a topic.
"""

import json
import logging
import pickle
import shutil
import sys
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Literal

from enrima_ctl.daemon.clock import Clock
from enrima_ctl.daemon.mqtt_client import Message
from enrima_ctl.daemon.publisher import Publisher
from enrima_ctl.daemon.service import Daemon
from enrima_ctl.daemon.setup import Setup
from enrima_ctl.daemon.subscriber import Subscriber
from enrima_ctl.daemon.systemd import ProcessSignals, exit_now, log_to_stderr
from enrima_ctl.site.mqtt import DRY_RUN_ROOT

RETAINED = ("setpoints", "plan", "status")


class SimulatedClock(Clock):
    """Stands still until it is set."""

    def __init__(self, instant_s: float) -> None:
        self.instant_s = instant_s
        super().__init__()

    def now(self) -> float:
        return self.instant_s

    def monotonic(self) -> float:
        return self.instant_s

    def is_set(self) -> bool:
        return True

    def source(self) -> Literal["synchronised"]:
        return "synchronised"

    def jump_s(self) -> float:
        return 0.0


class _BatchIntake(Subscriber):
    """Holds inputs back until their batch is whole, and then sets the clock."""

    clock: SimulatedClock
    on_batch: Callable[[], None] = staticmethod(lambda: None)

    def __init__(self, *arguments: Any, **callbacks: Any) -> None:
        super().__init__(*arguments, **callbacks)
        self._batch: list[tuple[str, bytes]] = []
        self._tick: dict[str, float] | None = None

    def topics(self) -> Sequence[str]:
        return [*super().topics(), f"{self.setup.prefix}/clock"]

    def will(self) -> Message:
        return replace(super().will(), retain=False)

    def on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        if topic == f"{self.setup.prefix}/clock":
            self._tick = json.loads(payload)
        else:
            self._batch.append((topic, payload))
        if self._tick and len(self._batch) >= self._tick["messages"]:
            self.clock.instant_s = self._tick["time"]
            for message in self._batch:
                self.store_input(*message)
            self._batch, self._tick = [], None
            self.on_batch()


class _TidyOutlet(Publisher):
    """Leaves nothing on the broker."""

    def publish_offline(self) -> None:
        self.withdraw([f"{self.prefix}/{name}" for name in RETAINED], but=())


class SimulatedDaemon(Daemon):
    """Steps once for each batch, and for no other cause."""

    intake_kind, outlet_kind = _BatchIntake, _TidyOutlet

    def __init__(self, setup: Setup, start_s: float) -> None:
        if not setup.prefix.startswith(f"{DRY_RUN_ROOT}/"):
            raise ValueError(f"a simulated clock is only for topics under {DRY_RUN_ROOT}/")
        super().__init__(setup, SimulatedClock(start_s))
        assert isinstance(self.subscriber, _BatchIntake)
        self.subscriber.on_batch = lambda: Daemon.due(self, "the simulated clock")

    def due(self, cause: str) -> None:
        """The real clock has no say."""

    def _watch(self) -> None:
        """The plant reports a step's means, and has no time between steps to shed load in."""


def main() -> None:
    """Run until standard input closes."""
    signals = ProcessSignals()
    log_to_stderr(logging.ERROR)
    setup, start_s = pickle.load(sys.stdin.buffer)

    def wait_for_the_end() -> None:
        sys.stdin.buffer.read()
        signals.stop = True

    threading.Thread(target=wait_for_the_end, daemon=True).start()
    try:
        daemon = SimulatedDaemon(setup, start_s)
        while not signals.stop:
            daemon.turn()
        daemon.close()
    finally:
        shutil.rmtree(setup.state_dir, ignore_errors=True)
    exit_now(0)


if __name__ == "__main__":
    main()
