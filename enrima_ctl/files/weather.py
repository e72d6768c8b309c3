"""The files of weather services: EPW, PVGIS and Open-Meteo, and checks of any weather."""

import math
import re
from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Any

import numpy as np

from enrima_ctl.core.errors import InputError
from enrima_ctl.core.quantities import WEATHER, between_instants, of_preceding
from enrima_ctl.core.series import DAY_S, HOUR_S, Array, Series
from enrima_ctl.core.units import slug
from enrima_ctl.feeds.payload import follow, number
from enrima_ctl.feeds.price_providers import objects
from enrima_ctl.files.cells import is_number, plain_number
from enrima_ctl.files.grid import Row
from enrima_ctl.files.job import Job, Loaded, Place, counted
from enrima_ctl.files.layout import DataTable, bare_words, find_table
from enrima_ctl.files.table import read_table
from enrima_ctl.files.typical import lay_year, leap_hours

_EPW_FIELDS = {"month": 1, "day": 2, "hour": 3, "temperature": 6, "radiation": 13}
_FAR_KM = 300.0
_LATE_SUN_H = 1.5
_WRONG_ZONE_H = 3.5


def is_epw(rows: list[Row]) -> bool:
    """Whether these are the rows of an EnergyPlus weather file."""
    return any(slug(row.cells[0]) == "location" and len(row.cells) >= 9 for row in rows[:5])


def read_epw(rows: list[Row], job: Job) -> Loaded:
    """An EPW row ends its hour, in standard time. Temperature is read then, and sun is a mean."""
    location = next(row for row in rows if slug(row.cells[0]) == "location")
    latitude, longitude, offset_h = (plain_number(cell) for cell in location.cells[-4:-1])
    if not (abs(latitude) <= 90 and abs(longitude) <= 180 and abs(offset_h) <= 14):
        raise InputError(
            f"line {location.line}: should end in latitude, longitude, zone and height"
        )
    data = [row for row in rows if row.cells[0][:1].isdigit()]
    if not data:
        raise InputError("has no hours of weather; download it again")
    fields = np.array([[plain_number(row.cell(i)) for i in _EPW_FIELDS.values()] for row in data])
    month, day, hour, temp_c, ghi_w_m2 = fields.T
    hours = leap_hours(month, day, hour - 1)
    short = np.array([len(row.cells) <= _EPW_FIELDS["radiation"] + 1 for row in data])
    for row in np.flatnonzero((hours < 0) | short)[:1]:
        raise InputError(f"line {data[row].line}: is no whole EPW row; download the file again")
    if len({row.cells[0] for row in data}) > 1 and len(hours) >= 2 * 8760:
        per_hour = np.unique(np.c_[hours, [plain_number(row.cells[0]) for row in data]], axis=0)
        if len(per_hour) > 8784:
            raise InputError("holds several years; keep one")
    values = {"outdoor_temp_c": temp_c, "ghi_w_m2": ghi_w_m2}
    for key, column in values.items():  # A missing value is written 99.9 or 9999.
        column[(column < WEATHER[key].low) | (column > WEATHER[key].high)] = np.nan
    local = True
    if any("irradiance time offset" in " ".join(row.cells).lower() for row in rows[:12]):
        # PVGIS states the local zone in files whose hours may be UTC, so ask the sun.
        noon_h = _noon_h(hour - 0.5, ghi_w_m2) - 12 + longitude / 15
        offset_h = min(offset_h, 0.0, key=lambda zone_h: abs((noon_h - zone_h + 12) % 24 - 12))
        local = offset_h != 0
    series = lay_year(hours, values, offset_h, job, instant_at_end="outdoor_temp_c")
    return Loaded(series, place=Place(latitude, longitude, offset_h, local), typical_year=True)


