"""Air, and the air-handling unit (Eqs. 8 and 9)."""

import numpy as np

from enrima_ctl.physics.maths import Value

AIR_KJ_M3K = 1.20 * 1.0189


def mixed_temp_c(outside_fraction: Value, outdoor_c: Value, zone_c: Value) -> Value:
    """Outside air mixed with return air (Eq. 8, ventilation only)."""
    return zone_c + outside_fraction * (outdoor_c - zone_c)


def cooled_temp_c(
    outdoor_c: Value, at_outdoor_c: tuple[float, float], supply_c: tuple[float, float]
) -> Value:
    """The supply air in cooling mode (Eq. 8), for numbers only."""
    return np.interp(outdoor_c, at_outdoor_c, supply_c)


def carried_kw(flow_m3_s: Value, difference_k: Value) -> Value:
    """The heat that an air flow carries across a temperature difference (Eq. 9)."""
    return AIR_KJ_M3K * flow_m3_s * difference_k
