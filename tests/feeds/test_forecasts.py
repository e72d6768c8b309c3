"""Prices and weather from their services, through to the steps of a plan."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from enrima_ctl.control.forecast import Outlook
from enrima_ctl.control.schedules import Schedules
from enrima_ctl.core.series import iso
from feeds.samples import BILLED, HOUR, SPOT, T0, Ear, at, rows, site_with

PRICES = "price/electricity"
EUR, CENTS, PER_MWH = [0.1, -0.02, 0.3], [10, -2, 30], [100, -20, 300]
STARTS = [T0, T0 + HOUR, T0 + 2 * HOUR]

AWATTAR = {
    "data": [
        {"start_timestamp": s * 1000, "end_timestamp": (s + HOUR) * 1000, "marketprice": price}
        for s, price in zip(STARTS, PER_MWH, strict=True)
    ]
}
TODAY = [{"startsAt": row["start"], "total": row["value"]} for row in rows(EUR)]
TIBBER = {"data": {"viewer": {"homes": [{"currentSubscription": {"priceInfo": {"today": TODAY}}}]}}}
OLD_EVCC = [{"start": r["start"], "end": r["end"], "price": r["value"]} for r in rows(EUR)]
PVPC = [
    {"Dia": "15/01/2025", "Hora": f"0{hour}-0{hour + 1}", "PCB": f"{price},00"}
    for hour, price in enumerate(PER_MWH)
]
SERVICES = [
    ("awattar", AWATTAR, SPOT),
    ("energy_charts", {"unix_seconds": STARTS, "price": PER_MWH, "unit": "EUR / MWh"}, SPOT),
    ("nordpool", {"raw_today": rows(EUR), "raw_tomorrow": []}, SPOT),
    ("nordpool", {"raw_today": rows(EUR[:1]), "raw_tomorrow": rows(EUR[1:], T0 + HOUR)}, SPOT),
    ("nordpool", {"raw_today": rows(CENTS), "price_in_cents": True, "unit": "kWh"}, SPOT),
    ("nordpool", {"raw_today": rows(CENTS), "unit_of_measurement": "c/kWh"}, SPOT),
    ("tibber", TIBBER, BILLED),
    ("evcc", {"rates": rows(EUR)}, BILLED),
    ("evcc", {"result": {"rates": OLD_EVCC}}, BILLED),
    ("pvpc", {"PVPC": PVPC}, BILLED),
]


def assert_heard(setup, payload, key):
    ear = Ear(prices={"electricity": setup})
    assert ear.send(PRICES, payload).rejected is None
    (found_key, series), *others = ear.observe().forecasts.items()
    assert (found_key, others) == (key, [])
    assert (series.start.tolist(), series.end[-1]) == (STARTS, T0 + 3 * HOUR)
    assert series.value == pytest.approx(EUR)


@pytest.mark.parametrize(("source", "payload", "key"), SERVICES)
@pytest.mark.parametrize("named", [True, False])
def test_a_service_named_or_recognised(source, payload, key, named):
    assert_heard({"source": source} if named else {}, payload, key)


@pytest.mark.parametrize(
    ("setup", "payload", "key"),
    [
        ({}, rows(EUR), BILLED),
        ({"source": "evcc"}, OLD_EVCC, BILLED),
        ({"unit": "cents"}, {"raw_today": rows(CENTS)}, SPOT),
        ({"scale": 0.01, "billed": True}, {"raw_today": rows(CENTS), "currency": "SEK"}, BILLED),
        ({"path": "x.y", "unit": "EUR/MWh", "billed": False}, {"x": {"y": rows(PER_MWH)}}, SPOT),
        (
            {
                "path": "data",
                "start_path": "start_timestamp",
                "value_path": "marketprice",
                "unit": "€/MWh",
            },
            AWATTAR,
            BILLED,
        ),
    ],
)
def test_a_path_and_a_unit(setup, payload, key):
    assert_heard(setup, payload, key)


@pytest.mark.parametrize(
    ("payload", "fix"),
    [
        (rows(PER_MWH), "set unit"),
        (rows([8, 9, 7]), "set unit"),
        ({"raw_today": rows([8, 9, 7]), "unit": "kWh"}, "set unit"),
        ({"raw_today": rows(EUR), "currency": "SEK"}, "set scale"),
        ([{"start": 0, "value": 0.1}, {"start": 1, "value": 0.2}], "send ISO 8601"),
        ([{"start": "2025-03-30T02:30", "value": 0.1}], "add its offset"),
        (rows([None, "unavailable"]), "holds no values"),
        (0.3, "send a list"),
    ],
)
def test_a_doubtful_list_is_refused_whole_and_the_old_one_stays(payload, fix):
    ear = Ear()
    ear.send(PRICES, rows(EUR))
    assert fix in ear.send(PRICES, payload).rejected
    assert ear.forecast(BILLED).value.tolist() == EUR
    assert ear.forecast(SPOT) is None


@pytest.mark.parametrize(
    ("day", "offset", "hours"),
    [
        ("2025-03-30", "+01:00", [0, 1, *range(3, 24)]),
        ("2025-10-26", "+02:00", [0, 1, 2, *range(2, 24)]),
    ],
)
def test_a_day_of_23_or_25_hours_shifts_no_price(day, offset, hours):
    first, count = at(f"{day}T00:00{offset}"), len(hours)
    wall = [{"start": f"{day}T{h:02}:00", "value": i / 1000} for i, h in enumerate(hours)]
    labels = hours if count == 23 else range(25)
    dia = "/".join(day.split("-")[::-1])
    pvpc = [{"Dia": dia, "Hora": f"{h:02}-{h + 1:02}", "PCB": i} for i, h in enumerate(labels)]
    for payload in (wall, {"PVPC": pvpc}):
        ear = Ear(now=first)
        ear.send(PRICES, payload)
        prices = planned(ear, count)[0]["price_eur_kwh"]
        assert prices == pytest.approx(np.arange(count) / 1000)


def planned(ear, hours):
    """Electricity's columns on the hours of a plan, and what the plan says it assumed."""
    outlook = Outlook(Schedules(ear.site), ear.now + HOUR * np.arange(hours + 1), ear.observe())
    columns = outlook.trace.columns.items()
    own = {k.removeprefix("carrier.electricity."): v for k, v in columns}
    return own, " ".join(outlook.assumptions)


