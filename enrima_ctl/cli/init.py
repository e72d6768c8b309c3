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
    parser.add_argument(
        "--from",
        dest="example",
        choices=("fasad", "pinkafeld", "office", "campus"),
        help="start from a bundled site (default: a commented template)",
    )


def run(args: argparse.Namespace) -> int:
    from enrima_ctl.site import bundled_dir

    source = bundled_dir() / (f"{args.example}.toml" if args.example else "template/site.toml")
    name = re.sub(r"[^a-z0-9_-]+", "-", args.file.stem.lower()).strip("-_")[:48]
    name = name if name[:1].isalpha() else "site"
    text = re.sub(r'(?m)^name = "\w+"', f'name = "{name}"', source.read_text("utf-8"), count=1)
    try:
        with args.file.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{args.file}: exists already; name a new file") from None
    except OSError as error:
        raise InputError(f"{args.file}: cannot be written: {error.strerror}") from None
    print(f"Wrote {args.file}. Edit it, then run: enrima check {shlex.quote(str(args.file))}")
    return 0
