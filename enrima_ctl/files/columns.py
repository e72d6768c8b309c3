"""Which column holds which series, and in what unit."""

import difflib
import re
from typing import NamedTuple

from enrima_ctl.core import quantities
from enrima_ctl.core.errors import InputError
from enrima_ctl.core.quantities import PRICE_KEY, WEATHER, Quantity
from enrima_ctl.core.units import MeasureUnit, slug
from enrima_ctl.feeds.payload import shown
from enrima_ctl.feeds.sensors import power_range
from enrima_ctl.files.cells import is_number
from enrima_ctl.files.column_units import UNIT_HEADERS, header_unit, read_unit, stated_unit
from enrima_ctl.files.job import Job
from enrima_ctl.files.layout import DataTable, bare_words, words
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
    "ghi_w_m2": (
        *("shortwave_radiation", "global_horizontal_irradiance", "g_h", "globalstrahlung"),
        *("allsky_sfc_sw_dwn", "solarradiation", "cglo"),
    ),
    "setpoint_c": ("heating_setpoint", "zone_setpoint", "target_temperature", "solltemperatur"),
    "supply_temp_c": ("supply_temperature", "vorlauftemperatur"),
}
# Only in a file of weather alone can this be nothing but the outdoor air.
_WEATHER_ALIASES = ("temperature", "temp", "air_temperature", "temperatur", "temperatura")
# How the names of a BMS's points and of services' columns end, for when no name above is there.
_ENDINGS = {
    "outdoor_temp_c": r"(outdoor|outside|oa|exterior|external)_(air_)?t(emp|emperature)?|oat"
    r"|aussentemp(eratur)?|temperature_exterieure|buitentemperatuur",
    "zone_temp_c": r"(zone|zn|space|room|indoor|inside)_?\d*_(air_)?t(emp|emperature)?|zat"
    r"|raumtemp(eratur)?",
    "heat_kw": r"heat(ing)?_(meter|power|energy|output|rate)|warme(leistung|menge|zahler)"
    r"|heizleistung",
}
_WEATHER_ENDINGS = r"^(air_temp|tt_tu|tt_10|tl|tmp[cf]|tdry|(hourly_)?dry_bulb(_temp(erature)?)?)"
_TAIL = r"(_(present|value|trend|log|sensor|deg|[cf]|[km]?wh?|\d+))*$"
_NOT_MEASURED = re.compile(r"(^|_)(set\w*|sp|soll\w*|target|m(in|ax)|wet|dew|feels|forecast)(_|$)")
_USE = re.compile(
    r"(^|_)(consum\w*|conso\w*|usage|\w*verbrauch|verbruik|\w*bezug|afname|import|forbrug|ae"
    r"|courbe_de_charge|lastgang)(_|$)"
)
_CARRIER_WORDS = {"gas": r"(^|_)(erd)?ga[sz]", "heat": r"heat(?!_pump|er)|warme(?!pumpe)|chaleur"}
_ANY_PRICE = re.compile(r"(spot_)?(price|spot)_[a-z]{3}_[km]wh")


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
        keys = (f"{kind}_{carrier}_eur_kwh" for kind in ("price", "spot", "sale_price"))
        found |= dict.fromkeys(keys, site.money.price_range)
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


def control_series(site: Site) -> dict[str, Quantity]:
    """What tells of the heat in a log that has no heat, flow or valve."""
    meters = {f"purchase_{carrier}_kw": power_range(site) for carrier in site.carriers}
    setpoints = dict.fromkeys(("setpoint_c", "cooling_setpoint_c"), quantities.ROOM)
    return setpoints | {"plant_on": quantities.SHARE} | meters


def meter_series(site: Site) -> dict[str, Quantity]:
    """Every series of a meter file."""
    bought = (name for name, each in site.carriers.items() if each.price_eur_kwh is not None)
    meters = {f"purchase_{carrier}_kw": power_range(site) for carrier in bought}
    return meters | WEATHER | price_series(site) | {"zone_temp_c": quantities.ROOM}


def _stem(key: str, quantity: Quantity) -> str:
    return slug(key.removesuffix(quantity.suffix))


def full_names(given: dict[str, str], option: str, site: Site) -> dict[str, str]:
    """An option's values by the full name of their series, which may be given without its unit."""
    known = input_series(site) | log_series(site) | control_series(site)
    names = {_stem(key, quantity): key for key, quantity in known.items()}
    names |= {key: key for key in (*known, "time", "hour", "price")}
    for name in given.keys() - names.keys():
        close = difflib.get_close_matches(name, list(names), 1)
        fix = f"did you mean {close[0]}?" if close else f"use time, price, {', '.join(known)}"
        raise InputError(f"{option} {name}: there is no such series; {fix}")
    return {names[name]: value for name, value in given.items()}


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
            text.startswith(f"{stem}_") and read_unit(text[len(stem) + 1 :], quantity.kind)
            for text in (name, bare)
        )
        for stem in stems
    )


def _ends_like(name: str, key: str, job: Job) -> bool:
    """Whether a name such as ``AHU1.ZN-T`` ends as those of the series do."""
    text, pattern = "_".join(bare_words(name)), f"(^|_)({_ENDINGS[key]})"
    if key == "outdoor_temp_c" and job.wanted.keys() == WEATHER.keys():
        pattern += f"|{_WEATHER_ENDINGS}"
    return bool(re.search(f"({pattern}){_TAIL}", text)) and not _NOT_MEASURED.search(text)


