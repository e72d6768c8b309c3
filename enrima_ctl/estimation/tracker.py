"""The controller's picture of the site, carried from one step to the next."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from enrima_ctl.core import signals
from enrima_ctl.core.component import Start, State
from enrima_ctl.core.observation import Elapsed, IssuedStep, Observation, Sample
from enrima_ctl.core.trace import Trace
from enrima_ctl.estimation.meters import MeterTracker
from enrima_ctl.estimation.zones import ZoneTracker
from enrima_ctl.site import Site

_HEAT_RESERVE = 0.1


class Tracker:
    """Joins the estimates of zones, meters and equipment."""

    def __init__(self, site: Site, shadow: bool):
        self._site, self.shadow = site, shadow
        self._was_shadow: bool | None = None
        self.zones, self.meters = ZoneTracker(site), MeterTracker(site)
        self.states: dict[str, State] = {name: {} for name in (*site.equipment, *site.zones)}
        self._updated_at = -math.inf
        self._issued: IssuedStep | None = None
        self.transients: set[str] = set()
        """The readings of the last update that were set aside."""

    def elapsed(self, now: float, readings: Mapping[str, float]) -> Elapsed:
        """What has happened since the last decision."""
        last = self._issued
        if last is not None and not 1.0 <= now - last.start <= 1.5 * self._site.step_s:
            last = None
        shadow = self.shadow if self._was_shadow is None else self._was_shadow
        return Elapsed(now, readings, last, now - self._updated_at, shadow)

    def in_force(self, now: float) -> IssuedStep | None:
        """The step whose orders the devices still follow."""
        last = self._issued
        return last if last and 0 <= now - last.start <= 1.5 * self._site.step_s else None

    def update(self, elapsed: Elapsed) -> Sample | None:
        """Bring the picture up to now. Returns the step that ended, if it was seen whole."""
        states = self._emitter_states(elapsed)
        self.transients = self.zones.transients(replace(elapsed, states=states))
        if self.transients:
            elapsed = replace(elapsed, readings=self.lasting(elapsed.readings))
            states = self._emitter_states(elapsed)
        self.states |= states
        sample = self.zones.update(replace(elapsed, states=self.states))
        for name, item in self._site.equipment.items():
            self.states[name] = item.observe(name, self.states[name], elapsed)
        self.meters.update(elapsed, self.states)
        self._updated_at = elapsed.now
        return sample

    def _emitter_states(self, elapsed: Elapsed) -> dict[str, State]:
        return {
            name: {
                key: value
                for emitter in zone.all_emitters
                for key, value in emitter.observe(
                    name, self._site, self.states[name], elapsed
                ).items()
            }
            for name, zone in self._site.zones.items()
        }

    def lasting(self, readings: Mapping[str, float]) -> dict[str, float]:
        """The readings that may be learnt from."""
        return {name: value for name, value in readings.items() if name not in self.transients}

    def correct(self, outlook: Trace, hours: Any, observation: Observation) -> None:
        """Add what has been learnt about gains and loads to an outlook."""
        self.zones.correct(outlook.columns, hours)
        self.meters.correct(outlook, hours, observation.forecasts, observation.present)

    def start(self, outlook: Trace) -> Start:
        """The state to plan from."""
        site = self._site
        # What is stored is bought in the cheap hours, so that is what its loss costs.
        prices = (key for key in map(signals.PRICE.of, site.carriers) if key in outlook.columns)
        row = {key: float(np.sort(outlook[key])[len(outlook) // 5]) for key in prices}
        row[signals.OUTDOOR_TEMP.name] = float(outlook[signals.OUTDOOR_TEMP.name].mean())
        row |= {key: outlook[key].item(0) for key in map(signals.COMFORT_MIN.of, site.zones)}
        zones = {name: self.zones.start(name, row) for name in site.zones}
        reserve = _HEAT_RESERVE * site.control.risk_aversion
        return Start(zones, dict(self.states), dict(self.meters.peak_kw), reserve)

    def note(self, issued: IssuedStep) -> None:
        """Note what was foreseen and ordered for the step that begins."""
        self._issued, self._was_shadow = issued, self.shadow
        for name, item in self._site.equipment.items():
            self.states[name] = item.note_order(
                name, self.states[name], issued.start, issued.setpoints
            )

    def forget_zones(self) -> None:
        """Go back to the site file's models of the zones."""
        self.zones = ZoneTracker(self._site)

    def estimates(self) -> dict[str, float]:
        """What no sensor shows, by column."""
        peaks = {
            signals.PEAK.of(carrier) + dot + period: kw
            for key, kw in self.meters.peak_kw.items()
            for carrier, dot, period in [key.partition(".")]
        }
        emitters = {
            f"zone.{name}.{quantity}": value
            for name in self._site.zones
            for quantity, value in self.states[name].items()
            if ("zone", quantity) in signals.COLUMNS
        }
        return peaks | emitters | self.zones.estimates()

    def state(self) -> dict[str, Any]:
        """What to store."""
        return {
            "updated_at": max(self._updated_at, 0.0),
            "equipment": {name: dict(state) for name, state in self.states.items()},
            **self.zones.state(),
            **self.meters.state(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Take from a stored state whatever still has a place in the site."""
        self._updated_at = float(state["updated_at"])
        self.meters.restore(state)
        for name in self.states.keys() & state["equipment"].keys():
            self.states[name] = {k: float(v) for k, v in state["equipment"][name].items()}
        self.zones.restore(state)
