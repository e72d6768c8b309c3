"""What the meters show: each month's peak, and how the loads depart from their schedules."""

from collections.abc import Container
from datetime import datetime
from typing import Any

import numpy as np

from enrima_ctl.core.observation import Elapsed
from enrima_ctl.core.series import Array
from enrima_ctl.estimation.profiles import LearntProfile
from enrima_ctl.site import Site

_LOAD_RATE = 0.4
_UNEXPLAINED = 1.5


class MeterTracker:
    """Billing peaks and learnt load profiles, by carrier."""

    def __init__(self, site: Site):
        self._site = site
        self.peak_kw: dict[str, float] = {}
        self._unconfirmed_kw: dict[str, float] = {}
        self._month, self._watched_h = 0, 0.0
        self._loads: dict[str, LearntProfile] = {}

    def update(self, elapsed: Elapsed) -> None:
        """Take in the step that ended."""
        last, readings, hours = elapsed.last, elapsed.readings, elapsed.hours
        self._watched_h += hours
        for name, carrier in self._site.carriers.items() if last else ():
            assert last is not None
            load_kw = readings.get(f"load/{name}")
            if load_kw is not None and self._site.control.learn:
                profile = self._loads.setdefault(name, LearntProfile(_LOAD_RATE))
                profile.learn(last.hour, load_kw - last.row[f"carrier.{name}.load_kw"], hours)
            # A meter bills no peak shorter than a quarter hour.
            if carrier.demand_charge_eur_kw and hours > 0.2:
                planned_kw = 0.0 if elapsed.shadow else last.setpoints.purchase_kw.get(name, 0.0)
                bought_kw = readings.get(f"purchase/{name}", planned_kw)
                self._raise_peak(name, bought_kw, planned_kw + (load_kw or 0.0))
        local = datetime.fromtimestamp(elapsed.now + 30, self._site.location.zone)
        month = local.year * 12 + local.month
        # A clock that is briefly wrong must not wipe the peak, so it takes a whole step to.
        if month != self._month and (
            last is not None or month == self._month + 1 or not self._month
        ):
            self._month, self.peak_kw, self._unconfirmed_kw = month, {}, {}

    def _raise_peak(self, name: str, bought_kw: float, explained_kw: float) -> None:
        """A purchase far over the peak, that neither orders nor loads explain, must come twice.

        A peak that is taken too high gives away the month's saving. One too low costs little.
        """
        carrier, peak_kw = self._site.carriers[name], self.peak_kw.get(name, 0.0)
        bought_kw = min(bought_kw, carrier.max_purchase_kw or bought_kw)
        usual_kw = max(peak_kw, explained_kw, carrier.expected_peak_kw)
        if self._watched_h > 24 and peak_kw and bought_kw > _UNEXPLAINED * usual_kw:
            earlier_kw = self._unconfirmed_kw.get(name, 0.0)
            self._unconfirmed_kw[name] = max(bought_kw, earlier_kw)
            bought_kw = min(bought_kw, earlier_kw)
        self.peak_kw[name] = max(peak_kw, bought_kw)

    def forget(self, parts: Container[str]) -> None:
        """Drop the ``peaks``, the ``loads``, or both."""
        if "peaks" in parts:
            self.peak_kw, self._unconfirmed_kw = {}, {}
        if "loads" in parts:
            self._loads = {}

    def correct(self, columns: dict[str, Array], hours: Any, forecasts: Container[str]) -> None:
        """Add the learnt profiles to the loads of an outlook that no forecast gives."""
        for name, profile in self._loads.items():
            if f"load_{name}_kw" not in forecasts:
                key = f"carrier.{name}.load_kw"
                columns[key] = np.maximum(columns[key] + profile.values[hours], 0.0)

    def state(self) -> dict[str, Any]:
        """What to store."""
        return {
            "month": self._month,
            "peak_kw": dict(self.peak_kw),
            "loads": {name: profile.values.tolist() for name, profile in self._loads.items()},
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Take up what is stored of the carriers that the site still has."""
        carriers = self._site.carriers
        self._month = int(state["month"])
        self.peak_kw = {n: float(kw) for n, kw in state["peak_kw"].items() if n in carriers}
        self._loads = {
            n: LearntProfile(_LOAD_RATE, v) for n, v in state["loads"].items() if n in carriers
        }
