"""The range within which a battery should balance the meter, by stochastic dynamic programming.

A plan takes its forecasts for true, and an inverter meets whatever load comes. So the other flows
are taken from the plan, their sum is given its learnt spread, and a backward recursion finds the
expected cost from each level onwards. The slope of that cost is what a stored kWh is worth. Set
against a step's prices, it gives four levels: up to which to buy, down to which to serve the
load, up to which to store a surplus, and down to which to sell.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from enrima_ctl.core import signals
from enrima_ctl.core.component import LAST_RESORT_EUR_KWH
from enrima_ctl.core.series import Array
from enrima_ctl.physics.maths import Value
from enrima_ctl.physics.storage import power_for_gain_kw

if TYPE_CHECKING:
    from enrima_ctl.equipment.storage import Storage
    from enrima_ctl.model.program import Numbers
    from enrima_ctl.site import Site

INVERTER_ROOM = signals.column(
    "equipment", "inverter_room_kw", "kW", "Room left by the panels", internal=True
)

_LEVELS = 81
# Five equally likely errors, with a variance of 1.
_ERRORS = np.array([[-1.462], [-0.598], [0.0], [0.598], [1.462]])
_CHANCES = np.full(len(_ERRORS), 1 / len(_ERRORS))
# More than any meter shows.
_FAR_KW = 1e5
# The recursion draws each step's error anew, while real ones last for hours and so add up to more.
# So a step's spread grows by this share for each hour of lead, up to a day.
_GROWTH_PER_H = 0.1
# Plain self-consumption is kept unless leaving it gains this share of the mean price.
_PREFERENCE = 0.002
# What is left at the horizon's end replaces a purchase at this quantile of the prices, unless the
# sun would have given it anyway. So it counts with this share.
_END_QUANTILE, _END_SHARE = 0.3, 0.7
# Only the highest of a month's excesses is billed, so each hour of one bears this share.
_PEAK_SHARE_PER_H = 0.25


class MeterOutlook(NamedTuple):
    """What a battery finds at the meter, in each step."""

    hours: Array
    net_kw: Array
    """The expected purchase with the battery idle. A surplus is negative."""
    spread_kw: Array
    price: Array
    sale_price: Array
    """Where it is negative, a surplus is taken to be curtailed."""
    max_purchase_kw: Array
    excess_price: Array
    """Of each kWh bought beyond that."""
    max_sale_kw: Array
    max_discharge_kw: Array


def meter_of(
    site: Site, name: str, spec: Storage, numbers: Numbers, plan: dict[str, Array]
) -> MeterOutlook:
    """The meter as a solved plan leaves it to one battery."""
    carrier, zeros = spec.carrier, np.zeros(len(numbers.hours))
    trade = (signals.flow(carrier, owner) for owner in ("purchase", "sale", "unserved", "spilled"))
    net_kw = sum(plan.get(key, zeros) for key in trade) - plan[signals.POWER.of(name)]
    sun_spread_kw = zeros
    for panels, available_kw in signals.AVAILABLE.by_owner(plan).items():
        if (made_kw := plan.get(signals.flow(carrier, panels))) is not None:
            net_kw = net_kw + made_kw - available_kw
            sun_spread_kw = sun_spread_kw + plan.get(signals.SUN_SPREAD.of(panels), zeros)
    limit_kw, peak_kw, max_sale_kw = (
        plan.get(each.of(carrier), zeros + signals.NO_LIMIT_KW)
        for each in (signals.MAX_PURCHASE, signals.PEAK_TARGET, signals.MAX_SALE)
    )
    if site.carriers[carrier].sale_price_eur_kwh is None:
        max_sale_kw = zeros
    room_kw = plan.get(INVERTER_ROOM.of(name), zeros + np.inf)
    price, sale_price = numbers.prices(carrier)
    peak_price = plan.get(signals.PEAK_RATE.of(carrier), zeros) * _PEAK_SHARE_PER_H
    growth = 1 + _GROWTH_PER_H * np.minimum(np.cumsum(numbers.hours) - numbers.hours, 24.0)
    return MeterOutlook(
        numbers.hours,
        net_kw,
        np.hypot(plan.get(signals.LOAD_SPREAD.of(carrier), zeros), sun_spread_kw) * growth,
        price,
        sale_price,
        np.minimum(limit_kw, peak_kw),
        np.where(peak_kw < limit_kw, peak_price, LAST_RESORT_EUR_KWH * site.money.per_eur),
        np.minimum(max_sale_kw, np.maximum(room_kw - net_kw, 0.0)),
        np.clip(room_kw, 0.0, spec.max_discharge_kw),
    )


class _Step(NamedTuple):
    """A step of the recursion. A row is an error, and a column a level at the step's start."""

    hours: float
    kept_kwh: Array
    surplus_kw: Array
    least_kw: Array
    most_kw: Array
    max_discharge_kw: float
    corners_kw: Array
    bills_per_h: Array
    """The bill at each corner of the meter's reading. It is linear between them."""
    sale_fee: float
    """What a kWh that the battery sells costs, at a negative price."""


