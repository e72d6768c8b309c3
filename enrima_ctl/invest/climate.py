"""A made-up year of weather, for a study that is given no weather file."""

import numpy as np
from scipy.signal import lfilter

from enrima_ctl.core.errors import InputError
from enrima_ctl.core.series import DAY_S, Array, Series
from enrima_ctl.physics.sun import direction
from enrima_ctl.site.schema import Site

CLEARNESS = 0.45
"""The year's sun on the ground, as a share of that above the air."""
_SOLAR_CONSTANT_W_M2 = 1361.0
_DAILY_SPREAD_K = 3.0
_DAILY_SWING_K = 8.0


def made_up_weather(site: Site, edges: Array, ghi_kwh_m2_year: float | None) -> dict[str, Series]:
    """Hourly weather from the site's monthly temperatures and its latitude.

    Days stray from the monthly means in spells, and sunny days swing more. It never varies.
    """
    monthly_c = site.typical_day.monthly_temp_c
    if monthly_c is None:
        raise InputError(
            f"{site.name}: the study needs a year of weather; give --weather FILE, or add "
            "typical_day.monthly_temp_c to the site file"
        )
    rng = np.random.default_rng(0)
    place, middles_s = site.location, (edges[:-1] + edges[1:]) / 2
    solar_days = middles_s / DAY_S + place.longitude_deg / 360
    day = (solar_days - np.floor(solar_days[0])).astype(int)
    season, clock = solar_days % 365.2425 / 365.2425, solar_days % 1

    height = direction(middles_s, place.latitude_deg, place.longitude_deg)[2]
    above_air_w_m2 = _SOLAR_CONSTANT_W_M2 * np.maximum(height, 0)
    sunniness = rng.uniform(0.35, 1.65, day[-1] + 1)[day]
    ghi_w_m2 = above_air_w_m2 * sunniness * height.clip(0) ** 0.15  # A low sun crosses more air.
    mean_w_m2 = ghi_kwh_m2_year / 8.76 if ghi_kwh_m2_year else CLEARNESS * above_air_w_m2.mean()
    ghi_w_m2 *= mean_w_m2 / ghi_w_m2.mean()

    spells = lfilter([1.0], [1.0, -0.7], rng.standard_normal(day[-1] + 1))
    spells = (spells - spells.mean()) / spells.std()
    temp_c = np.interp(season, (np.arange(12) + 0.5) / 12, monthly_c, period=1)
    temp_c += _DAILY_SPREAD_K * np.interp(day + clock - 0.5, np.arange(len(spells)), spells)
    temp_c += _DAILY_SWING_K / 2 * sunniness * np.cos(2 * np.pi * (clock - 15 / 24))
    return {
        "outdoor_temp_c": Series(edges[:-1], edges[1:], temp_c),
        "ghi_w_m2": Series(edges[:-1], edges[1:], ghi_w_m2),
    }
