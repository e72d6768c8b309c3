"""Lists what a device holds, and drafts its part of the map. It only ever reads."""

import json
import math
import re
from collections.abc import Sequence
from contextlib import closing
from typing import TYPE_CHECKING, Any, NamedTuple

from enrima_ctl.bridge.client import NoAnswerError, PointError, Station
from enrima_ctl.core.errors import InputError
from enrima_ctl.core.units import UNITS, find_unit, slug
from enrima_ctl.daemon.systemd import printable
from enrima_ctl.site import Site
from enrima_ctl.site.bridge import BacnetStation, ModbusStation
from enrima_ctl.site.bridge_points import (
    OBJECT_TYPES,
    BacnetObject,
    ModbusRegister,
    RegisterTable,
    is_writable,
)

if TYPE_CHECKING:
    from enrima_ctl.bridge.bacnet import BacnetClient

MAX_OBJECTS = 20_000
_ANY_DEVICE = 4194303  # Stands for the device that is asked (ASHRAE 135, 15.5.2).
_OUTDOOR = re.compile(r"\b(oat?|outdoor|outside|aussen\w*)\b")
_ROOM = re.compile(r"\b(zone|zn|znt|room|space|raum\w*)\b")
_SETPOINT = re.compile(r"\b(sp|spt|stpt|set|setp\w*|soll\w*)\b")
_COOLING = re.compile(r"\b(cool\w*|clg|kuhl\w*)\b")
_OTHER_TEMP = re.compile(r"\b(supply|discharge|return|dew\w*|wet\w*|offset|limit|min|max)\b")


class Found(NamedTuple):
    """A BACnet object or a Modbus address, as it is now."""

    place: str
    name: str = ""
    description: str = ""
    value: float | None = None
    unit: str = ""
    states: tuple[str, ...] = ()
    commandable: bool = False
    problem: str | None = None


async def list_objects(station: BacnetStation) -> list[Found]:
    """Each object of a device whose present value is a number."""
    from enrima_ctl.bridge.bacnet import BacnetClient

    with closing(BacnetClient(station)) as client:
        try:
            identifiers = await _object_list(client, station.device_id)
            return [
                await _describe(client, f"{kind}:{instance}")
                for kind, instance in identifiers
                if str(kind) in OBJECT_TYPES and instance != _ANY_DEVICE
            ]
        except NoAnswerError as error:
            raise InputError(f"{station.where} {error}; check its host and port") from None
        except PointError as error:
            raise InputError(
                f"{station.where}: its object list {error}; check or add its device_id"
            ) from None


async def _object_list(client: "BacnetClient", device_id: int | None) -> list[Any]:
    """Entry by entry, since a whole list is too long for a device that cannot segment."""
    device = f"device:{_ANY_DEVICE if device_id is None else device_id}"
    count = await client.read_property(device, "object-list", 0)
    if not isinstance(count, int) or count > MAX_OBJECTS:
        raise PointError(f"is not a list of up to {MAX_OBJECTS} objects")
    entries = [await client.read_property(device, "object-list", n + 1) for n in range(count)]
    return [entry for entry in entries if isinstance(entry, tuple) and len(entry) == 2]


async def _describe(client: "BacnetClient", object_id: str) -> Found:
    async def optional(name: str, wanted: bool = True) -> Any:
        try:
            return await client.read_property(object_id, name) if wanted else None
        except NoAnswerError:
            raise
        except PointError:
            return None

    def text(value: Any) -> str:
        return printable(str("" if value is None else value))[:80]

    point = BacnetObject(object=object_id)
    value = problem = None
    try:
        value = await client.read(point)
    except NoAnswerError:
        raise
    except PointError as error:
        problem = str(error)
    kind = object_id.partition(":")[0]
    unit = None if kind.startswith(("binary", "multi")) else await client.read_unit(point)
    states = await optional("state-text", kind.startswith("multi"))
    return Found(
        object_id,
        text(await optional("object-name")),
        text(await optional("description")),
        value if value is not None and math.isfinite(value) else None,
        text(unit),
        tuple(map(text, states[:20])) if isinstance(states, list) else (),
        point.writable and await client.has_priorities(point),
        problem,
    )


