"""Units as devices, services and spreadsheets spell them."""

import re
import unicodedata
from functools import lru_cache
from typing import Literal, NamedTuple

Kind = Literal["temperature", "power", "irradiance", "flow", "share", "price", "co2", "time"]


class MeasureUnit(NamedTuple):
    """A value times ``scale``, plus ``offset``, is in the unit that the controller uses."""

    symbol: str
    scale: float = 1.0
    offset: float = 0.0
    amount: bool = False
    """An amount such as kWh: scaled, it is the controller's unit times hours."""


# The controller's own unit comes first.
UNITS: dict[Kind, tuple[MeasureUnit, ...]] = {
    "temperature": (
        MeasureUnit("°C"),
        MeasureUnit("°F", 5 / 9, -160 / 9),
        MeasureUnit("K", 1, -273.15),
    ),
    "power": (
        MeasureUnit("kW"),
        MeasureUnit("W", 1e-3),
        MeasureUnit("MW", 1e3),
        MeasureUnit("Wh", 1e-3, amount=True),
        MeasureUnit("kWh", amount=True),
        MeasureUnit("MWh", 1e3, amount=True),
    ),
    "irradiance": (
        MeasureUnit("W/m²"),
        MeasureUnit("kW/m²", 1e3),
        MeasureUnit("Wh/m²", amount=True),
    ),
    "flow": (
        MeasureUnit("m³/s"),
        MeasureUnit("m³/h", 1 / 3600),
        MeasureUnit("l/s", 1e-3),
        MeasureUnit("l/min", 1e-3 / 60),
        MeasureUnit("l/h", 1e-3 / 3600),
        MeasureUnit("m³", 1 / 3600, amount=True),
    ),
    "share": (MeasureUnit("fraction"), MeasureUnit("%", 0.01)),
    "price": (MeasureUnit("€/kWh"), MeasureUnit("€/MWh", 1e-3), MeasureUnit("ct/kWh", 0.01)),
    "co2": (MeasureUnit("kg/kWh"), MeasureUnit("g/kWh", 1e-3), MeasureUnit("kg/MWh", 1e-3)),
    "time": (
        MeasureUnit("s"),
        MeasureUnit("ms", 1e-3),
        MeasureUnit("min", 60),
        MeasureUnit("h", 3600),
        MeasureUnit("d", 86400),
    ),
}

_SPELLINGS = (
    (r"(?<![a-z])(deg(rees?)?_?|per_)", ""),
    (r"(k)ilo_?watt_?hours?|(m)ega_?watt_?hours?", r"\1\2wh"),
    (r"^celsius$", "c"),
    (r"^fahrenheit$", "f"),
    (r"^kelvin$", "k"),
    (r"^euros?_", "eur_"),
    (r"^(eur_?)?(c|ct|cents?)(_eur)?(_kwh)?$(?<!^c)", "ct_kwh"),
    (r"_?co2_?(eq?)?", ""),
    (r"^sec(ond)?s?$", "s"),
    (r"^minutes?$", "min"),
    (r"^hours?$", "h"),
    (r"^days?$", "d"),
)


@lru_cache(maxsize=1024)
def slug(text: str) -> str:
    """Text without case, accents or punctuation: ``Price (€/MWh)`` is ``price_eur_mwh``."""
    signs = text.replace("€", " eur ").replace("%", " percent ").replace("º", "°")
    letters = unicodedata.normalize("NFKD", signs.casefold())
    return "_".join(re.findall(r"[^\W_]+", re.sub("[\u0300-\u036f^]", "", letters)))


@lru_cache(maxsize=256)
def _key(text: str) -> str:
    key = slug(text)
    for pattern, plain in _SPELLINGS:
        key = re.sub(pattern, plain, key)
    return key


def find_unit(text: str, kind: Kind) -> MeasureUnit | None:
    """The unit of this kind that the text spells, if any."""
    key = _key(text[:40])
    return next((unit for unit in UNITS[kind] if _key(unit.symbol) == key), None)


def unit_choices(kind: Kind) -> str:
    """The units of a kind, for a message."""
    return ", ".join(unit.symbol for unit in UNITS[kind])
