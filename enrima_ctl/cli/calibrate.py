"""``enrima calibrate``: fit a zone's thermal model to its log."""

import argparse
import math
import sys
from pathlib import Path

from enrima_ctl.cli.common import add_json, add_site, check_writable, print_json, write_file
from enrima_ctl.cli.files import add_file_options, file_options
from enrima_ctl.core.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add = parser.add_argument
    add("--log", metavar="FILE", type=Path, required=True, help="three days or more of one zone")
    add("--zone", metavar="NAME", help="the zone that was logged, if the site has several")
    add("--output", metavar="FILE", type=Path, help="write the site file with the fit in it")
    add("--report", metavar="FILE", type=Path, help="write an HTML page that plots the fit")
    add_json(parser)
    add_file_options(parser)


def run(args: argparse.Namespace) -> int:
    from enrima_ctl.building.construction import thermal_model, to_table
    from enrima_ctl.estimation.calibration import DayAheadPredictor, cautions, fit
    from enrima_ctl.estimation.zone_log import from_columns
    from enrima_ctl.files import read_log
    from enrima_ctl.site import load_site, site_path
    from enrima_ctl.site.fitted import fitted_toml, with_fit

    check_writable(args.output, args.report)
    site = load_site(args.site)
    name = args.zone or (site.first_zone if len(site.zones) == 1 else None)
    if name not in site.zones:
        raise InputError(f"--zone: name the zone that was logged, one of {', '.join(site.zones)}")
    loaded = read_log(args.log, site, file_options(args))
    for note in loaded.notes:
        print(note, file=sys.stderr)
    try:
        log = from_columns(site, name, loaded.series, loaded.dated)
        result = fit(site.zones[name], log)
    except InputError as error:
        raise InputError(f"{args.log}: {error}") from None
    table, warnings = to_table(result.model), cautions(site.zones[name], result.model)
    if not loaded.series.keys() & {"ghi_w_m2", "solar_w_m2"}:
        warnings.append("The log has no sun, so the site file's solar gain is kept, unchecked.")
    if (result.yesterday_rmse_k or math.inf) <= result.holdout_rmse_k:
        warnings.append('The fit predicts no better than "same hour yesterday".')
    errors_k = {
        "holdout_rmse_k": result.holdout_rmse_k,
        "yesterday_rmse_k": result.yesterday_rmse_k,
        "site_file_rmse_k": DayAheadPredictor(log).rmse_k(
            thermal_model(site.zones[name]), result.first_held_out
        ),
    }
    held_out_days = (log.edges[-1] - log.edges[result.first_held_out]) / 86400
    if args.report:
        from enrima_ctl.report.fit import render_fit

        text = render_fit(site, name, log, result, errors_k, warnings, loaded.dated)
        write_file(args.report, text)
    writes = args.output is not None and result.doubt is None
    if writes:
        write_file(args.output, with_fit(site_path(args.site), name, table))
    if args.json:
        verdict = {"identified": result.doubt is None, "doubt": result.doubt, "warnings": warnings}
        spans = {"held_out_days": held_out_days, "training_rmse_k": result.training_rmse_k}
        print_json({"zone": name, **errors_k, **spans, **verdict, "fitted": table.model_dump()})
    else:
        print(f"Error over leads of 1 to 24 hours, on the last {held_out_days:.1f} days, held out:")
        labels = ("the fitted model", "same hour yesterday", "the site file's model")
        for label, error_k in zip(labels, errors_k.values(), strict=True):
            print(f"  {label:22} {'unknown' if error_k is None else f'{error_k:.2f} K'}")
        if result.doubt is None and not writes:
            print(f"\nAdd this to the site file, or give --output:\n\n{fitted_toml(name, table)}")
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    if result.doubt:
        unwritten = f" {args.output} was not written." if args.output else ""
        print(f"This log cannot identify the model: {result.doubt}.{unwritten}", file=sys.stderr)
    elif writes:
        print(f"Wrote {args.output}.", file=sys.stderr)
    return 0
