"""One plan from a given state, outside the control loop."""

from collections.abc import Mapping
from datetime import date, datetime, time

from enrima_ctl.building.construction import thermal_model
from enrima_ctl.control.forecast import Outlook, typical_weather
from enrima_ctl.control.schedules import Schedules
from enrima_ctl.control.types import Observation
from enrima_ctl.core import signals
from enrima_ctl.core.component import Start, ZoneStart
from enrima_ctl.core.series import Array, Series
from enrima_ctl.core.trace import Trace
from enrima_ctl.model.site_model import SiteModel
from enrima_ctl.site import Site
from enrima_ctl.site.schema import Strategy


def midnight_s(site: Site, day: date) -> float:
    """The instant at which a local day begins."""
    return datetime.combine(day, time(), site.location.zone).timestamp()


def start_at(site: Site, zone_temp_c: float | None = None) -> Start:
    """Every zone, air and mass, at one temperature: by default the typical day's."""
    temp_c = site.typical_day.zone_temp_c if zone_temp_c is None else zone_temp_c
    return Start({n: ZoneStart(temp_c, temp_c, thermal_model(z)) for n, z in site.zones.items()})


def with_typical_weather(
    schedules: Schedules, given: Mapping[str, Series], first_s: float, last_s: float
) -> dict[str, Series]:
    """The given series, and the typical day's for the weather that they leave out."""
    typical = typical_weather(schedules, first_s, last_s)
    if "ghi_w_m2" in given or "solar_w_m2" in given:
        typical = {"outdoor_temp_c": typical["outdoor_temp_c"]}
    return typical | dict(given)


def outlook_over(site: Site, edges: Array, given: Mapping[str, Series]) -> Trace:
    """The inputs of a plan over these steps. The site file supplies what is not given."""
    schedules = Schedules(site)
    forecasts = with_typical_weather(schedules, given, edges[0], edges[-1])
    return Outlook(schedules, edges, Observation({}, forecasts)).trace


def plan_once(site: Site, outlook: Trace, start: Start, strategy: Strategy | None = None) -> Trace:
    """The best plan that can be carried out from its first step to its last."""
    return SiteModel(site, len(outlook), in_closed_loop=False).plan(outlook, start, strategy)


def imbalances(site: Site, plan: Trace) -> list[str]:
    """A clause for each carrier that a plan leaves unserved or throws away."""
    return [
        f"{kwh:.1f} kWh of {name} {fault}"
        for name in site.carriers
        for owner, fault in (("unserved", "cannot be supplied"), ("spilled", "is thrown away"))
        if (kwh := abs((plan.columns.get(signals.flow(name, owner), 0.0) * plan.hours).sum()))
        > 0.05
    ]
