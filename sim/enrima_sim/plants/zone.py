"""A simulated zone under its thermostat."""

import math
from collections.abc import Mapping

import numpy as np

from enrima_ctl.control.types import Setpoints
from enrima_sim.plants.emitters import EMITTERS
from enrima_sim.plants.emitters.base import Draws
from enrima_sim.plants.fabric import TICK_H, fabric_of
from enrima_sim.plants.interface import ZoneOutcome
from enrima_sim.plants.supply import Supply
from enrima_sim.plants.ventilation import VentilationPlant
from enrima_sim.scenario import Scenario

# What falls on the surfaces, of the sun and of the heat from people and appliances.
_SUN_RADIANT, _GAIN_RADIANT = 0.9, 0.5


class ZonePlant:
    """Over a tick the air relaxes exponentially towards where its heat flows would settle it.

    Each tick is ``drift``, then whatever an air handler gives, then ``tick``.
    """

    def __init__(self, scenario: Scenario, name: str, supplies: Mapping[str, Supply]):
        site, truth, key = scenario.site, scenario.slots, f"zone.{name}."
        spec, outdoor_c = site.zones[name], truth["outdoor_temp_c"]
        self.name, self._has_mass, fit = name, spec.has_mass, spec.fitted
        fabric = fabric_of(name, spec, scenario.chance)
        self.air_c = self.surfaces_c = self.structure_c = site.typical_day.zone_temp_c
        self._envelope_c = self.air_c
        self.emitters = [EMITTERS[e.kind](name, e, scenario, supplies) for e in spec.all_emitters]
        self._emitting = [
            (each.tick, 1 - min(each.radiant_share, 0.99) * spec.has_mass) for each in self.emitters
        ]
        fresh_m3_s = truth[key + "fresh_air_m3_s"] * (site.terminal_of(name) is None)
        self._air = VentilationPlant(spec.ventilation, fresh_m3_s, supplies)
        self._vents = bool(spec.ventilation.max_flow_m3_s)
        sun_kw, gain_kw = truth[key + "solar_kw"], truth[key + "gain_kw"]
        vented_kw_k, sun_radiant, ground_kw = self._air.loss_kw_k, _SUN_RADIANT, 0.0
        if fit:
            sun_kw, gain_kw = fit.solar_factor * sun_kw, fit.gain_factor * gain_kw
            vented_kw_k = fit.ventilation_factor * vented_kw_k
            sun_radiant, ground_kw = fit.solar_to_mass, fit.mass_gain_kw
        radiant_kw = (sun_radiant * sun_kw + _GAIN_RADIANT * gain_kw + ground_kw) * spec.has_mass
        air_kw_k = fabric.air_outdoors_kw_k + vented_kw_k
        air_kw = sun_kw + gain_kw + ground_kw - radiant_kw + air_kw_k * outdoor_c
        air_kw_k += fabric.air_surfaces_kw_k + sum(site.neighbours_kw_k(name).values())
        air_kw_k = np.maximum(air_kw_k, 1e-6)
        rate = air_kw_k * TICK_H / fabric.air_kwh_k
        moved = -np.expm1(-rate)
        upper_c = np.where(truth[key + "occupied"] > 0, truth[key + "comfort_max_c"], math.inf)
        band = (truth[key + "comfort_min_c"], upper_c)
        self._slots = np.column_stack(
            [air_kw, air_kw_k, moved, moved / rate, radiant_kw, *band, outdoor_c]
        )
        self._links_kw_k = film, inward, outward, outer = fabric[5:]
        # A node that is lighter than its links is slowed to what a tick can follow.
        self._surfaces_kw_k = max(fabric.surfaces_kwh_k / TICK_H, film + inward + outward)
        self._structure_kw_k = max(fabric.structure_kwh_k / TICK_H, inward)
        self._envelope_kw_k = max(fabric.envelope_kwh_k / TICK_H, outward + outer)
        self.neighbours: list[tuple[ZonePlant, float]] = []
        self.heating_c = self.cooling_c = self.free_c = self.air_c
        """The setpoints, and where the air would end this tick with what it has got so far."""
        self.k_per_kw = 0.0
        """What a kW into the air adds to ``free_c``."""
        self._slot, self._row = 0, [0.0] * 8
        self._heat_kw = self._cooling_kw = self._cold_k = self._warm_k = 0.0

    def begin(self, setpoints: Setpoints, outdoor_c: float) -> None:
        """Take up a step's orders."""
        own = setpoints.zones[self.name]
        self.heating_c, self.cooling_c = own.zone_temp_c, own.cooling_temp_c
        for emitter in self.emitters:
            emitter.begin(setpoints, outdoor_c)

    def enter(self, slot: int) -> None:
        """Take up a quarter hour's weather and gains."""
        self._slot, self._row = slot, self._slots[slot].tolist()
        self.k_per_kw = self._row[2] / self._row[1]

    def drift(self) -> None:
        """Work out ``free_c``."""
        row, air_c = self._row, self.air_c
        gained_kw = row[0] + self._links_kw_k[0] * self.surfaces_c - row[1] * air_c
        for other, kw_k in self.neighbours:
            gained_kw += kw_k * other.air_c
        self.free_c = air_c + self.k_per_kw * gained_kw

    def tick(self) -> None:
        """Let the emitters and the ventilation hold the setpoints, and move every node on."""
        _, _, moved, lag, radiant_kw, lower_c, upper_c, outdoor_c = self._row
        was_c, air_c, k_per_kw = self.air_c, self.free_c, self.k_per_kw
        heating_c, cooling_c = self.heating_c, self.cooling_c
        if self._vents and air_c > cooling_c:
            excess_kw = (air_c - cooling_c) / k_per_kw
            air_c -= k_per_kw * self._air.cool(excess_kw, was_c, outdoor_c, self._slot)
        for emit, to_air in self._emitting:
            target_c = heating_c if air_c < heating_c else cooling_c if air_c > cooling_c else air_c
            heat_kw = emit((target_c - air_c) / (k_per_kw * to_air), was_c)
            if heat_kw > 0:
                self._heat_kw += heat_kw
            else:
                self._cooling_kw -= heat_kw
            air_c += k_per_kw * to_air * heat_kw
            radiant_kw += (1 - to_air) * heat_kw
        self.air_c = air_c
        if self._has_mass:
            film_kw_k, inward_kw_k, outward_kw_k, outer_kw_k = self._links_kw_k
            surfaces_c, envelope_c = self.surfaces_c, self._envelope_c
            mean_c = was_c + (air_c - was_c) * (1 - lag) / moved
            inward_kw = inward_kw_k * (surfaces_c - self.structure_c)
            outward_kw = outward_kw_k * (surfaces_c - envelope_c)
            kept_kw = radiant_kw + film_kw_k * (mean_c - surfaces_c) - inward_kw - outward_kw
            self.surfaces_c += kept_kw / self._surfaces_kw_k
            self.structure_c += inward_kw / self._structure_kw_k
            lost_kw = outer_kw_k * (envelope_c - outdoor_c)
            self._envelope_c += (outward_kw - lost_kw) / self._envelope_kw_k
        if air_c < lower_c - 1e-9:
            self._cold_k += lower_c - air_c
        elif air_c > upper_c + 1e-9:
            self._warm_k += air_c - upper_c

    def end(self, slots: slice, ticks: int) -> tuple[ZoneOutcome, Draws]:
        """What the zone did in the step, and what it drew."""
        flow_m3_s, outside_m3_s, coil_kw, draws = self._air.end(slots, ticks)
        for emitter in self.emitters:
            for carrier, kw in emitter.end(ticks).items():
                draws[carrier] = draws.get(carrier, 0.0) + kw
        outcome = ZoneOutcome(
            self.air_c,
            self.structure_c if self._has_mass else math.nan,
            self._heat_kw / ticks,
            flow_m3_s,
            outside_m3_s,
            coil_kw + self._cooling_kw / ticks,
            self._cold_k * TICK_H,
            self._warm_k * TICK_H,
        )
        self._heat_kw = self._cooling_kw = self._cold_k = self._warm_k = 0.0
        return outcome, draws
