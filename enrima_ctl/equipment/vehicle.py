"""An electric vehicle: a store that comes and goes, and must leave charged."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from enrima_ctl.core import signals
from enrima_ctl.core.checks import TOLERANCE_KW, Checks
from enrima_ctl.core.component import Component, Start, State
from enrima_ctl.core.observation import Elapsed, Row
from enrima_ctl.core.orders import DeviceOrder, Setpoints
from enrima_ctl.core.schedule import Period
from enrima_ctl.core.series import HOUR_S, Array
from enrima_ctl.core.shedding import SLOW_VEHICLE, URGENT, Sheddable
from enrima_ctl.core.table import Efficiency, Fraction, Name, NonNegative, Positive
from enrima_ctl.core.trace import Trace
from enrima_ctl.core.trigger import Trigger
from enrima_ctl.equipment import stays
from enrima_ctl.equipment.base import EQUIPMENT, Equipment, Rating
from enrima_ctl.equipment.coefficients import Coefficients, StudyYear, flexible_load
from enrima_ctl.equipment.storage import FORGOTTEN_AFTER_S, charging_clause
from enrima_ctl.equipment.vehicle_model import FULL_AFTER, HASTE, VehicleModel
from enrima_ctl.physics.maths import Value
from enrima_ctl.physics.storage import level_after_net_kwh

if TYPE_CHECKING:
    from enrima_ctl.control.forecast import Outlook
    from enrima_ctl.model.program import Program
    from enrima_ctl.site import Site

# IEC 61851-1 signals no current under 6 A: at 230 V, on one phase and on three.
_ONE_PHASE_KW, _THREE_PHASE_KW, _MOST_ONE_PHASE_KW = 1.38, 4.14, 7.4
# As a share of capacity: how far a reported level may be from the energy given.
_LEVEL_TOLERANCE = 0.08
_ROUNDING = 0.005  # Most cars report whole per cent.
# After this long off the charger, a level that has not changed is left over from before the trip.
_TRIP_S = HOUR_S


@EQUIPMENT.register
class Vehicle(Equipment):
    """An electric vehicle on its charger."""

    kind: Literal["ev"] = "ev"
    carrier: Name = "electricity"
    """What charges it."""
    capacity_kwh: Positive
    """Its battery."""
    max_charge_kw: Positive
    """Its charger."""
    min_charge_kw: NonNegative | None = None
    """The charger does nothing under this. By default 6 A: 1.38 kW, or over 7.4 kW, 4.14 kW."""
    charge_efficiency: Efficiency = 0.92
    """Stored per kWh taken."""
    plugged_in: Annotated[tuple[Period, ...], Field(min_length=1)]
    """When it is usually on the charger."""
    arrival_level: Fraction = 0.3
    """The share of capacity with which it is expected back."""
    departure_level: Fraction = 0.8
    """The share with which it must leave."""
    max_discharge_kw: NonNegative = 0.0
    """The most that it may give to the building."""
    discharge_efficiency: Efficiency = 0.92
    """Given per kWh removed."""
    min_level: Fraction = 0.3
    """It is not discharged under this share."""
    running_cost_eur_kwh: NonNegative = 0.0
    """Wear per kWh given."""

    readings: ClassVar[tuple[str, ...]] = ("level", "plugged", "power")
    order_keys: ClassVar[tuple[str, ...]] = ("power_kw",)
    takes_requests: ClassVar[bool] = True
    is_load: ClassVar[bool] = True

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.least_kw > self.max_charge_kw:
            raise ValueError("min_charge_kw is over max_charge_kw; lower it")
        return self

    @property
    def least_kw(self) -> float:
        """The least power at which it charges."""
        if self.min_charge_kw is not None:
            return self.min_charge_kw
        is_one_phase = self.max_charge_kw <= _MOST_ONE_PHASE_KW
        return min(_ONE_PHASE_KW if is_one_phase else _THREE_PHASE_KW, self.max_charge_kw)

    @property
    def rating(self) -> Rating:
        return Rating(self.max_charge_kw, gives_back=bool(self.max_discharge_kw))

    def carriers(self) -> tuple[list[str], list[str]]:
        return [self.carrier], []

    def level_kwh(self, state: State) -> float:
        """Its content, or that with which it usually arrives."""
        return state.get("level_kwh", self.arrival_level * self.capacity_kwh)

    def forecast(self, name: str, outlook: Outlook) -> dict[str, Array]:
        edges, state = outlook.span.edges, outlook.states.get(name, {})
        sensor = outlook.readings.get(signals.PLUGGED_READING.of(name))
        request = outlook.charge_requests.get(name)
        if request and request.has_ended(edges[0], state.get("left_at", -math.inf)):
            request = None
        expected = stays.expected_stays(
            float(edges[0]),
            outlook.span.intervals(self.plugged_in),
            self.departure_level,
            None if sensor is None else sensor > 0,
            float(edges[1]),
            state.get("short_since", float(edges[0])),
            request,
        )
        sensed = np.full(len(edges) - 1, float(sensor is not None))
        watched = np.full(len(edges) - 1, float(bool(outlook.latest)))
        flags = {stays.SENSED.quantity: sensed, stays.WATCHED.quantity: watched}
        return stays.on_steps(expected, edges) | flags

    def formulate(self, name: str, program: Program) -> Component:
        return VehicleModel(program, name, self)

    def coefficients(self, year: StudyYear) -> Coefficients:
        spare = max(self.arrival_level - self.min_level, 0.0), 1 - self.departure_level
        store = flexible_load(
            self.carrier,
            year.during(self.plugged_in),
            max(self.departure_level - self.arrival_level, 0.0) * self.capacity_kwh,
            self.max_charge_kw,
            self.charge_efficiency,
            self.max_discharge_kw,
            (spare[0] * self.capacity_kwh, spare[1] * self.capacity_kwh),
        )
        store = replace(store, discharge_efficiency=self.discharge_efficiency)
        return Coefficients(self.capacity_kwh, "kWh", (), store, self.running_cost_eur_kwh)

    def _after_kwh(self, level_kwh: Value, hours: Value, power_kw: Value) -> Value:
        return level_after_net_kwh(
            level_kwh, hours, power_kw, self.charge_efficiency, self.discharge_efficiency
        )

    def guard(self, name: str, checks: Checks, start: Start, plan: Trace) -> None:
        plugged, power_kw = plan[signals.PLUGGED.of(name)], plan[signals.POWER.of(name)]
        limits_kw = -self.max_discharge_kw * plugged, self.max_charge_kw * plugged
        checks.within(f"the power of {name}", power_kw, *limits_kw)
        level_kwh, arrives = plan[signals.LEVEL.of(name)], plan[signals.ARRIVES.of(name)] > 0
        was_kwh = np.append(self.level_kwh(start.of(name)), level_kwh[:-1])
        was_kwh[arrives] = self.arrival_level * self.capacity_kwh
        due_kwh = self._after_kwh(was_kwh, plan.hours, power_kw)
        slack_kwh = TOLERANCE_KW + 2e-3 * self.max_charge_kw
        checks.equal(f"the energy balance of {name}", level_kwh, due_kwh, slack_kwh)
        # A step at its least power may pass a full battery. The charge then ends within the step.
        most_kwh = self.capacity_kwh + self.least_kw * plan.hours.max()
        checks.within(f"the level of {name}", level_kwh, 0.0, most_kwh)

    def observe(self, name: str, state: State, elapsed: Elapsed) -> State:
        """The level is the last that was newly reported, plus the energy given since."""
        now, last, state = elapsed.now, elapsed.last, dict(state)
        sensor = elapsed.readings.get(signals.PLUGGED_READING.of(name))
        was_in = state.pop("plugged", None)
        is_in = None if sensor is None else sensor > 0
        if is_in is None and last and last.row[signals.PLUGGED.of(name)]:
            leaves = last.start + last.row[stays.ENDS_AFTER.of(name)]
            is_in = not (last.row[signals.DEPARTS.of(name)] and now >= leaves - 60)
        state.pop("drawn_kw", None)
        if (drawn_kw := self._drawn_kw(name, state, elapsed, was_in)) is not None:
            state["drawn_kw"] = drawn_kw
            level_kwh = float(self._after_kwh(self.level_kwh(state), elapsed.hours, drawn_kw))
            state["level_kwh"] = min(max(level_kwh, 0.0), self.capacity_kwh)
        has_left = is_in is False and was_in != 0
        if has_left or (last is None and elapsed.since_update_s > FORGOTTEN_AFTER_S):
            left = {"left_at": now, "left_with": state.get("reported", -1.0)}
            state = left if has_left and was_in else {}
        if (share := elapsed.readings.get(signals.LEVEL_READING.of(name))) is not None:
            self._take_report(state, share, now)
        if is_in is not None:
            state["plugged"] = float(is_in)
        is_short = self.level_kwh(state) < (self.departure_level - 0.01) * self.capacity_kwh
        short_since = state.pop("short_since", now)
        return state | ({"short_since": short_since} if is_short and is_in is not False else {})

    def _drawn_kw(
        self, name: str, state: State, elapsed: Elapsed, was_in: float | None
    ) -> float | None:
        """By its own meter, or else by its order as far as the main meter bears that out."""
        last, readings = elapsed.last, elapsed.readings
        if last is None or signals.POWER_READING.of(name) in readings:
            return readings[signals.POWER_READING.of(name)] if last else None
        order_kw = last.setpoints.devices.get(name, {}).get("power_kw")
        if order_kw is None or elapsed.shadow:
            return None
        if was_in == 0 and last.row[stays.SENSED.of(name)]:
            return 0.0
        drawn_kw = float(order_kw * (last.row[signals.PLUGGED.of(name)] > 0))
        others = (signals.AVAILABLE, signals.LEVEL)
        has_other_source = (
            any(
                value > 0.1 and owner != name
                for each in others
                for owner, value in each.by_owner(last.row).items()
            )
            or last.row.get(signals.flow(self.carrier, "purchase"), 0.0) < order_kw - 0.1
        )
        bought_kw = readings.get(signals.PURCHASE_READING.of(self.carrier), math.inf)
        return drawn_kw if has_other_source else min(drawn_kw, max(bought_kw, 0.0))

    def _take_report(self, state: State, share: float, now: float) -> None:
        """A level counts when it is new, unless it has risen by more than was given."""
        if share == state.get("reported"):
            is_stale = share == state.get("left_with") and now - state["left_at"] > _TRIP_S
            if is_stale and "moved" not in state:
                state["level_kwh"] = min(share, self.arrival_level) * self.capacity_kwh
                state["left_with"] = -1.0
            return
        is_leap = share > self.level_kwh(state) / self.capacity_kwh + 2 * _LEVEL_TOLERANCE
        # Only a level that has followed the charging is a firm base, and only a known draw adds.
        if not (is_leap and "moved" in state and "drawn_kw" in state and "doubted" not in state):
            level = share
            if "reported" in state and state.get("drawn_kw"):
                state["moved"] = 1.0
                # A report may be rounded up, so a reckoning just under it stands.
                reckoned = self.level_kwh(state) / self.capacity_kwh
                level = min(max(reckoned, share - _ROUNDING), share)
            state["level_kwh"] = level * self.capacity_kwh
            state.pop("doubted", None)
        else:
            state["doubted"] = 1.0
        state["reported"] = share

    def is_on_course(self, name: str, state: State, ended: Row, coming: Row) -> bool:
        off_kwh = self.level_kwh(state) - ended[signals.LEVEL.of(name)]
        return not state.get("plugged") or abs(off_kwh) <= _ROUNDING * self.capacity_kwh

    def measured_flow_kw(self, carrier: str, state: State) -> float | None:
        return -state["drawn_kw"] if "drawn_kw" in state else None

    def order_kw(self, name: str, row: Row) -> float | None:
        """Where nothing says whether it is there, it is left to its charger."""
        is_known = row[signals.PLUGGED.of(name)] or row[stays.SENSED.of(name)]
        return row[signals.POWER.of(name)] if is_known else None

    def order(self, name: str, plan: Trace) -> DeviceOrder:
        plugged = plan[signals.PLUGGED.of(name)].item(0)
        if not plugged:
            return {"power_kw": 0.0 if plan[stays.SENSED.of(name)][0] else None}
        power_kw = plan[signals.POWER.of(name)].item(0) / plugged
        if self._is_held_back(name, plan):
            return {"power_kw": self.max_charge_kw}
        if power_kw > 0.05:
            power_kw = max(power_kw, plan[HASTE.of(name)].item(0))
        if abs(power_kw) < 0.05:
            return {"power_kw": 0.0}
        return {"power_kw": round(max(power_kw, self.least_kw) if power_kw > 0 else power_kw, 2)}

    def _is_held_back(self, name: str, plan: Trace) -> bool:
        """Whether only the grid's limit keeps it from charge that it needs now.

        It then asks for full power, and shedding leaves it the room that there really is.
        """
        if (limit_kw := plan.columns.get(signals.MAX_PURCHASE.of(self.carrier))) is None:
            return False
        room_kw = limit_kw[0] - plan[signals.PURCHASE.of(self.carrier)][0]
        is_bound = room_kw < (0.05 if plan[signals.POWER.of(name)][0] > 0.05 else self.least_kw)
        lacks = plan[stays.TARGET.of(name)] - plan[signals.LEVEL.of(name)] / self.capacity_kwh
        is_due = plan[signals.DEPARTS.of(name)] * (plan[stays.STAY.of(name)] == 1) > 0
        is_due[0] |= plan[stays.AT_ONCE.of(name)][0] > 0
        return bool(is_bound and (lacks[is_due] > 0.003).any())

    def sheddable(
        self, name: str, site: Site, row: Row, order: DeviceOrder, latest: Mapping[str, float]
    ) -> Sheddable:
        """The vehicle that leaves last gives way first, and one that is short of time last."""
        draw_kw = order.get("power_kw")
        draw_kw = self.max_charge_kw if draw_kw is None else draw_kw
        draw_kw *= latest.get(signals.PLUGGED_READING.of(name), 1.0) > 0
        rank = URGENT if self._is_urgent(name, row) else SLOW_VEHICLE
        return Sheddable(
            self.carrier,
            draw_kw,
            ((rank + 0.9 / (1 + row.get(stays.ENDS_AFTER.of(name), 0.0) / HOUR_S), 0.0),),
            lambda kw: {"power_kw": kw},
            self.least_kw,
            latest.get(signals.POWER_READING.of(name)),
        )

    def _is_urgent(self, name: str, row: Row) -> bool:
        """Whether it would need half its power in all the time that is left after an hour."""
        if not row.get(signals.PLUGGED.of(name)) or signals.LEVEL.of(name) not in row:
            return False
        lacks_kwh = row[stays.TARGET.of(name)] * self.capacity_kwh - row[signals.LEVEL.of(name)]
        later_h = row[stays.DUE_AFTER.of(name)] / HOUR_S - 1
        return (
            bool(row[stays.AT_ONCE.of(name)]) or lacks_kwh >= self.max_charge_kw / 2 * later_h - 1
        )

    def triggers(
        self, name: str, now: float, row: Row, setpoints: Setpoints, latest: Mapping[str, float]
    ) -> Iterable[Trigger]:
        plug, level = signals.PLUGGED_READING.of(name), signals.LEVEL_READING.of(name)
        yield Trigger(f"the arrival of {name}", plug, high=0.5)
        yield Trigger(f"the departure of {name}", plug, low=0.5)
        if not row.get(signals.PLUGGED.of(name)):
            return
        if not row[stays.SENSED.of(name)]:
            yield Trigger(f"the arrival of {name}", at_s=now + row[stays.STARTS_AFTER.of(name)])
        yield Trigger(f"the time for {name} to leave", at_s=now + row[stays.ENDS_AFTER.of(name)])
        if (full_s := row.get(FULL_AFTER.of(name))) and setpoints.devices.get(name):
            yield Trigger(f"the target of {name}", at_s=now + full_s)
        if level in latest and signals.LEVEL.of(name) in row:
            ends = sorted((latest[level], row[signals.LEVEL.of(name)] / self.capacity_kwh))
            low, high = ends[0] - _LEVEL_TOLERANCE, ends[1] + _LEVEL_TOLERANCE
            yield Trigger(f"the level of {name}", level, low, high)

    def warnings(self, name: str, site: Site, state: State, plan: Trace) -> Iterable[str]:
        is_here = plan[signals.PLUGGED.of(name)][0] and not plan[stays.STARTS_AFTER.of(name)][0]
        if not is_here:
            return
        missed_kwh = plan[signals.MISSED_CHARGE.of(name)][plan[stays.STAY.of(name)] == 1].sum()
        if missed_kwh:
            target = plan[stays.TARGET.of(name)].item(0)
            leaves = site.location.clock(plan.edges[0] + plan[stays.ENDS_AFTER.of(name)][0])
            yield (
                f"{name} will miss its target: it can reach "
                f"{target - missed_kwh / self.capacity_kwh:.0%} of the {target:.0%} due {leaves}."
            )
        reckoned = self.level_kwh(state) / self.capacity_kwh
        if abs(state.get("reported", reckoned) - reckoned) > 2 * _LEVEL_TOLERANCE:
            yield (
                f"{name} reports {state['reported']:.0%}, but the energy given makes it about "
                f"{reckoned:.0%}, which is used. Check its level sensor and its charger."
            )

    def explain(self, name: str, row: Row, order_kw: float) -> tuple[float, str]:
        return charging_clause(name, self.carrier, row, order_kw)
