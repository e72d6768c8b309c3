"""The simulator's own building: zones under local thermostats, in steps of five minutes.

It shares its parameters with the controller's model, but none of its equations' code.
"""

import math
from collections.abc import Mapping

import numpy as np

from enrima_ctl.building.construction import thermal_model
from enrima_ctl.building.ventilation import base_stream
from enrima_ctl.control.types import Setpoints
from enrima_ctl.core.schedule import SLOT_S
from enrima_ctl.physics.air import AIR_KJ_M3K
from enrima_ctl.physics.zone import GAIN_TO_MASS
from enrima_sim.plants.emitters import EMITTERS
from enrima_sim.plants.interface import BuildingOutcome, ZoneOutcome
from enrima_sim.scenario import Scenario

_TICKS_PER_SLOT = 3
_TICK_H = SLOT_S / 3600 / _TICKS_PER_SLOT


class _Zone:
    """Over a tick the air relaxes exponentially towards where its heat flows would settle it."""

    def __init__(self, scenario: Scenario, name: str):
        spec, truth, key = scenario.site.zones[name], scenario.slots, f"zone.{name}."
        self.name, self.air, self._model = name, spec.ventilation, thermal_model(spec)
        self.air_c = self.mass_c = scenario.site.typical_day.zone_temp_c
        model, self._has_mass = self._model, spec.has_mass
        self._emitter = EMITTERS["radiator"](spec.radiator, model.radiator_factor)
        flow, outside, loss_kw_k = base_stream(self.air, truth[key + "fresh_air_m3_s"])
        outdoor_c, sun_kw = truth["outdoor_temp_c"], model.solar_factor * truth[key + "solar_kw"]
        gain_kw = model.gain_factor * truth[key + "gain_kw"]
        air_kw_k = model.air_loss_kw_k + model.ventilation_factor * loss_kw_k
        radiant_kw = (model.solar_to_mass * sun_kw + GAIN_TO_MASS * gain_kw) * spec.has_mass
        air_kw = sun_kw + gain_kw - radiant_kw + air_kw_k * outdoor_c
        mass_kw = radiant_kw + model.mass_gain_kw + model.mass_loss_kw_k * outdoor_c
        self._link_kw_k = model.coupling_kw_k * spec.has_mass
        self._to_mass = min(model.heat_to_mass, 0.99) * spec.has_mass
        if not spec.has_mass:
            air_kw, air_kw_k = air_kw + mass_kw, air_kw_k + model.mass_loss_kw_k
        self.neighbours: list[tuple[_Zone, float]] = []
        shared_kw_k = sum(scenario.site.neighbours_kw_k(name).values())
        air_kw_k = np.maximum(air_kw_k + self._link_kw_k + shared_kw_k, 1e-6)
        rate = air_kw_k * _TICK_H / model.air_capacity_kwh_k
        ceiling_c = np.where(truth[key + "occupied"] > 0, truth[key + "comfort_max_c"], math.inf)
        balance = (air_kw, air_kw_k, -np.expm1(-rate), rate, mass_kw)
        band = (truth[key + "comfort_min_c"], ceiling_c)
        self._slots = np.column_stack([*balance, *band, outdoor_c, flow, outside, loss_kw_k])
        self._slot: list[float] = []
        self._free_kw = 0.0
        self.sums = [0.0] * 6

    def enter(self, slot: int) -> None:
        self._slot = row = self._slots[slot].tolist()
        self.sums[1] += _TICKS_PER_SLOT * row[8]
        self.sums[2] += _TICKS_PER_SLOT * row[9]

    def _to_reach(self, target_c: float) -> float:
        """The heat into the air that ends the tick at a temperature."""
        _, air_kw_k, moved = self._slot[:3]
        return (self.air_c + (target_c - self.air_c) / moved) * air_kw_k - self._free_kw

    def call_for_heat(self, setpoint_c: float, supply_c: float) -> float:
        """What the thermostat draws in this tick, if the plant can give it."""
        self._free_kw = self._slot[0] + self._link_kw_k * self.mass_c
        for other, kw_k in self.neighbours:
            self._free_kw += kw_k * other.air_c
        heat_kw = self._to_reach(setpoint_c) / (1 - self._to_mass)
        least_kw, most_kw = self._emitter.heat_range_kw(self.air_c, supply_c)
        return max(min(heat_kw, most_kw), least_kw)

    def tick(self, heat_kw: float, cooling_c: float, most_coil_kw: float) -> None:
        _, air_kw_k, moved, rate, mass_kw, floor_c, ceiling_c = self._slot[:7]
        sums, into_air_kw = self.sums, heat_kw * (1 - self._to_mass)
        was_c, settled_c = self.air_c, (self._free_kw + into_air_kw) / air_kw_k
        if self.air.max_flow_m3_s and was_c + moved * (settled_c - was_c) > cooling_c:
            excess_kw = into_air_kw - self._to_reach(cooling_c)
            settled_c -= self._cool(excess_kw, most_coil_kw) / air_kw_k
        self.air_c = air_c = was_c + moved * (settled_c - was_c)
        if self._has_mass:
            model, link = self._model, self._link_kw_k
            mean_c = settled_c + (was_c - settled_c) * moved / rate
            gained_kw = mass_kw + self._to_mass * heat_kw + link * (mean_c - self.mass_c)
            stiffness_kw_k = max(model.mass_capacity_kwh_k / _TICK_H, link) + model.mass_loss_kw_k
            self.mass_c += (gained_kw - model.mass_loss_kw_k * self.mass_c) / stiffness_kw_k
        sums[0] += heat_kw
        if air_c < floor_c - 1e-9:
            sums[4] += floor_c - air_c
        elif air_c > ceiling_c + 1e-9:
            sums[5] += air_c - ceiling_c

    def _cool(self, wanted_kw: float, most_coil_kw: float) -> float:
        """Take heat out by venting or by the coil, whichever does more, or does it for less."""
        air, (outdoor_c, base_m3_s, _, base_kw_k) = self.air, self._slot[7:]
        room_m3_s, colder_k = (air.max_flow_m3_s or 0.0) - base_m3_s, self.air_c - outdoor_c
        fraction, removed_kw, flow_m3_s, coil_kw = air.max_outside_fraction, 0.0, 0.0, 0.0
        if colder_k > 0:
            flow_m3_s = min(wanted_kw / (AIR_KJ_M3K * fraction * colder_k), room_m3_s)
            removed_kw = flow_m3_s * AIR_KJ_M3K * fraction * colder_k
        if air.cooling_kwh_per_kwh and most_coil_kw > 0:
            (cold_c, warm_c), (first_c, last_c) = air.supply_air_outdoor_c, air.supply_air_c
            along = min(max((outdoor_c - cold_c) / (warm_c - cold_c), 0.0), 1.0)
            drop_k = self.air_c - (first_c + along * (last_c - first_c))
            share = fraction if colder_k > 0 else air.min_outside_fraction
            coil_k = drop_k - share * colder_k
            if coil_k > 0 and drop_k > 0:
                base_kw = max(AIR_KJ_M3K * base_m3_s * drop_k - base_kw_k * colder_k, 0.0)
                base_kw = min(base_kw, wanted_kw, most_coil_kw)
                more_m3_s = min(
                    (wanted_kw - base_kw) / (AIR_KJ_M3K * drop_k),
                    (most_coil_kw - base_kw) / (AIR_KJ_M3K * coil_k),
                    room_m3_s,
                )
                cooled_kw = base_kw + AIR_KJ_M3K * more_m3_s * drop_k
                load_kw = base_kw + AIR_KJ_M3K * more_m3_s * coil_k
                saved_kw = air.fan_kw_per_m3_s * (flow_m3_s - more_m3_s)
                is_cheaper = saved_kw > air.cooling_kwh_per_kwh * load_kw
                if cooled_kw > removed_kw + (-1e-9 if is_cheaper else 1e-9):
                    fraction, removed_kw, flow_m3_s, coil_kw = share, cooled_kw, more_m3_s, load_kw
        self.sums[1] += flow_m3_s
        self.sums[2] += flow_m3_s * fraction
        self.sums[3] += coil_kw
        return removed_kw

    def outcome(self, ticks: int) -> ZoneOutcome:
        (heat, flow, outside, coil, cold, warm), self.sums = self.sums, [0.0] * 6
        means = (heat / ticks, flow / ticks, outside / ticks, coil / ticks)
        mass_c = self.mass_c if self._has_mass else math.nan
        return ZoneOutcome(self.air_c, mass_c, *means, cold * _TICK_H, warm * _TICK_H)


