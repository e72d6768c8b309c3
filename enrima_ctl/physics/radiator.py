"""A water radiator (Eqs. 3 and 4).

The water cools towards the room, by a factor exp(-n) over n transfer units. ``excess_k`` is the
supply water's temperature over the room's.
"""

from typing import Protocol

import numpy as np

from enrima_ctl.physics.maths import Value, exp, log, positive_part

WATER_KJ_M3K = 998.2071 * 4.1855

# In summer a room is as warm as the coolest water, and a solver would stall at a sharp corner.
_CORNER_K = 0.5
_UNITS = np.geomspace(40.0, 1e-4, 4000)
_COOLED_SHARE = -np.expm1(-_UNITS)
_MEAN_SHARE = _COOLED_SHARE / _UNITS


class Nameplate(Protocol):
    """A radiator's rating."""

    @property
    def nominal_kw(self) -> float: ...
    @property
    def nominal_excess_k(self) -> float: ...
    @property
    def exponent(self) -> float: ...


def heat_kw(radiator: Nameplate, flow_m3_s: Value, excess_k: Value) -> Value:
    """The output at a flow above zero.

    Eqs. 3 and 4 give φ·ln n − (φ−1)·ln(1 − exp(−n)) = target. That is nearly linear in ln n, so two
    Newton steps solve it to a part in a million.
    """
    power = radiator.exponent
    excess_k = positive_part(excess_k, 0.02)
    water_kw_k = WATER_KJ_M3K * flow_m3_s
    rating = radiator.nominal_kw / radiator.nominal_excess_k**power
    target = log(rating / water_kw_k) + (power - 1) * log(excess_k)
    units = exp(target / power)
    for _ in range(2):
        left = exp(-units)
        error = power * log(units) - (power - 1) * log(1 - left) - target
        units = units * exp(-error / (power - (power - 1) * units * left / (1 - left)))
    return water_kw_k * excess_k * (1 - exp(-units))


def heat_curve_kw(radiator: Nameplate, flow_m3_s: float, excess_k: Value) -> Value:
    """``heat_kw`` at one flow, as a polynomial whose derivatives cost a third as much.

    From 5 K up it is right to 0.1% for radiators, and to 0.3% for any exponent. It stays above 0,
    so that a solver has room between no heat and the most.
    """
    samples_k = np.geomspace(3.0, 130.0, 60)
    rounded_k = positive_part(samples_k, _CORNER_K)
    terms = np.vander(rounded_k**0.5, 6) * rounded_k[:, None]
    terms /= heat_kw(radiator, flow_m3_s, samples_k)[:, None]
    weights = np.linalg.lstsq(terms, np.ones(len(terms)), rcond=None)[0]
    excess_k = positive_part(excess_k, _CORNER_K)
    root, kw_k = excess_k**0.5, 0.0
    for weight in weights.tolist():
        kw_k = kw_k * root + weight
    return kw_k * excess_k + 1e-4


def flow_and_drop(radiator: Nameplate, output_kw: Value, excess_k: Value) -> tuple[Value, Value]:
    """The flow in m³/s that gives an output, and the water's drop in K, for numbers only."""
    excess_k = np.maximum(excess_k, 0.01)
    load = np.maximum(output_kw, 0.0) / radiator.nominal_kw
    mean_excess_k = radiator.nominal_excess_k * load ** (1 / radiator.exponent)
    drop_k = excess_k * np.interp(mean_excess_k / excess_k, _MEAN_SHARE, _COOLED_SHARE)
    return load * radiator.nominal_kw / (WATER_KJ_M3K * drop_k), drop_k


def thermostatic_share(over_setpoint_k: Value) -> Value:
    """The share of the full output that a thermostatic valve passes, with its band of 2 K."""
    x = over_setpoint_k / 0.7
    return 0.5 - 0.5 * x / (1 + x * x) ** 0.5
