"""The energy that went from each source to each use, after Appendix A of EnRiMa's D2.2."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

from enrima_ctl.core.trace import Trace
from enrima_ctl.report.flows import NEGLIGIBLE_KWH, flows_by_carrier, given_kwh, is_store
from enrima_ctl.report.names import carrier_colour, is_history, label
from enrima_ctl.report.page import Markup, details, figure, group, number, small_print, table
from enrima_ctl.site import Site

# What an owner is called when it gives to a carrier, and when it takes.
_ENDS = {
    "purchase": ("bought", "sold"),
    "sale": ("bought", "sold"),
    "load": ("fed back", "load"),
    "unserved": ("unserved", "spilled"),
    "spilled": ("unserved", "spilled"),
}
_GREY, _GREEN, _CLEAR = "#a9b2bc", "#5fb58a", "rgba(0,0,0,0)"
_LEAST_DRAWN = 2e-4  # Of the largest flow.
_COLUMN_PX = 140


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


def links(site: Site, trace: Trace) -> list[FlowLink]:
    """Links under which every carrier and every unit gives as much as it takes.

    A unit's shortfall is its losses, and its surplus is ambient heat. A store is a use when it
    charges and a source when it discharges, which keeps loops out of the diagram.
    """
    found: list[FlowLink] = []
    by_owner: dict[str, list[tuple[str, float, float]]] = defaultdict(list)
    for carrier, owners in flows_by_carrier(site, trace).items():
        for owner, power_kw in owners.items():
            given, taken = (given_kwh(trace, s * power_kw) for s in (1, -1))
            by_owner[owner].append((carrier, given, taken))
    for owner, parts in by_owner.items():
        gives = any(given > NEGLIGIBLE_KWH for _, given, _ in parts)
        takes = any(taken > NEGLIGIBLE_KWH for _, _, taken in parts)
        stores = is_store(trace, owner) and gives
        for carrier, given, taken in parts:
            if owner in _ENDS:
                source, target = (
                    FlowNode("end", f"{label(carrier)} {way}") for way in _ENDS[owner]
                )
            elif stores:
                source, target = (FlowNode("end", f"{label(owner)} {way}") for way in ("out", "in"))
            else:
                source = target = FlowNode("unit" if gives and takes else "end", label(owner))
            hub, colour = FlowNode("carrier", label(carrier)), carrier_colour(carrier)
            found += [
                FlowLink(source, hub, given, colour),
                FlowLink(hub, target, taken, colour),
            ]
    found = [link for link in found if link.kwh > NEGLIGIBLE_KWH]
    for node, (into, out) in _through_kwh(found).items():
        if node.kind == "end" or abs(into - out) <= NEGLIGIBLE_KWH:
            continue
        unit = node.kind == "unit"
        if into > out:
            sink = FlowNode("end", "Losses" if unit else "Unrecorded use")
            found.append(FlowLink(node, sink, into - out, _GREY))
        else:
            origin = FlowNode("end", "Ambient heat" if unit else "Unrecorded supply")
            found.append(FlowLink(origin, node, out - into, _GREEN if unit else _GREY))
    return found


def diagram(site: Site, trace: Trace) -> Markup | None:
    """The Sankey diagram with its figures, or None if no flow is known."""
    every = links(site, trace)
    if not every:
        return None
    notes = [f"Figures are kWh over the whole period{', as planned' * is_history(trace)}."]
    least_kwh = _LEAST_DRAWN * max(link.kwh for link in every)
    drawn = [link for link in every if link.kwh >= least_kwh]
    if len(drawn) < len(every):
        notes.append(f"Flows under {number(least_kwh)} kWh are only in the table.")
    if any(link.source.name == "Ambient heat" for link in every):
        notes.append("Ambient heat is what a heat pump or a chiller moves beyond what it draws.")
    if any(link.source.name.endswith(" out") for link in every):
        notes.append("A store's in and out differ by its losses and its change in level.")
    rows = [(link.source.name, link.target.name, number(link.kwh)) for link in every]
    return group(
        [
            _draw(drawn),
            small_print(" ".join(notes)),
            details("The flows as a table", table(("From", "To", "kWh"), rows, text_columns=2)),
        ]
    )


def _draw(drawn: list[FlowLink]) -> Markup:
    """Plotly runs a long link through the nodes that it passes, so each gets a lane of its own:
    a node in every column on its way. An end stands beside the node that it feeds or draws on."""
    columns = {n: 0 for link in drawn for n in (link.source, link.target) if n.kind != "end"}
    inner = [link for link in drawn if link.source in columns and link.target in columns]
    # The longest path to each node. Counting rounds keeps a loop from running on.
    for link in inner * len(columns):
        columns[link.target] = max(columns[link.target], columns[link.source] + 1)
    through, places = _through_kwh(drawn), {node: place for place, node in enumerate(columns)}
    nodes = [
        (
            f"{node.name} {number(max(through[node]))}",
            next(k.colour for k in drawn if node in (k.source, k.target))
            if node.kind == "carrier"
            else "#566473",
        )
        for node in columns
    ]
    hops: list[tuple[int, int, float, str, str]] = []

    def add(text: str, colour: str) -> int:
        nodes.append((text, colour))
        return len(nodes) - 1

    for link in drawn:
        pale = "rgba({},{},{},0.4)".format(*bytes.fromhex(link.colour[1:]))
        first, last = (
            places[node] if node in places else add(f"{node.name} {number(link.kwh)}", link.colour)
            for node in (link.source, link.target)
        )
        passed = columns[link.target] - columns[link.source] - 1 if link in inner else 0
        route = [first, *(add("", pale) for _ in range(min(passed, len(columns)))), last]
        text = f"{link.source.name} → {link.target.name}: {number(link.kwh)} kWh"
        hops += [(*ends, link.kwh, pale, text) for ends in pairwise(route)]
        if link.target not in columns and columns[link.source] == max(columns.values()):
            # Plotly labels the last column to its left, over the labels of the one before.
            hops.append((last, add("", _CLEAR), link.kwh, _CLEAR, text))

    def by_key(rows: list[Any], *keys: str) -> dict[str, Any]:
        return dict(zip(keys, zip(*rows, strict=True), strict=True))

    style = {"align": "center", "pad": 16, "thickness": 10, "line": {"width": 0}}
    trace = {
        "type": "sankey",
        "arrangement": "fixed",
        "node": by_key(nodes, "label", "color") | style | {"hoverinfo": "none"},
        "link": by_key(hops, "source", "target", "value", "color", "label")
        | {"hovertemplate": "%{label}<extra></extra>"},
    }
    count = min(max(columns.values()), len(columns)) + 3
    plot = figure(
        {"data": [trace], "layout": {"meta": {"bare": True}}},
        "Sankey diagram of the energy flows, which the table below lists",
        height_px=min(460, 80 + 25 * len(drawn)),
        min_width_px=_COLUMN_PX * count,
    )
    return group([plot], after='<p class="small narrow">Scroll sideways for the rest.</p>')


def _through_kwh(found: list[FlowLink]) -> dict[FlowNode, list[float]]:
    """What goes into each node, and what comes out."""
    through: dict[FlowNode, list[float]] = defaultdict(lambda: [0.0, 0.0])
    for link in found:
        through[link.source][1] += link.kwh
        through[link.target][0] += link.kwh
    return through
