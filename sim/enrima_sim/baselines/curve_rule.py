"""The heating curves of the baselines."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cache

import numpy as np

from enrima_ctl.core import signals
from enrima_ctl.core.orders import CircuitOrder, ZoneSetpoints
from enrima_ctl.core.series import Array
from enrima_sim.baselines.rule import Almanac, Chosen, Draft, Rule, Tunable, thermostat
from enrima_sim.plants.circuit import own_curve_c
from enrima_sim.scenario import Scenario

# A change of slope turns the curve about this outdoor temperature.
_PIVOT_C = 2.0
# A room this far over its setpoint may lower the curve.
_WARM_ROOM_K = 0.5


def curve_c(scenario: Scenario) -> Array:
    """The first circuit's supply water in each step, by its own curve."""
    site = scenario.site
    return own_curve_c(site.all_circuits[site.first_circuit], scenario.steps["outdoor_temp_c"])


class CurveRule(Rule):
    """Shifts a circuit's curve, and raises it for as long as one of its zones is under its band.

    Where the water sets the rooms' temperature, it also turns the curve, lowers it in the dear
    hours and for warm rooms, turns the thermostats up, and stops the pump in warmer ones.
    """

    def __init__(self, name: str, almanac: Almanac):
        site = almanac.scenario.site
        super().__init__(name, site.all_circuits[name], almanac)
        served = site.emitters_on(name)
        self._is_steered = any(emitter.is_steered(site) for _, emitter in served)
        self._is_first = name == site.first_circuit
        self._dear = almanac.dear(almanac.price(self.spec.carrier)) if served else np.zeros(1, bool)
        self._lower_c = {
            zone: almanac.scenario.steps[signals.COMFORT_MIN.of(zone)] for zone, _ in served
        }
        self._has_thermostats = any(emitter.valve == "thermostat" for _, emitter in served)

    def settings(self) -> dict[str, Tunable]:
        settings = {}
        if self._is_steered and self._has_thermostats:
            settings["thermostats_up_k"] = Tunable((0, 0.5, 1, 2, 3), second_start=1)
        if self.spec.varies and self._lower_c:
            step_k = 1 if self.spec.supply_temp_c - self.spec.lowest_c < 20 else 3
            fine = 2 if self._is_steered else 1
            settings["room_influence_k_k"] = Tunable((0, 5, 10, 20), second_start=10)
            settings["shift_k"] = Tunable(
                tuple(step_k * n / fine for n in range(-6 * fine, 4 * fine)),
                second_start=-3 * step_k,
            )
            if self._is_steered:
                settings["warm_room_lower_k_k"] = Tunable((0, step_k, 2 * step_k, 4 * step_k))
                settings["steeper"] = Tunable((-0.4, -0.2, 0, 0.2, 0.4))
            if self._is_steered and self._dear.any():
                settings["dear_hours_lower_k"] = Tunable((0, step_k, 2 * step_k, 4 * step_k))
        if self._is_steered and not self._has_thermostats:
            settings["off_over_limit_k"] = Tunable((0.5, 1, 1.5, 2, 3, 5), 3)
        return settings

    def prepare(self, chosen: Chosen) -> None:
        spec, outdoor_c = self.spec, self.almanac.scenario.steps["outdoor_temp_c"]
        self._own_c, self._chosen = own_curve_c(spec, outdoor_c), chosen
        self._raised = cache(self._raise)
        turned_k = chosen.get("steeper", 0.0) * (self._own_c - own_curve_c(spec, _PIVOT_C))
        priced_k = chosen.get("dear_hours_lower_k", 0.0) * (self._dear.mean() - self._dear)
        self._curve_c = self._own_c + chosen.get("shift_k", 0.0) + turned_k + priced_k

    def _raise(self, was: ZoneSetpoints, heating_c: float) -> ZoneSetpoints:
        raised = thermostat(self.almanac.scenario.site, heating_c, was.cooling_temp_c)
        return replace(was, zone_temp_c=raised.zone_temp_c)

    def order(self, step: int, readings: Mapping[str, float], orders: Draft) -> None:
        spec, chosen = self.spec, self._chosen
        under_k = -math.inf if self._lower_c else 0.0
        for zone, lower_c in self._lower_c.items():
            wanted_c = max(lower_c.item(step), orders.zones[zone].zone_temp_c * self._is_steered)
            under_k = max(under_k, wanted_c - readings[signals.ZONE_TEMP_READING.of(zone)])
        supply_c = self._curve_c.item(step) + chosen.get("room_influence_k_k", 0) * max(under_k, 0)
        supply_c += chosen.get("warm_room_lower_k_k", 0) * min(under_k + _WARM_ROOM_K, 0)
        supply_c = min(max(supply_c, spec.lowest_c), spec.supply_temp_c)
        if self._is_first:
            orders.supply_water_temp_c = supply_c
        if self._lower_c:
            on = -under_k < chosen.get("off_over_limit_k", np.inf)
            offset_k = supply_c - self._own_c.item(step)
            orders.circuits[self.name] = CircuitOrder(on, supply_c, offset_k)
        for zone in self._lower_c if (up_k := chosen.get("thermostats_up_k")) else ():
            was = orders.zones[zone]
            heating_c = min(was.zone_temp_c + (up_k or 0.0), was.cooling_temp_c - 0.5)
            orders.zones[zone] = self._raised(was, heating_c)
