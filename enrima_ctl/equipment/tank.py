"""A hot-water tank, read and ordered in °C, as one mixed volume."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from enrima_ctl.core import quantities, signals
from enrima_ctl.core.checks import Checks
from enrima_ctl.core.component import LAST_RESORT_EUR_KWH, Component, Start, State
from enrima_ctl.core.observation import Elapsed, Row
from enrima_ctl.core.orders import DeviceOrder, Setpoints
from enrima_ctl.core.schedule import Profile
from enrima_ctl.core.series import HOUR_S, Array
from enrima_ctl.core.table import Name, NonNegative, Positive
from enrima_ctl.core.trace import Trace
from enrima_ctl.core.trigger import Trigger
from enrima_ctl.equipment.base import EQUIPMENT, Equipment
from enrima_ctl.equipment.coefficients import Coefficients, Conversion, StoreCoefficients, StudyYear
from enrima_ctl.physics.maths import Value
from enrima_ctl.physics.radiator import WATER_KJ_M3K

if TYPE_CHECKING:
    from enrima_ctl.control.forecast import Outlook
    from enrima_ctl.model.program import Numbers, Program
    from enrima_ctl.site import Site

TANK_TEMP = signals.column("equipment", "temp_c", "°C", "Tank temperature", "end")
TANK_MIN = signals.column("equipment", "min_temp_c", "°C", "Lowest tank temperature", "end")
TANK_SETPOINT = signals.column("equipment", "setpoint_c", "°C", "Tank setpoint")
HEATER = signals.column("equipment", "heater_kw", "kW", "Electric heater")
_TOP = signals.column("equipment", "top_c", "°C", "Highest tank temperature", internal=True)
TANK_READING = signals.reading("tank_temp", "tank", quantities.WATER, measures=TANK_TEMP)
signals.order("temp_c", "devices", TANK_SETPOINT)

# The water in the coil is this much warmer than the tank.
COIL_K = 5.0
COLD_WATER_C, PLANT_ROOM_C = 10.0, 18.0
# A plan goes on while the temperature is within this of what it foretold.
_ON_COURSE_K = 2.0
_CHARGING_KW = 0.05


@EQUIPMENT.register
class Tank(Equipment):
    """A hot-water tank with a thermostat."""

    kind: Literal["tank"] = "tank"
    carrier: Name = "hot_water"
    """What it holds. That carrier's `load_kw` is the draw."""
    volume_l: Positive
    """Its size."""
    min_temp_c: Profile = Profile.flat(45.0)
    """Its lower limit. A weekly period at 60 is the legionella cycle."""
    max_temp_c: Annotated[float, Field(ge=25, le=95)] = 60.0
    """Its upper limit."""
    hysteresis_k: Annotated[float, Field(ge=0, le=15)] = 3.0
    """Its thermostat calls for heat this far under the setpoint."""
    loss_w_k: NonNegative | None = None
    """Standing loss. By default 2 for 300 l, in proportion to the surface."""
    heater_kw: NonNegative = 0.0
    """Its immersion heater."""
    heater_carrier: Name = "electricity"
    """What that draws."""

    readings: ClassVar[tuple[str, ...]] = (TANK_READING.name,)
    order_keys: ClassVar[tuple[str, ...]] = ("temp_c",)
    sets_water_temp: ClassVar[bool] = True

    @model_validator(mode="after")
    def _check(self) -> Self:
        lowest_c, highest_c = min(self.min_temp_c.values), max(self.min_temp_c.values)
        if highest_c > self.max_temp_c:
            raise ValueError(f"min_temp_c reaches {highest_c:g}, above max_temp_c; raise that")
        if lowest_c <= COLD_WATER_C:
            raise ValueError(f"min_temp_c falls to {lowest_c:g}; keep it above {COLD_WATER_C:g}")
        return self

    @property
    def kwh_k(self) -> float:
        """Its heat capacity."""
        return self.volume_l / 1000 * WATER_KJ_M3K / 3600

    @property
    def loss_kw_k(self) -> float:
        """Its standing loss, given or assumed."""
        usual_w_k: float = 2.0 * (self.volume_l / 300) ** (2 / 3)
        return (usual_w_k if self.loss_w_k is None else self.loss_w_k) / 1000

    def reachable_c(self, site: Site) -> float:
        """How warm it gets without its immersion heater."""
        if site.carriers[self.carrier].price_eur_kwh is not None:
            return math.inf
        others = (item for item in site.equipment.values() if item is not self)
        sources = [item for item in others if self.carrier in item.carriers()[1]]
        return max((item.hottest_water_c - COIL_K for item in sources), default=math.inf)

    def carriers(self) -> tuple[list[str], list[str]]:
        return ([self.heater_carrier], [self.carrier]) if self.heater_kw else ([self.carrier], [])

    def check(self, name: str, site: Site) -> None:
        key = f"equipment.{name}"
        if any(
            c.carrier == self.carrier and site.emitters_on(n) for n, c in site.all_circuits.items()
        ):
            raise ValueError(
                f"{key}: {self.carrier!r} feeds a heating circuit; give hot water a carrier of its "
                'own, or describe a buffer as kind = "storage"'
            )
        tanks = [item for item in site.equipment.values() if isinstance(item, Tank)]
        if sum(tank.carrier == self.carrier for tank in tanks) > 1:
            raise ValueError(f"{key}: another tank holds {self.carrier!r}; add their volumes up")
        if not self.heater_kw and max(self.min_temp_c.values) > self.reachable_c(site):
            raise ValueError(
                f"{key}: its sources reach only {self.reachable_c(site):g} °C, under min_temp_c; "
                "add heater_kw, or raise the heat pump's max_supply_temp_c"
            )

    def forecast(self, name: str, outlook: Outlook) -> dict[str, Array]:
        return {TANK_MIN.quantity: outlook.span.highest(self.min_temp_c)}

    def start_c(self, state: State) -> float:
        """Its temperature, or its usual lower limit if that is not known."""
        return state.get(TANK_TEMP.quantity, min(self.min_temp_c.values))

    def charge_kw(self, was_c: Value, temp_c: Value, hours: Value) -> Value:
        """The net heat into it that gives a change of temperature."""
        return self.kwh_k * (temp_c - was_c) / hours + self.loss_kw_k * (temp_c - PLANT_ROOM_C)

    def formulate(self, name: str, program: Program) -> Component:
        return TankModel(program, name, self)

    def coefficients(self, year: StudyYear) -> Coefficients:
        """Its content is the heat above its usual lower limit. Its coil works at mid range."""
        low_c = min(self.min_temp_c.values)
        top_c = max(min(self.max_temp_c, self.reachable_c(year.site)), low_c)
        least_c = np.minimum(year.scheduled(self.min_temp_c.timetable()), top_c)
        most_kw = self.kwh_k * (self.max_temp_c - COLD_WATER_C)
        store = StoreCoefficients(
            self.carrier,
            most_kw,
            most_kw,
            self.kwh_k * (least_c - low_c),
            self.kwh_k * (top_c - low_c),
            loss_per_h=self.loss_kw_k / self.kwh_k,
            use_kw=self.loss_kw_k * max(low_c - PLANT_ROOM_C, 0.0),
            temp_c=(low_c + top_c) / 2 + COIL_K,
        )
        heater = Conversion(self.carrier, self.heater_kw, {self.heater_carrier: -1.0})
        return Coefficients(self.volume_l, "l", (heater,) * bool(self.heater_kw), store)

    def times(self, units: float) -> dict[str, Any]:
        sizes = {"volume_l": self.volume_l * units, "loss_w_k": 1000 * self.loss_kw_k * units}
        return super().times(units) | sizes

    def guard(self, name: str, checks: Checks, start: Start, plan: Trace) -> None:
        temp_c, start_c = plan[TANK_TEMP.of(name)], self.start_c(start.of(name))
        due_kw = self.charge_kw(np.append(start_c, temp_c[:-1]), temp_c, plan.hours)
        checks.equal(f"the energy balance of {name}", plan[signals.POWER.of(name)], due_kw)
        checks.within(f"the temperature of {name}", temp_c, 0.0, max(self.max_temp_c, start_c))
        checks.within(f"the heater of {name}", plan[HEATER.of(name)], 0.0, self.heater_kw)

    def observe(self, name: str, state: State, elapsed: Elapsed) -> State:
        """Without a reading, it is taken to have followed the plan."""
        temp_c = elapsed.readings.get(TANK_READING.of(name))
        if temp_c is None and elapsed.last:
            temp_c = elapsed.last.row.get(TANK_TEMP.of(name))
        if temp_c is None:
            return state if 0 <= elapsed.since_update_s < HOUR_S else {}
        return {TANK_TEMP.quantity: temp_c}

    def is_on_course(self, name: str, state: State, ended: Row, coming: Row) -> bool:
        return abs(self.start_c(state) - ended[TANK_TEMP.of(name)]) <= _ON_COURSE_K

    def assumption(self, name: str, elapsed: Elapsed) -> str | None:
        if TANK_READING.of(name) in elapsed.readings:
            return None
        return f"Temperature of {name}: no reading, so it is taken to follow the plan."

    def order_kw(self, name: str, row: Row) -> None:
        return None

    def order(self, name: str, plan: Trace) -> DeviceOrder:
        """While the plan heats it, the setpoint is where that run ends. Otherwise, its limit."""
        temp_c, lower_c = plan[TANK_TEMP.of(name)], plan[TANK_MIN.of(name)][0]
        heated_kw = plan[signals.POWER.of(name)] + plan[signals.LOAD.of(self.carrier)]
        run = np.logical_and.accumulate(heated_kw > _CHARGING_KW) & (plan.hours.cumsum() < 1.01)
        run[0] = heated_kw[0] > _CHARGING_KW
        if not run[0]:
            return {"temp_c": round(float(lower_c), 1)}
        wanted_c = max(temp_c[run].max(), temp_c[0] + self.hysteresis_k)
        return {"temp_c": round(float(max(min(wanted_c, plan[_TOP.of(name)][0]), lower_c)), 1)}

    def triggers(
        self, name: str, now: float, row: Row, setpoints: Setpoints, latest: Mapping[str, float]
    ) -> Iterable[Trigger]:
        low_c = min(self.min_temp_c.values) - self.hysteresis_k
        yield Trigger(f"{name} has run cold", TANK_READING.of(name), low=low_c, hold_s=60.0)


