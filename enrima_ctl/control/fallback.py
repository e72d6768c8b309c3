"""The plain schedule, and an operator's override. Neither needs the solver or a sensor."""

from dataclasses import replace
from datetime import datetime

import numpy as np

from enrima_ctl.building.ventilation import base_stream
from enrima_ctl.control.circuits import by_curve
from enrima_ctl.control.horizon import next_boundary
from enrima_ctl.control.schedules import Schedules, Span
from enrima_ctl.control.setpoints import within_limits
from enrima_ctl.control.types import Decision, Override, Setpoints, ZoneSetpoints
from enrima_ctl.core.series import HOUR_S
from enrima_ctl.site import Site

# With no model to trust, a zone with mass is warmed this long before people come.
_EARLY_START_H = 3.0
# Setpoints outlast their step by this and the solver's limit, so that a BMS sees no gap.
_GRACE_S = 240.0


def valid_until(site: Site, now: float, override: Override | None = None) -> float:
    """When setpoints that are issued now expire."""
    ends = next_boundary(site, now)
    return min(ends, override.until if override else ends) + _GRACE_S + site.control.solve_limit_s


def scheduled_zone(schedules: Schedules, name: str, now: float) -> ZoneSetpoints:
    """The band's floor, early. The flow is the most that the thermostat may draw."""
    site, ends = schedules.site, next_boundary(schedules.site, now)
    zone = site.zones[name]
    span = Span(
        schedules, np.array([now, ends, ends + (_EARLY_START_H * HOUR_S if zone.has_mass else 1)])
    )
    floor_c, ceiling_c, occupied = span.band(name, {})
    air = zone.ventilation
    flow, outside, _ = base_stream(air, air.fresh_air_m3_s * span.occupied_share(name)[0])
    heating_c = float(floor_c.max())
    cooling_c = float(ceiling_c[0]) if occupied[0] else site.limits.max_cooling_setpoint_c
    fraction = round(float(outside / flow), 3) if flow else air.min_outside_fraction
    water_m3_s = zone.radiator.full_flow_m3_s if zone.radiator else 0.0
    setpoints = ZoneSetpoints(heating_c, cooling_c, water_m3_s, float(flow), fraction, heating_c)
    return within_limits(site, setpoints)


def in_force(override: Override | None, now: float) -> Override | None:
    """The override, unless it has expired or asks for nothing."""
    return (
        override
        if override and now < override.until and (override.pause or override.zone_temp_c)
        else None
    )


def overridden(site: Site, decision: Decision, override: Override | None) -> Decision:
    """A decision with an operator's wish laid over it, within the hard limits."""
    if override is None:
        return decision
    zones, held = dict(decision.setpoints.zones), []
    for name in [name for name in zones if name in override.zone_temp_c]:
        zones[name] = within_limits(
            site, replace(zones[name], zone_temp_c=override.zone_temp_c[name])
        )
        held.append(f"{zones[name].zone_temp_c:g} °C" + (f" in {name}" if len(zones) > 1 else ""))
    doing = f"Holding {' and '.join(held)}" if held else "Following the plain schedule"
    until = datetime.fromtimestamp(override.until, site.location.zone)
    return replace(
        decision,
        mode="override",
        valid_until=valid_until(site, decision.issued_at, override),
        setpoints=replace(decision.setpoints, zones=zones),
        reason=f"{doing} until {until:%H:%M}, as an operator asked.",
    )


def schedule_decision(
    site: Site,
    now: float,
    failure: str | None,
    override: Override | None = None,
    schedules: Schedules | None = None,
    outdoor_c: float | None = None,
) -> Decision:
    """The plain schedule, with all equipment left to its own controls."""
    schedules = schedules or Schedules(site)
    zones = {name: scheduled_zone(schedules, name, now) for name in site.zones}
    decision = Decision(
        "fallback",
        now,
        valid_until(site, now),
        by_curve(site, Setpoints(zones, 0.0), outdoor_c),
        f"Following the plain schedule, because {failure}.",
        failure=failure,
    )
    return overridden(site, decision, in_force(override, now))
