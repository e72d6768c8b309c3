"""A column's unit and currency: from the options, its header, the table around it, its values."""

import re

import numpy as np

from enrima_ctl.core.errors import InputError
from enrima_ctl.core.money import currencies_in, price_unit
from enrima_ctl.core.quantities import MAX_TYPICAL_EUR_KWH, PRICE_KEY, SUN
from enrima_ctl.core.series import DAY_S, Array, Series
from enrima_ctl.core.units import UNITS, Kind, MeasureUnit, find_unit, slug, unit_choices
from enrima_ctl.feeds.payload import shown
from enrima_ctl.files.job import Job
from enrima_ctl.files.layout import DataTable, bare_words, bracketed

UNIT_HEADERS = (
    *("unit", "units", "unit_of_measurement", "uom", "einheit", "masseinheit"),
    *("abrechnungsmasseinheit", "unidad", "unite", "eenheid", "enhed", "enhet"),
)
_CURRENCY_HEADERS = ("currency", "wahrung", "moneda", "devise", "valuta")
# Services whose names for a column imply its unit.
_IMPLIED = {
    **dict.fromkeys(("g_h", "cglo", "solarradiation"), "W/m²"),
    **dict.fromkeys(("tt_tu", "tt_10", "tmpc"), "°C"),
    "tmpf": "°F",
}
_NO_UNITS = ("-", "0-1", "avg", "mean", "average", "value")


def read_unit(text: str, kind: Kind) -> MeasureUnit | None:
    """The unit that a text spells. A price's may be in any currency."""
    return price_unit(text) if kind == "price" else find_unit(text, kind)


def header_unit(header: str, kind: Kind) -> MeasureUnit | None:
    """The unit in a header's brackets, or at its end."""
    # Splitting a name at its capitals parts a prefix from its unit, as in ``power_k_w``.
    header = re.sub(r"(?i)((?<![^\W_])k|(?<=[(\[])m)[ _](?=wh?(?![^\W_]))", r"\1", header)
    endings = [
        "_".join(words[first:])
        for words in (slug(header).split("_"), bare_words(header))
        for first in range(max(1, len(words) - 4), len(words))
    ]
    whole = header if len(header) > 2 else ""
    spellings = [*bracketed(header), whole, *endings, _IMPLIED.get(slug(header), "")]
    spellings += re.findall(r"[^\W_]+_[km]wh", slug(header)) if kind == "price" else []
    return next(filter(None, (read_unit(text, kind) for text in spellings)), None)


def is_foreign(header: str, job: Job) -> bool:
    """Whether a header names another currency. The ``eur`` in a series' own name is the site's."""
    return not PRICE_KEY.fullmatch(header) and job.site.money.is_foreign(header)


def check_currency(text: str, what: str, job: Job) -> None:
    """Refuse prices that a text says are in another currency than the site's."""
    if is_foreign(text, job):
        own, other = job.site.currency, " or ".join(sorted(currencies_in(text))[:3])
        raise InputError(
            f"{what} is in {other}, and not in {'euros' if own == 'EUR' else own}; export the "
            f"prices in {own}, or set currency in the site file"
        )


def ask_for_unit(key: str, job: Job) -> str:
    """The end of a message that names the option."""
    kind = job.wanted[key].kind
    choices = job.site.money.label(unit_choices(kind))
    return f"add --unit {'price' if kind == 'price' else key}=UNIT, with one of {choices}"


def stated_unit(table: DataTable, index: int, key: str, job: Job) -> MeasureUnit | None:
    """The unit from the option, the header, a column of units, the point's name or the title."""
    kind, header = job.wanted[key].kind, table.header[index]
    asked = job.options.units.get(key) or (kind == "price" and job.options.units.get("price"))
    if kind == "price":
        _check_currencies(table, header, asked or "", job)
    if asked:
        if unit := read_unit(asked, kind):
            return unit
        choices = job.site.money.label(unit_choices(kind))
        raise InputError(f"--unit: {asked} is no unit of {key}; use one of {choices}")
    unit = header_unit(header, kind)
    if unit is not None and unit.offset:
        job.notes.append(f"took {shown(header)} to be in {unit.symbol}")
    strange = [t for t in bracketed(header) if len(t) > 1 and t.lower() not in _NO_UNITS]
    if unit is None and strange and kind != "price":
        raise InputError(f"the column {shown(header)} has no known unit; {ask_for_unit(key, job)}")
    unit = unit or _listed(table, key, job)
    if unit is None and index == table.value:
        named = (header_unit(name, kind) for name in table.points)
        # A room may be called K or F.
        unit = next((u for u in named if u and not u.offset), None)
    return unit or _from_title(table, header, key, job)


