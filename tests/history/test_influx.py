"""The exporter against a real InfluxDB, and against servers that answer as versions 2 and 3 do."""

import gzip
import json
import socket
import ssl
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from hypothesis import given
from hypothesis import strategies as st

from enrima_ctl.history import influx
from enrima_ctl.history.influx import Exporter
from enrima_ctl.history.store import Store
from history.decisions import HOUR, SITE, T0, record, record_hours, site_with
from servers import HOST, InfluxDB, program, wait_for


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(influx, "RETRY_S", (0.02, 0.1))
    monkeypatch.delenv("ENRIMA_INFLUXDB_TOKEN", raising=False)


@pytest.fixture(scope="module")
def shared_server(tmp_path_factory):
    with InfluxDB(tmp_path_factory.mktemp("shared")) as server:
        yield server


@pytest.fixture
def server(shared_server):
    shared_server.query("DROP DATABASE enrima")
    shared_server.query("CREATE DATABASE enrima")
    return shared_server


@contextmanager
def exporting(folder, url, **influxdb):
    site = site_with(influxdb={"url": url, **influxdb})
    with closing(Store(folder, site)) as store:
        exporter = Exporter(store, site)
        exporter.start()
        try:
            yield store, exporter
        finally:
            exporter.stop()


def drained(exporter):
    wait_for(lambda: not (h := exporter.health())["queued"] and not h["problem"], "an empty queue")
    return exporter.health()


def hours_in(server, database="enrima"):
    rows = server.query("SELECT mode FROM controller", database)
    return [(row["time"] - T0) / HOUR for row in rows]


def test_the_points_say_what_was_decided_planned_and_metered(server, tmp_path):
    with exporting(tmp_path, server.url) as (store, exporter):
        record(store, T0)
        readings = {"zone_temp/main": 18, "purchase/heat": 60.0, "outdoor_temp": float("nan")}
        record(store, T0 + HOUR, readings, {"stale": ["ghi"], "dropped": {"ghi": 2}}, price=0.2)
        store.log_event(T0 + HOUR, "command", {"command": "pause"})
        assert drained(exporter)["rejected"] == 0
    zone = server.query("SELECT * FROM zone")[1]
    assert (zone["site"], zone["zone"], zone["temp_c"]) == ("pinkafeld", "main", 18)
    assert (zone["setpoint_c"], zone["comfort_min_c"], zone["breach_k"]) == (20, 19, 1)
    status = server.query("SELECT * FROM controller")[1]
    assert (status["stale"], status["dropped_count"], status["degraded"]) == ("ghi", 2, 0)
    (amounts,) = server.query("SELECT * FROM amounts")
    assert (amounts["metered_cost_eur"], amounts["planned_cost_eur"]) == (6, 1.5)
    prices = server.query("SELECT price_eur_kwh FROM plan_carrier WHERE carrier = 'heat'")
    assert [row["price_eur_kwh"] for row in prices] == [0.1] + [0.2] * 24
    assert server.query("SELECT temp_c FROM plan_zone")[0]["time"] == T0 + HOUR
    assert json.loads(server.query("SELECT * FROM event")[0]["detail"]) == {"command": "pause"}
    assert {row["fieldType"] for row in server.query("SHOW FIELD KEYS")} == {"float", "string"}


def test_any_text_stays_text(server, tmp_path):
    with exporting(tmp_path, server.url) as (store, exporter):
        count = iter(range(10**6))

        @given(st.text('\\", =\n\x00é#a', min_size=1, max_size=8))
        def check(text):
            at = T0 + next(count) * HOUR
            record(store, at, {text + "x": 1.0}, reason=text)
            assert drained(exporter)["rejected"] == 0
            row = server.query("SELECT last(reason) FROM controller")[0]
            assert row == {"time": at, "last": text.replace("\n", " ").replace("\0", " ")}

        check()


def test_an_outage_and_a_restart_lose_nothing(tmp_path):
    with InfluxDB(tmp_path) as server:
        with exporting(tmp_path, server.url) as (store, exporter):
            record_hours(store, 0, 3)
            drained(exporter)
            server.kill()
            record_hours(store, 3, 200)
            assert "cannot be reached" in wait_for(lambda: exporter.health()["problem"])
            assert exporter.health()["queued"] == 197
        with exporting(tmp_path, server.url) as (store, exporter):
            assert exporter.health()["queued"] == 197
            server.start()
            record_hours(store, 200, 201)
            assert drained(exporter)["expired"] == 0
        assert hours_in(server) == list(range(201))
        assert len(server.query("SELECT * FROM amounts")) == 200
        assert len(server.query("SELECT temp_c FROM plan_zone")) == 200 + 24


