"""The bridge as a service: its broker, its devices, its status, and its end."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib.metadata import version
from typing import Any

from enrima_ctl.bridge.device import DeviceWorker, mapped_holds
from enrima_ctl.bridge.orders import OrderBook
from enrima_ctl.bridge.record import Hold, HoldRecord
from enrima_ctl.core.errors import InputError
from enrima_ctl.core.series import iso
from enrima_ctl.daemon.bridge_status import BRIDGE_STATUS
from enrima_ctl.daemon.health import StatusThrottle
from enrima_ctl.daemon.mqtt_client import Message, MqttClient
from enrima_ctl.daemon.payloads import to_text
from enrima_ctl.daemon.setup import Setup
from enrima_ctl.daemon.systemd import Notifier, ProcessSignals
from enrima_ctl.site.bridge import Bridge

log = logging.getLogger(__name__)

TURN_S = 0.25
# What is not handed back in this time stays on the record, for the next start.
RELEASE_S = 20.0
MAX_PROBLEMS = 20


def _workers(bridge: Bridge, record: HoldRecord) -> list[DeviceWorker]:
    """A worker for each device of the map, and for each other one that the record names."""
    if record.damaged:
        log.warning("%s is damaged, so every point of the map is handed back.", record.path)
        record.replace_damaged(mapped_holds(bridge))
    left: dict[str, list[Hold]] = {}
    for hold in record.holds:
        left.setdefault(hold.station.where, []).append(hold)
    workers = [
        DeviceWorker(name, device, bridge, record, left.pop(device.where, []))
        for name, device in bridge.devices.items()
    ]
    return workers + [
        DeviceWorker(holds[0].device, holds[0].station, bridge, record, holds)
        for holds in left.values()
    ]


async def _hand_back(workers: Sequence[DeviceWorker], record: HoldRecord) -> list[str]:
    """Stop the workers, and say what could not be handed back."""
    with suppress(TimeoutError):
        async with asyncio.timeout(RELEASE_S):
            await asyncio.gather(*(worker.stop() for worker in workers))
    record.flush()
    places: dict[str, list[str]] = {}
    for hold in record.holds:
        places.setdefault(f"{hold.device} at {hold.station.where}", []).append(hold.point.places[0])
    problems = [
        f"{device} may still hold the bridge's orders in {', '.join(held)}. The next start hands "
        "them back."
        for device, held in places.items()
    ]
    for problem in problems:
        log.error("%s", problem)
    return problems


async def release_recorded(bridge: Bridge, record: HoldRecord) -> bool:
    """Hand back what an earlier run left, with no broker, and say whether that is all of it."""
    return not await _hand_back(_workers(bridge, record), record)


class BridgeService:
    """Runs in one event loop. The MQTT client's thread only posts to it."""

    def __init__(self, setup: Setup, record: HoldRecord) -> None:
        self.reload_problem: str | None = None
        self._setup, self._bridge, self._record = setup, setup.site.bridge, record
        self._book, self._throttle = OrderBook(), StatusThrottle()
        self._version = version("enrima-control")
        self._why_none: str | None = "the bridge is starting"
        self._loop = asyncio.get_running_loop()
        self._mqtt = MqttClient(
            setup.endpoint,
            f"{setup.client_id}-bridge",
            [f"{setup.prefix}/status", f"{setup.prefix}/setpoints"],
            on_message=lambda *message: self._post(self._hear, *message),
            on_change=lambda: self._post(self._greet),
            will=self._offline(["The bridge has died, or has lost the broker."]),
        )
        self._workers = _workers(self._bridge, record)
        self._mqtt.start()
        for worker in self._workers:
            worker.start(self)

    @property
    def shadow(self) -> bool:
        """Whether nothing may be written."""
        return self._setup.shadow

    @property
    def in_control(self) -> bool:
        """Whether orders are in force, and may be written."""
        return self._why_none is None and not self.shadow

    def order(self, name: str) -> Any:
        """An order that is in force, or None."""
        return self._book.order(name, time.time(), time.monotonic())

    def publish_reading(self, name: str, payload: str) -> None:
        """Send a reading. It is not retained, since it carries no date."""
        self._mqtt.publish(Message(f"{self._setup.prefix}/sensor/{name}", payload))

    def turn(self, notifier: Notifier) -> None:
        """Notice orders that have run out, report, and feed the watchdog."""
        for worker in self._workers:
            if crash := worker.crash:
                raise crash
        why_none = self._book.why_none(time.time(), time.monotonic())
        if why_none != self._why_none:
            self._why_none = why_none
            log.info("%s", f"No orders: {why_none}." if why_none else "Orders are in force.")
            for worker in self._workers:
                worker.orders_changed()
        status = self._report()
        if self._throttle.should_publish(status):
            self._mqtt.publish(Message(self._topic, to_text(status), retain=True))
        notifier.status(" ".join(status["problems"]) or "All is well.")
        if self._mqtt.alive:
            notifier.feed_watchdog()

    async def close(self) -> None:
        """Hand every point back, and say goodbye."""
        problems = await _hand_back(self._workers, self._record)
        self._mqtt.publish(self._offline(["The bridge was stopped.", *problems]))
        await asyncio.to_thread(self._mqtt.stop)

    @property
    def _topic(self) -> str:
        return f"{self._setup.prefix}/{BRIDGE_STATUS}"

    def _offline(self, problems: list[str]) -> Message:
        status = {"state": "offline", "ok": False, "site": self._setup.site.name}
        return Message(self._topic, to_text(status | {"problems": problems}), retain=True)

    def _post(self, action: Callable[..., None], *arguments: Any) -> None:
        with suppress(RuntimeError):  # The loop has ended.
            self._loop.call_soon_threadsafe(action, *arguments)

    def _hear(self, topic: str, payload: bytes, retained: bool) -> None:
        now, monotonic = time.time(), time.monotonic()
        if topic.endswith("/setpoints"):
            self._book.hear_setpoints(payload, now, monotonic)
            for worker in self._workers:
                worker.orders_changed()
            return
        was_heard = self._book.daemon_is_heard(monotonic)
        self._book.hear_status(payload, retained, now, monotonic)
        if self._book.daemon_is_heard(monotonic) and not was_heard:
            # A daemon that has just started waits a moment for its readings.
            for worker in self._workers:
                worker.read_now()

    def _greet(self) -> None:
        connected = self._mqtt.ready.is_set()
        self._book.set_connected(connected, time.monotonic())
        if connected:
            log.info("Connected to %s.", self._setup.endpoint.address)
            self._throttle.repeat()
            for worker in self._workers:
                worker.read_now()

    def _report(self) -> dict[str, Any]:
        mqtt = self._mqtt
        misnamed = [
            f"The daemon sends no {order.name}; that device's orders are {', '.join(keys)}."
            for device in self._bridge.devices.values()
            for order in device.orders
            if (keys := self._book.lacks(order.name))
        ]
        found = [
            *mqtt.problems(),
            self._book.problem,
            self.reload_problem,
            *(problem for worker in self._workers for problem in worker.problems()),
            *misnamed,
        ]
        problems = [problem for problem in found if problem]
        if len(problems) > MAX_PROBLEMS:
            problems[MAX_PROBLEMS:] = [f"There are {len(problems) - MAX_PROBLEMS} more problems."]
        return {
            "state": "online",
            "ok": not problems,
            "problems": problems,
            "site": self._setup.site.name,
            "version": self._version,
            "time": iso(time.time(), self._setup.site.location.zone),
            "shadow": self.shadow,
            "no_orders": self._why_none,
            "devices": {w.name: w.describe() for w in self._workers[: len(self._bridge.devices)]},
        }


