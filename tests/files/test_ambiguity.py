"""What a file leaves open is asked, what is assumed is said, and what is wrong is refused."""

import argparse
import io
import re
import zipfile

import pytest

from enrima_ctl.cli.files import add_file_options, file_options
from enrima_ctl.core.errors import InputError
from enrima_ctl.files import FileOptions, grid, read, read_inputs, read_log, read_prices
from feeds.samples import BILLED, HOUR, SITE, SPOT, T0, at, site_in


def hourly(header, *cells, mark=","):
    """A table from midnight on. A cell of None leaves its row out."""
    lines = [f"2025-01-15 {h:02}:00{mark}{c}" for h, c in enumerate(cells) if c is not None]
    return "\n".join([f"time{mark}{header}", *lines])


def options(line):
    parser = argparse.ArgumentParser()
    add_file_options(parser)
    return vars(file_options(parser.parse_args(line.split())))


def test_no_option_is_the_default():
    assert options("") == vars(FileOptions())


DAYS = "time,outdoor_temp_c\n01/02/2025 00:00,1\n01/02/2025 01:00,2"
HOURS = "date,hour,outdoor_temp_c\n2025-01-15,1,1\n2025-01-15,2,2"
SKIPPED = "time,outdoor_temp_c\n2024-03-31 02:00,1\n2024-03-31 03:00,2"


@pytest.mark.parametrize(
    ("text", "option", "first"),
    [
        (DAYS, "--date-order dmy", "2025-02-01T00:00+01:00"),
        (DAYS, "--date-order mdy", "2025-01-02T00:00+01:00"),
        (HOURS, "--stamp start", "2025-01-15T01:00+01:00"),
        (HOURS, "--stamp end", "2025-01-15T00:00+01:00"),
        (SKIPPED, "--file-timezone UTC+1", "2024-03-31T02:00+01:00"),
    ],
)
def test_an_open_time_names_its_option(load, text, option, first):
    with pytest.raises(InputError, match=re.escape(option)):
        load(text)
    assert load(text, **options(option)).series["outdoor_temp_c"].start[0] == at(first)


COUNTRIES = hourly("Spain [€/MWh],Portugal [€/MWh]", "10,20", "30,40")
THOUSANDS = hourly("load_heat_kw", "1,125", "1,250", mark=";")
METER = hourly("zone_temp_c,heat (kWh)", "20,10", "20,12", "20,15", "20,19", "20,3")


@pytest.mark.parametrize(
    ("reader", "text", "option", "key", "values"),
    [
        (read_prices, COUNTRIES, "--area PT", SPOT, [0.02, 0.04]),
        (read_prices, hourly("price", 8, 9), "--unit price=ct/kWh", SPOT, [0.08, 0.09]),
        (read_prices, hourly(BILLED, 8, 9), f"--unit {BILLED}=cents", BILLED, [0.08, 0.09]),
        (read_prices, hourly("a [€/MWh],b [€/MWh]", "1,2"), "--column price=b", SPOT, [0.002]),
        (read_inputs, THOUSANDS, "--decimal comma", "load_heat_kw", [1.125, 1.25]),
        (read_inputs, THOUSANDS, "--decimal point", "load_heat_kw", [1125, 1250]),
        (
            read_inputs,
            hourly("outdor_temp_c", 3),
            "--column outdoor_temp_c=2",
            "outdoor_temp_c",
            [3],
        ),
        (read_log, hourly("zone_temp", 68), "--unit zone_temp_c=F", "zone_temp_c", [20]),
        (read_log, "t,zone_temp_c\n0,20\n600,21", "--unit time=s", "zone_temp_c", [20, 21]),
        (read_log, METER, "--energy interval", "heat_kw", [10, 12, 15, 19, 3]),
        (read_log, METER, "--energy counter", "heat_kw", [2, 3, 4, 4]),
    ],
)
def test_an_open_value_names_its_option(load, reader, text, option, key, values):
    with pytest.raises(InputError, match=re.escape(option.split()[0])):
        load(text, reader)
    assert load(text, reader, **options(option)).series[key].value == pytest.approx(values)


def test_three_decimals_between_commas_are_decimals(load):
    series = load(hourly("load_heat_kw", "1.125", "1.250")).series["load_heat_kw"]
    assert series.value.tolist() == [1.125, 1.25]


def test_the_country_follows_the_time_zone_and_says_so(load):
    loaded = load(COUNTRIES, read_prices, site_in("Europe/Madrid"))
    assert loaded.series[SPOT].value == pytest.approx([0.01, 0.03])
    assert "took the prices for ES" in loaded.notes[0]


def test_a_header_in_central_european_time_holds_anywhere(load):
    text = hourly("outdoor_temp_c", 1, 2).replace("time", "time (CET)")
    assert load(text, site=site_in("Europe/Lisbon")).series["outdoor_temp_c"].start[0] == T0


@pytest.mark.parametrize("missing", [None, "", "NaN", "unavailable", "#N/A", "-", "-999"])
def test_a_short_gap_is_filled_and_reported(load, missing):
    loaded = load(hourly(BILLED, 0.1, 0.1, 0.1, missing, missing, 0.4, 0.4))
    assert loaded.series[BILLED].value == pytest.approx([0.1, 0.1, 0.1, 0.2, 0.3, 0.4, 0.4])
    assert "filled 1 gap, the longest 2 h from 2025-01-15T03:00" in loaded.notes[0]


