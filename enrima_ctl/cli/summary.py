"""A comparison of controllers, for the terminal."""

from datetime import datetime
from statistics import median
from textwrap import fill
from typing import TYPE_CHECKING

from enrima_ctl.cli.common import print_table

if TYPE_CHECKING:
    from enrima_ctl.core.money import Currency
    from enrima_sim.runs.result import Comparison

TOTALS = {
    "cost_eur": ("cost €", ".2f"),
    "discomfort_kh": ("discomfort K·h", ".1f"),
    "space_heat_kwh": ("heat kWh", ".1f"),
    "hvac_electricity_kwh": ("HVAC kWh", ".1f"),
    "primary_energy_kwh": ("primary kWh", ".0f"),
    "co2_kg": ("CO₂ kg", ".1f"),
}
_FRESH_AIR = "fresh_air_shortfall_m3"


def print_totals(heading: str, rows: dict[str, dict[str, float]], money: "Currency") -> None:
    """Print a row of totals for each name. Only a simulation knows what fresh air was lacking."""
    shown = list(TOTALS.items())
    if all(_FRESH_AIR in totals for totals in rows.values()):
        shown.insert(2, (_FRESH_AIR, ("air lacking m³", ".0f")))
    print_table(
        [
            [heading, *(money.label(title) for _, (title, _) in shown)],
            *(
                [name, *(format(totals[key], style) for key, (_, style) in shown)]
                for name, totals in rows.items()
            ),
        ]
    )


def print_notes(sentences: list[str]) -> None:
    """Print sentences as a list."""
    for sentence in sentences:
        print(fill(sentence, 100, initial_indent="- ", subsequent_indent="  "))


def print_comparison(comparison: "Comparison") -> None:
    """Print the totals, the saving against the rules, and the assumptions."""
    from enrima_ctl.report.indicators import starts
    from enrima_ctl.site.doubts import doubts

    site, edges = comparison.site, comparison.traces["mpc"].edges
    first, last = (datetime.fromtimestamp(edges[k], site.location.zone) for k in (0, -1))
    print(f"{site.title or site.name}, {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}\n")
    totals = {name: trace.totals() for name, trace in comparison.traces.items()}
    print_totals("controller", totals, site.money)
    print()
    for saving in comparison.savings:
        print(fill(saving.sentence(site.money), 100))
    for caveat in comparison.caveats:
        print(caveat)
    counts = {name: starts(trace) for name, trace in comparison.traces.items()}
    for unit in counts["mpc"]:
        listed = ", ".join(f"{name} {each[unit]}" for name, each in counts.items() if unit in each)
        print(f"Starts of {unit}: {listed}.")
    print(
        f"{len(comparison.solve_ms)} solves, {comparison.failed_solves} failed, "
        f"{median(comparison.solve_ms):.1f} ms at the median.\n"
    )
    if comparison.co2_sweep:
        rows = {f"{row['co2_weight']:g}": row for row in comparison.co2_sweep}
        print_totals("CO₂ weight", rows, site.money)
        print()
    print_notes([*(f"Warning: {doubt}" for doubt in doubts(site)), *comparison.assumptions])
