"""The bridge's devices, and the checks that join their points to the site."""

import difflib
import re
from collections.abc import Collection, Iterator
from dataclasses import fields
from ipaddress import AddressValueError, IPv4Address
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from enrima_ctl.core.orders import AirHandlerOrder, CircuitOrder, ZoneSetpoints
from enrima_ctl.core.signals import READINGS
from enrima_ctl.core.table import Name, Table
from enrima_ctl.core.units import UNITS, Kind, MeasureUnit, find_unit, unit_choices
from enrima_ctl.site.bridge_points import (
    BIT,
    MAX_INSTANCE,
    BacnetHeartbeat,
    BacnetOrder,
    BacnetReading,
    ModbusHeartbeat,
    ModbusOrder,
    ModbusReading,
    OrderPoint,
    Priority,
    Scaled,
    WordOrder,
)
from enrima_ctl.site.mqtt import Word

if TYPE_CHECKING:
    from enrima_ctl.site.schema import Site

OrderKind = Kind | Literal["switch", "mode"]
Port = Annotated[int, Field(ge=1, le=65535)]
MAX_POINTS = 2000

_DEVICE_KEYS = ("min_kw", "max_kw", "power_kw", "max_export_kw", "mode", "temp_c")
_KINDS: dict[str, OrderKind] = {
    "_c": "temperature",
    "_k": "temperature",
    "_kw": "power",
    "_m3_s": "flow",
    "_fraction": "share",
    "mode": "mode",
}


def order_names(site: "Site") -> list[str]:
    """Every order of a site, named by its path in the ``setpoints`` payload."""
    tables: tuple[tuple[str, Collection[str], type], ...] = (
        ("zones", site.zones, ZoneSetpoints),
        ("air_handlers", getattr(site, "air_handlers", ()), AirHandlerOrder),
        ("circuits", site.all_circuits, CircuitOrder),
    )
    names = ["supply_water_temp_c"]
    for table, owners, order in tables:
        names += [f"{table}.{name}.{key.name}" for name in owners for key in fields(order)]
    for name, item in site.equipment.items():
        names += [f"devices.{name}.{key}" for key in getattr(item, "order_keys", _DEVICE_KEYS)]
        names += [f"sourcing.equipment_kw.{name}", f"controlled.{name}"]
    trades = ("purchase_kw", "sale_kw")
    return names + [f"sourcing.{key}.{name}" for key in trades for name in site.carriers]


def order_kind(name: str) -> OrderKind:
    """What an order holds, as the end of its key says."""
    if name.startswith("controlled."):
        return "switch"
    key = name.split(".")[1 if name.startswith("sourcing.") else -1]
    return next((kind for end, kind in _KINDS.items() if key.endswith(end)), "switch")


def reading_kind(name: str) -> Kind:
    """What a reading measures."""
    return READINGS[name.partition("/")[0]].quantity.kind


def point_unit(point: Scaled, kind: Kind) -> MeasureUnit:
    """The unit of a point. A difference of temperatures has no offset."""
    unit = UNITS[kind][0] if point.unit is None else find_unit(point.unit, kind)
    if unit is None or (unit.amount and isinstance(point, OrderPoint)):
        raise ValueError(f"unit {point.unit!r} does not fit here; use one of {unit_choices(kind)}")
    return unit._replace(offset=0.0) if point.name.endswith(".curve_offset_k") else unit


def _check_ipv4(host: str) -> str:
    try:
        address = IPv4Address(host)
    except AddressValueError:
        raise ValueError('should be an IPv4 address like "192.0.2.10", with no port') from None
    if address.is_multicast or address.is_unspecified or address.is_reserved:
        raise ValueError("should be the address of one device, as the bridge never broadcasts")
    return host


def _check_host(host: str) -> str:
    name = r"(?:[a-z0-9_-]{1,63}\.){0,9}[a-z0-9_-]{1,63}"
    if not re.fullmatch(rf"{name}|(?:[0-9a-f]{{0,4}}:){{2,7}}[0-9a-f]{{0,4}}", host.lower()):
        raise ValueError('should be a host name or an address like "192.0.2.10", with no port')
    return host.lower()


class _Station(Table):
    timeout_s: Annotated[float, Field(ge=0.1, le=30)] = 3.0
    """How long to wait for an answer."""


