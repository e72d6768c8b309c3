"""The limits of size, nesting and rate, and that no payload breaks the inbox."""

import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feeds.samples import BILLED, T0, Ear, rows


@pytest.mark.parametrize(
    ("topic", "payload", "limit"),
    [("sensor/zone_temp", 21, 64_000), ("price/electricity", rows([0.2]), 512_000)],
)
def test_size(topic, payload, limit):
    ear, data = Ear(), json.dumps(payload).encode()
    assert ear.send(topic, data.ljust(limit)).rejected is None
    assert f"over {limit // 1000} kB" in ear.send(topic, data.ljust(limit + 1)).rejected
    assert ear.health()["dropped_by_reason"] == {"oversized": 1}


def test_nesting():
    def nested(depth):
        return b'{"a":' * (depth - 1) + b'{"temperature": 21, "note": "[[[[["}' + b"}" * (depth - 1)

    ear = Ear()
    assert ear.send("sensor/zone_temp", nested(20)).rejected is None
    for payload in (nested(21), b"[" * 60_000):
        assert "deeper than 20 levels" in ear.send("sensor/zone_temp", payload).rejected


def test_a_flood_is_cut_off_but_its_last_message_and_other_topics_are_heard():
    ear = Ear()
    reasons = ear.send_each("sensor/zone_temp", [20 + i / 1000 for i in range(501)], minutes=0)
    assert reasons.count(None) == 100
    assert ear.send("sensor/outdoor_temp", 3).rejected is None
    assert ear.observe().readings == {"zone_temp/main": 20.5, "outdoor_temp": 3}
    assert ear.health()["dropped_by_reason"] == {"too_frequent": 401}
    assert set(ear.send_each("sensor/zone_temp", [20] * 50, minutes=0.11 / 60)) == {None}


def test_forecasts_have_a_lower_rate():
    ear = Ear()
    reasons = ear.send_each("price/electricity", [rows([i / 100]) for i in range(30)], minutes=0)
    assert reasons.count(None) == 20
    assert ear.forecast(BILLED).value.tolist() == [0.29]


def test_unknown_topics_are_counted_as_one():
    ear = Ear()
    for number in range(50):
        assert "no input of this site" in ear.send(f"sensor/room{number}", 1).rejected
    assert ear.health()["dropped"] == {"unknown_topic": 50}


KEYS = st.sampled_from(
    "value time start end unit temperature Temperature TempUnit Time params tC marketprice "  # noqa: SIM905
    "start_timestamp unix_seconds price raw_today raw_tomorrow currency priceInfo today startsAt "
    "total rates PVPC Dia Hora PCB multiAreaEntries entryPerArea hourly temperature_2m "
    "hourly_units utc_offset_seconds unit_of_measurement".split()
)
LEAVES = st.sampled_from(
    [
        *(None, True, 0, -1, 0.2, 21, 1e308, 10**400, math.nan, T0, T0 * 1000, "", "\ud800", "F"),
        *(
            "2025-01-15T00:00",
            "0001-01-01",
            "9999-12-31T23:00-12:00",
            "31/12/9999",
            "00-01",
            [],
            {},
        ),
    ]
)
DOCUMENTS = st.recursive(
    LEAVES,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=4),
    max_leaves=8,
)
ROWS = st.lists(st.fixed_dictionaries(dict.fromkeys(("start", "end", "value"), LEAVES)), max_size=2)


@settings(max_examples=200)
@given(st.binary(max_size=30) | DOCUMENTS | ROWS)
def test_no_payload_raises_or_leaves_anything_but_finite_numbers(payload):
    ear = Ear()
    for topic in ("sensor/zone_temp", "sensor/heat", "price/electricity", "co2/heat", "weather"):
        (ear.send(topic, payload).rejected or "").encode()
    seen = ear.observe()
    assert all(map(math.isfinite, seen.readings.values()))
    assert all(np.isfinite(series.value).all() for series in seen.forecasts.values())
    json.dumps([ear.health(), ear.inbox.state()], allow_nan=False, ensure_ascii=False).encode()
