"""A plan's supply-air temperature, moved to where neither of the unit's coils has to start.

A plan counts on air flows that the thermostats may not draw, and knows of no cost for starting a
chiller. Both errors are dear, and the readings and the weather show where they would arise.
"""

import math
from collections.abc import Mapping

from enrima_ctl.building.air_handler import AirHandler
from enrima_ctl.core import signals
from enrima_ctl.core.observation import Row
from enrima_ctl.core.orders import ZoneSetpoints
from enrima_ctl.site import Site

# The fan warms the air by about the first. The second also covers the weather's change in a step.
_FAN_HEAT_K, _FREE_COOLING_K = 0.7, 1.5
# A zone this near a setpoint is being held there.
HELD_K = 0.3


def reheats_otherwise(site: Site, unit: str, zone: str) -> bool:
    """Whether a zone's heat draws anything but what its air handler's own coil does."""
    coil = site.air_handlers[unit].heating
    drawn = {c for each in site.emitters_of(zone) if each.rated_kw for c in each.carriers(site)}
    return coil is None or drawn != {coil.carrier}


def _mixed_c(
    unit: AirHandler, row: Row, zones: Mapping[str, ZoneSetpoints], air_c: Mapping[str, float]
) -> float:
    """With the least fresh air. Only a zone at its cooling setpoint takes more than its least."""
    fresh_m3_s = {zone: row[signals.FRESH_AIR.of(zone)] for zone in unit.zones}
    flows_m3_s = {
        zone: max(
            duct.min_flow_m3_s,
            fresh_m3_s[zone],
            row[signals.AIR_FLOW.of(zone)] * (air_c[zone] > zones[zone].cooling_temp_c - HELD_K),
            1e-6,
        )
        for zone, duct in unit.zones.items()
    }
    total_m3_s = sum(flows_m3_s.values())
    return_c = sum(flow * air_c[zone] for zone, flow in flows_m3_s.items()) / total_m3_s
    outside = (1 - unit.heat_recovery) * sum(fresh_m3_s.values()) / total_m3_s
    return return_c + outside * (row[signals.OUTDOOR_TEMP.name] - return_c) + _FAN_HEAT_K


def _warmest_enough_c(
    unit: AirHandler, row: Row, planned_c: float, air_c: Mapping[str, float]
) -> float:
    """The warmest air that gives each zone at its upper limit its planned cooling."""
    warmest_c = math.inf
    for zone, duct in unit.zones.items():
        limit_c = row[signals.COMFORT_MAX.of(zone)]
        if air_c.get(zone, limit_c) > limit_c - HELD_K:
            share = row[signals.AIR_FLOW.of(zone)] / duct.max_flow_m3_s
            warmest_c = min(warmest_c, limit_c - share * (limit_c - planned_c))
    return warmest_c


def supply_air_c(
    site: Site,
    row: Row,
    name: str,
    rule_c: float,
    zones: Mapping[str, ZoneSetpoints],
    air_c: Mapping[str, float],
) -> float:
    """The order for a running unit. It is never warmer than the rule's."""
    unit = site.air_handlers[name]
    assert unit.supply_air_c
    supply_c = planned_c = row[signals.AIR_HANDLER_SUPPLY_TEMP.of(name)]
    # The unit's own coil would warm every zone, where reheat warms only those that need it.
    if all(
        zone in air_c
        and air_c[zone] > zones[zone].zone_temp_c - HELD_K
        and not reheats_otherwise(site, name, zone)
        for zone in unit.zones
    ):
        supply_c = min(supply_c, _mixed_c(unit, row, zones, air_c))
    # A chiller and its pumps draw much for their first kilowatt.
    free_c = row[signals.OUTDOOR_TEMP.name] + _FREE_COOLING_K
    if unit.economiser and free_c <= min(rule_c, _warmest_enough_c(unit, row, planned_c, air_c)):
        supply_c = max(supply_c, free_c)
    return round(min(max(supply_c, unit.supply_air_c[0]), rule_c), 1)
