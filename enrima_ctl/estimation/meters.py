"""What the meters show: each month's peak, and how the loads depart from their schedules."""

import math
from collections.abc import Container, Mapping
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from enrima_ctl.core import signals
from enrima_ctl.core.component import State
from enrima_ctl.core.observation import Elapsed, IssuedStep
from enrima_ctl.core.series import HOUR_S
from enrima_ctl.core.trace import RESERVED_OWNERS, Trace
from enrima_ctl.estimation.loads import LoadLearner
from enrima_ctl.estimation.sensor_watch import SPIKE_FACTOR
from enrima_ctl.site import Site

_UNEXPLAINED = 1.5
# A sensor's fault may go on for this long.
_FAULT_H = 25.0
# An outlier is this many times the highest load foreseen, and more than a cooker draws.
_OUTLYING, _ORDINARY_KW = 2.5, 8.0
_SCHEDULED = signals.column("carrier", "scheduled_kw", "kW", "Scheduled load", internal=True)
_FORECAST = signals.column("carrier", "forecast_kw", "kW", "Uncorrected load", internal=True)
# With less bought than this, a surplus that no meter shows may have been sold.
_BALANCED_KW = 0.05


class _Doubted(NamedTuple):
    """The last purchase that was not taken for a peak, by the hours watched."""

    kw: float
    at_h: float


