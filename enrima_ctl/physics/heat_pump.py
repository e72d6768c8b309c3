"""A heat pump's capacity and coefficient of performance."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from enrima_ctl.core.series import Array
from enrima_ctl.physics.maths import Value, exp, positive_part

# The refrigerant is 5 K colder than the source and 5 K warmer than the supply.
_APPROACH_K = 10.0
_REFERENCE_C = 35.0
# Where a datasheet does not say: the change of capacity per kelvin of supply, and of source.
_CAPACITY_PER_SUPPLY_K, _CAPACITY_PER_SOURCE_K = -0.005, 0.025


def _carnot(source_c: Value, supply_c: Value) -> Value:
    lift_k = 10.0 + positive_part(supply_c - source_c - 10.0, 2.0)
    return (supply_c + 273.15 + _APPROACH_K / 2) / (lift_k + _APPROACH_K)


def cop(
    source_c: Value, supply_c: Value, rated_cop: float, rated_source_c: float, rated_supply_c: float
) -> Value:
    """The share of Carnot's COP that the nameplate implies. A lift under 10 K gains nothing."""
    return rated_cop / _carnot(rated_source_c, rated_supply_c) * _carnot(source_c, supply_c)


def eer(outdoor_c: Value, rated_eer: float) -> Value:
    """Cooling per kWh drawn, from its rating for 7 °C water at 35 °C outdoors (EN 14511)."""
    return rated_eer * (_carnot(7.0, outdoor_c) - 1) / (_carnot(7.0, 35.0) - 1)


def frost(outdoor_c: Value) -> Value:
    """How fast an outdoor coil ices, from 0 to 1. Warmer air melts frost, and colder air is dry."""
    return np.interp(outdoor_c, (-15.0, -7.0, 0.0, 2.0, 7.0), (0.2, 0.5, 1.0, 1.0, 0.0))


class Performance(NamedTuple):
    """A heat pump at one source temperature, as numbers, arrays or symbols."""

    source_c: Value
    log_grade: Value
    """The logarithm of its share of Carnot's COP, at a supply of 35 °C."""
    grade_per_k: Value
    log_capacity: Value
    capacity_per_k: Value

    def cop(self, supply_c: Value) -> Value:
        """Heat per kWh drawn, at full load."""
        grade = exp(self.log_grade + self.grade_per_k * (supply_c - _REFERENCE_C))
        return grade * _carnot(self.source_c, supply_c)

    def capacity_kw(self, supply_c: Value) -> Value:
        """The greatest output."""
        return exp(self.log_capacity + self.capacity_per_k * (supply_c - _REFERENCE_C))


class Datasheet:
    """Interpolates points of (source °C, supply °C, capacity kW, COP).

    At each source temperature, capacity and the share of Carnot's COP are fitted as exponentials
    of the supply temperature, which pass through one or two points exactly. A source temperature
    with one point borrows the slopes of the others.
    """

    def __init__(self, points: Sequence[tuple[float, float, float, float]]):
        source_c, supply_c, capacity_kw, cops = np.array(points).T
        logs = np.log([cops / _carnot(source_c, supply_c), capacity_kw]).T
        self._sources_c = np.unique(source_c)
        groups = [source_c == each for each in self._sources_c]
        own = {
            k: np.polyfit(supply_c[group], logs[group], 1)[0]
            for k, group in enumerate(groups)
            if np.ptp(supply_c[group]) > 0
        }
        usual = np.mean(list(own.values()), axis=0) if own else (0.0, _CAPACITY_PER_SUPPLY_K)
        rows = []
        for k, group in enumerate(groups):
            slopes = np.asarray(own.get(k, usual))
            levels = logs[group].mean(axis=0) - slopes * (supply_c[group].mean() - _REFERENCE_C)
            rows.append((levels[0], slopes[0], levels[1], slopes[1]))
        self._columns = np.array(rows).T

    def at(self, source_c: Array) -> Performance:
        """Past the warmest point capacity holds, and past the coldest it goes on falling."""
        terms = (np.interp(source_c, self._sources_c, column) for column in self._columns)
        fitted = Performance(source_c, *terms)
        colder_k = np.minimum(source_c - self._sources_c[0], 0.0)
        return fitted._replace(log_capacity=fitted.log_capacity + _CAPACITY_PER_SOURCE_K * colder_k)
