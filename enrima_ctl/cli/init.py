"""``enrima init``: start a site file."""

import argparse
import re
import shlex
from pathlib import Path

from enrima_ctl.core.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        nargs="?",
        type=Path,
        default=Path("site.toml"),
        help="the file to create (default: site.toml)",
    )
    source = parser.add_mutually_exclusive_group().add_argument
    source(
        "--from",
        dest="example",
        choices=("fasad", "pinkafeld", "office", "campus", "home", "school"),
        help="start from a bundled site (default: a commented template)",
    )
    source("--from-idf", metavar="MODEL.idf", type=Path, help="describe an EnergyPlus model")
    add = parser.add_argument_group("with --from-idf").add_argument
    add(
        "--weather",
        metavar="FILE.epw",
        type=Path,
        help="where the building stands (default: the model's own Site:Location)",
    )
    add(
        "--change",
        metavar="FILE.toml",
        type=Path,
        action="append",
        default=[],
        help='tables to lay over the site file, such as a tariff or [zones."*".comfort]',
    )


def _text(args: argparse.Namespace) -> str:
    from enrima_ctl.site import bundled_dir
    from enrima_ctl.site.load import read_toml

    name = re.sub(r"[^a-z0-9_-]+", "-", args.file.stem.lower()).strip("-_")[:48]
    name = name if name[:1].isalpha() else "site"
    if args.from_idf:
        from enrima_sim.plants.energyplus.site_file.describe import site_toml

        changes = {str(path): read_toml(path) for path in args.change}
        return site_toml(args.from_idf, name, args.weather, changes)
    if args.weather or args.change:
        raise InputError("--weather and --change need --from-idf MODEL.idf; add it, or drop them")
    source = bundled_dir() / (f"{args.example}.toml" if args.example else "template/site.toml")
    return re.sub(r'(?m)^name = "\w+"', f'name = "{name}"', source.read_text("utf-8"), count=1)


def run(args: argparse.Namespace) -> int:
    text = _text(args)
    try:
        with args.file.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{args.file}: exists already; name a new file") from None
    except OSError as error:
        raise InputError(f"{args.file}: cannot be written: {error.strerror}") from None
    print(f"Wrote {args.file}. Edit it, then run: enrima check {shlex.quote(str(args.file))}")
    return 0
