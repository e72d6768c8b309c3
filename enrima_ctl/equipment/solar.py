"""PV and solar-thermal panels (Eq. 15). Output below what is available is curtailment."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np

from enrima_ctl.core import signals
from enrima_ctl.core.checks import Checks
from enrima_ctl.core.component import Component, Start, State
from enrima_ctl.core.observation import Elapsed, Row
from enrima_ctl.core.orders import DeviceOrder
from enrima_ctl.core.requests import GridLimit
from enrima_ctl.core.series import HOUR_S, Array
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
from enrima_ctl.equipment.coefficients import Coefficients, Conversion, StudyYear

if TYPE_CHECKING:
    from enrima_ctl.model.program import Numbers, Program
    from enrima_ctl.physics.sun import Irradiance

MAX_EXPORT = signals.column("equipment", "max_export_kw", "kW", "Export limit", internal=True)
_FORECAST = signals.column("equipment", "forecast_kw", "kW", "Uncorrected output", internal=True)
signals.order("max_export_kw", "devices", MAX_EXPORT)

# The standard deviation of the output as a share of its forecast, until that is learnt.
_FIRST_SPREAD = 0.25
# The hours of sun that the learnt spread remembers, and how long an error takes to fade.
_MEMORY_H, _ERROR_LASTS_H = 100.0, 3.0
# Under this share of capacity, the ratio of output to forecast says nothing.
_DIM = 0.05
# A plan goes on while the output is within this share of capacity of what it foretold.
_ON_COURSE = 0.1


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

    readings: ClassVar[tuple[str, ...]] = ("power",)
    order_keys: ClassVar[tuple[str, ...]] = ("max_export_kw",)

    @property
    def rating(self) -> Rating:
        return Rating(self.capacity_kw)

    def carriers(self) -> tuple[list[str], list[str]]:
        return [], [self.output]

    def in_sun(self, sun: Irradiance) -> dict[str, Array]:
        return {"available_kw": self._available_kw(sun.kw_m2(self.tilt_deg, self.azimuth_deg))}

    def _available_kw(self, sun_kw_m2: Array) -> Array:
        return self.capacity_kw * np.minimum(self.performance_ratio * sun_kw_m2, 1.0)

    def coefficients(self, year: StudyYear) -> Coefficients:
        most_kw = self._available_kw(year.sun_kw_m2(self.tilt_deg, self.azimuth_deg))
        ways = (Conversion(self.output, most_kw),)
        return Coefficients(self.capacity_kw, "kW", ways, None, self.running_cost_eur_kwh)

    def formulate(self, name: str, program: Program) -> Component:
        return SolarModel(program, name, self)

    def guard(self, name: str, checks: Checks, start: Start, plan: Trace) -> None:
        key = f"equipment.{name}."
        checks.within(f"the power of {name}", plan[key + "power_kw"], 0, plan[key + "available_kw"])

    def observe(self, name: str, state: State, elapsed: Elapsed) -> State:
        """From their meter: by what share the forecast just erred, and how far it usually does."""
        made_kw, last = elapsed.readings.get(signals.POWER_READING.of(name)), elapsed.last
        known = {"variance": state["variance"]} if "variance" in state else {}
        if made_kw is None or last is None:
            return known
        known["made_kw"] = made_kw = max(made_kw, 0.0)
        forecast_kw = last.row.get(_FORECAST.of(name), 0.0)
        limit_kw = last.setpoints.devices.get(name, {}).get("max_export_kw")
        sold_kw = elapsed.readings.get(signals.SALE_READING.of(self.output), made_kw)
        is_curtailed = limit_kw is not None and sold_kw >= 0.8 * limit_kw
        if forecast_kw < _DIM * self.capacity_kw or (is_curtailed and made_kw < forecast_kw):
            return known
        error, variance = (
            min(made_kw / forecast_kw - 1, 2.0),
            known.get("variance", _FIRST_SPREAD**2),
        )
        variance += elapsed.hours / _MEMORY_H * (min(error**2, 1.0) - variance)
        return known | {"error": error, "variance": variance}

    def is_on_course(self, name: str, state: State, ended: Row, coming: Row) -> bool:
        planned_kw = ended[signals.POWER.of(name)]
        return abs(state.get("made_kw", planned_kw) - planned_kw) <= _ON_COURSE * self.capacity_kw

    def measured_flow_kw(self, carrier: str, state: State) -> float | None:
        return state.get("made_kw")

    def order(self, name: str, plan: Trace) -> DeviceOrder | None:
        if MAX_EXPORT.of(name) not in plan.columns:
            return None
        limit_kw = plan[MAX_EXPORT.of(name)].item(0)
        return {"max_export_kw": round(limit_kw, 2) if limit_kw < signals.NO_LIMIT_KW else None}

    def export_capped(self, limit: GridLimit, order: DeviceOrder) -> DeviceOrder | None:
        caps_kw = [kw for kw in (limit.max_sale_kw, order.get("max_export_kw")) if kw is not None]
        return {"max_export_kw": min(caps_kw)} if limit.carrier == self.output else None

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
        self._name, self._spec, site = name, spec, program.site
        carrier = site.carriers[spec.output]
        self._has_meter = carrier.price_eur_kwh is not None and spec.output != site.heat_carrier
        self._output = program.variable(spec.capacity_kw / 4)
        program.generate(spec.output, name, self._output.symbol)
        program.cost_eur += spec.running_cost_eur_kwh * self._output.symbol * program.hours.symbol
        program.outputs[f"equipment.{name}.power_kw"] = self._output.symbol

    def load(self, numbers: Numbers) -> None:
        name, columns, state = self._name, numbers.outlook.columns, numbers.start.of(self._name)
        available_kw = columns.setdefault(_FORECAST.of(name), columns[signals.AVAILABLE.of(name)])
        if "error" in state:
            edges = numbers.outlook.edges
            fading = np.exp((edges[0] - edges[1:]) / (_ERROR_LASTS_H * HOUR_S))
            available_kw = available_kw * (1 + state["error"] * fading)
            available_kw = np.minimum(available_kw, self._spec.capacity_kw)
        columns[signals.AVAILABLE.of(name)] = available_kw
        spread = np.sqrt(state.get("variance", _FIRST_SPREAD**2))
        columns[signals.SUN_SPREAD.of(name)] = spread * available_kw
        numbers.sun_kw[self._spec.output] += available_kw
        numbers.bound(self._output, 0.0, available_kw)
        numbers.most_made_kw[self._spec.output] += available_kw

    def finish(self, numbers: Numbers, columns: dict[str, Array]) -> None:
        """They may export up to the grid's limit, wherever a sale pays for their upkeep."""
        if self._has_meter:
            carrier, never = self._spec.output, np.full(len(numbers.hours), -np.inf)
            pays = (
                columns.get(signals.SALE_PRICE.of(carrier), never)
                >= self._spec.running_cost_eur_kwh
            )
            limit_kw = columns.get(signals.MAX_SALE.of(carrier), signals.NO_LIMIT_KW)
            columns[MAX_EXPORT.of(self._name)] = np.where(pays, limit_kw, 0.0)
