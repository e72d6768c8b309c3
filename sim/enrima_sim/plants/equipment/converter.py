"""A boiler, CHP unit, chiller or heat exchanger."""

import math
from bisect import bisect_left
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from enrima_ctl.core import signals
from enrima_ctl.core.series import HOUR_S, Array
from enrima_ctl.core.trace import Trace
from enrima_ctl.equipment import Converter
from enrima_sim.baselines.rule import Chosen, Draft, Rule, Tunable
from enrima_sim.plants.circuit import warmest_water_c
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

# Orders are published to two decimals.
_ROUNDING_KW = 0.011
_BUFFER_LOSS_PER_H = 0.05
# A condensing boiler's efficiency by its supply temperature, relative to that at 80 °C.
_CONDENSING = ((30.0, 40.0, 50.0, 60.0, 70.0, 80.0), (1.115, 1.10, 1.075, 1.04, 1.01, 1.0))


def cooling_shape(outdoor_c: float) -> float:
    """An air-cooled compressor's cooling per kWh drawn, relative to that at 35 °C outdoors."""
    return math.exp(0.028 * (35.0 - max(outdoor_c, 15.0)))


class MachineRule(Rule):
    """Keeps a machine from setting the month's peak, if it has a backup.

    A CHP unit is off in summer and when power is cheap, and may be run flat out when it is dear.
    """

    def settings(self) -> dict[str, Tunable]:
        site, spec = self.almanac.scenario.site, self.spec
        if spec.byproduct_shares:
            return {
                "off_above_c": Tunable((0, 8, 12, 16, 20)),
                "off_cheapest_h": Tunable((0, 4, 8, 12, 16, 20)),
                "on_when_dear": Tunable((0, 1)),
            }
        others = (item.carriers() for name, item in site.equipment.items() if name != self.name)
        has_backup = any(spec.output in made and spec.input not in drawn for drawn, made in others)
        if has_backup and site.carriers[spec.input].demand_charges:
            return {"held_back": Tunable((0, 0.25, 0.5, 0.75))}
        return {}

    def prepare(self, chosen: Chosen) -> None:
        almanac, capacity_kw = self.almanac, self.spec.capacity_kw
        self._kw = np.full(len(almanac.hour), math.nan)
        if held_back := chosen.get("held_back"):
            self._kw[:] = max(1 - held_back, self.spec.min_load) * capacity_kw
        if self.spec.byproduct_shares:
            price = almanac.price(*self.spec.carriers()[1])
            if chosen["on_when_dear"]:
                self._kw[almanac.dear(price)] = capacity_kw
            self._kw[almanac.cheapest(price, chosen["off_cheapest_h"])] = 0.0
            self._kw[almanac.mean_outdoor_c > (chosen["off_above_c"] or math.inf)] = 0.0

    def order(self, step: int, readings: Mapping[str, float], orders: Draft) -> None:
        if not math.isnan(order_kw := self._kw.item(step)):
            orders.equipment_kw[self.name] = order_kw


