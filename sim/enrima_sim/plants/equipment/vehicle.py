"""An electric vehicle on its charger."""

from collections.abc import Iterator, Mapping

import numpy as np

from enrima_ctl.core import signals
from enrima_ctl.core.schedule import SLOT_S
from enrima_ctl.core.series import HOUR_S, Array
from enrima_ctl.core.trace import Trace
from enrima_ctl.equipment import Vehicle
from enrima_sim.baselines.rule import Chosen, Draft, Rule, Tunable
from enrima_sim.plants.equipment.base import EQUIPMENT, EquipmentPlant, Flows, clip
from enrima_sim.scenario import Scenario

# Standard deviations. A vehicle comes early or late, but leaves no earlier than it was to.
ARRIVAL_H, DEPARTURE_H, ARRIVAL_LEVEL = 0.75, 0.25, 0.08
# What a driver pays on the road for charge that was missing, relative to the site's mean price.
_ROADSIDE_PRICE = 3.0
_NIGHT = (23, 6)
_BLOCK = 128


class VehicleRule(Rule):
    """Charges at night or in the cheapest hours of its stay, and always in time to leave."""

    def settings(self) -> dict[str, Tunable]:
        return {
            "at_night": Tunable((0, 1)),
            "cheapest_hours": Tunable((0, 1), second_start=1),
            "held_back": Tunable((0, 0.3, 0.5, 0.7), second_start=0.5),
        }

    def prepare(self, chosen: Chosen) -> None:
        almanac, truth = self.almanac, self.almanac.scenario.steps
        self._is_idle, self._power_kw = not any(chosen.values()), self.spec.max_charge_kw
        self._power_kw *= 1 - chosen["held_back"]
        rank = almanac.price(self.spec.carrier) * chosen["cheapest_hours"]
        rank += 1e3 * chosen["at_night"] * ~almanac.between(*_NIGHT)
        # The run's end is no departure: its last day is taken to come again.
        rank, due, departs = (
            np.append(values, values[-round(24 / almanac.step_h) :])
            for values in (
                rank,
                *(truth[s.of(self.name)] for s in (signals.PLUGGED, signals.DEPARTS)),
            )
        )
        self._left: list[tuple[float, float, float]] = []
        """By step, the steps on the charger: its own share, those left, and the better ones."""
        first = 0
        for last in np.flatnonzero(np.append(departs[:-1], 1)).tolist():
            self._left += _steps_left(due[first : last + 1], rank[first : last + 1])
            first = last + 1

    def order(self, step: int, readings: Mapping[str, float], orders: Draft) -> None:
        if self._is_idle:
            return
        spec, step_h = self.spec, self.almanac.step_h
        level = readings.get(signals.LEVEL_READING.of(self.name), spec.arrival_level)
        need_kw = (
            (spec.departure_level - level) * spec.capacity_kwh / spec.charge_efficiency / step_h
        )
        own, left, better = self._left[step]
        rate_kw = clip(need_kw / max(left, 1e-9), self._power_kw, spec.max_charge_kw)
        now_kw = clip((need_kw - rate_kw * better) / (own or 1.0), 0.0, rate_kw)
        now_kw = max(now_kw, spec.least_kw) if now_kw > 0.01 else 0.0
        orders.devices[self.name] = {"power_kw": now_kw}


def _steps_left(due: Array, rank: Array) -> Iterator[tuple[float, float, float]]:
    better = np.zeros(len(due))
    for first in range(0, len(due), _BLOCK):  # A vehicle may stay all year.
        own, later = rank[first : first + _BLOCK, None], slice(first, None)
        better[first : first + _BLOCK] = np.triu(rank[later] < own) @ due[later]
    return zip(due.tolist(), due[::-1].cumsum()[::-1].tolist(), better.tolist(), strict=True)


