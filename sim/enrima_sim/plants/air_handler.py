"""A simulated air handler: a fan, a mixing box with heat recovery, coils, and a duct to each zone.

With an order it is on or off for the whole step, and takes the outside air that it is told to.
With none it follows its own controls: it runs with fresh air while a zone is occupied, restarts
when one leaves its setback, and supplies the coldest air of its range. Air is dry.
"""

from collections.abc import Mapping

import numpy as np

from enrima_ctl.building.air_handler import AirHandler, Duct
from enrima_ctl.control.types import Setpoints
from enrima_ctl.core import signals
from enrima_ctl.core.orders import AirHandlerOrder
from enrima_ctl.core.schedule import SLOT_S
from enrima_sim.plants.coil import CoilPlant
from enrima_sim.plants.emitters.base import Draws
from enrima_sim.plants.equipment.base import clip
from enrima_sim.plants.fabric import AIR_KJ_M3K, ERRORS
from enrima_sim.plants.interface import BuildingOutcome, ZoneOutcome
from enrima_sim.plants.supply import Supply
from enrima_sim.plants.zone import ZonePlant
from enrima_sim.scenario import Scenario

FAN_ERROR = 0.08
# The warmest air that leaves a reheat coil, and the coldest that an economiser lets into a room.
_HOTTEST_C, _COLDEST_C = 45.0, 10.0


def _fan_curve(flow: float) -> float:
    """A variable-speed fan's power against its flow, both as shares of their design values."""
    return flow * (0.147 + flow * (0.953 - 0.1 * flow))


class _Box:
    """The air that one zone gets."""

    def __init__(self, zone: ZonePlant, duct: Duct, design_m3_s: float):
        self.zone, self.duct, self.share = zone, duct, duct.max_flow_m3_s / design_m3_s
        self.reheats = [each for each in zone.emitters if each.spec.ducted]
        self.reheat_kw = sum(each.spec.rated_kw for each in self.reheats)
        self.fresh_m3_s = self.least_m3_s = self.flow_m3_s = 0.0
        self.sum_m3_s = self.sum_outside_m3_s = self.sum_heat_kw = self.sum_cooling_kw = 0.0

    def flow_for_reheat(self, supply_c: float) -> float:
        """The least flow, or more if that could not carry the reheat that the zone needs."""
        zone = self.zone
        if not self.reheats or zone.free_c >= zone.heating_c:
            return self.least_m3_s
        needed = (zone.heating_c - zone.free_c) / zone.k_per_kw / max(_HOTTEST_C - zone.air_c, 1.0)
        useful = self.reheat_kw / max(_HOTTEST_C - supply_c, 1.0)
        return clip(min(needed, useful) / AIR_KJ_M3K, self.least_m3_s, self.duct.max_flow_m3_s)

    def deliver(self, heat_kw: float, supply_c: float, outside_m3_s: float) -> None:
        """Give the zone this tick's air."""
        self.zone.free_c += self.zone.k_per_kw * heat_kw
        self.sum_m3_s += self.flow_m3_s
        self.sum_outside_m3_s += outside_m3_s
        for each in self.reheats:
            each.duct_kw = AIR_KJ_M3K * self.flow_m3_s * max(_HOTTEST_C - supply_c, 0.0)


