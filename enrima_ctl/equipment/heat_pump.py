"""Heat pumps. One compressor heats the rooms, heats a tank or cools, in turn."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, TypeAdapter, ValidationError, model_validator

from enrima_ctl.core import signals
from enrima_ctl.core.checks import Checks
from enrima_ctl.core.component import Component, Start
from enrima_ctl.core.observation import Row
from enrima_ctl.core.orders import DeviceOrder
from enrima_ctl.core.series import Array
from enrima_ctl.core.shedding import BLOCK_HEATING, Sheddable
from enrima_ctl.core.table import Name, NonNegative, OutdoorTemp, Positive, Table, WaterTemp
from enrima_ctl.core.trace import Trace
from enrima_ctl.equipment.base import EQUIPMENT
from enrima_ctl.equipment.coefficients import Coefficients, Conversion, Hourly, StudyYear
from enrima_ctl.equipment.tank import HEATER
from enrima_ctl.equipment.unit import Duty, Unit, UnitModel
from enrima_ctl.physics.heat_pump import Datasheet, Performance, eer, frost
from enrima_ctl.physics.maths import Value

if TYPE_CHECKING:
    from enrima_ctl.model.program import Numbers, Program
    from enrima_ctl.site import Site

MOST_OUTPUT = signals.column("equipment", "max_output_kw", "kW", "Limit on its output")
_LOAD = signals.column("equipment", "compressor_load", "", "Compressor load")
signals.order("max_output_kw", "devices", MOST_OUTPUT)

Cop = Annotated[float, Field(gt=1, le=10)]
Points = Annotated[tuple[tuple[OutdoorTemp, WaterTemp, Positive, Cop], ...], Field(max_length=200)]

_RATED_SOURCE_C, _RATED_SUPPLY_C = 7.0, 35.0
_RUNNING_LOAD = 0.005
# It is boosting while it works this many times as hard as over the day to come.
_BOOST_RATIO = 1.25
# A compressor that was shed rests this long.
_SHED_REST_S = 600.0
_datasheet = lru_cache(maxsize=64)(Datasheet)


def _shape(points: Any, source_c: Value) -> Performance:
    """By a datasheet, or else by Carnot."""
    if points:
        return _datasheet(points).at(np.asarray(source_c))
    return Performance(np.asarray(source_c), 0, 0, 0, 0)


@lru_cache(maxsize=64)
def _rated_shape(points: Any, source_c: float, supply_c: float) -> tuple[float, float]:
    rated = _shape(points, source_c)
    return float(rated.cop(supply_c)), float(rated.capacity_kw(supply_c))


class ReverseCycle(Table):
    """A heat pump's cooling."""

    output: Name = "cold"
    """The carrier that it cools."""
    capacity_kw: Positive
    """Its greatest cooling."""
    rated_eer: Cop
    """Cooling per kWh drawn, at 35 °C outdoors."""


