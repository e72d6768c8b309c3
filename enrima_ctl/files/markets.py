"""The files of power markets: SMARD, ENTSO-E and OMIE."""

import re
from collections import Counter
from dataclasses import replace
from datetime import tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from enrima_ctl.core.errors import InputError
from enrima_ctl.core.money import currencies_in, price_unit
from enrima_ctl.core.series import HOUR_S, iso
from enrima_ctl.core.units import slug
from enrima_ctl.feeds.payload import shown
from enrima_ctl.feeds.timestamps import day_span
from enrima_ctl.files.cells import is_number, plain_number
from enrima_ctl.files.column_units import is_foreign
from enrima_ctl.files.grid import Row
from enrima_ctl.files.job import Job
from enrima_ctl.files.layout import DataTable, bracketed, words
from enrima_ctl.files.stamps import is_date, read_stamp

# A bidding zone's code, the time zones that lie wholly in it, and how headers start that name it.
_AREAS = {
    "AT": ("Europe/Vienna", "osterreich oesterreich austria"),
    "BE": ("Europe/Brussels", "belgien belgium"),
    "CH": ("Europe/Zurich", "schweiz switzerland"),
    "CZ": ("Europe/Prague", "tschechien czech_republic czechia"),
    "DE-LU": ("Europe/Berlin Europe/Luxembourg", "deutschland germany"),
    "DK1": ("", "danemark_1 denmark_1"),
    "DK2": ("", "danemark_2 denmark_2"),
    "EE": ("Europe/Tallinn", "estonia"),
    "FI": ("Europe/Helsinki", "finland"),
    "LT": ("Europe/Vilnius", "lithuania"),
    "LV": ("Europe/Riga", "latvia"),
    **dict.fromkeys(("NO1", "NO3", "NO4", "NO5", "SE1", "SE2", "SE3"), ("", "")),
    "ES": ("Europe/Madrid", "spanien spain espana"),
    "FR": ("Europe/Paris", "frankreich france"),
    "HU": ("Europe/Budapest", "ungarn hungary"),
    "IT-North": ("", "italien_nord northern_italy"),
    "NL": ("Europe/Amsterdam", "niederlande netherlands"),
    "NO2": ("", "norwegen_2 norway_2"),
    "PL": ("Europe/Warsaw", "polen poland"),
    "PT": ("Europe/Lisbon", "portugal"),
    "SE4": ("", "schweden_4 sweden_4"),
    "SI": ("Europe/Ljubljana", "slowenien slovenia"),
}
_PRICE_WORDS = re.compile(r"price|preis|precio|prix|prijs|spot|tarif|pris")
_AREA_HEADERS = re.compile(
    r"((price|market|delivery|bidding)_?)?(area|zone)(_code|_name)?|map_?code|bzn|region|country"
)


def _area_of(text: str) -> str | None:
    """The code of the bidding zone that a header or a user names."""
    name = slug(re.sub(r"[(\[][^()\[\]]*/[^()\[\]]*[)\]]", "", text)).removeprefix("bzn_")
    if (first := text.split(" ")[0]) in _AREAS:  # Nord Pool's "NO1 Price (EUR)".
        return first
    for code, (_, spellings) in _AREAS.items():
        if name in (slug(code), "de" if code == "DE-LU" else code) or any(
            f"{name}_".startswith(f"{spelling}_") for spelling in spellings.split()
        ):
            return code
    return None


def _pick_area(names: list[str], job: Job) -> int:
    """Which of these areas is the site's: by ``--area``, or else by its time zone."""
    codes = [_area_of(name) for name in names]
    asked, timezone = job.options.area, job.site.location.timezone
    if asked:
        wanted = _area_of(asked)
        found = [i for i, name in enumerate(names) if slug(asked) == slug(name.split("|")[-1])]
        found = found or [i for i, code in enumerate(codes) if wanted and code == wanted]
    else:
        found = [i for i, code in enumerate(codes) if code and timezone in _AREAS[code][0].split()]
    if len(found) != 1:
        known = [code for code in codes if code]
        listed = ", ".join(known if len(known) > len(names) / 2 else map(shown, names[:20]))
        why = f"none is {asked}" if asked else f"the time zone {timezone} does not settle which"
        if len(names) == 1:
            raise InputError(f"has prices only for {listed}; download {asked}'s, or drop --area")
        raise InputError(
            f"has prices for {listed}, and {why}; pick one with --area CODE or "
            "--column price=HEADER"
        )
    if not asked:
        job.notes.append(
            f"took the prices for {codes[found[0]]}, since the site's time zone is {timezone}; "
            "--area picks another"
        )
    return found[0]


def pick_price_column(table: DataTable, free: list[int], job: Job) -> int:
    """The column of market prices, in a table that names no carrier."""
    names = table.header
    numeric = [i for i in free if any(is_number(row.cell(i)) for row in table.rows)]
    own = [i for i in numeric if not is_foreign(names[i], job)]
    if any(currencies_in(names[i]) for i in own):
        numeric = own
    areas = [i for i in numeric if _area_of(names[i])]
    if len(areas) > 1 or (areas and job.options.area):
        return areas[_pick_area([names[i] for i in areas], job)]
    for fits in (
        lambda name: "day_ahead" in "_".join(words(name)),
        lambda name: _PRICE_WORDS.search(slug(name)),
        lambda name: any(map(price_unit, bracketed(name))),
        lambda name: True,
    ):
        found = [i for i in numeric if fits(names[i])]
        if len(found) > 1:
            raise InputError(
                f"any of {table.listed(found)} could be the price; pick one with "
                "--column price=HEADER"
            )
        if found:
            job.notes.append(
                f"took {shown(names[found[0]])} as a market price, to which the site's fees and "
                f"VAT are added; if they are in it, add "
                f"--column price_{job.carrier}_eur_kwh={found[0] + 1}"
            )
            return found[0]
    raise InputError(f"has no prices among {table.listed()}; export it again")


