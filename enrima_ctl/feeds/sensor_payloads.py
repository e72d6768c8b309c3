"""From a sensor's payload to one value, as devices and their bridges send it."""

import math
import re
from datetime import tzinfo
from typing import Any, NamedTuple

from enrima_ctl.core.series import HOUR_S
from enrima_ctl.core.text import decode
from enrima_ctl.core.units import UNITS, Kind, find_unit
from enrima_ctl.feeds.payload import (
    PayloadError,
    check_size,
    follow,
    holders,
    known_unit,
    number,
    parse_json,
    shown,
)
from enrima_ctl.feeds.timestamps import json_time, offset_s
from enrima_ctl.site.inputs import Sensor, split_path

MAX_SENSOR_BYTES = 64_000
CLOCK_SLACK_S = 300.0

# Where each kind of device puts a value, in order of preference, and the unit that it uses.
_KEYS: dict[Kind, tuple[tuple[str, str, str], ...]] = {
    "temperature": (
        ("zigbee2mqtt", "temperature", "°C"),
        ("zigbee2mqtt", "local_temperature", "°C"),
        ("tasmota", "Temperature", "°C"),
        ("shelly", "tC", "°C"),
        ("shelly", "tF", "°F"),
    ),
    "power": (
        ("zigbee2mqtt", "power", "W"),
        ("tasmota", "Power", "W"),
        ("shelly", "total_act_power", "W"),
        ("shelly", "act_power", "W"),
        ("shelly", "apower", "W"),
    ),
}
_TIME_PATHS = ("time", "timestamp", "last_seen", "Time", "StatusSNS.Time", "params.ts", "ts")
_SWITCH = {"true": 1.0, "on": 1.0, "yes": 1.0, "false": 0.0, "off": 0.0, "no": 0.0}
_WINDOW = {"open": True, "tilted": True, "closed": False, "close": False}
_WITH_UNIT = re.compile(r"\s*([-+]?\d+(?:[.,]\d+)?)\s*([^\d\s.,].{0,15})")
_SHELLY_SLEEP_S = 2.5 * HOUR_S  # On batteries, it reports a steady room every two hours.
_UNSET_CLOCK_S = 1e9  # A device that has not reached a time server counts from its start.


class Measurement(NamedTuple):
    """A value in the controller's unit, or a counter's total in that unit times hours."""

    value: float
    counter: bool
    time_s: float | None
    channel: str | None = None
    """Which of a Shelly's components it was found in, if no path says where to look."""
    lasts_s: float = 0.0
    """How long this kind of device may rightly stay silent."""


def parse_reading(
    payload: bytes, setup: Sensor, kind: Kind, zone: tzinfo, now: float, is_window: bool = False
) -> Measurement | None:
    """The reading in a payload; None for a device's partial message that has none."""
    check_size(payload, MAX_SENSOR_BYTES)
    text = decode(payload).strip()
    document = parse_json(payload) if text.startswith(("{", "[", '"')) else text
    try:
        raw, named = (_window(document, setup), None) if is_window else _pick(document, setup, kind)
    except KeyError:
        return None
    if isinstance(raw, str) and math.isnan(number(raw)) and (both := _WITH_UNIT.fullmatch(raw)):
        raw, named = (both[1], both[2]) if find_unit(both[2], kind) else (raw, named)
    value = number(raw)
    if kind == "share" and isinstance(raw, bool | str):
        value = _SWITCH.get(str(raw).lower(), value)
    if math.isnan(value):
        raise PayloadError(f"says {shown(raw)}, which is no number", "unavailable")
    named = setup.unit or named or _bare_unit(document, setup, kind)
    unit = known_unit(named, kind) if named else UNITS[kind][0]
    value *= 1.0 if setup.scale is None else setup.scale
    value = value * unit.scale + unit.offset + setup.offset_k
    time_s, channel = _time(document, setup, zone, now), _channel(document, setup, kind)
    lasts_s = _SHELLY_SLEEP_S if kind == "temperature" and _is_shelly(document, setup) else 0.0
    return Measurement(value, unit.amount, time_s, channel, lasts_s)