async def list_registers(
    station: ModbusStation, table: RegisterTable, addresses: Sequence[int]
) -> list[Found]:
    """What each of these addresses holds, also as the start of a 32-bit value."""
    from enrima_ctl.bridge.modbus import ModbusClient, decode

    words: dict[int, int] = {}
    with closing(ModbusClient(station)) as client:
        for address in addresses:
            try:
                point = ModbusRegister(address=address, table=table, type="uint16")
                words[address] = int(await client.read_raw(point))
            except NoAnswerError as error:
                raise InputError(
                    f"{station.where} {error}; check its host, port and unit_id"
                ) from None
            except PointError:
                continue
    found = []
    for address, word in words.items():
        views = [f"int16 {word - 2**16}"] if word >= 2**15 else []
        if address + 1 in words and table in ("holding", "input"):
            pair = [word, words[address + 1]]
            views.append(f"int32 {decode(pair, 'int32', station.word_order)}")
            views.append(f"float32 {decode(pair, 'float32', station.word_order):.6g}")
        found.append(Found(f"{table}:{address}", description=", ".join(views), value=word))
    return found


def draft_map(site: Site, name: str, station: Station, found: Sequence[Found]) -> str:
    """The device's table of the site file. Only readings that their names give away are active."""
    bacnet = isinstance(station, BacnetStation)
    keys = set((BacnetStation if bacnet else ModbusStation).model_fields)
    settings = station.model_dump(include=keys, exclude_defaults=True)
    guesses = {each.place: _guess(site, each) for each in found}
    readings, orders = [], []
    for each in found:
        guess = guesses[each.place]
        takes_orders = _takes_orders(each.place)
        is_order = takes_orders and (guess or "").startswith("zones.")
        if not is_order:
            named = guess if guess and not guess.startswith("zones.") else None
            alone = named is not None and list(guesses.values()).count(named) == 1
            readings.append(_entry(each, named, "", active=alone))
        if takes_orders and (is_order or guess is None):
            orders.append(_entry(each, guess, _order_keys(each), active=False))
    lines = [
        "# A draft. Check each active line, and give a name to each other one that you need.",
        f"[bridge.{'bacnet' if bacnet else 'modbus'}.{name}]",
        *(f"{key} = {json.dumps(value)}" for key, value in settings.items()),
        *("readings = [", *readings, "]"),
        *("orders = [", *orders, "]"),
    ]
    return "\n".join(lines) + "\n"


def _takes_orders(place: str) -> bool:
    kind = place.partition(":")[0]
    return kind in ("holding", "coil") or is_writable(kind)


def _guess(site: Site, found: Found) -> str | None:
    """The reading or the order that a temperature's name points to."""
    if not found.unit or find_unit(found.unit, "temperature") is None:
        return None
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", f"{found.name} {found.description}")
    words = f" {slug(spaced).replace('_', ' ')} "
    if _OTHER_TEMP.search(words):
        return None
    zones = [zone for zone in site.zones if f" {slug(zone).replace('_', ' ')} " in words]
    if not zones and len(site.zones) == 1 and _ROOM.search(words):
        zones = [site.first_zone]
    if _OUTDOOR.search(words):
        return None if _SETPOINT.search(words) else "outdoor_temp"
    if len(zones) != 1:
        return None
    if _SETPOINT.search(words):
        return f"zones.{zones[0]}.{'cooling' if _COOLING.search(words) else 'zone'}_temp_c"
    return f"zone_temp/{zones[0]}" if "-input" in found.place or "temp" in words else None


def _order_keys(found: Found) -> str:
    kind = found.place.partition(":")[0]
    if kind.startswith("multi"):
        keys = ", states = { ? = 1 }"
    else:
        keys = "" if kind.startswith(("binary", "coil")) else ", min = ?, max = ?"
    return keys if found.commandable else f"{keys}, default = ?"


def _entry(found: Found, name: str | None, more: str, active: bool) -> str:
    kind, _, number = found.place.partition(":")
    if kind in OBJECT_TYPES:
        place = f'object = "{found.place}"'
    else:
        place = f"address = {number}" + ("" if kind == "holding" else f', table = "{kind}"')
    known = any(unit.symbol == found.unit for units in UNITS.values() for unit in units)
    unit = f', unit = "{found.unit}"' if known else ""
    now = f"{found.value:g} {found.unit}".strip() if found.value is not None else found.problem
    states = ", ".join(f"{number} {text}" for number, text in enumerate(found.states, 1))
    note = "; ".join(filter(None, [found.name, now, found.description, states]))
    return f'  {"" if active else "# "}{{ name = "{name or "?"}", {place}{unit}{more} }},  # {note}'