def _check_currencies(table: DataTable, header: str, asked: str, job: Job) -> None:
    check_currency(asked, f"--unit {asked}", job)
    check_currency(header, f"the column {shown(header)}", job)
    for index, name in enumerate(table.header):
        if slug(name) in (*_CURRENCY_HEADERS, *UNIT_HEADERS) and not job.ignores(name):
            for text in sorted(set(table.column(index)))[:50]:
                check_currency(text, f"{shown(text)} under {shown(name)}", job)
    if not currencies_in(header) and not currencies_in(asked):
        about = table.about()
        said = [about[name] for name in _CURRENCY_HEADERS if name in about]
        said += [text for text in _title_units(table, header) if currencies_in(text)]
        if said and all(is_foreign(text, job) for text in said):
            check_currency(said[0], f"{shown(said[0])} above the table", job)


def _listed(table: DataTable, key: str, job: Job) -> MeasureUnit | None:
    """The unit that a column of its own gives, as aWATTar's and many loggers' do."""
    for index, name in enumerate(table.header):
        if slug(name) in UNIT_HEADERS and not job.ignores(name):
            texts = sorted(set(table.column(index)) - {""})
            units = {read_unit(text, job.wanted[key].kind) for text in texts}
            if len(units) > 1:
                raise InputError(
                    f"has several units under {shown(name)}, such as {shown(texts[0])} and "
                    f"{shown(texts[1])}; convert the rows to one, and add --unit {key}=UNIT"
                )
            return units.pop() if units else None
    return None


def _title_units(table: DataTable, header: str) -> list[str]:
    """What may be this column's unit in the rows above: what is said of it, or else of all."""
    about, titles = table.about(), table.titles()
    own = [about[key] for end in ("unit", "units") if (key := f"{slug(header)}_{end}") in about]
    lines = [line for line in titles if header and slug(line).startswith(f"{slug(header)}_")]
    if own := own + [text for line in lines for text in bracketed(line)]:
        return own
    found = [about[key] for key in UNIT_HEADERS if key in about]
    for line in titles:
        found += [text for text in bracketed(line) if len(text) > 1]
        found += re.findall(r"(?i)\b(?:in|en) ((?:deg\w* )?[^\s,;()]{2,}(?: per \w+)?)", line)
        found += re.findall(r"(?i)(?<![\d.] )(?<![\w.])(°[CF]|fahrenheit|[^\s\d(]+/[km]wh)\b", line)
    return found


def _from_title(table: DataTable, header: str, key: str, job: Job) -> MeasureUnit | None:
    kind = job.wanted[key].kind
    units = {unit for text in _title_units(table, header) if (unit := read_unit(text, kind))}
    if len(units) != 1:
        return None
    unit = units.pop()
    job.notes.append(
        f"took {shown(header)} to be in {job.site.money.label(unit.symbol)}, as its title says; "
        f"--unit {key}=UNIT gives another"
    )
    return unit


def unit_by_size(values: Array, header: str, key: str, job: Job) -> MeasureUnit | None:
    """The unit, where only one can give such values: kelvins, or a named currency's MWh or kWh."""
    kind, known = job.wanted[key].kind, np.abs(values[np.isfinite(values)])
    if kind == "temperature" and 230 < np.median(known) < 330 and key != "supply_temp_c":
        return find_unit("K", kind)
    if kind == "price" and currencies_in(header) and not re.search(r"(?i)\bc(t|ent)", header):
        limit = MAX_TYPICAL_EUR_KWH * job.site.money.per_eur
        if np.median(known) > 5 * limit:
            return find_unit("€/MWh", kind)
        if known.max() < limit / 2 and len(known) >= 23:
            return UNITS[kind][0]
    return None


def doubt_default(series: Series, key: str, dated: bool, job: Job) -> str | None:
    """Why values that name no unit are unlikely to be in the controller's; None if they may be."""
    quantity, values = job.wanted[key], series.value
    if not len(values):
        return None
    if key == "outdoor_temp_c":
        if np.quantile(values - _warmest_c(series.start, dated, job), 0.75) > 0:
            return f"reaches {values.max():g}, too warm for °C at this place and season"
    elif quantity.kind == "temperature":
        if np.median(values) > (100 if key == "supply_temp_c" else 45):
            return f"is typically {np.median(values):g}, too warm for °C"
    elif quantity is SUN:
        if series.end[-1] - series.start[0] >= DAY_S and 0 < values.max() < 1.6:
            return f"is at most {values.max():g}, too little for W/m²"
    elif quantity.kind == "power" and values.any():
        area_m2 = sum(zone.floor_area_m2 for zone in job.site.zones.values())
        loads_kw = (10 * max(each.load_kw.values) for each in job.site.carriers.values())
        typical = np.median(np.abs(values[values != 0]))
        if typical > max(100, area_m2, *loads_kw):
            return f"is typically {typical:g}, too much for kW at this site"
    return None


def _warmest_c(instants_s: Array, dated: bool, job: Job) -> Array:
    """A generous bound on a warm spell: 44 °C in the tropics, less towards a pole and in winter."""
    latitude = job.site.location.latitude_deg
    year = 2 * np.pi * (instants_s / DAY_S - 15) / 365.25
    winter = (1 + np.cos(year) * np.sign(latitude)) / 2 * dated
    return np.asarray(np.maximum(44 - max(0, abs(latitude) - 25) * (0.2 + 0.8 * winter), 21))
