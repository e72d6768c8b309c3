"""Converters and heat pumps (Eqs. 13 and 15), with part-load efficiency and on/off operation."""

from itertools import pairwise

import casadi as ca
import numpy as np

from enrima_ctl.model.program import Component, Numbers, Program
from enrima_ctl.physics.heat_pump import cop
from enrima_ctl.physics.maths import Value, positive_part
from enrima_ctl.series import Array
from enrima_ctl.site.equipment import Converter, HeatPump, Unit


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


def _relative_input(spec: Unit, load: ca.SX) -> ca.SX:
    """The input curve, with its corners rounded."""
    points = input_curve(spec)
    slopes = [(y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in pairwise(points)]
    drawn = slopes[0] * load
    for (corner, _), (before, after) in zip(points[1:-1], pairwise(slopes), strict=True):
        drawn += (after - before) * (
            positive_part(load - corner, 0.02) - positive_part(-corner, 0.02)
        )
    return drawn


class ConverterModel(Component):
    """A unit that draws one carrier and makes others."""

    def __init__(self, program: Program, name: str, spec: Converter | HeatPump, circuit_c: ca.SX):
        self._name, self.spec = name, spec
        self.output = program.variable(min(spec.capacity_kw / 4, 25.0))
        output_kw = self.output.symbol
        input_kw = spec.capacity_kw * _relative_input(spec, output_kw / spec.capacity_kw)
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

    @property
    def _least_kw(self) -> float:
        return self.spec.min_load * self.spec.capacity_kw

    def _must_run(self, numbers: Numbers) -> Value:
        """The steps that begin within the minimum run time of a unit that is already on."""
        if self._name not in numbers.start.running_h:
            return np.zeros(len(numbers.hours), dtype=bool)
        began_h = numbers.start.running_h[self._name] + np.cumsum(numbers.hours) - numbers.hours
        return began_h < self.spec.min_run_minutes / 60 - 0.02

    def load(self, numbers: Numbers) -> None:
        least_kw = self._least_kw * self._must_run(numbers) if self.spec.min_load else 0.0
        numbers.bound(self.output, least_kw, self.spec.capacity_kw)
        for carrier, most_kw in self._most_kw.items():
            numbers.most_made_kw[carrier] += most_kw
        if self.spec.min_load:
            numbers.most_forced_kw[self.spec.input] += self._most_input_kw

    def on_off_pattern(self, numbers: Numbers, wanted_kw: Array, eager: bool) -> Array:
        """Round a relaxed output to steps of 1 (on) and 0 (off) that keep the minimum run time.

        The unit starts when it owes energy: any at all if ``eager``, or else half of a least run.
        """
        least_kw, run_h = self._least_kw, self.spec.min_run_minutes / 60
        on_for_h = numbers.start.running_h.get(self._name)
        owed_kwh, pattern = 0.0, []
        for wanted, hours in zip(wanted_kw.tolist(), numbers.hours.tolist(), strict=True):
            owed_kwh += wanted * hours
            least_run_kwh = least_kw * (max(run_h, hours) if on_for_h is None else hours)
            on = (
                (on_for_h is not None and on_for_h < run_h - 0.02)
                or (wanted > 0.99 * least_kw and (eager or on_for_h is not None))
                or (
                    wanted > 0.01 * least_kw and owed_kwh > (0.02 if eager else 0.5) * least_run_kwh
                )
            )
            on_for_h = (on_for_h or 0.0) + hours if on else None
            owed_kwh -= on * max(wanted, least_kw) * hours
            pattern.append(float(on))
        return np.array(pattern)

    def commit(self, numbers: Numbers, pattern: Array) -> None:
        """Hold the unit to a pattern."""
        numbers.bound(self.output, self._least_kw * pattern, self.spec.capacity_kw * pattern)
