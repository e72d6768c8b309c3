"""The series that feeds and files can give: their units, and the values that can be true."""

import math
import re
from typing import NamedTuple

import numpy as np

from enrima_ctl.core.series import Array, Series
from enrima_ctl.core.units import Kind


class Quantity(NamedTuple):
    """A series' kind of unit, the unit that ends its name, and its range."""

    kind: Kind
    suffix: str
    low: float
    high: float


PRICE = Quantity("price", "_eur_kwh", -10, 10)
CO2 = Quantity("co2", "_kg_kwh", 0, 3)
OUTDOOR = Quantity("temperature", "_c", -60, 60)
ROOM = Quantity("temperature", "_c", -20, 60)
WATER = Quantity("temperature", "_c", 0, 150)
# A pyranometer reads a little under zero at night.
SUN = Quantity("irradiance", "_w_m2", -50, 1600)
GAIN = Quantity("irradiance", "_w_m2", 0, 1000)
SHARE = Quantity("share", "", 0, 1)
WATER_FLOW = Quantity("flow", "_m3_s", 0, 1)
AIR_FLOW = Quantity("flow", "_m3_s", 0, 500)
# The size of the site bounds it: see ``feeds.sensors.power_range``.
POWER = Quantity("power", "_kw", -math.inf, math.inf)

WEATHER = {"outdoor_temp_c": OUTDOOR, "ghi_w_m2": SUN, "solar_w_m2": SUN}
PRICE_KEY = re.compile(r"(price|spot|sale_price)_.+_eur_kwh|co2_.+_kg_kwh|load_.+_kw")

# No market has stayed above this for a day, and a list in cents hardly ever stays below it.
MAX_TYPICAL_EUR_KWH = 2.0


def outside(values: Array, quantity: Quantity) -> Array:
    """The values that cannot be true."""
    return values[(values < quantity.low) | (values > quantity.high)]


def looks_like_cents(values: Array, quantity: Quantity) -> bool:
    """Whether prices that are said to be for a kWh are typically too high for that."""
    known = values[np.isfinite(values)]
    limit = MAX_TYPICAL_EUR_KWH * quantity.high / PRICE.high  # The range follows the currency.
    return quantity.kind == "price" and len(known) > 0 and bool(np.median(known) > limit)


def between_instants(series: Series) -> Series:
    """Interval means from values that were read at each interval's start."""
    following = series.at(series.end)
    means = np.where(np.isnan(following), series.value, (series.value + following) / 2)
    return Series(series.start, series.end, means)


def of_preceding(series: Series) -> Series:
    """The intervals that values belong to, when each is the mean up to its stamp."""
    return Series.of(2 * series.start - series.end, series.start, series.value)
