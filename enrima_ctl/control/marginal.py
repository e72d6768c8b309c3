"""Which machines are left free to follow the load, so that nobody is cold when a forecast errs."""

import math

from enrima_ctl.core import signals
from enrima_ctl.core.observation import Row
from enrima_ctl.core.trace import Trace
from enrima_ctl.equipment import Storage, Tank
from enrima_ctl.site import Site

_ON_KW = 0.05
# A load may come early, or stay late. So a store is relied on while it holds this long of its peak.
_RESERVE_H = 1.0


def free_sources(site: Site, row: Row) -> list[str]:
    """For each carrier, the dearest source that a plan's step uses, and all that are dearer.

    A cheaper one keeps its cap, since the plan holds it back on purpose. A CHP unit is free only
    where nothing else makes one of its outputs.
    """
    free: list[str] = []
    eur_kwh: dict[str, float] = {}
    for carrier in reversed(site.carrier_order()):
        makers = {n: item for n, item in site.equipment.items() if carrier in item.carriers()[1]}
        costs = {
            name: cost
            for name, item in makers.items()
            if (cost := item.marginal_eur_kwh(eur_kwh, row)) is not None
        }
        if site.carriers[carrier].price_eur_kwh is not None:
            costs["purchase"] = row[signals.PRICE.of(carrier)]
        if not costs:
            free += [name for name, item in makers.items() if item.carriers()[0]]
        eur_kwh[carrier] = min(costs.values(), default=0.0)
        used = (cost for n, cost in costs.items() if row.get(signals.flow(carrier, n), 0) > _ON_KW)
        dearest = max(used, default=eur_kwh[carrier])
        free += [name for name, cost in costs.items() if cost >= dearest and name in makers]
    return free


def short_carriers(site: Site, plan: Trace) -> set[str]:
    """Those that cannot be bought, and whose stores would not cover a load that was not forecast.

    A ``tank`` always does, since it goes on giving water under its lower limit.
    """
    spare_kwh = dict.fromkeys(site.carriers, 0.0)
    for name, item in site.equipment.items():
        if isinstance(item, Tank):
            spare_kwh[item.carrier] = math.inf
        elif isinstance(item, Storage):
            level_kwh = plan[signals.LEVEL.of(name)].item(0)
            spare_kwh[item.carrier] += max(level_kwh - item.min_level * item.capacity_kwh, 0.0)
    return {
        name
        for name, carrier in site.carriers.items()
        if carrier.price_eur_kwh is None
        and spare_kwh[name] < _RESERVE_H * plan[signals.LOAD.of(name)].max()
    }
