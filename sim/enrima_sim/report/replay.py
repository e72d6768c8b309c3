"""A history has no baselines. Its weather and prices make a scenario in which they can run."""

from dataclasses import replace

import numpy as np

from enrima_ctl.core.series import DAY_S, HOUR_S, Array, Series
from enrima_ctl.core.trace import Trace
from enrima_ctl.site import Site
from enrima_sim.scenario import Scenario, build_scenario

LONGEST_GAP_H = 6
_RATES = (
    ("price_{}_eur_kwh", "price_eur_kwh"),
    ("sale_price_{}_eur_kwh", "sale_price_eur_kwh"),
    ("co2_{}_kg_kwh", "co2_kg_kwh"),
)


def replay_scenario(site: Site, history: Trace, days: int) -> Scenario | None:
    """Up to so many of the latest whole days with a record of the weather; None if there is none.

    Short gaps are bridged. In a long gap of a price, the site file's holds.
    """
    span = _latest_span(site, history, days)
    if span is None:
        return None
    plain = build_scenario(site, start_s=span[0], end_s=span[1])
    edges = plain.edges
    values = {}
    for name in ("outdoor_temp_c", "ghi_w_m2", "solar_w_m2"):
        if np.isfinite(weather := _bridged(history, name, edges)).all():
            values[name] = weather
    notes = [
        f"Weather and prices: as the daemon had them, with gaps of up to {LONGEST_GAP_H} h "
        "bridged. Where it had no reading, that is a forecast or an estimate.",
        "The building, its gains, loads and comfort bands are the site file's, without what the "
        "daemon has learnt or operators have overridden.",
    ]
    for carrier in site.carriers:
        for name, quantity in _RATES:
            column = f"carrier.{carrier}.{quantity}"
            if (usual := plain.steps.columns.get(column)) is None:
                continue
            # A tariff is known for ever, but a series only from the day before: keep it a tariff.
            if (np.abs(_recorded(history, column).mean_over(edges) - usual) > 1e-6).any():
                rate = _bridged(history, column, edges)
                values[name.format(carrier)] = np.where(np.isnan(rate), usual, rate)
                if missing_h := np.isnan(rate).sum() * site.step_s / HOUR_S:
                    notes.append(f"For {missing_h:g} h, {column} is the site file's.")
    series = {name: Series(edges[:-1], edges[1:], each) for name, each in values.items()}
    scenario = build_scenario(site, series=series, start_s=span[0], end_s=span[1])
    return replace(scenario, notes=(*notes, *scenario.notes))


def _recorded(history: Trace, column: str) -> Series:
    values = history.columns.get(column, np.full(len(history), np.nan))
    return Series.of(history.edges[:-1], history.edges[1:].copy(), values)


def _latest_span(site: Site, history: Trace, days: int) -> tuple[float, float] | None:
    known = _recorded(history, "outdoor_temp_c")
    breaks = np.flatnonzero(known.start[1:] - known.end[:-1] > LONGEST_GAP_H * HOUR_S) + 1
    for run in reversed(np.split(np.arange(len(known)), breaks) if known else []):
        end_s = float(known.end[run[-1]] // site.step_s * site.step_s)
        if whole_days := min(days, max(0.0, float(end_s - known.start[run[0]]) // DAY_S)):
            return end_s - whole_days * DAY_S, end_s
    return None


def _bridged(history: Trace, column: str, edges: Array) -> Array:
    """A column on the scenario's steps, interpolated over short gaps and NaN in long ones."""
    known, middles = _recorded(history, column), (edges[:-1] + edges[1:]) / 2
    values = known.mean_over(edges)
    if not known:
        return values
    after = known.start.searchsorted(middles, "right")
    gap_s = np.append(known.start, edges[-1])[after] - np.insert(known.end, 0, edges[0])[after]
    between = np.interp(middles, (known.start + known.end) / 2, known.value)
    return np.where(np.isnan(values) & (gap_s <= LONGEST_GAP_H * HOUR_S), between, values)
