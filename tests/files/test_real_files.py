"""Public files, unedited, against the counts and means that are published with them."""

import csv
import json

import numpy as np
import pytest

from enrima_ctl.files import FileOptions, read_log, read_prices, read_weather
from feeds.samples import BILLED, HOUR, SITE, SPOT, Ear, at, site_in

YEAR_2023 = at("2023-01-01T00:00+01:00"), at("2024-01-01T00:00+01:00")
YEAR_2024 = at("2024-01-01T00:00+01:00"), at("2025-01-01T00:00+01:00")


def assert_even(series, span, step_s):
    np.testing.assert_array_equal(series.start, np.arange(*span, step_s))
    np.testing.assert_array_equal(series.end, series.start + step_s)


@pytest.mark.parametrize(
    ("name", "timezone", "low", "high", "mean", "negative"),
    [
        ("smard_2024_hourly.csv", "Europe/Vienna", -126.42, 850, 81.54, 296),
        ("omie_2024", "Europe/Madrid", -2, 193, 63.04, 247),
    ],
)
def test_a_year_of_prices(shared_data, name, timezone, low, high, mean, negative):
    loaded = read_prices(shared_data / "prices" / name, site_in(timezone))
    assert_even(loaded.series[SPOT], YEAR_2024, HOUR)
    eur_mwh = loaded.series[SPOT].value * 1000
    assert (eur_mwh.min(), eur_mwh.max()) == pytest.approx((low, high))
    assert eur_mwh.mean() == pytest.approx(mean, abs=0.005)
    assert (eur_mwh < 0).sum() == negative
    assert not any("filled" in note for note in loaded.notes)


def test_entsoe_quarter_hours_keep_the_order_of_the_file(shared_data):
    path = shared_data / "prices" / "entsoe_old_DE-LU_2023_15min.csv"
    series = read_prices(path, SITE).series[SPOT]
    printed = [float(r[1]) for r in list(csv.reader(path.read_text().splitlines()))[1:] if r[1]]
    assert len(series) == 35040
    assert_even(series, YEAR_2023, 900)
    np.testing.assert_allclose(series.value * 1000, printed)


def test_omie_quarter_hours_through_a_day_of_25_hours(shared_data):
    loaded = read_prices(shared_data / "prices" / "omie_15min", SITE, FileOptions(area="ES"))
    series = loaded.series[SPOT]
    assert_even(series, (at("2025-10-20T00:00+02:00"), at("2025-10-28T00:00+01:00")), 900)
    day = series.between(at("2025-10-26T00:00+02:00"), at("2025-10-27T00:00+01:00"))
    assert len(day) == 100
    assert day.value[[0, -1]] == pytest.approx([0.10519, 0.0881])


@pytest.mark.parametrize("place", ["Graz", "Bilbao"])
def test_epw(shared_data, place):
    path = next((shared_data / "weather").glob(f"*{place}*.epw"))
    loaded = read_weather(path, SITE, span=YEAR_2023)
    temp_c, ghi = np.loadtxt(path, delimiter=",", skiprows=8, usecols=(6, 13), encoding="latin1").T
    assert_even(loaded.series["ghi_w_m2"], YEAR_2023, HOUR)
    np.testing.assert_array_equal(loaded.series["ghi_w_m2"].value, ghi)
    assert loaded.series["outdoor_temp_c"].value.mean() == pytest.approx(temp_c.mean())
    assert not any("solar noon" in note for note in loaded.notes)


@pytest.mark.parametrize(
    ("name", "key", "first", "hours", "first_eur_mwh"),
    [
        ("awattar_at_2024-05-12", SPOT, "2024-05-12T00:00+02:00", 24, 63.18),
        ("energycharts_price", SPOT, "2024-12-10T00:00+01:00", 48, 92.85),
        ("nordpool_delivery_period", SPOT, "2024-11-05T00:00+01:00", 24, 21.54),
        ("esios_PVPC_CURV_DD_2021_10_31", BILLED, "2021-10-31T00:00+02:00", 25, 171.48),
    ],
)
def test_a_price_reply_as_a_message_and_as_a_file(
    shared_data, name, key, first, hours, first_eur_mwh
):
    path, ear = shared_data / "payloads" / f"{name}.json", Ear(now=at(first))
    assert ear.send("price/electricity", path.read_bytes()).new_prices
    heard, read = ear.forecast(key), read_prices(path, SITE).series[key]
    for series in (heard, read):
        assert_even(series, (at(first), at(first) + hours * HOUR), HOUR)
        assert series.value[0] * 1000 == pytest.approx(first_eur_mwh)
    np.testing.assert_array_equal(heard.value, read.value)


def test_open_meteo_as_a_message_and_as_a_file(shared_data):
    path, first = shared_data / "payloads" / "openmeteo_forecast.json", at("2026-03-02T00:00+01:00")
    hourly, ear = json.loads(path.read_bytes())["hourly"], Ear(now=first)
    ear.send("weather", path.read_bytes())
    for found in (ear.observe().forecasts, read_weather(path, SITE).series):
        assert_even(found["outdoor_temp_c"], (first, first + 72 * HOUR), HOUR)
        assert found["outdoor_temp_c"].value[0] == np.mean(hourly["temperature_2m"][:2])
        assert_even(found["ghi_w_m2"], (first - HOUR, first + 71 * HOUR), HOUR)
        assert found["ghi_w_m2"].value.tolist() == hourly["shortwave_radiation"]


@pytest.mark.parametrize(
    ("name", "headers", "units", "step_s", "factors"),
    [
        ("flexhouse_inputPRBS1", "yTi Ta Ph Ps", {"ghi_w_m2": "kW/m2"}, 300, [1, 1, 1, 1000]),
        (
            "armadillo_data_H2",
            "T_int T_ext P_hea I_sol",
            {"heat_kw": "W", "time": "s"},
            1800,
            [1, 1, 0.001, 1],
        ),
        ("darkgreybox_demo_data", "Ti Ta Ph", {}, 3600, [1, 1, 1]),
    ],
)
def test_a_measured_log(shared_data, name, headers, units, step_s, factors):
    path = shared_data / "measured" / f"{name}.csv"
    keys = ("zone_temp_c", "outdoor_temp_c", "heat_kw", "ghi_w_m2")
    columns = dict(zip(keys, headers.split(), strict=False))
    loaded = read_log(path, SITE, FileOptions(columns=columns, units=units))
    printed = list(csv.DictReader(path.read_text().splitlines()))
    assert loaded.dated == ("time" not in units)
    for (key, header), factor in zip(columns.items(), factors, strict=True):
        series = loaded.series[key]
        assert set(series.end - series.start) == {step_s}
        expected = [float(row[header]) * factor for row in printed]
        if key == "ghi_w_m2":  # A pyranometer reads a little under zero at night.
            expected = np.maximum(expected, 0)
        np.testing.assert_allclose(series.value, expected, atol=1e-9)
