"""How the simulated site differs from its site file. The same seed gives the same differences."""

import math
from dataclasses import dataclass
from zlib import crc32

import numpy as np

from enrima_ctl.core.series import DAY_S, HOUR_S, Array

# No draw is further than this many standard deviations from the site file.
_FURTHEST = 2.0


def wandering(random: np.random.Generator, count: int, lasts: float) -> Array:
    """Noise of unit variance, in which values up to about ``lasts`` apart err alike."""
    weights = np.exp(-np.arange(5 * lasts) / lasts)
    noise = random.standard_normal(count + len(weights) - 1)
    return np.convolve(noise, weights / np.linalg.norm(weights), "valid")


@dataclass(frozen=True)
class Chance:
    """Random draws by name, so that a part added to a site changes no other part's."""

    seed: int
    scale: float = 1.0
    """Multiplies every deviation. With 0 the site is just as its file says."""

    def _random(self, key: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, crc32(key.encode())])

    def normal(self, key: str, deviation: float, count: int) -> Array:
        """Independent errors around 0."""
        draws = self._random(key).standard_normal(count).clip(-_FURTHEST, _FURTHEST)
        return np.asarray(draws * (deviation * self.scale))

    def factor(self, key: str, deviation: float) -> float:
        """What a figure of the site file is multiplied by, for the whole run."""
        return math.exp(self.normal(key, deviation, 1)[0])

    def strayed(
        self, key: str, values: Array, slot_s: float, shift_h: float, daily: float, quick: float
    ) -> Array:
        """A schedule as it is lived: early or late, and with high and low days and hours.

        The last three are standard deviations: of the shift, and of the two as shares.
        """
        if not self.scale or not values.any():
            return values
        slots = np.arange(len(values))
        day = (slots * slot_s // DAY_S).astype(np.intp)
        days = int(day[-1]) + 1
        late = self.normal(key + ".shift", shift_h * HOUR_S / slot_s, days)[day]
        noise = wandering(self._random(key + ".quick"), len(values), HOUR_S / slot_s)
        share = 1 + self.normal(key + ".daily", daily, days)[day]
        share *= 1 + noise.clip(-_FURTHEST, _FURTHEST) * (quick * self.scale)
        return np.asarray(np.interp(slots - late, slots, values) * share.clip(0.0))
