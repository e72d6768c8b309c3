"""A battery or a tank."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from enrima_ctl.core import signals
from enrima_ctl.core.series import Array
from enrima_ctl.core.trace import Trace
from enrima_ctl.equipment import Storage
from enrima_sim.baselines.rule import Chosen, Draft, Rule, Tunable
from enrima_sim.plants.equipment.base import (
    EQUIPMENT,
    Conditions,
    EquipmentPlant,
    Flows,
    clip,
    is_water,
)
from enrima_sim.scenario import Scenario

if TYPE_CHECKING:
    from enrima_sim.plants.plant_room import PlantRoom

_MIDDAY = (11, 15)


class StorageRule(Rule):
    """Fills at midday or in the cheapest hours, and keeps its content for the dear ones."""

    def settings(self) -> dict[str, Tunable]:
        settings = {"fill_cheapest_h": Tunable((0, 3, 6))}
        if is_water(self.almanac.scenario.site, self.spec.carrier):
            return settings | {"fill_at_midday": Tunable((0, 1))}
        return settings | {"keep_for_dear_hours": Tunable((0, 1))}

    def prepare(self, chosen: Chosen) -> None:
        almanac, spec = self.almanac, self.spec
        self._is_tank = is_water(almanac.scenario.site, spec.carrier)
        price, hours = almanac.price(spec.carrier), chosen["fill_cheapest_h"]
        self._fills = almanac.cheapest(price, hours)
        if chosen.get("fill_at_midday"):
            hours, self._fills = hours or 4, self._fills | almanac.between(*_MIDDAY)
        if not self._is_tank:  # The day's dear hours must pay for the losses and the wear.
            dear = almanac.dear(price)
            dear_eur = almanac.daily_mean(price * dear) / almanac.daily_mean(dear).clip(1e-9)
            round_trip = spec.charge_efficiency * spec.discharge_efficiency
            self._fills &= price / round_trip + spec.running_cost_eur_kwh < dear_eur
        self._keeps = ~almanac.dear(price) & bool(chosen.get("keep_for_dear_hours"))
        usable_kwh = (spec.max_level - spec.min_level) * spec.capacity_kwh
        self._fill_kw = min(usable_kwh / hours, spec.max_charge_kw) if hours else 0.0

    def order(self, step: int, readings: Mapping[str, float], orders: Draft) -> None:
        fills, spec = self._fills.item(step), self.spec
        if self._is_tank and self._fill_kw:
            orders.equipment_kw[self.name] = self._fill_kw if fills else -spec.max_discharge_kw
        elif fills or self._keeps.item(step):
            least_kw = self._fill_kw if fills else 0.0
            orders.devices[self.name] = {"min_kw": least_kw, "max_kw": spec.max_charge_kw}


@EQUIPMENT.register("storage")
class StoragePlant(EquipmentPlant):
    """Its power is positive while it charges.

    A battery balances the meter within ``min_kw`` and ``max_kw``, or else does just its order.
    With neither, it balances the meter as far as it can. A tank aims at its order, or else at its
    rest level; whatever is ordered, it gives what the machines do not, and takes their surplus.
    """

    rule = StorageRule
    spec: Storage

    def __init__(self, name: str, spec: Storage, scenario: Scenario):
        super().__init__(name, spec, scenario)
        self.level_kwh = self._first_kwh = spec.rest_level * spec.capacity_kwh
        self.is_tank = is_water(scenario.site, spec.carrier)
        self.aim_kw = self.range_kw = (0.0, 0.0)
        """Its lowest and highest power: before the machines act, and once they have."""

    def join(self, room: "PlantRoom") -> None:
        room.stores.append(self)
        self._panels = room.panels

    def begin(self, now: Conditions) -> None:
        super().begin(now)
        spec, low_kw, high_kw = self.spec, -math.inf, math.inf
        self._kept_kwh = self.level_kwh * (1 - spec.loss_per_h) ** now.hours
        able = min(self._power_to(spec.min_level), 0.0), max(self._power_to(spec.max_level), 0.0)
        if "min_kw" in self.device:
            low_kw, high_kw = self.device["min_kw"], self.device["max_kw"]
        elif self.order_kw is not None:
            low_kw = high_kw = self.order_kw
        elif self.is_tank:
            low_kw = self._power_to(spec.rest_level)
        self.aim_kw = clip(low_kw, *able), clip(high_kw, *able)
        self.range_kw = able if self.is_tank else self.aim_kw

    def run(self, flows: Flows) -> None:
        """A hybrid inverter stores what it cannot pass, as far as it may, and clips the rest."""
        if (hybrid := self.spec.hybrid) is None:
            return
        panels = [each for each in self._panels if each.name in hybrid.panels]
        made_kw, (low_kw, high_kw) = sum(each.power_kw for each in panels), self.aim_kw
        if made_kw > (most_kw := hybrid.max_kw + max(high_kw, 0.0)):
            for each in panels:
                each.power_kw *= most_kw / made_kw
                flows[self.spec.carrier][each.name] = each.power_kw
            made_kw = most_kw
        passed = made_kw - hybrid.max_kw, made_kw + hybrid.max_kw
        self.aim_kw = self.range_kw = clip(low_kw, *passed), clip(high_kw, *passed)

    def _power_to(self, level: float) -> float:
        """The power that comes closest to ending the step at a share of capacity."""
        spec = self.spec
        change_kw = (level * spec.capacity_kwh - self._kept_kwh) / self.now.hours
        if change_kw > 0:
            return min(change_kw / spec.charge_efficiency, spec.max_charge_kw)
        return max(change_kw * spec.discharge_efficiency, -spec.max_discharge_kw)

    def most_kw(self, carrier: str) -> float:
        return max(-self.range_kw[0], 0.0) if carrier == self.spec.carrier else 0.0

    def end(self) -> None:
        spec, power_kw = self.spec, self.power_kw
        factor = spec.charge_efficiency if power_kw > 0 else 1 / spec.discharge_efficiency
        self.level_kwh = max(self._kept_kwh + power_kw * factor * self.now.hours, 0.0)

    def readings(self, step: int) -> dict[str, float]:
        share = min(self.level_kwh / self.spec.capacity_kwh, 1.0)
        return {signals.LEVEL_READING.of(self.name): share}

    def record(self) -> dict[str, float]:
        return {"power_kw": self.power_kw, "level_kwh": self.level_kwh}

    def upkeep_eur(self, trace: Trace) -> Array:
        given_kwh = np.maximum(-trace[signals.POWER.of(self.name)], 0.0) * trace.hours
        return np.asarray(self.spec.running_cost_eur_kwh * given_kwh)

    def owed_kwh(self, trace: Trace, first: int) -> dict[str, float]:
        was_kwh = trace[signals.LEVEL.of(self.name)][first - 1] if first else self._first_kwh
        return {self.spec.carrier: (was_kwh - self.level_kwh) / self.spec.charge_efficiency}
