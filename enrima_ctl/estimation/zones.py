"""Each zone's temperatures and unmodelled gains, from its readings."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from enrima_ctl.building.construction import thermal_model
from enrima_ctl.building.ventilation import base_stream
from enrima_ctl.core.component import ZoneStart
from enrima_ctl.core.observation import Elapsed, IssuedStep, Sample
from enrima_ctl.core.series import HOUR_S, Array
from enrima_ctl.estimation.kalman import ZoneEstimator
from enrima_ctl.physics.zone import Drivers, ThermalModel
from enrima_ctl.site import Site
from enrima_ctl.site.sun import sun_on_site

_BLIND_AFTER_S = 3600.0
# A thermostat this far under its setpoint is wide open, and this far over it is shut.
_THERMOSTAT_K = 0.4


def sample_drivers(sample: Sample, zone: str) -> Drivers:
    """What acted on a zone in a recorded step."""
    key = f"zone.{zone}."
    return Drivers(
        (sample["end"] - sample["start"]) / HOUR_S,
        sample["outdoor_temp_c"],
        *(sample[key + name] for name in ("solar_kw", "gain_kw", "ventilation_kw_k", "other_kw")),
    )


class ZoneTracker:
    """A model and an estimator for each zone."""

    def __init__(self, site: Site):
        self._site = site
        self._models = {name: thermal_model(zone) for name, zone in site.zones.items()}
        self._estimators: dict[str, ZoneEstimator] = {}
        self._read_at: dict[str, float] = {}

    def model(self, name: str) -> ThermalModel:
        """The model in use for a zone."""
        return self._models[name]

    def blind_zones(self, now: float) -> list[str]:
        """The zones whose temperature has not been read for too long."""
        ages_s = {name: now - self._read_at.get(name, -math.inf) for name in self._site.zones}
        return [name for name, age_s in ages_s.items() if not 0 <= age_s <= _BLIND_AFTER_S + 60]

    def update(self, elapsed: Elapsed) -> Sample | None:
        """Bring each zone up to now. Returns the step that ended, if it was seen whole."""
        last, zones = elapsed.last, self._estimators
        sample = self._sample(last, elapsed.now, elapsed.readings) if last else None
        for name in self._site.zones:
            air_c = elapsed.readings.get(f"zone_temp/{name}")
            if name in zones and last and sample:
                heat_kw = self._heat_range(name, elapsed, sample)
                zones[name].advance(sample_drivers(sample, name), last.hour, heat_kw, air_c)
            elif name in zones and air_c is not None:
                zones[name].resume(air_c, abs(elapsed.since_update_s) / HOUR_S)
            elif air_c is not None:
                zones[name] = ZoneEstimator(self._models[name], air_c, self._site.control.learn)
            if air_c is not None:
                self._read_at[name] = elapsed.now
        return sample

    def _sample(self, last: IssuedStep, now: float, readings: Mapping[str, float]) -> Sample:
        row, site = last.row, self._site
        sample = {
            "start": last.start,
            "end": now,
            "hour": last.hour,
            "outdoor_temp_c": row["outdoor_temp_c"],
        }
        if "outdoor_temp" in last.readings and "outdoor_temp" in readings:
            sample["outdoor_temp_c"] = (
                last.readings["outdoor_temp"] + readings["outdoor_temp"]
            ) / 2
        if "ghi" in readings or "solar" in readings:
            ghi, solar = (
                np.array([readings[k]]) if k in readings else None for k in ("ghi", "solar")
            )
            sun = sun_on_site(site, np.array([(last.start + now) / 2]), ghi, solar)
            row = row | {column: float(values[0]) for column, values in sun.items()}
        air_c = {
            name: readings.get(f"zone_temp/{name}", zone.air_c)
            for name, zone in self._estimators.items()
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

    def _heat_range(self, name: str, elapsed: Elapsed, sample: Sample) -> tuple[float, float]:
        """The net heat that the zone may have had. Where it is known, the sample gets it too."""
        last, readings = elapsed.last, elapsed.readings
        assert last
        zone, key, ordered = self._site.zones[name], f"zone.{name}.", last.setpoints.zones[name]
        was_c, air_c = self._estimators[name].air_c, sample.get(key + "temp_c")
        if air_c is None:
            heat_kw = readings.get(f"heat/{name}", last.row.get(key + "heat_kw", 0.0))
            return (heat_kw - last.row.get(key + "removed_kw", 0.0),) * 2
        full_kw = sum(emitter.most_kw(elapsed, air_c) for emitter in zone.all_emitters)
        is_open = not elapsed.shadow and air_c < ordered.zone_temp_c - _THERMOSTAT_K
        is_shut = not elapsed.shadow and air_c > ordered.zone_temp_c + _THERMOSTAT_K
        factor = self._models[name].radiator_factor
        known_kw = readings.get(f"heat/{name}")
        if known_kw is not None and is_open:
            sample[key + "radiator_factor"] = known_kw / full_kw
        parts = [emitter.measured_kw(name, elapsed, air_c) for emitter in zone.all_emitters]
        if known_kw is None and None not in parts:
            known_kw = factor * sum(kw or 0.0 for kw in parts)
        if known_kw is not None:
            low_kw = high_kw = known_kw
        else:
            low_kw, high_kw = factor * full_kw * is_open, factor * full_kw * (not is_shut)
        air = zone.ventilation
        if f"air_flow/{name}" in readings:
            base_m3_s = base_stream(air, last.row[key + "fresh_air_m3_s"])[0]
            was_cooled = readings[f"air_flow/{name}"] > base_m3_s + 0.01 * (air.max_flow_m3_s or 0)
        else:
            was_cooled = elapsed.shadow and known_kw == 0
        was_cooled |= max(was_c, air_c) > ordered.cooling_temp_c - _THERMOSTAT_K
        if air.max_flow_m3_s and was_cooled:
            return low_kw - 30.0 * air.max_flow_m3_s, high_kw
        if known_kw is not None:
            sample[key + "heat_kw"] = known_kw
        return low_kw, high_kw

    def adopt(self, name: str, model: ThermalModel, samples: Iterable[Sample] = ()) -> None:
        """Use another model. The history is replayed, since the estimates made up for the old."""
        self._models[name], key = model, f"zone.{name}."
        read = [sample for sample in samples if key + "temp_c" in sample]
        if not read:
            return
        zone, at = ZoneEstimator(model, read[0][key + "temp_c"], learns=True), read[0]["end"]
        for sample in read[1:]:
            air_c, heat_kw = sample[key + "temp_c"], sample.get(key + "heat_kw")
            if heat_kw is None or sample["start"] > at + 60:
                zone.resume(air_c, (sample["end"] - at) / 3600)
            else:
                zone.advance(
                    sample_drivers(sample, name), int(sample["hour"]), (heat_kw, heat_kw), air_c
                )
            at = sample["end"]
        self._estimators[name] = zone

    def correct(self, columns: dict[str, Array], hours: Any) -> None:
        """Add to an outlook the gains that the schedules lack."""
        for name, zone in self._estimators.items():
            columns[f"zone.{name}.extra_gain_kw"] = zone.extra_gain_kw + zone.gains.values[hours]

    def start(self, name: str, lower_c: float) -> ZoneStart:
        """A zone to plan from. One that was never read is taken to be at its lower limit."""
        zone, model = self._estimators.get(name), self._models[name]
        return (
            ZoneStart(zone.air_c, zone.mass_c, model)
            if zone
            else ZoneStart(lower_c, lower_c, model)
        )

    def estimates(self) -> dict[str, float]:
        """What no sensor shows, by column."""
        estimates = {}
        for name, zone in self._estimators.items():
            estimates[f"zone.{name}.extra_gain_kw"] = zone.extra_gain_kw
            if self._site.zones[name].has_mass:
                estimates[f"zone.{name}.mass_temp_c"] = zone.mass_c
        return estimates

    def state(self) -> dict[str, Any]:
        """What to store."""
        zones = {name: zone.state() for name, zone in self._estimators.items()}
        return {"zones": zones, "read_at": dict(self._read_at)}

    def restore(self, state: dict[str, Any]) -> None:
        """Take up what is stored of the zones that the site still has."""
        for name in self._site.zones.keys() & state["zones"].keys():
            zone = ZoneEstimator(self._models[name], 20.0, self._site.control.learn)
            zone.restore(state["zones"][name])
            self._estimators[name] = zone
        self._read_at = {
            n: float(at) for n, at in state["read_at"].items() if n in self._estimators
        }
