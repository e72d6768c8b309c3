"""A check of each plan's bounds and balances, made apart from the solver, before it leaves."""

import numpy as np

from enrima_ctl.building.construction import base_stream
from enrima_ctl.core.series import Array
from enrima_ctl.core.trace import Trace
from enrima_ctl.equipment import Solar, Storage, Unit, Vehicle
from enrima_ctl.model.program import Start
from enrima_ctl.physics.maths import Value
from enrima_ctl.physics.zone import Drivers, step
from enrima_ctl.site import Site

_SLACK_KW, _SLACK_K = 0.02, 0.01


class _Checks:
    """Quantities that must not be above 0, tested all at once."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self.excesses: list[Array] = []

    def within(
        self, name: str, values: Array, low: Value, high: Value, slack: float = _SLACK_KW
    ) -> None:
        self.names.append(name)
        self.excesses.append(np.maximum(low - values, values - high) - slack)


def find_fault(site: Site, start: Start, plan: Trace) -> str | None:
    """What is physically wrong with a plan, or None."""
    if not np.isfinite(np.concatenate(list(plan.columns.values()))).all():
        return "the plan holds values that are not numbers"
    checks, hours = _Checks(), plan.hours
    for name in site.zones:
        _check_zone(checks, site, name, start, plan)
    for name, carrier in site.carriers.items():
        flows = plan.group(f"flow.{name}")
        checks.within(f"the balance of {name}", sum(flows.values(), np.zeros(len(plan))), 0.0, 0.0)
        for owner, sign, most_kw in (
            ("purchase", 1, carrier.max_purchase_kw),
            ("sale", -1, carrier.max_sale_kw),
        ):
            if owner in flows:
                checks.within(
                    f"the {owner} of {name}",
                    sign * flows[owner],
                    0.0,
                    np.inf if most_kw is None else most_kw,
                )
    for name, item in site.equipment.items():
        key = f"equipment.{name}."
        power_kw, label = plan[key + "power_kw"], f"the power of {name}"
        if isinstance(item, Unit):
            least_kw = item.min_load * item.capacity_kw * (power_kw > _SLACK_KW)
            checks.within(label, power_kw, least_kw, item.capacity_kw)
        elif isinstance(item, Solar):
            checks.within(label, power_kw, 0.0, plan[key + "available_kw"])
        elif isinstance(item, Vehicle):
            checks.within(label, power_kw, 0.0, item.max_charge_kw * plan[key + "plugged"])
        elif isinstance(item, Storage):
            level_kwh, slack = plan[key + "level_kwh"], _SLACK_KW + 2e-3 * item.max_charge_kw
            was_kwh = np.append(
                start.level_kwh.get(name, item.rest_level * item.capacity_kwh), level_kwh[:-1]
            )
            stored_kw = np.minimum(
                power_kw * item.charge_efficiency, power_kw / item.discharge_efficiency
            )
            due_kwh = was_kwh * (1 - item.loss_per_h) ** hours + stored_kw * hours
            checks.within(label, power_kw, -item.max_discharge_kw, item.max_charge_kw)
            checks.within(f"the energy balance of {name}", level_kwh, due_kwh, due_kwh, slack)
            most_kwh = np.maximum(item.max_level * item.capacity_kwh, was_kwh)
            checks.within(f"the level of {name}", level_kwh, 0.0, most_kwh)
    broken = np.array(checks.excesses).max(axis=1) > 0
    return f"the plan breaks {checks.names[int(broken.argmax())]}" if broken.any() else None


def _check_zone(checks: _Checks, site: Site, name: str, start: Start, plan: Trace) -> None:
    zone, key, was = site.zones[name], f"zone.{name}.", start.zones[name]
    air_c, heat_kw = plan[key + "temp_c"], plan[key + "heat_kw"]
    other_kw = plan[key + "extra_gain_kw"] - plan[key + "removed_kw"]
    for neighbour, kw_k in site.neighbours_kw_k(name).items():
        other_kw += kw_k * (plan[f"zone.{neighbour}.temp_c"] - air_c)
    base_m3_s, _, loss_kw_k = base_stream(zone.ventilation, plan[key + "fresh_air_m3_s"])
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
    checks.within(f"the heat balance of {name}", air_c, due_c, due_c, _SLACK_K)
    checks.within(
        f"the radiator's limit in {name}", heat_kw, 0.0, heat_kw + plan[key + "spare_heat_kw"]
    )
    most_m3_s = zone.ventilation.max_flow_m3_s or base_m3_s
    checks.within(
        f"the air flow of {name}", plan[key + "air_flow_m3_s"], base_m3_s, most_m3_s, 1e-3
    )
