"""Batteries and tanks (Eqs. 19 to 22). The lower limit is soft, so any level can start a plan."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from enrima_ctl.core import signals
from enrima_ctl.core.checks import TOLERANCE_KW, Checks
from enrima_ctl.core.component import LAST_RESORT_EUR_KWH, Component, Exclusive, Start, State
from enrima_ctl.core.observation import Elapsed, Row
from enrima_ctl.core.orders import DeviceOrder
from enrima_ctl.core.requests import GridLimit
from enrima_ctl.core.series import HOUR_S, Array
from enrima_ctl.core.shedding import DISCHARGE, STOP_STORING, Sheddable
from enrima_ctl.core.table import (
    Efficiency,
    Fraction,
    Name,
    NonNegative,
    Positive,
    require_order,
)
from enrima_ctl.core.trace import Trace
from enrima_ctl.equipment.base import EQUIPMENT, Equipment, Rating
from enrima_ctl.equipment.battery_policy import INVERTER_ROOM, BatteryPolicy, meter_of
from enrima_ctl.equipment.coefficients import Coefficients, StoreCoefficients, StudyYear
from enrima_ctl.equipment.hybrid import HybridInverter
from enrima_ctl.physics.maths import Value
from enrima_ctl.physics.storage import level_after_kwh, level_after_net_kwh, power_for_gain_kw

if TYPE_CHECKING:
    from enrima_ctl.model.program import Numbers, Program
    from enrima_ctl.site import Site

MIN_POWER = signals.column("equipment", "min_kw", "kW", "Least charging")
MAX_POWER = signals.column("equipment", "max_kw", "kW", "Most charging")
signals.order("min_kw", "devices", MIN_POWER)
signals.order("max_kw", "devices", MAX_POWER)

# Keeps a store idle where moving energy through it would change nothing.
_THROUGHPUT_EUR_KWH = 5e-4
# After a longer gap, a level that was only reckoned is no longer known.
FORGOTTEN_AFTER_S = 3 * HOUR_S
# Over a shorter time, a level's rounding hides the power.
_SHORTEST_H = 0.2
_IDLE_KW = 0.02
# A plan goes on while the level is within this share of capacity of what it foretold, or
# the second while a battery is left to balance the meter.
_ON_COURSE, _FREE_ON_COURSE = 0.05, 0.2


def charging_clause(name: str, carrier: str, row: Row, order_kw: float) -> tuple[float, str]:
    """What a store or vehicle does, for the reason."""
    price = row.get(f"carrier.{carrier}.price_eur_kwh")
    cost = "" if price is None else f" while {carrier} costs {price:.2f} €/kWh"
    verb = "charges" if order_kw > 0 else "discharges"
    return abs(order_kw), f"{name} {verb} at {abs(order_kw):.1f} kW{cost}"


@EQUIPMENT.register
class Storage(Equipment):
    """A battery or a hot-water tank."""

    kind: Literal["storage"] = "storage"
    carrier: Name
    """What it holds."""
    capacity_kwh: Positive
    """Its size."""
    max_charge_kw: Positive
    """The most that it takes from the carrier."""
    max_discharge_kw: Positive
    """The most that it gives to the carrier."""
    charge_efficiency: Efficiency = 0.95
    """Stored per kWh taken."""
    discharge_efficiency: Efficiency = 0.95
    """Given per kWh removed."""
    loss_per_h: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """The share of its content lost in an hour."""
    min_level: Fraction = 0.0
    """Its lower limit, as a share of capacity."""
    max_level: Fraction = 1.0
    """Its upper limit."""
    rest_level: Fraction = 0.5
    """A plan leaves at least this at its end, and starts here if the level was never read."""
    running_cost_eur_kwh: NonNegative = 0.0
    """Wear per kWh given."""
    export: bool = False
    """Whether a battery may sell its content."""
    hybrid: HybridInverter | None = None
    """An inverter that a battery shares with panels."""

    readings: ClassVar[tuple[str, ...]] = ("level", "power")
    order_keys: ClassVar[tuple[str, ...]] = ("min_kw", "max_kw", "mode")

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_order(self, "min_level", "rest_level")
        require_order(self, "rest_level", "max_level")
        return self

    @property
    def rating(self) -> Rating:
        return Rating(max(self.max_charge_kw, self.max_discharge_kw), self.capacity_kwh)

    def carriers(self) -> tuple[list[str], list[str]]:
        return [self.carrier], []

    def is_battery(self, site: Site) -> bool:
        """Whether it stands behind a grid's meter, which it can balance."""
        carrier = site.carriers[self.carrier]
        return carrier.price_eur_kwh is not None and self.carrier != site.heat_carrier

    def check(self, name: str, site: Site) -> None:
        carrier = site.carriers[self.carrier]
        if self.hybrid:
            self.hybrid.check(name, self.carrier, site)
        if self.export and (carrier.sale_price_eur_kwh is None or carrier.metering != "single"):
            raise ValueError(
                f"equipment.{name}.export: needs a sale_price_eur_kwh and a single meter on "
                f"carriers.{self.carrier}"
            )

    def level_kwh(self, state: State) -> float:
        """Its content, or its rest level if that is not known."""
        return state.get("level_kwh", self.rest_level * self.capacity_kwh)

    def level_after_kwh(
        self, level_kwh: Value, hours: Value, charge_kw: Value, discharge_kw: Value
    ) -> Value:
        """Its content after a step."""
        return level_after_kwh(
            level_kwh,
            hours,
            charge_kw,
            self.charge_efficiency,
            discharge_kw,
            self.discharge_efficiency,
            self.loss_per_h,
        )

    def _after_net_kwh(self, level_kwh: Value, hours: Value, power_kw: Value) -> Value:
        return level_after_net_kwh(level_kwh, hours, power_kw, *self.efficiencies, self.loss_per_h)

    @property
    def efficiencies(self) -> tuple[float, float]:
        """Of charging and of discharging."""
        return self.charge_efficiency, self.discharge_efficiency

    def formulate(self, name: str, program: Program) -> Component:
        return StorageModel(program, name, self)

    def coefficients(self, year: StudyYear) -> Coefficients:
        store = StoreCoefficients(
            self.carrier,
            self.max_charge_kw,
            self.max_discharge_kw,
            self.min_level * self.capacity_kwh,
            self.max_level * self.capacity_kwh,
            self.charge_efficiency,
            self.discharge_efficiency,
            self.loss_per_h,
            exports=self.export,
        )
        wear, left_out = self.running_cost_eur_kwh, ("hybrid inverter",) * bool(self.hybrid)
        return Coefficients(self.capacity_kwh, "kWh", (), store, wear, left_out)

    def guard(self, name: str, checks: Checks, start: Start, plan: Trace) -> None:
        power_kw, level_kwh = (plan[f"equipment.{name}.{q}"] for q in ("power_kw", "level_kwh"))
        was_kwh = np.append(self.level_kwh(start.of(name)), level_kwh[:-1])
        checks.within(f"the power of {name}", power_kw, -self.max_discharge_kw, self.max_charge_kw)
        checks.equal(
            f"the energy balance of {name}",
            level_kwh,
            self._after_net_kwh(was_kwh, plan.hours, power_kw),
            TOLERANCE_KW + 2e-3 * self.max_charge_kw,
        )
        most_kwh = np.maximum(self.max_level * self.capacity_kwh, was_kwh)
        checks.within(f"the level of {name}", level_kwh, 0.0, most_kwh)
        if self.hybrid:
            ac_kw, most_kw = self.hybrid.ac_kw(name, plan.columns), self.hybrid.max_kw
            checks.within(f"the inverter's limit of {name}", ac_kw, -most_kw, most_kw)

    def observe(self, name: str, state: State, elapsed: Elapsed) -> State:
        """The level comes from its sensor, or else by dead reckoning from its meter or the plan."""
        share = elapsed.readings.get(signals.LEVEL_READING.of(name))
        power_kw, was_kwh = (
            elapsed.readings.get(signals.POWER_READING.of(name)),
            self.level_kwh(state),
        )
        if share is not None:
            level_kwh = share * self.capacity_kwh
            if power_kw is None and "level_kwh" in state and elapsed.hours > _SHORTEST_H:
                gain_kw = (level_kwh - was_kwh) / elapsed.hours + self.loss_per_h * was_kwh
                power_kw = float(power_for_gain_kw(gain_kw, *self.efficiencies))
        elif elapsed.last:
            taken_kw = self._reckoned_kw(name, elapsed) if power_kw is None else power_kw
            level_kwh = float(self._after_net_kwh(was_kwh, elapsed.hours, taken_kw))
        else:
            return {} if elapsed.since_update_s > FORGOTTEN_AFTER_S else state
        known = {} if power_kw is None else {"drawn_kw": power_kw}
        return known | {"level_kwh": min(max(level_kwh, 0.0), self.capacity_kwh)}

    def _reckoned_kw(self, name: str, elapsed: Elapsed) -> float:
        """Its planned power, or the one that its range implies, as far as the main meter agrees."""
        assert elapsed.last
        ordered, row, readings = elapsed.last.setpoints, elapsed.last.row, elapsed.readings
        planned_kw, order = ordered.equipment_kw.get(name, 0.0), ordered.devices.get(name, {})
        bought_kw = readings.get(signals.PURCHASE_READING.of(self.carrier))
        if bought_kw is None or "min_kw" not in order:
            return planned_kw
        carrier, load_kw = self.carrier, row[signals.LOAD.of(self.carrier)]
        sale_kw = ordered.sale_kw.get(carrier, 0.0)
        balancing_kw = planned_kw - ordered.purchase_kw.get(carrier, 0.0) + sale_kw
        balancing_kw -= readings.get(signals.LOAD_READING.of(carrier), load_kw) - load_kw
        ranged_kw = min(max(balancing_kw, float(order["min_kw"])), float(order["max_kw"]))
        net_kw = bought_kw - readings.get(signals.SALE_READING.of(carrier), sale_kw)
        return sorted((planned_kw, ranged_kw, balancing_kw + net_kw))[1]

    def is_on_course(self, name: str, state: State, ended: Row, coming: Row) -> bool:
        off_kwh = self.level_kwh(state) - ended[signals.LEVEL.of(name)]
        least_kw, most_kw = (coming.get(each.of(name), 0.0) for each in (MIN_POWER, MAX_POWER))
        is_free = least_kw <= -self.max_discharge_kw and most_kw >= self.max_charge_kw
        return abs(off_kwh) <= (_FREE_ON_COURSE if is_free else _ON_COURSE) * self.capacity_kwh

    def measured_flow_kw(self, carrier: str, state: State) -> float | None:
        return -state["drawn_kw"] if "drawn_kw" in state else None

    def order(self, name: str, plan: Trace) -> DeviceOrder | None:
        if MIN_POWER.of(name) not in plan.columns:
            return None
        return self.range_order(plan[MIN_POWER.of(name)].item(0), plan[MAX_POWER.of(name)].item(0))

    def range_order(self, min_kw: float, max_kw: float) -> DeviceOrder:
        """A range as it is published, with the word for it."""
        min_kw, max_kw = (round(kw, 2) * (abs(kw) > _IDLE_KW) + 0.0 for kw in (min_kw, max_kw))
        is_open = min_kw < _IDLE_KW - self.max_discharge_kw, max_kw > self.max_charge_kw - _IDLE_KW
        if min_kw > 0 or max_kw < 0:
            mode = "charge" if min_kw > 0 else "discharge"
        elif min_kw == 0:
            mode = "hold" if max_kw else "idle"
        elif max_kw == 0:
            mode = "no_charge"
        else:
            mode = "self_consumption" if all(is_open) else "limited"
        return {"min_kw": min_kw, "max_kw": max_kw, "mode": mode}

    def sheddable(
        self, name: str, site: Site, row: Row, order: DeviceOrder, latest: Mapping[str, float]
    ) -> Sheddable | None:
        """While the site buys, a battery is at the lower end of its range, as far as it can be."""
        if not self.is_battery(site):
            return None
        level = latest.get(signals.LEVEL_READING.of(name), (self.min_level + self.max_level) / 2)
        floor_kw = -self.max_discharge_kw * (level > self.min_level + 0.01)
        top_kw, max_kw = self.max_charge_kw * (level < self.max_level), self.max_charge_kw
        return Sheddable(
            self.carrier,
            min(max(order.get("min_kw", floor_kw), floor_kw), top_kw),
            ((STOP_STORING, 0.0), (DISCHARGE, floor_kw)),
            lambda kw: self.range_order(kw, order.get("max_kw", max_kw)),
            metered_kw=latest.get(signals.POWER_READING.of(name)),
        )

    def export_capped(self, limit: GridLimit, order: DeviceOrder) -> DeviceOrder | None:
        """It is not made to give more than may be sold. It still serves the load on top."""
        least_kw = -(limit.max_sale_kw or 0.0)
        if limit.carrier != self.carrier or order.get("max_kw", 0.0) >= least_kw:
            return None
        return self.range_order(order["min_kw"], least_kw)

    def explain(self, name: str, row: Row, order_kw: float) -> tuple[float, str]:
        return charging_clause(name, self.carrier, row, order_kw)


