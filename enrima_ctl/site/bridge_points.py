"""The points of the bridge's map: where each is, and what its number means."""

import re
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import AfterValidator, Field, model_validator

from enrima_ctl.core.table import NonNegative, Table, require_order

RegisterTable = Literal["holding", "input", "coil", "discrete"]
RegisterType = Literal[
    "int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"
]
WordOrder = Literal["high_first", "low_first"]
Priority = Annotated[int, Field(ge=7, le=16)]


class RawRange(NamedTuple):
    """The numbers that a point can hold."""

    low: float
    high: float
    whole: bool = True


BIT = RawRange(0, 1)
_REAL = RawRange(-3.4e38, 3.4e38, whole=False)
_DOUBLE = RawRange(-1.7e308, 1.7e308, whole=False)
_STATE = RawRange(1, 2**32 - 1)
REGISTER_RANGES: dict[RegisterType, RawRange] = {
    "int16": RawRange(-(2**15), 2**15 - 1),
    "uint16": RawRange(0, 2**16 - 1),
    "int32": RawRange(-(2**31), 2**31 - 1),
    "uint32": RawRange(0, 2**32 - 1),
    "int64": RawRange(-(2**63), 2**63 - 1),
    "uint64": RawRange(0, 2**64 - 1),
    "float32": _REAL,
    "float64": _DOUBLE,
}
# The BACnet objects whose present value is a number, each with its usual abbreviation.
OBJECT_TYPES: dict[str, tuple[str, RawRange]] = {
    "analog-input": ("ai", _REAL),
    "analog-output": ("ao", _REAL),
    "analog-value": ("av", _REAL),
    "binary-input": ("bi", BIT),
    "binary-output": ("bo", BIT),
    "binary-value": ("bv", BIT),
    "multi-state-input": ("msi", _STATE),
    "multi-state-output": ("mso", _STATE),
    "multi-state-value": ("msv", _STATE),
    "large-analog-value": ("lav", _DOUBLE),
    "integer-value": ("iv", REGISTER_RANGES["int32"]),
    "positive-integer-value": ("piv", REGISTER_RANGES["uint32"]),
    "accumulator": ("acc", REGISTER_RANGES["uint32"]),
    "pulse-converter": ("pc", _REAL),
}
MAX_INSTANCE = 2**22 - 2


def is_writable(object_type: str) -> bool:
    """Whether BACnet objects of this type take orders."""
    return object_type.endswith(("-output", "-value"))


def register_count(register_type: RegisterType) -> int:
    """How many 16-bit registers a value spans."""
    return int(register_type[-2:]) // 16


def _normalise_object(text: str) -> str:
    found = re.fullmatch(r"([a-z_ -]{2,30}?)[:, ]*([0-9]{1,7})", text.strip().lower())
    if found and int(found[2]) <= MAX_INSTANCE:
        for name, (short, _) in OBJECT_TYPES.items():
            if re.sub("[_ -]", "", found[1]) in (short, name.replace("-", "")):
                return f"{name}:{int(found[2])}"
    raise ValueError(
        'is no BACnet object with a number; write it like "analog-input:3" or "AI:3", with one '
        f"of {', '.join(OBJECT_TYPES)}"
    )


ObjectId = Annotated[str, AfterValidator(_normalise_object)]


class Wired(Table):
    """A place in a device that holds a number."""

    @property
    def raw_range(self) -> RawRange:
        """The numbers that it can hold."""
        raise NotImplementedError

    @property
    def places(self) -> list[str]:
        """Each object or register that it takes up."""
        raise NotImplementedError

    @property
    def writable(self) -> bool:
        """Whether the protocol lets it be written."""
        raise NotImplementedError

    def check_fits(self, key: str, raw: float) -> None:
        """Refuse a number that it cannot hold."""
        low, high, _ = self.raw_range
        if not low - 1e-6 <= raw <= high + 1e-6:
            raise ValueError(
                f"{key} would be {raw:g} in {self.places[0]}, which holds {low:g} to {high:g}; "
                "check its type, scale and unit"
            )


class BacnetObject(Wired):
    """The present value of a BACnet object."""

    object: ObjectId
    """Its type and instance, such as `analog-input:3` or `AI:3`."""

    @property
    def raw_range(self) -> RawRange:
        return OBJECT_TYPES[self.object.partition(":")[0]][1]

    @property
    def places(self) -> list[str]:
        return [self.object]

    @property
    def writable(self) -> bool:
        return is_writable(self.object.partition(":")[0])


class ModbusRegister(Wired):
    """A Modbus value of one or more registers, or one bit."""

    address: Annotated[int, Field(ge=0, le=65535)]
    """Its address on the wire, counted from 0: a manual's 40001 is usually holding address 0."""
    table: RegisterTable = "holding"
    """The table that it is in."""
    type: RegisterType = "int16"
    """How its registers encode a number."""
    word_order: WordOrder | None = None
    """Which half of a long value has the lower address. By default the device's."""

    @property
    def raw_range(self) -> RawRange:
        return BIT if self.table in ("coil", "discrete") else REGISTER_RANGES[self.type]

    @property
    def places(self) -> list[str]:
        count = 1 if self.raw_range is BIT else register_count(self.type)
        return [f"{self.table}:{self.address + step}" for step in range(count)]

    @property
    def writable(self) -> bool:
        return self.table in ("holding", "coil")

    @model_validator(mode="after")
    def _check_end(self) -> Self:
        if self.address + len(self.places) > 65536:
            raise ValueError(f"a {self.type} at {self.address} runs past the last address, 65535")
        return self


