"""Fit a zone's thermal model to its log by multi-step error, with physical priors.

From an origin every few hours, the model predicts a day ahead from the logged heat and weather.
The mass starts where the measured air has driven it until then. The last third of the log is
held out of the fit. Where the heat is only known to lie in a range, the model gets the heat in
that range that brings it nearest to the reading, so only what no such heat explains is an error.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from enrima_ctl.building import Zone
from enrima_ctl.building.construction import class_model
from enrima_ctl.core.errors import InputError
from enrima_ctl.core.series import Array
from enrima_ctl.estimation.zone_log import ZoneLog
from enrima_ctl.physics.zone import Drivers, ThermalModel, node_terms, recurrence

Indices = NDArray[np.intp]

LEAD_H = 24
LEAST_DAYS = 3
# How far each unknown may plausibly be from the site file's description. Most are logarithms.
# The first scales the whole building, so a wrong size does not distort its proportions.
_SPREADS = {
    "size": 2.0,
    "air_capacity": 1.0,
    "mass_capacity": 1.0,
    "air_loss": 0.6,
    "mass_loss": 0.6,
    "coupling": 0.7,
    "heat_to_mass": 1.0,
    "solar_to_mass": 1.0,
    "solar": 0.8,
    "gain": 0.5,
    "ventilation": 0.5,
    "mass_gain": 3.0,
    "first_mass": 2.0,
}
# Errors an hour apart are nearly the same error. A day counts as this many independent ones.
_ERRORS_PER_DAY, _ERROR_K = 8.0, 0.2
_LEAST_SWING_K = 0.3
# Temperatures alone show a zone's time constants, but not its size.
_UNMETERED_SIZE_SPREAD = 0.1
_LEAST_FLOATING_H = 12.0
# Areas and U-values are seldom wrong by more than this.
_FAR_FACTOR = 2.5


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted model, and how well it predicts the held-out days over leads of 1 to 24 hours."""

    model: ThermalModel
    first_mass_offset_k: float
    """How much warmer than the air the mass was as the log began."""
    first_held_out: int
    training_rmse_k: float
    holdout_rmse_k: float
    yesterday_rmse_k: float | None
    """That of "same hour yesterday", on the same hours."""
    doubt: str | None
    """Why the log cannot identify the model, if so."""


class DayAheadPredictor:
    """Day-ahead predictions on one log. A model's fields may be arrays, to try many at once."""

    def __init__(self, log: ZoneLog):
        self.log = log
        columns = np.array([*log.bounds_kw, *log.drivers[1:]])
        self._known = np.asarray(np.isfinite(columns).all(axis=0))
        self._low_kw, self._high_kw, *drivers = np.where(self._known, columns, 0.0)[:, :, None]
        self._is_ranged = bool((self._high_kw > self._low_kw).any())
        self._drivers = Drivers(log.drivers.hours, *drivers)
        read = np.flatnonzero(np.isfinite(log.air_c))
        self._air_c = (
            np.interp(np.arange(len(log.air_c)), read, log.air_c[read]) if len(read) else log.air_c
        )

    def origins(self, first: int, last: int, every_h: int) -> Indices:
        """Edges from which at least an hour can be predicted."""
        hour = self.log.steps_per_hour
        edges = np.arange(first, last - hour + 1, every_h * hour)
        return np.asarray(edges[np.isfinite(self.log.air_c[edges]) & self._known[edges]])

    def targets(self, origins: Indices, last: int) -> tuple[Indices, NDArray[np.bool_]]:
        """For each lead and origin: the edge predicted, and whether it can be scored."""
        hour = self.log.steps_per_hour
        steps = origins + np.arange(LEAD_H * hour)[:, None]
        unbroken = np.logical_and.accumulate((steps < last) & self._known[steps.clip(max=last - 1)])
        edges = (steps + 1).clip(max=last)[hour - 1 :: hour]
        return edges, unbroken[hour - 1 :: hour] & np.isfinite(self.log.air_c[edges])

    def _mass_c(self, model: ThermalModel, first_offset_k: Array | float, last: int) -> Array:
        """The mass at each edge, as driven by the measured air."""
        was_c, air_c = self._air_c[:-1, None], self._air_c[1:, None]
        air_kw_k, air_kw, mass_kw_k, mass_kw = node_terms(model, was_c, 0.0, self._drivers)
        link, share = model.coupling_kw_k, model.heat_to_mass
        # Heat that is not known follows from the air's balance, less the coupling times the mass.
        is_known = self._high_kw == self._low_kw
        heat_kw = np.where(is_known, self._low_kw, (air_kw_k * air_c - air_kw) / (1 - share))
        mass_kw_k = mass_kw_k + ~is_known * share * link / (1 - share)
        kept = model.mass_capacity_kwh_k / self._drivers.hours / mass_kw_k
        driven = (mass_kw + share * heat_kw + link * air_c) / mass_kw_k
        driven = np.where(self._known[:, None], driven, (1 - kept) * air_c)
        mass_c = np.empty((last + 1, driven.shape[1]))
        mass_c[0] = self._air_c[0] + first_offset_k
        for k in range(last):
            mass_c[k + 1] = kept[k] * mass_c[k] + driven[k]
        return mass_c

    def predict(
        self, model: ThermalModel, origins: Indices, first_offset_k: Array | float = 0.0
    ) -> Array:
        """Air temperatures by lead hour, origin and model."""
        base, per_air, per_mass = recurrence(model, self._drivers)
        rows = [*base.heated(self._low_kw), *per_air, *per_mass]
        if self._is_ranged:
            most_k = (self._high_kw - self._low_kw) * base.air_k_kw
            rows += [self._air_c[1:, None], most_k, base.mass_k_kw / base.air_k_kw]
        terms = np.array(np.broadcast_arrays(*rows))
        air_c = self._air_c[origins, None]
        mass_c = self._mass_c(model, first_offset_k, int(origins.max()))[origins]
        hour, predicted = self.log.steps_per_hour, []
        for lead in range(LEAD_H * hour):
            air_0, mass_0, air_a, mass_a, air_m, mass_m, *ranged = terms.take(
                origins + lead, axis=1, mode="clip"
            )
            air_c, mass_c = (
                air_0 + air_a * air_c + air_m * mass_c,
                mass_0 + mass_a * air_c + mass_m * mass_c,
            )
            if ranged:
                read_c, most_k, mass_per_air = ranged
                raised_k = np.minimum(np.maximum(read_c - air_c, 0.0), most_k)
                air_c, mass_c = air_c + raised_k, mass_c + mass_per_air * raised_k
            if (lead + 1) % hour == 0:
                predicted.append(air_c)
        return np.array(predicted)

    def rmse_k(self, model: ThermalModel, first: int, first_offset_k: float = 0.0) -> float:
        """The error from hourly origins, from an edge to the log's end."""
        last = len(self._known)
        origins = self.origins(first, last, 1)
        edges, scored = self.targets(origins, last)
        return _rms(
            (self.predict(model, origins, first_offset_k)[..., 0] - self.log.air_c[edges])[scored]
        )


