"""The energy balance of a store (Eq. 19)."""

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
