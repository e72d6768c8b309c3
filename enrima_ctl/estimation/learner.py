"""Recalibration from the controller's own history."""

from collections import deque
from collections.abc import Iterable
from typing import Any

from enrima_ctl.building import Thermal
from enrima_ctl.building.construction import from_table, to_table
from enrima_ctl.core.errors import InputError
from enrima_ctl.core.observation import Sample
from enrima_ctl.core.series import DAY_S
from enrima_ctl.core.table import fingerprint
from enrima_ctl.estimation.calibration import LEAST_DAYS, DayAheadPredictor, fit
from enrima_ctl.estimation.zone_log import from_samples
from enrima_ctl.estimation.zones import ZoneTracker
from enrima_ctl.site import Site

_MEMORY_S = 28 * DAY_S
# If one of these changes in the site file, a stored fit describes another building.
_PHYSICS = (
    "floor_area_m2", "volume_m3", "envelope_area_m2", "envelope_u_w_m2k", "infiltration_per_h",
    "construction", "windows", "radiator", "emitters", "fitted",
)  # fmt: skip


class Learner:
    """Refits each zone with mass: daily while the history is young, then weekly."""

    def __init__(self, site: Site, tracker: ZoneTracker, samples: Iterable[Sample]):
        self._site, self._tracker = site, tracker
        self._zones = [
            name for name, zone in site.zones.items() if zone.has_mass and site.control.learn
        ]
        self._samples: deque[Sample] = deque(maxlen=int(2 * _MEMORY_S / site.step_s))
        self._adopted: dict[str, dict[str, Any]] = {}
        self._tried_at = self._since = 0.0
        for sample in samples:
            self.remember(sample)

    def remember(self, sample: Sample) -> None:
        """Add a step to the history, which stays in order even if the clock went back."""
        if not self._zones:
            return
        samples = self._samples
        while samples and samples[-1]["end"] > sample["start"] + 1:
            samples.pop()
        samples.append(sample)
        while samples[0]["start"] < sample["end"] - _MEMORY_S:
            samples.popleft()

    def forget(self, now: float) -> None:
        """Drop the fits, and the history up to now, also where a restart would bring it back."""
        self._samples.clear()
        self._adopted, self._since = {}, now

    def refit(self, now: float) -> list[dict[str, Any]]:
        """A record for each zone that was due and had enough history."""
        known_s = self._samples[-1]["end"] - self._samples[0]["start"] if self._samples else 0.0
        wait_s = DAY_S if known_s < 14 * DAY_S else 7 * DAY_S
        if known_s < LEAST_DAYS * DAY_S or 0 <= now - self._tried_at < wait_s - 60:
            return []
        self._tried_at = now
        return [record for name in self._zones if (record := self._refit_zone(name))]

    def _refit_zone(self, name: str) -> dict[str, Any] | None:
        log, current = from_samples(self._site, name, self._samples), self._tracker.model(name)
        try:
            result = fit(self._site.zones[name], log)
        except InputError:  # The history has too many gaps.
            return None
        previous_k = DayAheadPredictor(log).rmse_k(current, result.first_held_out)
        table = to_table(result.model._replace(radiator_factor=current.radiator_factor))
        adopted = result.doubt is None and result.holdout_rmse_k < previous_k
        if adopted:
            self._adopt(name, table, self._samples)
        return {
            "zone": name,
            "adopted": adopted,
            "holdout_rmse_k": result.holdout_rmse_k,
            "previous_rmse_k": previous_k,
            "doubt": result.doubt,
            "thermal": table.model_dump(),
        }

    def _adopt(self, name: str, table: Thermal, samples: Iterable[Sample] = ()) -> None:
        self._tracker.adopt(name, from_table(table), samples)
        self._adopted[name] = {
            "zone": fingerprint(self._site.zones[name], *_PHYSICS),
            "thermal": table.model_dump(),
        }

    def state(self) -> dict[str, Any]:
        """What to store."""
        return {"tried_at": self._tried_at, "since": self._since, "adopted": dict(self._adopted)}

    def restore(self, state: dict[str, Any]) -> None:
        """Take up the stored fits of the zones that the site file still describes alike."""
        self._tried_at, self._since = float(state["tried_at"]), float(state.get("since", 0.0))
        while self._samples and self._samples[0]["start"] < self._since:
            self._samples.popleft()
        for name, stored in state["adopted"].items():
            if name in self._zones and stored["zone"] == fingerprint(
                self._site.zones[name], *_PHYSICS
            ):
                self._adopt(name, Thermal.model_validate(stored["thermal"]))
