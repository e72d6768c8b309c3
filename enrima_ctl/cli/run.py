"""``enrima run``: the daemon."""

import argparse
import threading
from pathlib import Path

from enrima_ctl.cli.common import add_site


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    add_site(parser)
    parser.add_argument(
        "--broker",
        metavar="URL",
        help="mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS (default: the site's mqtt.broker, "
        "or mqtt://localhost:1883)",
    )
    parser.add_argument(
        "--state-dir",
        type=Path,
        metavar="DIR",
        help="where to keep state and history (default: $STATE_DIRECTORY, or "
        "~/.local/state/enrima/<site>)",
    )
    parser.add_argument(
        "--shadow", action="store_true", help="plan and record, but publish no setpoints"
    )


def run(args: argparse.Namespace) -> int:
    """Control the site until SIGTERM."""
    from enrima_ctl.daemon.systemd import ProcessSignals, exit_now, log_to_stderr

    signals = ProcessSignals()
    log_to_stderr()

    from enrima_ctl.daemon.endpoint import Endpoint
    from enrima_ctl.daemon.publisher import topic_prefix
    from enrima_ctl.daemon.serve import serve
    from enrima_ctl.daemon.setup import Setup
    from enrima_ctl.daemon.state_dir import default_state_dir
    from enrima_ctl.site import load_site, site_path

    path = site_path(args.site)

    def load() -> Setup:
        site = load_site(path)
        endpoint = Endpoint.of(site.mqtt, args.broker, path.parent)
        state_dir = args.state_dir or default_state_dir(site)
        return Setup(site, endpoint, topic_prefix(site), state_dir, args.shadow)

    serve(load, signals)
    if threading.active_count() > 1:
        exit_now(0)
    return 0
