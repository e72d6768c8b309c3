"""A check of each plan's bounds and balances, made apart from the solver, before it leaves."""

import numpy as np

from enrima_ctl.control.guard_flows import check_flows
from enrima_ctl.core import signals
from enrima_ctl.core.checks import Checks
from enrima_ctl.core.component import Start
from enrima_ctl.core.trace import Trace
from enrima_ctl.physics.zone import Drivers, step
from enrima_ctl.site import Site

_TOLERANCE_K = 0.01


def find_fault(site: Site, start: Start, plan: Trace) -> str | None:
    """What is physically wrong with a plan, or None."""
    if not np.isfinite(np.concatenate(list(plan.columns.values()))).all():
        return "the plan holds values that are not numbers"
    checks = Checks()
    for name in site.zones:
        _check_zone(checks, site, name, start, plan)
    for name, carrier in site.carriers.items():
        flows = plan.group(f"flow.{name}")
        checks.within(f"the balance of {name}", sum(flows.values(), np.zeros(len(plan))), 0.0, 0.0)
        for owner, sign, limit, contract_kw in (
            ("purchase", 1, signals.MAX_PURCHASE, carrier.max_purchase_kw),
            ("sale", -1, signals.MAX_SALE, carrier.max_sale_kw),
        ):
            if owner in flows:
                most_kw = plan.columns.get(limit.of(name), np.inf)
                most_kw = most_kw if contract_kw is None else np.minimum(most_kw, contract_kw)
                checks.within(f"the {owner} of {name}", sign * flows[owner], 0.0, most_kw)
    for name, item in site.equipment.items():
        item.guard(name, checks, start, plan)
    check_flows(checks, site, plan)
    broken = checks.first_broken()
    return broken and f"the plan breaks {broken}"


def _check_zone(checks: Checks, site: Site, name: str, start: Start, plan: Trace) -> None:
    zone, key, was = site.zones[name], f"zone.{name}.", start.zones[name]
    air_c, heat_kw = plan[key + "temp_c"], plan[key + "heat_kw"]
    other_kw = plan[key + "extra_gain_kw"] - plan[key + "removed_kw"]
    other_kw += plan.columns.get(signals.AIR_HANDLER_GAIN.of(name), 0.0)
    for neighbour, kw_k in site.neighbours_kw_k(name).items():
        other_kw += kw_k * (plan[f"zone.{neighbour}.temp_c"] - air_c)
    base_m3_s, _, loss_kw_k = site.base_stream(name, plan[key + "fresh_air_m3_s"])
    drivers = Drivers(
        plan.hours,
        plan["outdoor_temp_c"],
        plan[key + "solar_kw"],
        plan[key + "gain_kw"],
        loss_kw_k,
        other_kw,
    )
    mass_c = np.append(was.mass_c, plan[key + "mass_temp_c"][:-1]) if zone.has_mass else 0.0
    due_c, _ = step(was.model, np.append(was.air_c, air_c[:-1]), mass_c, drivers).heated(heat_kw)
    checks.within(f"the heat balance of {name}", air_c, due_c, due_c, _TOLERANCE_K)
    least_kw = sum(emitter.least_kw(name, plan) for emitter in zone.all_emitters)
    checks.within(
        f"the emitters' limit in {name}", heat_kw, least_kw, heat_kw + plan[key + "spare_heat_kw"]
    )
    for emitter in site.emitters_of(name):
        emitter.guard(name, site, checks, plan)
    if site.terminal_of(name):
        return
    most_m3_s = zone.ventilation.max_flow_m3_s or base_m3_s
    checks.within(
        f"the air flow of {name}", plan[key + "air_flow_m3_s"], base_m3_s, most_m3_s, 1e-3
    )
