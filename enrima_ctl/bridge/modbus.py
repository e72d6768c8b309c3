"""A Modbus TCP client for one device, on pymodbus."""

import asyncio
import logging
import struct
from collections.abc import Awaitable, Callable, Sequence

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from enrima_ctl.bridge.client import NoAnswerError, NoSuchPointError, PointError, Readback
from enrima_ctl.site.bridge import ModbusStation
from enrima_ctl.site.bridge_points import BIT, ModbusRegister, RegisterType, Wired, WordOrder

# The bridge reports each failure once. The library would log it at every poll.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

TRIES = 2
_FORMATS: dict[RegisterType, str] = {
    "int16": ">h",
    "uint16": ">H",
    "int32": ">i",
    "uint32": ">I",
    "int64": ">q",
    "uint64": ">Q",
    "float32": ">f",
    "float64": ">d",
}
_EXCEPTIONS = {1: "illegal function", 3: "illegal value", 4: "device failure", 6: "device busy"}
_ILLEGAL_ADDRESS, _GATEWAY_FAILURES = 2, (10, 11)


def encode(raw: float, register_type: RegisterType, word_order: WordOrder) -> list[int]:
    """A number as registers."""
    data = struct.pack(_FORMATS[register_type], raw if "float" in register_type else int(raw))
    words = list(struct.unpack(f">{len(data) // 2}H", data))
    return words if word_order == "high_first" else words[::-1]


def decode(words: Sequence[int], register_type: RegisterType, word_order: WordOrder) -> float:
    """The number in registers."""
    ordered = words if word_order == "high_first" else words[::-1]
    raw: float = struct.unpack(_FORMATS[register_type], struct.pack(f">{len(words)}H", *ordered))[0]
    return raw


class ModbusClient:
    """Reads and writes the registers of one unit, over a connection of its own."""

    def __init__(self, station: ModbusStation) -> None:
        self.silence: str | None = None
        self._station = station
        self._lock = asyncio.Lock()
        self._connection: AsyncModbusTcpClient | None = None

    def close(self) -> None:
        """Close the connection."""
        if self._connection is not None:
            self._connection.close()
            self._connection = None

    async def read(self, point: Wired) -> float:
        """A register's number. SunSpec and many others mark a missing one by its type's extreme."""
        raw, (low, high, whole) = await self.read_raw(point), point.raw_range
        if whole and point.raw_range is not BIT and raw == (low or high):
            raise PointError(f"holds {raw}, which marks a missing value")
        return raw

    async def read_unit(self, point: Wired) -> None:
        """Modbus has no units."""

    async def has_priorities(self, point: Wired) -> bool:
        """Nor has it priorities."""
        return False

    async def read_back(self, point: Wired, priority: int | None) -> Readback:
        """What a register holds."""
        return Readback(await self.read_raw(point))

    async def read_raw(self, point: Wired) -> float:
        """A register's number, whatever it means."""
        assert isinstance(point, ModbusRegister)
        count = len(point.places)

        def send(connection: AsyncModbusTcpClient) -> Awaitable[ModbusPDU]:
            read = {
                "holding": connection.read_holding_registers,
                "input": connection.read_input_registers,
                "coil": connection.read_coils,
                "discrete": connection.read_discrete_inputs,
            }[point.table]
            return read(point.address, count=count, device_id=self._station.unit_id)

        answer = await self._request(send)
        if point.raw_range is BIT and answer.bits:
            return int(answer.bits[0])
        if len(answer.registers) != count:
            raise PointError("gave an answer of the wrong length")
        return decode(answer.registers, point.type, point.word_order or self._station.word_order)

    async def write(self, point: Wired, raw: float | None, priority: int | None) -> None:
        """Write a number. A long one goes in one request, so that no half of it stands alone."""
        assert isinstance(point, ModbusRegister) and raw is not None
        unit_id = self._station.unit_id
        words = encode(raw, point.type, point.word_order or self._station.word_order)

        def send(connection: AsyncModbusTcpClient) -> Awaitable[ModbusPDU]:
            if point.table == "coil":
                return connection.write_coil(point.address, bool(raw), device_id=unit_id)
            if len(words) > 1 or self._station.write_multiple:
                return connection.write_registers(point.address, words, device_id=unit_id)
            return connection.write_register(point.address, words[0], device_id=unit_id)

        await self._request(send)

    async def _request(
        self, send: Callable[[AsyncModbusTcpClient], Awaitable[ModbusPDU]]
    ) -> ModbusPDU:
        async with self._lock:
            for _ in range(TRIES):
                try:
                    answer = await send(await self._connect())
                    break
                except NoAnswerError as error:
                    cause = str(error)
                except (ModbusException, OSError):
                    cause = "does not answer"
                self.close()  # A late answer must not be taken for that of the next request.
            else:
                self.silence = cause
                raise NoAnswerError(cause)
        code = answer.exception_code if answer.isError() else None
        self.silence = "does not answer its gateway" if code in _GATEWAY_FAILURES else None
        if self.silence:
            raise NoAnswerError(self.silence)
        if code == _ILLEGAL_ADDRESS:
            raise NoSuchPointError("is not an address of the device")
        if code is not None:
            raise PointError(f"was refused ({_EXCEPTIONS.get(code, f'exception {code}')})")
        return answer

    async def _connect(self) -> AsyncModbusTcpClient:
        if self._connection is None or not self._connection.connected:
            self.close()
            station = self._station
            self._connection = AsyncModbusTcpClient(
                station.host,
                port=station.port,
                timeout=station.timeout_s,
                retries=0,
                reconnect_delay=0,
            )
            if not await self._connection.connect():
                raise NoAnswerError("accepts no connection")
        return self._connection
