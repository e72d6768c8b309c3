"""A heat pump's coefficient of performance."""

from enrima_ctl.physics.maths import Value, positive_part

# The refrigerant is 5 K colder than the source and 5 K warmer than the supply.
_APPROACH_K = 10.0


def _carnot(source_c: Value, supply_c: Value) -> Value:
    lift_k = 10.0 + positive_part(supply_c - source_c - 10.0, 2.0)
    return (supply_c + 273.15 + _APPROACH_K / 2) / (lift_k + _APPROACH_K)


def cop(
    source_c: Value, supply_c: Value, rated_cop: float, rated_source_c: float, rated_supply_c: float
) -> Value:
    """The share of Carnot's COP that the nameplate implies. A lift under 10 K gains nothing."""
    return rated_cop / _carnot(rated_source_c, rated_supply_c) * _carnot(source_c, supply_c)
