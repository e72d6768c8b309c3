"""The baseline ``rules``: what a good engineer would program, tuned with hindsight."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from enrima_ctl.control.types import Observation, Setpoints
from enrima_ctl.core.trace import Trace
from enrima_sim.baselines.air_rules import AirHandlerRule
from enrima_sim.baselines.curve_rule import CurveRule
from enrima_sim.baselines.rule import Almanac, Chosen, Draft, Rule, Tunable
from enrima_sim.baselines.tuning import descend, remembered, sample, score_eur, search, starts
from enrima_sim.baselines.zone_rule import ZoneClockRule
from enrima_sim.plants.equipment import EQUIPMENT
from enrima_sim.runs.loop import run_baseline
from enrima_sim.scenario import Scenario

_SUMMER = "summer."


def _rules_of(almanac: Almanac) -> list[Rule]:
    site = almanac.scenario.site
    return [
        ZoneClockRule(almanac),
        AirHandlerRule(almanac),
        *(CurveRule(name, almanac) for name in site.all_circuits),
        *(EQUIPMENT[item.kind].rule(name, item, almanac) for name, item in site.equipment.items()),
    ]


def _prepare(rules: list[Rule], chosen: Chosen) -> None:
    for rule in rules:
        own = rule.settings().items()
        rule.prepare({key: chosen.get(f"{rule.name}.{key}", each.start) for key, each in own})


class Rulebook:
    """Every rule of a site. A setting is named after its rule, as ``zones.early_start_h``.

    One named as ``summer.zones.early_start_h`` takes its place in summer.
    """

    def __init__(self, scenario: Scenario):
        self._scenario, self._almanac = scenario, Almanac(scenario)
        self._rules = _rules_of(self._almanac)

    def settings(self) -> dict[str, Tunable]:
        """All that there is to tune."""
        return {
            f"{rule.name}.{key}": each._replace(needs=each.needs and f"{rule.name}.{each.needs}")
            for rule in self._rules
            for key, each in rule.settings().items()
        }

    def run(self, chosen: Chosen) -> Trace:
        """Go through the scenario. A setting that is left out has its starting value."""
        scenario, site = self._scenario, self._scenario.site
        _prepare(self._rules, chosen)
        summer_rules, is_summer = self._rules, self._almanac.summer().tolist()
        if own := {
            name: chosen[key] for name in self.settings() if (key := _SUMMER + name) in chosen
        }:
            summer_rules = _rules_of(self._almanac)
            _prepare(summer_rules, {**chosen, **own})

        def baseline(now: float, observation: Observation) -> Setpoints:
            step, orders = round((now - scenario.start_s) / site.step_s), Draft(site)
            for rule in summer_rules if is_summer[step] else self._rules:
                rule.order(step, observation.readings, orders)
            return orders.setpoints()

        return run_baseline(scenario, baseline)


class Tuned(NamedTuple):
    """The end of one search."""

    prefix: str
    """What its settings' names begin with, which says for which season they are."""
    score_eur: float
    chosen: dict[str, float]


def tune_rules(scenario: Scenario) -> dict[str, float]:
    """The settings with the least cost plus priced discomfort."""
    return best_of([job() for job in searches(scenario)])


def searches(scenario: Scenario) -> list[Callable[[], Tuned]]:
    """The parts of the tuning that can run at the same time.

    A long run is searched further. If its sample holds summer and other weeks, each gets its own.
    """
    parts = sample(scenario)
    if len(parts) == 1:
        every = starts(Rulebook(scenario).settings())
        return [partial(_tuned, parts, start=start) for start in every]
    summer = [part for part in parts if Almanac(part).summer().mean() > 0.5]
    if len(summer) in (0, len(parts)):
        return [partial(_tuned, parts)]
    others = [part for part in parts if part not in summer]
    return [partial(_tuned, others), partial(_tuned, summer, _SUMMER)]


def best_of(results: Sequence[Tuned]) -> dict[str, float]:
    """The best settings that were found for each season."""
    seasons = {each.prefix: [r for r in results if r.prefix == each.prefix] for each in results}
    best = (min(found, key=lambda each: each.score_eur) for found in seasons.values())
    return {each.prefix + name: value for each in best for name, value in each.chosen.items()}


def _tuned(parts: list[Scenario], prefix: str = "", start: Chosen | None = None) -> Tuned:
    """One descent from a ``start``, or else the whole search."""
    site, books = parts[0].site, [Rulebook(part) for part in parts]
    settings = {name: each for book in books for name, each in book.settings().items()}
    score = remembered(lambda chosen: sum(score_eur(site, book.run(chosen)) for book in books))
    chosen = search(settings, score, True) if start is None else descend(settings, score, start)
    return Tuned(prefix, score(chosen), chosen)


def run_rules(scenario: Scenario, chosen: Chosen) -> Trace:
    """Run the rules with given settings."""
    return Rulebook(scenario).run(chosen)
