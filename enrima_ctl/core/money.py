"""A site's currency: how it is written, and roughly how large its unit is.

Every key, column and field with ``eur`` in its name holds the site's currency.
"""

import re
from dataclasses import dataclass

from enrima_ctl.core.quantities import PRICE, Quantity
from enrima_ctl.core.units import MeasureUnit, find_unit, slug

# Units to the euro, as an order of magnitude. They size defaults and limits, and convert nothing.
ROUGH_PER_EUR: dict[str, float] = {
    code: size
    for size, codes in {
        0.4: "BHD KWD OMR",
        1: "EUR CHF GBP USD JOD",
        1.5: "AUD CAD SGD",
        2: "AZN BAM BGN NZD",
        3: "GEL TND",
        4: "AED ILS PEN PLN QAR SAR",
        5: "MYR RON",
        6: "BRL",
        8: "CNY DKK HKD",
        10: "MAD NOK SEK",
        20: "MDL MXN ZAR",
        25: "CZK",
        40: "THB TRY TWD UAH UYU",
        60: "EGP MKD PHP",
        100: "ALL INR RSD RUB",
        150: "DZD ISK JPY KES",
        400: "AMD HUF PKR",
        600: "CRC KZT",
        1000: "CLP",
        1500: "ARS KRW NGN",
        4500: "COP",
        18000: "IDR",
        30000: "VND",
    }.items()
    for code in codes.split()
}
_DOLLARS = "USD AUD CAD NZD SGD HKD TWD MXN ARS CLP COP UYU BRL"
# The currencies that a sign or a word can stand for, and those whose hundredth it can.
_NAMES = {
    **{"eur": "EUR", "euro": "EUR", "euros": "EUR", "dollar": _DOLLARS, "pound": "GBP"},
    **{"yen": "JPY CNY", "kr": "DKK NOK SEK ISK", "zł": "PLN", "kc": "CZK", "ft": "HUF"},
}
_HUNDREDTHS = {
    **{"øre": "DKK NOK", "ore": "DKK NOK SEK", "p": "GBP", "pence": "GBP"},
    **{"rp": "CHF", "rappen": "CHF", "gr": "PLN"},
}
_SIGNS = str.maketrans({"$": " dollar ", "£": " pound ", "¥": " yen ", "円": " yen "})
_SYMBOLS = {"EUR": "€", "GBP": "£"}
# These are also words, and so are a currency only in front of a unit of energy.
_ALSO_WORDS = frozenset({"all", "try", "pen", "cop", "mad", "gel", "p", "gr", "ft", "ore"})


@dataclass(frozen=True)
class Currency:
    """A currency, by its ISO 4217 code."""

    code: str
    per_eur: float
    """Roughly how many of its units make a euro. A constant in euros is multiplied by it."""

    @property
    def symbol(self) -> str:
        """``€``, ``£``, or else the code."""
        return _SYMBOLS.get(self.code, self.code)

    def label(self, text: str) -> str:
        """A label or unit of ours in this currency: ``€/kWh`` becomes ``NOK/kWh``."""
        return text.replace("€", self.symbol)

    def amount(self, value: float) -> str:
        """Such as ``12.30 NOK``."""
        return f"{round(value, 2) + 0.0:.2f} {self.symbol}"

    def price(self, per_kwh: float) -> str:
        """Such as ``0.25 €/kWh``."""
        return f"{self.amount(per_kwh)}/kWh"

    @property
    def price_range(self) -> Quantity:
        """The prices of a kWh that can be true."""
        return PRICE._replace(low=PRICE.low * self.per_eur, high=PRICE.high * self.per_eur)

    def is_foreign(self, text: str) -> bool:
        """Whether a header or a unit names a currency, and it cannot be this one."""
        named = currencies_in(text)
        return bool(named) and self.code not in named and self.code.lower() not in _words(text)


EUR = Currency("EUR", 1.0)


def _words(text: str) -> list[str]:
    """Lower-case words. ``SpotPriceDKK`` is three."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z](?!Wh))", " ", text[:200].translate(_SIGNS))
    return re.sub(r"(price|preis|pris)(?=[a-z]{3}(_|$))", r"\1_", slug(spaced)).split("_")


def currencies_in(text: str) -> set[str]:
    """The codes of the currencies that a header, a unit or a cell may be naming."""
    words = [word for word in _words(text) if word != "per"]
    codes, others = set(), set()
    for word, following in zip(words, [*words[1:], ""], strict=True):
        if word in _ALSO_WORDS and following not in ("kwh", "mwh") and text != word.upper():
            continue
        if word.upper() in ROUGH_PER_EUR:
            codes.add(word.upper())
        others.update((_NAMES | _HUNDREDTHS).get(word, "").split())
    return codes or others


def price_unit(text: str) -> MeasureUnit | None:
    """The scale of a price's unit in whichever currency: ``NOK/MWh``, ``p/kWh``, ``$ per kWh``.

    Check the currency itself with ``Currency.is_foreign``.
    """
    words = [word for word in _words(text) if word != "per"]
    money = [word for word in words if word not in ("kwh", "mwh")]
    energy = words[-1:] if words[-1:] != money[-1:] else []
    whole = [w for w in money if w in _NAMES or w.upper() in ROUGH_PER_EUR]
    parts = [w for w in money if w in _HUNDREDTHS or w in ("c", "ct", "cts", "cent", "cents")]
    if money and len(whole) + len(parts) == len(money) and (energy or len(money[-1]) > 1):
        return find_unit("/".join(["ct" if parts else "€", *energy]), "price")
    return find_unit(text, "price")
