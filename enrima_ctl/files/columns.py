"""Which column holds which series, and in what unit."""

import difflib
import re
from typing import NamedTuple

from enrima_ctl.core import quantities
from enrima_ctl.core.errors import InputError
from enrima_ctl.core.quantities import PRICE, PRICE_KEY, WEATHER, Quantity
from enrima_ctl.core.units import UNITS, MeasureUnit, find_unit, slug, unit_choices
from enrima_ctl.feeds.payload import shown
from enrima_ctl.feeds.sensors import power_range
from enrima_ctl.files.job import Job
from enrima_ctl.files.layout import DataTable, bare_words, bracketed
from enrima_ctl.files.markets import pick_price_column
from enrima_ctl.site import Site

_ALIASES = {
    "outdoor_temp_c": (
        *("outdoor_temperature", "outside_temp", "outside_temperature", "temp_air", "t2m"),
        *("temperature_2m", "dry_bulb_temperature", "aussentemperatur", "temperatura_exterior"),
    ),
    "zone_temp_c": (
        *("zone_temperature", "indoor_temp", "indoor_temperature", "room_temp"),
        *("room_temperature", "raumtemperatur", "temperatura_interior"),
    ),
    "ghi_w_m2": ("shortwave_radiation", "global_horizontal_irradiance", "g_h", "globalstrahlung"),
    "supply_temp_c": ("supply_temperature", "vorlauftemperatur"),
}
# Only in a file of weather alone can this be nothing but the outdoor air.
_WEATHER_ALIASES = ("temperature", "temp", "air_temperature", "temperatur", "temperatura")
_SENSOR_HEADERS = ("entity_id", "entity", "sensor", "sensor_id", "field", "variable", "metric")
_UNIT_HEADERS = ("unit", "units", "unit_of_measurement", "einheit", "unidad")
_ANY_PRICE = re.compile(r"(spot_)?(price|spot)_eur_[km]wh")
_FOREIGN = re.compile(
    r"(?i)[$£]|\b(gbp|usd|chf|sek|nok|dkk|pln|czk|huf|[öø]re|rp)\b"
    r"|\b(?!eur|cts)([a-z]{3}|p) ?/ ?[km]wh"
)


class Column(NamedTuple):
    """A column, and its unit if the header or an option gives one."""

    position: int
    unit: MeasureUnit | None
    mapped: bool = False
    """An option named the series, and with it the unit to assume."""


def price_series(site: Site) -> dict[str, Quantity]:
    """Every series about a carrier's prices and emissions."""
    found: dict[str, Quantity] = {}
    for carrier in site.carriers:
        found |= {f"{kind}_{carrier}_eur_kwh": PRICE for kind in ("price", "spot", "sale_price")}
        found[f"co2_{carrier}_kg_kwh"] = quantities.CO2
    return found


def input_series(site: Site) -> dict[str, Quantity]:
    """Every series of an inputs file."""
    own = {"internal_gain_w_m2": quantities.GAIN}
    own |= dict.fromkeys(("comfort_min_c", "comfort_max_c"), quantities.ROOM)
    loads = {f"load_{carrier}_kw": power_range(site) for carrier in site.carriers}
    return WEATHER | own | price_series(site) | loads


def log_series(site: Site) -> dict[str, Quantity]:
    """Every series of a log."""
    return WEATHER | {
        "zone_temp_c": quantities.ROOM,
        "heat_kw": power_range(site),
        "valve": quantities.SHARE,
        "flow_m3_s": quantities.WATER_FLOW,
        "supply_temp_c": quantities.WATER,
        "internal_gain_w_m2": quantities.GAIN,
        "air_flow_m3_s": quantities.AIR_FLOW,
    }


def _stem(key: str, quantity: Quantity) -> str:
    return slug(key.removesuffix(quantity.suffix))


def full_names(given: dict[str, str], option: str, site: Site) -> dict[str, str]:
    """An option's values by the full name of their series, which may be given without its unit."""
    known = input_series(site) | log_series(site)
    names = {_stem(key, quantity): key for key, quantity in known.items()}
    names |= {key: key for key in (*known, "time", "hour", "price")}
    for name in given.keys() - names.keys():
        close = difflib.get_close_matches(name, list(names), 1)
        fix = f"did you mean {close[0]}?" if close else f"use time, price, {', '.join(known)}"
        raise InputError(f"{option} {name}: there is no such series; {fix}")
    return {names[name]: value for name, value in given.items()}


def _header_unit(header: str, quantity: Quantity) -> MeasureUnit | None:
    """The unit in a header's brackets, or at its end."""
    endings = [
        "_".join(words[first:])
        for words in (slug(header).split("_"), bare_words(header))
        for first in range(max(1, len(words) - 4), len(words))
    ]
    spellings = [*bracketed(header), *endings, header if len(header) > 2 else ""]
    spellings += re.findall(r"(?:eur|ct|cent)_[km]wh", slug(header))
    return next(filter(None, (find_unit(text, quantity.kind) for text in spellings)), None)


def _named(header: str, key: str, job: Job) -> bool:
    """Whether a header is a name of the series, alone or followed by a unit."""
    quantity = job.wanted[key]
    stems = [_stem(key, quantity), *_ALIASES.get(key, ())]
    if key == "outdoor_temp_c" and job.wanted.keys() == WEATHER.keys():
        stems += _WEATHER_ALIASES
    name, bare = slug(header), "_".join(bare_words(header))
    return any(
        stem in (name, bare)
        or any(
            text.startswith(f"{stem}_") and find_unit(text[len(stem) + 1 :], quantity.kind)
            for text in (name, bare)
        )
        for stem in stems
    )


