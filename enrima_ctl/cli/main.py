"""The ``enrima`` command."""

import argparse
import importlib
import os
import sys
from collections.abc import Sequence

from enrima_ctl.core.errors import InputError
from enrima_ctl.core.text import tolerate_any_encoding

# Each is a module here with ``add_arguments(parser)`` and ``run(args) -> int``.
COMMANDS = {
    "demo": "watch the daemon control a simulated building over an embedded broker",
    "init": "start a site file",
    "check": "validate a site file",
    "plan": "solve once and print the plan",
    "simulate": "run the controller in closed loop beside its baselines",
    "run": "run the daemon",
    "bridge": "join BACnet and Modbus devices to the daemon, or list a device's points",
    "status": "ask a running daemon whether all is well",
    "report": "draw a daemon's history",
    "verify": "measure the saving at the meters, with an interval",
    "calibrate": "fit the building model to a log",
    "invest": "advise what to install, when, and at what risk",
    "reproduce": "print the paper's tables beside our values",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    # The matrices are tiny: more BLAS threads only cost memory and start-up time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    tolerate_any_encoding()
    words = list(sys.argv[1:] if argv is None else argv)
    if words[:1] == ["--version"]:
        from importlib.metadata import version

        print(f"enrima {version('enrima-control')}")
        return 0
    parser = argparse.ArgumentParser(
        prog="enrima", description="Model-predictive control of a building and its energy supply."
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, job in COMMANDS.items():
        command = commands.add_parser(name, help=job, description=job[0].upper() + job[1:] + ".")
        if words[:1] == [name]:
            module = importlib.import_module(f"enrima_ctl.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    args = parser.parse_args(words)
    try:
        return int(args.run(args))
    except InputError as error:
        print(f"enrima: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