class BacnetStation(_Station):
    """Where a BACnet device is."""

    host: Annotated[str, AfterValidator(_check_ipv4)]
    """The IPv4 address of the device, or of its router."""
    port: Port = 47808
    """Its UDP port."""
    network: Annotated[int, Field(ge=1, le=65534)] | None = None
    """The number of its network behind the router, such as an MS/TP trunk."""
    mac: Annotated[int, Field(ge=0, le=254)] | None = None
    """Its address on that network."""
    local_port: Port | None = None
    """The port to send from, for a device that answers only to 47808. By default a free one."""
    device_id: Annotated[int, Field(ge=0, le=MAX_INSTANCE)] | None = None
    """Its device instance, to list the objects of a device that does not tell it."""

    @property
    def where(self) -> str:
        """Its address, which no other device has."""
        route = "" if self.network is None else f"/{self.network}:{self.mac}"
        return f"bacnet://{self.host}:{self.port}{route}"

    @model_validator(mode="after")
    def _check_route(self) -> Self:
        if (self.network is None) != (self.mac is None):
            raise ValueError("network and mac go together, for a device behind a router")
        return self


class ModbusStation(_Station):
    """Where a Modbus device is."""

    host: Annotated[str, AfterValidator(_check_host)]
    """The name or address of the device, or of its gateway."""
    port: Port = 502
    """Its TCP port."""
    unit_id: Annotated[int, Field(ge=0, le=255)] = 1
    """Its unit identifier, also called its slave address."""
    word_order: WordOrder = "high_first"
    """Which half of a long value has the lower address."""
    write_multiple: bool = False
    """Write single registers with function 16, for a device that lacks function 6."""

    @property
    def where(self) -> str:
        """Its address, which no other device has."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"modbus://{host}:{self.port}/{self.unit_id}"


class BacnetDevice(BacnetStation):
    """A BACnet device and its points."""

    readings: Annotated[tuple[BacnetReading, ...], Field(max_length=MAX_POINTS)] = ()
    """The points to read."""
    orders: Annotated[tuple[BacnetOrder, ...], Field(max_length=MAX_POINTS)] = ()
    """The points to write, in this order."""
    heartbeat: BacnetHeartbeat | None = None
    """A point that keeps changing while orders are in force."""


class ModbusDevice(ModbusStation):
    """A Modbus device and its points."""

    readings: Annotated[tuple[ModbusReading, ...], Field(max_length=MAX_POINTS)] = ()
    """The points to read."""
    orders: Annotated[tuple[ModbusOrder, ...], Field(max_length=MAX_POINTS)] = ()
    """The points to write, in this order."""
    heartbeat: ModbusHeartbeat | None = None
    """A point that keeps changing while orders are in force."""


class Bridge(Table):
    """The point map of ``enrima bridge``."""

    poll_s: Annotated[float, Field(ge=0.2, le=3600)] = 30.0
    """The time between readings, and between read-backs."""
    priority: Priority = 12
    """The BACnet priority to write at. An operator's is 8, and a lower number wins."""
    username: Word | None = None
    """The bridge's own login at the broker. By default it shares the daemon's."""
    password_file: str | None = None
    """Holds that login's password. Or give it as for `[mqtt]`, to the bridge's process."""
    bacnet: dict[Name, BacnetDevice] = Field(max_length=250, default_factory=dict)
    """The BACnet/IP devices, by a name of your choice."""
    modbus: dict[Name, ModbusDevice] = Field(max_length=250, default_factory=dict)
    """The Modbus TCP devices."""

    @property
    def devices(self) -> dict[str, BacnetDevice | ModbusDevice]:
        """Every device by its name."""
        return {**self.bacnet, **self.modbus}

    def check(self, site: "Site", readings: dict[str, str]) -> None:
        """Refuse a map that does not fit the site. ``readings`` gives each name's full form."""
        orders = set(order_names(site)) if self.devices else set()
        if self.password_file and not self.username:
            raise ValueError("bridge.password_file: has no effect without username; add that too")
        elsewhere = {
            readings[name]: f"inputs.sensors.{name}"
            for name, sensor in site.inputs.sensors.items()
            if sensor.topic or sensor.path or sensor.unit or sensor.scale is not None
        }
        claims: dict[str, str] = {}

        def claim(thing: str, key: str) -> None:
            if (first := claims.setdefault(thing, key)) != key:
                raise ValueError(f"{key}: {thing} is taken by {first}; change or remove one")

        for key, device in self._keyed():
            claim(f"the name {key.rpartition('.')[2]}", key)
            claim(device.where, key)
            if isinstance(device, BacnetDevice) and device.local_port:
                claim(f"port {device.local_port} toward {device.host}:{device.port}", key)
            for number, reading in enumerate(device.readings, 1):
                at = f"{key}.readings[{number}]"
                _check_name(at, reading.name, readings, "reading")
                claim(f"the reading {readings[reading.name]}", at)
                if other := elsewhere.get(readings[reading.name]):
                    raise ValueError(
                        f"{at}: {other} sets a topic, path, unit or scale for the same reading; "
                        "remove those, as the bridge sends it converted to the default topic"
                    )
                _check_unit(at, reading, reading_kind(reading.name))
            for number, order in enumerate(device.orders, 1):
                at = f"{key}.orders[{number}]"
                _check_name(at, order.name, orders, "order")
                _check_order(at, order)
                for place in order.places:
                    claim(f"{device.where} {place}", at)
            for place in device.heartbeat.places if device.heartbeat else ():
                claim(f"{device.where} {place}", f"{key}.heartbeat")

    def warnings(self, site: "Site") -> Iterator[str]:
        """A sentence for each way in which a valid map could leave the building cold."""
        for key, device in self._keyed():
            if device.orders and not device.heartbeat:
                yield (
                    f"{key} has no heartbeat, so if the gateway loses power or the network, the "
                    "device keeps its last orders."
                )
            for number, order in enumerate(device.orders, 1):
                zone = re.fullmatch(r"zones\.(.+)\.zone_temp_c", order.name)
                if zone is None or order.max is None:
                    continue
                comfort, unit = site.zones[zone[1]].comfort, point_unit(order, "temperature")
                needed_c = max([comfort.min_c, *(period.min_c for period in comfort.occupied)])
                for what, value in (("max", order.max), ("default", order.default)):
                    if value is not None and value * unit.scale + unit.offset < needed_c - 0.05:
                        yield (
                            f"{key}.orders[{number}]: {what} is under the {needed_c:g} °C that "
                            f"{zone[1]} needs."
                        )

    def _keyed(self) -> Iterator[tuple[str, BacnetDevice | ModbusDevice]]:
        yield from ((f"bridge.bacnet.{name}", device) for name, device in self.bacnet.items())
        yield from ((f"bridge.modbus.{name}", device) for name, device in self.modbus.items())


