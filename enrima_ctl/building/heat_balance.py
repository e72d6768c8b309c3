"""A zone's heat balance (Eq. 1, with thermal mass) and its soft comfort band (Eq. 2)."""

from __future__ import annotations

from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from enrima_ctl.building.construction import thermal_model
from enrima_ctl.building.emitters.base import ZoneNeeds, ZoneSupply
from enrima_ctl.building.thermostat_run import ThermostatRun, holding_kw, next_of, thermostat_run
from enrima_ctl.building.ventilation import VentilationModel
from enrima_ctl.core import signals
from enrima_ctl.core.component import Component, Exclusive
from enrima_ctl.core.series import Array
from enrima_ctl.physics.air import AIR_KJ_M3K
from enrima_ctl.physics.zone import Drivers, ThermalModel, node_terms

if TYPE_CHECKING:
    from enrima_ctl.model.program import Numbers, Program


# A zone is precooled to no less than this over the lower comfort limit that comes next.
PRECOOL_MARGIN_K = 0.5
# In a colder zone a coil has more lift and condenses more water: its input rises by this share.
_COOLING_LOSS_PER_K = 0.04
# Heating an empty zone may start an air handler that takes no orders, and reheat its cold supply
# air. A plan counts this share of its design flow as lost, but for the hours before people come.
_UNORDERED_FLOW_SHARE, _WARM_UP_H = 0.5, 2.0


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
        site, neighbours = program.site, program.site.neighbours_kw_k(name)
        # Neighbours are missing from the thermostat run, so it is trusted less where there are any.
        self._margin_k = 3.0 if neighbours else 0.3
        self._floats = not site.can_cool(name) and any(map(site.can_cool, neighbours))
        self._loosest_c = site.limits.max_cooling_setpoint_c + self._margin_k
        air = self._spec.ventilation
        flow_m3_s = (air.max_flow_m3_s or 0.0) * (air.kind == "ahu")
        self._unordered_kw_k = _UNORDERED_FLOW_SHARE * AIR_KJ_M3K * flow_m3_s
        self._cold_weight = program.parameter(1)
        outside_k = self._excess.symbol + self._cold_weight.symbol * self._shortfall.symbol
        program.penalise(program.comfort_price_eur_kh(name) * outside_k)
        program.outputs[f"zone.{name}.temp_c"] = self.air_c

    def _emitters(self, program: Program) -> list[ZoneSupply]:
        supplies = []
        for emitter in program.site.emitters_of(self._name):
            supplies.append(emitter.formulate(self._name, program, self.air_c))
            if emitter.ducted:
                program.ducted_heat_kw[self._name] += supplies[-1].heat_kw
        return supplies

    def _ventilation(self, program: Program) -> VentilationModel:
        return VentilationModel(program, self._name, self.air_c, self.air_c)

    def connect(self, program: Program, air_c: dict[str, ca.SX]) -> None:
        """Write the heat balance, once every zone's temperature has been declared."""
        name, key = self._name, f"zone.{self._name}."
        for quantity in ("heat_kw", "spare_heat_kw"):
            program.add_output(key + quantity, 0.0)
        self._supplies = supplies = self._emitters(program)
        self._air = self._ventilation(program)
        supplies.insert(0, self._air)
        program.exclusive += [
            Exclusive(heater, cooler, lambda plan: plan[key + "heat_kw"] - plan[key + "removed_kw"])
            for heater in (block for each in supplies for block in each.heating)
            for cooler in (block for each in supplies for block in each.cooling)
        ]
        heat_kw = sum(each.heat_kw for each in supplies)
        other_kw = program.input(key + "extra_gain_kw")
        other_kw += sum(each.base_air_kw - each.removed_kw for each in supplies)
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
        # Heat or cold that is stored beyond a thermostat's may not come back as the model says.
        self._risk, self._usual_mass = program.parameter(), program.parameter()
        self._air_risk, self._usual_air = program.parameter(), program.parameter()
        program.penalise(self._risk.symbol * (mass_c - self._usual_mass.symbol))
        program.penalise(self._air_risk.symbol * (self.air_c - self._usual_air.symbol))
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
        idle_kw_k = sum(supply.idle_loss_kw_k for supply in self._supplies)
        drivers = Drivers(
            numbers.hours,
            outlook["outdoor_temp_c"],
            outlook[key + "solar_kw"],
            outlook[key + "gain_kw"],
            self._air.load_base(numbers) + idle_kw_k / max(start.model.ventilation_factor, 0.1),
            outlook[key + "extra_gain_kw"] + sum(each.idle_gain_kw for each in self._supplies),
        )
        lower_c, upper_c = outlook[key + "comfort_min_c"], outlook[key + "comfort_max_c"]
        if numbers.strategy == "opt":
            run = self._load_band(numbers, drivers, lower_c, upper_c)
        else:
            held_c = lower_c if numbers.strategy == "flt" else (lower_c + upper_c) / 2
            run = self._load_setpoint(numbers, drivers, held_c)
        numbers.guess[self._in_band.at] = run.air_c
        if self._spec.has_mass:
            numbers.bound(self._mass, -np.inf, np.inf)
            numbers.guess[self._mass.at] = run.mass_c
            # The plan leaves the mass no colder than holding the lower limit would.
            if numbers.strategy != "opt":
                run = thermostat_run(start, drivers, lower_c)
            numbers.bound_end(self._mass, min(run.mass_c[-1], lower_c.max()))

    def _load_setpoint(self, numbers: Numbers, drivers: Drivers, held_c: Array) -> ThermostatRun:
        """Hold one temperature, as the paper's fixed strategies do."""
        run = thermostat_run(numbers.start.zones[self._name], drivers, held_c)
        warmest_c, unlimited = run.air_c + self._margin_k, np.full(len(held_c), np.inf)
        for supply in self._supplies:
            supply.prepare(
                numbers, ZoneNeeds(run.heat_kw, warmest_c, held_c, True, unlimited, unlimited)
            )
        numbers.bound(self._in_band, held_c, held_c)
        return run

    def _load_band(
        self, numbers: Numbers, drivers: Drivers, lower_c: Array, upper_c: Array
    ) -> ThermostatRun:
        """Leave the zone free in its band, but never cool it ahead of a need for heat."""
        start = numbers.start.zones[self._name]
        occupied = numbers.outlook[signals.OCCUPIED.of(self._name)] > 0
        run = thermostat_run(start, drivers, lower_c)
        warmest_c = run.air_c + self._margin_k
        too_warm = occupied & (warmest_c > upper_c)
        # An empty zone may drift as warm as it likes, but is not heated past its upper limit.
        drifts = ~occupied & (run.air_c > upper_c)
        if self._floats:  # Chilling its neighbours would cost much, and hardly help it.
            upper_c = np.where(too_warm, np.maximum(warmest_c, upper_c), upper_c)
        if too_warm.any() and any(supply.cooling for supply in self._supplies):
            run = thermostat_run(start, drivers, lower_c, np.where(occupied, upper_c, np.inf))
        is_heated = (run.heat_kw > 0) & (~too_warm | (upper_c - lower_c > PRECOOL_MARGIN_K))
        # 1 where the next thing that the zone needs is heat, and -1 where it is cooling.
        need = next_of(np.where(is_heated, 1.0, -1.0), is_heated | too_warm, 0.0)
        upper_c = np.where(drifts | ~occupied & (need < 0), np.maximum(warmest_c, upper_c), upper_c)
        upper_c = np.where(~occupied & (need < 0), np.maximum(upper_c, self._loosest_c), upper_c)
        coolest_c = next_of(lower_c + PRECOOL_MARGIN_K, occupied, 0.0)
        takes_heat_kw = holding_kw(start.model, drivers, upper_c, run.mass_c)
        takes_cooling_kw = -holding_kw(start.model, drivers, coolest_c, run.mass_c)
        needs = ZoneNeeds(
            np.maximum(run.heat_kw, 0.0),
            warmest_c,
            upper_c,
            need < 0,
            np.maximum(takes_heat_kw, 1.2 * run.heat_kw).clip(0.0) * (need >= 0),
            np.maximum(takes_cooling_kw, -1.2 * run.heat_kw).clip(0.0) * (need < 0),
        )
        for supply in self._supplies:
            supply.prepare(numbers, needs)
        coolest_c = np.minimum(coolest_c, run.air_c - self._margin_k)
        lower_c = np.where(~occupied & (need < 0), np.maximum(lower_c, coolest_c), lower_c)
        numbers.bound(self._in_band, np.minimum(lower_c, upper_c), upper_c)
        if self._spec.has_mass and (risk := start.risk):
            eur_kwh = np.where(need > 0, risk.heat_eur_kwh, risk.cooling_eur_kwh)
            numbers.set(self._risk, need * risk.doubtful_kw_k * eur_kwh)
            numbers.set(self._usual_mass, run.mass_c)
            cooling_eur_h = risk.cooling_eur_kwh * np.maximum(-run.heat_kw, 0.0)
            ends_h = np.cumsum(numbers.hours)
            is_night = next_of(ends_h, occupied, np.inf) - ends_h >= _WARM_UP_H
            reheat_eur_kh = risk.heat_eur_kwh * self._unordered_kw_k * (is_night & (need > 0))
            numbers.set(self._air_risk, reheat_eur_kh - _COOLING_LOSS_PER_K * cooling_eur_h)
            numbers.set(self._usual_air, run.air_c)
        return run

    def finish(self, numbers: Numbers, columns: dict[str, Array]) -> None:
        for supply in self._supplies:
            supply.finish(numbers, columns)
        key = f"zone.{self._name}."
        air_c = columns[key + "temp_c"]
        # As for a radiator with no flow, so that every zone has the same columns.
        columns.setdefault(signals.RADIATOR_FLOW.of(self._name), np.zeros(len(air_c)))
        columns.setdefault(signals.RETURN_TEMP.of(self._name), air_c.copy())
        # A thousandth of a kelvin is the solver's tolerance, not discomfort.
        cold_k, warm_k = (
            columns[key + "comfort_min_c"] - air_c,
            air_c - columns[key + "comfort_max_c"],
        )
        columns["too_cold_kh"] += cold_k * (cold_k > 1e-3) * numbers.hours
        columns["too_warm_kh"] += (
            warm_k * (warm_k > 1e-3) * numbers.hours * columns[key + "occupied"]
        )
