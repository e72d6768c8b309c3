"""Units as devices, services and spreadsheets spell them."""

import re
import unicodedata
from functools import lru_cache
from typing import Literal, NamedTuple

Kind = Literal["temperature", "power", "irradiance", "flow", "share", "price", "co2", "time"]


class Unit(NamedTuple):
    """A value times ``scale``, plus ``offset``, is in the unit that the controller uses."""

    symbol: str
    scale: float = 1.0
    offset: float = 0.0
    amount: bool = False
    """An amount such as kWh: scaled, it is the controller's unit times hours."""


# The controller's own unit comes first.
UNITS: dict[Kind, tuple[Unit, ...]] = {
    "temperature": (Unit("°C"), Unit("°F", 5 / 9, -160 / 9), Unit("K", 1, -273.15)),
    "power": (
        Unit("kW"),
        Unit("W", 1e-3),
        Unit("MW", 1e3),
        Unit("Wh", 1e-3, amount=True),
        Unit("kWh", amount=True),
        Unit("MWh", 1e3, amount=True),
    ),
    "irradiance": (Unit("W/m²"), Unit("kW/m²", 1e3), Unit("Wh/m²", amount=True)),
    "flow": (
        Unit("m³/s"),
        Unit("m³/h", 1 / 3600),
        Unit("l/s", 1e-3),
        Unit("l/min", 1e-3 / 60),
        Unit("l/h", 1e-3 / 3600),
        Unit("m³", 1 / 3600, amount=True),
    ),
    "share": (Unit("fraction"), Unit("%", 0.01)),
    "price": (Unit("€/kWh"), Unit("€/MWh", 1e-3), Unit("ct/kWh", 0.01)),
    "co2": (Unit("kg/kWh"), Unit("g/kWh", 1e-3), Unit("kg/MWh", 1e-3)),
    "time": (Unit("s"), Unit("ms", 1e-3), Unit("min", 60), Unit("h", 3600), Unit("d", 86400)),
}

_SPELLINGS = (
    (r"(?<![a-z])(deg(rees?)?_?|per_)", ""),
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


def find_unit(text: str, kind: Kind) -> Unit | None:
    """The unit of this kind that the text spells, if any."""
    key = _key(text[:40])
    return next((unit for unit in UNITS[kind] if _key(unit.symbol) == key), None)


def unit_choices(kind: Kind) -> str:
    """The units of a kind, for a message."""
    return ", ".join(unit.symbol for unit in UNITS[kind])
