"""The files of solar resource services: TMY3, the NSRDB and NASA POWER."""

import re
from datetime import timedelta, timezone

import numpy as np

from enrima_ctl.core.errors import InputError
from enrima_ctl.core.quantities import WEATHER
from enrima_ctl.core.series import DAY_S, HOUR_S, Series
from enrima_ctl.core.units import slug
from enrima_ctl.files.cells import plain_number
from enrima_ctl.files.grid import Row
from enrima_ctl.files.job import Job, Loaded, Place
from enrima_ctl.files.layout import DataTable
from enrima_ctl.files.typical import lay_year, leap_hours
from enrima_ctl.files.weather import read_quietly

_TMY3_COLUMNS = {"outdoor_temp_c": "dry_bulb_c", "ghi_w_m2": "ghi_w_m2"}


def _place(latitude: float, longitude: float, offset_h: float, local: bool = True) -> Place:
    if not (abs(latitude) <= 90 and abs(longitude) <= 180 and abs(offset_h) <= 14):
        raise InputError("should start with its latitude, longitude and zone; download it again")
    return Place(latitude, longitude, offset_h, local)


def is_tmy3(rows: list[Row]) -> bool:
    """Whether these are the rows of one of NREL's TMY3 files."""
    names = set(map(slug, rows[1].cells)) if len(rows) > 2 and len(rows[0].cells) == 7 else set()
    return {"date_mm_dd_yyyy", *_TMY3_COLUMNS.values()} <= names


def read_tmy3(rows: list[Row], job: Job) -> Loaded:
    """As in an EPW, a row ends its hour, in standard time."""
    offset_h, latitude, longitude = map(plain_number, rows[0].cells[3:6])
    place, names = _place(latitude, longitude, offset_h), list(map(slug, rows[1].cells))
    data = [row for row in rows[2:] if row.cells[0][:1].isdigit()]
    stamps = [re.match(r"(\d+)/(\d+)/\d+ (\d+):", " ".join(row.cells[:2])) for row in data]
    month, day, hour = np.array([s.groups() if s else (0, 0, 0) for s in stamps], float).T
    hours = leap_hours(month, day, hour - 1)
    for row in np.flatnonzero(hours < 0)[:1]:
        raise InputError(f"line {data[row].line}: is no whole TMY3 row; download the file again")
    values = {}
    for key, name in _TMY3_COLUMNS.items():
        index = names.index(name)
        column = np.array([plain_number(row.cell(index)) for row in data])
        column[(column < WEATHER[key].low) | (column > WEATHER[key].high)] = np.nan
        values[key] = column
    series = lay_year(hours, values, offset_h, job, instant_at_end="outdoor_temp_c")
    return Loaded(series, place=place, typical_year=True)


def service_place(table: DataTable) -> Place | None:
    """The place and the offset above a table of the NSRDB or of NASA POWER; None for any other."""
    about, titles = table.about(), " ".join(table.titles())
    if {"source", "latitude", "longitude", "time_zone"} <= about.keys():
        latitude, longitude, offset_h, local_h = (
            plain_number(about.get(key, about["time_zone"]))
            for key in ("latitude", "longitude", "time_zone", "local_time_zone")
        )
        if not np.isnan(offset_h):
            return _place(latitude, longitude, offset_h, offset_h == local_h)
    found = re.search(r"(?i)latitude\s+(-?\d+\.?\d*)\s+longitude\s+(-?\d+\.?\d*)", titles)
    if found and "NASA/POWER" in titles:
        # Its LST is local solar time, to the whole hour.
        offset_h = 0 if " in UTC" in titles else round(float(found[2]) / 15)
        return _place(float(found[1]), float(found[2]), offset_h, local=False)
    return None


def read_service(table: DataTable, place: Place, job: Job) -> Loaded:
    """The NSRDB stamps an hour at its middle. Months of different years are a typical year."""
    loaded = read_quietly(table, job, timezone(timedelta(hours=place.utc_offset_h)))
    loaded.place, offset_s = place, place.utc_offset_h * HOUR_S
    years = table.column(0) if slug(table.header[0]) == "year" else []
    loaded.typical_year = len(set(years)) > 2 and len(years) <= 8784
    for key, series in loaded.series.items():
        if np.median(series.end - series.start) != HOUR_S:
            continue
        wall_s = (series.start + offset_s) // HOUR_S * HOUR_S
        loaded.series[key] = Series.of(wall_s - offset_s, wall_s - offset_s + HOUR_S, series.value)
        if loaded.typical_year:
            days = (wall_s // DAY_S).astype("datetime64[D]")
            months = days.astype("datetime64[M]")
            month, day = months.astype(int) % 12 + 1, (days - months).astype(int) + 1
            hours = leap_hours(month, day, wall_s % DAY_S // HOUR_S)
            loaded.series[key] = lay_year(hours, {key: series.value}, place.utc_offset_h, job)[key]
    return loaded
