"""The baseline ``rules``: what a good engineer would program, tuned with hindsight."""

from enrima_ctl.control.types import Observation, Setpoints
from enrima_ctl.core.trace import Trace
from enrima_sim.baselines.air_rules import AirHandlerRule
from enrima_sim.baselines.curve_rule import CurveRule
from enrima_sim.baselines.rule import Almanac, Chosen, Draft, Rule, Tunable
from enrima_sim.baselines.tuning import sample, score_eur, search
from enrima_sim.baselines.zone_rule import ZoneClockRule
from enrima_sim.plants.equipment import EQUIPMENT
from enrima_sim.runs.loop import run_baseline
from enrima_sim.scenario import Scenario


class Rulebook:
    """Every rule of a site. A setting is named after its rule, as ``zones.early_start_h``."""

    def __init__(self, scenario: Scenario):
        self._scenario, site, almanac = scenario, scenario.site, Almanac(scenario)
        self._rules: list[Rule] = [
            ZoneClockRule(almanac),
            AirHandlerRule(almanac),
            *(CurveRule(name, almanac) for name in site.all_circuits),
            *(
                EQUIPMENT[item.kind].rule(name, item, almanac)
                for name, item in site.equipment.items()
            ),
        ]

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
        for rule in self._rules:
            own = rule.settings().items()
            rule.prepare({key: chosen.get(f"{rule.name}.{key}", each.start) for key, each in own})

        def baseline(now: float, observation: Observation) -> Setpoints:
            step, orders = round((now - scenario.start_s) / site.step_s), Draft(site)
            for rule in self._rules:
                rule.order(step, observation.readings, orders)
            return orders.setpoints()

        return run_baseline(scenario, baseline)


def tune_rules(scenario: Scenario) -> dict[str, float]:
    """The settings with the least cost plus priced discomfort."""
    books = [Rulebook(part) for part in sample(scenario)]
    settings = {name: each for book in books for name, each in book.settings().items()}
    return search(
        settings, lambda chosen: sum(score_eur(scenario.site, b.run(chosen)) for b in books)
    )


def run_rules(scenario: Scenario, chosen: Chosen) -> Trace:
    """Run the rules with given settings."""
    return Rulebook(scenario).run(chosen)
