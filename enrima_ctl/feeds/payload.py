"""Parses untrusted JSON within limits of size and nesting, and the numbers in it."""

import json
import math
import re
from itertools import accumulate
from typing import Any

from enrima_ctl.core.errors import InputError
from enrima_ctl.core.money import price_unit
from enrima_ctl.core.text import decode
from enrima_ctl.core.units import Kind, MeasureUnit, find_unit, unit_choices
from enrima_ctl.site.inputs import split_path

MAX_BYTES = 512_000
MAX_DEPTH = 20

_NOT_BRACKETS = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[^\[\]{}"]++', re.DOTALL)


class PayloadError(InputError):
    """A payload that cannot be used. ``reason`` is one of a few words, for counting."""

    def __init__(self, message: str, reason: str = "malformed") -> None:
        super().__init__(message)
        self.reason = reason


def check_size(payload: bytes, max_bytes: int) -> None:
    """Refuse a payload before any work is spent on it."""
    if len(payload) > max_bytes:
        raise PayloadError(f"is over {max_bytes // 1000} kB, the limit here", "oversized")


def parse_json(payload: bytes, max_bytes: int = MAX_BYTES) -> Any:
    """A JSON document within the limits of size and nesting. NaN and Infinity become None."""
    check_size(payload, max_bytes)
    text = decode(payload)
    depths = accumulate(1 if mark in "[{" else -1 for mark in _NOT_BRACKETS.sub("", text))
    if any(depth > MAX_DEPTH for depth in depths):
        raise PayloadError(f"nests deeper than {MAX_DEPTH} levels, the limit", "oversized")
    try:
        return json.loads(text, parse_constant=lambda _: None)
    except ValueError as error:
        raise PayloadError(f"is not valid JSON: {error}") from None


def follow(document: Any, path: str) -> Any:
    """What is at a JSON path. Raises KeyError if nothing is."""
    for step in split_path(path):
        if isinstance(document, dict):
            document = document[step]
        elif isinstance(document, list) and step.isdecimal() and int(step) < len(document):
            document = document[int(step)]
        else:
            raise KeyError(step)
    return document


def holders(document: Any, key: str) -> list[dict[str, Any]]:
    """The outermost objects that have this key, in whatever a bridge has wrapped them."""
    if isinstance(document, dict):
        if key in document:
            return [document]
        document = list(document.values())
    if not isinstance(document, list):
        return []
    inner = (item for item in document if isinstance(item, dict | list))
    return [found for item in inner for found in holders(item, key)]


def number(value: Any) -> float:
    """A JSON number, or text that holds one. Anything else, and any infinity, is NaN."""
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        return math.nan
    if isinstance(value, str) and "_" in value:
        return math.nan
    try:
        result = float(value.replace(",", ".") if isinstance(value, str) else value)
    except (ValueError, OverflowError):
        return math.nan
    return result if math.isfinite(result) else math.nan


def shown(value: Any) -> str:
    """A stranger's value, short and on one line, for a message."""
    text = repr(value) if not isinstance(value, dict | list) else "a list or an object"
    return text if len(text) <= 40 else text[:39] + "…"


def known_unit(text: Any, kind: Kind) -> MeasureUnit:
    """The unit that a payload names."""
    unit = price_unit(str(text)) if kind == "price" else find_unit(str(text), kind)
    if unit is None:
        raise PayloadError(
            f"has the unit {shown(text)}; set unit to one of {unit_choices(kind)}", "unit"
        )
    return unit
