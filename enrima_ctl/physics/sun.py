"""The sun on a tilted surface, from the irradiance on the horizontal. For arrays only."""

import math

import numpy as np

from enrima_ctl.core.series import DAY_S, Array

_J2000_S = 946728000.0
_SOLAR_CONSTANT_W_M2 = 1361.0
_GROUND_ALBEDO = 0.2


def direction(instants_s: Array, latitude_deg: float, longitude_deg: float) -> tuple[Array, ...]:
    """The east, north and up parts of the unit vector to the sun, good to about 0.1°."""
    days = (instants_s - _J2000_S) / DAY_S
    anomaly = 6.24004 + 0.01720197 * days
    ecliptic = 4.89495 + 0.01720279 * days + 0.033423 * np.sin(anomaly)
    sidereal = 4.894961 + 6.300388099 * days + math.radians(longitude_deg)
    x, along = np.cos(ecliptic), np.sin(ecliptic)
    y, z = 0.91750 * along, 0.39773 * along  # Tilted by the obliquity, 23.44°.
    cos_time, sin_time = np.cos(sidereal), np.sin(sidereal)
    meridian = x * cos_time + y * sin_time
    cos_lat, sin_lat = math.cos(math.radians(latitude_deg)), math.sin(math.radians(latitude_deg))
    return (
        y * cos_time - x * sin_time,
        z * cos_lat - meridian * sin_lat,
        z * sin_lat + meridian * cos_lat,
    )


class Sky:
    """Horizontal irradiance split into beam and diffuse by the correlation of Erbs et al."""

    def __init__(
        self, ghi_w_m2: Array, instants_s: Array, latitude_deg: float, longitude_deg: float
    ):
        self._east, self._north, self._up = direction(instants_s, latitude_deg, longitude_deg)
        # Near the horizon the split is ill-conditioned, so all light counts as diffuse there.
        height = np.maximum(self._up, 0.087)
        k = np.minimum(ghi_w_m2 / (_SOLAR_CONSTANT_W_M2 * height), 0.8)
        diffuse_fraction = 0.9511 + k * (-0.1604 + k * (4.388 + k * (-16.638 + k * 12.336)))
        beam_share = np.where(k <= 0.22, 0.09 * k, 1 - diffuse_fraction) * (self._up > 0.087)
        self._dni = np.minimum(ghi_w_m2 * beam_share / height, 1100.0)
        self._dhi = ghi_w_m2 - self._dni * height
        self._ghi = ghi_w_m2

    def on(self, tilt_deg: float, azimuth_deg: float | None) -> Array:
        """W/m² on a surface under an isotropic sky. With no azimuth, a quarter faces each way."""
        level, steep = math.cos(math.radians(tilt_deg)), math.sin(math.radians(tilt_deg))
        if azimuth_deg is None:
            sideways = steep * np.array([self._east, -self._east, self._north, -self._north])
            facing = np.maximum(sideways + level * self._up, 0.0).sum(axis=0) / 4
        else:
            east, north = math.sin(math.radians(azimuth_deg)), math.cos(math.radians(azimuth_deg))
            sideways = steep * east * self._east + steep * north * self._north
            facing = np.maximum(sideways + level * self._up, 0.0)
        scattered = self._dhi * ((1 + level) / 2) + self._ghi * (_GROUND_ALBEDO * (1 - level) / 2)
        return np.asarray(self._dni * facing + scattered)


def plane_w_m2(
    ghi_w_m2: Array,
    instants_s: Array,
    latitude_deg: float,
    longitude_deg: float,
    tilt_deg: float,
    azimuth_deg: float | None,
) -> Array:
    """The irradiance on one surface, with the sun placed at the given instants."""
    return Sky(ghi_w_m2, instants_s, latitude_deg, longitude_deg).on(tilt_deg, azimuth_deg)


class Irradiance:
    """The sun on any surface, over a run of steps.

    ``solar_w_m2`` is on every surface alike. Where it is not known, ``ghi_w_m2`` is projected.
    """

    def __init__(
        self,
        ghi_w_m2: Array | None,
        solar_w_m2: Array | None,
        instants_s: Array,
        latitude_deg: float,
        longitude_deg: float,
    ):
        self.steps, self._solar_w_m2, self._sky = len(instants_s), solar_w_m2, None
        if ghi_w_m2 is not None:
            self._sky = Sky(np.fmax(ghi_w_m2, 0.0), instants_s, latitude_deg, longitude_deg)
        self._planes: dict[tuple[float, float | None], Array] = {}

    def kw_m2(self, tilt_deg: float, azimuth_deg: float | None) -> Array:
        """The irradiance in the plane of a surface."""
        if (tilt_deg, azimuth_deg) not in self._planes:
            w_m2 = self._sky.on(tilt_deg, azimuth_deg) if self._sky else np.zeros(self.steps)
            if (given := self._solar_w_m2) is not None:
                w_m2 = np.maximum(np.where(np.isnan(given), w_m2, given), 0.0)
            self._planes[tilt_deg, azimuth_deg] = w_m2 / 1000
        return self._planes[tilt_deg, azimuth_deg]
