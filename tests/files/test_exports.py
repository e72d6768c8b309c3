"""Exports of markets, meters, BMSs and weather services load as they come, or name the doubt."""

import json
import tracemalloc
from datetime import datetime, timedelta

import pytest

from enrima_ctl.core.errors import InputError
from enrima_ctl.core.money import currencies_in
from enrima_ctl.files import grid, read_log, read_prices, read_weather
from enrima_ctl.files.column_units import header_unit
from enrima_ctl.site.load import change_site
from enrima_sim.runs.backtest import Request, scenario_of
from feeds.samples import SITE, SPOT, at

TEMP, LOAD = "outdoor_temp_c", "load_electricity_kw"
MIDNIGHT = datetime(2024, 1, 15)


def rows(header, row, count=24, minutes=60, first=0):
    """A header, and rows from 15 January in which ``{t}`` is the time and ``{i}`` counts."""
    times = (MIDNIGHT + timedelta(minutes=minutes * (i + first)) for i in range(count))
    return "\n".join([header, *(row.format(t=t, i=i) for i, t in enumerate(times))]) + "\n"


def kwh(series):
    return float(series.value @ (series.end - series.start)) / 3600


@pytest.mark.parametrize(
    ("header", "offset"),
    [
        ("HourUTC", "Z"),
        ("time_utc", "Z"),
        ("HOURUTC", "Z"),
        ("utctime", "Z"),
        ("Timestamp (GMT)", "Z"),
        ("Time (UTC-05:00)", "-05:00"),
        ("Time (America/Chicago)", "-06:00"),
        ("All times are in UTC\ntime", "Z"),
        ("time", "+01:00"),
    ],
)
def test_the_zone_is_that_of_the_header_or_the_title(load, header, offset):
    series = load(rows(f"{header},{TEMP}", "{t},1")).series[TEMP]
    assert series.start[0] == at(f"2024-01-15T00:00{offset}")


def test_each_default_is_stated_with_its_option(load):
    notes = " ".join(load(rows("time,outdoor_temp", "{t},1")).notes)
    assert all(option in notes for option in ("--file-timezone", "--stamp", "--unit"))


def test_prices_are_those_in_the_sites_currency(load):
    danish = change_site(SITE, {"currency": "DKK"})
    both = rows("HourUTC;SpotPriceDKK;SpotPriceEUR", "{t};600,5;80,5")
    assert load(both, read_prices).series[SPOT].value[0] == pytest.approx(0.0805)
    assert load(both, read_prices, danish).series[SPOT].value[0] == pytest.approx(0.6005)
    for options in ({}, {"units": {"price": "EUR/MWh"}}):
        with pytest.raises(InputError, match="is in DKK, and not in euros"):
            load(rows("HourDK;SpotPriceDKK", "{t};600,5"), read_prices, **options)


def test_areas_under_each_other_are_picked_by_the_option(load):
    text = rows("HourUTC;PriceArea;SpotPriceEUR", "{t};DK1;80,5\n{t};DK2;90,5")
    assert load(text, read_prices, area="DK2").series[SPOT].value[0] == pytest.approx(0.0905)
    with pytest.raises(InputError, match=r"DK1, DK2.*--area"):
        load(text, read_prices)


def test_omies_report_has_a_row_for_each_country(load):
    text = "OMIE - Mercado de electricidad;Fecha Emisión :14/01/2024 - 13:50;;15/01/2024;\n\n"
    text += ";" + ";".join(map(str, range(1, 25))) + ";\n"
    for country, price in (("español", "50,50"), ("portugués", "60,00")):
        text += f"Precio marginal en el sistema {country} (EUR/MWh);" + f"  {price};" * 24 + "\n"
    series = load(text.encode("cp1252"), read_prices, area="ES").series[SPOT]
    assert series.start[0] == at("2024-01-15T00:00+01:00")
    assert series.value == pytest.approx([0.0505] * 24)


