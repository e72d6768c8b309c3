"""A condensing boiler."""

from enrima_ctl.physics.maths import Value, exp, positive_part

# The flue gas of natural gas starts to condense on a return of this temperature.
_DEW_POINT_C = 55.0
_MOST_GAIN, _GAIN_K = 0.13, 18.0


def condensing_factor(return_c: Value) -> Value:
    """Efficiency relative to that without condensation: 1.07 at a return of 40 °C, 1.10 at 30."""
    return 1 + _MOST_GAIN * (1 - exp(-positive_part(_DEW_POINT_C - return_c, 2.0) / _GAIN_K))