@EQUIPMENT.register
class HeatPump(Unit):
    """A heat pump whose capacity and COP follow its source and supply temperatures."""

    kind: Literal["heat_pump"] = "heat_pump"
    input: Name = "electricity"
    """The carrier that it draws."""
    output: Name = "heat"
    """The carrier that it heats."""
    rated_cop: Cop
    """The nameplate COP. With a `datasheet`, this and `capacity_kw` may be left out."""
    rated_source_c: OutdoorTemp = _RATED_SOURCE_C
    """The source temperature of that COP."""
    rated_supply_c: WaterTemp = _RATED_SUPPLY_C
    """The supply temperature of that COP."""
    source_temp_c: OutdoorTemp | None = None
    """A steady source, such as the ground. By default, the outdoor air."""
    supply_temp_c: WaterTemp | None = None
    """A fixed supply temperature. By default, that of the heating circuit."""
    datasheet: Points = ()
    """Points at full load, each as source °C, supply °C, output kW and COP."""
    defrost_loss: Annotated[float, Field(ge=0, le=0.5)] = 0.0
    """The share of output and COP that defrosting costs at 0 to 2 °C outdoors."""
    backup_kw: NonNegative = 0.0
    """Its electric heater, which helps when the compressor is flat out."""
    max_supply_temp_c: WaterTemp | None = None
    """The hottest water that the compressor makes."""
    hot_water: Name | None = None
    """The carrier of a tank that it also heats."""
    cooling: ReverseCycle | None = None
    """If it can reverse."""

    order_keys: ClassVar[tuple[str, ...]] = ("mode", MOST_OUTPUT.quantity)
    # A compressor has no flue to purge and no block to warm.
    start_h: ClassVar[float] = 0.05

    @model_validator(mode="before")
    @classmethod
    def _rate_by_datasheet(cls, table: Any) -> Any:
        if not isinstance(table, dict) or not table.get("datasheet"):
            return table
        try:
            points = TypeAdapter(Points).validate_python(table["datasheet"])
            source_c = TypeAdapter(OutdoorTemp).validate_python(
                table.get("rated_source_c", _RATED_SOURCE_C)
            )
            supply_c = TypeAdapter(WaterTemp).validate_python(
                table.get("rated_supply_c", _RATED_SUPPLY_C)
            )
        except ValidationError:  # The field at fault reports it.
            return {"capacity_kw": 1.0, "rated_cop": 2.0} | table
        rated = _datasheet(points).at(np.array(source_c))
        figures = {"capacity_kw": rated.capacity_kw(supply_c), "rated_cop": rated.cop(supply_c)}
        return {key: round(float(value), 6) for key, value in figures.items()} | table

    @model_validator(mode="after")
    def _check(self) -> Self:
        names = [self.input, *self.carriers()[1]]
        if len(set(names)) < len(names):
            raise ValueError("input and output must be different carriers")
        if self.defrost_loss and self.source_temp_c is not None:
            raise ValueError("defrost_loss applies only to outdoor air; remove source_temp_c or it")
        if len({point[:2] for point in self.datasheet}) < len(self.datasheet):
            raise ValueError("datasheet has two points at the same temperatures; keep full load's")
        for source_c, supply_c, _, cop in self.datasheet:
            if cop * (supply_c - source_c) > 0.8 * (supply_c + 273.15):
                raise ValueError(
                    f"datasheet: no heat pump has a COP of {cop:g} from {source_c:g} to "
                    f"{supply_c:g} °C; a point is source °C, supply °C, output kW and COP"
                )
        return self

    def check(self, name: str, site: Site) -> None:
        key, users = f"equipment.{name}", list(site.carrier_uses().values()).count(self.output)
        fed = [
            circuit
            for each, circuit in site.all_circuits.items()
            if circuit.carrier == self.output and site.emitters_on(each)
        ]
        stores = (item.carriers() for item in site.equipment.values() if item.sets_water_temp)
        tanks = {(made or drawn)[0] for drawn, made in stores}
        is_shared = any(circuit.varies for circuit in fed) and users > len(fed)
        if self.supply_temp_c is None and self.output not in tanks and (not fed or is_shared):
            raise ValueError(
                f"{key}: {self.output!r} does not feed the radiators alone, so "
                "the circuit's temperature does not hold for it; add supply_temp_c"
            )
        if self.hot_water and self.hot_water not in tanks:
            raise ValueError(f'{key}.hot_water: nothing holds it; add equipment of kind = "tank"')
        needed_c = self.supply_temp_c or max((circuit.supply_temp_c for circuit in fed), default=0)
        if needed_c > self.hottest_water_c:
            raise ValueError(
                f"{key}.max_supply_temp_c: is under the {needed_c:g} °C that it may be asked for; "
                "lower that supply_temp_c"
            )

    @property
    def hottest_water_c(self) -> float:
        return self.max_supply_temp_c or math.inf

    def carriers(self) -> tuple[list[str], list[str]]:
        outputs = (self.output, self.hot_water, self.cooling and self.cooling.output)
        return [self.input], [name for name in outputs if name]

    def needs_cool_water(self, carrier: str) -> bool:
        return carrier == self.output and self.supply_temp_c is None

    def source_c(self, outdoor_c: Value) -> Value:
        """The temperature of its source."""
        return outdoor_c if self.source_temp_c is None else 0 * outdoor_c + self.source_temp_c

    def performance(self, outdoor_c: Value) -> Performance:
        """Its capacity and COP in this weather, through the nameplate's point. For numbers only."""
        source_c = self.source_c(outdoor_c)
        shape = _shape(self.datasheet, source_c)
        cop, capacity_kw = _rated_shape(self.datasheet, self.rated_source_c, self.rated_supply_c)
        kept = 1 - self.defrost_loss * frost(source_c)
        return shape._replace(
            log_grade=shape.log_grade + np.log(kept * self.rated_cop / cop),
            log_capacity=shape.log_capacity + np.log(kept * self.capacity_kw / capacity_kw),
        )

    @property
    def rated_input_kw(self) -> float:
        return _rated_input_kw(self)

    def efficiency_at(self, outdoor_c: Value, circuit_c: Value) -> Value:
        return self.performance(outdoor_c).cop(self.supply_temp_c or circuit_c)

    def formulate(self, name: str, program: Program) -> Component:
        return HeatPumpModel(program, name, self)

    def coefficients(self, year: StudyYear) -> Coefficients:
        performance = self.performance(year.outdoor_temp_c)

        def heating(carrier: str, wanted_c: Hourly) -> Conversion:
            temp_c = np.minimum(wanted_c, self.hottest_water_c)
            flows = {self.input: -1 / performance.cop(temp_c)}
            return Conversion(carrier, performance.capacity_kw(temp_c), flows, temp_c)

        temps_c = [self.supply_temp_c] if self.supply_temp_c else year.water_temps_c(self.output)
        ways = [heating(self.output, temp_c) for temp_c in temps_c]
        if self.hot_water:
            ways += [heating(self.hot_water, each) for each in year.water_temps_c(self.hot_water)]
        if cooling := self.cooling:
            flows = {self.input: -1 / eer(performance.source_c, cooling.rated_eer)}
            ways.append(Conversion(cooling.output, cooling.capacity_kw, flows))
        if self.backup_kw:
            ways.append(Conversion(self.output, self.backup_kw, {self.input: -1.0}, None, "backup"))
        return Coefficients(
            self.capacity_kw, "kW", tuple(ways), None, self.running_cost_eur_kwh, self.not_linear
        )

    def times(self, units: float) -> dict[str, Any]:
        table = super().times(units)
        table["datasheet"] = [(*at, kw * units, cop) for *at, kw, cop in self.datasheet]
        if self.cooling:
            table["cooling"]["capacity_kw"] *= units
        return table

    def most_output_kw(self, outdoor_c: Array) -> Array:
        """What the compressor gives at most, in any duty."""
        performance = self.performance(outdoor_c)
        heating_kw = np.maximum(performance.capacity_kw(15.0), performance.capacity_kw(100.0))
        return np.asarray(np.maximum(heating_kw, self.cooling.capacity_kw if self.cooling else 0))

    def guard(self, name: str, checks: Checks, start: Start, plan: Trace) -> None:
        load = plan[_LOAD.of(name)]
        self.guard_load(name, checks, plan, load * self.capacity_kw)
        most_kw = load * self.most_output_kw(plan[signals.OUTDOOR_TEMP.name])
        checks.within(f"the power of {name}", plan[signals.POWER.of(name)], 0.0, most_kw)
        if self.backup_kw:
            checks.within(f"the heater of {name}", plan[HEATER.of(name)], 0.0, self.backup_kw)
        source_c = self.source_c(plan[signals.OUTDOOR_TEMP.name])
        also = eer(source_c, self.cooling.rated_eer) if self.cooling else None
        self.guard_conversion(name, checks, plan, plan.columns.get(HEATER.of(name), 0.0), also)

    def order(self, name: str, plan: Trace) -> DeviceOrder:
        """Blocked while the plan puts its work off, and boosted while it works ahead."""
        load = plan[_LOAD.of(name)]
        power_kw = plan[signals.POWER.of(name)][0] + plan.columns.get(HEATER.of(name), [0.0])[0]
        if load[0] < _RUNNING_LOAD:
            return {"mode": "blocked", "max_output_kw": None}
        hours = plan.hours * (plan.hours.cumsum() < 24.01)
        is_ahead = load[0] > _BOOST_RATIO * np.average(load, weights=hours)
        mode = "boost" if is_ahead and self._is_cheap(plan, hours) else "normal"
        return {"mode": mode, "max_output_kw": round(float(power_kw), 2)}

    def _is_cheap(self, plan: Trace, hours: Array) -> bool:
        """Whether what it draws now is the site's own, or costs less than over the day."""
        price = plan.columns.get(signals.PRICE.of(self.input))
        if price is None:
            return False
        is_own = plan[signals.PURCHASE.of(self.input)][0] < 0.05
        return bool(is_own or price[0] < np.average(price, weights=hours) - 1e-4)

    def sheddable(
        self, name: str, site: Site, row: Row, order: DeviceOrder, latest: Mapping[str, float]
    ) -> Sheddable:
        """It is taken to draw what was planned, or with no plan what it is rated for."""
        draw_kw = -row.get(signals.flow(self.input, name), -self.rated_input_kw)
        draw_kw *= order.get("mode") != "blocked" and draw_kw > _RUNNING_LOAD * self.capacity_kw
        blocked = {"mode": "blocked", "max_output_kw": None}
        stages = ((BLOCK_HEATING, 0.0),)
        return Sheddable(
            self.input, draw_kw, stages, lambda _: blocked, draw_kw, None, _SHED_REST_S
        )

    def uncapped(self, order: DeviceOrder) -> DeviceOrder:
        return {"mode": order.get("mode", "normal"), "max_output_kw": None}

    def on_demand(self, order: DeviceOrder) -> DeviceOrder:
        return self.uncapped({} if order.get("mode") == "blocked" else order)


