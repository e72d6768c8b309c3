"""The true sun on a surface, from pvlib."""

import numpy as np

from enrima_ctl.core.series import Array
from enrima_ctl.site.schema import Location

_ALBEDO = 0.2


class TrueSky:
    """Horizontal irradiance split by Erbs, and transposed with the sky of Hay and Davies.

    ``solar_w_m2`` is on every surface alike, and holds wherever it is given.
    """

    def __init__(
        self, place: Location, instants_s: Array, ghi_w_m2: Array | None, solar_w_m2: Array | None
    ):
        self._place, self._instants_s, self._solar_w_m2 = place, instants_s, solar_w_m2
        self._ghi = np.zeros(len(instants_s)) if ghi_w_m2 is None else np.fmax(ghi_w_m2, 0.0)
        self._lit = self._ghi > 0 if solar_w_m2 is None else np.zeros(len(instants_s), dtype=bool)
        self._sky: dict[str, Array] = {}
        self._planes: dict[tuple[float, float | None], Array] = {}

    def kw_m2(self, tilt_deg: float, azimuth_deg: float | None) -> Array:
        """The irradiance in the plane of a surface. With no azimuth, a quarter faces each way."""
        if (tilt_deg, azimuth_deg) not in self._planes:
            w_m2 = np.zeros(len(self._ghi))
            if self._solar_w_m2 is not None:
                w_m2 = np.fmax(self._solar_w_m2, 0.0)
            elif self._lit.any():
                ways = (0.0, 90.0, 180.0, 270.0) if azimuth_deg is None else (azimuth_deg,)
                w_m2[self._lit] = np.mean([self._transposed(tilt_deg, way) for way in ways], axis=0)
            self._planes[tilt_deg, azimuth_deg] = w_m2 / 1000
        return self._planes[tilt_deg, azimuth_deg]

    def _transposed(self, tilt_deg: float, azimuth_deg: float) -> Array:
        # These take a second or more to import, and many runs have no use for them.
        import pandas as pd
        from pvlib import irradiance, solarposition

        if not self._sky:
            times, ghi = pd.to_datetime(self._instants_s[self._lit], unit="s"), self._ghi[self._lit]
            sun = solarposition.spa_python(
                times, self._place.latitude_deg, self._place.longitude_deg
            )
            zenith, days = sun["zenith"].to_numpy(), times.day_of_year.to_numpy()
            split = irradiance.erbs(ghi, zenith, days, min_cos_zenith=0.087, max_zenith=85)
            self._sky = {
                "solar_zenith": zenith,
                "solar_azimuth": sun["azimuth"].to_numpy(),
                "ghi": ghi,
                "dni": split["dni"],
                "dhi": split["dhi"],
                "dni_extra": irradiance.get_extra_radiation(days),
            }
        plane = irradiance.get_total_irradiance(
            tilt_deg, azimuth_deg, albedo=_ALBEDO, model="haydavies", **self._sky
        )
        return np.asarray(plane["poa_global"])
