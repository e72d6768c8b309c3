"""The heating curve of the baselines."""

from collections.abc import Mapping

import numpy as np

from enrima_ctl.core import signals
from enrima_ctl.core.series import Array
from enrima_sim.baselines.rule import Chosen, Draft, Rule, Tunable
from enrima_sim.scenario import Scenario

# The outdoor temperatures at which a heating curve is at its top and at its bottom.
_CURVE_C = (-10.0, 20.0)


def curve_c(scenario: Scenario) -> Array:
    """The supply water in each step, between the site's limits."""
    heating = scenario.site.heating
    ends_c = (heating.supply_temp_c, heating.min_supply_temp_c or heating.supply_temp_c)
    return np.asarray(np.interp(scenario.steps["outdoor_temp_c"], _CURVE_C, ends_c).round())


class CurveRule(Rule):
    """Shifts the curve, and raises it for as long as a zone is under its band."""

    def settings(self) -> dict[str, Tunable]:
        if self.spec.min_supply_temp_c is None:
            return {}
        return {
            "room_influence_k_k": Tunable((0, 5, 10, 20)),
            "shift_k": Tunable((-15, -12, -9, -6, -3, 0, 3, 6, 9)),
        }

    def prepare(self, chosen: Chosen) -> None:
        scenario = self.almanac.scenario
        self._curve_c = curve_c(scenario) + chosen.get("shift_k", 0.0)
        self._influence = chosen.get("room_influence_k_k", 0.0)
        self._lower_c = {
            signals.ZONE_TEMP_READING.of(name): scenario.steps[signals.COMFORT_MIN.of(name)]
            for name in scenario.site.zones
        }

    def order(self, step: int, readings: Mapping[str, float], orders: Draft) -> None:
        under_k = max(lower.item(step) - readings[name] for name, lower in self._lower_c.items())
        supply_c = self._curve_c.item(step) + self._influence * max(under_k, 0.0)
        highest_c = self.spec.supply_temp_c
        lowest_c = self.spec.min_supply_temp_c or highest_c
        orders.supply_water_temp_c = min(max(supply_c, lowest_c), highest_c)
