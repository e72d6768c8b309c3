"""A room that obeys the published setpoints, with physics of its own, and a loop to drive it."""

import json
import math
from dataclasses import dataclass

from builders import WEDNESDAY, house
from enrima_ctl.control.controller import Controller
from enrima_ctl.control.single_plan import midnight_s
from enrima_ctl.control.types import Observation
from enrima_ctl.series import Series

MIDNIGHT = midnight_s(house(), WEDNESDAY)
# What `Room` is, in the site file's terms.
THERMAL = {
    "air_capacity_kwh_k": 1.5,
    "mass_capacity_kwh_k": 8.0,
    "air_loss_kw_k": 0.15,
    "mass_loss_kw_k": 0.15,
    "coupling_kw_k": 2.0,
    "heat_to_mass": 0.0,
    "solar_to_mass": 0.5,
}
_WATER_KJ_M3K, _FULL_FLOW_M3_S = 4178.0, 30 / (20 * 4178.0)


def at(hour):
    """An instant, in hours from the start of a Wednesday in January."""
    return MIDNIGHT + 3600 * hour


def by_hour(value, days=30):
    """A forecast from a function of the hour."""
    hours = range(-24, 24 * days)
    return Series.of([at(h) for h in hours], [at(h + 1) for h in hours], list(map(value, hours)))


def known_house(hours=6, thermal=None, **changes):
    """The house whose site file describes `Room` rightly. A short horizon keeps it quick."""
    changes["control"] = {"horizon_hours": hours} | changes.get("control", {})
    changes["zones"] = {"main": {"fitted": THERMAL | (thermal or {})}} | changes.get("zones", {})
    return house(**changes)


def restarted(controller, samples=()):
    """A new controller from what the old one stored."""
    return Controller(controller.site, json.loads(json.dumps(controller.state())), samples)


def flow_m3_s(heat_kw, supply_c, air_c):
    """The water flow at which the 30 kW radiator gives this heat (EN 442, log mean)."""
    wanted_k, inlet_k = 49.326 * (heat_kw / 30) ** (1 / 1.33), supply_c - air_c
    low_k, high_k = 0.0, inlet_k
    for _ in range(30):
        drop_k = (low_k + high_k) / 2
        too_warm = drop_k / math.log(inlet_k / (inlet_k - drop_k)) > wanted_k
        low_k, high_k = (drop_k, high_k) if too_warm else (low_k, drop_k)
    return heat_kw / (_WATER_KJ_M3K * drop_k)


@dataclass
class Room:
    """Air and mass, and a radiator on an ideal thermostat."""

    air_c: float = 19.0
    mass_c: float = 18.0
    outdoor_c: float = 0.0
    heat_kw: float = 0.0
    """The mean of the last step."""
    supply_c: float = 80.0

    def follow(self, setpoints, gain_kw=0.0, hours=1.0):
        """Run for one step."""
        self.supply_c, self.heat_kw, tick_h = setpoints.supply_water_temp_c, 0.0, hours / 12
        for _ in range(12):
            to_mass_kw = 2.0 * (self.air_c - self.mass_c)
            free_kw = gain_kw - to_mass_kw - 0.15 * (self.air_c - self.outdoor_c)
            wanted_kw = 1.5 * (setpoints.zones["main"].zone_temp_c - self.air_c) / tick_h - free_kw
            most_kw = 30 * (max(self.supply_c - self.air_c, 0.0) / 60) ** 1.33
            heat_kw = min(max(wanted_kw, 0.0), most_kw)
            self.air_c += tick_h * (free_kw + heat_kw) / 1.5
            self.mass_c += tick_h * (to_mass_kw - 0.15 * (self.mass_c - self.outdoor_c)) / 8.0
            self.heat_kw += heat_kw / 12

    def observe(self, heat_sensor="heat", **forecasts):
        """Its thermometers, and one of `heat`, `flow` and `valve`, or None."""
        readings = {"zone_temp/main": self.air_c, "outdoor_temp": self.outdoor_c}
        if heat_sensor == "heat":
            readings["heat/main"] = self.heat_kw
        elif heat_sensor:
            flow = flow_m3_s(self.heat_kw, self.supply_c, self.air_c)
            readings[f"{heat_sensor}/main"] = (
                flow if heat_sensor == "flow" else flow / _FULL_FLOW_M3_S
            )
            readings["supply_temp"] = self.supply_c
        return Observation(readings, forecasts)


def drive(controller, room, hours, heat_sensor="heat", gain_kw=lambda hour: 0.0):
    """Close the loop over these hours, in steady weather, and return each decision."""
    outdoor_c, decisions = by_hour(lambda hour: room.outdoor_c), []
    for hour in hours:
        decisions.append(
            controller.step(at(hour), room.observe(heat_sensor, outdoor_temp_c=outdoor_c))
        )
        room.follow(decisions[-1].setpoints, gain_kw(hour))
    return decisions
