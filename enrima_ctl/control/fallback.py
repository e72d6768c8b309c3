"""A decision by the rule alone, and an operator's override. Neither needs a solver or a sensor."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime

import numpy as np

from enrima_ctl.control.circuits import by_curve
from enrima_ctl.control.horizon import next_boundary
from enrima_ctl.control.limits import within_limits
from enrima_ctl.control.rule import MOST_WARM_UP_H, SelfTuningRule
from enrima_ctl.control.schedules import Schedules, Span
from enrima_ctl.control.types import Decision, Override, Setpoints
from enrima_ctl.core import signals
from enrima_ctl.core.series import HOUR_S, Series
from enrima_ctl.core.trace import Trace
from enrima_ctl.site import Site

# Setpoints outlast their step by this and the solver's limit, so that a BMS sees no gap.
_GRACE_S = 240.0


def valid_until(site: Site, now: float, override: Override | None = None) -> float:
    """When setpoints that are issued now expire."""
    ends = next_boundary(site, now)
    return min(ends, override.until if override else ends) + _GRACE_S + site.control.solve_limit_s


def rule_outlook(
    schedules: Schedules, now: float, outdoor_c: float, given: Mapping[str, Series]
) -> Trace:
    """The little that the rule needs to know, as far ahead as its longest warm-up."""
    site = schedules.site
    steps = np.arange(MOST_WARM_UP_H * HOUR_S // site.step_s + 1)
    span = Span(schedules, np.append(now, next_boundary(site, now) + site.step_s * steps))
    columns = {signals.OUTDOOR_TEMP.name: np.full(span.steps, outdoor_c)}
    for name in site.zones:
        columns |= span.needs(name, given)
    return Trace(span.edges, columns)


def hold(site: Site, outlook: Trace, override: Override | None) -> None:
    """Make an override's temperatures the lower limits of an outlook, for as long as it lasts."""
    if override is None:
        return
    limits = site.limits
    for name in site.zones.keys() & override.zone_temp_c.keys():
        during = outlook.edges[:-1] < override.end_of(name)
        held_c = min(max(override.zone_temp_c[name], limits.min_setpoint_c), limits.max_setpoint_c)
        lower_c, upper_c = (outlook[s.of(name)] for s in (signals.COMFORT_MIN, signals.COMFORT_MAX))
        lower_c[during], upper_c[during] = held_c, np.maximum(upper_c[during], held_c)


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
    zones = dict(decision.setpoints.zones)
    held: dict[str, list[str]] = {}
    air_handlers = dict(decision.setpoints.air_handlers)
    for name in [name for name in zones if name in override.zone_temp_c]:
        zones[name] = within_limits(
            site, replace(zones[name], zone_temp_c=override.zone_temp_c[name])
        )
        terminal, comfort = site.terminal_of(name), site.zones[name].comfort
        if terminal and terminal.name in air_handlers and zones[name].zone_temp_c > comfort.min_c:
            air_handlers[terminal.name] = replace(air_handlers[terminal.name], on=True)
        held.setdefault(_until(site, decision.issued_at, override.end_of(name)), []).append(
            f"{zones[name].zone_temp_c:g} °C" + (f" in {name}" if len(zones) > 1 else "")
        )
    holds = ", and ".join(f"{' and '.join(temps)} {until}" for until, temps in held.items())
    doing = f"Holding {holds}"
    if override.pause or not held:
        pause = "the plain schedule " + _until(site, decision.issued_at, override.end_of("*"))
        doing = f"{doing}, and otherwise following {pause}" if held else f"Following {pause}"
    return replace(
        decision,
        mode="override",
        valid_until=valid_until(site, decision.issued_at, override),
        setpoints=replace(decision.setpoints, zones=zones, air_handlers=air_handlers),
        reason=f"{doing}, as an operator asked.",
    )


def _until(site: Site, now: float, instant: float) -> str:
    """Such as ``until 06:00 tomorrow``."""
    today, end = (datetime.fromtimestamp(each, site.location.zone) for each in (now, instant))
    days = {0: "", 1: " tomorrow"}.get((end.date() - today.date()).days, f" on {end:%Y-%m-%d}")
    return f"until {end:%H:%M}{days}"


def rule_decision(
    site: Site, now: float, failure: str | None, rule: Setpoints, outdoor_c: float
) -> Decision:
    """The rule's orders, with the circuits on their curves and all equipment left to itself."""
    return Decision(
        "fallback",
        now,
        valid_until(site, now),
        by_curve(site, rule, outdoor_c),
        f"Following the plain schedule, because {failure}.",
        failure=failure,
    )


def schedule_decision(
    site: Site, now: float, failure: str | None, override: Override | None = None
) -> Decision:
    """The rule's decision when nothing is known, not even the weather, which is taken for cold."""
    outdoor_c = min(site.typical_day.outdoor_temp_c.values)
    schedules = Schedules(site)
    schedules.set_away(override.away if override else None)
    rule = SelfTuningRule(site).setpoints(rule_outlook(schedules, now, outdoor_c, {}), {})
    decision = rule_decision(site, now, failure, rule, outdoor_c)
    return overridden(site, decision, in_force(override, now))
