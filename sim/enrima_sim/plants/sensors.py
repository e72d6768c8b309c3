"""What a controller gets to know: noisy readings, erring forecasts, and prices once published."""

from collections.abc import Mapping
from datetime import datetime, timedelta

import numpy as np

from enrima_ctl.control.single_plan import midnight_s
from enrima_ctl.control.types import Observation
from enrima_ctl.core.series import DAY_S, HOUR_S, Array, Series
from enrima_ctl.site.inputs import reading_names
from enrima_sim.plants.chance import wandering
from enrima_sim.scenario import Scenario, look_ahead_s

# Standard deviations. A forecast's is the first figure, plus the second times √(lead in days).
ZONE_SENSOR_K, OUTDOOR_SENSOR_K, METER_SHARE = 0.05, 0.2, 0.01
TEMP_ERROR_K, SUN_ERROR_SHARE = (0.5, 1.0), (0.15, 0.15)
DAY_AHEAD_HOUR = 14

# What few buildings measure. The controller gets these only if `[inputs.sensors]` names them.
EXTRA_SENSORS = ("heat", "load", "power", "air_flow", "supply_temp", "ghi", "solar")

_ERROR_LASTS_H = 8.0
_PUBLISHED = ("price_", "spot_", "sale_price_", "co2_")

ASSUMPTIONS = (
    "Sensors: zone and outdoor temperatures, main meters, what devices report, and those that "
    f"the site file declares. Zones are read with {ZONE_SENSOR_K} K of noise, outdoors with "
    f"{OUTDOOR_SENSOR_K} K, and meters with {METER_SHARE:.0%}.",
    f"Forecasts: the error grows with lead, from {TEMP_ERROR_K[0]} K to {sum(TEMP_ERROR_K)} K a "
    f"day ahead, and from {SUN_ERROR_SHARE[0]:.0%} to {sum(SUN_ERROR_SHARE):.0%} of the sun. "
    f"Market prices for a day are known from {DAY_AHEAD_HOUR}:00 the day before.",
)


class Senses:
    """Turns the truth into observations. The same seed gives the same errors."""

    def __init__(self, scenario: Scenario):
        self._site = site = scenario.site
        names = reading_names(site)
        self._declared = {names.get(name, name) for name in site.inputs.sensors}
        self._random = np.random.default_rng([scenario.seed, 0])
        self._first_s = scenario.start_s // HOUR_S * HOUR_S - HOUR_S
        edges = np.arange(self._first_s, scenario.end_s + look_ahead_s(site) + HOUR_S, HOUR_S)
        self._edges = edges
        self._hours = round(look_ahead_s(site) / HOUR_S) + 1
        root_lead = np.sqrt(np.maximum(np.arange(self._hours) - 1, 0) / 24)
        self._weather: dict[str, tuple[Array, Array, Array]] = {}
        for stream, name in enumerate(("outdoor_temp_c", "ghi_w_m2", "solar_w_m2"), 1):
            if name in scenario.series:
                true = scenario.series[name].mean_over(edges)
                random = np.random.default_rng([scenario.seed, stream])
                error = wandering(random, len(true), _ERROR_LASTS_H)
                now, growth = TEMP_ERROR_K if stream == 1 else SUN_ERROR_SHARE
                if stream > 1:
                    error = np.maximum(error, -2.0) * true
                self._weather[name] = (true, error, now + growth * root_lead)
        self._markets = {n: s for n, s in scenario.series.items() if n.startswith(_PUBLISHED)}
        self._published: dict[str, Series] = {}
        self._published_until = 0.0

    def observe(self, now: float, true: Mapping[str, float]) -> Observation:
        """The observation at an instant, given the true value of each reading."""
        readings = {}
        names = [n for n in true if n in self._declared or n.partition("/")[0] not in EXTRA_SENSORS]
        for name, noise in zip(
            names, self._random.standard_normal(len(names)).tolist(), strict=True
        ):
            value = true[name]
            if name.startswith("zone_temp/"):
                value += ZONE_SENSOR_K * noise
            elif name == "outdoor_temp":
                value += OUTDOOR_SENSOR_K * noise
            elif name.startswith(("heat/", "load/", "power/", "purchase/")):
                value *= 1 + METER_SHARE * noise
            readings[name] = value
        return Observation(readings, self._forecasts(now) | self._prices(now))

    def _forecasts(self, now: float) -> dict[str, Series]:
        first = int((now - self._first_s) // HOUR_S) - 1
        hours, edges = slice(first, first + self._hours), self._edges[first:]
        forecasts = {}
        for name, (true, error, size) in self._weather.items():
            values = true[hours] + error[hours] * size
            if name != "outdoor_temp_c":
                values = values.clip(0.0, 1400.0)
            known = np.isfinite(values).nonzero()[0]
            forecasts[name] = Series(edges[known], edges[known + 1], values[known])
        return forecasts

    def _prices(self, now: float) -> dict[str, Series]:
        if not self._markets:
            return {}
        local = datetime.fromtimestamp(now, self._site.location.zone)
        days = timedelta(days=1 + (local.hour >= DAY_AHEAD_HOUR))
        until = midnight_s(self._site, local.date() + days)
        if until != self._published_until:
            self._published_until = until
            self._published = {
                name: series.between(now - 2 * DAY_S, until)
                for name, series in self._markets.items()
            }
        return self._published
