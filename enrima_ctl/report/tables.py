"""The tables of a page. Each takes traces by their column heading, the one reported on first."""

from collections.abc import Callable
from datetime import datetime, tzinfo
from itertools import groupby

import numpy as np

from enrima_ctl.core import signals
from enrima_ctl.core.money import EUR, Currency
from enrima_ctl.core.series import Array
from enrima_ctl.core.trace import Trace
from enrima_ctl.report.comfort import comfort
from enrima_ctl.report.headline import COST, DISCOMFORT, FRESH_AIR, Metric, metrics, totals
from enrima_ctl.report.indicators import indicators, starts
from enrima_ctl.report.names import CONTROLLERS, column, label, local_time
from enrima_ctl.report.page import Markup, Tile, group, number, small_print, table, tiles
from enrima_ctl.site import Site


def totals_table(traces: dict[str, Trace], money: Currency) -> Markup:
    """The headline figures, and what they are made of."""
    rows = [
        [f"{m.label}, {m.unit}", *map(m.show, totals(traces, m.steps).values())]
        for m in metrics(money)
    ]
    amounts: dict[str, Callable[[Trace], Array]] = {
        "Too cold, K·h": Metric("", "", ("too_cold_kh",)).steps,
        "Too warm, K·h": Metric("", "", ("too_warm_kh",)).steps,
        "Fresh air lacking, m³": FRESH_AIR.steps,
        "Space heat, kWh": lambda t: _kwh(t, list(signals.HEAT.by_owner(t.columns).values())),
        "HVAC electricity, kWh": lambda t: _kwh(t, t.hvac_electricity_kw()),
    }
    rows += [
        [name, *map(number, totals(traces, steps).values())] for name, steps in amounts.items()
    ]
    return table(["", *_headings(traces)], rows)


def months_table(traces: dict[str, Trace], zone: tzinfo, money: Currency = EUR) -> Markup | None:
    """Cost with discomfort by calendar month, or None for a run of under six weeks."""
    first = next(iter(traces.values()))
    if first.hours.sum() < 6 * 7 * 24:
        return None
    starts = [datetime.fromtimestamp(edge, zone) for edge in first.edges[:-1].tolist()]
    rows, begin = [], 0
    for _, steps in groupby(starts, lambda time: (time.year, time.month)):
        end = begin + len(list(steps))
        month = {
            name: Trace(t.edges[begin : end + 1], {k: v[begin:end] for k, v in t.columns.items()})
            for name, t in traces.items()
        }
        sums = {metric: totals(month, metric.steps) for metric in (COST, DISCOMFORT)}
        cells = (metric.show(sums[metric][name]) for name in traces for metric in sums)
        rows.append([f"{starts[begin]:%b\u00a0%Y}", *cells])
        begin = end
    header = (
        text for heading in _headings(traces) for text in (f"{heading}, {money.symbol}", "K·h")
    )
    return table(["Month", *header], rows)


def zones_table(site: Site, trace: Trace) -> Markup:
    """Which zone strays, and which takes the heat."""
    rows = []
    for zone in site.zones:
        room = comfort(trace, zone)
        cells = (
            _known(np.min, room.temp_c),
            _known(np.max, room.temp_c),
            _known(np.sum, room.cold_kh),
            _known(np.sum, room.warm_kh),
            _known(np.sum, column(trace, f"zone.{zone}.heat_kw") * trace.hours),
        )
        rows.append([label(zone), *map(number, cells)])
    header = ("Zone", "Lowest, °C", "Highest, °C", "Too cold, K·h", "Too warm, K·h", "Heat, kWh")
    return table(header, rows)


def supply(site: Site, traces: dict[str, Trace]) -> Markup | None:
    """Self-consumption, self-sufficiency and peak import. None if nothing was traded."""
    found = [indicators(site, trace) for trace in traces.values()]
    if not found[0]:
        return None
    rows = []
    for carrier in found[0]:
        for words, key, show in (
            ("bought, kWh", "bought_kwh", number),
            ("sold, kWh", "sold_kwh", number),
            ("made on site, kWh", "made_kwh", number),
            ("self-consumption, %", "self_consumption", _percent),
            ("self-sufficiency, %", "self_sufficiency", _percent),
            ("peak import, kW", "peak_import_kw", number),
        ):
            values = [getattr(each[carrier], key) if carrier in each else None for each in found]
            if any(value is not None and round(value, 3) for value in values):
                rows.append([f"{label(carrier)} {words}", *map(show, values)])
    carrier = max(found[0], key=lambda name: (found[0][name].made_kwh > 0, name == "electricity"))
    main, name = found[0][carrier], label(carrier).lower()
    peak = [name]
    if main.peak_import_s is not None:
        peak = [f"of {name}, from {local_time(main.peak_import_s, site.location.zone)}"]
    shares = [
        Tile(title, "–", "", [f"No {name} was made here"])
        if share is None
        else Tile(title, _percent(share), "%", [words])
        for title, share, words in (
            ("Self-consumption", main.self_consumption, f"of the {name} made here stayed here"),
            ("Self-sufficiency", main.self_sufficiency, f"of the {name} needed was made here"),
        )
    ]
    note = (
        "Made on site is all that its equipment puts out, from the sun or from bought fuel. "
        "A peak is the highest mean over a step."
    )
    return group(
        [
            tiles([*shares, Tile("Peak import", number(main.peak_import_kw), "kW", peak)]),
            table(["", *_headings(traces)], rows),
            small_print(note),
        ]
    )


def starts_table(traces: dict[str, Trace]) -> Markup | None:
    """How often each on/off unit started under each controller. None if there is no such unit."""
    found = [starts(trace) for trace in traces.values()]
    rows = [[label(unit), *(str(each.get(unit, "–")) for each in found)] for unit in found[0]]
    return table(["Unit", *_headings(traces)], rows) if rows else None


def _headings(traces: dict[str, Trace]) -> list[str]:
    return [CONTROLLERS.get(name, label(name)) for name in traces]


def _percent(share: float | None) -> str:
    return number(None if share is None else 100 * share, 1)


def _known(reduce: Callable[[Array], np.floating], values: Array) -> float | None:
    known = values[np.isfinite(values)]
    return float(reduce(known)) if len(known) else None


def _kwh(trace: Trace, powers_kw: list[Array]) -> Array:
    return np.asarray((np.sum(powers_kw, axis=0) if powers_kw else np.nan) * trace.hours)
