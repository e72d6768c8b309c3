"""A BACnet/IP client for one device, on bacpypes3.

Its socket is connected to that device and lacks the right to broadcast, so the kernel keeps
everything to unicast, whatever the library does. It offers no objects and answers no request.
"""

import asyncio
import logging
import socket
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

from bacpypes3.apdu import AbortPDU, ErrorRejectAbortNack
from bacpypes3.app import Application
from bacpypes3.appservice import ApplicationServiceAccessPoint
from bacpypes3.comm import Server, bind
from bacpypes3.ipv4.bvll import BVLLCodec
from bacpypes3.ipv4.service import BIPNormal
from bacpypes3.netservice import NetworkServiceAccessPoint, NetworkServiceElement
from bacpypes3.pdu import PDU, IPv4Address, RemoteStation
from bacpypes3.primitivedata import Null, ObjectIdentifier

from enrima_ctl.bridge.client import NoAnswerError, NoSuchPointError, PointError, Readback
from enrima_ctl.site.bridge import BacnetStation
from enrima_ctl.site.bridge_points import BacnetObject, Wired

log = logging.getLogger(__name__)

TRIES = 2
_FAULT, _OVERRIDDEN, _OUT_OF_SERVICE = 1, 2, 3  # Bits of Status_Flags.
# The engineering units of ASHRAE 135 that the controller knows.
UNIT_SYMBOLS = {
    "degrees-celsius": "°C",
    "degrees-fahrenheit": "°F",
    "degrees-kelvin": "K",
    "delta-degrees-fahrenheit": "°F",
    "delta-degrees-kelvin": "K",
    "percent": "%",
    "watts": "W",
    "kilowatts": "kW",
    "megawatts": "MW",
    "watt-hours": "Wh",
    "kilowatt-hours": "kWh",
    "megawatt-hours": "MWh",
    "watts-per-square-meter": "W/m²",
    "cubic-meters-per-second": "m³/s",
    "cubic-meters-per-hour": "m³/h",
    "liters-per-second": "l/s",
    "liters-per-minute": "l/min",
    "liters-per-hour": "l/h",
    "cubic-meters": "m³",
}


class NoSuchPropertyError(PointError):
    """The object exists, but lacks this property."""


class _Requester(Application):  # type: ignore[misc]
    async def indication(self, apdu: Any) -> None:
        """Ignore requests from the network."""


class _UnicastSocket(Server):  # type: ignore[misc]
    """The bottom of the stack."""

    def __init__(self, station: BacnetStation) -> None:
        super().__init__()
        self.peer = IPv4Address((station.host, station.port))
        self._station = station
        self._socket: socket.socket | None = None
        self._deliveries: set[asyncio.Task[None]] = set()

    def open(self) -> None:
        if self._socket is None:
            channel = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
            try:
                if self._station.local_port:
                    channel.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                    channel.bind(("", self._station.local_port))
                channel.connect((self._station.host, self._station.port))
            except OSError:
                channel.close()
                raise
            channel.setblocking(False)
            asyncio.get_running_loop().add_reader(channel, self._receive, channel)
            self._socket = channel

    def close(self) -> None:
        if self._socket is not None:
            asyncio.get_running_loop().remove_reader(self._socket)
            self._socket.close()
            self._socket = None

    async def indication(self, pdu: Any) -> None:
        if self._socket is not None and pdu.pduDestination == self.peer:
            with suppress(OSError):  # The request then times out.
                self._socket.send(pdu.pduData)

    def _receive(self, channel: socket.socket) -> None:
        with suppress(OSError):
            task = asyncio.create_task(self._deliver(channel.recv(2048)))
            self._deliveries.add(task)
            task.add_done_callback(self._deliveries.discard)

    async def _deliver(self, data: bytes) -> None:
        try:
            await self.response(PDU(data, source=self.peer))
        except Exception as error:
            log.debug("A datagram from %s was dropped: %r", self._station.where, error)