def pvgis_rows(document: Any) -> list[Row] | None:
    """A PVGIS reply in JSON as the rows of its CSV form; None if it is something else."""
    outputs = document.get("outputs") if isinstance(document, dict) else None
    records = (
        outputs.get("tmy_hourly") or outputs.get("hourly") if isinstance(outputs, dict) else []
    )
    if not records:
        return None
    lines = []
    for name, path in (
        ("Latitude", "inputs.location.latitude"),
        ("Longitude", "inputs.location.longitude"),
        ("Slope", "inputs.mounting_system.fixed.slope.value"),
    ):
        try:
            lines.append([f"{name}: {number(follow(document, path))}"])
        except KeyError:
            continue
    return [Row(1, cells) for cells in lines] + record_rows(records)


def record_rows(records: Any) -> list[Row]:
    """A JSON list of objects as a header and rows, numbered as the objects are."""
    rows = objects(records)
    header = list(dict.fromkeys(key for row in rows[:1000] for key in row))[:100]

    def text(value: Any) -> str:
        return "" if value is None else f"{value:.15e}" if isinstance(value, float) else str(value)

    body = [Row(n, [text(row.get(key)) for key in header]) for n, row in enumerate(rows, 1)]
    return [Row(0, header), *body] if header else []


def is_pvgis(table: DataTable) -> bool:
    """Whether this is a typical year or an hourly series from PVGIS."""
    return bool(re.fullmatch(r"\d{8}:\d{4}", table.first(0))) or "g_h" in map(slug, table.header)


def read_pvgis(table: DataTable, job: Job) -> Loaded:
    """PVGIS stamps its hours in UTC, some minutes in, where the satellite passed."""
    above = "\n".join(" ".join(row.cells) for row in table.preamble)
    latitude, longitude, slope = (
        float(found[1])
        if (found := re.search(rf"(?i){name}[^:\n]*:\s*(-?\d+\.?\d*)", above))
        else None
        for name in ("latitude", "longitude", "slope")
    )
    names = [slug(name) for name in table.header]
    plane = [names.index(n) for n in ("g_i", "gb_i", "gd_i", "gr_i") if n in names]
    if plane and "g_h" not in names and "solar_w_m2" not in job.options.columns:
        if slope != 0:
            raise InputError(
                "its sun is on a tilted plane; download it with a slope of 0, or as a typical "
                "year, or add --column 'solar_w_m2=G(i)' if that plane is the glazing's"
            )
        sums = (sum(plain_number(row.cell(i)) for i in plane) for row in table.rows)
        rows = [
            Row(r.line, [r.cell(0), f"{s:.4f}", *r.cells[1:]])
            for r, s in zip(table.rows, sums, strict=True)
        ]
        table = DataTable([table.header[0], "G(h)", *table.header[1:]], rows, [])
    loaded = read_quietly(table, job, UTC)
    if latitude is not None and longitude is not None:
        loaded.place = Place(latitude, longitude, 0.0, local=False)
    loaded.typical_year = "g_h" in names
    for key, series in loaded.series.items():
        start_s = series.start // HOUR_S * HOUR_S
        series = Series.of(start_s, start_s + HOUR_S, series.value)
        if loaded.typical_year:
            dates = [datetime.fromtimestamp(instant, UTC) for instant in series.start.tolist()]
            hours = leap_hours(*np.array([(d.month, d.day, d.hour) for d in dates], float).T)
            series = lay_year(hours, {key: series.value}, 0.0, job)[key]
        loaded.series[key] = between_instants(series) if key == "outdoor_temp_c" else series
    return loaded


def read_quietly(table: DataTable, job: Job, zone: tzinfo) -> Loaded:
    """A service's table, whose units and other columns need no mention. Its times are starts."""
    kept = len(job.notes)
    loaded = read_table(table, replace(job.with_options(stamp="start"), unused=[]), zone)
    job.notes[kept:] = [note for note in job.notes[kept:] if not note.startswith("took")]
    return loaded


def is_open_meteo(rows: list[Row]) -> bool:
    """Whether these rows are a download from Open-Meteo, which starts with its place."""
    return any("utc_offset_seconds" in map(slug, row.cells) for row in rows[:5])


