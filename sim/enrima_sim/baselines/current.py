"""The baseline ``current``: the schedules and the curve that the building runs today."""

import numpy as np

from enrima_ctl.control.schedules import Schedules, Span
from enrima_ctl.control.types import Setpoints
from enrima_ctl.core import signals
from enrima_ctl.core.orders import AirHandlerOrder
from enrima_ctl.core.trace import Trace
from enrima_ctl.site.current import CurrentControl, CurrentZone
from enrima_sim.baselines.curve_rule import curve_c
from enrima_sim.baselines.rule import thermostat
from enrima_sim.baselines.timers import ceilings_c
from enrima_sim.runs.loop import run_timer
from enrima_sim.scenario import Scenario


def run_current(scenario: Scenario, today: CurrentControl) -> Trace:
    """Nothing is tuned, and all equipment follows its own controls."""
    site, truth, schedules = scenario.site, scenario.steps, Schedules(scenario.site)
    span, supply_c = Span(schedules, scenario.edges), curve_c(scenario)
    if today.curve:
        outdoors_c, supplies_c = np.transpose(today.curve)
        supply_c = np.interp(truth[signals.OUTDOOR_TEMP.name], outdoors_c, supplies_c)
    zones_c = {}
    for name, upper_c in ceilings_c(scenario).items():
        own = today.zones.get(name, CurrentZone())
        heating, cooling = own.heating_c or today.heating_c, own.cooling_c or today.cooling_c
        zones_c[name] = (
            span.mean(heating) if heating else truth[signals.COMFORT_MIN.of(name)],
            span.mean(cooling) if cooling else upper_c,
        )
    fans_on = schedules.during(today.air_handlers_on).values[span.codes]
    fresh_m3_s = {name: zone.ventilation.fresh_air_m3_s for name, zone in site.zones.items()}
    running: dict[str, AirHandlerOrder] = {
        name: unit.order(
            True,
            unit.supply_air_c and (today.supply_air_temp_c or unit.supply_air_c[0]),
            fresh_m3_s,
        )
        for name, unit in site.air_handlers.items()
    }

    def setpoints(step: int) -> Setpoints:
        zones = {
            name: thermostat(site, heating_c.item(step), cooling_c.item(step))
            for name, (heating_c, cooling_c) in zones_c.items()
        }
        return Setpoints(zones, supply_c.item(step), air_handlers=running if fans_on[step] else {})

    return run_timer(scenario, setpoints)
