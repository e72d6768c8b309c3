"""The ``enrima`` command, with faults that a test switches through a JSON file.

``clock_ahead_s`` sets the wall clock; ``step`` is ``raise``, ``hang``, ``nan`` or ``freeze``;
``inbox`` is ``raise`` or ``hang``; ``impatient`` shortens the time-outs; and with ``deaf``, neither
the scheduler nor a jump of the clock calls for a step. ``clock_source`` stands for what the
machine knows of its clock.
"""

import datetime
import json
import os
import sys
import time
from dataclasses import replace
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
FILE, real_time = Path(sys.argv[1]), time.time


def fault(name):
    return json.loads(FILE.read_text()).get(name)


def misbehave(name):
    if fault(name) == "raise":
        raise RuntimeError(f"a fault in the {name}")
    while fault(name) == "hang":
        time.sleep(0.05)


class WallClock(datetime.datetime):
    @classmethod
    def now(cls, tz=None):
        return datetime.datetime.fromtimestamp(time.time(), tz)


def main():
    import apscheduler.schedulers.base

    from enrima_ctl.cli.main import main
    from enrima_ctl.control.controller import Controller
    from enrima_ctl.daemon import clock, mqtt_client, scheduler, service
    from enrima_ctl.feeds.inbox import Inbox

    time.time = lambda: real_time() + fault("clock_ahead_s")
    apscheduler.schedulers.base.datetime = scheduler.datetime = WallClock
    clock.Clock.source = lambda _: fault("clock_source") or "unknown"
    real_step, real_receive = Controller.step, Inbox.receive

    def step(*arguments):
        misbehave("step")
        decision = real_step(*arguments)
        if (temp_c := {"nan": float("nan"), "freeze": 2.0}.get(fault("step"))) is not None:
            zones = decision.setpoints.zones
            zones["main"] = replace(zones["main"], zone_temp_c=temp_c)
        return decision

    def receive(*arguments, **named):
        misbehave("inbox")
        return real_receive(*arguments, **named)

    Controller.step, Inbox.receive = step, receive
    if fault("impatient"):
        service.OVERRUN_S, mqtt_client.SILENT_S = 0.0, 1.0
    if fault("deaf"):
        clock.JUMP_S, scheduler.StepScheduler.realign = float("inf"), lambda _: None
    return main(sys.argv[2:])


if __name__ == "__main__":
    sys.exit(main())
