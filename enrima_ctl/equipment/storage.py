"""Batteries and tanks (Eqs. 19 to 22). The floor is soft, so any true level can start a plan."""

import numpy as np

from enrima_ctl.equipment import Storage
from enrima_ctl.model.program import LAST_RESORT_EUR_KWH, Component, Exclusive, Numbers, Program

# Keeps a store idle where moving energy through it would change nothing.
_RELUCTANCE_EUR_KWH = 5e-4


class StorageModel(Component):
    """A store of one carrier."""

    def __init__(self, program: Program, name: str, spec: Storage):
        self._name, self._spec = name, spec
        self._charge = program.variable(spec.max_charge_kw / 4)
        self._discharge = program.variable(spec.max_discharge_kw / 4)
        self._level, self._shortfall = (program.variable(spec.capacity_kwh / 10) for _ in range(2))
        self._start = program.parameter(1)
        hours, level_kwh = program.hours.symbol, self._level.symbol - self._shortfall.symbol
        charge_kw, discharge_kw = self._charge.symbol, self._discharge.symbol
        kept_kwh = program.before(self._start.symbol, level_kwh) * (1 - spec.loss_per_h) ** hours
        stored_kw = charge_kw * spec.charge_efficiency - discharge_kw / spec.discharge_efficiency
        program.require_zero(
            f"{name}.level", (kept_kwh + stored_kw * hours - level_kwh) / self._level.size
        )
        program.flow(spec.carrier, name, discharge_kw - charge_kw)
        program.exclusive.append(
            Exclusive(
                self._charge, self._discharge, lambda plan: plan[f"equipment.{name}.power_kw"]
            )
        )
        program.cost_eur += spec.running_cost_eur_kwh * discharge_kw * hours
        program.penalise(_RELUCTANCE_EUR_KWH * (charge_kw + discharge_kw))
        # Over many hours this outweighs any price, yet an unserved load outweighs an hour of it.
        program.penalise(LAST_RESORT_EUR_KWH / 100 * self._shortfall.symbol)
        program.penalty_eur += (LAST_RESORT_EUR_KWH / 5) * self._shortfall.symbol[-1]
        program.outputs[f"equipment.{name}.power_kw"] = charge_kw - discharge_kw
        program.outputs[f"equipment.{name}.level_kwh"] = level_kwh

    def load(self, numbers: Numbers) -> None:
        spec = self._spec
        start_kwh = numbers.start.level_kwh.get(self._name, spec.rest_level * spec.capacity_kwh)
        idle_kwh = start_kwh * (1 - spec.loss_per_h) ** np.cumsum(numbers.hours)
        floor_kwh = np.full(len(idle_kwh), spec.min_level * spec.capacity_kwh)
        # Only what idling cannot help may go missing under the floor.
        lowest_kwh = np.minimum(floor_kwh, idle_kwh)
        floor_kwh[-1] = spec.rest_level * spec.capacity_kwh
        numbers.set(self._start, start_kwh)
        numbers.bound(self._charge, 0.0, spec.max_charge_kw)
        numbers.bound(self._discharge, 0.0, spec.max_discharge_kw)
        numbers.bound(
            self._level, floor_kwh, np.maximum(spec.max_level * spec.capacity_kwh, idle_kwh)
        )
        numbers.bound(self._shortfall, 0.0, floor_kwh - lowest_kwh)
        numbers.guess[self._level.at] = idle_kwh
        numbers.most_discharged_kw[spec.carrier] += spec.max_discharge_kw
