"""A file as people save it gives what a clean one gives."""

import codecs
import contextlib
import io
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from enrima_ctl.core.errors import InputError
from enrima_ctl.core.text import decode
from enrima_ctl.files import read_log, read_prices, read_weather
from enrima_ctl.site import load_site
from enrima_ctl.site.load import bundled_dir
from feeds.samples import BILLED, HOUR, T0, at

VIENNA = ZoneInfo("Europe/Vienna")
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
# The last three have the date and the time of day in separate columns.
STAMPS = [
    *("%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%S", "%Y-%m-%dT%H:%M:%S%z", "%d.%m.%Y %H:%M"),
    *("%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d-%b-%y %H:%M", "%a %d %B %Y %H:%M:%S"),
    *("%Y%m%d %H%M", "%Y/%m/%d %H:%M %Z", "%d.%m.%Y|%H:%M", "%Y-%m-%d|%H%M", "%d.%m.%y|%H.%M Uhr"),
]
HEADERS = [
    ["outdoor_temp_c", "price_electricity_eur_kwh"],
    [" Outdoor Temp C ", "PRICE_ELECTRICITY_EUR_KWH"],
    ["Außentemperatur (°C)", "Price electricity [€/kWh]"],
]
NIGHTS = ["2024-03-30T22:00+01:00", "2024-10-26T22:00+02:00", "2023-12-31T20:00+01:00"]


@settings(max_examples=120)
@given(
    first=st.sampled_from(NIGHTS),
    step_s=st.sampled_from([900, 3600]),
    thousandths=st.lists(st.integers(-400, 999), min_size=30, max_size=30),
    stamp=st.sampled_from(STAMPS),
    headers=st.sampled_from(HEADERS),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|."]),
    encoding=st.sampled_from(ENCODINGS),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    extras=st.sets(st.sampled_from(["title", "blank", "footer", "reversed", "quoted", "padded"])),
)
def test_any_mix_of_habits(
    load, first, step_s, thousandths, stamp, headers, marks, encoding, newline, extras
):
    starts, prices = at(first) + step_s * np.arange(30), np.array(thousandths) / 1000
    table = [
        [
            *datetime.fromtimestamp(start, VIENNA).strftime(stamp).split("|"),
            *(f"{value:.3f}".replace(".", marks[1]) for value in (40 * price, price)),
        ]
        for start, price in zip(starts, prices, strict=True)
    ]
    table = table[::-1] if "reversed" in extras else table
    table.insert(0, (["Date", "Time"] if "|" in stamp else ["time"]) + headers)
    if "blank" in extras:
        table[7:7] = [[], [""] * 3]
    if "title" in extras:
        table[:0] = [["Export of the school"], ["From", "2024-01-05", "rows", "30"], []]
    if "footer" in extras:
        table += [[], ["Total", "12", "3"], ["Exported 2024-11-05 10:30"]]
    cell = '"{}"' if "quoted" in extras else " {} " if "padded" in extras else "{}"
    text = "".join(marks[0].join(map(cell.format, row)) + newline for row in table)

    series = load(text.encode(encoding)).series
    for key, expected in ((BILLED, prices), ("outdoor_temp_c", 40 * prices)):
        np.testing.assert_array_equal(series[key].start, starts)
        np.testing.assert_array_equal(series[key].end, starts + step_s)
        np.testing.assert_allclose(series[key].value, expected, atol=1e-12)


@given(order=st.permutations(range(12)))
def test_rows_in_any_order(load, order):
    lines = [f"2025-01-15 {hour}:00,{hour}" for hour in order]
    series = load("\n".join(["time,outdoor_temp_c", *lines])).series["outdoor_temp_c"]
    assert series.value.tolist() == list(range(12))
    assert series.start.tolist() == [T0 + hour * HOUR for hour in range(12)]


@pytest.mark.parametrize(
    "text",
    [
        "time,outdoor_temp_c\n1736895600,1\n1736899200,2",
        "time,outdoor_temp_c\n1736895600000,1\n1736899200000,2",
        "time,outdoor_temp_c\n45672,1\n45672.04167,2",
        "time,outdoor_temp_c\n2025011500,1\n2025011501,2",
        "time,outdoor_temp_c\n1/15/2025,1\n1/15/2025 1:00,2",
        "time (UTC),outdoor_temp_c\n2025-01-14 23:00,1\n2025-01-15 00:00,2",
        "All times in UTC\ntime,outdoor_temp_c\n2025-01-14 23:00,1\n2025-01-15 00:00,2",
        "time,outdoor_temp_c\nWed Jan 15 2025 00:00 GMT+0100,1\nWed Jan 15 2025 01:00 GMT+0100,2",
        "date,time,outdoor_temp_c\n2025-01-15,0,1\n2025-01-15,1,2",
        "date,hour,outdoor_temp_c\n2025-01-15,00:00-01:00,1\n,01:00-02:00,2",
        "year,month,day,hour,outdoor_temp_c\n2025,1,15,0,1\n2025,1,15,1,2",
        "end,outdoor_temp_c\n2025-01-15 01:00,1\n2025-01-15 02:00,2",
        "time,outdoor_temp\n-,°F\n2025-01-15 00:00,33.8\n2025-01-15 01:00,35.6",
        "time,outdoor_temp_c\n-,-\n2025-01-15 00:00,1 °C\n2025-01-15 01:00,2 °C",
        "time,101,outdoor_temp_k\n2025-01-15 00:00,0,274.15\n2025-01-15 01:00,0,275.15",
        "sep=;\ntime;outdoor_temp_c\n15.1.2025 0:00;1\ntime;outdoor_temp_c\n15.1.2025 1:00;2",
        '[{"time": "2025-01-15T00:00", "outdoor_temp_c": 1}, '
        '{"time": "2025-01-15T01:00", "outdoor_temp_c": 2}]',
    ],
)
def test_other_ways_to_write_two_hours(load, text):
    series = load(text).series["outdoor_temp_c"]
    assert series.start.tolist() == [T0, T0 + HOUR]
    assert series.value == pytest.approx([1, 2])


