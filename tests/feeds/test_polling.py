"""Polling, against an HTTP server on loopback."""

import contextlib
import json
import socket
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import pytest

from enrima_ctl.feeds.polling import FetchError, Poller, fetch, request_url, retry_delay_s
from feeds.samples import HOUR, SPOT, T0, Ear, site_with
from servers import HOST, wait_for


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append((time.monotonic(), self.path))
        replies = self.server.replies[urlsplit(self.path).path]
        reply = replies.pop(0) if len(replies) > 1 else replies[0]
        with contextlib.suppress(OSError):  # The client may have given up.
            reply(self)

    def log_message(self, *_):
        pass


def answer(body=b"", status=200, **headers):
    def reply(handler):
        handler.send_response(status)
        for name, value in headers.items():
            handler.send_header(name.replace("_", "-"), value)
        handler.end_headers()
        handler.wfile.write(body if isinstance(body, bytes) else json.dumps(body).encode())

    return reply


def hang(handler):
    handler.server.closing.wait()


def drip(handler):
    answer()(handler)
    while not handler.server.closing.wait(0.01):
        handler.wfile.write(b" ")


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", HOST)
    with ThreadingHTTPServer((HOST, 0), Handler) as server:
        server.requests, server.replies, server.closing = [], {}, threading.Event()
        server.url = f"http://{HOST}:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.closing.set()
        server.shutdown()


@contextlib.contextmanager
def polling(**inputs):
    ear, news = Ear(now=time.time(), **inputs), threading.Event()
    ear.monotonic = time.monotonic()
    poller = Poller(ear.site, ear.inbox, news.set, timeout_s=60, first_retry_s=0.05)
    poller.start()
    try:
        yield ear, news
    finally:
        poller.stop()


def hours():
    return [time.time() // HOUR * HOUR + hour * HOUR for hour in range(3)]


def prices(server, source="energy_charts"):
    setup = {"poll": True, "source": source, "area": "AT", "url": f"{server.url}/prices"}
    return {"electricity": setup}


@pytest.mark.parametrize("source", ["energy_charts", "awattar"])
def test_prices_arrive_while_the_weather_service_hangs(server, source):
    reply = {"unix_seconds": hours(), "price": [80] * 3}
    if source == "awattar":
        reply = {"data": [{"start_timestamp": s * 1000, "marketprice": 80} for s in hours()]}
    server.replies = {"/weather": [hang], "/prices": [answer(reply)]}
    weather = {"poll": True, "url": f"{server.url}/weather"}
    with polling(prices=prices(server, source), weather=weather) as (ear, news):
        assert news.wait(60)
        assert ear.forecast(SPOT).value.tolist() == [0.08] * 3
        assert "weather" in ear.health()["stale"]
        server.closing.set()


def test_weather_is_asked_for_the_sites_place(server):
    server.replies["/"] = [answer({"hourly": {"time": hours(), "temperature_2m": [4] * 3}})]
    with polling(weather={"poll": True, "url": f"{server.url}/"}) as (ear, news):
        assert wait_for(lambda: ear.forecast("outdoor_temp_c")).value.tolist() == [4] * 3
    ((_, path),) = server.requests
    query = parse_qs(urlsplit(path).query)
    assert (query["latitude"], query["longitude"]) == (["47.4"], ["16.1"])
    assert not news.is_set()


def test_failures_back_off_and_then_recover(server):
    good = answer({"unix_seconds": hours(), "price": [80] * 3})
    server.replies["/prices"] = [answer(status=503), answer(b"<html>"), answer(status=500), good]
    with polling(prices=prices(server)) as (ear, news):
        assert news.wait(60)
        assert ear.health()["problems"] == {}
    times = [when for when, _ in server.requests]
    assert len(times) == 4
    for failure, least_s in enumerate([0.04, 0.08, 0.16]):
        assert times[failure + 1] - times[failure] >= least_s


def test_retry_after_is_obeyed_and_the_failure_is_shown_without_the_address(server, caplog):
    server.replies["/"] = [answer(status=429, Retry_After="7200")]
    with polling(weather={"poll": True, "url": f"{server.url}/?key=hush"}) as (ear, _):
        wait_for(lambda: "next try in 7200 s" in caplog.text)
        assert "status 429" in ear.health()["problems"]["weather"]
    assert [path for _, path in server.requests] == ["/?key=hush"]
    assert "hush" not in caplog.text


@pytest.mark.parametrize(
    ("reply", "timeout_s", "message"),
    [
        (hang, 0.1, "timed out"),
        (drip, 0.1, "timed out"),
        (answer(b" " * 600_000), 60, "over 512 kB"),
        (answer(status=302, Location="/elsewhere"), 60, "status 302"),
        (lambda handler: handler.wfile.write(b"no HTTP\r\n"), 60, "no valid reply"),
    ],
)
def test_a_fetch_keeps_to_its_limits(server, reply, timeout_s, message):
    server.replies["/"] = [reply]
    with pytest.raises(FetchError, match=message):
        fetch(f"{server.url}/", timeout_s)
    assert all(path == "/" for _, path in server.requests)


def test_a_service_that_is_down(monkeypatch):
    monkeypatch.setenv("no_proxy", HOST)
    with socket.socket() as deaf, pytest.raises(FetchError, match="no reply"):
        deaf.bind((HOST, 0))
        fetch(f"http://{HOST}:{deaf.getsockname()[1]}", 5)


def test_the_wait_doubles_up_to_an_hour():
    for failures, full_s in [(1, 30), (2, 60), (3, 120), (8, 3600), (10_000, 3600)]:
        assert 0.8 * full_s <= retry_delay_s(failures) <= full_s


@pytest.mark.parametrize(
    ("source", "host", "per_s"),
    [("awattar", "api.awattar.at", 1000), ("energy_charts", "api.energy-charts.info", 1)],
)
def test_the_public_address_asks_for_yesterday_to_tomorrow(source, host, per_s):
    """The address is only built here, and never fetched."""
    site = site_with(
        inputs={"prices": {"electricity": {"poll": True, "source": source, "area": "AT"}}}
    )
    parts = urlsplit(request_url(site, site.inputs.prices["electricity"], T0))
    start_s, end_s = (int(parse_qs(parts.query)[key][0]) / per_s for key in ("start", "end"))
    assert (parts.scheme, parts.hostname) == ("https", host)
    assert start_s <= T0 - 24 * HOUR
    assert end_s >= T0 + 48 * HOUR