class BacnetClient:
    """Reads and commands the objects of one device, with ReadProperty and WriteProperty."""

    def __init__(self, station: BacnetStation) -> None:
        self.silence: str | None = None
        self._station = station
        self._lock = asyncio.Lock()
        self._socket = _UnicastSocket(station)
        self._application = _Requester()
        transactions = ApplicationServiceAccessPoint(None, self._application.device_info_cache)
        # The library's own retries outlive a cancelled request, and could undo a relinquish.
        transactions.numberOfApduRetries = 0
        transactions.apduTimeout = round(station.timeout_s * 1000)
        transactions.maxApduLengthAccepted = 1476
        self._network = NetworkServiceAccessPoint()
        bind(NetworkServiceElement(), self._network)
        bind(self._application, transactions, self._network)
        link = BIPNormal()
        bind(link, BVLLCodec(), self._socket)
        self._network.bind(link)
        self._address = self._socket.peer
        if station.network is not None:
            self._address = RemoteStation(station.network, station.mac)

    def close(self) -> None:
        """Close the socket."""
        self._socket.close()

    async def read_property(self, object_id: str, name: str, index: int | None = None) -> Any:
        """A property of an object, as the library decodes it."""
        target = ObjectIdentifier(object_id)
        return await self._request(
            lambda: self._application.read_property(self._address, target, name, index)
        )

    async def read(self, point: Wired) -> float:
        """The present value of an object that has no fault."""
        object_id = _object_id(point)
        value = _number(await self.read_property(object_id, "present-value"))
        flags = await self._flags(object_id)
        if _FAULT in flags:
            raise PointError("reports a fault")
        if _OUT_OF_SERVICE in flags:
            raise PointError("is out of service")
        return value

    async def read_unit(self, point: Wired) -> str | None:
        """An object's unit: the symbol if the controller knows it, or else BACnet's name."""
        try:
            name = str(await self.read_property(_object_id(point), "units"))
        except NoAnswerError:
            raise
        except PointError:
            return None
        return None if name == "no-units" else UNIT_SYMBOLS.get(name, name)

    async def has_priorities(self, point: Wired) -> bool:
        """Whether an object is commandable."""
        try:
            await self._read_priorities(_object_id(point))
        except NoAnswerError:
            raise
        except PointError:
            return False
        return True

    async def read_back(self, point: Wired, priority: int | None) -> Readback:
        """What stands at a priority, and whatever outranks it."""
        object_id, overridden = _object_id(point), None
        if priority is None:
            ours: float | None = _number(await self.read_property(object_id, "present-value"))
        else:
            slots = await self._read_priorities(object_id)
            ours = slots.get(priority)
            if (winner := min(slots, default=priority)) < priority:
                overridden = f"is overridden at priority {winner}, with {slots[winner]:g}"
        flags = await self._flags(object_id)
        if _OUT_OF_SERVICE in flags:
            overridden = "is overridden: it is out of service"
        elif _OVERRIDDEN in flags:
            overridden = overridden or "is overridden at the device, as by a hand switch"
        return Readback(ours, overridden)

    async def _read_priorities(self, object_id: str) -> dict[int, float]:
        """The commands that stand in an object's priority array, by priority."""
        try:
            array = await self.read_property(object_id, "priority-array")
        except NoSuchPropertyError:
            raise NoSuchPropertyError(
                "has no priority array, so it cannot be relinquished; give it a default"
            ) from None
        if not isinstance(array, list):
            raise PointError("has a priority array that cannot be read")
        return {
            priority: _number(getattr(slot, slot._choice))
            for priority, slot in enumerate(array, 1)
            if slot._choice != "null"
        }

    async def write(self, point: Wired, raw: float | None, priority: int | None) -> None:
        """Command the present value, or with None relinquish it."""
        target = ObjectIdentifier(_object_id(point))
        value = Null(()) if raw is None else int(raw) if point.raw_range.whole else float(raw)
        await self._request(
            lambda: self._application.write_property(
                self._address, target, "present-value", value, priority=priority
            )
        )

    async def _flags(self, object_id: str) -> set[int]:
        try:
            flags = await self.read_property(object_id, "status-flags")
        except NoSuchPropertyError:
            return set()
        return {
            bit for bit, is_set in enumerate(flags if isinstance(flags, list) else ()) if is_set
        }

    async def _request(self, send: Callable[[], Awaitable[Any]]) -> Any:
        async with self._lock:
            for _ in range(TRIES):
                try:
                    answer = await self._attempt(send)
                except NoAnswerError as error:
                    cause = str(error)
                    self._socket.close()  # The gateway's own address may have changed.
                except PointError:
                    self.silence = None
                    raise
                else:
                    self.silence = None
                    return answer
            self.silence = cause
            raise NoAnswerError(cause)

    async def _attempt(self, send: Callable[[], Awaitable[Any]]) -> Any:
        try:
            self._socket.open()
            if self._station.network is not None:
                # Or the library would ask for the router with a broadcast.
                route = [self._station.network]
                await self._network.update_router_references(None, self._socket.peer, route)
            async with asyncio.timeout(self._station.timeout_s + 1):
                return await send()
        except TimeoutError:
            raise NoAnswerError("does not answer") from None
        except OSError as error:
            raise NoAnswerError(f"cannot be reached ({error.strerror})") from None
        except ErrorRejectAbortNack as refusal:
            raise _explain(refusal) from None
        except Exception as error:
            raise PointError(f"gave an answer that cannot be used ({error!r:.80})") from None


def _explain(refusal: Any) -> PointError:
    reason = str(getattr(refusal, "errorCode", None) or refusal.reason)
    if isinstance(refusal, AbortPDU) and reason == "no-response":
        return NoAnswerError("does not answer")
    if reason == "unknown-object":
        return NoSuchPointError("is not an object of the device")
    kind = NoSuchPropertyError if reason == "unknown-property" else PointError
    return kind(f"was refused ({reason})")


def _object_id(point: Wired) -> str:
    assert isinstance(point, BacnetObject)
    return point.object


def _number(value: Any) -> float:
    if not isinstance(value, int | float):
        raise PointError("holds no number")
    return int(value) if isinstance(value, int) else float(value)
