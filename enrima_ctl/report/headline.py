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
FRESH_AIR = Metric("Fresh air lacking", "m³", ("fresh_air_shortfall_m3",), relative=False)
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
        if metric is DISCOMFORT and (lacking_m3 := np.nansum(FRESH_AIR.steps(traces[ours]))) >= 1:
            remarks.append(f"{number(lacking_m3)} m³ of fresh air lacking")
        if sums[ours] is None:
            remarks.append("Not recorded")
        elif (share := _known_share(metric, traces[ours])) < 0.995:
            remarks.append(f"Known for {share:.0%} of the time")
        made.append(Tile(metric.label, metric.show(sums[ours]), metric.unit, remarks))
    return tiles(made)


@dataclass(frozen=True)
class Saving:
    """The controller against one baseline. The terminal, the page and the JSON all tell this."""

    against: str
    cost_eur: tuple[float, float]
    """The controller's, and the baseline's."""
    discomfort_kh: tuple[float | None, float | None]
    extra_fresh_air_shortfall_m3: float

    @property
    def saving_eur(self) -> float:
        """Negative for a loss."""
        return self.cost_eur[1] - self.cost_eur[0]

    @property
    def extra_discomfort_kh(self) -> float | None:
        """What the saving is bought with, if that is known."""
        ours, theirs = self.discomfort_kh
        return None if ours is None or theirs is None else ours - theirs

    @property
    def lacks_air(self) -> bool:
        """Whether occupied zones got less fresh air than under the baseline."""
        return self.extra_fresh_air_shortfall_m3 >= 1

    @property
    def tone(self) -> Tone:
        """A saving is good only if comfort is no worse."""
        if round(self.saving_eur, 2) < 0:
            return "bad"
        extra_kh = self.extra_discomfort_kh
        is_worse = extra_kh is None or extra_kh > COMFORT_SLACK_KH or self.lacks_air
        return "plain" if is_worse or not round(self.saving_eur, 2) else "good"

    def sentence(self, money: Currency) -> str:
        """It never gives the cost without the discomfort."""
        cost = difference(cost_in(money), *self.cost_eur)
        assert cost
        comfort = "at unknown discomfort"
        if discomfort := difference(DISCOMFORT, *self.discomfort_kh):
            link = "but with" if {cost.tone, discomfort.tone} == {"good", "bad"} else "with"
            comfort = f"{link} {discomfort.text} discomfort"
        if self.lacks_air:
            comfort += (
                f", and {number(self.extra_fresh_air_shortfall_m3)} m³ more lack of fresh air"
            )
        loss = "made a loss: it " if cost.tone == "bad" else ""
        return (
            f"Against {BASELINES[self.against]}, the controller {loss}cost {cost.text}, {comfort}."
        )

    def to_json(self) -> dict[str, float | None]:
        """The share is None where the baseline costs too little to carry one."""
        base_eur = self.cost_eur[1]
        return {
            "saving_eur": self.saving_eur,
            "saving_share": self.saving_eur / base_eur if base_eur >= LEAST_BASE else None,
            "extra_discomfort_kh": self.extra_discomfort_kh,
            "extra_fresh_air_shortfall_m3": self.extra_fresh_air_shortfall_m3,
        }


def savings(traces: dict[str, Trace]) -> list[Saving]:
    """Against the tuned rules, and against today's control if that was simulated too."""
    costs, discomforts, lacks = (totals(traces, m.steps) for m in (COST, DISCOMFORT, FRESH_AIR))
    return [
        Saving(
            name,
            (ours, theirs),
            (discomforts["mpc"], discomforts[name]),
            (lacks["mpc"] or 0.0) - (lacks[name] or 0.0),
        )
        for name in BASELINES
        if (ours := costs["mpc"]) is not None and (theirs := costs.get(name)) is not None
    ]


def verdict(traces: dict[str, Trace], prefix: str = "", money: Currency = EUR) -> Markup:
    """A sentence for each of ``savings``, in the tone of the first."""
    if not (found := savings(traces)):
        return callout(prefix + "No cost of a baseline is known, so there is no saving to show.")
    return callout(prefix + " ".join(each.sentence(money) for each in found), found[0].tone)


def _known_share(metric: Metric, trace: Trace) -> float:
    """The share of the time that a total covers. A history may know just a part of a step."""
    whole = 1.0 if metric is DISCOMFORT else trace.columns.get("amounts_known", 1.0)
    known = np.isfinite(metric.steps(trace)) * np.nan_to_num(whole)
    return float(np.average(known, weights=trace.hours))