def test_a_retail_price_is_spot_plus_fees_and_vat_with_its_own_export_price():
    fees = {"spot_fees_eur_kwh": 0.1, "spot_vat": 0.2, "spot_sale_fee_eur_kwh": 0.01}
    ear = Ear(site_with(carriers={"electricity": fees}))
    ear.send(PRICES, AWATTAR)
    columns, _ = planned(ear, 3)
    assert columns["price_eur_kwh"] == pytest.approx([0.24, 0.096, 0.48])
    assert columns["sale_price_eur_kwh"] == pytest.approx([0.09, -0.03, 0.29])
    ear.send(PRICES, TIBBER)
    ear.send("sale_price/electricity", rows([0.07] * 3))
    columns, _ = planned(ear, 3)
    assert columns["price_eur_kwh"] == pytest.approx(EUR)
    assert columns["sale_price_eur_kwh"] == pytest.approx([0.07] * 3)


def test_a_missing_price_is_estimated_and_marked_and_never_zero():
    ear, day = Ear(), [0.1 + hour / 100 for hour in range(24)]
    ear.send(PRICES, rows([*day[:5], None, *day[6:]]))
    columns, assumed = planned(ear, 28)
    assert columns["price_eur_kwh"] == pytest.approx([*day[:5], 0.25, *day[6:], *day[:4]])
    assert np.flatnonzero(columns["price_estimated"]).tolist() == [5, 24, 25, 26, 27]
    assert "Price of electricity: estimated from 2025-01-15 05:00" in assumed