def read_open_meteo(rows: list[Row], job: Job) -> Loaded:
    """Its one offset holds through summer and winter, and its sun is that of the hour before."""
    top = next(i for i, row in enumerate(rows) if "utc_offset_seconds" in map(slug, row.cells))
    values = rows[top + 1].cells if top + 1 < len(rows) else []
    about = dict(zip(map(slug, rows[top].cells), map(plain_number, values), strict=False))
    place = open_meteo_place(about)
    if place is None:
        raise InputError(f"line {rows[top].line + 1}: should give the place; download it again")
    # Current, hourly and daily values come as separate tables.
    blocks: list[list[Row]] = [[]]
    for row in rows[top + 2 :]:
        if "time" in map(slug, row.cells[:2]) and not any(map(is_number, row.cells)):
            blocks.append([])
        blocks[-1].append(row)
    zone = timezone(timedelta(hours=place.utc_offset_h))
    table = find_table(max(blocks, key=len), job)
    loaded = as_open_meteo(read_table(table, job.with_options(stamp="start"), zone))
    loaded.place = place
    return loaded


def has_open_meteo_sun(table: DataTable) -> bool:
    """Whether a table has Open-Meteo's column of sun, as one that its client library wrote."""
    return any(bare_words(name) == ["shortwave", "radiation"] for name in table.header)


def as_open_meteo(loaded: Loaded) -> Loaded:
    """Its temperature is read at the row's time, and its sun is the mean up to then."""
    for key in loaded.series.keys() & WEATHER.keys():
        align = between_instants if key == "outdoor_temp_c" else of_preceding
        loaded.series[key] = align(loaded.series[key])
    return loaded


def open_meteo_place(about: dict[str, Any]) -> Place | None:
    """The place that a reply or a download states."""
    keys = ("latitude", "longitude", "utc_offset_seconds")
    latitude, longitude, offset_s = (number(about.get(key)) for key in keys)
    valid = abs(latitude) <= 90 and abs(longitude) <= 180 and abs(offset_s) < DAY_S
    return Place(latitude, longitude, offset_s / HOUR_S, offset_s != 0) if valid else None


def _noon_h(hour_of_day: Array, sun_w_m2: Array) -> float:
    """The hour around which the sunshine centres."""
    turn = np.nansum(sun_w_m2 * np.exp(2j * np.pi * hour_of_day / 24))
    return float(np.angle(turn) * 12 / np.pi % 24)


def check_weather(loaded: Loaded, job: Job) -> None:
    """Note weather that is from far away, or whose sun shines at the wrong hours."""
    site = job.site.location
    longitude = loaded.place.longitude_deg if loaded.place else site.longitude_deg
    if loaded.place is not None:
        north = loaded.place.latitude_deg - site.latitude_deg
        east = (longitude - site.longitude_deg + 180) % 360 - 180
        far_km = 111.2 * math.hypot(north, east * math.cos(math.radians(site.latitude_deg)))
        if far_km > _FAR_KM:
            job.notes.append(f"is from a place about {round(far_km, -2):.0f} km from the site")
    sun = loaded.series.get("ghi_w_m2")
    if sun is not None and len(sun) >= 48 and sun.value.any():
        hour_utc = (sun.start + sun.end) / 2 % DAY_S / HOUR_S
        late_h = (_noon_h(hour_utc, sun.value) + longitude / 15) % 24 - 12
        assumed = any(note.startswith("took its times") for note in job.defaults)
        if assumed and abs(late_h) > _WRONG_ZONE_H and np.mean(sun.value < 5) > 0.25:
            raise InputError(
                f"its sunshine centres {abs(late_h):.0f} hours from solar noon, if its times are "
                f"in {site.timezone}; say which zone they are in, such as --file-timezone UTC"
            )
        if abs(late_h) > _LATE_SUN_H and len(sun) >= 24 * 14:
            job.notes.append(
                f"its sunshine centres {counted(round(abs(late_h)), 'hour')} from solar noon; "
                "check its time zone, and --file-timezone"
            )
