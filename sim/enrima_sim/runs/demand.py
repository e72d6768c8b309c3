"""What a building draws under a plain thermostat."""

from collections.abc import Mapping

from enrima_ctl.core.schedule import Profile
from enrima_ctl.core.series import HOUR_S, Series
from enrima_ctl.core.trace import Trace
from enrima_ctl.site import Site
from enrima_ctl.site.carrier import Carrier
from enrima_sim.baselines.timers import run_schedule
from enrima_sim.scenario import Scenario, build_scenario

_EARLY_START_H = 2.0


def yearly_demand(site: Site, weather: Mapping[str, Series], start_s: float, hours: int) -> Trace:
    """Hourly flows at the lower comfort limit, started two hours early, with no limit on supply.

    Of the equipment, only what draws no carrier is kept, for what the sun lets it give.
    """
    unlimited = site.model_copy(
        update={
            "control": site.control.model_copy(update={"step_minutes": 60}),
            "carriers": {
                name: Carrier(price_eur_kwh=Profile.flat(1.0), load_kw=carrier.load_kw)
                for name, carrier in site.carriers.items()
            },
            "equipment": {n: item for n, item in site.equipment.items() if not item.carriers()[0]},
        }
    )
    end_s = start_s + hours * HOUR_S
    series = build_scenario(unlimited, series=weather, start_s=start_s, end_s=end_s).series
    return run_schedule(Scenario(unlimited, start_s, end_s, series, exact=True), _EARLY_START_H)
