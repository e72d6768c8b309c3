"""Ranges, iCalendar files, and the tariffs' own calendar."""

from datetime import date, timedelta
from pathlib import Path

import pytest

from builders import day_edges, house
from enrima_ctl.control.single_plan import outlook_over
from enrima_ctl.core.errors import InputError
from enrima_ctl.site.load import change_site, load_site

BILBAO = Path(__file__).with_name("holiday-tariff.toml")
REGIONAL, NATIONAL, WORKING = date(2024, 7, 25), date(2024, 12, 25), date(2024, 7, 24)


def peak(site, day, column="carrier.electricity.price_eur_kwh"):
    return round(outlook_over(site, day_edges(site, day=day), {})[column].max(), 3)


def days_off(site, first, count):
    days = (first + timedelta(n) for n in range(count))
    return [day.day for day in days if any(day in each for each in site.location.holidays)]


def with_calendar(folder, *events):
    body = "".join(
        f"BEGIN:VEVENT\r\nUID:{n}\r\n{e}\r\nEND:VEVENT\r\n" for n, e in enumerate(events)
    )
    text = f"BEGIN:VCALENDAR\r\nVERSION:2.0\r\n{body}END:VCALENDAR\r\n"
    (folder / "off.ics").write_bytes(text.encode("utf-8-sig"))
    toml = BILBAO.read_text().replace("[location]", '[location]\nholidays = ["off.ics"]')
    (folder / "site.toml").write_text(toml)
    return load_site(folder / "site.toml")


def test_a_day_off_for_the_building_is_priced_as_a_working_day():
    site = change_site(load_site(BILBAO), {"location": {"holidays": [WORKING]}})
    days = (REGIONAL, WORKING, NATIONAL)
    assert [peak(site, day, "zone.main.comfort_min_c") for day in days] == [15, 15, 15]
    assert [peak(site, day) for day in days] == [0.24, 0.24, 0.1]


@pytest.mark.parametrize(
    ("calendar", "peaks"),
    [
        ({}, [0.24, 0.24, 0.24]),
        ({"holiday_region": "ES-PV"}, [0.1, 0.24, 0.1]),
        ({"holidays": [WORKING]}, [0.24, 0.1, 0.24]),
    ],
)
def test_a_tariff_keeps_its_own_calendar(calendar, peaks):
    site = change_site(load_site(BILBAO), {"carriers": {"electricity": {"calendar": calendar}}})
    assert [peak(site, day) for day in (REGIONAL, WORKING, NATIONAL)] == peaks


def test_a_range_includes_both_its_days():
    listed = [{"from": date(2025, 1, 7), "to": "2025-01-09"}, "2025-01-13"]
    assert days_off(house(location={"holidays": listed}), date(2025, 1, 1), 31) == [7, 8, 9, 13]


def test_an_icalendar_file_gives_the_days_that_its_events_cover(tmp_path):
    site = with_calendar(
        tmp_path,
        "DTSTART;VALUE=DATE:20250203\r\nDTEND;VALUE=DATE:20250206",
        "DTSTART;VALUE=DATE:20200210\r\nRRULE:FREQ=YEARLY",
        "DTSTART:20250212T090000\r\nDTEND:20250212T100000",
        "DTSTART;VALUE=DATE:20250213\r\nSTATUS:CANCELLED",
        "DTSTART;VALUE=DATE:20250214\r\nDESCRIPTION:Observance",
        "DTSTART;TZID=Europe/Madrid:20250217T000000\r\nDTEND;TZID=Europe/Madrid:20250218T235900",
        "DTSTART:20250220T120000\r\nDTEND:20250222T080000",
    )
    (tmp_path / "off.ics").unlink()
    site = change_site(site, {"title": "Needs the file no more"})
    assert days_off(site, date(2025, 2, 1), 28) == [3, 4, 5, 10, 17, 18, 21]
    assert peak(site, date(2025, 2, 4), "zone.main.comfort_min_c") == 15


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ("DTSTART:20250212T090000", "no event that lasts a whole day"),
        ("DTSTART;VALUE=DATE:tomorrow", "no valid iCalendar file"),
        ("DTSTART:20000101T090000\r\nRRULE:FREQ=SECONDLY", "more often than daily"),
    ],
)
def test_a_useless_calendar_is_refused(tmp_path, event, message):
    with pytest.raises(InputError, match=f"location.holidays: .*off.ics.*{message}"):
        with_calendar(tmp_path, event)


@pytest.mark.parametrize(
    ("item", "message"),
    [
        ("24.12.2025", "is not a date like"),
        ({"from": "2025-12-24", "to": "2025-01-06"}, "check the years"),
        ("nowhere.ics", "cannot be read"),
    ],
)
def test_a_wrong_holiday_is_explained(item, message):
    with pytest.raises(InputError, match=message):
        house(location={"holidays": [item]})
