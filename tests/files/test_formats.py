"""The downloads of weather services and power markets, in their layout with made-up values."""

import json
from datetime import datetime, timedelta

import numpy as np
import pytest

from enrima_ctl.core.errors import InputError
from enrima_ctl.files import FileOptions, read_prices, read_weather
from feeds.samples import HOUR, SITE, SPOT, at, site_in

YEAR = [datetime(2001, 1, 1) + timedelta(hours=hour) for hour in range(8760)]


def code(time):
    """A value of sun that tells its month and day."""
    return time.month * 100 + time.day


def epw(hours):
    lines = [
        "LOCATION,Town,-,AUT,TMYx,1,47.1,15.4,1.0,380",
        "DATA PERIODS,1,1,Data,Sunday,1/1,12/31",
    ]
    lines += [
        f"{1990 + t.month},{t.month},{t.day},{t.hour + 1},0,?,{t.hour},0,0,0,0,0,0,{code(t)},0,0"
        for t in hours
    ]
    return "\n".join(lines)


def test_a_typical_year_is_laid_across_new_year_and_a_leap_day(load):
    span = at("2023-12-31T00:00+01:00"), at("2025-03-02T00:00+01:00")
    loaded = load(epw(YEAR), read_weather, span=span)
    sun = loaded.series["ghi_w_m2"]
    np.testing.assert_array_equal(sun.start, np.arange(*span, HOUR))
    days = ["2023-12-31", "2024-01-01", "2024-02-29", "2024-03-01", "2024-07-04", "2025-03-01"]
    # The file keeps standard time, in July too.
    for clock in ("00:00", "23:00"):
        instants = np.array([at(f"{day}T{clock}+01:00") for day in days])
        assert sun.at(instants).tolist() == [1231, 101, 228, 301, 704, 301]
    assert loaded.typical_year
    assert "29 February repeats" in loaded.notes[0]


def test_epw_temperatures_are_read_at_the_hours_end_and_a_missing_one_is_filled(load):
    text = epw(YEAR[:24]).replace(",?,12,", ",?,99.9,")
    loaded = load(text, read_weather)
    assert loaded.series["outdoor_temp_c"].at(np.array([at("2024-01-01T05:00+01:00")])) == 4.5
    assert loaded.series["outdoor_temp_c"].value.max() < 23
    assert any("filled 1 gap" in note for note in loaded.notes)


def test_an_epw_cut_off_in_a_row_is_refused(load):
    with pytest.raises(InputError, match="line 26: is no whole EPW row"):
        load(epw(YEAR[:24])[:-6], read_weather)


PVGIS_HOURS = [t.replace(year=2005 + 7 * t.month) for t in YEAR[30 * 24 : 32 * 24]]
PVGIS_TOP = "Latitude (decimal degrees): 47.000\nLongitude (decimal degrees): 16.000\n"
PVGIS_END = "\n\nT2m: 2-m air temperature (degree Celsius)\n\nPVGIS (c) European Union, 2001-2024"


@pytest.mark.parametrize("form", ["csv", "json"])
def test_a_pvgis_typical_year_is_in_utc_with_months_of_different_years(load, form):
    records = [{"time(UTC)": f"{t:%Y%m%d:%H%M}", "T2m": 3.5, "G(h)": code(t)} for t in PVGIS_HOURS]
    text = PVGIS_TOP + "month,year\n1,2012\n2,2019\ntime(UTC),T2m,G(h)\n"
    text += "\n".join(",".join(map(str, record.values())) for record in records) + PVGIS_END
    if form == "json":
        place = {"location": {"latitude": 47.0, "longitude": 16.0}}
        text = json.dumps({"inputs": place, "outputs": {"tmy_hourly": records}})
    first = at("2027-01-31T00:00Z")
    loaded = load(text, read_weather, span=(first, first + 48 * HOUR))
    assert loaded.series["ghi_w_m2"].start[0] == first
    assert loaded.series["ghi_w_m2"].value.tolist() == [131] * 24 + [201] * 24
    assert set(loaded.series["outdoor_temp_c"].value) == {3.5}
    assert loaded.place[:2] == (47, 16)


def test_a_pvgis_series_must_be_on_a_level_plane(load):
    table = "time,Gb(i),Gd(i),Gr(i),T2m\n20200101:0910,100,50,0,1\n20200101:1010,200,60,0,3"
    level = f"{PVGIS_TOP}Slope: 0 deg.\n{table}{PVGIS_END}"
    sun = load(level, read_weather, stamp="end").series["ghi_w_m2"]
    assert (sun.start[0], sun.value.tolist()) == (at("2020-01-01T09:00Z"), [150, 260])
    with pytest.raises(InputError, match="tilted plane"):
        load(level.replace("Slope: 0", "Slope: 35"), read_weather)


OPEN_METEO = (
    "time,temperature_2m (°F),shortwave_radiation (W/m²)\n"
    "2024-01-01T10:00,32,100\n2024-01-01T11:00,50,200\n2024-01-01T12:00,50,300"
)


@pytest.mark.parametrize(
    ("top", "offset"),
    [
        ("latitude,longitude,elevation,utc_offset_seconds\n47.3,16.1,400,7200\n\n", "+02:00"),
        ("", "+01:00"),
    ],
)
def test_open_meteo_sun_is_that_of_the_hour_before(load, top, offset):
    series = load(top + OPEN_METEO, read_weather).series
    ten = np.array([at(f"2024-01-01T10:00{offset}")])
    assert series["outdoor_temp_c"].at(ten) == pytest.approx(5)
    assert series["ghi_w_m2"].at(ten) == 200