class StorageModel(Component):
    """A store of one carrier."""

    def __init__(self, program: Program, name: str, spec: Storage):
        self._name, self._spec, self._site = name, spec, program.site
        self._gets_range = program.in_closed_loop and spec.is_battery(program.site)
        self._charge = program.variable(spec.max_charge_kw / 4)
        self._discharge = program.variable(spec.max_discharge_kw / 4)
        self._level, self._shortfall = (program.variable(spec.capacity_kwh / 10) for _ in range(2))
        self._start = program.parameter(1)
        hours, level_kwh = program.hours.symbol, self._level.symbol - self._shortfall.symbol
        charge_kw, discharge_kw = self._charge.symbol, self._discharge.symbol
        was_kwh = program.before(self._start.symbol, level_kwh)
        due_kwh = spec.level_after_kwh(was_kwh, hours, charge_kw, discharge_kw)
        program.require_zero(f"{name}.level", (due_kwh - level_kwh) / self._level.size)
        program.stored.add(spec.carrier)
        program.flow(spec.carrier, name, discharge_kw - charge_kw)
        if spec.export:
            program.generation[spec.carrier] = program.generation[spec.carrier] + discharge_kw
        program.exclusive.append(
            Exclusive(
                self._charge, self._discharge, lambda plan: plan[f"equipment.{name}.power_kw"]
            )
        )
        program.cost_eur += spec.running_cost_eur_kwh * discharge_kw * hours
        program.penalise(_THROUGHPUT_EUR_KWH * (charge_kw + discharge_kw))
        # Over many hours this outweighs any price, yet an unserved load outweighs an hour of it.
        program.penalise(LAST_RESORT_EUR_KWH / 100 * self._shortfall.symbol)
        program.penalty_eur += (LAST_RESORT_EUR_KWH / 5) * self._shortfall.symbol[-1]
        program.outputs[f"equipment.{name}.power_kw"] = charge_kw - discharge_kw
        program.outputs[f"equipment.{name}.level_kwh"] = level_kwh

    def close(self, program: Program) -> None:
        if hybrid := self._spec.hybrid:
            share = hybrid.ac_kw(self._name, program.outputs) / hybrid.max_kw
            program.require_positive(f"{self._name}.inverter_out", 1 - share)
            program.require_positive(f"{self._name}.inverter_in", 1 + share)

    def load(self, numbers: Numbers) -> None:
        spec = self._spec
        start_kwh = spec.level_kwh(numbers.start.of(self._name))
        idle_kwh = spec.level_after_kwh(start_kwh, np.cumsum(numbers.hours), 0.0, 0.0)
        least_kwh = np.full(len(idle_kwh), spec.min_level * spec.capacity_kwh)
        # Only what idling cannot help may go missing under the lower limit.
        lowest_kwh = np.minimum(least_kwh, idle_kwh)
        least_kwh[-1] = spec.rest_level * spec.capacity_kwh
        numbers.set(self._start, start_kwh)
        numbers.bound(self._charge, 0.0, spec.max_charge_kw)
        numbers.bound(self._discharge, 0.0, spec.max_discharge_kw)
        numbers.bound(
            self._level, least_kwh, np.maximum(spec.max_level * spec.capacity_kwh, idle_kwh)
        )
        numbers.bound(self._shortfall, 0.0, least_kwh - lowest_kwh)
        numbers.guess[self._level.at] = idle_kwh
        given_kw = numbers.most_made_kw if spec.export else numbers.most_discharged_kw
        given_kw[spec.carrier] += spec.max_discharge_kw

    def finish(self, numbers: Numbers, columns: dict[str, Array]) -> None:
        if not self._gets_range:
            return
        name, spec, site = self._name, self._spec, self._site
        start_kwh = spec.level_kwh(numbers.start.of(name))
        starts_kwh = np.append(start_kwh, columns[signals.LEVEL.of(name)][:-1])
        if spec.hybrid:
            columns[INVERTER_ROOM.of(name)] = spec.hybrid.room_kw(columns)
        policy = BatteryPolicy(spec, (1 - site.control.co2_weight) * spec.running_cost_eur_kwh)
        ranges = policy.ranges(meter_of(site, name, spec, numbers, columns), starts_kwh)
        columns[MIN_POWER.of(name)], columns[MAX_POWER.of(name)] = ranges