@dataclass(frozen=True)
class BatteryPolicy:
    """Works out one battery's ranges. Charging is positive."""

    spec: Storage
    wear_price: float

    def ranges(self, meter: MeterOutlook, starts_kwh: Array) -> tuple[Array, Array]:
        """The least and the most power in each step, for the level at which it starts."""
        spec, steps = self.spec, len(starts_kwh)
        grid = np.linspace(spec.min_level, spec.max_level, _LEVELS) * spec.capacity_kwh
        end_price = np.sort(meter.price)[int(_END_QUANTILE * steps)] * _END_SHARE - self.wear_price
        cost = -max(end_price, 0.0) * spec.discharge_efficiency * grid
        worths, found = self._break_even(meter) * grid, np.empty((2, steps))
        for k, step in reversed(list(enumerate(self._steps(meter, grid, starts_kwh)))):
            buy_to, serve_to, store_to, sell_to = grid[(cost + worths[k]).argmin(axis=1)].tolist()
            lowest_kwh = np.array([[buy_to], [store_to]])
            highest_kwh = np.array([[serve_to], [sell_to if spec.export else np.inf]])
            ends_kwh = np.maximum(np.minimum(step.kept_kwh, highest_kwh), lowest_kwh)
            low, high = self._power_kw(ends_kwh - step.kept_kwh, step.hours, step.max_discharge_kw)
            expected = self._expected(step, low, np.maximum(low, high), grid, cost)
            if (crossed := low > high).any():
                # A sale earns more than a purchase costs, so only one of the two levels can hold.
                other = self._expected(step, np.minimum(low, high), high, grid, cost)
                fixed = np.where(other < expected, high, low)
                low, high = np.where(crossed, fixed, (low, high))
                expected = np.minimum(expected, other)
            cost, found[0, k], found[1, k] = expected[:-1], low[-1], high[-1]
            # The inverter stops at its own limits, so a range that reaches one is left open.
            if not crossed[-1] and max(serve_to, buy_to) == grid[0]:
                found[0, k] = -spec.max_discharge_kw
            if not crossed[-1] and store_to == grid[-1]:
                found[1, k] = spec.max_charge_kw
        # The range has room for the help with the limits that the recursion counts on.
        low_kw = np.maximum(meter.max_purchase_kw - meter.net_kw, -spec.max_discharge_kw)
        high_kw = np.minimum(-meter.net_kw - meter.max_sale_kw, spec.max_charge_kw)
        high_kw = np.where(high_kw > 0, high_kw, -np.inf)
        return np.minimum(found[0], low_kw), np.maximum(found[1], high_kw)

    def _break_even(self, meter: MeterOutlook) -> Array:
        """The worth of a stored kWh at which buying, serving, storing and selling just pay."""
        spec, margin = self.spec, _PREFERENCE * np.abs(meter.price).mean() + 1e-9
        worth = (
            (meter.price + margin) / spec.charge_efficiency,
            (meter.price + margin - self.wear_price) * spec.discharge_efficiency,
            (np.maximum(meter.sale_price, 0.0) - margin) / spec.charge_efficiency,
            (meter.sale_price - margin - self.wear_price) * spec.discharge_efficiency,
        )
        return np.array(worth).T[:, :, None]

    def _power_kw(self, change_kwh: Array, hours: Value, max_discharge_kw: Value) -> Array:
        """The power that comes closest to making a change of level."""
        power_kw = power_for_gain_kw(change_kwh / hours, *self.spec.efficiencies)
        return np.asarray(
            np.minimum(np.maximum(power_kw, -max_discharge_kw), self.spec.max_charge_kw)
        )

    def _steps(self, meter: MeterOutlook, grid: Array, starts_kwh: Array) -> Iterator[_Step]:
        """All that the recursion does not change, worked out for every step at once."""
        each = MeterOutlook(*(values[:, None, None] for values in meter))
        levels_kwh = np.column_stack((np.tile(grid, (len(starts_kwh), 1)), starts_kwh))
        kept_kwh = levels_kwh[:, None] * (1 - self.spec.loss_per_h) ** each.hours
        emptying_kw, filling_kw = (
            self._power_kw(end_kwh - kept_kwh, each.hours, each.max_discharge_kw)
            for end_kwh in (np.minimum(kept_kwh, grid[0]), np.maximum(kept_kwh, grid[-1]))
        )
        surplus_kw = -each.net_kw - each.spread_kw * _ERRORS
        # Whatever the range, the battery helps to hold the limits.
        most_kw = each.max_purchase_kw + surplus_kw
        least_kw = np.minimum(surplus_kw - each.max_sale_kw, most_kw)
        bounds_kw = (
            np.minimum(np.maximum(kw, emptying_kw), filling_kw) for kw in (least_kw, most_kw)
        )
        sold_kw, bought_kw = np.minimum((meter.max_sale_kw, meter.max_purchase_kw), _FAR_KW)
        zeros, far_kw = 0 * sold_kw, bought_kw + _FAR_KW
        bills = (
            -np.maximum(meter.sale_price, 0.0) * sold_kw,
            zeros,
            meter.price * bought_kw,
            meter.price * far_kw + meter.excess_price * _FAR_KW,
        )
        return map(
            _Step,
            meter.hours.tolist(),
            kept_kwh[:, 0],
            surplus_kw,
            *bounds_kw,
            meter.max_discharge_kw.tolist(),
            np.column_stack((-sold_kw, zeros, bought_kw, far_kw)),
            np.column_stack(bills),
            np.maximum(-meter.sale_price, 0.0).tolist(),
        )

    def _expected(
        self, step: _Step, low_kw: Array, high_kw: Array, grid: Array, later_cost: Array
    ) -> Array:
        """The expected cost from each level onwards, with the inverter held to a range."""
        power_kw = np.minimum(np.maximum(step.surplus_kw, low_kw), high_kw)
        power_kw = np.minimum(np.maximum(power_kw, step.least_kw), step.most_kw)
        meter_kw = power_kw - step.surplus_kw
        rate = np.interp(meter_kw, step.corners_kw, step.bills_per_h)
        if self.wear_price or step.sale_fee:
            given_kw = np.maximum(-power_kw, 0.0)
            sold_kw = np.minimum(-meter_kw.clip(step.corners_kw[0], 0.0), given_kw)
            rate += self.wear_price * given_kw + step.sale_fee * sold_kw
        charged, discharged = self.spec.efficiencies
        gain_kwh = np.minimum(
            power_kw * (charged * step.hours), power_kw * (step.hours / discharged)
        )
        later = np.interp(step.kept_kwh + gain_kwh, grid, later_cost)
        return np.asarray(_CHANCES @ (rate * step.hours + later))
