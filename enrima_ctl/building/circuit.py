"""The heating circuit, and each zone's radiator on it (Eqs. 3 to 7).

Heat is the variable, bounded by the output at the least and the greatest flow. Flow and return
temperature follow from it after the solve. The heat billed is the heat delivered.
"""

import casadi as ca
import numpy as np

from enrima_ctl.core.series import Array
from enrima_ctl.model.program import Component, Numbers, Program
from enrima_ctl.physics import radiator

# A kWh of a radiator's reserve is worth this many of the dearest that the site buys.
_RESERVE_PRICE = 3.0


class Circuit(Component):
    """The supply-water temperature: fixed, or a decision."""

    def __init__(self, program: Program):
        self._spec = program.site.heating
        self.supply_c = ca.SX.ones(program.steps) * self._spec.supply_temp_c
        self._choice = None
        if self._spec.min_supply_temp_c is not None:
            self._choice = program.variable(10.0)
            self.supply_c = self._choice.symbol
            # Where nothing else decides, cooler pipes lose less.
            program.penalise(2e-4 * (self.supply_c - self._spec.min_supply_temp_c))
        program.outputs["supply_water_temp_c"] = self.supply_c

    def load(self, numbers: Numbers) -> None:
        if self._choice:
            numbers.bound(self._choice, self._spec.min_supply_temp_c, self._spec.supply_temp_c)
            numbers.guess[self._choice.at] = self._spec.supply_temp_c


class RadiatorModel(Component):
    """One zone's radiator."""

    def __init__(self, program: Program, name: str, air_c: ca.SX, supply_c: ca.SX):
        self._name, self._spec = name, program.site.zones[name].radiator
        self._heating = program.site.heating
        spec, self._factor = self._spec, program.parameter(1)
        self.heat = program.variable(spec.nominal_kw / 10)
        self.heat_kw = self.heat.symbol

        def output_kw(flow_m3_s: float) -> ca.SX:
            return self._factor.symbol * radiator.heat_curve_kw(spec, flow_m3_s, supply_c - air_c)

        if spec.min_flow_m3_s:
            self.heat_kw = self.heat_kw + output_kw(spec.min_flow_m3_s)
        spare_kw = output_kw(spec.full_flow_m3_s) - self.heat_kw
        # Only a zone with mass can be warmed ahead so as to keep a reserve.
        self._wanted, self._lacking, reserve_kw = program.parameter(), None, 0.0
        if program.site.zones[name].has_mass:
            self._lacking = program.variable(self.heat.size)
            reserve_kw = self._wanted.symbol - self._lacking.symbol
            program.penalise(_RESERVE_PRICE * program.dearest_eur_kwh.symbol * self._lacking.symbol)
        program.require_positive(f"{name}.radiator", (spare_kw - reserve_kw) / self.heat.size)
        program.flow(self._heating.carrier, name, -self.heat_kw)
        program.outputs[f"zone.{name}.heat_kw"] = self.heat_kw
        program.outputs[f"zone.{name}.spare_heat_kw"] = spare_kw

    def load(self, numbers: Numbers) -> None:
        factor = numbers.start.zones[self._name].model.radiator_factor
        numbers.set(self._factor, factor)
        if self._lacking:
            share = numbers.start.heat_reserve * numbers.outlook[f"zone.{self._name}.occupied"]
            share[0] = 0.0
            wanted_kw = share * factor * self._spec.nominal_kw
            numbers.set(self._wanted, wanted_kw)
            numbers.bound(self._lacking, 0.0, wanted_kw)
        if self._spec.min_flow_m3_s:
            leak_kw = radiator.heat_kw(
                self._spec, self._spec.min_flow_m3_s, self._heating.supply_temp_c
            )
            numbers.most_forced_kw[self._heating.carrier] += factor * leak_kw

    def finish(self, numbers: Numbers, columns: dict[str, Array]) -> None:
        key, spec = f"zone.{self._name}.", self._spec
        supply_c = columns["supply_water_temp_c"]
        heat_kw = columns[key + "heat_kw"] / numbers.start.zones[self._name].model.radiator_factor
        flow, drop_k = radiator.flow_and_drop(spec, heat_kw, supply_c - columns[key + "temp_c"])
        columns[key + "radiator_flow_m3_s"] = np.minimum(flow, spec.full_flow_m3_s)
        columns[key + "return_temp_c"] = supply_c - drop_k
