"""One device's work. Each device has its own tasks and socket, so a silent one delays no other."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, Protocol

from enrima_ctl.bridge.client import NoAnswerError, PointError, Station, open_client
from enrima_ctl.bridge.outputs import HeartbeatOutput, OrderOutput, Output
from enrima_ctl.bridge.record import Hold, HoldRecord, hold_for
from enrima_ctl.bridge.values import assumes_unit, check_unit, reading_payload
from enrima_ctl.site.bridge import BacnetDevice, Bridge, ModbusDevice, reading_kind
from enrima_ctl.site.bridge_points import ReadingPoint

# A point that could not be written or handed back is tried again at least this often.
RETRY_S = 5.0


class Upstream(Protocol):
    """The daemon, as a device sees it."""

    @property
    def shadow(self) -> bool:
        """Whether nothing may be written."""

    @property
    def in_control(self) -> bool:
        """Whether orders are in force, and may be written."""

    def order(self, name: str) -> Any:
        """An order that is in force, or None."""

    def publish_reading(self, name: str, payload: str) -> None:
        """Send a reading."""


class _Input:
    def __init__(self, device: str, point: ReadingPoint) -> None:
        self.point = point
        self.label = f"{point.name} ({point.places[0]} of {device})"
        self.problem: PointError | None = None
        self.unit_checked = not assumes_unit(point) or point.on_values is not None


def mapped_holds(bridge: Bridge) -> list[Hold]:
    """An entry for every point of the map that can be written."""
    return [
        hold_for(name, device, getattr(point, "name", "heartbeat"), point, bridge.priority)
        for name, device in bridge.devices.items()
        for point in (*device.orders, device.heartbeat)
        if point is not None
    ]


class DeviceWorker:
    """Polls a device and keeps its points in line with the orders.

    A device that has left the map is a bare station, with only leftovers to hand back.
    """

    def __init__(
        self,
        name: str,
        station: Station,
        bridge: Bridge,
        record: HoldRecord,
        leftovers: Sequence[Hold],
    ) -> None:
        self.name, self._where, self._poll_s = name, station.where, bridge.poll_s
        self._client = client = open_client(station)
        self._record = record
        self._inputs: list[_Input] = []
        self._orders: list[OrderOutput] = []
        self._heartbeat: HeartbeatOutput | None = None
        if isinstance(station, BacnetDevice | ModbusDevice):
            entry = partial(hold_for, name, station, priority=bridge.priority)
            self._inputs = [_Input(name, point) for point in station.readings]
            self._orders = [
                OrderOutput(point, entry(point.name, point), client, record)
                for point in station.orders
            ]
            if beat := station.heartbeat:
                self._heartbeat = HeartbeatOutput(beat, entry("heartbeat", beat), client, record)
        self._leftovers = [Output(hold, client, record) for hold in leftovers]
        for output in self._leftovers:
            output.reserve()
            output.held = True
        self._new_orders, self._read_now = asyncio.Event(), asyncio.Event()
        self._tasks: list[asyncio.Task[None]] = []

    def start(self, upstream: Upstream) -> None:
        """Begin polling and writing."""
        loops = (self._keep_orders, self._keep_reading, self._keep_beating)
        self._tasks = [asyncio.create_task(loop(upstream)) for loop in loops]

    @property
    def crash(self) -> BaseException | None:
        """The error that ended one of its tasks, if any did."""
        return next((error for t in self._tasks if t.done() and (error := t.exception())), None)

    def orders_changed(self) -> None:
        """Act on the orders now."""
        self._new_orders.set()

    def read_now(self) -> None:
        """Poll now."""
        self._read_now.set()

    async def stop(self) -> None:
        """End the work, and try once to hand back each point."""
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        self._client.close()  # The answer to a cancelled request may still be on its way.
        try:
            for output in reversed(self._outputs):
                await self._attempt(output, output.release)
        finally:
            self._client.close()

    @property
    def _outputs(self) -> list[Output]:
        return [*self._leftovers, *self._orders, *filter(None, [self._heartbeat])]

    def problems(self) -> list[str]:
        """A sentence for each thing that is wrong."""
        points: list[_Input | Output] = [*self._outputs, *self._inputs]
        silent = self._is_silent()
        found = [
            f"{point.label} {point.problem}."
            for point in points
            if point.problem and not (silent and isinstance(point.problem, NoAnswerError))
        ]
        if silent:
            stuck = any(output.held for output in self._outputs)
            ending = ", and may still hold the bridge's last orders" if stuck else ""
            found.insert(0, f"{self.name} at {self._where} {self._client.silence}{ending}.")
        return found

    def describe(self) -> dict[str, Any]:
        """The device's part of the status."""
        return {
            "address": self._where,
            "silent": self._is_silent(),
            "missing": [each.point.name for each in self._inputs if each.problem],
            "points": {out.hold.point.places[0]: out.describe() for out in self._orders},
        }

    def _is_silent(self) -> bool:
        """Some devices ignore a request for a point that they lack, and answer all others."""
        points: list[_Input | Output] = [*self._outputs, *self._inputs]
        unanswered = sum(isinstance(point.problem, NoAnswerError) for point in points)
        return self._client.silence is not None and unanswered >= min(2, len(points))

    async def _attempt(self, point: _Input | Output, work: Callable[[], Awaitable[None]]) -> None:
        try:
            await work()
        except PointError as error:
            point.problem = error.with_traceback(None)
        else:
            point.problem = None

    async def _keep_orders(self, upstream: Upstream) -> None:
        while True:
            self._new_orders.clear()
            for output in reversed(self._leftovers):
                await self._attempt(output, output.release)
            self._leftovers = [output for output in self._leftovers if output.held]
            # Handed back last to first, so that a switch listed last is the first to let go.
            for output in reversed(self._orders):
                if output.held and upstream.order(output.point.name) is None:
                    await self._attempt(output, output.release)
            ready = [output for output in self._orders if not self._awaits_release(output)]
            for output in ready:
                if not upstream.shadow and upstream.order(output.point.name) is not None:
                    output.reserve()
            for output in ready:
                order = partial(upstream.order, output.point.name)
                await self._attempt(output, partial(output.follow, order, upstream.shadow))
            self._record.flush()
            unanswered = any(isinstance(out.problem, NoAnswerError) for out in self._outputs)
            await _wait(
                self._new_orders, min(self._poll_s, RETRY_S) if unanswered else self._poll_s
            )

    def _awaits_release(self, output: Output) -> bool:
        places = set(output.hold.point.places)
        return any(old.held and places & set(old.hold.point.places) for old in self._leftovers)

    async def _keep_reading(self, upstream: Upstream) -> None:
        while self._inputs:
            self._read_now.clear()
            began = time.monotonic()
            for each in self._inputs:
                await self._attempt(each, partial(self._read, each, upstream))
            await _wait(self._read_now, max(0.1, began + self._poll_s - time.monotonic()))

    async def _read(self, each: _Input, upstream: Upstream) -> None:
        point = each.point
        if not each.unit_checked:
            check_unit(point, reading_kind(point.name), await self._client.read_unit(point))
            each.unit_checked = True
        upstream.publish_reading(point.name, reading_payload(point, await self._client.read(point)))

    async def _keep_beating(self, upstream: Upstream) -> None:
        while output := self._heartbeat:
            if upstream.in_control and not self._awaits_release(output):
                await self._attempt(output, output.beat)
                due = time.monotonic() + output.point.every_s
                while upstream.in_control and (left_s := due - time.monotonic()) > 0:
                    await asyncio.sleep(min(left_s, 1.0))
            else:
                await self._attempt(output, output.release)
                await asyncio.sleep(RETRY_S if output.held else min(output.point.every_s, 1.0))


async def _wait(event: asyncio.Event, timeout_s: float) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            await event.wait()