def test_sun_at_the_wrong_hours_is_pointed_out(load):
    lines = [f"{t},0,{300 if 15 <= t.hour <= 19 else 0}" for t in YEAR[: 15 * 24]]
    text = "\n".join(["time,outdoor_temp_c,ghi_w_m2", *lines])
    with pytest.raises(InputError, match=r"6 hours from solar noon.* --file-timezone"):
        load(text, read_weather)
    assert "from solar noon" in load(text, read_weather, timezone="UTC").notes[0]


@pytest.mark.parametrize(
    "text",
    [
        "Datum von;Datum bis;Belgien [€/MWh] Originalauflösungen;"
        "Österreich [€/MWh] Originalauflösungen\n"
        "15.01.2024 23:00;16.01.2024 00:00;-;1.040,5\n16.01.2024 00:00;16.01.2024 01:00;7;-3,00",
        "Datum;Anfang;Ende;Österreich [€/MWh] Originalauflösungen\n"
        "15.01.2024;23:00;00:00;1.040,5\n16.01.2024;00:00;01:00;-3",
        "Start date;End date;Austria [€/MWh] Original resolutions\n"
        "Jan 15, 2024 11:00 PM;Jan 16, 2024 12:00 AM;1,040.50\n"
        "Jan 16, 2024 12:00 AM;Jan 16, 2024 1:00 AM;-3.00",
    ],
)
def test_smard_is_in_german_time_wherever_the_site_is(load, text):
    series = load(text, read_prices, site_in("Europe/Lisbon"), area="AT").series[SPOT]
    assert (series.start[0], series.end[-1]) == (at("2024-01-15T22:00Z"), at("2024-01-16T00:00Z"))
    assert series.value == pytest.approx([1.0405, -0.003])


@pytest.mark.parametrize("quote", ['"', ""])
def test_entsoe_keeps_the_sites_area_and_the_first_auction(load, quote):
    clocks = ["01:00:00", "02:00:00 (CEST)", "02:00:00 (CET)", "03:00:00", "04:00:00"]
    table = [
        [
            "MTU (CET/CEST)",
            "Area",
            "Sequence",
            "Day-ahead Price (EUR/MWh)",
            "Intraday Price (EUR/MWh)",
        ]
    ]
    for hour in range(4):
        span = f"27/10/2024 {clocks[hour]} - 27/10/2024 {clocks[hour + 1]}"
        table += [
            [span, "BZN|AT", "Sequence 1", 10 * hour, 55],
            [span, "BZN|AT", "Sequence 2", 77, ""],
            [span, "BZN|FR", "Without Sequence", 99, ""],
        ]
    text = "\n".join(",".join(f"{quote}{cell}{quote}" for cell in row) for row in table)
    series = load(text, read_prices).series[SPOT]
    assert series.start.tolist() == [at("2024-10-26T23:00Z") + h * HOUR for h in range(4)]
    assert series.value == pytest.approx([0, 0.01, 0.02, 0.03])


def test_entsoe_for_another_area_or_currency_is_not_taken_quietly(load):
    text = (
        "MTU (UTC),Day-ahead Price [EUR/MWh],Currency,BZN|DE-LU\n"
        "01.02.2023 00:00 - 01.02.2023 01:00,75,EUR"
    )
    assert "has the prices of 'DE-LU'" in load(text, read_prices).notes[0]
    with pytest.raises(InputError, match="prices only for DE-LU"):
        load(text, read_prices, area="AT")
    with pytest.raises(InputError, match="in PLN, and not in euros"):
        load(text.replace(",EUR", ",PLN"), read_prices)


def test_awattar_as_a_table(load):
    text = "start_timestamp,end_timestamp,marketprice,unit\n1715464800000,1715468400000,6,Eur/MWh"
    series = load(text, read_prices).series[SPOT]
    assert (series.start[0], series.value[0]) == (1715464800, 0.006)


def omie(day, hours, spain):
    lines = [f"2024;03;{day};{period};1;{spain};" for period in range(1, hours + 1)]
    return "\n".join(["MARGINALPDBC;", *lines, "*"])


def test_a_folder_of_omie_days_takes_a_correction_and_misses_no_day(tmp_path):
    for name, text in {
        "marginalpdbc_20240329.1": omie(29, 24, 40),
        "marginalpdbc_20240330.1": omie(30, 24, 50),
        "marginalpdbc_20240331.1": omie(31, 23, 0),
        "marginalpdbc_20240331.2": omie(31, 23, 60),
        ".DS_Store": "\0",
    }.items():
        (tmp_path / name).write_text(text)
    series = read_prices(tmp_path, SITE, FileOptions(area="ES")).series[SPOT]
    assert series.value == pytest.approx([0.04] * 24 + [0.05] * 24 + [0.06] * 23)
    assert series.end[-1] == at("2024-04-01T00:00+02:00")
    (tmp_path / "marginalpdbc_20240330.1").unlink()
    with pytest.raises(InputError, match="no values for 24 h from 2024-03-30"):
        read_prices(tmp_path, SITE, FileOptions(area="ES"))


def test_an_omie_day_that_is_cut_short_is_refused(load):
    with pytest.raises(InputError, match="ends at period 20, and should have 24 hours"):
        load(omie(30, 20, 50), read_prices, area="ES")
