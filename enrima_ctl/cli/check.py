"""``enrima check``: validate a site file, and say what the controller makes of it."""

import argparse

from enrima_ctl.cli.common import add_json, add_site, print_json
from enrima_ctl.cli.summary import print_notes
from enrima_ctl.core.errors import InputError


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
        raise InputError(
            f"{path}: typical_day: has no plan, because {error}; look for a size in the wrong unit"
        ) from None
    zones, warnings = {}, []
    for name, zone in site.zones.items():
        model, key = thermal_model(zone), f"zone.{name}."
        zones[name] = {
            "loss_kw_k": model.air_loss_kw_k + model.mass_loss_kw_k,
            "capacity_kwh_k": model.air_capacity_kwh_k + model.mass_capacity_kwh_k,
        }
        short_k = (plan[key + "comfort_min_c"] - plan[key + "temp_c"]).max()
        if short_k > 0.1:
            warnings.append(
                f"On the typical day {name} stays up to {short_k:.1f} K under its lower comfort "
                "limit. Check radiator.nominal_kw, heating.supply_temp_c and the size of the plant."
            )
        if not zone.comfort.occupied:
            warnings.append(
                f"{name} has no comfort.occupied hours, so it is only kept at "
                f"{zone.comfort.min_c:g} °C."
            )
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