def _rms(errors: Array) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def _model(prior: ThermalModel, unknowns: Array, log: ZoneLog) -> ThermalModel:
    """The model at a departure from the prior. ``unknowns`` has a row for each of ``_SPREADS``.

    A factor on something that the log does not have stays 1.
    """
    size, air, mass, air_loss, mass_loss, coupling, heat, sun, solar = np.exp(unknowns[:9])
    gain, ventilation = size * np.abs(1 + unknowns[9:11])

    def share(usual: float, odds: Array) -> Array:
        usual = min(max(usual, 0.05), 0.95)
        return usual * odds / (1 - usual + usual * odds)

    loss_kw_k = _loss_kw_k(prior)
    return ThermalModel(
        prior.air_capacity_kwh_k * size * air,
        prior.mass_capacity_kwh_k * size * mass,
        max(prior.air_loss_kw_k, 0.1 * loss_kw_k) * size * air_loss,
        max(prior.mass_loss_kw_k, 0.1 * loss_kw_k) * size * mass_loss,
        prior.coupling_kw_k * size * coupling,
        share(prior.heat_to_mass, heat),
        share(prior.solar_to_mass, sun),
        size * solar if np.nanmax(log.drivers.solar_kw) > 0 else 1.0,
        gain if np.nanmax(log.drivers.gain_kw) > 0 else 1.0,
        ventilation if np.nanmax(log.drivers.ventilation_kw_k) > 0 else 1.0,
        loss_kw_k * size * unknowns[11],
    )


def _least_squares(residuals: Callable[[Array], Array], count: int) -> tuple[Array, Array]:
    """Levenberg-Marquardt from zero. Returns the minimum, and the inverse of its curvature.

    SciPy's would add a third to the daemon's memory. ``residuals`` takes a column per point.
    """
    point, identity, dampings = np.zeros(count), np.eye(count), 10.0 ** np.arange(-2, 5)
    for _ in range(60):
        values = residuals(point[:, None] + 1e-5 * np.eye(count, count + 1, 1))
        here, jacobian = values[:, 0], (values[:, 1:] - values[:, :1]) / 1e-5
        curvature, slope = jacobian.T @ jacobian, jacobian.T @ here
        moves = np.array([np.linalg.solve(curvature + d * identity, -slope) for d in dampings]).T
        trials = point[:, None] + moves / np.maximum(np.abs(moves).max(axis=0), 1.0)
        costs = (residuals(trials) ** 2).sum(axis=0)
        if not costs.min() < here @ here - 0.01:
            break
        point = trials[:, costs.argmin()]
    return point, np.linalg.inv(curvature).astype(float)


