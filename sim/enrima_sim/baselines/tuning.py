"""Tuning a baseline with hindsight, in few runs."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import combinations, product

from enrima_ctl.core import signals
from enrima_ctl.core.series import DAY_S
from enrima_ctl.core.trace import Trace
from enrima_ctl.site import Site
from enrima_sim.baselines.rule import Chosen, Tunable
from enrima_sim.scenario import Scenario

SAMPLE_WEEKS = 6
_SETTLE_DAYS = 2
_PASSES = 3
# A baseline must not win by leaving a load unserved, or people without air.
_UNSERVED_EUR_KWH, _FRESH_AIR_EUR_M3 = 10.0, 0.05


def score_eur(site: Site, trace: Trace) -> float:
    """Cost, plus discomfort at the controller's own comfort price, plus what was not supplied."""
    total_eur = trace["cost_eur"].sum()
    total_eur += _FRESH_AIR_EUR_M3 * trace[signals.FRESH_AIR_SHORTFALL.name].sum()
    for name in site.zones:
        outside_kh = trace[signals.ZONE_TOO_COLD.of(name)] + trace[signals.ZONE_TOO_WARM.of(name)]
        total_eur += site.comfort_price_eur_kh(name) * outside_kh.sum()
    for name in site.carriers:
        unserved_kw = trace.columns.get(signals.flow(name, "unserved"), 0.0)
        total_eur += _UNSERVED_EUR_KWH * (unserved_kw * trace.hours).sum()
    return float(total_eur)


def sample(scenario: Scenario) -> list[Scenario]:
    """What a baseline is tuned on: the whole run, or evenly spread weeks of a long one."""
    first_s = scenario.start_s + scenario.settle_s
    days, length = int((scenario.end_s - first_s) // DAY_S), 7 + _SETTLE_DAYS
    if days <= SAMPLE_WEEKS * length:
        return [scenario]
    offsets = (int((k + 0.5) * days / SAMPLE_WEEKS - length / 2) for k in range(SAMPLE_WEEKS))
    return [
        replace(
            scenario, start_s=start_s, end_s=start_s + length * DAY_S, settle_s=_SETTLE_DAYS * DAY_S
        )
        for start_s in (first_s + offset * DAY_S for offset in offsets)
    ]


def remembered(score: Callable[[Chosen], float]) -> Callable[[Chosen], float]:
    """A score that is worked out once for each choice of settings."""
    scores: dict[tuple[float, ...], float] = {}

    def scored(chosen: Chosen) -> float:
        key = tuple(chosen.values())
        if key not in scores:
            scores[key] = round(score(chosen), 6)
        return scores[key]

    return scored


def starts(settings: Mapping[str, Tunable]) -> list[dict[str, float]]:
    """The one or two points from which a search descends."""
    first = {name: setting.start for name, setting in settings.items()}
    second = first | {n: s.second_start for n, s in settings.items() if s.second_start is not None}
    return [first] if second == first else [first, second]


def search(
    settings: Mapping[str, Tunable], score: Callable[[Chosen], float], in_pairs: bool = False
) -> dict[str, float]:
    """Coordinate descent: each setting in turn walks along its choices while the score falls.

    It descends from both starts, and keeps the better end. With ``in_pairs``, it then moves each
    two settings of a rule together, and descends once more.
    """
    scored = remembered(score)
    best = min((descend(settings, scored, start) for start in starts(settings)), key=scored)
    if in_pairs and (moved := _move_pairs(settings, scored, best)) != best:
        return descend(settings, scored, moved)
    return best


def _move_pairs(
    settings: Mapping[str, Tunable], scored: Callable[[Chosen], float], start: Chosen
) -> dict[str, float]:
    """Gets along a ridge, as where a higher curve pays only with less room influence."""
    best = dict(start)

    def beside(name: str) -> list[float]:
        choices, needs = settings[name].choices, settings[name].needs
        at = choices.index(best[name])
        near = [value for k, value in enumerate(choices) if abs(k - at) == 1]
        return [] if needs and not best[needs] else near

    for pair in combinations(settings, 2):
        if len({name.rpartition(".")[0] for name in pair}) == 1:
            moves = [best | dict(zip(pair, to, strict=True)) for to in product(*map(beside, pair))]
            best = min([best, *moves], key=scored)
    return best


def descend(
    settings: Mapping[str, Tunable], scored: Callable[[Chosen], float], start: Chosen
) -> dict[str, float]:
    """In the first pass it also tries one choice further, to get over a flat stretch.

    What stays off is also tried in its mildest form, as a short boost may pay and a long one not.
    """
    best = dict(start)
    for number in range(_PASSES):
        before = scored(best)
        for name, setting in settings.items():
            if setting.needs and not best[setting.needs]:
                continue
            at = setting.choices.index(best[name])
            for onward in (setting.choices[at + 1 :], setting.choices[:at][::-1]):
                misses = 0 if best[name] == setting.choices[at] else math.inf
                for value in onward:
                    if misses > (number == 0):
                        break
                    if scored(best | {name: value}) < scored(best):
                        best[name], misses = value, 0
                    else:
                        misses += 1
            mildest = {key: each.choices[0] for key, each in settings.items() if each.needs == name}
            if mildest and not best[name]:
                mildest[name] = next(filter(None, setting.choices), 0.0)
                best = min(best, best | mildest, key=scored)
        if before - scored(best) <= 1e-3 * abs(before):
            break
    return best
