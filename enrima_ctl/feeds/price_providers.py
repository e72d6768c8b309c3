"""The replies of price services, as they come."""

from collections.abc import Callable
from datetime import datetime
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from enrima_ctl.core.series import DAY_S, HOUR_S
from enrima_ctl.feeds.payload import PayloadError, holders, shown
from enrima_ctl.feeds.timestamps import day_span, wall_and_offset


class Rows(NamedTuple):
    """A reply's rows, still as JSON values, and what the reply says about them."""

    starts: list[Any]
    ends: list[Any] | None
    values: list[Any]
    unit: Any = None
    currency: Any = None
    billed: bool = True
    has_vat: bool = False
    """Market prices to which VAT has been added, and no fees."""
    may_be_kroner: bool = False
    """The service bills in several currencies, and did not say in which."""


def objects(rows: Any) -> list[dict[str, Any]]:
    """A list of rows. A service with nothing to say yet may send null."""
    if rows is None:
        return []
    if isinstance(rows, list) and all(isinstance(row, list) and len(row) == 3 for row in rows):
        return [dict(zip(("start", "end", "value"), row, strict=True)) for row in rows]
    if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
        raise PayloadError("should hold a list of objects, each with a start and a value")
    return rows


def _columns(rows: list[dict[str, Any]], *keys: str) -> list[list[Any]]:
    return [[row.get(key) for row in rows] for key in keys]


def _awattar(rows: list[dict[str, Any]]) -> Rows:
    starts, ends, values = _columns(rows, "start_timestamp", "end_timestamp", "marketprice")
    unit = rows[0].get("unit", "€/MWh")
    return Rows(starts, ends, values, unit, unit, billed=False)


def _energy_charts(reply: dict[str, Any], _: str | None) -> Rows:
    starts, values = reply["unix_seconds"], reply.get("price")
    if not (isinstance(starts, list) and isinstance(values, list) and len(starts) == len(values)):
        raise PayloadError("should hold unix_seconds and price as lists of the same length")
    unit = reply.get("unit", "€/MWh")
    return Rows(starts, None, values, unit, unit, billed=False)


def _nordpool_sensor(reply: dict[str, Any], _: str | None) -> Rows:
    """The attributes of the Nord Pool sensor in Home Assistant."""
    rows = objects(reply["raw_today"]) + objects(reply.get("raw_tomorrow"))
    starts, ends, values = _columns(rows, "start", "end", "value")
    money, _, energy = str(reply.get("unit_of_measurement") or "").partition("/")
    currency = reply.get("currency") or (money if money.isupper() else None)
    cents = reply.get("price_in_cents") or money.lower() in ("c", "ct", "cent", "öre", "øre")
    energy = energy or reply.get("unit") or ("kWh" if cents else "")
    unit = f"{'ct' if cents else '€'}/{energy}" if energy else None
    return Rows(starts, ends, values, unit, currency, billed=False, has_vat=True)


def _nordpool_portal(reply: dict[str, Any], area: str | None) -> Rows:
    rows = objects(reply["multiAreaEntries"])
    starts, ends, entries = _columns(rows, "deliveryStart", "deliveryEnd", "entryPerArea")
    areas = sorted({name for entry in objects(entries) for name in entry})
    fitting = [name for name in areas if area is None or name.upper() == area.upper()]
    if rows and len(fitting) != 1:
        raise PayloadError(f"holds the areas {shown(', '.join(areas))}; set area to one", "area")
    values = [entry.get(fitting[0]) for entry in entries]
    return Rows(starts, ends, values, "€/MWh", reply.get("currency"), billed=False)


def _tibber(reply: dict[str, Any], _: str | None) -> Rows:
    info = objects([reply.get("priceInfo", reply) or {}])[0]
    rows = objects(info.get("today")) + objects(info.get("tomorrow"))
    starts, values = _columns(rows, "startsAt", "total")
    stated = holders([rows[:1], info.get("current")], "currency")
    currency = stated[0]["currency"] if stated else None
    return Rows(starts, None, values, "€/kWh", currency, may_be_kroner=not currency)


def _evcc(reply: dict[str, Any], _: str | None) -> Rows:
    rows = objects(reply["rates"])
    starts, ends = _columns(rows, "start", "end")
    return Rows(starts, ends, [row.get("value", row.get("price")) for row in rows])


def _pvpc(reply: dict[str, Any], area: str | None) -> Rows:
    """Spain's regulated tariff. Its hours count on from midnight, whatever the clocks do."""
    column = "CYM" if area and area.upper() == "CYM" else "PCB"
    days: dict[str, dict[str, Any]] = {}
    for row in objects(reply["PVPC"]):
        days.setdefault(str(row.get("Dia")), {})[str(row.get("Hora"))] = row.get(column)
    starts = [s for day in days for s in _pvpc_starts(day, list(days[day]))]
    values = [value for hours in days.values() for value in hours.values()]
    return Rows(starts, [start + HOUR_S for start in starts], values, "€/MWh", "EUR")


def _pvpc_starts(day: str, labels: list[str]) -> list[float]:
    zone = ZoneInfo("Europe/Madrid")
    try:
        first_s, length_s = day_span(wall_and_offset(datetime.strptime(day, "%d/%m/%Y"))[0], zone)
        hours = [int(label[:2]) for label in labels]
    except (ValueError, OverflowError):
        raise PayloadError("should have a Dia like 31/10/2021 and an Hora like 00-01") from None
    if length_s != DAY_S:
        if len(hours) * HOUR_S != length_s:
            raise PayloadError(f"lacks hours on {shown(day)}, when the clocks change")
        hours = [sorted(hours).index(hour) for hour in hours]
    return [first_s + hour * HOUR_S for hour in hours]


# The source, the key that marks its reply, and its reader.
_READERS: tuple[tuple[str, str, Callable[[dict[str, Any], str | None], Rows]], ...] = (
    ("energy_charts", "unix_seconds", _energy_charts),
    ("nordpool", "raw_today", _nordpool_sensor),
    ("nordpool", "multiAreaEntries", _nordpool_portal),
    ("tibber", "priceInfo", _tibber),
    ("evcc", "rates", _evcc),
    ("pvpc", "PVPC", _pvpc),
)


def provider_rows(document: Any, source: str | None, area: str | None) -> Rows | None:
    """The rows of a known service's reply; None if it is not one and no source is named."""
    for name, key, reader in _READERS:
        replies = holders(document, key) if source in (None, name) else []
        if len(replies) > 1:
            raise PayloadError(f"holds {key} {len(replies)} times; set path to the one to use")
        if replies:
            return reader(replies[0], area)
    # These two are known by their rows, as bridges often send no more than those.
    if source in (None, "awattar") and (rows := holders(document, "marketprice")):
        return _awattar(rows)
    if source in (None, "tibber") and (rows := holders(document, "startsAt")):
        return _tibber({"today": rows}, area)
    if source == "evcc" and isinstance(document, list):
        return _evcc({"rates": document}, area)
    if source is not None:
        raise PayloadError(f"holds no prices in the form of {source}; correct source or topic")
    return None