def _window(document: Any, setup: Sensor) -> Any:
    """Whether a window is open. A ``contact``, as zigbee2mqtt has it, is true while it is shut."""
    if not setup.path and isinstance(document, dict) and "contact" in document:
        raw, named = document["contact"], "contact"
    else:
        raw, named = _pick(document, setup, "share")[0], setup.path or setup.topic or ""
    word = str(raw).lower()
    if named.endswith("contact") and word in ("true", "false"):
        return word == "false"
    return _WINDOW.get(word, raw)


def _is_shelly(document: Any, setup: Sensor) -> bool:
    by_name = setup.source == "shelly" or (setup.topic or "").lower().startswith("shell")
    return by_name or bool(holders(document, "tC"))


def _bare_unit(document: Any, setup: Sensor, kind: Kind) -> str | None:
    """These makes send a power in W, also as a bare number. A scale is the user's own say."""
    topic = (setup.topic or "").lower()
    by_topic = topic.startswith(("shell", "zigbee2mqtt/")) and topic.endswith("power")
    is_bare = isinstance(document, str) and setup.scale is None
    return "W" if kind == "power" and is_bare and (setup.source or by_topic) else None


def _channel(document: Any, setup: Sensor, kind: Kind) -> str | None:
    """A Shelly notifies of one component at a time, such as ``switch:1``."""
    params = document.get("params") if isinstance(document, dict) and not setup.path else None
    for _, key, _ in _KEYS.get(kind, ()) if isinstance(params, dict) else ():
        for name, part in _without_chips(params).items():
            if ":" in name and holders(part, key):
                return str(name)
    return None


def _pick(document: Any, setup: Sensor, kind: Kind) -> tuple[Any, Any]:
    """The value, and the unit that the payload gives it. KeyError if it is only partial."""
    if isinstance(document, str):
        return document, None
    marked = holders(document, "TempUnit") if kind == "temperature" else []
    own = marked[0]["TempUnit"] if marked else None
    if isinstance(document, dict):
        described = holders(document, "unit_of_measurement")  # As Home Assistant has it.
        own = own or document.get("unit")
        own = own or (described[0]["unit_of_measurement"] if len(described) == 1 else None)
    keys = [(key, unit) for name, key, unit in _KEYS.get(kind, ()) if setup.source in (None, name)]
    if setup.path:
        steps = split_path(setup.path)
        # Anyone may call a value power, but the other keys belong to one make.
        known = setup.source or "ENERGY" in steps or steps[-1:] not in (("power",), ("Power",))
        usual = (unit for key, unit in keys if known and key in steps[-2:])
        return follow(document, setup.path), own or next(usual, None)
    if isinstance(document, dict) and "value" in document:
        return document["value"], own
    for key, unit in keys:
        found = holders(_without_chips(document), key)
        if len(found) > 1:
            raise PayloadError(f"holds {key} {len(found)} times; set path to the one to use")
        if found and not isinstance(found[0][key], dict):
            return found[0][key], own or unit
    if setup.source or (isinstance(document, dict) and "params" in document):
        raise KeyError(kind)
    raise PayloadError('holds no value; send a number or {"value": …}, or set path')


def _without_chips(document: Any) -> Any:
    """A relay or a plug also reports how warm its own chip is, which is no room."""
    if not isinstance(document, dict):
        return document
    return {
        key: _without_chips(value)
        for key, value in document.items()
        if key not in ("ESP32", "ANALOG") and not (key == "temperature" and isinstance(value, dict))
    }


def _time(document: Any, setup: Sensor, zone: tzinfo, now: float) -> float | None:
    if setup.time_path == "":
        return None
    for path in (setup.time_path,) if setup.time_path else _TIME_PATHS:
        try:
            stamp = follow(document, path)
        except KeyError:
            continue
        if stamp is None:
            continue
        try:
            wall_s, given_s = json_time(stamp)
        except PayloadError as error:
            raise PayloadError(f'{error}, or set time_path = "" to go by arrival') from None
        if wall_s < _UNSET_CLOCK_S:
            return None
        if not math.isnan(given_s):
            return wall_s - given_s
        local = [wall_s - offset_s(wall_s, zone, fold) for fold in (0, 1)]
        # Tasmota runs on UTC+1 until it is told otherwise, and many people set it to UTC.
        others = [wall_s, wall_s - HOUR_S] if path.endswith("Time") else []
        fitting = [instant for instant in others if abs(instant - now) < CLOCK_SLACK_S]
        return min(local + fitting, key=lambda instant: abs(instant - now))
    return None
