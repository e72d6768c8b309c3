"""``enrima simulate``: the controller in closed loop beside its baselines."""

import argparse
import sys
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from enrima_ctl.cli.common import (
    add_json,
    add_site,
    check_writable,
    day,
    number_in,
    print_json,
    write_file,
)
from enrima_ctl.cli.files import add_file_options, file_options
from enrima_ctl.cli.summary import print_comparison
from enrima_ctl.core.errors import InputError

if TYPE_CHECKING:
    from enrima_ctl.site import Site


def _tariff(text: str) -> tuple[str, list[float]]:
    carrier, _, prices = text.partition("=")
    try:
        return carrier.strip(), [float(price) for price in prices.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} should be like heat=0.09") from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add = parser.add_argument
    add("--weather", metavar="FILE", type=Path, help="EPW, PVGIS, Open-Meteo or any table")
    add("--prices", metavar="FILE", type=Path, help="SMARD, ENTSO-E, OMIE, aWATTar or any table")
    add("--inputs", metavar="FILE", type=Path, help="a table of weather, prices, gains or loads")
    add("--start", metavar="DATE", type=day, help="the first day (default: that of the files)")
    add(
        "--days",
        metavar="N",
        type=number_in(1, 3660, int),
        help="how long (default: all that the files cover, or else one typical day)",
    )
    add(
        "--settle-days",
        metavar="N",
        type=number_in(0, 365, int),
        help="leave the first days out of every total (default: 7 with --plant, else 0)",
    )
    add("--seed", type=number_in(0, 2**32, int), default=0, help="of every error and stray")
    add("--plant", metavar="FILE.idf", type=Path, help="let EnergyPlus be the building")
    add("--broker", metavar="URL", help="run the real daemon over this broker, as a dry run")
    add("--report", metavar="FILE", type=Path, help="write an HTML report")
    add("--csv", metavar="FILE", type=Path, help="write every step of every controller")
    add_json(parser)
    add = parser.add_argument_group("what if").add_argument
    add(
        "--tariff",
        metavar="CARRIER=PRICES",
        type=_tariff,
        action="append",
        default=[],
        help="another tariff for a kWh: one price, or 24 hourly ones between commas",
    )
    add("--co2-tax", metavar="PRICE", type=number_in(0, 1e6), help="a tax on each kg of CO₂")
    add(
        "--temperature-cap",
        metavar="C",
        type=number_in(5, 45),
        help="no edge of a comfort band above this",
    )
    add(
        "--change",
        metavar="FILE.toml",
        type=Path,
        action="append",
        default=[],
        help="tables to lay over the site file, such as added [equipment.NAME]",
    )
    add("--co2-sweep", action="store_true", help="also trade cost against CO₂, at five weights")
    add_file_options(parser)


def _changed_site(args: argparse.Namespace) -> tuple["Site", list[str]]:
    """The site under the what-if options, and a sentence for each."""
    from enrima_ctl.site.load import change_site, load_site, read_toml
    from enrima_sim.runs import what_if

    site, changes = load_site(args.site), []
    for path in args.change:
        site = change_site(site, read_toml(path), str(path))
        changes.append(f"the changes of {path.name}")
    for carrier, prices in args.tariff:
        site = what_if.with_tariff(site, carrier, prices)
        listed = ", ".join(f"{price:g}" for price in prices)
        changes.append(f"a tariff for {carrier} of {listed} {site.money.symbol}/kWh")
    if args.co2_tax is not None:
        if args.co2_tax > 10 * site.money.per_eur:
            raise InputError(f"--co2-tax {args.co2_tax:g} is too much for a kg; is it for a tonne?")
        site = what_if.with_co2_tax(site, args.co2_tax)
        changes.append(f"a CO₂ tax of {args.co2_tax:g} {site.money.symbol}/kg")
    if args.temperature_cap is not None:
        site = what_if.with_temperature_cap(site, args.temperature_cap)
        changes.append(f"temperatures capped at {args.temperature_cap:g} °C")
    return site, [f"What if: {change}." for change in changes]


def run(args: argparse.Namespace) -> int:
    from tqdm import tqdm

    from enrima_ctl.site import site_path
    from enrima_sim.runs.backtest import Request, scenario_of
    from enrima_sim.runs.compare import co2_sweep, compare

    check_writable(args.report, args.csv)
    site, notes = _changed_site(args)
    files = (args.weather, args.prices, args.inputs, args.plant)
    span = (args.start, args.days, args.settle_days)
    scenario = scenario_of(site, Request(*files, *span, args.seed, file_options(args)))
    scenario = replace(scenario, notes=(*notes, *scenario.notes))
    for carrier, _ in args.tariff:
        if {f"price_{carrier}_eur_kwh", f"spot_{carrier}_eur_kwh"} & scenario.series.keys():
            raise InputError(f"--tariff and a file both price {carrier}; give one of them")
    with ExitStack() as stack:
        policy = None
        if args.broker:
            from enrima_sim.dry_run.broker import broker_policy

            base = site_path(args.site).parent
            policy = stack.enter_context(broker_policy(scenario, args.broker, base))
        every_s = 0.1 if sys.stderr.isatty() else 10
        bar = stack.enter_context(
            tqdm(total=len(scenario.steps), unit="step", delay=1, leave=False, mininterval=every_s)
        )

        def progress(*_: object) -> None:
            bar.update()

        comparison = compare(scenario, policy, progress)
    if args.co2_sweep:
        sweep = co2_sweep(scenario, comparison.traces["rules"].totals())
        comparison = replace(comparison, co2_sweep=sweep)
    if args.json:
        print_json(comparison.to_json())
    else:
        print_comparison(comparison)
    if args.report or args.csv:
        from enrima_ctl.report.export import to_csv
        from enrima_sim.report import render

        if args.report:
            write_file(args.report, render(comparison))
        if args.csv:
            write_file(args.csv, to_csv(comparison.traces, scenario.site.location.zone))
        written = " and ".join(str(path) for path in (args.report, args.csv) if path)
        print(f"Wrote {written}.", file=sys.stderr)
    return 0
