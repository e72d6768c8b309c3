"""PV and solar-thermal panels (Eq. 15). Output below what is available is curtailment."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np

from enrima_ctl.core.checks import Checks
from enrima_ctl.core.component import Component, Start
from enrima_ctl.core.observation import Row
from enrima_ctl.core.series import Array
from enrima_ctl.core.table import (
    Azimuth,
    Efficiency,
    Name,
    NonNegative,
    Positive,
    Tilt,
)
from enrima_ctl.core.trace import Trace
from enrima_ctl.equipment.base import EQUIPMENT, Equipment, Rating

if TYPE_CHECKING:
    from enrima_ctl.model.program import Numbers, Program
    from enrima_ctl.physics.sun import Irradiance


@EQUIPMENT.register
class Solar(Equipment):
    """PV or solar-thermal panels. The plan may curtail them."""

    kind: Literal["solar"] = "solar"
    output: Name = "electricity"
    """The carrier that they make."""
    capacity_kw: Positive
    """The output under 1000 W/m²."""
    performance_ratio: Efficiency = 0.85
    """The share left after losses."""
    azimuth_deg: Azimuth | None = 180.0
    """Clockwise from north: south is 180."""
    tilt_deg: Tilt = 30.0
    """From the horizontal."""
    running_cost_eur_kwh: NonNegative = 0.0
    """Upkeep per kWh made."""

    @property
    def rating(self) -> Rating:
        return Rating(self.capacity_kw)

    def carriers(self) -> tuple[list[str], list[str]]:
        return [], [self.output]

    def in_sun(self, sun: Irradiance) -> dict[str, Array]:
        share = self.performance_ratio * sun.kw_m2(self.tilt_deg, self.azimuth_deg)
        return {"available_kw": self.capacity_kw * np.minimum(share, 1.0)}

    def formulate(self, name: str, program: Program) -> Component:
        return SolarModel(program, name, self)

    def guard(self, name: str, checks: Checks, start: Start, plan: Trace) -> None:
        key = f"equipment.{name}."
        checks.within(f"the power of {name}", plan[key + "power_kw"], 0, plan[key + "available_kw"])

    def order_kw(self, name: str, row: Row) -> float | None:
        """Panels get a figure only while they are curtailed."""
        power_kw, available_kw = (row[f"equipment.{name}.{q}_kw"] for q in ("power", "available"))
        return None if power_kw > available_kw - 0.01 * self.capacity_kw else power_kw

    def explain(self, name: str, row: Row, order_kw: float) -> tuple[float, str]:
        lost_kw = row[f"equipment.{name}.available_kw"] - order_kw
        return lost_kw, f"{name} is curtailed to {order_kw:.1f} kW"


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
