"""The owner's page: the verdict, the saving with its interval, and the comfort in each mode."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from enrima_ctl.core import signals
from enrima_ctl.report.names import CONTROLLER_COLOURS, label
from enrima_ctl.report.page import (
    Markup,
    Tile,
    Tone,
    bullets,
    callout,
    details,
    figure,
    number,
    page,
    paragraph,
    section,
    small_print,
    table,
    tiles,
)
from enrima_ctl.site.trial import Arm
from enrima_ctl.verify.result import Verification
from enrima_ctl.verify.statistics import CONFIDENCE, Estimate

_MODES: dict[Arm, tuple[str, str]] = {
    "baseline": ("Own controls", CONTROLLER_COLOURS["rules"]),
    "controller": ("Controller", CONTROLLER_COLOURS["mpc"]),
}
_TONES: dict[str, Tone] = {"saving": "good", "losing": "bad", "undecided": "plain"}
_METHODS = {
    "alternating_days": (
        "Days were drawn by lot for the controller or for the building's own controls, each "
        "weekday equally often. The meters on the two kinds of day are compared, allowing for "
        "weather and prices, and for heat and charge that one day leaves to the next. The figures "
        "are what the controller would have saved by running on all of these days."
    ),
    "before_after": (
        "The meters from before the controller give a model of the building's use, by the hour of "
        "the week and the weather. The saving is what that model expects for the days since, less "
        "what the meters read, both at the prices of those days. This is Option C of the "
        "International Performance Measurement and Verification Protocol (IPMVP)."
    ),
}


def subtitle(result: Verification) -> str:
    """The method and the days."""
    first, last = (f"{day.day} {day:%b %Y}" for day in result.span)
    method = "alternating days" if result.method == "alternating_days" else "before and after"
    return f"{method}, {first} to {last}"


def _estimates(result: Verification) -> Iterator[tuple[str, str, Estimate]]:
    if result.cost_eur:
        yield "Money", result.data.site.money.symbol, result.cost_eur
    for name, estimate in result.carriers.items():
        yield label(name), "kWh", estimate
    if result.co2_kg and result.co2_kg.baseline:
        yield "CO₂", "kg", result.co2_kg


def _share(estimate: Estimate) -> str:
    share = 100 * estimate.value / estimate.baseline if estimate.baseline > 0 else None
    return "–" if share is None else f"{number(share, 1)}%"


def _interval(estimate: Estimate) -> str:
    return f"{number(estimate.low)} to {number(estimate.high)}"


def saving_rows(result: Verification) -> list[list[str]]:
    """A header, and a row for money, each carrier and CO₂."""
    return [["", "Saving", f"{CONFIDENCE:.0%} interval", "Without the controller", "Share"]] + [
        [f"{name}, {unit}", number(e.value), _interval(e), number(e.baseline), _share(e)]
        for name, unit, e in _estimates(result)
    ]


def comfort_rows(result: Verification) -> list[list[str]]:
    """A header, and a row for each mode."""
    rows = [["", "Days", "Too cold, K·h a day", "Too warm, K·h a day"]]
    for arm, (name, _) in _MODES.items():
        discomfort = (number(value, 2) for value in result.comfort(arm).values())
        rows.append([name, str(result.arms[arm].sum()), *discomfort])
    return rows


def fit_rows(result: Verification) -> list[list[str]]:
    """A header, and a row for each baseline model."""
    keys = ("cv_rmse", "cv_rmse_daily", "nmbe")
    return [["Baseline model", "CV(RMSE)", "CV(RMSE) of days", "NMBE"]] + [
        [label(name), *(f"{number(100 * fit[key], 1)}%" for key in keys)]
        for name, fit in result.fits.items()
    ]


def render_verification(result: Verification) -> str:
    """The whole page."""
    site, tone = result.data.site, _TONES[result.verdict]
    if tone == "good" and result.extra_discomfort_kh():
        tone = "plain"
    headline = [callout(result.sentence(), tone)]
    if result.cost_eur:
        headline += [
            tiles(_tile(*each, result.verdict) for each in _estimates(result)),
            small_print(
                f"Over {result.days} days. Each range is a {CONFIDENCE:.0%} interval: nine times "
                "in ten it holds the true figure. A verdict asks for more than that, so that it "
                "stays sound however often one looks."
            ),
        ]
    header, *rows = comfort_rows(result)
    comfort = small_print(
        "A room that is 1 °C outside its comfort band for an hour counts 1 K·h. All zones are "
        "added up, and less is better."
    )
    sections = [section("The saving", *headline), section("Comfort", table(header, rows), comfort)]
    if notes := result.notes():
        sections.append(section("What to keep in mind", bullets(notes)))
    if result.days:
        sections.append(section("Each day's cost", *_plots(result)))
    tables = [table(t[0], t[1:]) for t in (saving_rows(result), fit_rows(result)) if len(t) > 1]
    figures = [details("The figures for an auditor", *tables)] if tables else []
    sections.append(section("How it was measured", paragraph(_METHODS[result.method]), *figures))
    return page(site.title or site.name, f"Measured saving: {subtitle(result)}", sections)


def _tile(name: str, unit: str, estimate: Estimate, verdict: str) -> Tile:
    remarks = [f"{_interval(estimate)} {unit}"]
    if estimate.baseline > 0:
        remarks.append(f"{_share(estimate)} of {number(estimate.baseline)} {unit}")
    is_shown = verdict != "undecided" and estimate.low * estimate.high > 0
    return Tile(
        f"{name} saved" + ("" if is_shown else ", unproven"), number(estimate.value), unit, remarks
    )


def _plots(result: Verification) -> list[Markup]:
    data = result.data
    cost = sum(data.daily_sum(meter.kwh * meter.price_eur_kwh) for meter in data.meters)
    cost, dates = np.round(cost, 2), np.array(data.dates)
    outdoor_c = data.daily_mean(data[signals.OUTDOOR_TEMP.name]).round(1)
    bars: list[dict[str, Any]] = []
    points = []
    for arm, (name, colour) in _MODES.items():
        days = result.arms[arm]
        common = {"name": name, "y": cost[days], "marker": {"color": colour}}
        bars.append(common | {"type": "bar", "x": dates[days]})
        points.append(common | {"mode": "markers", "x": outdoor_c[days]})
    if result.expected_eur is not None:
        shown = result.arms["controller"] | result.arms["baseline"]
        first, last = np.flatnonzero(shown)[[0, -1]]
        expected = np.where(shown, result.expected_eur.round(2), np.nan)[first : last + 1]
        line = {"mode": "lines", "line": {"color": "#1c2733", "width": 1, "shape": "hvh"}}
        name = "Expected on own controls"
        bars.append(line | {"name": name, "x": dates[first : last + 1], "y": expected})
    money = {"title": {"text": f"{data.site.money.symbol} a day"}, "rangemode": "tozero"}
    by_weather = {"yaxis": money, "xaxis": {"title": {"text": "The day's mean outdoors, °C"}}}
    return [
        figure(
            {"data": bars, "layout": {"yaxis": money, "barmode": "overlay"}},
            "Each day's cost, by who ran the building",
            300,
        ),
        figure(
            {"data": points, "layout": by_weather | {"hovermode": "closest"}},
            "Each day's cost against the outdoor temperature",
            320,
        ),
        small_print("As metered, before any allowance for weather, prices or the day of the week."),
    ]