def test_what_outlasts_the_retention_is_counted(server, tmp_path):
    with exporting(tmp_path, server.url) as (store, exporter):
        record_hours(store, 0, 2)
        drained(exporter)
    with closing(Store(tmp_path, site_with(keep_days=1))) as store:
        record_hours(store, 2, 30)
    with exporting(tmp_path, server.url) as (store, exporter):
        assert drained(exporter)["expired"] == 3
    assert hours_in(server) == [0, 1, *range(5, 30)]


def test_a_missing_bucket_waits_and_a_new_one_gets_everything(server, tmp_path):
    with exporting(tmp_path, server.url) as (store, exporter):
        record_hours(store, 0, 3)
        drained(exporter)
    with exporting(tmp_path, server.url, bucket="later") as (store, exporter):
        assert "404" in wait_for(lambda: exporter.health()["problem"])
        server.query("CREATE DATABASE later")
        drained(exporter)
    assert hours_in(server, "later") == [0, 1, 2]


def test_a_rejected_point_does_not_block_the_rest(server, tmp_path):
    clash = f'reading,site=other value="text" {T0:.0f}'.encode()
    assert server.request("/write", {"db": "enrima", "precision": "s"}, clash)[0] == 204
    with exporting(tmp_path, server.url) as (store, exporter):
        record_hours(store, 0, 3)
        health = drained(exporter)
    assert health["rejected"] == 3
    assert "conflict" in health["last_rejection"]
    assert hours_in(server) == [0, 1, 2]


