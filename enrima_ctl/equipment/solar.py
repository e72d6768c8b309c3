"""PV and solar-thermal panels (Eq. 15). Output below what is available is curtailment."""

from enrima_ctl.equipment import Solar
from enrima_ctl.model.program import Component, Numbers, Program


class SolarModel(Component):
    """An array of panels."""

    def __init__(self, program: Program, name: str, spec: Solar):
        self._name, self._spec = name, spec
        self._output = program.variable(spec.capacity_kw / 4)
        program.generate(spec.output, name, self._output.symbol)
        program.cost_eur += spec.running_cost_eur_kwh * self._output.symbol * program.hours.symbol
        program.outputs[f"equipment.{name}.power_kw"] = self._output.symbol

    def load(self, numbers: Numbers) -> None:
        available_kw = numbers.outlook[f"equipment.{self._name}.available_kw"]
        numbers.bound(self._output, 0.0, available_kw)
        numbers.most_made_kw[self._spec.output] += available_kw
