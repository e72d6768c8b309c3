"""The energy that went from each source to each use, after Appendix A of EnRiMa's D2.2."""

from collections import defaultdict

import numpy as np

from enrima_ctl.core.trace import Trace
from enrima_ctl.equipment import Storage
from enrima_ctl.report.indicators import NEGLIGIBLE_KWH, energy_kwh
from enrima_ctl.report.names import carrier_colour, flows_by_carrier, is_history, label
from enrima_ctl.report.page import Markup, details, group, number, small_print, table
from enrima_ctl.report.ribbons import FlowLink, FlowNode, draw
from enrima_ctl.site import Site

# What an owner is called when it gives to a carrier, and when it takes.
_ENDS = {
    "purchase": ("bought", "sold"),
    "sale": ("bought", "sold"),
    "load": ("fed back", "load"),
    "unserved": ("unserved", "spilled"),
    "spilled": ("unserved", "spilled"),
}
_GREY, _GREEN = "#a9b2bc", "#5fb58a"
_LEAST_DRAWN = 2e-4  # Of the largest flow.


def links(site: Site, trace: Trace) -> list[FlowLink]:
    """Links under which every carrier and every unit gives as much as it takes.

    A unit's shortfall is its losses, and its surplus is ambient heat. A store is a use when it
    charges and a source when it discharges, which keeps loops out of the diagram.
    """
    found: list[FlowLink] = []
    by_owner: dict[str, list[tuple[str, float, float]]] = defaultdict(list)
    for carrier, owners in flows_by_carrier(site, trace).items():
        for owner, power_kw in owners.items():
            given, taken = (energy_kwh(trace, np.maximum(s * power_kw, 0.0)) for s in (1, -1))
            by_owner[owner].append((carrier, given, taken))
    for owner, parts in by_owner.items():
        gives = any(given > NEGLIGIBLE_KWH for _, given, _ in parts)
        takes = any(taken > NEGLIGIBLE_KWH for _, _, taken in parts)
        stores = isinstance(site.equipment.get(owner), Storage) or (
            len(parts) == 1 and gives and takes
        )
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
    if any(isinstance(item, Storage) for item in site.equipment.values()):
        notes.append("A store's in and out differ by its losses and its change in level.")
    rows = [(link.source.name, link.target.name, number(link.kwh)) for link in every]
    return group(
        [
            draw(drawn, "Sankey diagram of the energy flows, which the table below lists"),
            small_print(" ".join(notes)),
            details("The flows as a table", table(("From", "To", "kWh"), rows, text_columns=2)),
        ]
    )


def _through_kwh(found: list[FlowLink]) -> dict[FlowNode, list[float]]:
    """What goes into each node, and what comes out."""
    through: dict[FlowNode, list[float]] = defaultdict(lambda: [0.0, 0.0])
    for link in found:
        through[link.source][1] += link.kwh
        through[link.target][0] += link.kwh
    return through
