"""The air handlers' part of the ``rules`` baseline.

Fans run on the zones' clock, and restart for a step when a zone leaves its setback. The damper
opens only for occupied zones. In cool weather the supply air is reset by trim and respond (ASHRAE
Guideline 36).
"""

from collections.abc import Mapping

from enrima_ctl.building.air_handler import AirHandler
from enrima_ctl.core import signals
from enrima_sim.baselines.rule import Almanac, Chosen, Draft, Rule, Tunable

# How far a zone is past a setpoint when it restarts its unit, and when it asks for colder air.
RESTART_K, REQUEST_K = 0.5, 0.1


class AirHandlerRule(Rule):
    """All of a site's air handlers, which share their settings. It follows the zones' rule."""

    def __init__(self, almanac: Almanac):
        scenario = almanac.scenario
        super().__init__("air_handlers", None, almanac)
        self._units, steps = scenario.site.air_handlers, len(scenario.steps)
        self._fresh_m3_s = {
            zone: scenario.slots[signals.FRESH_AIR.of(zone)].reshape(steps, -1).max(axis=1).tolist()
            for unit in self._units.values()
            for zone in unit.zones
        }
        self._chosen: Chosen = {}
        self._supply_c: dict[str, float] = {}

    def settings(self) -> dict[str, Tunable]:
        """In what weather the supply air is reset, over what share of its range, and how fast.

        The weather is tuned first, or a warm season would make the reset look useless.
        """
        if not any(unit.supply_air_c for unit in self._units.values()):
            return {}
        return {
            "reset_below_c": Tunable((16, 21), 16, needs="reset"),
            "reset": Tunable((0, 0.25, 0.5, 0.75, 1), 1),
            "trim_k_h": Tunable((0.4, 1, 2), 1, needs="reset"),
        }

    def prepare(self, chosen: Chosen) -> None:
        self._chosen, self._supply_c = chosen, {}

    def order(self, step: int, readings: Mapping[str, float], orders: Draft) -> None:
        outdoor_c = readings[signals.OUTDOOR_TEMP_READING.name]
        for name, unit in self._units.items():
            temps_c = {zone: readings[signals.ZONE_TEMP_READING.of(zone)] for zone in unit.zones}
            cold_k = max(orders.zones[zone].zone_temp_c - c for zone, c in temps_c.items())
            warm_k = max(c - orders.zones[zone].cooling_temp_c for zone, c in temps_c.items())
            on = any(orders.running[zone] for zone in unit.zones) or max(cold_k, warm_k) > RESTART_K
            fresh_m3_s = {zone: self._fresh_m3_s[zone][step] for zone in unit.zones}
            supply_c = self._reset(name, unit, outdoor_c, warm_k > REQUEST_K)
            orders.air_handlers[name] = unit.order(on, supply_c, fresh_m3_s)

    def _reset(self, name: str, unit: AirHandler, outdoor_c: float, asked: bool) -> float | None:
        """The air warms while no zone asks for colder air, and cools twice as fast if one does."""
        if not unit.supply_air_c:
            return None
        chosen, low_c = self._chosen, unit.supply_air_c[0]
        share = chosen["reset"] * (outdoor_c < chosen["reset_below_c"])
        high_c = low_c + share * (float(unit.warmest_supply_c(outdoor_c)) - low_c)
        change_k = chosen["trim_k_h"] * self.almanac.step_h * (-2 if asked else 1)
        self._supply_c[name] = min(max(self._supply_c.get(name, high_c) + change_k, low_c), high_c)
        return self._supply_c[name]
