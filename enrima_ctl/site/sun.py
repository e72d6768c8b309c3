"""The sun on a site's windows and panels."""

import numpy as np

from enrima_ctl.core.series import Array
from enrima_ctl.physics.sun import Irradiance
from enrima_ctl.site.schema import Site


def sun_on_site(
    site: Site, middles: Array, ghi_w_m2: Array | None, solar_w_m2: Array | None
) -> dict[str, Array]:
    """Each zone's solar gain, and what each piece of equipment makes of the sun, as columns."""
    place, columns = site.location, {}
    sun = Irradiance(ghi_w_m2, solar_w_m2, middles, place.latitude_deg, place.longitude_deg)
    for name, zone in site.zones.items():
        gains = (
            w.area_m2 * w.g_value * w.shading_factor * sun.kw_m2(w.tilt_deg, w.azimuth_deg)
            for w in zone.windows
        )
        columns[f"zone.{name}.solar_kw"] = sum(gains, np.zeros(len(middles)))
    for name, item in site.equipment.items():
        columns |= {f"equipment.{name}.{k}": v for k, v in item.in_sun(sun).items()}
    return columns
