"""Devices and services whose messages look like something else."""

from zoneinfo import ZoneInfo

import pytest

from enrima_ctl.core.money import Currency
from enrima_ctl.feeds.forecasts import parse_prices
from enrima_ctl.feeds.payload import PayloadError
from enrima_ctl.site.inputs import Prices
from feeds.samples import HOUR, T0, Ear, rows

EUR, NOK = Currency("EUR", 1.0), Currency("NOK", 11.5)


def prices(document, money=EUR, zone="Europe/Berlin", vat=0.0, **setup):
    series, billed = parse_prices(document, Prices(**setup), ZoneInfo(zone), money, vat)
    return pytest.approx(series.value.tolist()), billed


def tibber(total, **more):
    today = [{"startsAt": row["start"], "total": total} | more for row in rows([0, 0])]
    return {"priceInfo": {"today": today}}


def notify(channel, watts):
    return {"method": "NotifyStatus", "params": {"ts": T0, channel: {"apower": watts}}}


def test_two_channels_of_a_shelly_are_not_one_sensor():
    ear = Ear()
    assert ear.send("sensor/load/electricity", notify("switch:0", 100)).rejected is None
    for channel in ("switch:1", "switch:0"):
        assert "set path" in ear.send("sensor/load/electricity", notify(channel, 900)).rejected
    assert ear.inbox.latest(0.0) == {}


def test_a_tasmota_chip_is_no_room():
    chip, ear = {"ANALOG": {"Temperature": 41.0}, "TempUnit": "C"}, Ear()
    assert "set path" in ear.send("sensor/zone_temp", chip).rejected
    ear.send("sensor/zone_temp", chip | {"DS18B20": {"Temperature": 21.0}})
    assert ear.reading() == 21


@pytest.mark.parametrize(("setup", "is_fresh"), [({}, True), ({"max_age_minutes": 90}, False)])
def test_a_shelly_on_batteries_may_sleep_for_two_hours(setup, is_fresh):
    inbox = Ear(sensors={"zone_temp": setup | {"topic": "ht"}}).inbox
    inbox.receive("ht", b'{"id": 0, "tC": 21.0}', now=T0, monotonic=0.0)
    assert bool(inbox.latest(2.1 * HOUR)) is is_fresh
    assert not inbox.latest(3 * HOUR)


@pytest.mark.parametrize(
    "setup",
    [
        {"topic": "plug", "source": "shelly"},
        {"topic": "shellies/plug/relay/0/power"},
        {"topic": "zigbee2mqtt/plug/power"},
        {"topic": "zigbee2mqtt/plug/power", "scale": 0.001},
    ],
)
def test_a_bare_power_from_these_makes_is_in_watts(setup):
    inbox = Ear(sensors={"load/electricity": setup}).inbox
    inbox.receive(setup["topic"], b"350", now=T0, monotonic=0.0)
    assert inbox.latest(0.0) == {"load/electricity": pytest.approx(0.35)}


@pytest.mark.parametrize(
    ("document", "where"),
    [
        (tibber(1.21), {}),
        (tibber(0.4), {"zone": "Europe/Oslo"}),
        (tibber(0.4, currency="SEK"), {"money": NOK}),
        ({"unix_seconds": [T0, T0 + HOUR], "price": [80, 90]}, {"money": NOK}),
        ([row | {"unit": "DKK/MWh"} for row in rows([600, 700])], {}),
    ],
)
def test_another_currency_is_never_taken_for_the_sites(document, where):
    with pytest.raises(PayloadError, match="currency"):
        prices(document, **where)


def test_the_sites_own_currency_is_read():
    assert prices(tibber(1.21), NOK, "Europe/Oslo")[0] == [1.21, 1.21]
    assert prices(tibber(0.3))[0] == [0.3, 0.3]
    assert prices(rows([900, 4000]), NOK, unit="NOK/MWh")[0] == [0.9, 4.0]
    assert prices({"unix_seconds": [T0, T0 + HOUR], "price": [80, 0]}, NOK, scale=10)[0] == [0.8, 0]


def test_the_nord_pool_sensor_gets_vat_once():
    sensor = {"raw_today": rows([0.125, 0.25])}
    assert prices(sensor, vat=0.25) == ([0.1, 0.2], False)
    assert prices(sensor, vat=0.25, billed=False) == ([0.125, 0.25], False)


def test_newer_forms_of_evcc_and_energy_charts():
    triples = [[T0, T0 + HOUR, 0.3], [T0 + HOUR, T0 + 2 * HOUR, 0.2]]
    for document in (triples, {"rates": triples}):
        for source in (None, "evcc"):
            assert prices(document, source=source) == ([0.3, 0.2], True)
    charts = {"unix_seconds": [T0, T0 + HOUR], "price": [80, 90], "unit": "EUR / megawatt_hour"}
    assert prices(charts) == ([0.08, 0.09], False)
