"""A zone's heat balance (Eq. 1, with thermal mass) and its soft comfort band (Eq. 2)."""

from __future__ import annotations

from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from enrima_ctl.building.construction import thermal_model
from enrima_ctl.building.emitters.base import ZoneNeeds, ZoneSupply
from enrima_ctl.building.ventilation import VentilationModel
from enrima_ctl.core.component import Component, Exclusive, ZoneStart
from enrima_ctl.core.series import Array
from enrima_ctl.physics.zone import Drivers, ThermalModel, node_terms, recurrence

if TYPE_CHECKING:
    from enrima_ctl.model.program import Numbers, Program


def passive_run(start: ZoneStart, drivers: Drivers, floor_c: Array) -> Array:
    """Rows of air temperature, mass temperature and heat, if only ever heated to the floor."""
    base, per_air, per_mass = recurrence(start.model, drivers)
    air_c, mass_c = start.air_c, start.mass_c
    rows = []
    for air_0, mass_0, air_q, mass_q, air_a, mass_a, air_m, mass_m, floor in np.array(
        [*base, *per_air, *per_mass, floor_c]
    ).T.tolist():
        free_c = air_0 + air_a * air_c + air_m * mass_c
        heat_kw = (floor - free_c) / air_q if free_c < floor else 0.0
        mass_c = mass_0 + mass_a * air_c + mass_m * mass_c + mass_q * heat_kw
        air_c = free_c + air_q * heat_kw
        rows.append((air_c, mass_c, heat_kw))
    return np.array(rows).T


