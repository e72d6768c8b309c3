"""The two reports: of a simulation, and of a daemon's history."""

from statistics import median

import numpy as np

from enrima_ctl.core.series import DAY_S
from enrima_ctl.core.trace import Trace
from enrima_ctl.history.logbook import Logbook
from enrima_ctl.history.read import provenance
from enrima_ctl.report import plots, sankey, tables
from enrima_ctl.report.flows import energy_kwh
from enrima_ctl.report.headline import headline_tiles, verdict
from enrima_ctl.report.logbook import logbook
from enrima_ctl.report.names import CONTROLLERS, label, local_time
from enrima_ctl.report.page import (
    Markup,
    bullets,
    callout,
    details,
    group,
    number,
    page,
    paragraph,
    section,
    small_print,
)
from enrima_ctl.report.timeline import TimePlots
from enrima_ctl.site import Site
from enrima_ctl.site.doubts import doubts
from enrima_sim.report import sweep
from enrima_sim.runs.result import Comparison

_DISCOMFORT = (
    "Discomfort is time outside the comfort band, summed over the zones: 1 K·h is one degree "
    "too cold or too warm for one hour. An empty zone is never too warm."
)
_MODES = {
    "optimal": "on a fresh plan",
    "last_plan": "on an older plan",
    "fallback": "on the fallback rule",
    "override": "under an operator's override",
}


def render(comparison: Comparison) -> str:
    """The page of a simulation."""
    site, traces = comparison.site, _in_order(comparison)
    sections = [section("Cost and comfort", *_against_baselines(comparison))]
    if comparison.co2_sweep:
        sections.append(section("Cost against CO₂", sweep.cost_against_co2(comparison)))
    sections += [
        *_workings(site, traces),
        section("Assumptions", bullets([*_simulated(comparison), *_of_site(site)])),
    ]
    return page(site.title or site.name, f"Simulation of {period(site, traces['mpc'])}", sections)


def render_history(site: Site, trace: Trace, replay: Comparison | str, book: Logbook) -> str:
    """The page of a daemon's history, beside its replay or the sentence on why there is none."""
    traces = {"recorded": trace}
    no_baseline = (
        "There is no measured baseline. Nobody knows what this building would have used under "
        "other control, so no saving is claimed from these figures."
    )
    assumptions = [*_modes(trace), *_estimated_prices(trace)]
    notes = provenance(trace, site.money)
    if any(carrier.demand_charges for carrier in site.carriers.values()):
        notes.append("A month's whole demand charge falls on the steps that raised its peak.")
    lead = [
        callout(no_baseline),
        headline_tiles(traces, site.money),
        bullets(notes),
        small_print(_DISCOMFORT),
        *_folded_totals(site, traces),
    ]
    if isinstance(replay, str):
        beside = [paragraph(replay)]
    else:
        about = (
            "This is a simulation, not a measurement. The recorded weather and prices of "
            f"{period(site, replay.traces['mpc'])} were replayed on the site file's model of the "
            "building, under the controller and under its baselines. Compare its figures with "
            "each other, and not with those above."
        )
        assumed = details("What the simulation assumed", bullets(_simulated(replay)))
        beside = [paragraph(about), *_against_baselines(replay, "Simulated: "), assumed]
    sections = [
        section("As recorded", *lead),
        section("What it did, and why", logbook(book, site.location.zone)),
        section("Simulated on the model, against the baselines", *beside),
        *_workings(site, traces),
        section("Assumptions", bullets([*assumptions, *_of_site(site)])),
    ]
    return page(site.title or site.name, f"History of {period(site, trace)}", sections)


def _in_order(comparison: Comparison) -> dict[str, Trace]:
    return {name: comparison.traces[name] for name in CONTROLLERS if name in comparison.traces}


def _against_baselines(comparison: Comparison, prefix: str = "") -> list[Markup]:
    traces = _in_order(comparison)
    baselines = (
        "The tuned rules are start times, boosts, a heating curve, and clocks and price rules for "
        "each machine, all tuned with hindsight. The tuned timer only holds the lower comfort "
        f"limit, starting {comparison.early_start_h:g} h early. Constant setpoints hold the middle "
        "of the band."
    )
    return [
        verdict(traces, prefix, comparison.site.money),
        *_warnings(comparison),
        headline_tiles(traces, comparison.site.money),
        small_print(" ".join([baselines, *comparison.caveats, _DISCOMFORT])),
        *_folded_totals(comparison.site, traces),
    ]