def fit(zone: Zone, log: ZoneLog) -> Fit:
    """Fit a model with air and mass, whatever the zone's construction says."""
    prior = _prior(zone)
    predictor, steps, day = DayAheadPredictor(log), len(log.heat_kw), 24 * log.steps_per_hour
    split = steps - max(day, min(steps // 3, 7 * day))
    origins = predictor.origins(0, split, max(1, split // day // 7))
    held_origins = predictor.origins(max(split, 0), steps, 1)
    edges, scored = predictor.targets(origins, max(split, 1))
    held_edges, held_scored = predictor.targets(held_origins, steps)
    days = len(np.unique(edges[scored])) / 24
    if steps < LEAST_DAYS * day - 4 or days < 1.5 or held_scored.sum() < 100:
        raise InputError(
            f"the log is too short or has too many gaps; it needs {LEAST_DAYS} unbroken days"
        )
    days = min(days, split / day)
    measured_c, spreads = (
        log.air_c[edges][scored][:, None],
        np.array(list(_SPREADS.values()))[:, None],
    )
    if not _is_metered(log):
        spreads[0] = _UNMETERED_SIZE_SPREAD
    weight = (_ERRORS_PER_DAY * days / len(measured_c)) ** 0.5 / _ERROR_K

    def errors_k(point: Array) -> Array:
        unknowns = point * spreads
        return (
            predictor.predict(_model(prior, unknowns, log), origins, unknowns[12])[scored]
            - measured_c
        )

    point, covariance = _least_squares(lambda p: np.vstack([weight * errors_k(p), p]), len(spreads))
    unknowns = point * spreads[:, 0]
    model = ThermalModel(*map(float, _model(prior, unknowns, log)))
    yesterday_k = (log.air_c[held_edges - day] - log.air_c[held_edges])[held_scored]
    yesterday_k = yesterday_k[np.isfinite(yesterday_k)]
    return Fit(
        model,
        float(unknowns[12]),
        split,
        _rms(errors_k(point[:, None])),
        predictor.rmse_k(model, split, unknowns[12]),
        _rms(yesterday_k) if len(yesterday_k) else None,
        _doubt(log, split, covariance * spreads * spreads.T),
    )


def cautions(zone: Zone, model: ThermalModel) -> list[str]:
    """What suggests that a log and the site file are not of the same zone, or in other units."""
    prior, found = _prior(zone), []
    ratios = {
        "heat loss": _loss_kw_k(model) / _loss_kw_k(prior),
        "solar gain": model.solar_factor,
        "internal gain": model.gain_factor,
    }
    for name, ratio in ratios.items():
        if ratio > _FAR_FACTOR or (name == "heat loss" and ratio < 1 / _FAR_FACTOR):
            found.append(
                f"The fitted {name} is {ratio:.2g} times the site file's. Check that the log is of "
                "this zone, and its units."
            )
    return found


def _loss_kw_k(model: ThermalModel) -> float:
    return float(model.air_loss_kw_k + model.mass_loss_kw_k)


def _prior(zone: Zone) -> ThermalModel:
    return class_model(zone, "medium" if zone.construction == "air_only" else zone.construction)


def _is_metered(log: ZoneLog) -> bool:
    """Whether the log ever says that the zone had some heat."""
    return bool((log.bounds_kw[0] > 0).any())


def _doubt(log: ZoneLog, split: int, covariance: Array) -> str | None:
    """A fit can score well on a log that says nothing about how the building stores heat."""
    swing_k = float(np.nanstd(log.air_c[:split]))
    if swing_k < _LEAST_SWING_K:
        return (
            f"the zone's temperature hardly moves (by {swing_k:.2f} K), so its heat storage does "
            "not show; log a week with a night setback of 3 K or more"
        )
    low_kw, high_kw = (bound[:split] for bound in log.bounds_kw)
    if (high_kw > low_kw).any():
        if (
            not _is_metered(log)
            and (high_kw == low_kw).sum() < _LEAST_FLOATING_H * log.steps_per_hour
        ):
            return "the zone is hardly ever left to float; log a week with a night setback"
    elif np.nanstd(low_kw) <= 0.02 * np.nanmax(np.abs(low_kw)):
        return (
            "the heat input hardly changes; log a week of the heating season with a night setback"
        )
    # The capacities' logarithms are the size plus their own departures.
    spread = min(covariance[0, 0] + 2 * covariance[0, k] + covariance[k, k] for k in (1, 2)) ** 0.5
    if spread > 0.5:
        return (
            f"the heat capacity stays uncertain by a factor of {np.exp(spread):.1f}; log for "
            "longer, with a night setback"
        )
    return None
