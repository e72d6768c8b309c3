"""The energy balance of a store (Eq. 19)."""

import numpy as np

from enrima_ctl.physics.maths import Value


def level_after_kwh(
    level_kwh: Value,
    hours: Value,
    charge_kw: Value,
    charge_efficiency: float,
    discharge_kw: Value = 0.0,
    discharge_efficiency: float = 1.0,
    loss_per_h: float = 0.0,
) -> Value:
    """The content at a step's end. Both powers are at the carrier, and 0 or more."""
    stored_kw = charge_kw * charge_efficiency - discharge_kw / discharge_efficiency
    return level_kwh * (1 - loss_per_h) ** hours + stored_kw * hours


def level_after_net_kwh(
    level_kwh: Value,
    hours: Value,
    power_kw: Value,
    charge_efficiency: float,
    discharge_efficiency: float,
    loss_per_h: float = 0.0,
) -> Value:
    """The same for one power, which charges if positive. It takes numbers, and no symbols."""
    charging = np.maximum(power_kw, 0.0), charge_efficiency
    discharging = np.maximum(-power_kw, 0.0), discharge_efficiency
    return level_after_kwh(level_kwh, hours, *charging, *discharging, loss_per_h)


def power_for_gain_kw(
    gain_kw: Value, charge_efficiency: float, discharge_efficiency: float
) -> Value:
    """The power at the carrier that changes the content at a rate, before standing losses."""
    return np.maximum(gain_kw / charge_efficiency, gain_kw * discharge_efficiency)