class TankModel(Component):
    """The lower limit is soft. Above what its sources reach, only the heater warms it."""

    def __init__(self, program: Program, name: str, spec: Tank):
        self._name, self._spec = name, spec
        self._reachable_c = min(spec.reachable_c(program.site), spec.max_temp_c)
        self._temp, self._shortfall = program.variable(5.0), program.variable(5.0)
        self._start, self._top = program.parameter(1), program.parameter()
        self._heater = program.variable(spec.heater_kw / 4) if spec.heater_kw else None
        temp_c = self._temp.symbol - self._shortfall.symbol
        was_c = program.before(self._start.symbol, temp_c)
        charge_kw = spec.charge_kw(was_c, temp_c, program.hours.symbol)
        heater_kw = self._heater.symbol if self._heater else program.zeros()
        program.stored.add(spec.carrier)
        program.flow(spec.carrier, name, heater_kw - charge_kw)
        if self._heater:
            program.flow(spec.heater_carrier, name, -heater_kw)
            if self._reachable_c < spec.max_temp_c:
                # Its own controls use the heater last, however cheap that would be.
                program.penalise(program.dearest_eur_kwh.symbol * heater_kw)
        program.penalise(LAST_RESORT_EUR_KWH / 5 * spec.kwh_k * self._shortfall.symbol)
        program.water_c[spec.carrier] = temp_c + COIL_K
        program.return_c[spec.carrier] = temp_c
        program.outputs |= {
            TANK_TEMP.of(name): temp_c,
            HEATER.of(name): heater_kw,
            _TOP.of(name): self._top.symbol,
            signals.POWER.of(name): charge_kw,
            signals.LEVEL.of(name): spec.kwh_k * (temp_c - COLD_WATER_C),
        }

    def load(self, numbers: Numbers) -> None:
        spec, hours = self._spec, numbers.hours
        start_c = spec.start_c(numbers.start.of(self._name))
        lower_c = numbers.outlook[TANK_MIN.of(self._name)]
        # How far past its sources' reach the heater must have taken it, at each step's end.
        beyond_k = np.maximum(lower_c - self._reachable_c, 0.0)
        for k in np.flatnonzero(beyond_k)[::-1].tolist():
            while k and (before_k := beyond_k[k] - spec.heater_kw * hours[k] / spec.kwh_k) > 0:
                k -= 1
                beyond_k[k] = max(beyond_k[k], before_k)
        held_k = np.maximum.accumulate(np.append(max(start_c - self._reachable_c, 0.0), beyond_k))
        # What it gained there stays allowed for a day, while it is drawn off.
        since_h = hours.cumsum() - np.maximum.accumulate(hours.cumsum() * (beyond_k > 0))
        top_c = self._reachable_c + held_k[1:] * (since_h < 24)
        idle_c = PLANT_ROOM_C + (start_c - PLANT_ROOM_C) / np.cumprod(
            1 + spec.loss_kw_k * hours / spec.kwh_k
        )
        numbers.set(self._start, start_c)
        numbers.set(self._top, self._reachable_c + beyond_k)
        numbers.bound(self._temp, lower_c, np.maximum(np.maximum(top_c, idle_c), lower_c))
        numbers.bound(self._shortfall, 0.0, lower_c - min(COLD_WATER_C, start_c))
        numbers.guess[self._temp.at] = np.maximum(idle_c, lower_c)
        numbers.most_discharged_kw[spec.carrier] += np.inf
        if self._heater:
            needed_kw = np.diff(held_k) * spec.kwh_k / hours
            least_kw = np.minimum(needed_kw, 0.99 * spec.heater_kw)
            numbers.bound(self._heater, least_kw, spec.heater_kw)
            numbers.most_forced_kw[spec.heater_carrier] += least_kw