class AirHandlerPlant:
    """Each tick comes after its zones' ``drift``, and before their ``tick``."""

    def __init__(
        self,
        name: str,
        spec: AirHandler,
        scenario: Scenario,
        zones: Mapping[str, ZonePlant],
        supplies: Mapping[str, Supply],
    ):
        self.name, self.spec, self._design_m3_s = name, spec, spec.design_flow_m3_s
        self._boxes = [_Box(zones[z], duct, self._design_m3_s) for z, duct in spec.zones.items()]
        key, chance, truth = f"air_handler.{name}", scenario.chance, scenario.slots
        factor = chance.factor(f"{key}.output", ERRORS["emitter output"])
        self._heater, self._cooler = (
            CoilPlant(coil, cooling, factor, chance, key, supplies) if coil else None
            for coil, cooling in ((spec.heating, False), (spec.cooling, True))
        )
        self._fan_factor = chance.factor(f"{key}.fan", FAN_ERROR)
        self._needs_m3_s = np.column_stack([truth[signals.FRESH_AIR.of(z)] for z in spec.zones])
        self._occupied = np.any([truth[signals.OCCUPIED.of(z)] for z in spec.zones], axis=0)
        self._order: AirHandlerOrder | None = None
        self._outdoor_c = self._target_c = self._missed_k = self._fan_kw = self._fresh_m3_s = 0.0
        self._is_due = False
        self._ticks_on = self._sum_fan_kw = self._sum_supply_c = self._lacking_m3 = 0.0

    def begin(self, setpoints: Setpoints, outdoor_c: float) -> None:
        """Take up a step's order and weather."""
        order = self._order = setpoints.air_handlers.get(self.name)
        self._outdoor_c = outdoor_c
        if self.spec.supply_air_c:
            ordered_c = order.supply_air_temp_c if order else None
            self._target_c = clip(ordered_c or 0.0, *self.spec.supply_air_c)
        for coil in filter(None, (self._heater, self._cooler)):
            coil.begin(outdoor_c)

    def enter(self, slot: int) -> None:
        """Share out a quarter hour's outside air by need, and count what people will lack."""
        order, needs_m3_s = self._order, self._needs_m3_s[slot].tolist()
        fresh_m3_s = needed_m3_s = sum(needs_m3_s)
        self._is_due = order.on if order else self._occupied.item(slot)
        if order:
            fresh_m3_s = order.on * clip(order.outside_air_fraction, 0.0, 1.0) * self._design_m3_s
        for box, need_m3_s in zip(self._boxes, needs_m3_s, strict=True):
            share = need_m3_s / needed_m3_s if needed_m3_s else box.share
            box.fresh_m3_s = min(share * fresh_m3_s, box.duct.max_flow_m3_s)
            box.least_m3_s = max(box.duct.min_flow_m3_s, box.fresh_m3_s)
            self._lacking_m3 += max(need_m3_s - box.fresh_m3_s - 1e-9, 0.0) * SLOT_S
        self._fresh_m3_s = sum(box.fresh_m3_s for box in self._boxes)

    def tick(self) -> None:
        """Give each zone its air."""
        if not self._is_due and (self._order or not any(map(self._calls, self._boxes))):
            self._fan_kw = self._missed_k = 0.0
            for box in self._boxes:
                for each in box.reheats:
                    each.duct_kw = 0.0
            return
        self._sum_supply_c += self._supply() if self.spec.supply_air_c else self._follow_zones()
        self._ticks_on += 1
        self._sum_fan_kw += self._fan_kw

    def _calls(self, box: _Box) -> bool:
        """Whether an empty zone has left its setback, on a side where the unit can help."""
        zone, spec = box.zone, self.spec
        if zone.free_c < zone.heating_c:
            return bool(box.reheats or (spec.heating and not spec.supply_air_c))
        can_cool = spec.cooling or (spec.economiser and self._outdoor_c < zone.air_c)
        return zone.free_c > zone.cooling_c and bool(can_cool)

    def _fan_power_kw(self, flow_m3_s: float) -> float:
        spec = self.spec
        varying_kw = (spec.fan_kw - spec.fan_fixed_kw) * _fan_curve(flow_m3_s / self._design_m3_s)
        return self._fan_factor * (spec.fan_fixed_kw + varying_kw)

    def _supply(self) -> float:
        """Hold the supply temperature, while boxes cool by their flow. Returns what it reached."""
        expected_c, flow_m3_s, returned = self._target_c + self._missed_k, 0.0, 0.0
        for box in self._boxes:
            zone = box.zone
            box.flow_m3_s = box.flow_for_reheat(expected_c)
            if zone.free_c > zone.cooling_c and zone.air_c > expected_c:
                excess_kw = (zone.free_c - zone.cooling_c) / zone.k_per_kw
                wanted_m3_s = excess_kw / (AIR_KJ_M3K * (zone.air_c - expected_c))
                box.flow_m3_s = clip(wanted_m3_s, box.least_m3_s, box.duct.max_flow_m3_s)
            flow_m3_s += box.flow_m3_s
            returned += box.flow_m3_s * zone.air_c
        self._fan_kw = self._fan_power_kw(flow_m3_s)
        supply_c, outside = self._target_c, 0.0
        if flow_m3_s > 1e-3 * self._design_m3_s:
            supply_c, outside = self._condition(flow_m3_s, returned / flow_m3_s)
        self._missed_k = supply_c - self._target_c
        for box in self._boxes:
            # Within a tick, air cannot carry a zone past its own temperature.
            kw_k = min(AIR_KJ_M3K * box.flow_m3_s, 1 / box.zone.k_per_kw)
            box.deliver(kw_k * (supply_c - box.zone.air_c), supply_c, outside * box.flow_m3_s)
        return supply_c

    def _condition(self, flow_m3_s: float, return_c: float) -> tuple[float, float]:
        """The supply temperature that is reached, and the air's share from outside.

        Heat recovery is bypassed, and then the economiser opens, before the coil cools.
        """
        spec, kw_k, outside = self.spec, AIR_KJ_M3K * flow_m3_s, self._fresh_m3_s / flow_m3_s
        fan_k, colder_k = self._fan_kw / kw_k, return_c - self._outdoor_c
        mixed_c = return_c - outside * (1 - spec.heat_recovery) * colder_k
        if colder_k > 0 and mixed_c + fan_k > self._target_c:
            coldest_c = return_c - (1.0 if spec.economiser else outside) * colder_k
            mixed_c = max(self._target_c - fan_k, coldest_c)
            outside = max(outside, (return_c - mixed_c) / colder_k)
        supply_c = mixed_c + fan_k
        if self._heater:
            supply_c += self._heater.give(kw_k * (self._target_c - supply_c)) / kw_k
        if self._cooler:
            supply_c -= self._cooler.give(kw_k * (supply_c - self._target_c)) / kw_k
        return supply_c, outside

    def _follow_zones(self) -> float:
        """Each zone's thermostat runs its share of the coils. Returns the supply temperature."""
        boxes = self._boxes
        fan_kw = self._fan_kw or self._fan_power_kw(sum(box.least_m3_s for box in boxes))
        supply_c = sum(box.share * self._follow(box, box.share * fan_kw) for box in boxes)
        self._fan_kw = self._fan_power_kw(sum(box.flow_m3_s for box in boxes))
        return supply_c

    def _follow(self, box: _Box, fan_kw: float) -> float:
        """Serve one zone: outside air cools before the coil does, and the flow follows the load."""
        zone, spec, most_m3_s = box.zone, self.spec, box.duct.max_flow_m3_s
        colder_k, outside_m3_s, load = zone.air_c - self._outdoor_c, box.fresh_m3_s, 0.0
        heat_kw = fan_kw - AIR_KJ_M3K * outside_m3_s * (1 - spec.heat_recovery) * colder_k
        lacking_kw = (zone.heating_c - zone.free_c) / zone.k_per_kw - heat_kw
        excess_kw = (zone.free_c - zone.cooling_c) / zone.k_per_kw + heat_kw
        if lacking_kw > 0 and self._heater:
            coil_kw = self._heater.give(lacking_kw, box.share)
            box.sum_heat_kw += coil_kw
            heat_kw, load = heat_kw + coil_kw, coil_kw / (box.share * self._heater.capacity_kw)
        if excess_kw > 0 and colder_k > 0:
            most_kw = AIR_KJ_M3K * outside_m3_s * colder_k
            if spec.economiser:
                drop_k = min(colder_k, zone.air_c - _COLDEST_C)
                most_kw = max(most_kw, AIR_KJ_M3K * most_m3_s * drop_k)
            vented_kw = min(fan_kw - heat_kw + excess_kw, most_kw)
            excess_kw -= vented_kw - (fan_kw - heat_kw)
            heat_kw = fan_kw - vented_kw
            outside_m3_s = max(outside_m3_s, vented_kw / (AIR_KJ_M3K * colder_k))
        if excess_kw > 1e-9 and self._cooler:
            coil_kw = self._cooler.give(excess_kw, box.share)
            box.sum_cooling_kw += coil_kw
            heat_kw, load = heat_kw - coil_kw, coil_kw / (box.share * self._cooler.capacity_kw)
        loaded_m3_s = box.least_m3_s + load * (most_m3_s - box.least_m3_s)
        box.flow_m3_s = max(loaded_m3_s, outside_m3_s, box.flow_for_reheat(zone.air_c))
        supply_c = zone.air_c + heat_kw / (AIR_KJ_M3K * max(box.flow_m3_s, 0.1 * most_m3_s))
        box.deliver(heat_kw, supply_c, outside_m3_s)
        return supply_c

    def end(self, ticks: int, outcome: BuildingOutcome, zones: dict[str, ZoneOutcome]) -> None:
        """Add what it did in the step to the outcomes of the building and of its zones."""
        spec, name, boxes, on = self.spec, self.name, self._boxes, self._ticks_on / ticks
        draws: Draws = {spec.fan_carrier: self._sum_fan_kw / ticks} if spec.fan_kw else {}
        supply_c = sum(box.share * box.zone.air_c for box in boxes)
        columns = {
            signals.AIR_HANDLER_ON: on,
            signals.AIR_HANDLER_SUPPLY_TEMP: self._sum_supply_c / self._ticks_on
            if on
            else supply_c,
            signals.AIR_HANDLER_FLOW: sum(box.sum_m3_s for box in boxes) / ticks,
            signals.AIR_HANDLER_OUTSIDE_AIR: sum(box.sum_outside_m3_s for box in boxes) / ticks,
            signals.AIR_HANDLER_FAN: self._sum_fan_kw / ticks,
            signals.AIR_HANDLER_HEAT: self._heater.end(ticks, draws) if self._heater else 0.0,
            signals.AIR_HANDLER_COOLING: self._cooler.end(ticks, draws) if self._cooler else 0.0,
        }
        outcome.columns |= {signal.of(name): value for signal, value in columns.items()}
        outcome.draws_kw |= {(carrier, name): kw for carrier, kw in draws.items()}
        outcome.readings[signals.ON_READING.of(name)] = on
        outcome.fresh_air_shortfall_m3 += self._lacking_m3
        electricity_kw = draws.get(spec.fan_carrier, 0.0)
        for box in boxes:
            zone = box.zone.name
            zones[zone] = zones[zone]._replace(
                heat_kw=zones[zone].heat_kw + box.sum_heat_kw / ticks,
                cooling_kw=zones[zone].cooling_kw + box.sum_cooling_kw / ticks,
                air_flow_m3_s=box.sum_m3_s / ticks,
                outside_air_m3_s=box.sum_outside_m3_s / ticks,
            )
            own_kw = outcome.draws_kw.get((spec.fan_carrier, zone), 0.0)
            outcome.columns |= {
                signals.SUPPLY_AIR_TEMP.of(zone): columns[signals.AIR_HANDLER_SUPPLY_TEMP],
                signals.HVAC_ELECTRICITY.of(zone): own_kw + box.share * electricity_kw,
            }
            box.sum_m3_s = box.sum_outside_m3_s = box.sum_heat_kw = box.sum_cooling_kw = 0.0
        self._ticks_on = self._sum_fan_kw = self._sum_supply_c = self._lacking_m3 = 0.0