class MeterTracker:
    """Billing peaks and learnt load profiles, by carrier."""

    def __init__(self, site: Site):
        self._site = site
        self.peak_kw: dict[str, float] = {}
        self._doubted: dict[str, _Doubted] = {}
        self._month, self._watched_h = 0, 0.0
        self._loads: dict[str, LoadLearner] = {}
        self._last_kw: dict[str, list[float]] = {}
        self._foreseen_kw: dict[str, float] = {}

    def update(self, elapsed: Elapsed, states: Mapping[str, State]) -> None:
        """Take in the step that ended, given the equipment's states as they are now."""
        last, readings, hours = elapsed.last, elapsed.readings, elapsed.hours
        self._watched_h += hours
        for name, carrier in self._site.carriers.items():
            load_kw = self._load_kw(name, elapsed, last, states) if last else None
            if last is None or load_kw is None or self._is_outlier(name, load_kw):
                if name in self._loads:
                    self._loads[name].miss_reading()
            else:
                self._learn(name, load_kw, last, hours)
            if last is None:
                continue
            # A meter bills no peak shorter than a quarter hour.
            for charge in carrier.demand_charges if hours > 0.2 else ():
                planned_kw = 0.0 if elapsed.shadow else last.setpoints.purchase_kw.get(name, 0.0)
                bought_kw = readings.get(f"purchase/{name}", planned_kw)
                if charge.applies(last.row, name):
                    # A load that is reckoned from the purchase cannot vouch for it.
                    metered_kw = readings.get(signals.LOAD_READING.of(name), 0.0)
                    usual_kw = max(planned_kw + metered_kw, charge.expected_kw)
                    key, most_kw = charge.key(name), carrier.max_purchase_kw or math.inf
                    believed_kw = self._believed_kw(key, bought_kw, usual_kw, hours)
                    self.peak_kw[key] = max(self.peak_kw.get(key, 0.0), min(believed_kw, most_kw))
        local = datetime.fromtimestamp(elapsed.now + 30, self._site.location.zone)
        month = local.year * 12 + local.month
        # A clock that is briefly wrong must not wipe the peak, so it takes a whole step to.
        if month != self._month and (
            last is not None or month == self._month + 1 or not self._month
        ):
            self._month, self.peak_kw, self._doubted = month, {}, {}

    def _is_outlier(self, name: str, load_kw: float) -> bool:
        """A load far over all that is foreseen is not learnt, unless the two steps before agree."""
        last_kw = self._last_kw[name] = [*self._last_kw.get(name, [0.0, 0.0])[-2:], load_kw]
        scheduled_kw = self._site.carriers[name].load_kw.values
        foreseen_kw = max(self._foreseen_kw.get(name, 0.0), *scheduled_kw)
        is_far = self._watched_h > 24 and load_kw > max(_OUTLYING * foreseen_kw, _ORDINARY_KW)
        return is_far and min(last_kw) < load_kw / 2

    def _believed_kw(self, name: str, bought_kw: float, explained_kw: float, hours: float) -> float:
        """A purchase far over the peak, that neither orders nor loads explain, must come twice.

        It counts if it comes again on another day or, unless it is a spike, in the next step.
        A peak that is taken too high gives away the month's saving. One too low costs little.
        """
        peak_kw, earlier = self.peak_kw.get(name, 0.0), self._doubted.get(name)
        since_h = self._watched_h - earlier.at_h if earlier else math.inf
        usual_kw = explained_kw if since_h < _FAULT_H else max(peak_kw, explained_kw)
        is_usual = bought_kw <= max(_UNEXPLAINED * usual_kw, peak_kw)
        if is_usual or self._watched_h <= 24 or not peak_kw:
            return bought_kw
        self._doubted[name] = _Doubted(bought_kw, self._watched_h)
        twice_kw = min(bought_kw, earlier.kw if earlier else 0.0)
        lasts = since_h < hours + 1e-6 and twice_kw < SPIKE_FACTOR * max(peak_kw, explained_kw)
        return twice_kw if lasts or since_h >= _FAULT_H else 0.0

    def forget(self, parts: Container[str]) -> None:
        """Drop the ``peaks``, the ``loads``, or both."""
        if "peaks" in parts:
            self.peak_kw, self._doubted = {}, {}
        if "loads" in parts:
            self._loads = {}

    def _load_kw(
        self, name: str, elapsed: Elapsed, last: IssuedStep, states: Mapping[str, State]
    ) -> float | None:
        """The load's own meter, or else the main meter less all else that it feeds."""
        readings = elapsed.readings
        if (load_kw := readings.get(signals.LOAD_READING.of(name))) is not None:
            return load_kw
        bought_kw = readings.get(signals.PURCHASE_READING.of(name))
        sold_kw = readings.get(signals.SALE_READING.of(name))
        if bought_kw is None or elapsed.shadow or name == self._site.heat_carrier:
            return None
        flows = signals.flows_of(name, last.row).items()
        planned = {owner: kw for owner, kw in flows if owner not in RESERVED_OWNERS}
        measured = {
            owner: kw
            for owner in planned.keys() & self._site.equipment.keys()
            if (kw := self._site.equipment[owner].measured_flow_kw(name, states[owner])) is not None
        }
        # With no device to steer, the main meter is left to tell the zones' heat.
        if not measured:
            return None
        # A battery that only balances the meter sells nothing.
        orders = last.setpoints.devices
        givers = (owner for owner, kw in (planned | measured).items() if kw > _BALANCED_KW)
        may_sell = any(orders.get(owner, {}).get("max_kw", -1) < 0 for owner in givers)
        if sold_kw is None and abs(bought_kw) < _BALANCED_KW and may_sell:
            return None
        return bought_kw - (sold_kw or 0.0) + sum((planned | measured).values())

    def _learn(self, name: str, load_kw: float, last: IssuedStep, hours: float) -> None:
        learner = self._loads.setdefault(name, LoadLearner())
        if _SCHEDULED.of(name) in last.row and self._site.control.learn:
            learner.learn_profile(last.hour, load_kw - last.row[_SCHEDULED.of(name)], hours)
        forecast_kw = last.row.get(_FORECAST.of(name), last.row[signals.LOAD.of(name)])
        learner.learn_error(load_kw - forecast_kw, hours)

    def correct(
        self, outlook: Trace, hours: Any, forecasts: Container[str], present: Mapping[str, float]
    ) -> None:
        """Correct an outlook's loads by history and the present, and give their spread."""
        columns, leads_h = outlook.columns, (outlook.edges[1:] - outlook.edges[0]) / HOUR_S
        for name in self._site.carriers:
            key, now_kw = signals.LOAD.of(name), present.get(signals.LOAD_READING.of(name))
            load_kw, by_hour_kw = columns[key], None
            if name not in self._loads and now_kw is None and not load_kw.any():
                columns[_SCHEDULED.of(name)] = load_kw
                continue
            learner = self._loads.setdefault(name, LoadLearner())
            if f"load_{name}_kw" not in forecasts:
                columns[_SCHEDULED.of(name)] = load_kw
                departure_kw, by_hour_kw = (values[hours] for values in learner.profile())
                load_kw = np.maximum(load_kw + departure_kw, 0.0)
            error_kw = None if now_kw is None else now_kw - load_kw.item(0)
            correction_kw = learner.correction_kw(leads_h - outlook.hours / 2, error_kw)
            columns[_FORECAST.of(name)], self._foreseen_kw[name] = load_kw, float(load_kw.max())
            columns[key] = np.maximum(load_kw + correction_kw, 0.0)
            columns[signals.LOAD_SPREAD.of(name)] = learner.spread_kw(load_kw, by_hour_kw)

    def state(self) -> dict[str, Any]:
        """What to store."""
        return {
            "month": self._month,
            "peak_kw": dict(self.peak_kw),
            "loads": {name: learner.state() for name, learner in self._loads.items()},
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Take up what is stored of the carriers that the site still has."""
        carriers = self._site.carriers
        self._month = int(state["month"])
        peaks = state["peak_kw"].items()
        self.peak_kw = {n: float(kw) for n, kw in peaks if n.partition(".")[0] in carriers}
        self._loads = {
            n: LoadLearner.from_state(v) for n, v in state["loads"].items() if n in carriers
        }