def choose_columns(table: DataTable, taken: set[int], job: Job) -> dict[str, Column]:
    """The wanted series that the table has. No other column goes unmentioned."""
    _check_one_series(table, job)
    asked, spot = job.options.columns, f"spot_{job.carrier}_eur_kwh"
    chosen = {key: table.find(key, asked[key]) for key in job.wanted if key in asked}
    if job.carrier and "price" in asked:
        chosen[spot] = table.find("price", asked["price"])
    mapped = set(chosen) if "price" not in asked else set(chosen) - {spot}
    ignored = {slug(header) for header in job.options.ignore}
    free = [i for i, name in enumerate(table.header) if slug(name) not in ignored]
    free = [i for i in free if i not in taken and i not in chosen.values()]
    for key in [key for key in job.wanted if key not in chosen]:
        found = [index for index in free if _named(table.header[index], key, job)]
        if len(found) > 1:
            raise InputError(
                f"the columns {' and '.join(str(i + 1) for i in found)} ({table.listed(found)}) "
                f"could each be {key}; pick one with --column {key}=NUMBER"
            )
        if found:
            chosen[key] = found[0]
            free.remove(found[0])
    _check_spelling(table, free, chosen, job)
    if job.carrier and not {spot, f"price_{job.carrier}_eur_kwh"} & chosen.keys():
        others = {key for key in chosen if job.wanted[key] is PRICE}
        if not others:
            chosen[spot] = pick_price_column(table, free, job)
            free = []
    units = {key: _unit(table.header[index], key, job) for key, index in chosen.items()}
    for index, header in enumerate(table.header):
        if slug(header) in _UNIT_HEADERS and slug(header) not in ignored:
            listed = {key: _listed(table, index, key, job) for key in units if units[key] is None}
            units |= listed
            free = [i for i in free if i != index or not any(listed.values())]
    if unused := [index for index in free if table.first(index)]:
        job.notes.append(f"did not use {table.listed(unused)}")
    return {key: Column(index, units[key], key in mapped) for key, index in chosen.items()}


def _check_one_series(table: DataTable, job: Job) -> None:
    """Refuse a table that lists several sensors under each other, which would be read as one."""
    for index, header in enumerate(table.header):
        if slug(header) in _SENSOR_HEADERS and slug(header) not in map(slug, job.options.ignore):
            names = sorted(set(table.column(index)) - {""})
            if len(names) > 1:
                raise InputError(
                    f"has rows of both {shown(names[0])} and {shown(names[1])} under "
                    f"{shown(header)}; give each a column of its own, or add --ignore-column "
                    f"{shown(header)} if they are one series"
                )


def _listed(table: DataTable, index: int, key: str, job: Job) -> MeasureUnit | None:
    """The unit that a column of its own gives, as aWATTar's and many loggers' do."""
    texts = sorted(set(table.column(index)) - {""})
    units = {find_unit(text, job.wanted[key].kind) for text in texts}
    if len(units) > 1:
        raise InputError(
            f"has several units under {shown(table.header[index])}, such as {shown(texts[0])} and "
            f"{shown(texts[1])}; convert the rows to one, and add --unit {key}=UNIT"
        )
    return units.pop() if units else None


def _unit(header: str, key: str, job: Job) -> MeasureUnit | None:
    quantity, units = job.wanted[key], job.options.units
    asked = units.get(key) or (units.get("price") if quantity is PRICE else None)
    choices = unit_choices(quantity.kind)
    if asked:
        if unit := find_unit(asked, quantity.kind):
            return unit
        raise InputError(f"--unit: {asked} is no unit of {key}; use one of {choices}")
    unit = _header_unit(header, quantity)
    if quantity is PRICE and _FOREIGN.search(header.replace("_", " ")):
        raise InputError(f"the column {shown(header)} is not in euros; convert it to {choices}")
    strange = [text for text in bracketed(header) if len(text) > 1 and text not in ("-", "0-1")]
    if unit is None and strange and quantity is not PRICE:
        raise InputError(
            f"the column {shown(header)} has no known unit; add --unit {key}=UNIT, "
            f"with one of {choices}"
        )
    if unit is not None and unit.offset:
        job.notes.append(f"took {shown(header)} to be in {unit.symbol}")
    return UNITS["irradiance"][0] if unit is None and slug(header) == "g_h" else unit


def _check_spelling(table: DataTable, free: list[int], chosen: dict[str, int], job: Job) -> None:
    known = input_series(job.site) | log_series(job.site)
    names = set(map(slug, known))
    absent = {key: key for key in job.wanted if key not in chosen}
    absent |= {_stem(key, known[key]): key for key in absent if len(_stem(key, known[key])) > 8}
    for index in free:
        header = table.header[index]
        name = slug(header)[:80]
        if name in names or (job.carrier and _ANY_PRICE.fullmatch(name)):
            continue
        skip = f"or add --ignore-column {shown(header)}"
        close = difflib.get_close_matches(name, list(absent), 1, 0.82)
        if PRICE_KEY.fullmatch(name) and any(map(PRICE_KEY.fullmatch, job.wanted)):
            if job.carrier and not chosen and not close:
                continue  # Its one price column, under a name of the user's own.
            raise InputError(
                f"the column {shown(header)} is for no carrier of the site, which has "
                f"{', '.join(job.site.carriers)}; rename it, {skip}"
            )
        if close:
            key = absent[close[0]]
            raise InputError(
                f"the column {shown(header)} is not known; did you mean {key}? Rename it, add "
                f"--column {key}={index + 1}, {skip}"
            )
