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


def print_totals(heading: str, rows: dict[str, dict[str, float]], money: "Currency") -> None:
    """Print a row of totals for each name."""
    print_table(
        [
            [heading, *(money.label(title) for title, _ in TOTALS.values())],
            *(
                [name, *(format(totals[key], style) for key, (_, style) in TOTALS.items())]
                for name, totals in rows.items()
            ),
        ]
    )


def print_notes(sentences: list[str]) -> None:
    """Print sentences as a list."""
    for sentence in sentences:
        print(fill(sentence, 100, initial_indent="- ", subsequent_indent="  "))


def _verdict(ours: dict[str, float], theirs: dict[str, float], money: "Currency") -> str:
    from enrima_ctl.report.headline import share_of

    base_eur, change_eur = theirs["cost_eur"], theirs["cost_eur"] - ours["cost_eur"]
    saved_eur = round(change_eur, 2)
    extra_kh = round(ours["discomfort_kh"] - theirs["discomfort_kh"], 1)
    share = share_of(change_eur, base_eur)
    cost = f"{money.amount(abs(saved_eur))}{share} {'less' if saved_eur > 0 else 'more'}"
    comfort = f"{abs(extra_kh):.1f} K·h {'more' if extra_kh > 0 else 'less'}"
    return (
        f"costs {cost if saved_eur else 'the same'}, "
        f"with {comfort if extra_kh else 'the same'} discomfort"
    )


def print_comparison(comparison: "Comparison") -> None:
    """Print the totals, the verdict against each baseline, and the assumptions."""
    site, edges = comparison.site, comparison.traces["mpc"].edges
    first, last = (datetime.fromtimestamp(edges[k], site.location.zone) for k in (0, -1))
    print(f"{site.title or site.name}, {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}\n")
    totals = {name: trace.totals() for name, trace in comparison.traces.items()}
    print_totals("controller", totals, site.money)
    early = f"{comparison.early_start_h:g} h early"
    print(
        f"\nAgainst schedule (the band's floor, {early}), mpc "
        f"{_verdict(totals['mpc'], totals['schedule'], site.money)}."
        f"\nAgainst constant (the band's middle), mpc "
        f"{_verdict(totals['mpc'], totals['constant'], site.money)}."
        f"\n{len(comparison.solve_ms)} solves, {comparison.failed_solves} failed, "
        f"{median(comparison.solve_ms):.1f} ms at the median.\n"
    )
    if comparison.co2_sweep:
        rows = {f"{row['co2_weight']:g}": row for row in comparison.co2_sweep}
        print_totals("CO₂ weight", rows, site.money)
        print()
    print_notes(comparison.assumptions)
