"""Each zone's temperatures and unmodelled gains, from its readings."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from enrima_ctl.building.construction import thermal_model
from enrima_ctl.core import signals
from enrima_ctl.core.component import ModelRisk, ZoneStart
from enrima_ctl.core.observation import Elapsed, IssuedStep, Row, Sample
from enrima_ctl.core.orders import Setpoints
from enrima_ctl.core.series import HOUR_S, Array
from enrima_ctl.estimation.capacity import averaged_factor, updated_factor
from enrima_ctl.estimation.heat_range import MOST_FACTOR, HeatRange, MainMeter, from_thermostat
from enrima_ctl.estimation.kalman import ZoneEstimator
from enrima_ctl.estimation.transients import TransientGate
from enrima_ctl.physics.zone import Drivers, ThermalModel
from enrima_ctl.site import Site
from enrima_ctl.site.sun import sun_on_site
from enrima_ctl.site.supply import zone_route

_BLIND_AFTER_S = 3600.0
# A zone this far under its setpoint gets all the heat that there is.
_SHORT_K = 0.5
# So does one that is this far over its upper limit, with all the cooling.
_TOO_WARM_K = 0.15
# A cooler that held its setpoint was not flat out, and had at least this share to spare.
_SPARE = 0.08
# A setpoint that gives way by this much stops the heating or cooling.
_RELEASED_K = 2.0

TRUST = signals.column("zone", "trust", "", "Trust in the model")
PREDICTION_ERROR = signals.column("zone", "prediction_error_k", "K", "Recent prediction error")
CAPACITY_FACTOR = signals.column("zone", "capacity_factor", "", "Heating capacity, of nameplate")
COOLING_FACTOR = signals.column("zone", "cooling_factor", "", "Cooling capacity, of nameplate")


def sample_drivers(sample: Sample, zone: str) -> Drivers:
    """What acted on a zone in a recorded step."""
    key = f"zone.{zone}."
    return Drivers(
        (sample["end"] - sample["start"]) / HOUR_S,
        sample["outdoor_temp_c"],
        *(sample[key + name] for name in ("solar_kw", "gain_kw", "ventilation_kw_k", "other_kw")),
    )


def heat_in(sample: Sample, zone: str) -> tuple[float, float] | None:
    """The least and the most net heat that a zone had in a recorded step, if that is known."""
    key = f"zone.{zone}."
    if key + "heat_kw" in sample:
        return sample[key + "heat_kw"], sample[key + "heat_kw"]
    if key + "least_heat_kw" in sample:
        return sample[key + "least_heat_kw"], sample[key + "most_heat_kw"]
    return None


def _stores(step: IssuedStep, zone: str) -> bool:
    """Whether a zone was being heated or cooled further than its band asked."""
    ordered, row = step.setpoints.zones[zone], step.row
    return (
        ordered.zone_temp_c > row[signals.COMFORT_MIN.of(zone)] + _SHORT_K
        or ordered.cooling_temp_c < row[signals.COMFORT_MAX.of(zone)] - _SHORT_K
    )


class ZoneTracker:
    """A model and an estimator for each zone."""

    def __init__(self, site: Site):
        self._site, self._meter = site, MainMeter(site)
        self._models = {name: thermal_model(zone) for name, zone in site.zones.items()}
        self._estimators: dict[str, ZoneEstimator] = {}
        self._read_at: dict[str, float] = {}
        self._cooling_factors = {
            name: 1.0
            for name in site.zones
            if site.control.learn and any(e.rated_cooling_kw for e in site.emitters_of(name))
        }
        self._departing: set[str] = set()
        self._gates = {name: TransientGate() for name in site.zones}
        self._ordered: Setpoints | None = None

    def model(self, name: str) -> ThermalModel:
        """The model in use for a zone."""
        return self._models[name]

    def blind_zones(self, now: float) -> list[str]:
        """The zones whose temperature has not been read for too long."""
        ages_s = {name: now - self._read_at.get(name, -math.inf) for name in self._site.zones}
        return [name for name, age_s in ages_s.items() if not 0 <= age_s <= _BLIND_AFTER_S + 60]

    def transients(self, elapsed: Elapsed) -> set[str]:
        """The readings that are set aside in this step. Call it once, before ``update``."""
        last, readings, found = elapsed.last, elapsed.readings, set()
        sample = self._sample(last, elapsed) if last else {}
        if sample:
            self._add_heat(sample, elapsed)
        for name, gate in self._gates.items():
            key, window = signals.ZONE_TEMP_READING.of(name), signals.WINDOW_READING.of(name)
            # After a blind time, it is the model that has strayed.
            was_blind = last and last.start - self._read_at.get(name, -math.inf) > _BLIND_AFTER_S
            if last is None or was_blind or (heat_kw := heat_in(sample, name)) is None:
                gate.read_c = None
                continue
            innovation_k = self._estimators[name].innovation_k(
                sample_drivers(sample, name), last.hour, heat_kw, readings[key]
            )
            is_open = max(readings.get(window, 0.0), last.readings.get(window, 0.0)) >= 0.5
            if gate.read_c is None and not is_open and self._is_rebound(name, last, innovation_k):
                continue
            if gate.sets_aside(elapsed.now, elapsed.hours, readings[key], innovation_k, is_open):
                found.add(key)
                self._read_at[name] = elapsed.now
        self._ordered = last.setpoints if last else None
        return found

    def _is_rebound(self, name: str, last: IssuedStep, innovation_k: float) -> bool:
        """Whether heating or cooling has just stopped. Such steps show best what a zone stores."""
        if self._ordered is None:
            return False
        was, now = self._ordered.zones[name], last.setpoints.zones[name]
        if terminal := self._site.terminal_of(name):
            units = [o.air_handlers.get(terminal.name) for o in (self._ordered, last.setpoints)]
            if units[0] and units[1] and units[0].on != units[1].on:
                return True
        if innovation_k < 0:
            return was.zone_temp_c - now.zone_temp_c >= _RELEASED_K
        return self._site.can_cool(name) and now.cooling_temp_c - was.cooling_temp_c >= _RELEASED_K

    def update(self, elapsed: Elapsed) -> Sample | None:
        """Bring each zone up to now. Returns the step that ended, if it was seen whole."""
        last, zones = elapsed.last, self._estimators
        self._departing = {name for name in zones if last and _stores(last, name)}
        sample = self._sample(last, elapsed) if last else None
        if sample:
            self._add_heat(sample, elapsed)
        for name in self._site.zones:
            air_c = elapsed.readings.get(f"zone_temp/{name}")
            if name in zones and last and sample and air_c is not None:
                self._learn_cooling(name, elapsed, air_c, self._advance(name, sample))
            elif name in zones and last and sample:
                self._coast(name, sample, elapsed)
            elif name in zones and air_c is not None:
                zones[name].resume(air_c, abs(elapsed.since_update_s) / HOUR_S)
            elif air_c is not None:
                zones[name] = ZoneEstimator(self._models[name], air_c, self._site.control.learn)
            if air_c is not None:
                self._read_at[name] = elapsed.now
        return sample

    def _coast(self, name: str, sample: Sample, elapsed: Elapsed) -> None:
        """Take a zone through a step with no reading to go by."""
        assert elapsed.last
        key, row, zone = f"zone.{name}.", elapsed.last.row, self._estimators[name]
        heat_kw = elapsed.readings.get(f"heat/{name}", row.get(key + "heat_kw", 0.0))
        heat_kw -= row.get(key + "removed_kw", 0.0)
        gate = self._gates[name]
        if gate.read_c is not None:
            own = self._heat_range(name, elapsed, zone.air_c)
            heat_kw = min(max(heat_kw, own.net_kw[0]), own.net_kw[1])
            # The step stays in the history, so that a fit can predict across it.
            sample |= {key + "heat_kw": heat_kw} if own.low_kw == own.high_kw else {}
        zone.advance(sample_drivers(sample, name), elapsed.last.hour, (heat_kw, heat_kw), None)
        if gate.read_c is not None and gate.has_lasted:
            zone.resume(gate.read_c, _BLIND_AFTER_S / HOUR_S)

    def _present_c(self, name: str) -> float:
        """The air's temperature to act on. A transient never takes heat or cooling away."""
        model_c, read_c = self._estimators[name].air_c, self._gates[name].read_c
        if read_c is None:
            return model_c
        return read_c if self._site.can_cool(name) else min(read_c, model_c)

    def _learn_cooling(self, name: str, elapsed: Elapsed, air_c: float, heat_kw: float) -> None:
        assert elapsed.last
        most_kw = sum(e.most_cooling_kw(elapsed, air_c) for e in self._site.emitters_of(name))
        # While the air's temperature moves, an error in its heat capacity passes for cooling.
        was_c = elapsed.last.readings.get(signals.ZONE_TEMP_READING.of(name), math.inf)
        if most_kw and name in self._cooling_factors and was_c - air_c < _SHORT_K:
            ordered_c = elapsed.last.setpoints.zones[name].cooling_temp_c
            limit_c = max(ordered_c, elapsed.last.row[signals.COMFORT_MAX.of(name)])
            is_short = (
                air_c > min(ordered_c + _SHORT_K, limit_c + _TOO_WARM_K) and not elapsed.shadow
            )
            self._cooling_factors[name] = updated_factor(
                self._cooling_factors[name],
                -heat_kw / most_kw * (1 if is_short else 1 + _SPARE),
                is_short,
                elapsed.hours,
            )

    def _advance(self, name: str, sample: Sample) -> float:
        """Take a zone through a recorded step and learn its heaters' capacity. Returns its heat."""
        key, drivers, heat_kw = f"zone.{name}.", sample_drivers(sample, name), heat_in(sample, name)
        assert heat_kw
        zone, model = self._estimators[name], self._models[name]
        used_kw = zone.advance(drivers, int(sample["hour"]), heat_kw, sample[key + "temp_c"])
        nameplate_kw = sample.get(key + "nameplate_kw")
        if nameplate_kw and self._site.control.learn and self._site.zones[name].has_mass:
            is_short = sample[key + "temp_c"] < sample[key + "setpoint_c"] - _SHORT_K
            factor, shown = model.radiator_factor, used_kw / nameplate_kw
            if any(each.is_steered(self._site) for each in self._site.emitters_of(name)):
                factor = averaged_factor(factor, shown, drivers.hours)
            else:
                factor = updated_factor(factor, shown, is_short, drivers.hours)
            self._models[name] = model._replace(radiator_factor=factor)
        return used_kw

    def _sample(self, last: IssuedStep, elapsed: Elapsed) -> Sample:
        row, site, now, readings = last.row, self._site, elapsed.now, elapsed.readings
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
                    site.base_stream(name, row[key + "fresh_air_m3_s"])[2]
                ),
                key + "other_kw": sum(
                    kw_k * (air_c.get(other, own_c) - own_c) for other, kw_k in neighbours
                ),
            }
            if terminal := site.terminal_of(name):
                outdoor_c = sample["outdoor_temp_c"]
                sample[key + "other_kw"] += terminal.base_air_kw(name, elapsed, own_c, outdoor_c)
            if f"zone_temp/{name}" in readings:
                sample[key + "temp_c"] = own_c
        return sample

    def _heat_range(self, name: str, elapsed: Elapsed, air_c: float) -> HeatRange:
        was_c, factor = self._estimators[name].air_c, self._models[name].radiator_factor
        return from_thermostat(self._site, name, elapsed, was_c, air_c, factor)

    def _add_heat(self, sample: Sample, elapsed: Elapsed) -> None:
        """Add to a sample what is known of each zone's heat."""
        last = elapsed.last
        assert last
        air_c = {n: sample[key] for n in self._estimators if (key := f"zone.{n}.temp_c") in sample}
        ranges = {name: self._heat_range(name, elapsed, read_c) for name, read_c in air_c.items()}

        def implied_kw(name: str) -> float:
            drivers = sample_drivers(sample, name)
            return self._estimators[name].implied_kw(drivers, last.hour, air_c[name])

        for name, heat in self._meter.narrowed(elapsed, ranges, implied_kw).items():
            key, (low_kw, high_kw) = f"zone.{name}.", heat.net_kw
            if low_kw == high_kw:
                sample[key + "heat_kw"] = low_kw
            else:
                sample |= {key + "least_heat_kw": low_kw, key + "most_heat_kw": high_kw}
            if heat.nameplate_kw:
                sample[key + "nameplate_kw"] = heat.nameplate_kw
                ordered_c = last.setpoints.zones[name].zone_temp_c
                sample[key + "setpoint_c"] = air_c[name] if elapsed.shadow else ordered_c

    def adopt(self, name: str, model: ThermalModel, samples: Iterable[Sample] = ()) -> None:
        """Use another model. The history is replayed, since the estimates made up for the old."""
        self._models[name], key = model, f"zone.{name}."
        read = [sample for sample in samples if key + "temp_c" in sample]
        if not read:
            return
        zone, at = ZoneEstimator(model, read[0][key + "temp_c"], learns=True), read[0]["end"]
        self._estimators[name] = zone
        for sample in read[1:]:
            if heat_in(sample, name) is None or sample["start"] > at + 60:
                zone.resume(sample[key + "temp_c"], (sample["end"] - at) / HOUR_S)
            else:
                self._advance(name, sample)
            at = sample["end"]

    def air_c(self, now: float) -> dict[str, float]:
        """The temperature of each zone that is not blind."""
        blind = self.blind_zones(now)
        return {name: self._present_c(name) for name in self._estimators if name not in blind}

    def correct(self, columns: dict[str, Array], hours: Any) -> None:
        """Add to an outlook the gains that the schedules lack."""
        for name, zone in self._estimators.items():
            columns[f"zone.{name}.extra_gain_kw"] = zone.extra_gain_kw + zone.gains.values[hours]

    def start(self, name: str, row: Row) -> ZoneStart:
        """A zone to plan from. One that was never read is taken to be at its lower limit.

        ``row`` has the lower limit now, the plan's usual weather, and its cheap prices.
        """
        site, zone, model = self._site, self._estimators.get(name), self._models[name]
        if zone is None:
            lower_c = row[signals.COMFORT_MIN.of(name)]
            return ZoneStart(lower_c, lower_c, model)

        def eur_kwh(cooling: bool) -> float:
            carrier, per_kwh = zone_route(site, name, row, cooling) or ("", 0.0)
            price = row.get(signals.PRICE.of(carrier), 0.0) if carrier else 0.0
            return float(per_kwh * max(price, 0.0) / site.money.per_eur)

        doubtful_kw_k = zone.score.doubtful_kw_k(model, name in self._departing)
        # The model's mass does not lose this, and so stays off its course for longer than a slab.
        ground_kw_k, link = site.zones[name].ground_kw_k, model.coupling_kw_k
        doubtful_kw_k += ground_kw_k * link / (ground_kw_k + link)
        risk = ModelRisk(doubtful_kw_k, eur_kwh(False), eur_kwh(True))
        cooling_factor = self._cooling_factors.get(name, 1.0)
        return ZoneStart(self._present_c(name), zone.mass_c, model, risk, cooling_factor)

    def estimates(self) -> dict[str, float]:
        """What no sensor shows, by column."""
        estimates = {COOLING_FACTOR.of(name): f for name, f in self._cooling_factors.items()}
        for name, zone in self._estimators.items():
            estimates[f"zone.{name}.extra_gain_kw"] = zone.extra_gain_kw
            if self._site.zones[name].has_mass:
                estimates |= {
                    signals.MASS_TEMP.of(name): zone.mass_c,
                    CAPACITY_FACTOR.of(name): self._models[name].radiator_factor,
                }
            estimates[TRUST.of(name)] = zone.score.trust
            estimates[PREDICTION_ERROR.of(name)] = zone.score.error_k
        return estimates

    def state(self) -> dict[str, Any]:
        """What to store."""
        zones = {
            name: zone.state()
            | {
                "capacity_factor": self._models[name].radiator_factor,
                "cooling_factor": self._cooling_factors.get(name, 1.0),
                "innovation_k": self._gates[name].spread_k,
            }
            for name, zone in self._estimators.items()
        }
        return {"zones": zones, "read_at": dict(self._read_at)}

    def restore(self, state: dict[str, Any]) -> None:
        """Take up what is stored of the zones that the site still has."""
        for name in self._site.zones.keys() & state["zones"].keys():
            zone = ZoneEstimator(self._models[name], 20.0, self._site.control.learn)
            zone.restore(state["zones"][name])
            self._estimators[name] = zone
            if "innovation_k" in state["zones"][name]:
                self._gates[name] = TransientGate(float(state["zones"][name]["innovation_k"]))
            factor = float(state["zones"][name].get("capacity_factor", math.nan))
            if 0 < factor <= MOST_FACTOR and self._site.control.learn:
                self._models[name] = self._models[name]._replace(radiator_factor=factor)
            factor = float(state["zones"][name].get("cooling_factor", math.nan))
            if 0 < factor <= MOST_FACTOR and name in self._cooling_factors:
                self._cooling_factors[name] = factor
        self._read_at = {
            n: float(at) for n, at in state["read_at"].items() if n in self._estimators
        }
