"""Columns that describe the others, and unusual layouts."""

import json

import pytest

from enrima_ctl.core.errors import InputError
from enrima_ctl.files import read_prices
from feeds.samples import at

TEMP = "outdoor_temp_c"


def beside(header, first, second, offset=""):
    return (
        f"time,outdoor_temp,{header}\n"
        f"2024-01-31 13:00{offset},5,{first}\n2024-01-31 14:00{offset},14,{second}\n"
    )


def test_a_column_of_units_gives_the_unit(load):
    loaded = load(beside("Unit", "°F", "degF"))
    assert loaded.series[TEMP].value == pytest.approx([-15, -10])
    assert not any("did not use" in note for note in loaded.notes)


def test_a_column_of_units_of_another_kind_is_left_alone(load):
    loaded = load(beside("unit", "kWh", "kWh"))
    assert loaded.series[TEMP].value == pytest.approx([5, 14])
    assert "data.csv: did not use 'unit'." in loaded.notes


def test_a_unit_that_changes_is_refused(load):
    with pytest.raises(InputError, match="several units under 'unit', such as '°C' and '°F'"):
        load(beside("unit", "°F", "°C"))


def test_a_column_that_names_another_zone_needs_the_option(load):
    text = beside("Time zone", "UTC", "UTC")
    with pytest.raises(InputError, match=r"'UTC' under 'Time zone'.* --file-timezone"):
        load(text)
    assert load(text, timezone="UTC").series[TEMP].start[0] == at("2024-01-31T13:00Z")


@pytest.mark.parametrize(("zone", "offset"), [("Europe/Vienna", ""), ("CET", ""), ("0", "+01:00")])
def test_a_column_of_zones_that_leaves_no_doubt_needs_none(load, zone, offset):
    series = load(beside("timezone", zone, zone, offset)).series[TEMP]
    assert series.start[0] == at("2024-01-31T13:00+01:00")


def test_a_column_with_no_header_goes_by_its_number(load):
    loaded = load(",time,outdoor_temp_c\n0,2024-01-31 13:00,1\n1,2024-01-31 14:00,2\n")
    assert loaded.notes[0] == "data.csv: did not use column 1."


def test_a_column_for_each_hour_is_turned_upright(load):
    text = "date," + ",".join(f"H{hour}" for hour in range(1, 25)) + "\n2024-01-31" + ",50" * 24
    (series,) = load(text, read_prices, units={"price": "EUR/MWh"}).series.values()
    assert series.start[0] == at("2024-01-31T00:00+01:00")
    assert series.value.tolist() == [0.05] * 24


@pytest.mark.parametrize("mark", ["T", " "])
def test_columns_between_spaces_are_read(load, mark):
    text = f"time  outdoor_temp_c\n2024-01-31{mark}13:00   1.5\n2024-01-31{mark}14:00 2\n"
    series = load(text).series[TEMP]
    assert (series.start[0], series.value.tolist()) == (at("2024-01-31T13:00+01:00"), [1.5, 2])


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ({"start_timestamp": 1706702400000, "marketprice": 80}, "are added"),
        ({"start": "2024-01-31T13:00", "value": 0.2}, "are not added"),
    ],
)
def test_json_prices_say_whether_fees_are_added(load, row, words):
    assert words in load(json.dumps([row]), read_prices).notes[0]
