"""Draws a Sankey diagram as SVG.

Plotly's own layout runs long ribbons through the nodes in between. Here such a ribbon gets a lane
in each column that it passes, and each source and use stands next to what it feeds or draws on.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from html import escape
from itertools import combinations, pairwise
from typing import NamedTuple

from enrima_ctl.report.page import Markup, number

# In pixels, at the diagram's natural size.
_PITCH, _BAR, _GAP, _LABEL, _FULLEST, _PER_LINK = 148, 10, 14, 14, 300, 35


class FlowNode(NamedTuple):
    """A ``carrier``, a ``unit`` that converts, or an ``end`` where energy enters or leaves."""

    kind: str
    name: str


@dataclass(frozen=True)
class FlowLink:
    """Energy from one node to another."""

    source: FlowNode
    target: FlowNode
    kwh: float
    colour: str


@dataclass(eq=False)
class _Slot:
    """The room that a node, or the lane of a passing link, takes in a column."""

    node: FlowNode | None
    column: int
    colour: str
    before: list["_Hop"] = field(default_factory=list)
    after: list["_Hop"] = field(default_factory=list)
    middle: float = 0.0

    @property
    def kwh(self) -> float:
        return max(sum(hop.kwh for hop in hops) for hops in (self.before, self.after))


@dataclass(eq=False)
class _Hop:
    left: _Slot
    right: _Slot
    kwh: float


def draw(links: Sequence[FlowLink], description: str) -> Markup:
    """The diagram of links, each of which has a carrier or a unit at one end at least."""
    routes = _routes(links)
    slots = list(dict.fromkeys(s for route in routes for h in route for s in (h.left, h.right)))
    places = sorted({slot.column for slot in slots})
    columns = [[slot for slot in slots if slot.column == place] for place in places]
    # A chain of a few links needs no height to be told apart.
    fullest = min(_FULLEST, _PER_LINK * len(links))
    scale = fullest / max(sum(slot.kwh for slot in column) for column in columns)
    _arrange(columns, scale)
    width = _PITCH * len(columns)
    x = {slot: float(_PITCH * places.index(slot.column)) for slot in slots}
    top = min(slot.middle - _room(slot, scale) / 2 for slot in slots)
    height = max(slot.middle + _room(slot, scale) / 2 for slot in slots) - top
    shapes = [
        f'<path d="{_ribbon(route, x, scale)}" fill="{link.colour}"><title>'
        + escape(f"{link.source.name} → {link.target.name}: {number(link.kwh)} kWh")
        + "</title></path>"
        for link, route in zip(links, routes, strict=True)
    ]
    shapes += [_bar(slot, slot.node, x[slot], scale) for slot in slots if slot.node]
    hint = '<p class="small narrow">Scroll sideways for the rest.</p>' if len(columns) > 3 else ""
    return Markup(
        f'<div class="scroll"><svg class="sankey" role="img" aria-label="{escape(description)}" '
        f'style="min-width:{0.78 * width:.0f}px;max-width:{1.15 * width:.0f}px" '
        f'viewBox="0 {top:.0f} {width} {height:.0f}">{"".join(shapes)}</svg></div>{hint}'
    )


def _routes(links: Sequence[FlowLink]) -> list[list[_Hop]]:
    """Each link as hops between neighbouring columns."""
    inner = {
        node: _Slot(node, 0, link.colour if node.kind == "carrier" else "#566473")
        for link in links
        for node in (link.source, link.target)
        if node.kind != "end"
    }
    # The longest path to each node. Counting rounds keeps a loop from running on.
    for _ in inner:
        for link in links:
            if link.source in inner and link.target in inner:
                target = inner[link.target]
                target.column = max(target.column, inner[link.source].column + 1)
    routes = []
    for link in links:
        first = inner.get(link.source) or _Slot(
            link.source, inner[link.target].column - 1, link.colour
        )
        last = inner.get(link.target) or _Slot(link.target, first.column + 1, link.colour)
        lanes = (_Slot(None, place, link.colour) for place in range(first.column + 1, last.column))
        routes.append([_Hop(*ends, link.kwh) for ends in pairwise([first, *lanes, last])])
        for hop in routes[-1]:
            hop.left.after.append(hop)
            hop.right.before.append(hop)
    return routes


def _room(slot: _Slot, scale: float) -> float:
    return max(slot.kwh * scale, _LABEL if slot.node else 0.0) + _GAP


def _arrange(columns: list[list[_Slot]], scale: float) -> None:
    """Order each column so that little crosses, then draw each slot toward its neighbours."""

    def stack(column: list[_Slot]) -> None:
        y = -sum(_room(slot, scale) for slot in column) / 2
        for slot in column:
            slot.middle, y = y + _room(slot, scale) / 2, y + _room(slot, scale)

    def pull(slot: _Slot) -> float:
        pulls = [(h.left, h.kwh) for h in slot.before] + [(h.right, h.kwh) for h in slot.after]
        return sum(other.middle * kwh for other, kwh in pulls) / sum(kwh for _, kwh in pulls)

    def crossing(upper: _Slot, lower: _Slot) -> float:
        """What crosses while one slot is above the other, by the thinner ribbon of each pair."""
        left = [(a, b) for a in upper.before for b in lower.before if a.left.middle > b.left.middle]
        right = [
            (a, b) for a in upper.after for b in lower.after if a.right.middle > b.right.middle
        ]
        return sum(min(a.kwh, b.kwh) for a, b in left + right)

    def tangle() -> float:
        return sum(crossing(a, b) for column in columns for a, b in combinations(column, 2))

    for column in columns:
        stack(column)
    tried = []
    for sweep in range(8):
        for column in columns[:: -1 if sweep % 2 else 1]:
            column.sort(key=pull)
            for _ in range(8):
                for place in range(len(column) - 1):
                    upper, lower = column[place : place + 2]
                    if crossing(upper, lower) > crossing(lower, upper):
                        column[place : place + 2] = lower, upper
            stack(column)
        tried.append((tangle(), [list(column) for column in columns]))
    columns[:] = min(tried, key=lambda pair: pair[0])[1]
    for column in columns:
        stack(column)
    for column in columns * 20:
        _settle(column, [pull(slot) for slot in column], [_room(s, scale) for s in column])


def _settle(column: list[_Slot], wishes: list[float], rooms: list[float]) -> None:
    """Put slots as near their wishes as their order allows: those that collide move as one."""
    offsets = [sum(rooms[:place]) + room / 2 for place, room in enumerate(rooms)]
    runs: list[list[float]] = []
    for wish, offset in zip(wishes, offsets, strict=True):
        runs.append([wish - offset])
        while len(runs) > 1 and sum(runs[-2]) / len(runs[-2]) > sum(runs[-1]) / len(runs[-1]):
            runs[-2:] = [runs[-2] + runs[-1]]
    shifts = (sum(run) / len(run) for run in runs for _ in run)
    for slot, shift, offset in zip(column, shifts, offsets, strict=True):
        slot.middle = shift + offset


def _ribbon(route: list[_Hop], x: dict[_Slot, float], scale: float) -> str:
    def top(slot: _Slot, hops: list[_Hop], hop: _Hop) -> float:
        above = sum(other.kwh for other in hops[: hops.index(hop)])
        return slot.middle + (above - slot.kwh / 2) * scale

    points = []
    for hop in route:
        leaving = sorted(hop.left.after, key=lambda other: other.right.middle)
        arriving = sorted(hop.right.before, key=lambda other: other.left.middle)
        points.append((x[hop.left] + _BAR, top(hop.left, leaving, hop)))
        points.append((x[hop.right], top(hop.right, arriving, hop)))
    thickness = max(route[0].kwh * scale, 1.0)
    points += [(across, down + thickness) for across, down in reversed(points)]
    curves = (
        f"C{(x0 + x1) / 2:.1f},{y0:.1f} {(x0 + x1) / 2:.1f},{y1:.1f} {x1:.1f},{y1:.1f}"
        for (x0, y0), (x1, y1) in pairwise(points)
    )
    return f"M{points[0][0]:.1f},{points[0][1]:.1f}{''.join(curves)}Z"


def _bar(slot: _Slot, node: FlowNode, x: float, scale: float) -> str:
    """A node, with its label to the right."""
    height = max(slot.kwh * scale, 1.0)
    text_x, two_lines = x + _BAR + 5, height > 1.5 * _LABEL or len(node.name) > 11
    place = f'x="{text_x:.1f}" dy="14"' if two_lines else 'dx="4"'
    return (
        f'<rect x="{x:.1f}" y="{slot.middle - height / 2:.1f}" width="{_BAR}" '
        f'height="{height:.1f}" fill="{slot.colour}"/>'
        f'<text x="{text_x:.1f}" y="{slot.middle + (-3 if two_lines else 4):.1f}">'
        f"{escape(node.name)}<tspan {place}>{number(slot.kwh)}</tspan></text>"
    )
