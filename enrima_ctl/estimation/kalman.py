"""A Kalman filter for a zone's air and mass temperatures, and for the heat that its model lacks."""

from typing import Any

import numpy as np

from enrima_ctl.core.series import Array
from enrima_ctl.estimation.profiles import LearntProfile
from enrima_ctl.estimation.trust import PredictionScore
from enrima_ctl.physics.zone import Drivers, ThermalModel, recurrence, step

_SENSOR_K = 0.1
# Unmodelled heat is measured in kelvins: the rise that it would cause in the steady state.
_PROCESS_NOISE_K = 3.0  # Its hourly scatter, into each node.
_DRIFT_K = 0.25  # How far its lasting part wanders in an hour.
_MOST_K = 15.0
_GAIN_RATE = 0.15
_MOST_PROFILE = 3.0  # An hour's learnt gain may be this many times the lasting one's limit.
# The prediction that is scored runs this long without seeing a reading.
_SCORED_LEAD_H = 6.0
# No meter bounds a zone's cooling, so any model explains such steps. It is taken to err this much.
_UNSEEN_ERROR_K = 1.5


class ZoneEstimator:
    """Tracks air, mass and a lasting extra gain, so that a wrong model leaves no standing error."""

    def __init__(self, model: ThermalModel, air_c: float, learns: bool):
        self.model, self._learns = model, learns
        self._loss_kw_k = max(model.air_loss_kw_k + model.mass_loss_kw_k, 1e-3)
        self._mean = np.array([air_c, air_c, 0.0])
        self._covariance = np.diag([_SENSOR_K**2, 2.0**2, self._loss_kw_k**2])
        self.gains = LearntProfile(_GAIN_RATE)
        self.score = PredictionScore()
        self._predicted, self._lead_h = self._mean.copy(), 0.0

    @property
    def air_c(self) -> float:
        """The air's temperature."""
        return float(self._mean[0])

    @property
    def mass_c(self) -> float:
        """The mass's temperature."""
        return float(self._mean[1])

    @property
    def extra_gain_kw(self) -> float:
        """The lasting part of the heat that the model lacks."""
        return float(self._mean[2])

    def resume(self, air_c: float, hours: float) -> None:
        """Go on from a reading after a time about which nothing is known."""
        lag_h = self.model.mass_capacity_kwh_k / self.model.coupling_kw_k
        forgotten = -np.expm1(-hours / max(lag_h, 1e-3))
        self._mean[1] += forgotten * (air_c - self._mean[1])
        self._mean[0] = air_c
        self._covariance[1, 1] += forgotten * 2.0**2
        self._predicted, self._lead_h = self._mean.copy(), 0.0

    def implied_kw(self, drivers: Drivers, hour: int, air_c: float) -> float:
        """The heat that would have brought the air to a reading in one step."""
        other_kw = drivers.other_kw + float(self.gains.values[hour]) + self.extra_gain_kw
        free = step(self.model, self.air_c, self.mass_c, drivers._replace(other_kw=other_kw))
        return float(free.heat_to_reach(air_c))

    def innovation_k(
        self, drivers: Drivers, hour: int, heat_kw: tuple[float, float], air_c: float
    ) -> float:
        """How far a reading is from where any heat in a range would have brought the air."""
        wanted_kw = self.implied_kw(drivers, hour, air_c)
        missing_kw = wanted_kw - min(max(wanted_kw, heat_kw[0]), heat_kw[1])
        return float(missing_kw * step(self.model, 0.0, 0.0, drivers).air_k_kw)

    def advance(
        self, drivers: Drivers, hour: int, heat_kw: tuple[float, float], air_c: float | None
    ) -> float:
        """Take a step in which the heat was within a range, and which ended at a reading, if any.

        Only what no heat in that range can explain is held against the model. Returns the heat
        that explains the reading best.
        """
        drivers = drivers._replace(other_kw=drivers.other_kw + float(self.gains.values[hour]))
        base, per_air, per_mass = recurrence(self.model, drivers)
        into_air = step(self.model._replace(heat_to_mass=0.0), 0.0, 0.0, drivers)[2:]
        into_mass = step(self.model._replace(heat_to_mass=1.0), 0.0, 0.0, drivers)[2:]
        transition = np.array([[*per_air, 0.0], [*per_mass, 0.0], [*into_air, 1.0]]).T
        low_kw, high_kw = heat_kw

        def stepped(state: Array) -> tuple[Array, float, bool]:
            state = transition @ state + (base.air_free_c, base.mass_free_c, 0.0)
            wanted_kw = low_kw if air_c is None else (air_c - state[0]) / base.air_k_kw
            used_kw = min(max(wanted_kw, low_kw), high_kw)
            state += (used_kw * base.air_k_kw, used_kw * base.mass_k_kw, 0.0)
            return state, float(used_kw), bool(used_kw == wanted_kw)

        mean, used_kw, is_explained = stepped(self._mean)
        self._predicted, _, says_nothing = stepped(self._predicted)
        if air_c is not None and not says_nothing:
            self.score.add(air_c - self._predicted[0], drivers.hours)
        elif air_c is not None and low_kw < 0:
            self.score.add(_UNSEEN_ERROR_K, drivers.hours)
        noise_kw = _PROCESS_NOISE_K * self._loss_kw_k / drivers.hours**0.5
        spread_kw = high_kw - low_kw if is_explained else 0.0
        noise = np.array(
            [
                [noise_kw * into_air[0], noise_kw * into_air[1], 0.0],
                [noise_kw * into_mass[0], noise_kw * into_mass[1], 0.0],
                [spread_kw * base.air_k_kw, spread_kw * base.mass_k_kw, 0.0],
                [0.0, 0.0, _DRIFT_K * self._loss_kw_k * drivers.hours**0.5],
            ]
        )
        covariance = transition @ self._covariance @ transition.T + noise.T @ noise
        most_kw = _MOST_K * self._loss_kw_k
        if air_c is not None:
            innovation_k = air_c - mean[0]
            gain = covariance[0] / (covariance[0, 0] + _SENSOR_K**2)
            mean += gain * innovation_k
            covariance -= np.outer(gain, covariance[0])
            if self._learns:
                missing_kw = min(max(innovation_k / into_air[0], -most_kw), most_kw)
                self.gains.learn(hour, missing_kw, drivers.hours, _MOST_PROFILE * most_kw)
        mean[2] = min(max(mean[2], -most_kw), most_kw)
        # Months without a usable heat figure must not make the first one overwhelming.
        if covariance[2, 2] > (limit := (3 * self._loss_kw_k) ** 2):
            shrink = np.array([1.0, 1.0, (limit / covariance[2, 2]) ** 0.5])
            covariance *= np.outer(shrink, shrink)
        self._mean, self._covariance = mean, (covariance + covariance.T) / 2
        self._lead_h += drivers.hours
        if self._lead_h >= _SCORED_LEAD_H:
            self._predicted, self._lead_h = mean.copy(), 0.0
        return used_kw

    def state(self) -> dict[str, Any]:
        """What to store."""
        return {
            "mean": self._mean.tolist(),
            "covariance": self._covariance.tolist(),
            "habit": self.gains.values.tolist(),
            "score": [self.score.error_k, self.score.hours],
        }

    def restore(self, state: dict[str, Any]) -> None:
        """The inverse of ``state``."""
        mean, covariance = (np.array(state[key], dtype=float) for key in ("mean", "covariance"))
        if not np.isfinite(covariance.reshape(3, 3) @ mean).all():
            raise ValueError("not an estimate")
        self._mean, self._covariance, self.gains = (
            mean,
            covariance,
            LearntProfile(_GAIN_RATE, state["habit"]),
        )
        self.score, self._predicted = PredictionScore(*state.get("score", ())), mean.copy()