@pytest.mark.parametrize(
    ("header", "value"),
    [
        ("Ende Ablesezeitraum;Verbrauch [kWh]", "0,15"),
        ("Interval End;Consumption (kWh)", "0.15"),
        ("Times mark the end of each interval\ntime;Usage [W]", "300"),
        (
            "Identifiant PRM;Type de donnees;Date de debut;Date de fin;Unite\n"
            "0000;Courbe de charge;15/01/2024;16/01/2024;W\nHorodate;Valeur",
            "300",
        ),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_meters_times_may_end_their_intervals(load, header, value, encoding):
    text = rows(header, "{t:%Y-%m-%dT%H:%M}+01:00;" + value, 48, 30, first=1)
    series = load(text.encode(encoding), energy="interval").series[LOAD]
    assert series.start[0] == at("2024-01-15T00:00+01:00")
    assert series.value == pytest.approx([0.3] * 48)


@pytest.mark.parametrize(("header", "value"), [("outdoor_temp", 43), ("load_electricity", 9000)])
def test_values_that_do_not_fit_the_default_unit_ask_for_it(load, header, value):
    with pytest.raises(InputError, match=f"add --unit {header}_"):
        load(rows(f"time,{header}", f"{{t}},{value}"))


@pytest.mark.parametrize("as_json", [False, True])
def test_home_assistants_values_hold_until_they_change(load, as_json):
    changes = [("00:00", 6000), ("00:20", 6001), ("01:00", 0), ("11:00", 6000), ("11:30", 0)]
    states = [
        {"entity_id": "sensor.heater", "state": watts, "last_changed": f"2024-01-15T{clock}:00Z"}
        for clock, watts in changes
    ]
    lines = [",".join(map(str, row)) for row in (states[0], *(s.values() for s in states))]
    text = json.dumps([states]) if as_json else "\n".join(lines)
    loaded = load(text, columns={LOAD: "sensor.heater"}, units={LOAD: "W"})
    assert kwh(loaded.series[LOAD]) == pytest.approx(9.0, abs=0.01)


def test_a_file_for_each_point_is_joined_by_time(tmp_path):
    for name, unit, value in (("AHU1 ZN-T", "°F", 68), ("OAT", "°F", 32), ("heat_kw", "kW", 2)):
        text = rows(f"Timestamp,Value ({unit})", f"{{t:%d-%b-%y %I:%M:%S %p}} CST,{value}")
        (tmp_path / f"{name}.csv").write_text(text, encoding="cp1252")
    series = read_log(tmp_path, SITE).series
    first = {key: each.value[0] for key, each in series.items()}
    assert first == pytest.approx({"zone_temp_c": 20, TEMP: 0, "heat_kw": 2})
    assert {each.start[0] for each in series.values()} == {at("2024-01-15T06:00Z")}


def test_a_tmy3_row_ends_its_hour_in_standard_time(load):
    text = '725300,"CHICAGO",IL,-6.0,41.983,-87.917,201\n'
    text += "Date (MM/DD/YYYY),Time (HH:MM),GHI (W/m^2),Dry-bulb (C)\n"
    for day in (datetime(1987, 1, 1) + timedelta(days=n) for n in range(365)):
        text += "".join(f"{day:%m/%d/%Y},{h:02}:00,{500 * (h == 13)},5\n" for h in range(1, 25))
    sun = load(text, read_weather).series["ghi_w_m2"]
    assert sun.at(at("2024-07-01T12:30-06:00")) == 500


@pytest.mark.parametrize(("longitude", "zone"), [(8.2, "Europe/Vienna"), (-88, "Etc/GMT+6")])
def test_weather_in_utc_does_not_move_the_schedules_to_utc(tmp_path, longitude, zone):
    top = f"Latitude (decimal degrees):\t45.1\nLongitude (decimal degrees):\t{longitude}\n"
    path = tmp_path / "pvgis.csv"
    path.write_text(rows(top + "Slope: 0 deg.\ntime,G(i),T2m", "{t:%Y%m%d:%H}10,0.0,2.0", 72))
    assert scenario_of(SITE, Request(weather=path)).site.location.timezone == zone


def test_too_many_cells_are_refused_before_they_are_kept(load, monkeypatch):
    monkeypatch.setattr(grid, "MAX_CELLS", 1_000_000)
    text = "time" + ",x" * 99 + "\n" + ("2024-01-15 00:00" + ",1" * 99 + "\n") * 11_000
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="over 1,000,000 cells"):
            load(text)
        assert tracemalloc.get_traced_memory()[1] < grid.MAX_BYTES + 5 * len(text)
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("text", "kw"),
    [("Use [K Wh]", 1), ("load_k_w", 1), ("Use (M Wh)", 1000), ("Tank W", 1e-3)],
)
def test_a_prefix_that_is_parted_from_its_unit_still_counts(text, kw):
    assert header_unit(text, "power").scale == kw


def test_a_currency_is_seen_in_a_header_of_capitals():
    assert (currencies_in("SPOTPRICEDKK"), currencies_in("PRICEAREA")) == ({"DKK"}, set())
