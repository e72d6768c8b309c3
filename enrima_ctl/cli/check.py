"""``enrima check``: validate a site file, and say what the controller makes of it."""

import argparse
from collections.abc import Iterator
from typing import TYPE_CHECKING

from enrima_ctl.cli.common import add_json, add_site, print_json
from enrima_ctl.cli.summary import print_notes
from enrima_ctl.core.errors import InputError

if TYPE_CHECKING:
    from enrima_ctl.core.trace import Trace
    from enrima_ctl.site import Site

_COLD_K, _WARM_K, _MISSED_KWH = 0.1, 1.0, 0.5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    from enrima_ctl.building.construction import thermal_model
    from enrima_ctl.control.horizon import horizon_edges
    from enrima_ctl.control.single_plan import (
        imbalances,
        midnight_s,
        outlook_over,
        plan_once,
        start_at,
    )
    from enrima_ctl.model.solver import SolveError
    from enrima_ctl.site import load_site, site_path
    from enrima_ctl.site.doubts import doubts
    from enrima_ctl.site.invest_check import study_site

    site, path = load_site(args.site), site_path(args.site)
    if site.invest:
        try:
            study_site(site)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    edges = horizon_edges(site, midnight_s(site, site.typical_day.date))
    try:
        plan = plan_once(site, outlook_over(site, edges, {}), start_at(site))
    except SolveError as error:
        hint = " ".join(doubts(site)) or "Look for a size in the wrong unit."
        raise InputError(f"{path}: typical_day: has no plan, because {error}. {hint}") from None
    zones = {}
    for name, zone in site.zones.items():
        model = thermal_model(zone)
        zones[name] = {
            "loss_kw_k": model.air_loss_kw_k + model.mass_loss_kw_k,
            "capacity_kwh_k": model.air_capacity_kwh_k + model.mass_capacity_kwh_k,
        }
    warnings = [*doubts(site), *_unmet(site, plan)]
    warnings += [f"On the typical day {clause}." for clause in imbalances(site, plan)]
    warnings += site.bridge.warnings(site)
    if args.json:
        print_json({"status": "ok", "site": site.name, "zones": zones, "warnings": warnings})
        return 0
    print(f"{path} is valid, and its typical day has a plan.")
    for name, figures in zones.items():
        print(
            f"Zone {name} loses {figures['loss_kw_k']:.3g} kW/K and stores "
            f"{figures['capacity_kwh_k']:.3g} kWh/K."
        )
    for name, device in site.bridge.devices.items():
        print(
            f"Device {name} at {device.where} has {len(device.readings)} points to read and "
            f"{len(device.orders)} to write."
        )
    print_notes([f"Warning: {warning}" for warning in warnings])
    return 0


def _unmet(site: "Site", plan: "Trace") -> Iterator[str]:
    """What even the best plan of the typical day cannot give."""
    from enrima_ctl.core import signals

    for name, zone in site.zones.items():
        temp_c = plan[signals.ZONE_TEMP.of(name)]
        if (short_k := (plan[signals.COMFORT_MIN.of(name)] - temp_c).max()) > _COLD_K:
            yield (
                f"On the typical day {name} stays up to {short_k:.1f} K under its lower comfort "
                "limit. Check its emitters' size, the supply temperature and the size of the plant."
            )
        over_k = (temp_c - plan[signals.COMFORT_MAX.of(name)]) * plan[signals.OCCUPIED.of(name)]
        if over_k.max() > _WARM_K:
            yield (
                f"On the typical day {name} reaches {temp_c[over_k.argmax()]:.0f} °C while "
                f"occupied, {over_k.max():.1f} K over its upper comfort limit. Describe its "
                "cooling if it has any, and check gain_w_m2 and the windows' shading_factor."
            )
        if not zone.comfort.occupied:
            yield (
                f"{name} has no comfort.occupied hours, so it is only kept at "
                f"{zone.comfort.min_c:g} °C."
            )
    for name, missed_kwh in signals.MISSED_CHARGE.by_owner(plan.columns).items():
        if missed_kwh.max() > _MISSED_KWH:
            yield (
                f"On the typical day {name} leaves with {missed_kwh.max():.1f} kWh too little. "
                "Check its max_charge_kw and plugged_in, and the connection's max_purchase_kw."
            )