def test_a_long_gap_is_refused(load):
    text = hourly("outdoor_temp_c", 0, 1, 2, None, None, None, None, 7)
    with pytest.raises(InputError, match=r"no values for 4 h from 2025-01-15T03.*--max-gap-hours"):
        load(text)
    assert load(text, max_gap_hours=4).series["outdoor_temp_c"].value.tolist() == list(range(8))


def test_a_wrong_end_hides_no_gap(load):
    lines = ["2025-01-15 00:00,2052-01-15 01:00,1", "2025-01-15 01:00,2025-01-15 02:00,1"]
    lines += ["2025-01-15 02:00,2052-01-15 03:00,1", "2025-01-17 00:00,2025-01-17 01:00,1"]
    with pytest.raises(InputError, match="no values for 45 h"):
        load("\n".join(["start,end,outdoor_temp_c", *lines]))


def test_a_counter_with_a_reset_and_a_false_zero(load):
    totals = [*range(100, 160, 5), 0, *range(165, 200, 5), 0, 5, 10]
    loaded = load(
        hourly("zone_temp_c,heat_kwh", *(f"20,{total}" for total in totals)),
        read_log,
        energy="counter",
    )
    assert set(loaded.series["heat_kw"].value) == {5}
    assert any("counter's totals, with 1 reset" in note for note in loaded.notes)


def test_a_rising_total_is_a_counter(load):
    text = hourly("zone_temp_c,heat [Wh]", *(f"20,{9e6 + 2000 * h:.0f}" for h in range(6)))
    assert load(text, read_log).series["heat_kw"].value == pytest.approx([2] * 6)


def test_a_rare_impossible_value_is_left_out_and_reported(load):
    lines = [f"{T0 + h * HOUR:.0f},{85 if h == 50 else 20}" for h in range(200)]
    loaded = load("\n".join(["time,zone_temp_c", *lines]), read_log)
    assert set(loaded.series["zone_temp_c"].value) == {20}
    assert "left out 1 impossible value, as at line 52" in loaded.notes[0]


@pytest.mark.parametrize(
    ("text", "columns", "note"),
    [
        (hourly("Room F", 68), {"zone_temp_c": "Room F"}, "took 'Room F' to be in °F"),
        (hourly("zone_temp_c,P", "20,900"), {"heat_kw": "P"}, "took 'P' to be in kW"),
        (hourly("zone_temp_c,humidity", "20,40"), {}, "did not use 'humidity'"),
        (
            "time,zone_temp_c\n2024-10-27 02:00,1\n2024-10-27 01:00,0\n2024-10-27 02:00,2",
            {},
            "took the upper rows as summer time",
        ),
    ],
)
def test_an_assumption_is_said(load, text, columns, note):
    assert note in " ".join(load(text, read_log, columns=columns).notes)


def zipped():
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        archive.writestr("prices.csv", "time,price")
    return data.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("time,outdoor_temp_c\n", "has no rows"),
        (hourly("outdoor_temp_c", 1, "about 2"), "line 3: 'about 2' under 'outdoor_temp_c' is no"),
        (hourly("outdoor_temp_c", 1, "2,5"), "line 3: has 3 cells under 2 headers"),
        (hourly("outdoor_temp_c", 1, 2).replace("15 01", "32 01"), "line 3: .* is no date"),
        (hourly("outdoor_temp_c", 1, 2).replace("15 01", "15 00"), "is both 1 and 2 at"),
        (hourly("outdoor_temp_c", 1, 2).replace("2025-01-15 01", "2052-01-15 01"), "a year apart"),
        (hourly("outdoor_temp_c", '"1', 2, 3), "quote that is never closed"),
        (hourly("comfort_min_c,comfort_max_c", "22,19"), "comfort_min_c is above"),
        (hourly("price_oil_eur_kwh", 0.1), "no carrier of the site"),
        (hourly("price_electricity (USD cents/kWh)", 9), "not in euros"),
        (hourly("entity_id,outdoor_temp_c", "in,21", "out,3"), "did not use 'in', 'out'"),
        ("<html></html>", "XML or a web page"),
        (b"\xd0\xcf\x11\xe0", "old or a locked Excel file"),
        (zipped(), "zip archive"),
        (b"\x1f\x8b\x08\0\0\0 compressed and more of it", "is not text"),
        ('{"a":' + "[" * 100_000, "nests deeper"),
        ("1," * 1001 + "1", "over 1000 columns"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_wrong_file_is_refused_with_its_cause(load, content, message):
    with pytest.raises(InputError, match=f"data.csv: .*{message}"):
        load(content)


def test_a_missing_file_and_an_empty_folder(tmp_path):
    with pytest.raises(InputError, match="cannot be read"):
        read_inputs(tmp_path / "none.csv", SITE)
    with pytest.raises(InputError, match="folder with no files"):
        read_inputs(tmp_path, SITE)


def test_a_file_over_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(read.MAX_BYTES + 1)
    with pytest.raises(InputError, match="over 100 MB"):
        read_inputs(tmp_path / "large.csv", SITE)


def test_a_workbook_that_unpacks_past_the_limit_is_refused(load, monkeypatch):
    monkeypatch.setattr(grid, "MAX_UNPACKED_BYTES", 5)
    with pytest.raises(InputError, match="unpacks to over"):
        load(zipped())


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("--column zone_tmp_c=2", "did you mean zone_temp_c"),
        ("--column zone_temp_c=Ti", "fits no single column"),
        ("--unit zone_temp_c=kW", "no unit of zone_temp_c"),
        ("--file-timezone Mars/Olympus", "is no time zone"),
    ],
)
def test_a_wrong_option_is_refused(load, option, message):
    with pytest.raises(InputError, match=message):
        load(hourly("zone_temp_c", 20), read_log, **options(option))
