"""Plots over time that share one zoom.

The page holds every step of every curve, compressed. ``timeline.js`` unpacks the curves on show
and averages them to what the screen can resolve, so a year draws as fast as a day.
"""

import base64
import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, tzinfo
from html import escape
from typing import Any, Literal

import numpy as np

from enrima_ctl.core.series import Array
from enrima_ctl.report.page import FIGURE_SCRIPTS, Markup, embed

_UNKNOWN = -32768

NOISE = {"kW": 0.005, "kWh": 0.005, "m³/h": 0.001, "m³/s": 0.0005}
"""By unit: a value under this is the solver's rounding, and is drawn as zero."""


@dataclass(frozen=True, eq=False)
class Curve:
    """A value per step, and how to draw it.

    A ``line`` joins values at the steps' ends, and ``lowest`` and ``highest`` mark them. The others
    hold through the step: a ``step`` line, areas stacked ``above`` and ``below`` zero, and a
    ``band`` or a plain ``shade`` from ``low`` up to the values.
    """

    name: str
    values: Array
    colour: str
    kind: Literal["line", "lowest", "highest", "step", "above", "below", "band", "shade"] = "step"
    low: Array | None = None
    faint: bool = False
    hidden: bool = False
    """Left off until its key is pressed."""


@dataclass(frozen=True)
class Panel:
    """Curves of one unit on one axis. With no unit, the axis is not drawn."""

    title: str
    unit: str
    curves: Sequence[Curve]
    height_px: int = 110


def wall_clock_s(edges: Array, zone: tzinfo) -> Array:
    """Local times that never run back: both passes of a repeated hour share that hour."""
    offsets = (datetime.fromtimestamp(edge, zone).utcoffset() for edge in edges.tolist())
    wall = edges + np.array([offset.total_seconds() if offset else 0.0 for offset in offsets])
    before = np.concatenate([[-np.inf], np.maximum.accumulate(wall)[:-1]])
    kept = (wall > before) & (wall <= np.minimum.accumulate(wall[::-1])[::-1])
    kept[0] = True
    squeezed = np.interp(edges, edges[kept], wall[kept])
    return np.asarray(squeezed + np.maximum(edges - edges[kept][-1], 0.0))


class TimePlots:
    """The time axis and the curves of one page."""

    def __init__(self, edges: Array, zone: tzinfo) -> None:
        self._edges, self._zone = edges, zone
        self._columns: dict[tuple[int, str], int] = {}

    def plot(self, description: str, views: dict[str, Sequence[Panel]]) -> Markup | None:
        """A plot with a choice of views, each of stacked panels. None if nothing is known."""
        described = [
            {"name": name, "panels": known}
            for name, panels in views.items()
            if (known := [panel for panel in map(self._panel, panels) if panel["curves"]])
        ]
        if not described:
            return None
        return Markup(
            '<div class="controls"></div><div class="keys"></div>'
            f'<div class="plot" role="img" aria-label="{escape(description)}"></div>'
            + embed("views", described),
            (*FIGURE_SCRIPTS, "timeline.js"),
        )

    def data(self) -> Markup:
        """The values behind the plots. Ask for it after the last of them."""
        wall_s = wall_clock_s(self._edges, self._zone)
        document = {
            "wall_s": _pack(np.diff(np.round(wall_s), prepend=0.0).astype("<f8").tobytes()),
            "length_s": _pack(np.diff(self._edges).astype("<f8").tobytes()),
            "columns": list(self._columns),
        }
        return Markup(embed("timeline", document))

    def _panel(self, panel: Panel) -> dict[str, Any]:
        noise = NOISE.get(panel.unit, 0.0)
        curves = [
            vars(curve)
            | {
                "values": self._column(np.where(np.abs(curve.values) < noise, 0.0, curve.values)),
                "low": self._column(curve.low),
            }
            for curve in panel.curves
            if np.isfinite(curve.values).any()
        ]
        return vars(panel) | {"curves": curves, "least_top": 20 * noise}

    def _column(self, values: Array | None) -> int | None:
        """Keep a column to four figures of its largest value, and return its place."""
        if values is None:
            return None
        known = np.isfinite(values)
        largest = float(np.max(np.abs(values[known]), initial=0.0))
        exponent = math.floor(math.log10(max(largest, 1e-3))) - 3
        counts = np.where(known, np.round(values / 10.0**exponent), _UNKNOWN).astype("<i2")
        # Differences, low bytes before high ones, deflate best. They wrap around and back.
        changes = np.diff(counts, prepend=np.int16(0)).astype("<i2")
        packed = _pack(changes.view(np.uint8).reshape(-1, 2).T.tobytes())
        return self._columns.setdefault((exponent, packed), len(self._columns))


def _pack(data: bytes) -> str:
    return base64.b64encode(zlib.compress(data)).decode()
