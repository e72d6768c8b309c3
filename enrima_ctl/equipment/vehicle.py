"""An electric vehicle: a store that only charges, comes and goes, and must leave charged."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from enrima_ctl.core.checks import Checks
from enrima_ctl.core.component import LAST_RESORT_EUR_KWH, Component, Start, State
from enrima_ctl.core.observation import Elapsed, Row
from enrima_ctl.core.schedule import Period
from enrima_ctl.core.series import Array
from enrima_ctl.core.table import (
    Efficiency,
    Fraction,
    Name,
    Positive,
)
from enrima_ctl.core.trace import Trace
from enrima_ctl.equipment.base import EQUIPMENT, Equipment, Rating
from enrima_ctl.equipment.storage import FORGOTTEN_AFTER_S, charging_clause
from enrima_ctl.physics.storage import level_after_kwh

if TYPE_CHECKING:
    from enrima_ctl.control.forecast import Outlook
    from enrima_ctl.model.program import Numbers, Program


@EQUIPMENT.register
class Vehicle(Equipment):
    """An electric vehicle on its charger."""

    kind: Literal["ev"] = "ev"
    carrier: Name = "electricity"
    """What charges it."""
    capacity_kwh: Positive
    """Its battery."""
    max_charge_kw: Positive
    """Its charger."""
    charge_efficiency: Efficiency = 0.92
    """Stored per kWh taken."""
    plugged_in: Annotated[tuple[Period, ...], Field(min_length=1)]
    """When it is on the charger."""
    arrival_level: Fraction = 0.3
    """The share of capacity with which it is expected back."""
    departure_level: Fraction = 0.8
    """The share with which it must leave."""

    readings: ClassVar[tuple[str, ...]] = ("level", "plugged")

    @property
    def rating(self) -> Rating:
        return Rating(self.max_charge_kw)

    def carriers(self) -> tuple[list[str], list[str]]:
        return [self.carrier], []

    def level_kwh(self, state: State) -> float:
        """Its content, or that with which it usually arrives."""
        return state.get("level_kwh", self.arrival_level * self.capacity_kwh)

    def forecast(self, name: str, outlook: Outlook) -> dict[str, Array]:
        presence = outlook.span.presence(self.plugged_in)
        presence["plugged"][0] *= outlook.readings.get(f"plugged/{name}", 1.0) > 0
        return presence

    def formulate(self, name: str, program: Program) -> Component:
        return VehicleModel(program, name, self)

    def guard(self, name: str, checks: Checks, start: Start, plan: Trace) -> None:
        key = f"equipment.{name}."
        most_kw = self.max_charge_kw * plan[key + "plugged"]
        checks.within(f"the power of {name}", plan[key + "power_kw"], 0.0, most_kw)

    def observe(self, name: str, state: State, elapsed: Elapsed) -> State:
        """The level comes from its sensor, or else by dead reckoning while it is plugged in."""
        key, last = f"equipment.{name}.", elapsed.last
        if f"level/{name}" in elapsed.readings:
            level_kwh = elapsed.readings[f"level/{name}"] * self.capacity_kwh
        elif last is None:
            return {} if elapsed.since_update_s > FORGOTTEN_AFTER_S else state
        elif last.row[key + "plugged"] and not last.row[key + "departs"]:
            power_kw = last.setpoints.equipment_kw.get(name, 0.0)
            level_kwh = level_after_kwh(
                self.level_kwh(state), elapsed.hours, power_kw, self.charge_efficiency
            )
        else:
            return {}
        return {"level_kwh": min(max(level_kwh, 0.0), self.capacity_kwh)}

    def explain(self, name: str, row: Row, order_kw: float) -> tuple[float, str]:
        return charging_clause(name, self.carrier, row, order_kw)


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
        due_kwh = level_after_kwh(
            was_kwh, program.hours.symbol, self._charge.symbol, spec.charge_efficiency
        )
        program.require_zero(f"{name}.level", (due_kwh - level_kwh) / self._level.size)
        program.flow(spec.carrier, name, -self._charge.symbol)
        program.penalty_eur += (
            LAST_RESORT_EUR_KWH / 2 * (self._shortfall.symbol.T @ np.ones(program.steps))
        )
        program.outputs[self._key + "power_kw"] = self._charge.symbol
        program.outputs[self._key + "level_kwh"] = level_kwh

    def load(self, numbers: Numbers) -> None:
        spec, outlook = self._spec, numbers.outlook
        start_kwh = spec.level_kwh(numbers.start.of(self._name))
        target_kwh = spec.departure_level * spec.capacity_kwh
        plugged, arrives = outlook[self._key + "plugged"], outlook[self._key + "arrives"]
        # At the horizon's end it needs what the hours left on the charger cannot make up.
        rate_kw = spec.max_charge_kw * spec.charge_efficiency
        least_kwh = target_kwh - rate_kw * outlook[self._key + "hours_left"]
        due = outlook[self._key + "departs"] > 0
        due[-1] |= plugged[-1] > 0
        # Charge past the target never comes back, so it is not bought even at a negative price.
        came_kwh = np.where(
            np.cumsum(arrives) > 0, spec.arrival_level * spec.capacity_kwh, start_kwh
        )
        wants = came_kwh < target_kwh - 1e-3
        most_kwh = np.where(wants & (plugged > 0), target_kwh + 1e-3, np.inf)
        numbers.set(self._start, start_kwh)
        numbers.bound(self._charge, 0.0, spec.max_charge_kw * plugged * wants)
        numbers.bound(self._level, np.where(due & wants, least_kwh, -np.inf), most_kwh)
        numbers.bound(self._shortfall, 0.0, np.where(due & wants, np.inf, 0.0))
        numbers.guess[self._level.at] = came_kwh
