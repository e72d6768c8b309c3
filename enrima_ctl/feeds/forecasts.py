"""From a JSON document to series of prices, emission factors or weather."""

import re
from datetime import timedelta, timezone, tzinfo
from typing import Any

import numpy as np

from enrima_ctl.core.money import EUR, Currency
from enrima_ctl.core.quantities import (
    CO2,
    OUTDOOR,
    SUN,
    WEATHER,
    Quantity,
    between_instants,
    looks_like_cents,
    of_preceding,
    outside,
)
from enrima_ctl.core.series import DAY_S, Series
from enrima_ctl.core.units import UNITS, unit_choices
from enrima_ctl.feeds.payload import PayloadError, follow, holders, known_unit, number, shown
from enrima_ctl.feeds.price_providers import Rows, objects, provider_rows
from enrima_ctl.feeds.timestamps import intervals
from enrima_ctl.site.inputs import Forecast, Prices, Weather

_PLAIN = 'send a list like [{"start": …, "end": …, "value": …}], or set source or path'
# Tibber bills in the home's own currency. No day has been typically dearer than this in euros.
_KRONER, _DEAR_EUR_KWH = {"Europe/Oslo": "NOK", "Europe/Stockholm": "SEK"}, 1.0


def parse_prices(
    document: Any, setup: Prices, zone: tzinfo, money: Currency = EUR, vat: float = 0.0
) -> tuple[Series, bool]:
    """Prices of a kWh in the site's currency, and whether they are as billed, with fees and VAT."""
    document = _at_path(document, setup)
    rows = None if setup.value_path else provider_rows(document, setup.source, setup.area)
    rows = rows or _plain_rows(document, setup)
    if setup.scale is None:
        _check_currency(rows, setup, zone, money)
    series = _series(rows, money.price_range, zone, setup)
    is_unsaid = rows.may_be_kroner and setup.scale is None and setup.unit is None
    if is_unsaid and len(series.value) and np.median(series.value) > _DEAR_EUR_KWH * money.per_eur:
        raise PayloadError(
            f"names no currency, and is too dear for {money.code}; ask the service for currency "
            "too, or set the site's currency",
            "unit",
        )
    if rows.has_vat and setup.billed is None:
        series = Series(series.start, series.end, series.value / (1 + vat))
    return series, rows.billed if setup.billed is None else setup.billed


def _check_currency(rows: Rows, setup: Prices, zone: tzinfo, money: Currency) -> None:
    stated = rows.currency or setup.unit
    if rows.may_be_kroner:
        stated = stated or _KRONER.get(str(zone))
    if not stated:
        return
    is_other_code = re.fullmatch("[A-Z]{3}", str(stated)) and stated != money.code
    if is_other_code or money.is_foreign(str(stated)):
        raise PayloadError(
            f"is in {shown(stated)}, and the site in {money.code}; set the site's currency, or "
            "set scale to the exchange rate",
            "unit",
        )


def parse_co2(document: Any, setup: Forecast, zone: tzinfo) -> Series:
    """Emission factors in kg/kWh."""
    return _series(_plain_rows(_at_path(document, setup), setup), CO2, zone, setup)


def parse_weather(document: Any, setup: Weather, zone: tzinfo) -> dict[str, Series]:
    """Outdoor temperature and sun, as far as the document has them."""
    document = _at_path(document, setup)
    replies = holders(document, "hourly") or holders(document, "minutely_15")
    replies = [] if setup.value_path else replies
    if len(replies) > 1:
        raise PayloadError(f"holds {len(replies)} forecasts; set path to the one to use")
    if replies:
        return _open_meteo(replies[0], zone)
    if setup.source is not None:
        raise PayloadError(f"holds no forecast in the form of {setup.source}; ask it for hourly")
    named = [key for key in WEATHER if holders(document, key)]
    found = {}
    for key in named:
        rows = _plain_rows(document, setup, key)
        found[key] = _series(rows, WEATHER[key], zone)
    if not named or setup.value_path or holders(document, "value"):
        found["outdoor_temp_c"] = _series(_plain_rows(document, setup), OUTDOOR, zone, setup)
    return found


def _open_meteo(reply: dict[str, Any], zone: tzinfo) -> dict[str, Series]:
    """One offset holds for the whole reply, and radiation is the mean of the step before."""
    block = "hourly" if "hourly" in reply else "minutely_15"
    columns, units = reply[block], reply.get(f"{block}_units")
    units = units if isinstance(units, dict) else {}
    offset_s = number(reply.get("utc_offset_seconds"))
    if abs(offset_s) < DAY_S:
        zone = timezone(timedelta(seconds=offset_s))
    found = {}
    for key, name, quantity, align in (
        ("outdoor_temp_c", "temperature_2m", OUTDOOR, between_instants),
        ("ghi_w_m2", "shortwave_radiation", SUN, of_preceding),
    ):
        if isinstance(columns, dict) and name in columns:
            times, values = columns.get("time"), columns[name]
            if not (
                isinstance(times, list) and isinstance(values, list) and len(times) == len(values)
            ):
                raise PayloadError(f"should hold time and {name} as lists of the same length")
            found[key] = align(_series(Rows(times, None, values, units.get(name)), quantity, zone))
    if not found:
        raise PayloadError(f"has neither temperature_2m nor shortwave_radiation under {block}")
    return found


def _at_path(document: Any, setup: Forecast) -> Any:
    try:
        return follow(document, setup.path or "")
    except KeyError:
        raise PayloadError(f"has nothing at the path {setup.path}; correct path") from None


def _plain_rows(document: Any, setup: Forecast, key: str | None = None) -> Rows:
    if not isinstance(document, list):
        raise PayloadError(f"is no list, and no reply of a known service; {_PLAIN}")
    rows = objects(document)

    def column(path: str, required: bool = True) -> list[Any]:
        cells, hits = [], 0
        for row in rows:
            try:
                cells.append(follow(row, path))
                hits += 1
            except KeyError:
                cells.append(None)
        if rows and required and not hits:
            raise PayloadError(
                f"has no {path} in its rows; {_PLAIN}, with value_path or start_path"
            )
        return cells

    start = setup.start_path or ("time" if rows and rows[0].keys() >= {"time"} else "start")
    ends = column(setup.end_path or "end", setup.end_path is not None)
    unit = rows[0].get("unit") if rows and key is None else None
    return Rows(column(start), ends, column(key or setup.value_path or "value"), unit, unit)


def _series(rows: Rows, quantity: Quantity, zone: tzinfo, setup: Forecast | None = None) -> Series:
    """Checked values in the controller's unit. One impossible value discredits them all."""
    setup = setup or Forecast()
    named = setup.unit or rows.unit
    unit = known_unit(named, quantity.kind) if named else UNITS[quantity.kind][0]
    scale = unit.scale * (1.0 if setup.scale is None else setup.scale)
    values = np.array([number(value) * scale + unit.offset for value in rows.values])
    wrong = outside(values, quantity)
    if len(wrong) or (not setup.unit and looks_like_cents(values, quantity)):
        raise PayloadError(
            f"holds {wrong[0] if len(wrong) else np.nanmax(values):g} "
            f"{UNITS[quantity.kind][0].symbol}, which cannot be right; set unit to the one it "
            f"is in, of {unit_choices(quantity.kind)}",
            "out_of_range",
        )
    if not len(values):
        return Series.of([], [], [])
    start_s, end_s = intervals(rows.starts, rows.ends, zone)
    return Series.of(start_s, end_s, np.maximum(values, 0) if quantity is SUN else values)