@lru_cache(maxsize=64)
def _rated_input_kw(pump: HeatPump) -> float:
    """Each step asks for it many times."""
    return super(HeatPump, pump).rated_input_kw


class HeatPumpModel(UnitModel):
    """Each duty takes a share of the compressor's step. The backup heater is a last resort."""

    _spec: HeatPump

    def _duties(self, program: Program) -> list[Duty]:
        spec = self._spec
        self._terms = Performance(*(program.parameter() for _ in Performance._fields))
        performance = Performance(*(term.symbol for term in self._terms))
        if not spec.datasheet:
            performance = performance._replace(grade_per_k=0.0, capacity_per_k=0.0)
        is_steady = not spec.datasheet and not spec.defrost_loss

        def heating(carrier: str, supply_c: Value) -> Duty:
            share = 1.0 if is_steady else performance.capacity_kw(supply_c) / spec.capacity_kw
            return Duty(carrier, performance.cop(supply_c), share)

        duties = [heating(spec.output, spec.supply_temp_c or program.water_c[spec.output])]
        if spec.hot_water:
            duties.append(heating(spec.hot_water, program.water_c[spec.hot_water]))
        if cooling := spec.cooling:
            efficiency = eer(performance.source_c, cooling.rated_eer)
            duties.append(Duty(cooling.output, efficiency, cooling.capacity_kw / spec.capacity_kw))
        return duties

    def __init__(self, program: Program, name: str, spec: HeatPump):
        super().__init__(program, name, spec)
        program.outputs[_LOAD.of(name)] = self.relative_load
        self._backup = program.variable(spec.backup_kw / 4) if spec.backup_kw else None
        if self._backup:
            program.flow(spec.input, name, -self._backup.symbol)
            program.generate(spec.output, name, self._backup.symbol)
            # Its own controls use the heater last, however cheap that would be.
            program.penalise(program.dearest_eur_kwh.symbol * self._backup.symbol)
            program.outputs[HEATER.of(name)] = self._backup.symbol

    def load(self, numbers: Numbers) -> None:
        spec, outdoor_c = self._spec, numbers.outlook[signals.OUTDOOR_TEMP.name]
        for term, values in zip(self._terms, spec.performance(outdoor_c), strict=True):
            numbers.set(term, values)
        most_kw = spec.most_output_kw(outdoor_c) + spec.backup_kw
        self._most_kw = dict.fromkeys(spec.carriers()[1], most_kw)
        super().load(numbers)
        if self._backup:
            numbers.bound(self._backup, 0.0, spec.backup_kw)