def choose_columns(table: DataTable, taken: set[int], job: Job) -> dict[str, Column]:
    """The wanted series that the table has. No other column goes unmentioned."""
    spot = f"spot_{job.carrier}_eur_kwh"
    asked = {key: (key, header) for key, header in job.options.columns.items() if key in job.wanted}
    if job.carrier and "price" in job.options.columns:
        asked[spot] = "price", job.options.columns["price"]
    chosen = {}
    for key, (name, header) in asked.items():
        try:
            chosen[key] = table.find(name, header)
        except InputError:
            if not job.partial:
                raise
    mapped = {key for key in chosen if asked[key][0] == key}
    free = [i for i, name in enumerate(table.header) if not job.ignores(name)]
    free = [i for i in free if i not in taken and i not in chosen.values()]
    if table.listed_with_others:
        free = [i for i in free if i == table.value]
    for key in [key for key in job.wanted if key not in asked]:
        found = [index for index in free if _named(table.header[index], key, job)]
        if len(found) > 1:
            raise _several(table, found, key)
        if found:
            chosen[key] = found[0]
            free.remove(found[0])
    if not table.listed_with_others:
        _check_spelling(table, free, chosen, job)
    if not job.carrier:
        chosen |= _by_resemblance(table, free, {*chosen, *asked}, bool(chosen), job)
    elif not any(job.wanted[key].kind == "price" for key in (*chosen, *asked)):
        chosen[spot] = pick_price_column(table, free, job)
        free = []
    columns = {
        key: Column(index, stated_unit(table, index, key, job), key in mapped)
        for key, index in chosen.items()
    }
    if any(column.unit for column in columns.values()):
        free = [i for i in free if slug(table.header[i]) not in UNIT_HEADERS]
    unused = [i for i in free if table.first(i) and i not in chosen.values()]
    if job.partial and not chosen and table.value is not None and table.points:
        job.unused.append(shown(table.points[0]))
    else:
        job.unused += [table.listed([index]) for index in unused]
    return columns


def _several(table: DataTable, found: list[int], key: str) -> InputError:
    return InputError(
        f"the columns {' and '.join(str(i + 1) for i in found[:20])} ({table.listed(found)}) "
        f"could each be {key}; pick one with --column {key}=NUMBER"
    )


def _by_resemblance(
    table: DataTable, free: list[int], settled: set[str], has_series: bool, job: Job
) -> dict[str, int]:
    """Series that no header names outright: by the point's name, a name's ending, or the kind."""
    found: dict[str, int] = {}
    keys, lone = [key for key in job.wanted if key not in settled], table.value
    if lone is not None and lone in free:
        for name, key in ((name, key) for name in table.points for key in keys):
            if _named(name, key, job) or (key in _ENDINGS and _ends_like(name, key, job)):
                job.notes.append(f"took {shown(name)} as {key}; --column {key}=NAME picks another")
                return {key: lone}
    # An inputs file need not have any one series, so a resemblance there is no reason.
    is_inputs = any(key.startswith("load_") for key in job.wanted)
    for key in [key for key in keys if key in _ENDINGS and not (is_inputs and has_series)]:
        like = [index for index in free if _ends_like(table.header[index], key, job)]
        if {"tmpc", "tmpf"} <= {table.header[index] for index in like}:
            like = like[:1]
        if len(like) > 1 and key != "heat_kw":
            raise _several(table, like, key)
        found |= {key: like[0]} if len(like) == 1 else {}
    if not found and not has_series:
        found = _meter(table, free, job, "load") if is_inputs else _thermometer(table, free, job)
    is_meter_file = not is_inputs and "heat_kw" not in job.wanted
    if is_meter_file and not any(key.startswith("purchase_") for key in settled):
        found |= _meter(table, [i for i in free if i not in found.values()], job, "purchase")
    found = {key: index for key, index in found.items() if key in keys}
    for key, index in found.items():
        job.notes.append(
            f"took {shown(table.header[index])} as {key}; --column SERIES=HEADER says otherwise"
        )
    return found


def _thermometer(table: DataTable, free: list[int], job: Job) -> dict[str, int]:
    """A weather file's one column, if it is in degrees."""
    if job.partial or job.wanted.keys() != WEATHER.keys() or table.value not in free:
        return {}
    index = table.value or 0
    return {"outdoor_temp_c": index} if header_unit(table.header[index], "temperature") else {}


def _meter(table: DataTable, free: list[int], job: Job, role: str) -> dict[str, int]:
    """A meter's one column of consumption, as a load or purchase of the carrier that it names."""
    numeric = [i for i in free if i == table.value or is_number(table.first(i))]
    found = [i for i in numeric if _USE.search("_".join(bare_words(table.header[i])))]
    found = [i for i in found if not re.search("cost|kost|autocons", slug(table.header[i]))]
    around = "_".join(words(" ".join([*table.titles(), *table.points, *table.rows[0].cells])))
    if not found and table.value in free and not table.listed_with_others:
        found = [table.value or 0] if _USE.search(around) else []
    if len(found) != 1:
        return {}
    about = f"{slug(table.header[found[0]])}_{around}"
    named = [name for name, pattern in _CARRIER_WORDS.items() if re.search(pattern, about)]
    if named and re.search("electric|strom", about):
        return {}
    return {f"{role}_{(named or ['electricity'])[0]}_kw": found[0]}


def _check_spelling(table: DataTable, free: list[int], chosen: dict[str, int], job: Job) -> None:
    known = input_series(job.site) | log_series(job.site) | dict(job.wanted)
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
