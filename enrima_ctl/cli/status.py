"""``enrima status``: ask a running daemon, through its broker, whether all is well."""

import argparse
import os
from pathlib import Path
from typing import Any

from enrima_ctl.cli.common import add_json, print_json
from enrima_ctl.core.errors import InputError
from enrima_ctl.core.secrets import read_secret

INSTALLED_SITE = Path("/etc/enrima/site.toml")
INSTALLED_CREDENTIALS = Path("/etc/enrima/credentials")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument(
        "site",
        metavar="SITE",
        nargs="?",
        help=f"the daemon's site file or bundled site (default: {INSTALLED_SITE} if there is one, "
        "or else the one site on the broker)",
    )
    parser.add_argument("--broker", metavar="URL", help="the broker, if not the site's")
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    """Print the daemon's health, and return 1 unless all is well."""
    from enrima_ctl.daemon.endpoint import Endpoint
    from enrima_ctl.daemon.publisher import topic_prefix
    from enrima_ctl.daemon.status_query import query_status
    from enrima_ctl.daemon.systemd import printable
    from enrima_ctl.site import load_site, site_path
    from enrima_ctl.site.mqtt import Mqtt

    if args.site or INSTALLED_SITE.exists():
        path = site_path(args.site or INSTALLED_SITE)
        site = load_site(path)
        if args.broker is None and path.resolve() == INSTALLED_SITE.resolve():
            _use_credentials(bool(site.mqtt.username and not site.mqtt.password_file))
        status = query_status(
            Endpoint.of(site.mqtt, args.broker, path.parent), topic_prefix(site), site.name
        )
    else:
        status = query_status(Endpoint.of(Mqtt(), args.broker, Path()), "enrima/+", "enrima")
    if args.json:
        print_json(status)
    else:
        print("\n".join(map(printable, _lines(status))))
    return 0 if status["ok"] else 1


def _use_credentials(needed: bool) -> None:
    """Log in as the service does. Its secrets go to its own broker only."""
    if os.access(INSTALLED_CREDENTIALS, os.X_OK):
        os.environ.setdefault("CREDENTIALS_DIRECTORY", str(INSTALLED_CREDENTIALS))
    elif needed and os.path.lexists(INSTALLED_CREDENTIALS) and not read_secret("mqtt_password"):
        raise InputError(
            f"{INSTALLED_CREDENTIALS}: this user cannot read the broker's password; "
            "run it as root, or set ENRIMA_MQTT_PASSWORD"
        )


def _trust(learnt: dict[str, float]) -> list[tuple[str, str]]:
    """How far each zone's model is relied on, the least trusted first."""
    zones = [key.removesuffix("trust") for key in learnt if key.endswith(".trust")]
    zones.sort(key=lambda zone: learnt[zone + "trust"])
    parts = [
        f"{zone.split('.')[1]} {learnt[zone + 'trust']:.0%} "
        f"(errs by {learnt[zone + 'prediction_error_k']:.1f} K)"
        for zone in zones
    ]
    more = f", and {len(parts) - 5} more" if len(parts) > 5 else ""
    return [("Trust", ", ".join(parts[:5]) + more)] if parts else []


def _lines(status: dict[str, Any]) -> list[str]:
    verdict = "all is well" if status["ok"] else "NOT WELL"
    shadow = ", in shadow mode" if status.get("shadow") else ""
    lines = [f"{status['site']}: {verdict} ({status['state']}{shadow})"]
    rows = [("Problem", problem) for problem in status["problems"]]
    if status["state"] == "online" and "mode" in status:
        zones = [f"{name} {temp_c:.1f} °C" for name, temp_c in status["zone_setpoints_c"].items()]
        rows.append(("Mode", f"{status['mode']}. {status['reason']}"))
        rows.append(("Setpoint", f"{', '.join(zones)}, valid until {status['valid_until']}"))
        rows += _trust(status.get("learnt", {}))
        if override := status.get("override"):
            asked = ["a pause"] if status.get("paused") else []
            asked += [f"{c:g} °C in {name}" for name, c in override["zone_temp_c"].items()]
            ends = "; the first ends at" if len(asked) > 1 else " until"
            rows.append(("Operator", f"{', '.join(asked)}{ends} {override['until']}"))
        if away_until := status.get("away_until"):
            rows.append(("Away", f"every zone is taken to be empty until {away_until}"))
        if trial := status.get("trial"):
            who = (
                "the controller" if trial["arm"] == "controller" else "the building's own controls"
            )
            aside = "" if trial["counts"] else "; this step does not count"
            rows.append(("Trial", f"drawn for {who} until {trial['until']}{aside}"))
        if verification := status.get("verification"):
            rows.append(("Measured", verification["summary"]))
        rows += [("Assumed", sentence) for sentence in status.get("assumptions", [])]
        inputs = list(status.get("input_problems", {}).items())
        rows += [("Input", f"{name}: {why}") for name, why in inputs[:5]]
        if dropped := status.get("dropped"):
            rows.append(("Dropped", ", ".join(f"{n} on {name}" for name, n in dropped.items())))
    return lines + [f"  {label:<8}  {text}" for label, text in rows]
