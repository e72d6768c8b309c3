"""``enrima plan``: one solve."""

import argparse
import sys
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from enrima_ctl.cli.common import add_json, add_site, number_in, print_json, print_table
from enrima_ctl.cli.files import add_file_options, file_options
from enrima_ctl.cli.summary import print_notes, print_totals
from enrima_ctl.core.errors import InputError

if TYPE_CHECKING:
    from enrima_ctl.core.series import Array, Series
    from enrima_ctl.core.trace import Trace
    from enrima_ctl.site import Site

MAX_STEPS = 3000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument(
        "--inputs",
        metavar="FILE",
        type=Path,
        help="a row per step of weather, gains, comfort and prices (default: the typical day)",
    )
    parser.add_argument(
        "--zone-temp",
        metavar="C",
        type=number_in(-30, 60),
        help="the zones' temperature at the start (default: the typical day's)",
    )
    parser.add_argument(
        "--strategy",
        type=str.lower,
        choices=("opt", "fmt", "flt"),
        help="be free within the band, or hold its middle or its lower limit (default: the site's)",
    )
    add_json(parser)
    add_file_options(parser)


def run(args: argparse.Namespace) -> int:
    from enrima_ctl.control.guard import find_fault
    from enrima_ctl.control.horizon import horizon_edges
    from enrima_ctl.control.single_plan import (
        imbalances,
        midnight_s,
        outlook_over,
        plan_once,
        start_at,
    )
    from enrima_ctl.model.solver import SolveError
    from enrima_ctl.site import load_site

    site, given, notes = load_site(args.site), {}, []
    edges = horizon_edges(site, midnight_s(site, site.typical_day.date))
    if args.inputs:
        from enrima_ctl.files import read_inputs

        loaded = read_inputs(args.inputs, site, file_options(args))
        given, notes, edges = (
            loaded.series,
            loaded.notes,
            _edges_of(args.inputs, site, loaded.series),
        )
        if "outdoor_temp_c" not in given or not {"solar_w_m2", "ghi_w_m2"} & given.keys():
            notes.append("The site's typical day supplies the weather that the file leaves out.")
    start = start_at(site, args.zone_temp)
    try:
        plan = plan_once(site, outlook_over(site, edges, given), start, args.strategy)
        if fault := find_fault(site, start, plan):
            raise SolveError(fault)
    except SolveError as error:
        print(f"enrima: no plan, because {error}", file=sys.stderr)
        if args.json:
            print_json({"status": "failed", "reason": str(error)})
        return 1
    steps, strategy = _steps(site, plan), args.strategy or site.control.strategy
    warnings = [f"In this plan {clause}." for clause in imbalances(site, plan)]
    notes += [f"Warning: {warning}" for warning in warnings]
    if args.json:
        for note in notes:
            print(note, file=sys.stderr)
        head = {"status": "optimal", "site": site.name, "strategy": strategy}
        head["currency"] = site.currency
        print_json(head | {"totals": plan.totals(), "warnings": warnings, "steps": steps})
        return 0
    _print_steps(site, plan)
    print()
    print_totals("strategy", {strategy: plan.totals()}, site.money)
    print_notes(notes)
    return 0


def _edges_of(path: Path, site: "Site", given: "dict[str, Series]") -> "Array":
    """The file's rows are the plan's steps. Rows shorter than a quarter hour are averaged."""
    import numpy as np

    first_s = min(series.start[0] for series in given.values())
    last_s = max(series.end[-1] for series in given.values())
    row_s = min(float(np.median(series.end - series.start)) for series in given.values())
    step_s = row_s if row_s in (900, 1800, 3600) else site.step_s
    steps = max(round((last_s - first_s) / step_s), 1)
    if steps > MAX_STEPS:
        raise InputError(
            f"{path}: makes {steps} steps, and one plan takes up to {MAX_STEPS}; cut it, or use "
            "enrima simulate --inputs"
        )
    return np.asarray(first_s + step_s * np.arange(steps + 1), dtype=float)


_ZONE_KEYS = {
    "zone_temp_c": "temp_c",
    **{key: key for key in ("comfort_min_c", "comfort_max_c", "heat_kw", "cooling_kw")},
    **{key: key for key in ("radiator_flow_m3_s", "return_temp_c", "air_flow_m3_s")},
    **{key: key for key in ("outside_air_fraction", "supply_air_temp_c", "hvac_electricity_kw")},
}


def _steps(site: "Site", plan: "Trace") -> list[dict[str, Any]]:
    """Each step, with the first zone's values also at its top level."""
    from enrima_ctl.core.series import iso

    def row(prefix: str, step: int) -> dict[str, float]:
        return {name: values.item(step) + 0.0 for name, values in plan.group(prefix).items()}

    steps = []
    for k in range(len(plan)):
        zones = {
            name: {key: plan[f"zone.{name}.{column}"].item(k) for key, column in _ZONE_KEYS.items()}
            for name in site.zones
        }
        steps.append(
            {
                "start": iso(plan.edges[k], site.location.zone),
                "end": iso(plan.edges[k + 1], site.location.zone),
                **zones[site.first_zone],
                **{key: plan[key].item(k) for key in ("outdoor_temp_c", "supply_water_temp_c")},
                "cost_eur": plan["cost_eur"].item(k),
                "zones": zones,
                "equipment": {
                    name: {q: v for q, v in row(f"equipment.{name}", k).items() if "_kw" in q}
                    for name in site.equipment
                },
                "flows_kw": {name: row(f"flow.{name}", k) for name in site.carriers},
            }
        )
    return steps


def _print_steps(site: "Site", plan: "Trace") -> None:
    columns = {"outdoor °C": plan["outdoor_temp_c"]}
    for name in site.zones:
        label = name if len(site.zones) > 1 else "zone"
        columns |= {
            f"{label} °C": plan[f"zone.{name}.temp_c"],
            f"{label} heat kW": plan[f"zone.{name}.heat_kw"],
        }
    for name, carrier in site.carriers.items():
        if carrier.price_eur_kwh is not None:
            columns[f"buy {name} kW"] = plan[f"carrier.{name}.purchase_kw"]
    columns |= {f"{name} kW": plan[f"equipment.{name}.power_kw"] for name in site.equipment}
    rows = (
        [
            f"{datetime.fromtimestamp(plan.edges[k], site.location.zone):%Y-%m-%d %H:%M}",
            *(f"{round(values[k], 1) + 0.0:.1f}" for values in columns.values()),
        ]
        for k in range(len(plan))
    )
    print_table([["start", *columns], *rows])
    print("A zone's temperature is that at the step's end.")
