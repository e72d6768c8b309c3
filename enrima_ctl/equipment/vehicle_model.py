"""A vehicle in the plan. Its target is soft, so a late arrival gets the most that time allows."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from enrima_ctl.core import signals
from enrima_ctl.core.component import LAST_RESORT_EUR_KWH, Component, Exclusive
from enrima_ctl.core.series import HOUR_S, Array
from enrima_ctl.equipment import stays
from enrima_ctl.equipment.switch import Switch
from enrima_ctl.physics.storage import level_after_kwh

if TYPE_CHECKING:
    from enrima_ctl.equipment.vehicle import Vehicle
    from enrima_ctl.model.program import Numbers, Program

FULL_AFTER = signals.column("equipment", "full_after", "s", "At its target after", internal=True)
HASTE = signals.column("equipment", "haste_kw", "kW", "Power to finish at", internal=True)

# A kWh that is missing at departure, and one that comes later than is safe. Their sum stays under
# the price of unserved load, so that no plan breaks the grid's limit for a vehicle.
_MISSING_EUR_KWH, _LATE_EUR_KWH = LAST_RESORT_EUR_KWH / 2, LAST_RESORT_EUR_KWH / 4
# At a risk aversion of 1, a plan does not count on this share of the charging that is still
# possible, nor under a grid limit on these hours of it.
_RESERVE_SHARE, _RESERVE_H = 0.1, 1.5
# A vehicle that lacks no more than this share of its capacity is at its target.
_NEAR = 0.003


class VehicleModel(Component):
    """The variables are powers while it is connected, so a stay may begin or end within a step."""

    def __init__(self, program: Program, name: str, spec: Vehicle):
        self._name, self._spec = name, spec
        self._risk = program.site.control.risk_aversion * program.in_closed_loop
        self._charge = program.variable(spec.max_charge_kw / 4)
        self._level, self._shortfall = (program.variable(spec.capacity_kwh / 10) for _ in range(2))
        self._start, self._weight = program.parameter(1), program.parameter()
        plugged, arrives = (program.input(s.of(name)) for s in (signals.PLUGGED, signals.ARRIVES))
        charge_kw, discharge_kw = self._charge.symbol * plugged, 0.0
        self._switch = self._discharge = None
        if spec.least_kw:
            self._switch = Switch(program, name)
            self._switch.limit([self._charge], spec.least_kw, spec.max_charge_kw)
        if spec.max_discharge_kw:
            self._discharge = program.variable(spec.max_discharge_kw / 4)
            discharge_kw = self._discharge.symbol * plugged
            program.stored.add(spec.carrier)
            program.cost_eur += spec.running_cost_eur_kwh * discharge_kw * program.hours.symbol
            column = signals.POWER.of(name)
            program.exclusive.append(Exclusive(self._charge, self._discharge, lambda p: p[column]))
        level_kwh = self._level.symbol - self._shortfall.symbol
        was_kwh = program.before(self._start.symbol, level_kwh) * (1 - arrives)
        was_kwh += arrives * spec.arrival_level * spec.capacity_kwh
        due_kwh = level_after_kwh(
            was_kwh,
            program.hours.symbol,
            charge_kw,
            spec.charge_efficiency,
            discharge_kw,
            spec.discharge_efficiency,
        )
        program.require_zero(f"{name}.level", (due_kwh - level_kwh) / self._level.size)
        program.flow(spec.carrier, name, discharge_kw - charge_kw)
        program.penalty_eur += self._shortfall.symbol.T @ self._weight.symbol
        program.outputs[signals.POWER.of(name)] = charge_kw - discharge_kw
        program.outputs[signals.LEVEL.of(name)] = level_kwh

    def load(self, numbers: Numbers) -> None:
        spec, name, outlook = self._spec, self._name, numbers.outlook
        plugged, stay = outlook[signals.PLUGGED.of(name)], outlook[stays.STAY.of(name)]
        start_kwh, steps = spec.level_kwh(numbers.start.of(name)), len(outlook)
        has_come = np.cumsum(outlook[signals.ARRIVES.of(name)]) > 0
        came_kwh = np.where(has_come, spec.arrival_level * spec.capacity_kwh, start_kwh)
        target_kwh = outlook[stays.TARGET.of(name)] * spec.capacity_kwh
        is_short = came_kwh < target_kwh - _NEAR * spec.capacity_kwh
        target_kwh = np.where(is_short, target_kwh, np.minimum(target_kwh, came_kwh))
        is_active = (plugged > 0) & (is_short | bool(self._discharge))
        least_kwh, weights = np.full(steps, -np.inf), np.zeros(steps)
        for number in np.unique(stay[is_active]):
            at = np.flatnonzero(stay == number)
            least_kwh[at], weights[at] = self._course(
                numbers, at, came_kwh[at[0]], target_kwh[at[0]]
            )
        lowest_kwh = np.minimum(came_kwh, spec.min_level * spec.capacity_kwh)
        lowest_kwh = np.where(is_active & bool(self._discharge), lowest_kwh, -np.inf)
        least_kwh = np.maximum(least_kwh, lowest_kwh)
        # Charge past the target never comes back, so it is not bought even at a negative price.
        over_kwh = spec.least_kw * (plugged * numbers.hours).max() + 1e-3
        most_kwh = np.where(is_active, np.maximum(target_kwh + over_kwh, came_kwh + 1e-3), np.inf)
        numbers.set(self._start, start_kwh)
        numbers.set(self._weight, weights)
        numbers.bound(self._charge, 0.0, spec.max_charge_kw * is_active)
        numbers.bound(self._level, least_kwh, most_kwh)
        room_kwh = np.nan_to_num(least_kwh, neginf=0.0) - lowest_kwh
        numbers.bound(self._shortfall, 0.0, np.where(weights > 0, room_kwh, 0.0))
        numbers.guess[self._level.at] = came_kwh
        if self._switch:
            self._switch.load(numbers, allowed=is_active)
        if self._discharge:
            numbers.bound(self._discharge, 0.0, spec.max_discharge_kw * is_active)
            numbers.most_discharged_kw[spec.carrier] += spec.max_discharge_kw * plugged

    def _course(
        self, numbers: Numbers, at: NDArray[np.intp], came_kwh: float, target_kwh: float
    ) -> tuple[Array, Array]:
        """The least level at the end of each step of a stay, and the price of falling short."""
        spec, name, columns = self._spec, self._name, numbers.outlook.columns
        hours = numbers.hours[at]
        due_h = columns[stays.DUE_AFTER.of(name)][at] / HOUR_S
        room_kw, reserve_h = np.full(len(at), spec.max_charge_kw), 0.0
        if (limit_kw := columns.get(signals.MAX_PURCHASE.of(spec.carrier))) is not None:
            spread_kw = columns.get(signals.LOAD_SPREAD.of(spec.carrier), 0.0)
            free_kw = limit_kw - columns[signals.LOAD.of(spec.carrier)] - self._risk * spread_kw
            room_kw, reserve_h = np.clip(free_kw[at], 0.0, room_kw), self._risk * _RESERVE_H
        rate_kw = room_kw * spec.charge_efficiency
        gains_kwh = rate_kw * hours * columns[signals.PLUGGED.of(name)][at] * (due_h > 0)
        # What can still be charged after each step, even past the horizon.
        later_kwh = (
            gains_kwh.sum() - np.cumsum(gains_kwh) + rate_kw[-1] * max(due_h[-1] - hours[-1], 0)
        )
        safe_kwh = max(1 - _RESERVE_SHARE * self._risk, 0.0) * later_kwh - reserve_h * rate_kw.max()
        least_kwh = target_kwh - np.maximum(safe_kwh, 0.0)
        if columns[stays.AT_ONCE.of(name)][at[0]]:
            full_kwh = spec.max_charge_kw * spec.charge_efficiency * np.cumsum(hours)
            least_kwh = np.maximum(least_kwh, np.minimum(came_kwh + full_kwh, target_kwh))
        binds = least_kwh > (-np.inf if self._discharge else came_kwh)
        # Of the steps that ask for the same level, the first bears the price of being late.
        rises = binds & (np.diff(least_kwh, prepend=came_kwh) > 1e-6)
        weights = np.where(rises, _LATE_EUR_KWH / max(rises.sum(), 1), 1e-2) * binds
        weights[min(int((due_h > hours + 1e-6).sum()), len(at) - 1)] = _MISSING_EUR_KWH
        return np.where(binds, least_kwh, -np.inf), weights * binds

    def finish(self, numbers: Numbers, columns: dict[str, Array]) -> None:
        spec, name, hours = self._spec, self._name, numbers.hours
        level_kwh, power_kw = columns[signals.LEVEL.of(name)], columns[signals.POWER.of(name)]
        lacks_kwh = columns[stays.TARGET.of(name)] * spec.capacity_kwh - level_kwh
        departs = columns[signals.DEPARTS.of(name)] > 0
        columns[signals.MISSED_CHARGE.of(name)] = (
            lacks_kwh * departs * (lacks_kwh > 0.01 * spec.capacity_kwh)
        )
        # What is charged at once is not spread over its last step, if the charge can be stopped.
        plugged = columns[signals.PLUGGED.of(name)]
        haste_kw: Array = np.full(len(hours), spec.max_charge_kw)
        if (peak_kw := columns.get(signals.PEAK_TARGET.of(spec.carrier))) is not None:
            free_kw = peak_kw - columns[signals.PURCHASE.of(spec.carrier)]
            haste_kw = np.minimum(power_kw + free_kw, haste_kw)
        is_last = (lacks_kwh < _NEAR * spec.capacity_kwh) * columns[stays.WATCHED.of(name)]
        columns[HASTE.of(name)] = haste_kw = haste_kw * is_last * columns[stays.AT_ONCE.of(name)]
        # So, or at its least power, it can reach its target before the step ends.
        rate_kw = np.maximum(np.maximum(power_kw, haste_kw * plugged), 1e-9)
        needed_h = (power_kw * hours + lacks_kwh / spec.charge_efficiency) / rate_kw
        is_early = (power_kw > 0.05) & (needed_h < 0.998 * hours)
        columns[FULL_AFTER.of(name)] = needed_h.clip(0.0) * is_early * plugged * HOUR_S
