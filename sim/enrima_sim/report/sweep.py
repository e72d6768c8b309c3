"""Cost against CO₂, as the controller is told to care more for the one or for the other."""

from typing import Any

from enrima_ctl.report.headline import CO2, COST, DISCOMFORT
from enrima_ctl.report.names import CONTROLLER_COLOURS, CONTROLLERS
from enrima_ctl.report.page import Markup, callout, figure, group, number, small_print, table
from enrima_sim.runs.result import Comparison

Totals = dict[str, float]

# A smaller share of the CO₂ is noise, and a price per tonne of it would be nonsense.
LEAST_CUT = 0.005


def cost_against_co2(comparison: Comparison) -> Markup:
    """The sweep beside the baselines. A price of CO₂ is reckoned from its lowest weight."""
    runs = sorted(comparison.co2_sweep, key=lambda run: run["co2_weight"])
    baselines = {name: t.totals() for name, t in comparison.traces.items() if name != "mpc"}
    baselines = {name: baselines[name] for name in CONTROLLERS if name in baselines}
    rows = [
        [_weight(run), *_cells(run), number(_eur_per_tonne(runs[0], run), 0)] for run in runs
    ] + [[CONTROLLERS[name], *_cells(totals), ""] for name, totals in baselines.items()]
    unit = comparison.site.money.symbol
    header = ("", f"Cost, {unit}", "Discomfort, K·h", "CO₂, kg", f"{unit} per tonne avoided")
    note = (
        "Each weight is a run of its own. At 0 the controller minimises cost, and at 1 CO₂. "
        "The price of a tonne is the extra cost over the CO₂ avoided, both from the first row."
    )
    return group(
        [
            callout(_verdict(runs, unit)),
            figure(_plot(runs, baselines, unit), "Cost against CO₂, as the table below lists", 320),
            table(header, rows),
            small_print(note),
        ]
    )


def _weight(run: Totals) -> str:
    return f"Weight {run['co2_weight']:g}"


def _cells(totals: Totals) -> list[str]:
    return [
        COST.show(totals["cost_eur"]),
        DISCOMFORT.show(totals["discomfort_kh"]),
        CO2.show(totals["co2_kg"]),
    ]


def _eur_per_tonne(first: Totals, run: Totals) -> float | None:
    cut_kg = first["co2_kg"] - run["co2_kg"]
    if cut_kg <= LEAST_CUT * abs(first["co2_kg"]):
        return None
    return 1000 * (run["cost_eur"] - first["cost_eur"]) / cut_kg


def _verdict(runs: list[Totals], unit: str) -> str:
    first, cleanest = runs[0], min(runs, key=lambda run: run["co2_kg"])
    if _eur_per_tonne(first, cleanest) is None:
        return f"There is little to trade here: no weight cuts CO₂ by over {LEAST_CUT:.1%}."
    (cost, discomfort, co2), (was_cost, was_discomfort, was_co2) = map(_cells, (cleanest, first))
    return (
        f"From {_weight(first).lower()} to {_weight(cleanest).lower()}, CO₂ falls from {was_co2} "
        f"to {co2} kg. Cost goes from {was_cost} to {cost} {unit}, and discomfort from "
        f"{was_discomfort} to {discomfort} K·h."
    )


def _plot(runs: list[Totals], baselines: dict[str, Totals], unit: str) -> dict[str, Any]:
    def points(name: str, labels: list[str], each: list[Totals]) -> dict[str, Any]:
        return {
            "name": CONTROLLERS[name],
            "x": [totals["co2_kg"] for totals in each],
            "y": [totals["cost_eur"] for totals in each],
            "mode": "markers",
            "marker": {"color": CONTROLLER_COLOURS[name], "size": 10},
            "hoverinfo": "text",
            "hovertext": [
                "{}: {} {unit}, {} K·h, {} kg".format(words, *_cells(totals), unit=unit)
                for words, totals in zip(labels, each, strict=True)
            ],
        }

    # Labels of runs that came out alike would be printed over each other.
    labels = [
        f" {run['co2_weight']:g}" if not place or _eur_per_tonne(runs[place - 1], run) else ""
        for place, run in enumerate(runs)
    ]
    front = points("mpc", list(map(_weight, runs)), runs) | {
        "name": "Controller, by CO₂ weight",
        "mode": "lines+markers+text",
        "text": labels,
        "textposition": "top right",
        "cliponaxis": False,
    }
    others = [points(name, [CONTROLLERS[name]], [totals]) for name, totals in baselines.items()]
    layout = {
        "xaxis": {"title": {"text": "CO₂, kg"}},
        "yaxis": {"title": {"text": f"Cost, {unit}"}},
    }
    return {"data": [*others, front], "layout": layout}
