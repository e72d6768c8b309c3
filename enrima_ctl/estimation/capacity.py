"""What a zone's heaters or coolers really give, against their nameplates."""

from enrima_ctl.estimation.heat_range import MOST_FACTOR

_LEAST_FACTOR = 0.3
# Output under this share of the capacity, in a zone that wants more, means that the plant is off.
_OFF_SHARE = 0.35
_RISE, _FALL_PER_H, _FORGET_PER_H = 0.6, 0.25, 1 / (24 * 60)
_MEMORY_H = 48.0


def averaged_factor(factor: float, shown: float, hours: float) -> float:
    """The factor after a step in which open valves passed ``shown`` times their nameplate."""
    factor += min(hours / _MEMORY_H, 1.0) * (min(shown, 2 * MOST_FACTOR) - factor)
    return min(max(factor, _LEAST_FACTOR), MOST_FACTOR)


def updated_factor(factor: float, shown: float, is_short: bool, hours: float) -> float:
    """The capacity factor after a step in which they gave ``shown`` times their nameplate.

    What was given once can be given again. Less counts only while the zone ``is_short`` of its
    setpoint. With no evidence, the factor returns to 1 over two months.
    """
    if shown > factor:
        factor += _RISE * min(2 * hours, 1.0) * (min(shown, 2 * factor) - factor)
    elif is_short and shown > _OFF_SHARE * factor:
        factor += _FALL_PER_H * min(hours, 1.0) * (shown - factor)
    else:
        factor += _FORGET_PER_H * hours * (1.0 - factor)
    return min(max(factor, _LEAST_FACTOR), MOST_FACTOR)
