"""The self-tuning rule. Plans depart from it, and it is what is left when there is no plan.

Thermostats get the edges of the comfort band, early by an optimum start that each zone learns
from its own mornings. Air handlers run while people need fresh air or a zone is being brought to
its band, with their supply temperature reset by trim and respond.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from enrima_ctl.control.limits import within_limits
from enrima_ctl.core import signals
from enrima_ctl.core.observation import Elapsed
from enrima_ctl.core.orders import AirHandlerOrder, Setpoints, ZoneSetpoints
from enrima_ctl.core.series import HOUR_S, Array
from enrima_ctl.core.trace import Trace
from enrima_ctl.estimation.optimum_start import OptimumStart
from enrima_ctl.site import Site

# With no reading, a zone with mass is warmed this long before people come.
_BLIND_START_H = 3.0
MOST_WARM_UP_H, _MOST_COOL_DOWN_H = 12.0, 6.0
# An air handler runs for an empty zone that is this far outside its setback. Running on to hold
# the setback exactly would cost more in fans than it does in heat.
_NIGHT_CYCLE_K = 1.0
# It runs ahead of occupancy for a zone that is nearer than this to the band's edge.
_NEAR_K = 0.3
_REQUEST_K, _TRIM_K_H, _RESPOND_K_H = 0.15, 1.0, 3.0

WARM_UP = signals.column("zone", "warm_up_h", "h", "Usual warm-up time")


class _Start:
    """One zone's optimum start, for heating (a ``sign`` of 1) or cooling (-1)."""

    def __init__(self, sign: int, most_h: float):
        self.sign, self.learnt = sign, OptimumStart(sign, most_h)
        self._until = 0.0
        """Once begun, it goes on up to the instant that it was begun for."""

    def setpoint_c(self, outlook: Trace, limit_c: Array, air_c: float | None) -> float:
        """The limit in force, or a stricter one that it is time to set out for."""
        edges, strictest_c = outlook.edges, float(limit_c[0])
        outdoor_c = outlook[signals.OUTDOOR_TEMP.name].item(0)
        for step in np.flatnonzero(self.sign * np.diff(limit_c) > 0) + 1:
            due, target_c = float(edges[step + 1]), float(limit_c[step])
            if air_c is None:
                lead_h = max(_BLIND_START_H, self.learnt.usual_h or 0.0) * (self.sign > 0)
            else:
                lead_h = self.learnt.lead_h(air_c, target_c, outdoor_c)
            is_due = due - lead_h * HOUR_S < edges[1] + 60 * (air_c is None) or due == self._until
            if is_due and self.sign * (target_c - strictest_c) > 0:
                strictest_c, self._until = target_c, due
        return strictest_c


class ZoneRule:
    """The rule for one zone's thermostats."""

    def __init__(self, site: Site, name: str):
        self._site, self._name = site, name
        self.heating, self.cooling = _Start(1, MOST_WARM_UP_H), _Start(-1, _MOST_COOL_DOWN_H)

    def limits_c(self, outlook: Trace) -> tuple[Array, Array]:
        """The temperatures to heat and to cool to in each step."""
        name, loosest_c = self._name, self._site.limits.max_cooling_setpoint_c
        occupied = outlook[signals.OCCUPIED.of(name)] > 0
        upper_c = np.where(occupied, outlook[signals.COMFORT_MAX.of(name)], loosest_c)
        return outlook[signals.COMFORT_MIN.of(name)], upper_c

    def setpoints(self, outlook: Trace, air_c: float | None) -> ZoneSetpoints:
        """The flows are the most water that the thermostat may draw, and the least air."""
        site, name, zone = self._site, self._name, self._site.zones[self._name]
        lower_c, upper_c = self.limits_c(outlook)
        heating_c, cooling_c = float(lower_c[0]), float(upper_c[0])
        if zone.has_mass:
            heating_c = self.heating.setpoint_c(outlook, lower_c, air_c)
            if site.can_cool(name):
                cooling_c = self.cooling.setpoint_c(outlook, upper_c, air_c)
        flow, outside, _ = site.base_stream(name, outlook[signals.FRESH_AIR.of(name)].item(0))
        fraction = (
            round(float(outside / flow), 3) if flow else zone.ventilation.min_outside_fraction
        )
        water_m3_s = zone.radiator.full_flow_m3_s if zone.radiator else 0.0
        return within_limits(
            site, ZoneSetpoints(heating_c, cooling_c, water_m3_s, float(flow), fraction, heating_c)
        )

    def observe(self, outlook: Trace, read_c: float | None, ordered: ZoneSetpoints) -> None:
        """Time the way to the next limit, whoever ordered it."""
        now, outdoor_c = float(outlook.edges[0]), outlook[signals.OUTDOOR_TEMP.name].item(0)
        lower_c, upper_c = self.limits_c(outlook)
        heating_c = min(ordered.zone_temp_c, float(lower_c.max()))
        cooling_c = max(ordered.cooling_temp_c, float(upper_c.min()))
        # A setpoint that creeps up says nothing about how fast the zone could have followed.
        for start, target_c, is_full in (
            (self.heating, heating_c, heating_c == lower_c.max()),
            (self.cooling, cooling_c, cooling_c == upper_c.min()),
        ):
            idle_c = -start.sign * np.inf
            start.learnt.observe(now, read_c, target_c if is_full else idle_c, outdoor_c)