class Scaled(Wired):
    """A point whose number, times ``scale`` and plus ``offset``, is a value in ``unit``."""

    name: Annotated[str, Field(max_length=200)]
    """The reading, such as `zone_temp/hall`, or the order, such as `zones.hall.zone_temp_c`."""
    unit: Annotated[str, Field(max_length=40)] | None = None
    """By default the controller's. Wh, kWh and m³ mark a counter."""
    scale: float = 1.0
    """What one step of the device's number is worth: 0.1 for tenths, or -1 to turn the sign."""
    offset: float = 0.0
    """The value at which the device's number is 0."""

    def to_raw(self, value: float) -> float:
        """The device's number for a value in ``unit``, before any rounding."""
        return (value - self.offset) / self.scale

    def from_raw(self, raw: float) -> float:
        """The value in ``unit`` that the device's number stands for."""
        return raw * self.scale + self.offset

    @model_validator(mode="after")
    def _check_scale(self) -> Self:
        if abs(self.scale) < 1e-12:
            raise ValueError("scale cannot be 0; leave it out for 1")
        return self


class ReadingPoint(Scaled):
    """A point that is read."""

    fault_values: Annotated[tuple[float, ...], Field(max_length=20)] = ()
    """The device's numbers that mean a fault, such as 32767."""
    on_values: Annotated[tuple[int, ...], Field(min_length=1, max_length=50)] | None = None
    """The device's numbers that read as 1, such as a charger's states. Any other reads as 0."""


class WrittenPoint(Wired):
    """A point that is written."""

    default: float | None = None
    """What it is set back to, in `unit`, where there is no priority to relinquish."""
    raw_default: float | None = None
    """In place of `default`, a code outside the limits, as the device's own number."""
    read_back: bool = True
    """False for a register that can only be written."""

    @property
    def restored_raw(self) -> float | None:
        """The device's number that hands the point back, or None to relinquish it."""
        raw = self.raw_default if self.default is None else self._default_raw(self.default)
        return round(raw) if raw is not None and self.raw_range.whole else raw

    def _default_raw(self, default: float) -> float:
        return default

    @model_validator(mode="after")
    def _check_written(self) -> Self:
        if not self.writable:
            raise ValueError(f"{self.places[0]} can only be read; name one that can be written")
        if self.default is not None and self.raw_default is not None:
            raise ValueError("default and raw_default say the same thing; remove one")
        if self.default is not None:
            self.check_fits("default", self._default_raw(self.default))
        elif self.raw_default is not None:
            self.check_fits("raw_default", self.raw_default)
        return self


class OrderPoint(WrittenPoint, Scaled):
    """A point that takes an order."""

    min: float | None = None
    """The lowest value that is ever written, in `unit`. A number needs it."""
    max: float | None = None
    """The highest."""
    deadband: NonNegative = 0.0
    """A smaller change, in `unit`, is not written."""
    states: Annotated[dict[str, int], Field(min_length=1, max_length=20)] | None = None
    """The device's number for each `mode`, or for `off` and `on`. Any other hands it back."""

    def _default_raw(self, default: float) -> float:
        return self.to_raw(default)

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        require_order(self, "min", "max")
        for state, raw in (self.states or {}).items():
            self.check_fits(f"states.{state}", raw)
        if self.min is not None and self.max is not None:
            self.check_fits("min", self.to_raw(self.min))
            self.check_fits("max", self.to_raw(self.max))
            low, high = self.raw_limits
            if low > high:
                raise ValueError("no whole number of the device lies from min to max; check scale")
            if self.default is not None and not self.min <= self.default <= self.max:
                raise ValueError(
                    f"default ({self.default:g}) is outside min to max; give it in the same unit, "
                    "or use raw_default for a special code"
                )
        return self

    @property
    def raw_limits(self) -> tuple[float, float]:
        """The lowest and highest number that may be written for a value."""
        assert self.min is not None and self.max is not None
        low, high = sorted(round(self.to_raw(limit), 9) for limit in (self.min, self.max))
        return (-int(-low // 1), int(high // 1)) if self.raw_range.whole else (low, high)


class HeartbeatPoint(WrittenPoint):
    """A point that keeps changing while orders are in force. A bit toggles; a number counts."""

    every_s: Annotated[float, Field(ge=0.1, le=3600)] = 60.0
    """The time between changes."""
    max: Annotated[int, Field(ge=2)] = 100
    """A number counts from 1 to this, and starts again."""

    @model_validator(mode="after")
    def _check_count(self) -> Self:
        if self.raw_range is not BIT:
            self.check_fits("max", self.max)
        return self


class _Restored(WrittenPoint, ModbusRegister):
    @model_validator(mode="after")
    def _require_default(self) -> Self:
        if self.restored_raw is None:
            raise ValueError(
                "default is missing; add the value that gives the device its own control back"
            )
        return self


class _Commanded(WrittenPoint, BacnetObject):
    priority: Priority | None = None
    """By default `bridge.priority`."""

    @model_validator(mode="after")
    def _require_read_back(self) -> Self:
        if not self.read_back:
            raise ValueError("read_back is for Modbus, as every BACnet object can be read")
        return self


class BacnetReading(ReadingPoint, BacnetObject):
    """A BACnet object that gives a reading."""


class BacnetOrder(OrderPoint, _Commanded):
    """A BACnet object that takes an order."""


class BacnetHeartbeat(HeartbeatPoint, _Commanded):
    """A BACnet object that takes the heartbeat."""


class ModbusReading(ReadingPoint, ModbusRegister):
    """A register that gives a reading."""


class ModbusOrder(OrderPoint, _Restored):
    """A register that takes an order."""


class ModbusHeartbeat(HeartbeatPoint, _Restored):
    """A register that takes the heartbeat."""