def test_points_past_the_retention_cost_one_request_and_are_a_problem(
    server, tmp_path, monkeypatch
):
    server.query("ALTER RETENTION POLICY autogen ON enrima DURATION 1d SHARD DURATION 1h")
    requests, post = [], Exporter._post
    monkeypatch.setattr(Exporter, "_post", lambda *args: requests.append(1) or post(*args))
    with closing(Store(tmp_path, SITE)) as store:
        record_hours(store, 0, 30)
        record(store, time.time() // HOUR * HOUR)
    with exporting(tmp_path, server.url) as (store, exporter):
        assert drained(exporter)["rejected"] > 150
        assert "older than its retention" in exporter.rejection()
    assert len(requests) < 3
    assert len(hours_in(server)) == 1


def test_steps_that_the_disk_refuses_still_reach_the_operator(server, tmp_path):
    (tmp_path / "state").write_text("a file where the folder should be")
    with exporting(tmp_path / "state", server.url) as (store, exporter):
        for hour in range(3):
            record_hours(store, hour, hour + 1)
            drained(exporter)
    assert hours_in(server) == [0, 1, 2]
    assert len(server.query("SELECT * FROM amounts")) == 2
    assert "cannot be written" in server.query("SELECT last(problems) FROM controller")[0]["last"]


def test_a_wrong_token_loses_nothing_and_is_never_shown(tmp_path, caplog):
    token = tmp_path / "token"
    with (
        InfluxDB(tmp_path, token="gateway:right-secret") as server,
        exporting(tmp_path, server.url, token_file=str(token)) as (store, exporter),
    ):
        record_hours(store, 0, 2)
        assert "cannot be read" in wait_for(lambda: exporter.health()["problem"])
        token.write_text("gateway:wrong-secret\n")
        wait_for(lambda: "401; check the secret" in exporter.health()["problem"])
        assert "-secret" not in json.dumps(exporter.health())
        token.write_text("gateway:right-secret\n")
        drained(exporter)
        assert hours_in(server) == [0, 1]
    assert "-secret" not in caplog.text


def test_a_server_that_hangs_holds_up_neither_a_record_nor_a_stop(tmp_path, monkeypatch):
    monkeypatch.setattr(influx, "TIMEOUT_S", 3600)
    monkeypatch.setattr(influx, "STOP_S", 0.05)
    with socket.create_server((HOST, 0)) as silent:
        silent.settimeout(60)
        with exporting(tmp_path, f"http://{HOST}:{silent.getsockname()[1]}") as (store, exporter):
            record_hours(store, 0, 1)
            call, _ = silent.accept()
            record_hours(store, 1, 5)
        call.close()
    assert exporter.health()["queued"] == 5
    wait_for(lambda: "influxdb" not in [thread.name for thread in threading.enumerate()])


@contextmanager
def answering(reply, wrap=None):
    """A server whose status and message are a function of a request's lines and its token."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = gzip.decompress(self.rfile.read(int(self.headers["Content-Length"])))
            status, message = reply(body.decode().split("\n"), self.headers["Authorization"])
            self.send_response(status)
            self.end_headers()
            self.wfile.write(message.encode())

        def log_message(self, *_):
            pass

    with HTTPServer((HOST, 0), Handler) as server:
        server.socket = wrap(server.socket, server_side=True) if wrap else server.socket
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"{'https' if wrap else 'http'}://{HOST}:{server.server_port}"
        finally:
            server.shutdown()


@pytest.mark.parametrize(
    "refusal", [(400, "parsing failed for write_lp endpoint"), (422, "failure"), (413, "")]
)
def test_a_server_that_drops_a_whole_request_still_gets_the_good_points(tmp_path, refusal):
    taken = []

    def reply(lines, _):
        if any("input=bad" in line for line in lines):
            return refusal
        taken.extend(lines)
        return 204, ""

    with answering(reply) as url, exporting(tmp_path, url) as (store, exporter):
        record(store, T0, {"good": 1, "bad": 2, "fine": 3})
        health = drained(exporter)
    assert (health["sent"], health["rejected"]) == (len(set(taken)), 1)
    assert sum(line.startswith("reading") for line in taken) == 2


@pytest.mark.parametrize("status", [301, 400, 403, 429, 503])
def test_a_refusal_that_blames_no_point_drops_none(tmp_path, monkeypatch, status):
    monkeypatch.setenv("ENRIMA_INFLUXDB_TOKEN", "hunter2")
    with (
        answering(lambda _, token: (status, f"invalid request with {token}")) as url,
        exporting(tmp_path, url) as (store, exporter),
    ):
        record(store, T0)
        problem = wait_for(lambda: exporter.health()["problem"])
    assert f"answers {status}" in problem
    assert "Token ***" in problem
    assert (exporter.health()["queued"], exporter.health()["rejected"]) == (1, 0)


def test_a_server_at_its_limit_of_databases_loses_nothing(tmp_path):
    replies = [(422, "Adding a new database would exceed limit of 5 databases")]
    with answering(lambda *_: replies[-1]) as url, exporting(tmp_path, url) as (store, exporter):
        record(store, T0)
        assert "limit of 5 databases" in wait_for(lambda: exporter.health()["problem"])
        assert (exporter.health()["queued"], exporter.health()["rejected"]) == (1, 0)
        replies.append((204, ""))
        assert drained(exporter)["sent"] > 0


def test_a_server_that_drops_a_request_for_its_old_points_gets_the_new_ones_soon(tmp_path):
    requests, taken, cut_ms = [], [], (T0 + 19.5 * HOUR) * 1000

    def reply(lines, _):
        requests.append(len(lines))
        if any(int(line.split()[-1]) < cut_ms for line in lines):
            return 400, "data is outside of the retention period"
        taken.extend(lines)
        return 204, ""

    with closing(Store(tmp_path, SITE)) as store:
        record_hours(store, 0, 22)
    with answering(reply) as url, exporting(tmp_path, url) as (store, exporter):
        assert drained(exporter)["rejected"] > 150
    assert len({line for line in taken if line.startswith("controller")}) == 2
    assert len(requests) < 40


def test_https_is_verified(tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    command = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -addext"
    arguments = [*command.split(), f"subjectAltName=IP:{HOST}", "-keyout", key, "-out", certificate]
    subprocess.run([program("openssl"), *arguments], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    with answering(lambda *_: (204, ""), context.wrap_socket) as url:
        with exporting(tmp_path, url) as (store, exporter):
            record(store, T0)
            assert "certificate verify failed" in wait_for(lambda: exporter.health()["problem"])
        with exporting(tmp_path, url, ca_file=str(certificate)) as (store, exporter):
            assert drained(exporter)["sent"] > 0


def test_unless_configured_it_does_nothing_and_loads_no_client(open_store):
    exporter = Exporter(open_store(), SITE)
    exporter.start()
    exporter.stop()
    assert exporter.health() == {"enabled": False, "queued": 0, "problem": None}
    code = "import sys, enrima_ctl.history.influx; sys.exit('influxdb_client' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