class SimpleBuilding:
    """The site file's zones. Where the plant is too small, they share what there is."""

    def __init__(self, scenario: Scenario):
        self._site = site = scenario.site
        zones = {name: _Zone(scenario, name) for name in site.zones}
        for name, zone in zones.items():
            zone.neighbours = [(zones[n], kw_k) for n, kw_k in site.neighbours_kw_k(name).items()]
        self.period_s = site.step_s
        self._zones = list(zones.values())
        self._slots_per_step = round(site.step_s / SLOT_S)
        coils = [zone.air for zone in self._zones if zone.air.cooling_kwh_per_kwh]
        # Each coil gets a part of its carrier in proportion to its air flow.
        self._coil_shares = [
            (zone.air.max_flow_m3_s or 0.0)
            / sum(a.max_flow_m3_s or 1e-9 for a in coils if a.cooling_carrier == carrier)
            / kwh_per_kwh
            if (kwh_per_kwh := zone.air.cooling_kwh_per_kwh)
            else 0.0
            for zone in self._zones
            for carrier in [zone.air.cooling_carrier]
        ]

    def temps_c(self) -> dict[str, float]:
        return {zone.name: zone.air_c for zone in self._zones}

    def advance(
        self, period: int, setpoints: Setpoints, most_kw: Mapping[str, float], least_heat_kw: float
    ) -> BuildingOutcome:
        supply_c, most_heat_kw = setpoints.supply_water_temp_c, most_kw[self._site.heating.carrier]
        orders = [
            (zone, setpoints.zones[zone.name], share and share * most_kw[zone.air.cooling_carrier])
            for zone, share in zip(self._zones, self._coil_shares, strict=True)
        ]
        for slot in range(period * self._slots_per_step, (period + 1) * self._slots_per_step):
            for zone in self._zones:
                zone.enter(slot)
            for _ in range(_TICKS_PER_SLOT):
                calls = [zone.call_for_heat(its.zone_temp_c, supply_c) for zone, its, _ in orders]
                share = most_heat_kw / sum(calls) if sum(calls) > most_heat_kw else 1.0
                for (zone, its, coil_kw), heat_kw in zip(orders, calls, strict=False):
                    zone.tick(share * heat_kw, its.cooling_temp_c, coil_kw)
        zones = [zone.outcome(self._slots_per_step * _TICKS_PER_SLOT) for zone in self._zones]
        draws_kw: dict[tuple[str, str], float] = {}
        for zone, outcome in zip(self._zones, zones, strict=True):
            for carrier, factor, amount in (
                (self._site.heating.carrier, 1.0, outcome.heat_kw),
                (zone.air.fan_carrier, zone.air.fan_kw_per_m3_s, outcome.air_flow_m3_s),
                (zone.air.cooling_carrier, zone.air.cooling_kwh_per_kwh, outcome.cooling_kw),
            ):
                if factor:
                    key = (carrier, zone.name)
                    draws_kw[key] = draws_kw.get(key, 0.0) + factor * amount
        return BuildingOutcome(zones, draws_kw)

    def close(self) -> None:
        pass