class Machine(EquipmentPlant):
    """Draws one carrier and makes others. It is off, or between its least load and its cap.

    Its order is that cap, unless its mode leaves it free. What it must make beyond the demand
    goes into its buffer vessel, which holds one shortest run.
    """

    rule = MachineRule

    def __init__(self, name: str, spec: Converter, scenario: Scenario):
        super().__init__(name, spec, scenario)
        self._site = scenario.site
        self.byproducts: dict[str, float] = {}
        points = {0.0: 0.0, 1.0: 1.0} | {load: load / share for load, share in spec.part_load}
        self._loads, self._inputs = zip(*sorted(points.items()), strict=True)
        self.efficiency, self.eur_kwh = 1.0, 0.0
        self.capacity_kw, self.least_kw = spec.capacity_kw, spec.min_load * spec.capacity_kw
        self.floor_kw = self.cap_kw = self.given_kw = 0.0
        """What it must make, may make, and gives to its carrier in this step."""
        step_h = scenario.site.step_s / HOUR_S
        self._least_steps = max(math.ceil(spec.min_run_minutes / 60 / step_h - 1e-9), 1)
        self._least_rest = math.ceil(spec.min_off_minutes / 60 / step_h - 1e-9)
        self._buffer_kwh, self._steps_on, self._steps_off = 0.0, 0, self._least_rest
        self._most_buffer_kwh = self.least_kw * step_h * self._least_steps
        self._most_buffer_kwh *= is_water(scenario.site, spec.output) and not spec.byproduct_shares

    def join(self, room: "PlantRoom") -> None:
        self.room = room
        room.machines.append(self)

    def water_c(self, now: Conditions) -> float:
        """How warm its output must be: for its tank, or for the warmest circuit that runs."""
        if tank := self.room.tanks.get(self.spec.output):
            return tank.coil_c
        outdoor_c = now.truth["outdoor_temp_c"]
        return warmest_water_c(self._site, self.spec.output, now.setpoints, outdoor_c)

    def begin(self, now: Conditions) -> None:
        super().begin(now)
        mode, cap_kw = self.device.get("mode"), self.capacity_kw
        if mode == "blocked":
            cap_kw = self.order_kw = 0.0
        elif mode is None and self.order_kw is not None:
            cap_kw = clip(self.order_kw, 0.0, cap_kw)
        elif self.device.get("max_output_kw") is not None:
            cap_kw = clip(self.device["max_output_kw"], self.least_kw, cap_kw)
        self.floor_kw = self.least_kw if 0 < self._steps_on < self._least_steps else 0.0
        can_run = cap_kw > 0 and not self.is_resting and cap_kw > self.least_kw - _ROUNDING_KW
        self.cap_kw = max(cap_kw, self.least_kw) if can_run else self.floor_kw

    @property
    def is_resting(self) -> bool:
        """Whether it has stopped, and may not start again yet."""
        return 0 < self._steps_off < self._least_rest

    @property
    def buffered_kw(self) -> float:
        """What its buffer could give over this step."""
        return self._buffer_kwh / self.now.hours

    def make(self, wanted_kw: float, flows: Flows) -> None:
        """Give as near to this as its limits allow."""
        power_kw, buffered_kw = self.floor_kw, self.buffered_kw
        if wanted_kw > buffered_kw + 1e-9:
            power_kw = min(max(wanted_kw - buffered_kw, self.least_kw), self.cap_kw)
        self.power_kw, most_kw = power_kw, power_kw + buffered_kw
        least_kw = max(most_kw - self._most_buffer_kwh / self.now.hours, 0.0)
        self.given_kw = flows[self.spec.output][self.name] = clip(wanted_kw, least_kw, most_kw)
        input_kw = self.input_kw
        flows[self.spec.input][self.name] = -input_kw
        for carrier, share in self.byproducts.items():
            flows[carrier][self.name] = share * input_kw

    def end(self) -> None:
        if self.least_kw:
            hours = self.now.hours
            self._buffer_kwh += (self.power_kw - self.given_kw) * hours
            self._buffer_kwh = max(self._buffer_kwh, 0.0) * (1 - _BUFFER_LOSS_PER_H * hours)
            self._steps_on = (self._steps_on + 1) * self.is_running
            self._steps_off = (self._steps_off + 1) * (not self.is_running)

    @property
    def is_running(self) -> bool:
        """Whether it runs in this step."""
        return self.power_kw > 0

    def record(self) -> dict[str, float]:
        if not self.least_kw:
            return super().record()
        return super().record() | {"running": self._steps_on > 0, "starts": self._steps_on == 1}

    def upkeep_eur(self, trace: Trace) -> Array:
        made_kwh = trace[signals.POWER.of(self.name)] * trace.hours
        starts = trace.columns.get(signals.STARTS.of(self.name), 0.0)
        start_eur = self.spec.start_cost_eur or 0.0
        return np.asarray(self.spec.running_cost_eur_kwh * made_kwh + start_eur * starts)

    @property
    def input_kw(self) -> float:
        """What it draws at its power."""
        return self.drawn_kw(self.power_kw, self.capacity_kw)

    def drawn_kw(self, power_kw: float, capacity_kw: float) -> float:
        """What it draws at a part of its capacity."""
        if not self.spec.part_load or power_kw <= 0:
            return power_kw / self.efficiency
        load = min(power_kw / capacity_kw, 1.0)
        upper = bisect_left(self._loads, load)
        (x0, x1), (y0, y1) = self._loads[upper - 1 : upper + 1], self._inputs[upper - 1 : upper + 1]
        share: float = y0 + (y1 - y0) * (load - x0) / (x1 - x0)
        return power_kw / load * share / self.efficiency

    def yield_kw(self, power_kw: float, carrier: str) -> float:
        """What it gives to one of its outputs at a power."""
        if carrier == self.spec.output:
            return power_kw
        was_kw, self.power_kw = self.power_kw, power_kw
        made_kw, self.power_kw = self.byproducts.get(carrier, 0.0) * self.input_kw, was_kw
        return made_kw

    def power_for(self, wanted_kw: float, carrier: str) -> float:
        """The inverse of ``yield_kw``."""
        if carrier == self.spec.output:
            return wanted_kw
        drawn = wanted_kw / self.byproducts[carrier] * self.efficiency / self.capacity_kw
        return float(np.interp(drawn, self._inputs, self._loads) * self.capacity_kw)


@EQUIPMENT.register("converter")
class ConverterPlant(Machine):
    """Its efficiency is fixed, unless it condenses or is cooled by the outdoor air."""

    def __init__(self, name: str, spec: Converter, scenario: Scenario):
        super().__init__(name, spec, scenario)
        self.byproducts, self.efficiency = spec.byproducts, spec.efficiency

    def begin(self, now: Conditions) -> None:
        super().begin(now)
        spec = self.spec
        if spec.condensing:
            self.efficiency = spec.efficiency * float(np.interp(self.water_c(now), *_CONDENSING))
        elif spec.air_cooled:
            self.efficiency = spec.efficiency * cooling_shape(now.truth["outdoor_temp_c"])
