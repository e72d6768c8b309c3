"""Opening a file or a folder, telling its format, and checking what came of it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from enrima_ctl.core.errors import InputError
from enrima_ctl.core.quantities import WEATHER
from enrima_ctl.core.series import DAY_S, Series, iso
from enrima_ctl.core.text import decode
from enrima_ctl.feeds.forecasts import parse_prices, parse_weather
from enrima_ctl.feeds.payload import PayloadError, holders, parse_json, shown
from enrima_ctl.feeds.price_providers import provider_rows
from enrima_ctl.files import markets, on_change, solar_services, weather
from enrima_ctl.files.columns import (
    control_series,
    full_names,
    input_series,
    log_series,
    meter_series,
    price_series,
)
from enrima_ctl.files.gaps import fill, join
from enrima_ctl.files.grid import MAX_BYTES, Row, check_cells, find_delimiter, sheet_rows, text_rows
from enrima_ctl.files.job import FileOptions, Job, Loaded
from enrima_ctl.files.layout import find_table
from enrima_ctl.files.points import split_points
from enrima_ctl.files.table import read_table
from enrima_ctl.site import Site
from enrima_ctl.site.inputs import Prices, Weather

MAX_FILES = 20_000
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def read_inputs(path: str | Path, site: Site, options: FileOptions | None = None) -> Loaded:
    """A row per step of weather, gains, comfort, prices and loads, as far as the file has them."""
    loaded = _load(Path(path), _job(site, options, input_series(site)))
    low, high = (loaded.series.get(f"comfort_{edge}_c") for edge in ("min", "max"))
    if low is not None and high is not None:
        for start_s in low.start[low.value > high.at(low.start)][:1]:
            when = iso(start_s, site.location.zone)
            raise InputError(f"{path}: comfort_min_c is above comfort_max_c at {when}; swap them")
    return loaded


def read_prices(
    path: str | Path, site: Site, options: FileOptions | None = None, carrier: str = "electricity"
) -> Loaded:
    """Prices from a file or a folder. Those of a market become ``spot_<carrier>_eur_kwh``."""
    if carrier not in site.carriers:
        raise InputError(f"{path}: the site has no {carrier}, only {', '.join(site.carriers)}")
    return _load(Path(path), replace(_job(site, options, price_series(site)), carrier=carrier))


def read_weather(
    path: str | Path,
    site: Site,
    options: FileOptions | None = None,
    span: tuple[float, float] | None = None,
) -> Loaded:
    """Outdoor temperature and sun. A typical year is laid on the span, or else on 2024."""
    return _load(Path(path), replace(_job(site, options, WEATHER), span=span), ["outdoor_temp_c"])


def read_log(path: str | Path, site: Site, options: FileOptions | None = None) -> Loaded:
    """A zone's measured history. Its times may be elapsed ones."""
    for wanted in (log_series(site), log_series(site) | control_series(site)):
        job = _job(site, options, wanted)
        loaded = _load(Path(path), job, ["zone_temp_c"], needs_dates=False)
        if loaded.series.keys() & {"heat_kw", "flow_m3_s", "valve"}:
            break
    return loaded


def read_meters(path: str | Path, site: Site, options: FileOptions | None = None) -> Loaded:
    """What was bought, with any weather, prices and room temperature. Long gaps stay open."""
    return _load(Path(path), replace(_job(site, options, meter_series(site)), keeps_gaps=True))


def _job(site: Site, options: FileOptions | None, wanted: Any) -> Job:
    options = options or FileOptions()
    columns = full_names(dict(options.columns), "--column", site)
    units = full_names(dict(options.units), "--unit", site)
    return Job(site, replace(options, columns=columns, units=units), wanted)


@contextmanager
def _about(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except MemoryError:
        raise InputError(f"{path}: is too large for the free memory; export less") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}; check the path") from None


def _load(
    path: Path, job: Job, required: list[str] | None = None, needs_dates: bool = True
) -> Loaded:
    with _about(path):
        files = _files_in(path) if path.is_dir() else [path]
    parts: list[Loaded] = []
    for file in files:
        names = (file.stem, file.name, *file.relative_to(path).parts[:-1])
        with _about(file):
            parts += _read_file(file, replace(job, names=names, partial=len(files) > 1))
    if job.unused:
        unused = list(dict.fromkeys(job.unused))
        job.notes.append(f"did not use {', '.join(unused[:20])}{' and more' * (len(unused) > 20)}")
    parts = [part for part in parts if part.series] or [Loaded({})]
    loaded = replace(parts[0], series={})
    with _about(path):
        for key in job.wanted:
            if holding := [part for part in parts if len(part.series.get(key, ()))]:
                loaded.series[key] = _joined(holding, key, job)
        last_s = max((series.end[-1] for series in loaded.series.values()), default=0)
        for key in loaded.series.keys() & set().union(*(part.held for part in parts)):
            loaded.series[key] = on_change.extend(loaded.series[key], last_s, key)
        _require(loaded, job, required or [], needs_dates)
        if loaded.dated:
            weather.check_weather(loaded, job)
    loaded.notes = [f"{path.name}: {note}." for note in dict.fromkeys(job.notes + job.defaults)]
    return loaded


