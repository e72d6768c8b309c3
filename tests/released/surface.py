"""What this tree shows to other programs, as sets of names to compare with a release's lists."""

import io
import json
import re
import shutil
import time
from contextlib import redirect_stdout, suppress
from functools import partial
from pathlib import Path

from daemon.rig import PREFIX, Building, Running, enrima, instant, prices
from enrima_ctl.cli.main import main
from servers import Mosquitto

RELEASE = Path(__file__).parent / "1"
SITE = RELEASE / "every_part.toml"
NOW = instant("2025-01-15T03:05:00+01:00")
READINGS = {
    "zone_temp": 19, "heat": 3, "valve": 0.2, "flow": 1e-4, "air_flow": 0.1,
    "zone_temp/main": 19, "heat/main": 3, "valve/main": 0.2, "flow/main": 1e-4,
    "air_flow/main": 0.1,
    "outdoor_temp": 2, "supply_temp": 60, "ghi": 0, "solar": 0, "load/electricity": 3,
    "purchase/electricity": 3, "level/battery": 0.5, "level/car": 0.4, "plugged/car": 1,
}  # fmt: skip
FORECASTS = {
    "price/heat": 0.11, "spot_price/electricity": 0.12, "sale_price/electricity": 0.04,
    "co2/electricity": 0.3, "weather": 2,
}  # fmt: skip
_TYPES = {bool: "boolean", int: "number", float: "number", str: "text", list: "list", dict: "table"}


def released(name):
    """One of release 1's lists."""
    return set((RELEASE / "interface" / f"{name}.txt").read_text("utf-8").splitlines())


def keys_of(value, path):
    """The path of every key in a JSON document, alone and with the type of its value."""
    found = {path} if value is None else {path, f"{path}: {_TYPES[type(value)]}"}
    if isinstance(value, dict):
        found.update(*(keys_of(item, f"{path}.{key}") for key, item in value.items()))
    elif isinstance(value, list):
        found.update(*(keys_of(item, f"{path}[]") for item in value))
    return found


def printed(*words):
    with redirect_stdout(io.StringIO()) as output, suppress(SystemExit):
        assert main(list(map(str, words))) == 0
    return output.getvalue()


def flags(command):
    """Each flag in a command's help, whether it takes a value, and each of its choices."""
    found = set()
    for flag, value in re.findall(r"^  (--[\w-]+)(?: (\S+))?", printed(command, "--help"), re.M):
        choices = value.strip("{}").split(",") if value.startswith("{") else ["VALUE"] * bool(value)
        found |= {f"{command} {flag} {choice}".strip() for choice in choices or [""]}
    return found


def _json(command, *words):
    return keys_of(json.loads(printed(command, *words, "--json")), command)


def _simulate(folder):
    found = _json("simulate", SITE, "--co2-sweep", "--csv", folder / "steps.csv")
    header = (folder / "steps.csv").read_text("utf-8").splitlines()[0]
    return found | {f"simulate.csv.{column}" for column in header.split(",")}


def _report(folder):
    state = shutil.copytree(RELEASE, folder / "state")
    return _json("report", state / "site.toml", "--state-dir", state, "--replay-days", 1)


# From a command to what lists its keys, given a folder to work in.
OUTPUTS = {
    "check": lambda _: _json("check", SITE),
    "plan": lambda _: _json("plan", SITE),
    "simulate": _simulate,
    "report": _report,
    "calibrate": lambda _: _json("calibrate", SITE, "--log", RELEASE / "log.csv"),
    "invest": lambda _: _json("invest", SITE, "--front", 2),
    "demo": lambda _: _json("demo", RELEASE / "site.toml"),
    "reproduce": lambda _: _json("reproduce"),
}


def over_mqtt(folder):
    """Give a daemon every input and command. Returns its topics and keys, and its last status."""
    with Mosquitto(folder) as broker:
        building = Building(broker)
        for name, value in READINGS.items():
            building.send(f"sensor/{name}", value, retain=True)
        for name, value in FORECASTS.items():
            building.send(name, prices(NOW, [value] * 24), retain=True)
        words = [SITE, "--state-dir", folder / "state", "--broker", broker.url]
        daemon = Running(folder, words, {}, {"clock_ahead_s": NOW - time.time()})
        try:
            building.wait("status", mode="optimal")
            for command, mode in (
                (
                    {"command": "override", "zone": "main", "zone_temp_c": 22, "minutes": 9},
                    "override",
                ),
                ("resume", "optimal"),
                ({"command": "pause", "until": "2025-01-15T04:00:00+01:00"}, "override"),
                ({"command": "resume"}, "optimal"),
            ):
                wait = partial(building.wait, since=building.mark(), mode=mode)
                building.send("command", command)
                wait("setpoints")
                status = wait("status")
            asked = enrima("status", SITE, "--broker", broker.url, "--json")
            daemon.stop()
            building.mark()
        finally:
            daemon.kill()
            building.close()
    found = keys_of(json.loads(asked.stdout), "status --json")
    for heard in building.heard:
        name = heard.topic.removeprefix(f"{PREFIX}/")
        if heard.payload and not name.startswith(("sensor/", "test/", "command", *FORECASTS)):
            found |= keys_of(json.loads(heard.payload), name)
    return found, status
