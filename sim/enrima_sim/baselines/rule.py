"""A part of the ``rules`` baseline, and the clocks and prices that such rules go by."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from enrima_ctl.control.limits import DEAD_BAND_K
from enrima_ctl.control.schedules import Schedules, Span
from enrima_ctl.core import billing
from enrima_ctl.core.orders import (
    AirHandlerOrder,
    CircuitOrder,
    DeviceOrder,
    Setpoints,
    ZoneSetpoints,
)
from enrima_ctl.core.schedule import SLOTS_PER_DAY
from enrima_ctl.core.series import HOUR_S, Array
from enrima_ctl.site import Site
from enrima_sim.scenario import Scenario

Flags = NDArray[np.bool_]
Chosen = Mapping[str, float]

_SUMMER_C, _DAMPED_DAYS = 15.0, 3


class Tunable(NamedTuple):
    """A number to tune. The search starts at ``start``, and walks along ``choices``."""

    choices: tuple[float, ...]
    start: float = 0.0
    needs: str | None = None
    """A setting of the same rule, without which this one does nothing."""
    second_start: float | None = None
    """Where the search starts again, for settings that pay only when they move together."""


def thermostat(site: Site, heating_c: float, cooling_c: float) -> ZoneSetpoints:
    """A zone's two setpoints, within the limits that bind the controller too."""
    heating_c = min(max(heating_c, site.limits.min_setpoint_c), site.limits.max_setpoint_c)
    cooling_c = max(min(cooling_c, site.limits.max_cooling_setpoint_c), heating_c + DEAD_BAND_K)
    return ZoneSetpoints(heating_c, cooling_c, 0.0, 0.0, 0.0, heating_c)


@dataclass(slots=True)
class Draft:
    """A step's orders, as the rules fill them in one after another."""

    site: Site
    zones: dict[str, ZoneSetpoints] = field(default_factory=dict)
    running: dict[str, bool] = field(default_factory=dict)
    """By zone, whether its clock is on: it is occupied, started early or boosted."""
    supply_water_temp_c: float = 0.0
    equipment_kw: dict[str, float] = field(default_factory=dict)
    air_handlers: dict[str, AirHandlerOrder] = field(default_factory=dict)
    circuits: dict[str, CircuitOrder] = field(default_factory=dict)
    devices: dict[str, DeviceOrder] = field(default_factory=dict)

    def setpoints(self) -> Setpoints:
        """The orders as they are published."""
        return Setpoints(
            self.zones,
            self.supply_water_temp_c,
            self.equipment_kw,
            air_handlers=self.air_handlers,
            circuits=self.circuits,
            devices=self.devices,
        )


class Almanac:
    """What a BMS knows in each step of a run: the time, the day's weather, and the day's prices."""

    def __init__(self, scenario: Scenario):
        self.scenario, self.step_h = scenario, scenario.site.step_s / HOUR_S
        codes = Span(Schedules(scenario.site), scenario.edges).codes
        self.hour: Array = codes % SLOTS_PER_DAY / 4
        """The local time of day."""
        self._day = np.cumsum(np.diff(self.hour, prepend=0.0) < -12)
        self.mean_outdoor_c = self.daily_mean(scenario.steps["outdoor_temp_c"])

    def daily_mean(self, values: Array | Flags) -> Array:
        """In each step, the mean over its calendar day."""
        return np.asarray((np.bincount(self._day, values) / np.bincount(self._day))[self._day])

    def summer(self) -> Flags:
        """The days on which the damped outdoor temperature is past the usual heating limit."""
        days_c = self.mean_outdoor_c[np.flatnonzero(np.diff(self._day, prepend=-1))]
        padded_c = np.pad(days_c, (_DAMPED_DAYS - 1, 0), "edge")
        damped_c = np.convolve(padded_c, np.ones(_DAMPED_DAYS) / _DAMPED_DAYS, "valid")
        return np.asarray(damped_c[self._day] > _SUMMER_C)

    def between(self, from_h: float, to_h: float) -> Flags:
        """A time switch, which may span midnight."""
        return (self.hour - from_h) % 24 < (to_h - from_h) % 24

    def price(self, *carriers: str) -> Array:
        """The price that varies most, of these carriers and of all that they are made from."""
        site, truth, names = self.scenario.site, self.scenario.steps, list(carriers)
        for name in names:
            for drawn, made in (item.carriers() for item in site.equipment.values()):
                names += [each for each in drawn if name in made and each not in names]
        prices = [
            np.asarray(billing.carrier_rates(truth.columns, name).cost_eur)
            for name in names
            if site.carriers[name].price_eur_kwh is not None
        ]
        return max(prices, key=lambda price: price.std(), default=np.zeros(len(truth)))

    def dear(self, price: Array) -> Flags:
        """The steps that cost more than their day's mean."""
        return price > self.daily_mean(price) + 1e-6

    def cheapest(self, price: Array, hours: float) -> Flags:
        """Each day's cheapest hours, the later of equal ones. A flat day has none."""
        order = np.lexsort((-self.hour, price, self._day))
        rank = np.empty(len(order))
        rank[order] = np.arange(len(order)) - np.searchsorted(self._day, self._day)
        return np.asarray((rank * self.step_h < hours) & self.dear(-price))


class Rule:
    """What an engineer would program for one part of a site. It acts by orders alone."""

    def __init__(self, name: str, spec: Any, almanac: Almanac):
        self.name, self.spec, self.almanac = name, spec, almanac

    def settings(self) -> dict[str, Tunable]:
        """What there is to tune. Their starting values leave the part to its own controls."""
        return {}

    def prepare(self, chosen: Chosen) -> None:
        """Begin a run with these settings."""

    def order(self, step: int, readings: Mapping[str, float], orders: Draft) -> None:
        """Add this step's orders to ``orders``."""