def _joined(parts: list[Loaded], key: str, job: Job) -> Series:
    """One series from several files. Two points that cover the same time are not one series."""
    found = sorted(parts, key=lambda part: part.series[key].start[0])
    for one, other in pairwise(part for part in found if key in part.points):
        a, b = one.series[key], other.series[key]
        shared = b.start < a.end[-1]
        differ = ~np.isclose(a.at(b.start[shared]), b.value[shared])
        if one.points[key] != other.points[key] and differ.sum() > max(len(differ) / 2, 1):
            raise InputError(
                f"{shown(one.points[key])} and {shown(other.points[key])} could each be {key}; "
                f"pick one with --column {'price' if job.carrier else key}=NAME"
            )
    every = [part.series[key] for part in parts]
    start_s, end_s, values = np.hstack([(each.start, each.end, each.value) for each in every])
    series = join(start_s, end_s, values, key, job)
    if all(key in part.held for part in parts):  # A file's last value holds into the next file.
        lasts = np.flatnonzero(np.isin(series.start[:-1], [each.start[-1] for each in every]))
        series.end[lasts] = np.minimum(series.start[lasts + 1], series.end[lasts] + DAY_S)
    return fill(series, key, job)


def _require(loaded: Loaded, job: Job, required: list[str], needs_dates: bool) -> None:
    if needs_dates and not loaded.dated:
        raise InputError("its times are elapsed ones; give dates, like 2024-01-31 13:00")
    seen = [note for note in job.notes if note.startswith("did not use") or "empty" in note]
    for key, header in job.options.columns.items():
        if (
            key in job.wanted
            and key not in loaded.series
            and job.unused
            and "empty" not in str(seen)
        ):
            raise InputError(
                f"--column {key}={header} fits no column, point or file; it {seen[-1]}"
            )
    missing = [key for key in required if key not in loaded.series]
    if missing or not loaded.series:
        key = (missing or list(job.wanted))[0]
        raise InputError(
            f"has no values of {key if missing else 'any known series, such as ' + key}"
            + (f" ({seen[-1]})" if seen else "")
            + f"; name a column so, or point at one with --column {key}=HEADER"
        )


def _files_in(folder: Path) -> list[Path]:
    """A folder's files, those of its folders included. OMIE's corrections replace their day."""
    found: dict[Path, Path] = {}
    for file in folder.rglob("*"):
        parts = file.relative_to(folder).parts
        hidden = any(part.startswith((".", "~$", "__MACOSX")) for part in parts)
        extra = re.match(r"(?i)(readme|licen[cs]e|thumbs\.db|desktop\.ini)", file.name)
        if file.is_file() and not hidden and not extra:
            day = file.with_suffix("") if re.fullmatch(r"\.\d", file.suffix) else file
            found[day] = max(file, found.get(day, file))
            if len(found) > MAX_FILES:
                raise InputError(f"has over {MAX_FILES} files, the limit; name a smaller folder")
    if not found:
        raise InputError("is a folder with no files; name a file, or a folder of them")
    return sorted(found.values())


