"""The figures that lead a page, and their differences from the baselines, in words."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from enrima_ctl.core.money import EUR, Currency
from enrima_ctl.core.series import Array
from enrima_ctl.core.trace import Trace
from enrima_ctl.report.names import BASELINES
from enrima_ctl.report.page import Markup, Remark, Tile, Tone, callout, number, tiles

# Under these a base is too near zero for a percentage, and discomfort counts as no worse.
LEAST_BASE = 1.0
COMFORT_SLACK_KH = 1.0


@dataclass(frozen=True)
class Metric:
    """An amount of which less is better: the sum of some columns."""

    label: str
    unit: str
    columns: tuple[str, ...]
    relative: bool = True
    """Whether a difference is also told as a percentage."""

    def steps(self, trace: Trace) -> Array:
        """The amount in each step; NaN where it is not known."""
        parts = [trace[name] for name in self.columns if name in trace.columns]
        return np.asarray(np.sum(parts, axis=0)) if parts else np.full(len(trace), np.nan)

    def show(self, amount: float | None) -> str:
        """The amount for reading. Money has two decimals or none."""
        if amount is not None and not round(amount, 2):
            return "0"
        cents = self.columns == COST.columns and amount is not None and abs(amount) < 99.995
        return number(amount, 2 if cents else None)


COST = Metric("Cost", "€", ("cost_eur",))
DISCOMFORT = Metric("Discomfort", "K·h", ("too_cold_kh", "too_warm_kh"), relative=False)
ENERGY = Metric("Primary energy", "kWh", ("primary_energy_kwh",))
CO2 = Metric("CO₂", "kg", ("co2_kg",))


def cost_in(money: Currency) -> Metric:
    """The cost, with a site's currency as its unit."""
    return replace(COST, unit=money.symbol)


def metrics(money: Currency) -> tuple[Metric, ...]:
    """The four headline figures."""
    return cost_in(money), DISCOMFORT, ENERGY, CO2


def totals(traces: dict[str, Trace], steps: Callable[[Trace], Array]) -> dict[str, float | None]:
    """Each trace's total over the steps that all of them know, so that no gap counts as a saving.

    A trace that knows nothing of the amount has None, and does not blank the others.
    """
    amounts = {name: steps(trace) for name, trace in traces.items()}
    amounts = {name: amount for name, amount in amounts.items() if np.isfinite(amount).any()}
    shared = np.isfinite(list(amounts.values())).all(axis=0)
    return {
        name: float(amounts[name][shared].sum()) if name in amounts and shared.any() else None
        for name in traces
    }


def share_of(change: float, base: float) -> str:
    """A change as a percentage in brackets, or nothing where the base cannot carry one."""
    if base < max(LEAST_BASE, abs(change)):
        return ""
    percent = 100 * abs(change) / base
    return f" ({percent:.1f}%)" if percent >= 0.05 else " (under 0.1%)"


def difference(metric: Metric, ours: float | None, base: float | None) -> Remark | None:
    """Such as "12.3 € less (4.1%)". A loss reads like a saving, and nothing unknown is compared."""
    if ours is None or base is None:
        return None
    change = ours - base
    if not round(change, 2):
        return Remark("the same")
    text = f"{metric.show(abs(change))} {metric.unit} {'more' if change > 0 else 'less'}"
    if metric.relative:
        text += share_of(change, base)
    return Remark(text, "bad" if change > 0 else "good")


def headline_tiles(traces: dict[str, Trace], money: Currency = EUR) -> Markup:
    """The four figures of the first trace, against whichever baselines there are."""
    ours = next(iter(traces))
    made = []
    for metric in metrics(money):
        sums = totals(traces, metric.steps)
        remarks: list[Remark | str] = []
        for name, words in BASELINES.items():
            if found := difference(metric, sums[ours], sums.get(name)):
                link = "as" if found.tone == "plain" else "than"
                remarks.append(Remark(found.text, found.tone, f"{link} {words}"))
        if metric is DISCOMFORT and (sums[ours] or 0.0) >= COMFORT_SLACK_KH:
            cold, warm = (metric.show(traces[ours].totals()[side]) for side in metric.columns)
            remarks.append(f"{cold} too cold, {warm} too warm")
        if sums[ours] is None:
            remarks.append("Not recorded")
        elif (share := _known_share(metric, traces[ours])) < 0.995:
            remarks.append(f"Known for {share:.0%} of the time")
        made.append(Tile(metric.label, metric.show(sums[ours]), metric.unit, remarks))
    return tiles(made)


def verdict(traces: dict[str, Trace], prefix: str = "", money: Currency = EUR) -> Markup:
    """A sentence per baseline, which never gives the cost without the discomfort."""
    costs, discomforts = totals(traces, COST.steps), totals(traces, DISCOMFORT.steps)
    sentences, tones = [], set[Tone]()
    for name, words in BASELINES.items():
        cost = difference(cost_in(money), costs["mpc"], costs.get(name))
        if cost is None:
            continue
        ours, theirs = discomforts["mpc"], discomforts[name]
        discomfort = difference(DISCOMFORT, ours, theirs)
        worse = ours is None or theirs is None or ours > theirs + COMFORT_SLACK_KH
        traded = discomfort and {cost.tone, discomfort.tone} == {"good", "bad"}
        link = "but with" if traded else "with"
        comfort = f"{link} {discomfort.text} discomfort" if discomfort else "at unknown discomfort"
        loss = "made a loss: it " if cost.tone == "bad" else ""
        sentences.append(f"Against {words}, the controller {loss}cost {cost.text}, {comfort}.")
        tones.add("plain" if worse and cost.tone == "good" else cost.tone)
    tone: Tone = "bad" if "bad" in tones else "good" if tones == {"good"} else "plain"
    text = " ".join(sentences) or "No cost of a baseline is known, so there is no saving to show."
    return callout(prefix + text, tone)


def _known_share(metric: Metric, trace: Trace) -> float:
    """The share of the time that a total covers. A history may know just a part of a step."""
    whole = 1.0 if metric is DISCOMFORT else trace.columns.get("amounts_known", 1.0)
    known = np.isfinite(metric.steps(trace)) * np.nan_to_num(whole)
    return float(np.average(known, weights=trace.hours))
