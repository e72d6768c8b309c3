"""Between the controller's values and a device's numbers."""

import json
import math
from typing import Any, NamedTuple

from enrima_ctl.bridge.client import PointError
from enrima_ctl.core.units import Kind, find_unit
from enrima_ctl.feeds.payload import shown
from enrima_ctl.site.bridge import order_kind, point_unit, reading_kind
from enrima_ctl.site.bridge_points import OrderPoint, ReadingPoint, Scaled

# Controllers commonly keep a temperature to a tenth of a degree.
_ROUNDING_DEGREES = 0.0501


class RawOrder(NamedTuple):
    """An order as the device's number."""

    raw: float
    limited: bool = False
    """It was outside the point's limits, and was brought inside them."""


def reading_payload(point: ReadingPoint, raw: float) -> str:
    """What to publish for a device's number: the controller's unit, or a counter with its own."""
    faults = (math.isclose(raw, fault, rel_tol=1e-7) for fault in point.fault_values)
    if any(faults) or not math.isfinite(point.from_raw(raw)):
        raise PointError(f"holds {raw:g}, which marks a fault")
    if point.on_values is not None:
        return str(int(raw in point.on_values))
    unit, value = point_unit(point, reading_kind(point.name)), point.from_raw(raw)
    if unit.amount:
        return json.dumps({"value": float(f"{value:.15g}"), "unit": unit.symbol})
    return json.dumps(float(f"{value * unit.scale + unit.offset:.6g}"))


def raw_order(point: OrderPoint, value: Any) -> RawOrder | None:
    """The number to write for an order, or None to hand the point back."""
    kind = order_kind(point.name)
    if value is None:
        return None
    if kind == "switch" and value in (False, True):
        value = "on" if value else "off"
    if kind == "switch" or kind == "mode":
        if not isinstance(value, str):
            raise PointError(f"was ordered {shown(value)}, which is no state")
        raw = (point.states or {"off": 0, "on": 1}).get(value)
        return None if raw is None else RawOrder(raw)
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e30:
        raise PointError(f"was ordered {shown(value)}, which is no usable number")
    unit = point_unit(point, kind)
    exact = round(point.to_raw((value - unit.offset) / unit.scale), 9)
    wanted = round(exact) if point.raw_range.whole else exact
    low, high = point.raw_limits
    return RawOrder(min(max(wanted, low), high), not low <= wanted <= high)


def is_change(point: OrderPoint, before: float, raw: float) -> bool:
    """Whether a new number is worth a write. A limit or a zero is, however near."""
    if same_number(before, raw):
        return False
    exact = point.deadband == 0 or raw in point.raw_limits or point.from_raw(raw) == 0
    return exact or abs((raw - before) * point.scale) >= point.deadband - 1e-9


def reads_back(point: OrderPoint, written: float, found: float) -> bool:
    """Whether a point holds what was written, as far as the device rounds it."""
    rounding = _ROUNDING_DEGREES if order_kind(point.name) == "temperature" else 0.0
    near = abs((found - written) * point.scale) < max(rounding, point.deadband)
    return near or same_number(written, found)


def same_number(first: float, second: float) -> bool:
    """Whether two numbers are equal, or would be in single precision."""
    if isinstance(first, int) and isinstance(second, int):
        return first == second
    return math.isclose(first, second, rel_tol=2e-7)


def check_unit(point: Scaled, kind: Kind, symbol: str | None) -> None:
    """Refuse a point that has another unit in the device than the one that the map assumes."""
    if symbol is None:
        return
    ours = point_unit(point, kind)
    if (theirs := find_unit(symbol, kind)) is None:
        raise PointError(
            f"is in {symbol}, but the map assumes {ours.symbol}; check the object, or give a "
            "unit and the scale that converts to it"
        )
    difference = point.name.endswith(".curve_offset_k")
    if theirs.scale != ours.scale if difference else theirs != ours:
        raise PointError(
            f'is in {symbol}, but the map assumes {ours.symbol}; add unit = "{symbol}"'
        )


def assumes_unit(point: Scaled) -> bool:
    """Whether the map leaves a point's unit unsaid."""
    return point.unit is None and abs(point.scale) == 1 and point.offset == 0
