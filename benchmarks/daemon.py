"""The daemon's start-up time, and its memory over a fast-forwarded year. Linux only."""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from queue import SimpleQueue

import numpy as np

from enrima_ctl.cli.common import print_table
from enrima_ctl.control.types import Decision
from enrima_ctl.core.series import DAY_S, HOUR_S, Series
from enrima_ctl.daemon.endpoint import Endpoint
from enrima_ctl.daemon.mqtt_client import Message, MqttClient
from enrima_ctl.daemon.setup import Setup
from enrima_ctl.site import Site, load_site
from enrima_ctl.site.load import change_site
from enrima_ctl.site.mqtt import DRY_RUN_ROOT, Mqtt
from enrima_sim.dry_run.broker import BrokerPolicy, embedded_broker
from enrima_sim.runs.loop import run_policy
from enrima_sim.scenario import Scenario, build_scenario

ENRIMA = Path(sys.executable).with_name("enrima")
RUNS = 5
# By then every window that the daemon keeps in memory is full.
FILLED_DAYS = 30


def help_s() -> float:
    """The time of one ``enrima --help``."""
    began = time.perf_counter()
    subprocess.run([ENRIMA, "--help"], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began


def first_setpoint_s(name: str, url: str, state_dir: Path) -> float:
    """From starting ``enrima run`` to hearing optimal setpoints, with the readings retained."""
    site, heard = load_site(name), SimpleQueue[float]()
    prefix = f"enrima/{site.name}"

    def on_message(topic: str, payload: bytes, retained: bool) -> None:
        if payload and not retained and json.loads(payload)["mode"] == "optimal":
            heard.put(time.perf_counter())

    link = MqttClient(
        Endpoint.of(Mqtt(), url, Path()), "building", [f"{prefix}/setpoints"], on_message
    )
    if failure := link.open():
        raise SystemExit(failure)
    for zone in site.zones:
        link.publish(Message(f"{prefix}/sensor/zone_temp/{zone}", "19", retain=True))
    command = [str(ENRIMA), "run", name, "--broker", url, "--state-dir", str(state_dir)]
    began = time.perf_counter()
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as daemon:
        try:
            return heard.get(timeout=120) - began
        finally:
            daemon.terminate()
            link.stop()


class _Sink(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        self.rfile.read(int(self.headers["Content-Length"]))
        self.send_response(204)
        self.end_headers()

    def log_message(self, *_: object) -> None:
        pass


@contextmanager
def influxdb_sink() -> Iterator[str]:
    """A server that takes every write, so that the memory of the InfluxDB client counts too."""
    with HTTPServer(("127.0.0.1", 0), _Sink) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def seasons(site: Site, days: int) -> Scenario:
    """Made-up weather with seasons, and prices that differ in every hour."""
    start_s = build_scenario(site).start_s
    hours = np.arange(24 * (days + 4))
    starts, random = start_s + HOUR_S * hours, np.random.default_rng(0)
    year, day = -np.cos(hours / 8760 * 2 * np.pi), -np.cos(hours / 24 * 2 * np.pi)
    values = {
        "outdoor_temp_c": 9 + 11 * year + 4 * day + random.normal(0, 0.5, len(hours)),
        "ghi_w_m2": np.maximum(day, 0) * (450 + 300 * year),
        f"price_{site.heating.carrier}_eur_kwh": random.uniform(0.04, 0.16, len(hours)),
    }
    series = {name: Series.of(starts, starts + HOUR_S, v) for name, v in values.items()}
    return build_scenario(site, days, series=series)


def memory_mb(pid: int, key: str) -> float:
    """A figure of a process's status, such as ``VmRSS``."""
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(key)) * 1024 / 1e6


def memory_rows(name: str, days: int, url: str, state_dir: Path) -> list[list[str]]:
    """Run the daemon in closed loop, and read its resident memory after every day."""
    daily_mb: list[float] = []
    modes: list[str] = []
    with influxdb_sink() as sink:
        site = change_site(load_site(name), {"history": {"influxdb": {"url": sink}}})
        scenario = seasons(site, days)
        endpoint = Endpoint.of(Mqtt(), url, Path())
        daemon = BrokerPolicy(Setup(site, endpoint, f"{DRY_RUN_ROOT}/bench/site", state_dir))
        try:
            daemon.start(scenario.start_s)
            assert daemon.process
            pid = daemon.process.pid

            def note(now: float, decision: Decision) -> None:
                modes.append(decision.mode)
                if (now + site.step_s - scenario.start_s) % DAY_S == 0:
                    daily_mb.append(memory_mb(pid, "VmRSS"))

            run_policy(scenario, daemon, note)
            peak_mb = memory_mb(pid, "VmHWM")
        finally:
            daemon.stop()
    marks = sorted({day for day in (1, FILLED_DAYS, days // 2, days) if 0 < day <= days})
    return [
        *([f"Memory after day {day}", f"{daily_mb[day - 1]:.1f} MB", "flat"] for day in marks),
        ["Peak memory", f"{peak_mb:.1f} MB", "150 MB"],
        ["Steps in mode optimal", f"{modes.count('optimal')} of {len(modes)}", ""],
    ]


def main() -> None:
    """Print each figure beside its target."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("site", nargs="?", default="pinkafeld")
    parser.add_argument("--days", type=int, default=365, help="for memory; 0 leaves that out")
    args = parser.parse_args()
    with embedded_broker() as url, tempfile.TemporaryDirectory() as folder:
        helps = [help_s() for _ in range(RUNS)]
        starts = [first_setpoint_s(args.site, url, Path(folder, "start")) for _ in range(RUNS)]
        rows = [
            [f"{args.site}, times as the median of {RUNS}", "measured", "target"],
            ["enrima --help", f"{statistics.median(helps):.2f} s", "0.3 s"],
            ["Start to first setpoint", f"{statistics.median(starts):.2f} s", "3 s"],
        ]
        if args.days > 0:
            rows += memory_rows(args.site, args.days, url, Path(folder, "year"))
    print_table(rows)


if __name__ == "__main__":
    main()
