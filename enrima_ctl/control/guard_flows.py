"""The guard's check that each flow of a carrier is what its owner is planned to draw or make."""

import numpy as np

from enrima_ctl.building.emitters.water import WATER_HEAT
from enrima_ctl.core import signals
from enrima_ctl.core.checks import Checks
from enrima_ctl.core.series import Array
from enrima_ctl.core.trace import Trace
from enrima_ctl.site import Site


def check_flows(checks: Checks, site: Site, plan: Trace) -> None:
    """Tie the terms of the carriers' balances to the loads, the equipment and the zones."""
    for name in site.carriers:
        _check_carrier(checks, name, plan)
    for name, item in site.equipment.items():
        draws, makes = item.carriers()
        flows = [plan[k] for c in site.carriers if (k := signals.flow(c, name)) in plan.columns]
        if flows and not (draws and makes):  # A machine that converts checks its own.
            power_kw = plan[signals.POWER.of(name)]
            checks.equal(f"the flow of {name}", np.sum(flows, 0), power_kw if makes else -power_kw)
    alone = [name for name in site.zones if not site.terminal_of(name)]
    for name in alone:
        _check_zones(checks, site, plan, name, [name])
    for name, unit in site.air_handlers.items():
        _check_zones(checks, site, plan, name, list(unit.zones))


def _check_carrier(checks: Checks, name: str, plan: Trace) -> None:
    flows = plan.group(f"flow.{name}")
    checks.equal(f"the load of {name}", flows["load"], -plan[signals.LOAD.of(name)])
    for owner, sign, signal in (("purchase", 1, signals.PURCHASE), ("sale", -1, signals.SALE)):
        if owner in flows:
            stated_kw = plan.columns.get(signal.of(name), 0.0)
            checks.equal(f"the {owner} of {name}", sign * flows[owner], stated_kw)
    for owner, sign in (("unserved", 1), ("spilled", -1)):
        if owner in flows:
            checks.within(f"the {owner} {name}", sign * flows[owner], 0.0, np.inf)


def _check_zones(checks: Checks, site: Site, plan: Trace, name: str, zones: list[str]) -> None:
    """What a zone, or an air handler with its zones, draws must cover their heat and their fans."""
    zeros, outdoor_c = np.zeros(len(plan)), plan[signals.OUTDOOR_TEMP.name]
    drawn_kw = {
        carrier: -sum(
            (plan.columns.get(signals.flow(carrier, owner), zeros) for owner in {name, *zones}),
            zeros,
        )
        for carrier in site.carriers
    }

    def total(columns: list[str]) -> Array:
        return sum((plan.columns.get(column, zeros) for column in columns), zeros)

    least_per_kwh: dict[str, float] = {}
    needed_kw = zeros
    for zone in zones:
        emitters = site.emitters_of(zone)
        for emitter in emitters:
            if draw := emitter.draw(site, float(outdoor_c.max()), False):
                least_per_kwh[draw[0]] = min(draw[1], least_per_kwh.get(draw[0], np.inf))
        # A slab gives off what it took earlier, so only its water counts.
        is_slow = any(emitter.is_slow(site) for emitter in emitters)
        needed_kw = needed_kw + total([(WATER_HEAT if is_slow else signals.HEAT).of(zone)])
    yield_kw = sum((drawn_kw[c] / per_kwh for c, per_kwh in least_per_kwh.items()), zeros)
    checks.within(f"the heat supply of {name}", yield_kw, needed_kw, np.inf)
    used_kw = total([signals.HVAC_ELECTRICITY.of(zone) for zone in zones])
    used_kw += total([WATER_HEAT.of(zone) for zone in zones])
    checks.within(f"the supply of {name}", sum(drawn_kw.values(), zeros), used_kw, np.inf)
    for carrier, kw in drawn_kw.items():
        checks.within(f"the {carrier} that {name} draws", kw, 0.0, np.inf)
