"""``enrima bridge``: join BACnet and Modbus devices to the daemon, or list one's points."""

import argparse
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, cast, get_args

from enrima_ctl.cli.common import add_json, add_site, print_json
from enrima_ctl.core.errors import InputError

if TYPE_CHECKING:
    from enrima_ctl.daemon.setup import Setup

MAX_REGISTERS = 1000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    add_site(parser)
    parser.add_argument("--broker", metavar="URL", help="the broker, if not the site's")
    parser.add_argument(
        "--state-dir",
        type=Path,
        metavar="DIR",
        help="where to record the points that it holds (default: as for `enrima run`)",
    )
    job = parser.add_mutually_exclusive_group()
    job.add_argument("--shadow", action="store_true", help="send readings, but write nothing")
    job.add_argument(
        "--list",
        metavar="DEVICE",
        help="list a device's objects as a draft of its map, and exit; give its name in the site "
        "file, or a BACnet device's ADDRESS[:PORT]",
    )
    job.add_argument(
        "--release",
        action="store_true",
        help="hand back the points that a killed bridge left behind, and exit",
    )
    parser.add_argument(
        "--registers",
        metavar="RANGE",
        help="with --list, the Modbus addresses to read, such as 0-20 or input:100-140",
    )
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    """Bridge until SIGTERM, or do one job and exit."""
    from enrima_ctl.bridge.client import require_libraries

    if args.list is None and (args.json or args.registers):
        raise InputError("--json and --registers go with --list DEVICE; add that")
    require_libraries()
    if args.list is not None:
        return _list(args)

    from enrima_ctl.daemon.systemd import ProcessSignals, log_to_stderr

    signals = ProcessSignals()
    log_to_stderr()

    import asyncio

    from enrima_ctl.bridge.service import serve
    from enrima_ctl.daemon.state_dir import locked

    if args.release:
        return 0 if _release(args) else 1
    try:
        setup = _load(args)
    except InputError:
        # A mistake in the site file must not leave the last run's orders standing.
        _release(args, must=False)
        raise
    with locked(setup.state_dir):
        asyncio.run(serve(setup, lambda: _load(args), signals))
    return 0


def _load(args: argparse.Namespace) -> "Setup":
    from enrima_ctl.daemon.endpoint import Endpoint
    from enrima_ctl.daemon.publisher import topic_prefix
    from enrima_ctl.daemon.setup import Setup
    from enrima_ctl.site import load_site, site_path

    path = site_path(args.site)
    site = load_site(path)
    if not site.bridge.devices:
        raise InputError(
            f"{path}: bridge: names no device; add [bridge.bacnet.NAME] or [bridge.modbus.NAME], "
            "which --list drafts"
        )
    login = site.bridge.model_dump(include={"username", "password_file"})
    mqtt = site.mqtt.model_copy(update=login) if site.bridge.username else site.mqtt
    endpoint = Endpoint.of(mqtt, args.broker, path.parent)
    return Setup(site, endpoint, topic_prefix(site), _state_dir(args, site.name), args.shadow)


def _state_dir(args: argparse.Namespace, site_name: str) -> Path:
    """A folder of its own, so that the bridge and the daemon can be given the same one."""
    from enrima_ctl.daemon.state_dir import named_state_dir

    return Path(args.state_dir or named_state_dir(site_name)) / "bridge"


def _release(args: argparse.Namespace, must: bool = True) -> bool:
    """Hand back what the record holds. Where its folder is known, that needs no site file."""
    import asyncio

    from enrima_ctl.bridge.record import HoldRecord
    from enrima_ctl.bridge.service import release_recorded
    from enrima_ctl.daemon.state_dir import locked
    from enrima_ctl.site import load_site, site_path
    from enrima_ctl.site.bridge import Bridge

    try:
        try:
            site = load_site(args.site)
            name, bridge = site.name, site.bridge
        except InputError:
            name, bridge = "", Bridge()
            if not (args.state_dir or os.environ.get("STATE_DIRECTORY")):
                text = site_path(args.site).read_text("utf-8", errors="replace")
                if not (found := re.search(r"""^name\s*=\s*["']([\w-]+)""", text, re.MULTILINE)):
                    raise
                name = found[1]
        folder = _state_dir(args, name)
        if not folder.exists():
            return True
        with locked(folder):
            record = HoldRecord(folder)
            if record.damaged and not bridge.devices:
                raise InputError(f"{record.path}: is damaged, and there is no map in its place")
            return asyncio.run(release_recorded(bridge, record))
    except (InputError, OSError) as error:
        if must:
            raise InputError(str(error)) from None
        return False


def _list(args: argparse.Namespace) -> int:
    import asyncio

    from enrima_ctl.bridge.survey import draft_map, list_objects, list_registers
    from enrima_ctl.site import load_site
    from enrima_ctl.site.bridge import BacnetStation
    from enrima_ctl.site.bridge_points import RegisterTable

    site = load_site(args.site)
    devices = site.bridge.devices
    name = args.list
    host, _, port = name.partition(":")
    try:
        station = devices.get(name) or BacnetStation(host=host, port=int(port or 47808))
    except ValueError:
        known = f"one of {', '.join(devices)}, or " if devices else ""
        raise InputError(
            f"--list: {name!r} is no device; give {known}a BACnet device's IPv4 ADDRESS[:PORT]"
        ) from None
    if name not in devices:
        name = f"device_{host.rpartition('.')[2]}"
    if isinstance(station, BacnetStation):
        if args.registers:
            raise InputError("--registers is for a Modbus device of the site file; leave it out")
        found = asyncio.run(list_objects(station))
    else:
        tables = "|".join(get_args(RegisterTable))
        span = re.fullmatch(rf"(?:({tables}):)?(\d{{1,5}})(?:-(\d{{1,5}}))?", args.registers or "")
        addresses = range(int(span[2]), int(span[3] or span[2]) + 1) if span else range(0)
        if not span or not 0 < len(addresses) <= MAX_REGISTERS or addresses[-1] > 65535:
            raise InputError(
                f"--registers: a Modbus device has no list of its own; give up to {MAX_REGISTERS} "
                "addresses from its manual, such as 0-20 or input:100-140"
            )
        table = cast(RegisterTable, span[1] or "holding")
        found = asyncio.run(list_registers(station, table, addresses))
    draft = draft_map(site, name, station, found)
    if args.json:
        print_json({"device": name, "points": [each._asdict() for each in found], "draft": draft})
    else:
        print(draft, end="")
    return 0