def _warnings(comparison: Comparison) -> list[Markup]:
    """Whatever makes the comparison less than it seems."""
    sentences = doubts(comparison.site)
    for name, trace in _in_order(comparison).items():
        for carrier in comparison.site.carriers:
            unserved_kwh = energy_kwh(trace, trace.columns.get(f"flow.{carrier}.unserved"))
            if unserved_kwh >= 0.5:
                sentences.append(
                    f"{CONTROLLERS[name]}: {number(unserved_kwh)} kWh of "
                    f"{label(carrier).lower()} could not be supplied."
                )
    if comparison.failed_solves:
        sentences.append(
            f"{comparison.failed_solves} of {len(comparison.solve_ms)} plans failed; the last "
            "good plan or the fallback rule stood in."
        )
    return [callout(" ".join(sentences), "bad")] if sentences else []


def _folded_totals(site: Site, traces: dict[str, Trace]) -> list[Markup]:
    months = tables.months_table(traces, site.location.zone, site.money)
    folded = [details("All totals", tables.totals_table(traces, site.money))]
    return folded + ([details("Month by month", months)] if months else [])


def _workings(site: Site, traces: dict[str, Trace]) -> list[Markup]:
    """The plots and the energy flows of the first trace."""
    (_, trace), *others = traces.items()
    baselines = dict(others)
    timeline = TimePlots(trace.edges, site.location.zone)
    temperature = timeline.plot(
        "Room temperature in its comfort band", plots.temperature(site, trace, baselines)
    )
    if temperature:
        how = (
            "The buttons, or a drag with the mouse, zoom all plots. Press a name to show or hide "
            f"its curve. Dots mark more than {plots.MARKED_BREACH_K:g} K outside the limits. "
            "An empty zone has only a lower limit."
        )
        by_zone = details("Zone by zone", tables.zones_table(site, trace))
        temperature = group([temperature, small_print(how), by_zone])
    flows = timeline.plot("Heat, water and air flows", plots.flows(site, trace, baselines))
    sourcing = timeline.plot("Sources and uses against price", plots.sourcing(site, trace))
    parts = {
        "Temperature": temperature,
        "Heating and ventilation": flows,
        "Sourcing against price": sourcing,
        "Where the energy went": sankey.diagram(site, trace),
        "Own supply and peak import": tables.supply(site, traces),
    }
    if starts := tables.starts_table(traces):
        parts["Starts"] = starts
    nothing = paragraph("Nothing of this was recorded.")
    return [*(section(title, part or nothing) for title, part in parts.items()), timeline.data()]


def period(site: Site, trace: Trace) -> str:
    """Such as "7 days, 4 Mar 2024 to 10 Mar 2024"."""
    zone, end_s = site.location.zone, trace.edges[-1]
    first, last = (local_time(edge, zone) for edge in (trace.edges[0], end_s))
    if first.endswith("00:00") and last.endswith("00:00"):
        first, last = first.partition(",")[0], local_time(end_s - 1, zone).partition(",")[0]
    days = float(trace.edges[-1] - trace.edges[0]) / DAY_S
    length = f"{round(days)} days" if days >= 1.95 else f"{round(days * 24, 1):g} h"
    return first if first == last else f"{length}, {first} to {last}"


def _simulated(comparison: Comparison) -> list[str]:
    sentences = [
        "Every figure is simulated, with the same building, weather and prices for all "
        "controls. A real building will differ.",
        *comparison.assumptions,
    ]
    if comparison.solve_ms:
        sentences.append(
            f"The controller planned {number(len(comparison.solve_ms), 0)} times, in a median of "
            f"{number(median(comparison.solve_ms))} ms. Failed plans: {comparison.failed_solves}."
        )
    return sentences + _estimated_prices(comparison.traces["mpc"])


def _modes(trace: Trace) -> list[str]:
    hours = {m: float(np.nansum(share * trace.hours)) for m, share in trace.group("mode").items()}
    parts = [f"{number(h)} h {_MODES.get(mode, mode)}" for mode, h in hours.items() if h]
    return [f"The controller spent {', '.join(parts)}."] if parts else []


def _estimated_prices(trace: Trace) -> list[str]:
    shares = {
        label(key.partition(".")[0]).lower(): np.average(flags > 0, weights=trace.hours)
        for key, flags in trace.group("carrier").items()
        if key.endswith(".price_estimated")
    }
    return [
        f"The {carrier} price was an estimate for {number(100 * share)}% of the time."
        for carrier, share in shares.items()
        if share
    ]


def _of_site(site: Site) -> list[str]:
    factors = [
        f"{label(name).lower()} {carrier.primary_energy_factor:g}"
        for name, carrier in site.carriers.items()
        if carrier.price_eur_kwh is not None
    ]
    return [
        f"Primary energy per kWh bought: {', '.join(factors)}.",
        f"Times are local, in {site.location.timezone}. The controller decides every "
        f"{site.control.step_minutes} minutes, and looks {site.control.horizon_hours} h ahead.",
    ]