class ZoneModel(Component):
    """The air's temperature is one inside the band, plus an excess, less a shortfall.

    That softens the band with bounds alone, which IPOPT handles faster than constraints.
    """

    def __init__(self, program: Program, name: str):
        self._name, self._spec = name, program.site.zones[name]
        self._in_band, self._excess, self._shortfall = (program.variable(1.0) for _ in range(3))
        self.air_c = self._in_band.symbol + self._excess.symbol - self._shortfall.symbol
        self._start, self._model = (
            program.parameter(2),
            program.parameter(len(ThermalModel._fields)),
        )
        self._was_c = program.before(self._start.symbol[0], self.air_c)
        # Neighbours are missing from the passive run, so it is trusted less where there are any.
        self._margin_k = 3.0 if program.site.neighbours_kw_k(name) else 0.3
        self._cold_weight = program.parameter(1)
        outside_k = self._excess.symbol + self._cold_weight.symbol * self._shortfall.symbol
        program.penalise(program.comfort_price_eur_kh(name) * outside_k)
        program.outputs[f"zone.{name}.temp_c"] = self.air_c

    def _emitters(self, program: Program) -> list[ZoneSupply]:
        return [each.formulate(self._name, program, self.air_c) for each in self._spec.all_emitters]

    def _ventilation(self, program: Program) -> VentilationModel:
        return VentilationModel(program, self._name, self.air_c, self.air_c)

    def connect(self, program: Program, air_c: dict[str, ca.SX]) -> None:
        """Write the heat balance, once every zone's temperature has been declared."""
        name, key = self._name, f"zone.{self._name}."
        for quantity in ("heat_kw", "spare_heat_kw"):
            program.add_output(key + quantity, 0.0)
        self._supplies = supplies = self._emitters(program)
        self._air = self._ventilation(program)
        supplies.append(self._air)
        program.exclusive += [
            Exclusive(heater, cooler, lambda plan: plan[key + "heat_kw"] - plan[key + "removed_kw"])
            for heater in (block for each in supplies for block in each.heating)
            for cooler in (block for each in supplies for block in each.cooling)
        ]
        heat_kw = sum(each.heat_kw for each in supplies)
        other_kw = program.input(key + "extra_gain_kw") - sum(each.removed_kw for each in supplies)
        for neighbour, kw_k in program.site.neighbours_kw_k(name).items():
            other_kw += kw_k * (air_c[neighbour] - self.air_c)
        drivers = Drivers(
            program.hours.symbol,
            program.input("outdoor_temp_c"),
            program.input(key + "solar_kw"),
            program.input(key + "gain_kw"),
            self._air.loss_kw_k.symbol,
            other_kw,
        )
        model = ThermalModel(*ca.vertsplit(self._model.symbol))
        link = model.coupling_kw_k
        if not self._spec.has_mass:
            air_kw_k, air_kw, mass_kw_k, mass_kw = node_terms(model, self._was_c, 0.0, drivers)
            own_kw_k = air_kw_k + mass_kw_k - 2 * link
            program.require_zero(
                f"{name}.air", (air_kw + mass_kw + heat_kw) / own_kw_k - self.air_c
            )
            return
        self._mass, self._mass_shortfall = program.variable(1.0), program.variable(1.0, 1)
        mass_c = ca.SX(self._mass.symbol)
        mass_c[-1] -= self._mass_shortfall.symbol
        mass_was_c = program.before(self._start.symbol[1], mass_c)
        air_kw_k, air_kw, mass_kw_k, mass_kw = node_terms(model, self._was_c, mass_was_c, drivers)
        air_kw += (1 - model.heat_to_mass) * heat_kw + link * mass_c
        mass_kw += model.heat_to_mass * heat_kw + link * self.air_c
        program.require_zero(f"{name}.air", air_kw / air_kw_k - self.air_c)
        typical_kw_k = thermal_model(self._spec).coupling_kw_k
        program.require_zero(f"{name}.mass", (mass_kw - mass_kw_k * mass_c) / typical_kw_k)
        # Heat that the mass lacks at the horizon's end must be bought after it.
        lacking_kwh = model.mass_capacity_kwh_k * self._mass_shortfall.symbol
        program.penalty_eur += program.dearest_eur_kwh.symbol * lacking_kwh
        program.outputs[key + "mass_temp_c"] = mass_c

    def load(self, numbers: Numbers) -> None:
        outlook, key = numbers.outlook, f"zone.{self._name}."
        start = numbers.start.zones[self._name]
        numbers.set(self._start, (start.air_c, start.mass_c))
        numbers.set(self._model, start.model)
        # A fixed setpoint that drops at night must not be anticipated by going cold before it does.
        numbers.set(self._cold_weight, 1.0 if numbers.strategy == "opt" else 10.0)
        for supply in self._supplies:
            supply.load(numbers)
        floor_c, ceiling_c = outlook[key + "comfort_min_c"], outlook[key + "comfort_max_c"]
        if numbers.strategy != "opt":
            floor_c = ceiling_c = (
                floor_c if numbers.strategy == "flt" else (floor_c + ceiling_c) / 2
            )
        drivers = Drivers(
            numbers.hours,
            outlook["outdoor_temp_c"],
            outlook[key + "solar_kw"],
            outlook[key + "gain_kw"],
            self._air.load_base(numbers),
            outlook[key + "extra_gain_kw"],
        )
        air_c, mass_c, heat_kw = passive_run(start, drivers, floor_c)
        warmest_c = air_c + self._margin_k
        too_warm = warmest_c > ceiling_c
        if numbers.strategy == "opt":
            # An empty zone may drift as warm as it likes, but is not heated past its ceiling.
            empty = outlook[key + "occupied"] == 0
            too_warm &= ~empty
            ceiling_c = np.where(empty & (air_c > ceiling_c), warmest_c, ceiling_c)
        cooling_is_useful = np.logical_or.accumulate(too_warm[::-1])[::-1]
        for supply in self._supplies:
            supply.prepare(numbers, ZoneNeeds(heat_kw, warmest_c, ceiling_c, cooling_is_useful))
        numbers.bound(self._in_band, floor_c, ceiling_c)
        numbers.guess[self._in_band.at] = air_c
        if self._spec.has_mass:
            numbers.bound(self._mass, -np.inf, np.inf)
            numbers.guess[self._mass.at] = mass_c
            # The plan leaves the mass no colder than holding the band's floor would.
            if numbers.strategy != "opt":
                mass_c = passive_run(start, drivers, outlook[key + "comfort_min_c"])[1]
            least_c = min(mass_c[-1], outlook[key + "comfort_min_c"].max())
            numbers.bound_end(self._mass, least_c)

    def finish(self, numbers: Numbers, columns: dict[str, Array]) -> None:
        for supply in self._supplies:
            supply.finish(numbers, columns)
        key = f"zone.{self._name}."
        air_c = columns[key + "temp_c"]
        # A thousandth of a kelvin is the solver's tolerance, not discomfort.
        cold_k, warm_k = (
            columns[key + "comfort_min_c"] - air_c,
            air_c - columns[key + "comfort_max_c"],
        )
        columns["too_cold_kh"] += cold_k * (cold_k > 1e-3) * numbers.hours
        columns["too_warm_kh"] += (
            warm_k * (warm_k > 1e-3) * numbers.hours * columns[key + "occupied"]
        )