def _check_name(at: str, name: str, known: Collection[str], what: str) -> None:
    if name not in known:
        close = difflib.get_close_matches(name, known, 3, 0.0)
        raise ValueError(f"{at}.name: the site has no {what} {name!r}; try {', '.join(close)}")


def _check_unit(at: str, point: Scaled, kind: Kind) -> None:
    try:
        point_unit(point, kind)
    except ValueError as error:
        raise ValueError(f"{at}: {error}") from None


def _check_order(at: str, order: OrderPoint) -> None:
    kind = order_kind(order.name)
    if kind != "switch" and kind != "mode":
        _check_unit(at, order, kind)
        if order.states or order.raw_range is BIT:
            raise ValueError(f"{at}: {order.name} is a number, and needs a point that takes one")
        if order.min is None or order.max is None:
            raise ValueError(f"{at}: add min and max, the limits of what may be written")
        return
    numeric = (order.unit, order.min, order.max, order.scale, order.offset, order.deadband)
    if numeric != (None, None, None, 1, 0, 0):
        raise ValueError(
            f"{at}: {order.name} is a state, so it has no unit, scale or limits; give states"
        )
    if kind == "mode" and not order.states:
        raise ValueError(f"{at}: add states, such as {{ blocked = 1, normal = 2, boost = 3 }}")
    if kind == "switch":
        known = set(order.states) <= {"off", "on"} if order.states else order.raw_range.low <= 0
        if not known:
            raise ValueError(f"{at}: give states for off and on, such as {{ off = 1, on = 2 }}")