def test_hours_that_turn_into_quarters_are_weighted_by_time():
    starts = [T0 + h * HOUR for h in range(5)] + [T0 + 5 * HOUR + q * 900 for q in range(8)]
    ear = Ear()
    ear.send(PRICES, {"unix_seconds": starts, "price": [50] * 5 + [0, 0, 0, 400] + [80] * 4})
    columns, _ = planned(ear, 7)
    assert columns["price_eur_kwh"] == pytest.approx([0.05] * 5 + [0.1, 0.08])
    assert not columns["price_estimated"].any()


@given(
    st.lists(
        st.tuples(st.integers(0, 12), st.integers(1, 4), st.sampled_from([1, 4])),
        min_size=1,
        max_size=5,
    )
)
def test_each_newer_list_wins_where_it_has_values(messages):
    ear, expected = Ear(), np.full(28, np.nan)
    for number, (first, count, quarters) in enumerate(messages, 1):
        ear.send(PRICES, rows([number / 10] * count, T0 + first * 900, quarters * 900))
        expected[first : first + count * quarters] = number / 10
    np.testing.assert_array_equal(ear.forecast(BILLED).at(T0 + 900 * np.arange(28)), expected)


def test_only_a_changed_price_still_to_come_is_news():
    ear = Ear()
    assert ear.send(PRICES, rows(EUR)).new_prices
    assert not ear.send(PRICES, rows(EUR)).new_prices
    assert not ear.send(PRICES, rows([0.5], T0 - HOUR)).new_prices
    assert ear.send(PRICES, rows([0.5])).new_prices
    ear.wait(4 * 60)
    assert PRICES in ear.health()["stale"]


def test_open_meteo_keeps_one_offset_through_a_change_of_the_clocks():
    first = at("2025-03-30T00:00+01:00")
    hourly = {
        "time": [f"2025-03-30T0{hour}:00" for hour in range(5)],
        "temperature_2m": [32, 50, 50, None, 50],
        "shortwave_radiation": [0, 10, 20, None, 40],
    }
    ear = Ear(now=first)
    units = {"temperature_2m": "°F"}
    ear.send("weather", {"utc_offset_seconds": 3600, "hourly_units": units, "hourly": hourly})
    found, hours = ear.observe().forecasts, first + HOUR * np.arange(4)
    np.testing.assert_allclose(found["outdoor_temp_c"].at(hours), [5, 10, 10, np.nan])
    np.testing.assert_array_equal(found["ghi_w_m2"].at(hours), [10, 20, np.nan, 40])


def test_plain_weather_and_emission_factors():
    ear = Ear(co2={"electricity": {"unit": "gCO2eq/kWh"}})
    ear.send("weather", rows([3]))
    ear.send("weather", [{"start": iso(T0), "ghi_w_m2": 120}])
    ear.send("co2/electricity", rows([250]))
    found = {key: series.value.tolist() for key, series in ear.observe().forecasts.items()}
    assert found == {"outdoor_temp_c": [3], "ghi_w_m2": [120], "co2_electricity_kg_kwh": [0.25]}


def test_weather_ages_across_a_restart_and_prices_do_not():
    ear = Ear()
    ear.send("weather", rows([3] * 100))
    ear.send(PRICES, rows([0.2] * 100))
    restarted = Ear(now=T0 + 71 * HOUR)
    restarted.inbox.restore(json.loads(json.dumps(ear.inbox.state())))
    assert restarted.observe().forecasts.keys() == {"outdoor_temp_c", BILLED}
    restarted.wait(120)
    assert restarted.observe().forecasts.keys() == {BILLED}


@pytest.mark.parametrize(
    "feeds", [None, [], {PRICES: 1}, {PRICES: {"received_s": 0, "series": {BILLED: [1, 2, 3]}}}]
)
def test_a_damaged_state_is_left_out(feeds):
    ear = Ear()
    ear.inbox.restore({"version": 1, "feeds": feeds})
    assert ear.observe().forecasts == {}


def test_weeks_of_messages_keep_the_state_bounded():
    ear = Ear()
    for _ in range(30):
        ear.send(PRICES, rows([0.2] * 48, ear.now))
        ear.wait(24 * 60)
    assert len(ear.inbox.state()["feeds"][PRICES]["series"][BILLED][0]) == 5 * 24
