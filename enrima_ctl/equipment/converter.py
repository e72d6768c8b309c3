"""Converters and heat pumps (Eqs. 13 and 15), with part-load efficiency and on/off operation."""

from itertools import pairwise

import casadi as ca
import numpy as np

from enrima_ctl.core.series import Array
from enrima_ctl.equipment import Converter, HeatPump, Unit
from enrima_ctl.equipment.switch import Switch
from enrima_ctl.model.program import Component, Numbers, Program
from enrima_ctl.physics.heat_pump import cop
from enrima_ctl.physics.maths import Value, positive_part


def input_curve(spec: Unit) -> list[tuple[float, float]]:
    """Points of (load, input), both relative to full load (D2.2, Appendix C)."""
    points = {0.0: 0.0, 1.0: 1.0} | {load: load / efficiency for load, efficiency in spec.part_load}
    return sorted(points.items())


def efficiency(spec: Converter | HeatPump, outdoor_c: Value, circuit_c: Value) -> Value:
    """Main output per kWh drawn, at full load."""
    if isinstance(spec, Converter):
        return spec.efficiency
    source_c = outdoor_c if spec.source_temp_c is None else spec.source_temp_c
    supply_c = circuit_c if spec.supply_temp_c is None else spec.supply_temp_c
    return cop(source_c, supply_c, spec.rated_cop, spec.rated_source_c, spec.rated_supply_c)


def _relative_input(spec: Unit, load: ca.SX, on: Value) -> ca.SX:
    """The input curve from the minimum load up, with its corners rounded.

    A unit that is on for a share of the step draws that share of what it would at its load then.
    """
    loads, inputs = zip(*input_curve(spec), strict=True)
    least = float(np.interp(spec.min_load, loads, inputs))
    points = [(spec.min_load, least), *(p for p in input_curve(spec) if p[0] > spec.min_load)]
    slopes = [(y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in pairwise(points)] or [1.0]
    drawn = least * on + slopes[0] * (load - spec.min_load * on)
    for (corner, _), (before, after) in zip(points[1:-1], pairwise(slopes), strict=True):
        idle = positive_part(-corner * on, 0.02)
        drawn += (after - before) * (positive_part(load - corner * on, 0.02) - idle)
    return drawn


class ConverterModel(Component):
    """A unit that draws one carrier and makes others."""

    def __init__(self, program: Program, name: str, spec: Converter | HeatPump, circuit_c: ca.SX):
        self._name, self.spec = name, spec
        self.output = program.variable(min(spec.capacity_kw / 4, 25.0))
        output_kw = self.output.symbol
        load = output_kw / spec.capacity_kw
        self.switch = Switch(program, name, spec, load) if spec.min_load else None
        on = self.switch.on.symbol if self.switch else 1.0
        input_kw = spec.capacity_kw * _relative_input(spec, load, on)
        input_kw /= efficiency(spec, program.input("outdoor_temp_c"), circuit_c)
        program.flow(spec.input, name, -input_kw)
        program.generate(spec.output, name, output_kw)
        self._most_kw = {spec.output: spec.capacity_kw}
        self._most_input_kw = spec.capacity_kw * max(drawn for _, drawn in input_curve(spec))
        if isinstance(spec, Converter):
            self._most_input_kw /= spec.efficiency
            for carrier, share in spec.byproducts.items():
                program.generate(carrier, name, share * input_kw)
                self._most_kw[carrier] = share * self._most_input_kw
        program.cost_eur += spec.running_cost_eur_kwh * output_kw * program.hours.symbol
        program.outputs[f"equipment.{name}.power_kw"] = output_kw

    def load(self, numbers: Numbers) -> None:
        numbers.bound(self.output, 0.0, self.spec.capacity_kw)
        for carrier, most_kw in self._most_kw.items():
            numbers.most_made_kw[carrier] += most_kw
        if self.switch:
            self.switch.load(numbers)
            numbers.most_forced_kw[self.spec.input] += self._most_input_kw

    def commit(self, numbers: Numbers, pattern: Array) -> None:
        """Hold an on/off unit to a pattern."""
        assert self.switch
        self.switch.commit(numbers, pattern)
        most_kw = self.spec.capacity_kw * pattern
        numbers.bound(self.output, self.spec.min_load * most_kw, most_kw)
