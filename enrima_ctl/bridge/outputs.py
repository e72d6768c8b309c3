"""The points that the bridge writes: taking one, keeping it, and handing it back."""

import logging
from collections.abc import Callable
from typing import Any

from enrima_ctl.bridge.client import Client, NoAnswerError, NoSuchPointError, PointError, Readback
from enrima_ctl.bridge.record import Hold, HoldRecord
from enrima_ctl.bridge.values import (
    assumes_unit,
    check_unit,
    is_change,
    raw_order,
    reads_back,
    same_number,
)
from enrima_ctl.site.bridge import order_kind
from enrima_ctl.site.bridge_points import BIT, HeartbeatPoint, OrderPoint

log = logging.getLogger(__name__)


class Output:
    """A point that can be handed back. One that an earlier run left behind is no more than this."""

    def __init__(self, hold: Hold, client: Client, record: HoldRecord) -> None:
        self.hold = hold
        self.label = f"{hold.name} ({hold.point.places[0]} of {hold.device})"
        self.problem: PointError | None = None
        self.held = False
        """A write of the bridge's may be standing in it."""
        self._recorded = False
        self._default = hold.default
        self._client, self._record = client, record

    def reserve(self) -> None:
        """Note the point in the record, ahead of a write."""
        self._record.add(self.hold)
        self._recorded = True

    async def release(self) -> None:
        """Relinquish the point or restore its default, unless the device shows that it is so."""
        hold = self.hold
        try:
            if self.held and not await self._is_released():
                await self._client.write(hold.point, self._default, hold.priority)
                done = "Relinquished" if self._default is None else "Restored the default of"
                log.info("%s %s.", done, self.label)
        except NoSuchPointError:
            log.warning("%s is gone from its device, so there is none to hand back.", self.label)
        if self._recorded:
            self._record.remove(hold)
        self.held = self._recorded = False

    async def _is_released(self) -> bool:
        try:
            found = (await self._read_back()).ours if self.hold.read_back else float("nan")
        except NoAnswerError:
            raise
        except PointError:
            return False
        if found is None or self._default is None:
            return found is None
        return same_number(found, self._default)

    async def _read_back(self) -> Readback:
        point = self.hold.point
        if self._default is not None and await self._client.has_priorities(point):
            self._default = None  # Left at our priority, it would outrank the BMS for good.
        priority = self.hold.priority if self._default is None else None
        return await self._client.read_back(point, priority)

    def _take(self) -> None:
        self._recorded = True
        if not self._record.secure(self.hold):
            raise PointError(f"is left alone, since the record {self._record.failure}")
        self.held = True

    async def _write(self, raw: float) -> None:
        was_held = self.held
        self._take()
        try:
            await self._client.write(self.hold.point, raw, self.hold.priority)
        except NoAnswerError:
            raise
        except PointError as refusal:
            # The point is left as it was. If that is an old order, it must not go on standing.
            if was_held:
                await self.release()
            self.held = False
            raise PointError(f"did not take {raw:g}: it {refusal}") from None


class OrderOutput(Output):
    """A point that follows an order."""

    def __init__(self, point: OrderPoint, hold: Hold, client: Client, record: HoldRecord) -> None:
        super().__init__(hold, client, record)
        self.point = point
        self.limited = self.overridden = False
        self.wanted: float | None = None
        self._written: float | None = None
        self._may_repeat = self._interrupted = False
        self._unit_checked = not assumes_unit(point)

    async def release(self) -> None:
        """Hand the point back, and forget what was written."""
        self._written, self.overridden = None, False
        await super().release()

    async def follow(self, order: Callable[[], Any], shadow: bool) -> None:
        """Bring the point in line with its order, and read it back."""
        try:
            await self._follow(order, shadow)
        except NoAnswerError:
            self._interrupted = True
            raise

    async def _follow(self, order: Callable[[], Any], shadow: bool) -> None:
        try:
            if self._aim(order()) is not None or not self.held:
                await self._check_unit()
                found = await self._read_back() if self.hold.read_back else None
                # Asked again, as the order may have expired while the device was answering.
                if (raw := self._aim(order())) is not None and not shadow:
                    await self._command(raw, found)
                    return
        except NoAnswerError:
            raise
        except PointError:
            # An order that cannot be followed must not leave the one before it standing.
            if self.held and self._is_outdated(order()):
                await self.release()
            raise
        await self.release()

    def _is_outdated(self, value: Any) -> bool:
        try:
            raw = self._aim(value)
        except PointError:
            return True
        return raw is None or self._written is None or is_change(self.point, self._written, raw)

    def _aim(self, value: Any) -> float | None:
        self.wanted, self.limited = None, False
        self.wanted, self.limited = raw_order(self.point, value) or (None, False)
        return self.wanted

    async def _check_unit(self) -> None:
        kind = order_kind(self.point.name)
        if not self._unit_checked and kind != "switch" and kind != "mode":
            check_unit(self.point, kind, await self._client.read_unit(self.point))
        self._unit_checked = True

    async def _command(self, raw: float, found: Readback | None) -> None:
        if self._written is None or is_change(self.point, self._written, raw):
            self._may_repeat = True
            found = await self._set(raw, found)
        elif found and not self._stands(found) and self._was_reset(found):
            self._may_repeat = False
            found = await self._set(raw, found)
        self._interrupted = False
        if found is None:
            return
        self.overridden = bool(found.overridden) or not self._stands(found)
        if self.overridden:
            holds = "nothing" if found.ours is None else f"{self.point.from_raw(found.ours):g}"
            raise PointError(
                found.overridden
                or f"is overridden: it holds {holds} in place of {self.point.from_raw(raw):g}"
            )

    def _stands(self, found: Readback) -> bool:
        assert self._written is not None
        return found.ours is not None and reads_back(self.point, self._written, found.ours)

    def _was_reset(self, found: Readback) -> bool:
        """Whether the device seems to have restarted. Anything else is not fought over."""
        default = self._default
        blank = found.ours is None or (default is not None and same_number(found.ours, default))
        return self._interrupted or (blank and self._may_repeat)

    async def _set(self, raw: float, found: Readback | None) -> Readback | None:
        self._written = None
        if found and found.ours is not None and same_number(found.ours, raw):
            self._take()
            self._written = raw
            return found
        await self._write(raw)
        self._written = raw
        log.debug("Wrote %g to %s.", raw, self.label)
        return await self._read_back() if found else None

    def describe(self) -> dict[str, Any]:
        """The point's part of the status."""
        return {
            "order": self.point.name,
            "value": self.point.from_raw(self.wanted) if self.wanted is not None else None,
            "held": self.held,
            "limited": self.limited,
            "overridden": self.overridden,
        }


class HeartbeatOutput(Output):
    """A point that changes at each beat."""

    def __init__(
        self, point: HeartbeatPoint, hold: Hold, client: Client, record: HoldRecord
    ) -> None:
        super().__init__(hold, client, record)
        self.point = point
        self._count = 0

    async def beat(self) -> None:
        """Write the next number."""
        if not self.held and self.hold.read_back:
            await self._read_back()  # Fails for an object that could not be relinquished.
        count = 1 - self._count if self.point.raw_range is BIT else self._count % self.point.max + 1
        await self._write(count)
        self._count = count