async def serve(setup: Setup, load: Callable[[], Setup], signals: ProcessSignals) -> None:
    """Run until told to stop. ``load`` reads the site file again, at each reload."""
    notifier = Notifier()
    while not signals.stop:
        log.info(
            "%s %s under %s/ on %s, with its record in %s.",
            "Shadowing" if setup.shadow else "Bridging",
            setup.site.name,
            setup.prefix,
            setup.endpoint.address,
            setup.state_dir,
        )
        service = BridgeService(setup, HoldRecord(setup.state_dir))
        notifier.send("READY=1")
        try:
            setup = await _run(service, setup, load, signals, notifier)
        finally:
            await service.close()
    log.info("Stopped.")


async def _run(
    service: BridgeService,
    setup: Setup,
    load: Callable[[], Setup],
    signals: ProcessSignals,
    notifier: Notifier,
) -> Setup:
    """Turn until a stop, or until a reload brings another setup."""
    while not signals.stop:
        service.turn(notifier)
        await asyncio.sleep(TURN_S)
        if signals.reload:
            signals.reload, service.reload_problem = False, None
            try:
                new = load()
                if new.state_dir != setup.state_dir:
                    raise InputError("name: the record belongs to the old name; restart instead")
            except InputError as error:
                service.reload_problem = (
                    f"The site file was not reloaded, and the old one holds: {error}."
                )
            else:
                log.info("The site file was reloaded.")
                if _wiring(new) != _wiring(setup):
                    notifier.reloading()
                    return new
    notifier.send("STOPPING=1")
    return setup


def _wiring(setup: Setup) -> tuple[object, ...]:
    return setup.site.bridge, setup.site.name, setup.endpoint, setup.prefix
