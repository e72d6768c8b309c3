"""The hard limits on a zone's setpoints, which hold in every mode."""

from dataclasses import replace

from enrima_ctl.core.orders import ZoneSetpoints
from enrima_ctl.site import Site

DEAD_BAND_K = 0.5


def within_limits(site: Site, zone: ZoneSetpoints) -> ZoneSetpoints:
    """Hold the hard limits, and keep cooling clear of heating."""
    limits = site.limits
    heating_c = min(max(zone.zone_temp_c, limits.min_setpoint_c), limits.max_setpoint_c)
    cooling_c = max(
        min(zone.cooling_temp_c, limits.max_cooling_setpoint_c), heating_c + DEAD_BAND_K
    )
    return replace(zone, zone_temp_c=round(heating_c, 2), cooling_temp_c=round(cooling_c, 2))
