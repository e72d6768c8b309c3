"""The controller's picture of the site, carried from one step to the next."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from enrima_ctl.building.construction import base_stream, thermal_model
from enrima_ctl.control.forecast import Outlook, sun_on_site
from enrima_ctl.control.types import Observation, Sample, Setpoints
from enrima_ctl.core.series import HOUR_S
from enrima_ctl.equipment import Storage, Unit, Vehicle
from enrima_ctl.estimation.kalman import ZoneEstimator
from enrima_ctl.estimation.profiles import Habit, hour_of_week
from enrima_ctl.model.program import Start, ZoneStart
from enrima_ctl.physics import radiator
from enrima_ctl.physics.zone import Drivers
from enrima_ctl.site import Site

_BLIND_AFTER_S = 3600.0
# A thermostat this far under its setpoint is wide open, and this far over it is shut.
_THERMOSTAT_K = 0.4
_LOAD_RATE = 0.4
_HEAT_RESERVE = 0.1


@dataclass(frozen=True)
class _Expected:
    """The step under way: what was foreseen for it, and what was ordered."""

    start: float
    hour: int
    row: dict[str, float]
    outdoor_c: float | None
    setpoints: Setpoints


def sample_drivers(sample: Sample, zone: str) -> Drivers:
    """What acted on a zone in a recorded step."""
    key = f"zone.{zone}."
    return Drivers(
        (sample["end"] - sample["start"]) / HOUR_S,
        sample["outdoor_temp_c"],
        *(sample[key + name] for name in ("solar_kw", "gain_kw", "ventilation_kw_k", "other_kw")),
    )


class Tracker:
    """Zone estimates, store levels, run times, billing peaks and load habits."""

    def __init__(self, site: Site, shadow: bool):
        self._site, self._shadow = site, shadow
        self.models = {name: thermal_model(zone) for name, zone in site.zones.items()}
        self.zones: dict[str, ZoneEstimator] = {}
        self._read_at: dict[str, float] = {}
        self._level_kwh: dict[str, float] = {}
        self._on_since: dict[str, float] = {}
        self.peak_kw: dict[str, float] = {}
        self._month = 0
        self._loads: dict[str, Habit] = {}
        self._updated_at = -math.inf
        self._expected: _Expected | None = None

    def blind_zones(self, now: float) -> list[str]:
        """The zones whose temperature has not been read for too long."""
        ages_s = {name: now - self._read_at.get(name, -math.inf) for name in self._site.zones}
        return [name for name, age_s in ages_s.items() if not 0 <= age_s <= _BLIND_AFTER_S + 60]

    def update(self, now: float, readings: Mapping[str, float]) -> Sample | None:
        """Bring the picture up to now. Returns the step that ended, if it was seen whole."""
        last, elapsed_s = self._expected, now - self._updated_at
        if last is not None and not 1.0 <= now - last.start <= 1.5 * self._site.step_s:
            last = None
        sample = self._sample(last, now, readings) if last else None
        for name in self._site.zones:
            air_c = readings.get(f"zone_temp/{name}")
            if name in self.zones and last and sample:
                heat_kw = self._heat_range(name, last, readings, sample)
                self.zones[name].advance(sample_drivers(sample, name), last.hour, heat_kw, air_c)
            elif name in self.zones and air_c is not None:
                self.zones[name].resume(air_c, abs(elapsed_s) / HOUR_S)
            elif air_c is not None:
                self.zones[name] = ZoneEstimator(self.models[name], air_c, self._site.control.learn)
            if air_c is not None:
                self._read_at[name] = now
        self._update_levels(last, now, readings)
        self._update_meters(last, now, readings)
        self._updated_at = now
        return sample

    def _sample(self, last: _Expected, now: float, readings: Mapping[str, float]) -> Sample:
        row, site = last.row, self._site
        sample = {
            "start": last.start,
            "end": now,
            "hour": last.hour,
            "outdoor_temp_c": row["outdoor_temp_c"],
        }
        if last.outdoor_c is not None and "outdoor_temp" in readings:
            sample["outdoor_temp_c"] = (last.outdoor_c + readings["outdoor_temp"]) / 2
        if "ghi" in readings or "solar" in readings:
            ghi, solar = (
                np.array([readings[k]]) if k in readings else None for k in ("ghi", "solar")
            )
            sun = sun_on_site(site, np.array([(last.start + now) / 2]), ghi, solar)
            row = row | {column: float(values[0]) for column, values in sun.items()}
        air_c = {
            name: readings.get(f"zone_temp/{name}", zone.air_c) for name, zone in self.zones.items()
        }
        for name, own_c in air_c.items():
            key, neighbours = f"zone.{name}.", site.neighbours_kw_k(name).items()
            sample |= {
                key + "solar_kw": row[key + "solar_kw"],
                key + "gain_kw": row[key + "gain_kw"],
                key + "ventilation_kw_k": float(
                    base_stream(site.zones[name].ventilation, row[key + "fresh_air_m3_s"])[2]
                ),
                key + "other_kw": sum(
                    kw_k * (air_c.get(other, own_c) - own_c) for other, kw_k in neighbours
                ),
            }
            if f"zone_temp/{name}" in readings:
                sample[key + "temp_c"] = own_c
        return sample

    def _heat_range(
        self, name: str, last: _Expected, readings: Mapping[str, float], sample: Sample
    ) -> tuple[float, float]:
        """The net heat that the zone may have had. Where it is known, the sample gets it too."""
        zone, key, ordered = self._site.zones[name], f"zone.{name}.", last.setpoints.zones[name]
        spec, was_c, air_c = zone.radiator, self.zones[name].air_c, sample.get(key + "temp_c")
        if air_c is None:
            heat_kw = readings.get(f"heat/{name}", last.row.get(key + "heat_kw", 0.0))
            return (heat_kw - last.row.get(key + "removed_kw", 0.0),) * 2
        excess_k = readings.get("supply_temp", last.setpoints.supply_water_temp_c) - air_c
        full_kw = float(radiator.heat_kw(spec, spec.full_flow_m3_s, excess_k))
        is_open = not self._shadow and air_c < ordered.zone_temp_c - _THERMOSTAT_K
        is_shut = not self._shadow and air_c > ordered.zone_temp_c + _THERMOSTAT_K
        factor = self.models[name].radiator_factor
        known_kw = readings.get(f"heat/{name}")
        if known_kw is not None and is_open:
            sample[key + "radiator_factor"] = known_kw / full_kw
        flow = readings.get(
            f"flow/{name}", readings.get(f"valve/{name}", math.nan) * spec.full_flow_m3_s
        )
        if known_kw is None and not math.isnan(flow):
            known_kw = factor * float(radiator.heat_kw(spec, max(flow, 1e-9), excess_k))
        if known_kw is not None:
            low_kw = high_kw = known_kw
        else:
            low_kw, high_kw = factor * full_kw * is_open, factor * full_kw * (not is_shut)
        air = zone.ventilation
        if f"air_flow/{name}" in readings:
            base_m3_s = base_stream(air, last.row[key + "fresh_air_m3_s"])[0]
            was_cooled = readings[f"air_flow/{name}"] > base_m3_s + 0.01 * (air.max_flow_m3_s or 0)
        else:
            was_cooled = self._shadow and known_kw == 0
        was_cooled |= max(was_c, air_c) > ordered.cooling_temp_c - _THERMOSTAT_K
        if air.max_flow_m3_s and was_cooled:
            return low_kw - 30.0 * air.max_flow_m3_s, high_kw
        if known_kw is not None:
            sample[key + "heat_kw"] = known_kw
        return low_kw, high_kw

    def _update_levels(
        self, last: _Expected | None, now: float, readings: Mapping[str, float]
    ) -> None:
        """Take each level from its sensor, or else reckon it from what was ordered."""
        for name, item in self._site.equipment.items():
            if not isinstance(item, Storage | Vehicle):
                continue
            level_kwh = self._level_kwh.pop(name, None)
            if f"level/{name}" in readings:
                level_kwh = readings[f"level/{name}"] * item.capacity_kwh
            elif last is None and now - self._updated_at > 3 * HOUR_S:
                continue
            elif last is not None:
                hours, power_kw = (
                    (now - last.start) / HOUR_S,
                    last.setpoints.equipment_kw.get(name, 0.0),
                )
                if isinstance(item, Storage):
                    level_kwh = (
                        item.rest_level * item.capacity_kwh if level_kwh is None else level_kwh
                    )
                    level_kwh *= (1 - item.loss_per_h) ** hours
                    level_kwh += hours * min(
                        power_kw * item.charge_efficiency, power_kw / item.discharge_efficiency
                    )
                elif (
                    last.row[f"equipment.{name}.plugged"]
                    and not last.row[f"equipment.{name}.departs"]
                ):
                    level_kwh = (
                        item.arrival_level * item.capacity_kwh if level_kwh is None else level_kwh
                    )
                    level_kwh += hours * power_kw * item.charge_efficiency
                else:
                    continue
            if level_kwh is not None:
                self._level_kwh[name] = min(max(level_kwh, 0.0), item.capacity_kwh)

    def _update_meters(
        self, last: _Expected | None, now: float, readings: Mapping[str, float]
    ) -> None:
        for name, carrier in self._site.carriers.items() if last else ():
            assert last is not None
            hours, load_kw = (now - last.start) / HOUR_S, readings.get(f"load/{name}")
            if load_kw is not None and self._site.control.learn:
                habit = self._loads.setdefault(name, Habit(_LOAD_RATE))
                habit.learn(last.hour, load_kw - last.row[f"carrier.{name}.load_kw"], hours)
            # A meter bills no peak shorter than a quarter hour.
            if carrier.demand_charge_eur_kw and hours > 0.2:
                planned_kw = 0.0 if self._shadow else last.setpoints.purchase_kw.get(name, 0.0)
                bought_kw = readings.get(f"purchase/{name}", planned_kw)
                self.peak_kw[name] = max(self.peak_kw.get(name, 0.0), bought_kw)
        local = datetime.fromtimestamp(now + 30, self._site.location.zone)
        month = local.year * 12 + local.month
        # A clock that is briefly wrong must not wipe the peak, so it takes a whole step to.
        if month != self._month and (
            last is not None or month == self._month + 1 or not self._month
        ):
            self._month, self.peak_kw = month, {}

    def correct(self, outlook: Outlook, observation: Observation) -> None:
        """Add what has been learnt about gains and loads to an outlook."""
        columns, hours = outlook.trace.columns, hour_of_week(outlook.span.codes)
        for name, zone in self.zones.items():
            columns[f"zone.{name}.extra_gain_kw"] = zone.extra_gain_kw + zone.habit.values[hours]
        for name, habit in self._loads.items():
            if f"load_{name}_kw" not in observation.forecasts:
                key = f"carrier.{name}.load_kw"
                columns[key] = np.maximum(columns[key] + habit.values[hours], 0.0)

    def start(self, now: float, outlook: Outlook) -> Start:
        """The state to plan from. A zone that was never read is taken to be at its floor."""
        zones = {}
        for name, model in self.models.items():
            zone, floor_c = (
                self.zones.get(name),
                float(outlook.trace[f"zone.{name}.comfort_min_c"][0]),
            )
            zones[name] = (
                ZoneStart(zone.air_c, zone.mass_c, model)
                if zone
                else ZoneStart(floor_c, floor_c, model)
            )
        running_h = {name: max(now - since, 0.0) / HOUR_S for name, since in self._on_since.items()}
        return Start(zones, dict(self._level_kwh), running_h, dict(self.peak_kw), _HEAT_RESERVE)

    def expect(
        self,
        now: float,
        code: int,
        row: dict[str, float],
        readings: Mapping[str, float],
        setpoints: Setpoints,
    ) -> None:
        """Note what was foreseen and ordered for the step that begins."""
        self._expected = _Expected(
            now, int(hour_of_week(code)), row, readings.get("outdoor_temp"), setpoints
        )
        self._on_since = {
            name: min(self._on_since.get(name, now), now)
            for name, item in self._site.equipment.items()
            if isinstance(item, Unit)
            and item.min_load
            and setpoints.equipment_kw.get(name, 0.0) > 0
        }

    def state(self) -> dict[str, Any]:
        """What to store."""
        return {
            "updated_at": max(self._updated_at, 0.0),
            "zones": {name: zone.state() for name, zone in self.zones.items()},
            "read_at": dict(self._read_at),
            "level_kwh": dict(self._level_kwh),
            "on_since": dict(self._on_since),
            "month": self._month,
            "peak_kw": dict(self.peak_kw),
            "loads": {name: habit.values.tolist() for name, habit in self._loads.items()},
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Take from a stored state whatever still has a place in the site."""
        site = self._site

        def numbers(key: str, names: Mapping[str, Any]) -> dict[str, float]:
            return {name: float(value) for name, value in state[key].items() if name in names}

        self._updated_at, self._month = float(state["updated_at"]), int(state["month"])
        self.peak_kw, self._on_since = (
            numbers("peak_kw", site.carriers),
            numbers("on_since", site.equipment),
        )
        self._level_kwh = numbers("level_kwh", site.equipment)
        self._loads = {
            n: Habit(_LOAD_RATE, v) for n, v in state["loads"].items() if n in site.carriers
        }
        for name in site.zones.keys() & state["zones"].keys():
            zone = ZoneEstimator(self.models[name], 20.0, site.control.learn)
            zone.restore(state["zones"][name])
            self.zones[name] = zone
        self._read_at = numbers("read_at", self.zones)