def _stays(name: str, spec: Vehicle, scenario: Scenario) -> tuple[Array, Array]:
    """In each quarter hour: whether it is plugged in, and its level if it arrives then, or NaN."""
    due, chance = scenario.slots[signals.PLUGGED.of(name)], scenario.chance
    starts, ends = np.flatnonzero(np.diff(due, prepend=0.0, append=0.0)).reshape(-1, 2).T
    late, longer, lower = (
        chance.normal(f"equipment.{name}.{key}", deviation, len(starts))
        for key, deviation in (
            ("arrival", ARRIVAL_H * HOUR_S / SLOT_S),
            ("departure", DEPARTURE_H * HOUR_S / SLOT_S),
            ("level", ARRIVAL_LEVEL),
        )
    )
    plugged, levels, left = np.zeros(len(due)), np.full(len(due), np.nan), -1
    for stay, (start, end) in enumerate(zip(starts, ends, strict=True)):
        comes = (
            int(max(min(start + round(late[stay]), (start + end) // 2), left + 1)) if start else 0
        )
        left = end + round(abs(longer[stay]))
        plugged[comes:left] = 1.0
        if start and comes < len(due):
            levels[comes] = clip(spec.arrival_level - lower[stay], 0.0, 1.0)
    return plugged, levels


@EQUIPMENT.register("ev")
class VehiclePlant(EquipmentPlant):
    """Draws its order while it is plugged in. With none, it charges to its target at once.

    Its charger does nothing under its least power, and gives no more than the building draws.
    """

    rule = VehicleRule
    spec: Vehicle

    def __init__(self, name: str, spec: Vehicle, scenario: Scenario):
        super().__init__(name, spec, scenario)
        self.level_kwh = self._first_kwh = spec.arrival_level * spec.capacity_kwh
        self._target_kwh, self._missed_kwh = spec.departure_level * spec.capacity_kwh, 0.0
        plugged, levels = _stays(name, spec, scenario)
        self._is_in = scenario.by_step(plugged * np.isnan(levels))[:, 0]
        self._levels = np.fmax.reduce(scenario.by_step(levels), axis=1)
        self._plugged = scenario.by_step(plugged)
        self.truth = {
            "plugged": self._plugged.mean(axis=1),
            "arrives": 1.0 * np.isfinite(self._levels),
            "departs": scenario.by_step(-np.diff(plugged, append=1.0)).max(axis=1).clip(0.0),
        }

    def readings(self, step: int) -> dict[str, float]:
        readings = {signals.PLUGGED_READING.of(self.name): self._plugged.item(step, 0)}
        if self._plugged.item(step, 0):
            level = self.level_kwh / self.spec.capacity_kwh
            level = level if self._is_in.item(step) else self._levels.item(step)
            readings[signals.LEVEL_READING.of(self.name)] = min(level, 1.0)
        return readings

    def run(self, flows: Flows) -> None:
        spec, step, hours = self.spec, self.now.step, self.now.hours
        order_kw = self.device.get("power_kw", self.order_kw)
        if self.truth["arrives"].item(step):
            self.level_kwh = self._levels.item(step) * spec.capacity_kwh
        full_kwh = self._target_kwh if order_kw is None else spec.capacity_kwh
        room_kw = (full_kwh - self.level_kwh) / (hours * spec.charge_efficiency)
        rate_kw = spec.max_charge_kw if order_kw is None else min(order_kw, spec.max_charge_kw)
        plugged = self.truth["plugged"].item(step)
        if rate_kw < 0:
            held_kw = self.level_kwh * spec.discharge_efficiency / hours
            used_kw = min(-sum(flows[spec.carrier].values()), spec.max_discharge_kw, -rate_kw)
            self.power_kw = -clip(used_kw * plugged, 0.0, held_kw)
            self.level_kwh += self.power_kw / spec.discharge_efficiency * hours
        else:
            self.power_kw = max(
                min(rate_kw * plugged * (rate_kw > spec.least_kw - 1e-6), room_kw), 0.0
            )
            self.level_kwh += self.power_kw * spec.charge_efficiency * hours
        flows[spec.carrier][self.name] = -self.power_kw
        lacking_kwh = max(self._target_kwh - self.level_kwh, 0.0)
        self._missed_kwh = lacking_kwh * self.truth["departs"].item(step)

    def record(self) -> dict[str, float]:
        return super().record() | {"level_kwh": self.level_kwh, "missed_kwh": self._missed_kwh}

    def upkeep_eur(self, trace: Trace) -> Array:
        given_kwh = np.maximum(-trace[signals.POWER.of(self.name)], 0.0) * trace.hours
        return np.asarray(self.spec.running_cost_eur_kwh * given_kwh)

    def owed_kwh(self, trace: Trace, first: int) -> dict[str, float]:
        """The charge that it left without, and what it still waits for at the end."""
        owed_kwh = _ROADSIDE_PRICE * trace[signals.MISSED_CHARGE.of(self.name)][first:].sum()
        # What it takes along beyond its target need not be charged later.
        over_kwh = np.maximum(trace[signals.LEVEL.of(self.name)] - self._target_kwh, 0.0)
        owed_kwh -= (over_kwh * self.truth["departs"])[first:].sum()
        if self._is_in[first]:
            was_kwh = trace[signals.LEVEL.of(self.name)][first - 1] if first else self._first_kwh
            owed_kwh -= max(self._target_kwh - was_kwh, 0.0)
        if self._plugged[-1, -1]:
            owed_kwh += max(self._target_kwh - self.level_kwh, 0.0)
        return {self.spec.carrier: owed_kwh / self.spec.charge_efficiency}