def _read_file(path: Path, job: Job) -> list[Loaded]:
    too_large = InputError(f"is over {MAX_BYTES // 10**6} MB, the limit; export less")
    if path.stat().st_size > MAX_BYTES:
        raise too_large
    with path.open("rb") as file:  # A pipe states no size.
        data = b"".join(part for _ in range(MAX_BYTES // 10**6 + 1) if (part := file.read(10**6)))
    if len(data) > MAX_BYTES:
        raise too_large
    if data.startswith(_OLD_EXCEL):
        raise InputError("is an old or a locked Excel file; save it as xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        return _read_rows(_pick_sheet(sheet_rows(data), job), job)
    text = decode(data)
    if re.match(r"\s*(\{|\[\s*[{\[\]])", text):
        check_cells(text.count(","))
        return _read_json(parse_json(data, MAX_BYTES), job)
    if text.lstrip().startswith("<"):
        raise InputError("is XML or a web page; download it as CSV, xlsx or JSON")
    delimiter = find_delimiter(text)
    if delimiter == " " and not re.search(r"\d,\d", text[:200_000]):
        job = replace(job, usual_mark="point")
    if delimiter == "," and not re.search(r'"-?\d[\d.,]*"', text[:200_000]):
        job = replace(job, usual_mark="point")
    return _read_rows(text_rows(text, delimiter), job)


def _pick_sheet(sheets: dict[str, list[Row]], job: Job) -> list[Row]:
    def has_table(rows: list[Row]) -> bool:
        try:
            return bool(find_table(rows, replace(job, notes=[])))
        except InputError:
            return False

    asked = job.options.sheet
    names = [name for name, rows in sheets.items() if rows]
    if len(names) < 2:
        return sheets[names[0]] if names else []
    if asked:
        fitting = [name for name in names if name.strip().casefold() == asked.casefold()]
    else:
        fitting = [name for name in names if has_table(sheets[name])]
    if len(fitting) != 1:
        raise InputError(
            f"has the sheets {', '.join(map(shown, names))}; pick one with --sheet NAME"
        )
    job.notes.append(f"read the sheet {shown(fitting[0])}")
    return sheets[fitting[0]]


def _read_rows(rows: list[Row], job: Job) -> list[Loaded]:
    if weather.is_epw(rows):
        return [weather.read_epw(rows, job)]
    if solar_services.is_tmy3(rows):
        return [solar_services.read_tmy3(rows, job)]
    if weather.is_open_meteo(rows):
        return [weather.read_open_meteo(rows, job)]
    if markets.is_omie(rows):
        columns = {k: v for k, v in job.options.columns.items() if k not in ("time", "hour")}
        return [read_table(markets.omie_table(rows), job.with_options(columns=columns))]
    table = find_table(rows, job)
    if weather.is_pvgis(table):
        return [weather.read_pvgis(table, job)]
    if place := solar_services.service_place(table):
        return [solar_services.read_service(table, place, job)]
    if weather.has_open_meteo_sun(table) and job.options.stamp is None:
        job.notes.append(
            "took shortwave_radiation as Open-Meteo gives it, the mean of the step before its "
            "time; --stamp start takes it as that of the step after"
        )
        return [weather.as_open_meteo(read_table(table, job.with_options(stamp="start")))]
    if job.carrier or (job.options.area and any("_eur_" in key for key in job.options.columns)):
        table = markets.one_auction(table, job)
    if table.header[0].lower().startswith("mtu") and not job.options.date_order:
        job = job.with_options(date_order="dmy")
    tables = split_points(table, job)
    job = replace(job, partial=job.partial or tables[0].listed_with_others)
    return [read_table(each, job, markets.market_zone(table)) for each in tables]


def _history_rows(document: Any) -> list[Row] | None:
    """The reply of Home Assistant's history API, a list of states for each entity, as rows."""
    lists = document if isinstance(document, list) else []
    if not lists or not all(isinstance(states, list) for states in lists):
        return None
    rows = [Row(0, ["entity_id", "state", "last_changed", "unit"])]
    for states in filter(None, lists):
        if not all(isinstance(state, dict) and "last_changed" in state for state in states):
            return None
        about = states[0].get("attributes")
        unit = str(about.get("unit_of_measurement", "")) if isinstance(about, dict) else ""
        for number, state in enumerate(states, 1):
            cells = (states[0].get("entity_id"), state.get("state"), state["last_changed"], unit)
            rows.append(Row(number, list(map(str, cells))))
    return rows


def _read_json(document: Any, job: Job) -> list[Loaded]:
    if rows := weather.pvgis_rows(document):
        return _read_rows(rows, job)
    if rows := _history_rows(document):
        return _read_rows(rows, job)
    plain = isinstance(document, list) and bool(holders(document[:1], "value"))
    options = job.options
    try:
        if job.carrier and (plain or provider_rows(document, None, options.area)):
            setup = Prices.model_construct(area=options.area, unit=options.units.get("price"))
            series, billed = parse_prices(document, setup, job.zone(), job.site.money)
            added = "not added" if billed else "added"
            job.notes.append(f"the site's fees and VAT are {added} to its prices")
            return [Loaded({f"{'price' if billed else 'spot'}_{job.carrier}_eur_kwh": series})]
        if not job.carrier and (
            plain or (isinstance(document, dict) and holders(document, "time"))
        ):
            unit = options.units.get("outdoor_temp_c")
            found = parse_weather(document, Weather.model_construct(unit=unit), job.zone())
            return [Loaded(found, place=None if plain else weather.open_meteo_place(document))]
        if isinstance(document, list):
            return _read_rows(weather.record_rows(document), job)
    except PayloadError as error:
        # A feed is settled by keys of the site file, and a file by options.
        message = str(error).replace("set area to", "give --area as")
        message = message.replace("set unit to", "give --unit as")
        raise InputError(re.sub(r", or set (scale|source).*", "", message)) from None
    wanted = (
        "prices from aWATTar or another known service" if job.carrier else "Open-Meteo or PVGIS"
    )
    raise InputError(f"is JSON, but neither a list of rows nor a reply of {wanted}")