class SelfTuningRule:
    """The rule for a whole site. It needs no model and no solver, and can do without sensors."""

    def __init__(self, site: Site):
        self._site = site
        self._zones = {name: ZoneRule(site, name) for name in site.zones}
        self._supply_c = {
            name: unit.supply_air_c[1]
            for name, unit in site.air_handlers.items()
            if unit.supply_air_c
        }

    def setpoints(self, outlook: Trace, air_c: Mapping[str, float]) -> Setpoints:
        """What it would order now, from the temperatures that are known."""
        zones = {n: rule.setpoints(outlook, air_c.get(n)) for n, rule in self._zones.items()}
        orders = {
            name: order
            for name in self._site.air_handlers
            if (order := self._air_handler(name, outlook, air_c, zones))
        }
        return Setpoints(zones, 0.0, air_handlers=orders)

    def _air_handler(
        self, name: str, outlook: Trace, air_c: Mapping[str, float], zones: dict[str, ZoneSetpoints]
    ) -> AirHandlerOrder | None:
        """None leaves the unit to its own controls, for an empty zone that cannot be seen."""
        unit = self._site.air_handlers[name]
        wanted = [self._wants_air(zone, outlook, air_c.get(zone), zones) for zone in unit.zones]
        if not any(wanted) and not air_c.keys() >= unit.zones.keys():
            return None
        supply_c = self._supply_c.get(name)
        if supply_c is not None:
            outdoor_c = outlook[signals.OUTDOOR_TEMP.name].item(0)
            supply_c = min(supply_c, float(unit.warmest_supply_c(outdoor_c)))
        fresh_m3_s = {zone: outlook[signals.FRESH_AIR.of(zone)].item(0) for zone in unit.zones}
        return unit.order(any(wanted), supply_c, fresh_m3_s)

    def _wants_air(
        self, name: str, outlook: Trace, air_c: float | None, zones: dict[str, ZoneSetpoints]
    ) -> bool:
        """Whether a zone needs its air handler."""
        site, zone, emitters = self._site, zones[name], self._site.emitters_of(name)
        if site.needs_air(name, outlook)[0]:
            return True
        lower_c, upper_c = (float(limit[0]) for limit in self._zones[name].limits_c(outlook))
        is_coming = outlook[signals.OCCUPIED.of(name)][0] > 0
        if air_c is None:
            return bool(is_coming or zone.zone_temp_c > lower_c)
        if any(emitter.ducted and emitter.rated_kw for emitter in emitters):
            if is_coming or zone.zone_temp_c > lower_c:
                if air_c < zone.zone_temp_c + _NEAR_K:
                    return True
            elif air_c < lower_c - _NIGHT_CYCLE_K:
                return True
        is_early = is_coming or zone.cooling_temp_c < upper_c
        return site.can_cool(name) and air_c > zone.cooling_temp_c + (
            -_NEAR_K if is_early else _NIGHT_CYCLE_K
        )

    def respond(self, outlook: Trace, air_c: Mapping[str, float], elapsed: Elapsed) -> None:
        """Trim each supply temperature up, or lower it for each occupied zone that is too warm.

        It goes on from the last order, so that there is no jump when a plan stops lowering it.
        """
        for name, supply_c in self._supply_c.items():
            order = elapsed.last.setpoints.air_handlers.get(name) if elapsed.last else None
            if order and order.on and order.supply_air_temp_c is not None:
                supply_c = order.supply_air_temp_c
            unit = self._site.air_handlers[name]
            assert unit.supply_air_c
            requests = sum(
                air_c.get(zone, -np.inf) > outlook[signals.COMFORT_MAX.of(zone)][0] + _REQUEST_K
                for zone in unit.zones
                if self._site.needs_air(zone, outlook)[0]
            )
            change_k = -_RESPOND_K_H * min(requests, 2) if requests else _TRIM_K_H
            low_c, high_c = unit.supply_air_c
            self._supply_c[name] = min(max(supply_c + change_k * elapsed.hours, low_c), high_c)

    def observe(self, outlook: Trace, readings: Mapping[str, float], ordered: Setpoints) -> None:
        """Learn from a decision that the building follows."""
        for name, rule in self._zones.items():
            read_c = readings.get(signals.ZONE_TEMP_READING.of(name))
            rule.observe(outlook, read_c, ordered.zones[name])

    def estimates(self) -> dict[str, float]:
        """What it has learnt, by column."""
        usual_h = {name: rule.heating.learnt.usual_h for name, rule in self._zones.items()}
        return {WARM_UP.of(name): hours for name, hours in usual_h.items() if hours is not None}

    def state(self) -> dict[str, Any]:
        """What to store."""
        return {
            name: {"heating": rule.heating.learnt.state(), "cooling": rule.cooling.learnt.state()}
            for name, rule in self._zones.items()
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Take up what is stored of the zones that the site still has."""
        for name in self._zones.keys() & state.keys():
            self._zones[name].heating.learnt.restore(state[name]["heating"])
            self._zones[name].cooling.learnt.restore(state[name]["cooling"])