def market_zone(table: DataTable) -> tzinfo | None:
    """SMARD's times are German ones, wherever the site is."""
    smard = any(re.search("auflosung|resolutions", slug(name)) for name in table.header)
    return ZoneInfo("Europe/Berlin") if smard else None


def one_auction(table: DataTable, job: Job) -> DataTable:
    """Of areas and auctions that have rows of their own, keep the site's, and the first."""
    names = [slug(name) for name in table.header]
    rows = table.rows
    listing = [i for i, name in enumerate(names) if _AREA_HEADERS.fullmatch(name)]
    listing = [i for i in listing if not job.ignores(names[i]) and not is_number(table.first(i))]
    if listing:
        index = max(listing, key=lambda i: (len(set(table.column(i))), names[i] == "area"))
        areas = sorted(set(table.column(index)))
        if len(areas) > 1 or job.options.area:
            area = areas[_pick_area(areas, job)]
            rows = [row for row in rows if row.cell(index) == area]
        else:
            job.notes.append(f"has the prices of {shown(areas[0].removeprefix('BZN|'))}")
    elif zones := [name for name in table.header if name.startswith("BZN|")]:
        if job.options.area:
            _pick_area(zones, job)
        else:
            job.notes.append(f"has the prices of {shown(zones[0].removeprefix('BZN|'))}")
    if "sequence" in names:
        index = names.index("sequence")
        first = [row for row in rows if not re.search(r"[2-9]$", row.cell(index))]
        if 0 < len(first) < len(rows):
            job.notes.append("took the first auction, sequence 1, and left out the others")
            rows = first
    return replace(table, rows=rows)


def is_omie(rows: list[Row]) -> bool:
    """Whether this is one of OMIE's daily files."""
    return any(slug(row.cells[0]).startswith(("marginalpdbc", "omie_mercado")) for row in rows[:5])


def _report_rows(rows: list[Row]) -> list[Row]:
    """The rows of a marginalpdbc file, from a report with a row or a column for each country."""

    def prices(cell: str, country: str) -> bool:
        return bool(re.match(f"precio_marginal_en_el_sistema_{country}.*_eur_mwh", slug(cell)))

    countries = ("portug", "espa")
    lines = [next((row for row in rows if prices(row.cells[0], c)), None) for c in countries]
    title = next(row for row in rows if slug(row.cells[0]).startswith("omie"))
    day = next(filter(is_date, title.cells[2:]), "")
    found = []
    if lines[0] and lines[1]:
        pairs = zip(lines[0].cells[1:], lines[1].cells[1:], strict=False)
        found = [(lines[1].line, day, list(pair)) for pair in pairs]
    for top, row in enumerate(rows[:10]):
        places = [i for c in countries for i, cell in enumerate(row.cells) if prices(cell, c)]
        if len(places) == 2:
            body = (each for each in rows[top + 1 :] if is_date(each.cells[0]))
            found = [(r.line, r.cells[0], [r.cell(i) for i in places]) for r in body]
    periods, result = Counter[str](), []
    for line, date, values in found:
        periods[date] += 1
        stamp = read_stamp(date)
        parts = iso(stamp[0])[:10].split("-") if stamp else ["0"] * 3
        result.append(Row(line, [*parts, str(periods[date]), *values]))
    return result


def omie_table(rows: list[Row]) -> DataTable:
    """OMIE numbers the hours or quarter-hours of a Spanish day from 1, and has no header."""
    days: dict[float, list[tuple[float, Row]]] = {}
    is_report = any(slug(row.cells[0]).startswith("omie") for row in rows[:5])
    for row in _report_rows(rows) if is_report else rows:
        if row.cells[0][:1].isdigit():
            parts = [plain_number(row.cell(index)) for index in range(4)]
            stamp = read_stamp("{:.0f}-{:.0f}-{:.0f}".format(*parts))
            if stamp is None or not 1 <= parts[3] <= 100 or len(row.cells) > 6:
                raise InputError(
                    f"line {row.line}: is not year;month;day;period;Portugal;Spain; "
                    "download the file again"
                )
            days.setdefault(stamp[0], []).append((parts[3], row))
    if not days:
        raise InputError("has no prices; download it again")
    body = []
    for midnight, periods in days.items():
        first_s, length_s = day_span(midnight, ZoneInfo("Europe/Madrid"))
        last = np.max([period for period, _ in periods])
        step_s = HOUR_S if last <= 25 else HOUR_S / 4
        if last * step_s != length_s:
            raise InputError(
                f"line {periods[-1][1].line}: the day ends at period {last:g}, and should have "
                f"{length_s / HOUR_S:g} hours; download the file again"
            )
        for period, row in periods:
            end_s = first_s + period * step_s
            body.append(Row(row.line, [iso(end_s - step_s), iso(end_s), *row.cells[4:]]))
    return DataTable(["start", "end", "Portugal [€/MWh]", "Spain [€/MWh]"], body, [])
