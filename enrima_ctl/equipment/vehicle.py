"""An electric vehicle: a store that only charges, comes and goes, and must leave charged."""

import numpy as np

from enrima_ctl.equipment import Vehicle
from enrima_ctl.model.program import LAST_RESORT_EUR_KWH, Component, Numbers, Program


class VehicleModel(Component):
    """One vehicle. Its target is soft, so a late arrival gets the most that time allows."""

    def __init__(self, program: Program, name: str, spec: Vehicle):
        self._key, self._name, self._spec = f"equipment.{name}.", name, spec
        self._charge = program.variable(spec.max_charge_kw / 4)
        self._level, self._shortfall = (program.variable(spec.capacity_kwh / 10) for _ in range(2))
        self._start = program.parameter(1)
        arrives = program.input(self._key + "arrives")
        level_kwh = self._level.symbol - self._shortfall.symbol
        was_kwh = program.before(self._start.symbol, level_kwh) * (1 - arrives)
        was_kwh += arrives * spec.arrival_level * spec.capacity_kwh
        stored_kwh = self._charge.symbol * spec.charge_efficiency * program.hours.symbol
        program.require_zero(f"{name}.level", (was_kwh + stored_kwh - level_kwh) / self._level.size)
        program.flow(spec.carrier, name, -self._charge.symbol)
        program.penalty_eur += (
            LAST_RESORT_EUR_KWH / 2 * (self._shortfall.symbol.T @ np.ones(program.steps))
        )
        program.outputs[self._key + "power_kw"] = self._charge.symbol
        program.outputs[self._key + "level_kwh"] = level_kwh

    def load(self, numbers: Numbers) -> None:
        spec, outlook = self._spec, numbers.outlook
        start_kwh = numbers.start.level_kwh.get(self._name, spec.arrival_level * spec.capacity_kwh)
        target_kwh = spec.departure_level * spec.capacity_kwh
        plugged, arrives = outlook[self._key + "plugged"], outlook[self._key + "arrives"]
        # At the horizon's end it needs what the hours left on the charger cannot make up.
        rate_kw = spec.max_charge_kw * spec.charge_efficiency
        floor_kwh = target_kwh - rate_kw * outlook[self._key + "hours_left"]
        due = outlook[self._key + "departs"] > 0
        due[-1] |= plugged[-1] > 0
        # Charge past the target never comes back, so it is not bought even at a negative price.
        came_kwh = np.where(
            np.cumsum(arrives) > 0, spec.arrival_level * spec.capacity_kwh, start_kwh
        )
        wants = came_kwh < target_kwh - 1e-3
        ceiling_kwh = np.where(wants & (plugged > 0), target_kwh + 1e-3, np.inf)
        numbers.set(self._start, start_kwh)
        numbers.bound(self._charge, 0.0, spec.max_charge_kw * plugged * wants)
        numbers.bound(self._level, np.where(due & wants, floor_kwh, -np.inf), ceiling_kwh)
        numbers.bound(self._shortfall, 0.0, np.where(due & wants, np.inf, 0.0))
        numbers.guess[self._level.at] = came_kwh
