"""The sun on panels that stand in rows, or under a raised horizon. The sky is isotropic."""

import math
from collections.abc import Sequence

import numpy as np

from enrima_ctl.core.series import Array
from enrima_ctl.physics.sun import Sky

_PATCH_DEG = 1.0


def horizon_at_deg(horizon_deg: Sequence[float], azimuth_deg: Array) -> Array:
    """The horizon's elevation, from values at even steps clockwise from north."""
    steps_deg = np.linspace(0, 360, len(horizon_deg), endpoint=False)
    return np.asarray(np.interp(azimuth_deg, steps_deg, horizon_deg, period=360))


def open_sky_share(horizon_deg: Sequence[float], tilt_deg: float, azimuth_deg: float) -> float:
    """The share of a plane's diffuse light that comes from above the horizon."""
    around_deg, up_deg = np.meshgrid(*(np.arange(_PATCH_DEG / 2, n, _PATCH_DEG) for n in (360, 90)))
    aside, up, tilt = (
        np.radians(around_deg - azimuth_deg),
        np.radians(up_deg),
        math.radians(tilt_deg),
    )
    facing = math.cos(tilt) * np.sin(up) + math.sin(tilt) * np.cos(up) * np.cos(aside)
    light = np.maximum(facing, 0.0) * np.cos(up)
    return float(light[up_deg > horizon_at_deg(horizon_deg, around_deg)].sum() / light.sum())


class ShadedSky(Sky):
    """A sky as one surface's panels see it. Their loss is in proportion to the shaded area."""

    horizon_deg: Sequence[float] = (0.0,)
    ground_cover: float | None = None
    """The panels' slant height over the distance between rows. None if they form one plane."""

    def on(self, tilt_deg: float, azimuth_deg: float | None) -> Array:
        assert azimuth_deg is not None
        level, steep = math.cos(math.radians(tilt_deg)), math.sin(math.radians(tilt_deg))
        sun_azimuth_deg = np.degrees(np.arctan2(self._east, self._north))
        aside = np.cos(np.radians(sun_azimuth_deg - azimuth_deg))
        facing = np.maximum(level * self._up + steep * np.hypot(self._east, self._north) * aside, 0)
        sky_view = (1 + level) / 2
        reflected = super().on(tilt_deg, azimuth_deg) - self._dni * facing - self._dhi * sky_view
        if self.ground_cover is not None:
            # A row gets no more beam than falls on its strip of roof. The views of the sky and
            # of the roof follow from Hottel's crossed strings.
            pitch = 1 / self.ground_cover
            facing = np.minimum(facing, pitch * np.maximum(self._up, 0.0))
            sky_view = (1 + pitch - math.hypot(pitch - level, steep)) / 2
            roof_view = (1 + pitch - math.hypot(pitch + level, steep)) / 2
            reflected *= (1 - self.ground_cover) * roof_view / max((1 - level) / 2, 1e-9)
        lit = self._up > np.sin(np.radians(horizon_at_deg(self.horizon_deg, sun_azimuth_deg)))
        sky_view *= open_sky_share(self.horizon_deg, tilt_deg, azimuth_deg)
        return np.asarray(self._dni * facing * lit + self._dhi * sky_view + reflected)
