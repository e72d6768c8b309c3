"""The zone of a table's times, from its header, the rows above it, and the options."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from enrima_ctl.core.errors import InputError
from enrima_ctl.core.units import slug
from enrima_ctl.feeds.payload import shown
from enrima_ctl.files.job import Job, find_zone
from enrima_ctl.files.layout import DataTable, words
from enrima_ctl.files.stamps import ZONES_H

# Names of clocks that change with the seasons. Exports write CET in July too.
_CLOCKS = {
    "Europe/Berlin": "cet_cest mez_mesz cet mez central_european",
    "Europe/Helsinki": "eet_eest eet eastern_european",
    "Europe/Lisbon": "wet_west",
    "Europe/London": "gmt_bst uk_time",
    "Europe/Copenhagen": "hour_dk time_dk",
    "America/New_York": "est_edt ept eastern_time",
    "America/Chicago": "cst_cdt cpt central_time",
    "America/Denver": "mst_mdt mountain_time",
    "America/Los_Angeles": "pst_pdt pacific_time",
}
_ZONE_HEADERS = ("timezone", "time_zone", "tz", "utc_offset", "zeitzone", "zona_horaria")
_OFFSET = re.compile(r"(?i)(?:UTC|GMT) ?([-+]\d\d?(?::?\d\d)?)(?![\d:])")
_SAID = re.compile(
    r"(?i)(?:time|zeit|hora|heure)\D*?\b(\(?(?:UTC|GMT|[CE]ES?T|MES?Z|[ECMP][SD]T)\b.*"
    r"|(?-i:[A-Z][a-z]+/[A-Z]\w+.*))"
)
_SHARED_NAMES = ("CST", "IST", "AST")


def standard_time(zone: tzinfo) -> timezone:
    """A zone without its summer time."""
    offsets = (datetime(2024, month, 1, tzinfo=zone).utcoffset() for month in (1, 7))
    return timezone(min(offset or timedelta() for offset in offsets))


def _own_names(zone: tzinfo) -> dict[str, str]:
    """A zone's abbreviations, and their offsets as ISO 8601 writes them."""
    days = (datetime(2024, month, 1, tzinfo=zone) for month in (1, 7))
    return {str(day.tzname()): f"{day:%z}" for day in days}


def _named_zone(text: str, job: Job) -> tzinfo | None:
    """The zone that a header or a title names."""
    own, name = job.site.location.zone, f"_{'_'.join(words(text))}_"
    for found in re.findall(r"[A-Z][a-z]+/[A-Z][\w-]+(?:/[A-Z]\w+)?", text):
        if zone := find_zone(found):
            return zone
    if fixed := _OFFSET.search(text):
        zone = find_zone(fixed[1])
        # Windows labels a zone with its winter offset and some cities.
        cities = re.match(r"\((?:UTC|GMT)[^)]*\) ?\w", text)
        return own if cities and zone == standard_time(own) else zone
    for place, spellings in _CLOCKS.items():
        if any(f"_{spelling}_" in name for spelling in spellings.split()):
            return ZoneInfo(place)
    if re.search("(utc|gmt|_zulu|_mess_datum)_|_(utc|gmt)", name):  # mess_datum is the DWD's.
        return UTC
    if re.search("_(lst|local_standard|normalzeit|winterzeit)_", name):
        return standard_time(own)
    for short in re.findall(r"\b[A-Z]{3,4}\b", text):
        if short in _own_names(own):
            return own
        if short in ZONES_H:
            return timezone(timedelta(hours=ZONES_H[short]))
    return None


def table_zone(table: DataTable, indexes: list[int], job: Job) -> tzinfo | None:
    """The zone that the headers of these columns name, or the option, or the rows above."""
    header = " ".join(table.header[index] for index in indexes)
    zone = _named_zone(header, job)
    # An offset or UTC leaves no doubt, while a name such as CET may hide a fixed offset.
    if job.options.timezone:
        certain = re.search(r"(?i)utc|gmt|/", header) and zone is not None
        return zone if certain else job.zone()
    if zone is not None:
        return zone
    about = table.about()
    said = [about[key] for key in _ZONE_HEADERS if key in about]
    said += [found[1] for line in table.titles() if (found := _SAID.search(line))]
    for text in said:
        hours = f"{float(text):+g}" if re.fullmatch(r"[-+]?\d\d?(\.0+)?", text) else text
        if zone := _named_zone(text, job) or find_zone(hours):
            job.notes.append(
                f"took its times to be in {text}, as its title says; --file-timezone gives another"
            )
            return zone
    return None


def check_zone_column(table: DataTable, job: Job) -> None:
    """A column that names another zone may be about the times, or only about the place."""
    zone = job.site.location.zone
    own = {str(zone), "", *_own_names(zone)}
    for index, header in enumerate(table.header):
        if slug(header) in _ZONE_HEADERS:
            for other in sorted(set(table.column(index)) - own):
                raise InputError(
                    f"has {shown(other)} under {shown(header)}, and the site is in {zone}; say "
                    "which zone its times are in, with --file-timezone ZONE"
                )


def settle_abbreviations(cells: list[str], job: Job) -> list[str]:
    """CST is Chicago's and China's: where the site's or the option's zone uses it, it is that."""
    for name in _SHARED_NAMES:
        if not any(cell.endswith(name) for cell in cells[:1] + cells[:: len(cells) // 50 + 1]):
            continue
        if offset := _own_names(job.zone()).get(name):
            return [cell.replace(name, offset) for cell in cells]
        if name != "CST":
            raise InputError(
                f"its times are in {name}, which several zones call themselves; say which, with "
                "--file-timezone ZONE"
            )
        job.defaults.append("took CST as North America's; --file-timezone gives another")
    return cells