def test_a_dotted_time_of_day_is_no_decimal(load):
    text = "Datum;Stunde;outdoor_temp_c\n15.01.2025;0.00;1\n15.01.2025;0.30;2\n15.01.2025;1.00;3"
    assert load(text).series["outdoor_temp_c"].start.tolist() == [T0, T0 + 1800, T0 + 3600]


@pytest.mark.parametrize(
    ("day", "offset", "hours"),
    [
        ("2024-03-31", "+01:00", range(1, 24)),
        ("2024-03-31", "+01:00", [0, 1, *range(3, 24)]),
        ("2024-10-27", "+02:00", range(1, 26)),
        ("2024-10-27", "+02:00", [0, 1, 2, *range(2, 24)]),
        ("2024-10-27", "+02:00", ["00:00", "01:00", "2A:00", "2B:00", "03:00"]),
    ],
)
def test_hours_on_the_days_that_the_clocks_change(load, day, offset, hours):
    lines = [f"{day},{hour},{index}" for index, hour in enumerate(hours)]
    stamp = "end" if hours[0] == 1 else None
    series = load("\n".join(["date,hour,outdoor_temp_c", *lines]), stamp=stamp).series
    first, count = at(f"{day}T00:00{offset}"), len(hours)
    assert series["outdoor_temp_c"].start.tolist() == [first + HOUR * i for i in range(count)]
    assert series["outdoor_temp_c"].value.tolist() == list(range(count))


def workbook(**sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for name, table in sheets.items():
        sheet = book.create_sheet(name)
        for row in table:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


def test_a_workbook_and_its_sheets(load):
    def table(value):
        hours = [[datetime(2025, 1, 15), datetime(1, 1, 1, h).time(), value] for h in (0, 1)]
        return [["Loads"], [], ["Date", "Time", "load_heat_kw"], *hours, ["Sum", None, 2 * value]]

    series = load(workbook(About=[["Made by", "us"]], Data=table(1.125))).series["load_heat_kw"]
    assert (series.start.tolist(), series.value.tolist()) == ([T0, T0 + HOUR], [1.125, 1.125])
    two = workbook(East=table(1), West=table(2))
    with pytest.raises(InputError, match="'East', 'West'; pick one with --sheet"):
        load(two)
    assert load(two, sheet="west").series["load_heat_kw"].value.tolist() == [2, 2]


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_site_file_saved_by_notepad(tmp_path, encoding):
    source = (bundled_dir() / "pinkafeld.toml").read_text(encoding="utf-8")
    text = source.replace("Pinkafeld campus (Austria)", "Höhere Schule, 5 €").replace("\n", "\r\n")
    (tmp_path / "site.toml").write_bytes(text.encode(encoding, "replace"))
    site = load_site(tmp_path / "site.toml")
    assert site.title == "Höhere Schule, 5 €"
    assert site.zones == load_site("pinkafeld").zones


def test_a_file_that_two_editors_wrote_keeps_both_parts():
    assert decode(codecs.BOM_UTF8 + "€/MWh ".encode() + "°C".encode("cp1252")) == "€/MWh °C"


CELLS = st.sampled_from(
    [
        *("time", "date", "hour", "end", "year", "month", "day", "outdoor_temp_c", "zone_temp_c"),
        *("heat (kWh)", "price [€/MWh]", "G(h)", "G(i)", "Area", "utc_offset_seconds", "LOCATION"),
        *("2024-03-31 02:00", "2024-10-27 02:00", "2024-01-01", "01/02/2024", "20240101:0010"),
        *("", "-", "0", "1", "24", "-1", "1,234", "1e308", "1e999", "13:00", "24:00", '"', "é"),
        *("MARGINALPDBC", "2024", "45000", "1700000000", "9999-12-31", "2024-01-01 - 2024-01-02"),
    ]
)


@settings(max_examples=150)
@given(
    table=st.lists(st.lists(CELLS, min_size=1, max_size=4), max_size=5),
    top=st.sampled_from(["", "time;outdoor_temp_c;zone_temp_c;heat (kWh)\n", "date;hour;ghi\n"]),
    reader=st.sampled_from([read_log, read_prices, read_weather]),
)
def test_any_jumble_is_read_or_explained(load, table, top, reader):
    with contextlib.suppress(InputError):
        loaded = load(top + "\n".join(map(";".join, table)), reader)
        for series in loaded.series.values():
            assert np.isfinite([series.start, series.end, series.value]).all()
            assert (series.start < series.end).all()
            assert (series.end[:-1] == series.start[1:]).all()
