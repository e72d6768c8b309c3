"""One plain sentence that says why, from the published orders and the plan."""

from collections.abc import Callable

import numpy as np

from enrima_ctl.building.emitters.water import WATER_HEAT
from enrima_ctl.control.causes import Causes, clock, first_step
from enrima_ctl.control.departures import negligible_kw
from enrima_ctl.control.types import Setpoints
from enrima_ctl.core import signals
from enrima_ctl.core.observation import Row
from enrima_ctl.core.trace import Trace
from enrima_ctl.site import Site

_NOTABLE_K = 0.15
# A rank, with 0 the most notable, and what writes the clause. Only one zone's is ever written.
Story = tuple[int, Callable[[], str]]


def explain(site: Site, plan: Trace, row: Row, setpoints: Setpoints, rule: Setpoints) -> str:
    """The most notable zone's story, then that of the most notable store or array."""
    stories = {n: _ZoneReason(site, plan, n, setpoints, rule).story() for n in site.zones}
    name = min(stories, key=lambda zone: stories[zone][0])
    sentence = ("" if len(stories) == 1 else f"in {name}, ") + stories[name][1]()
    return f"{sentence[0].upper()}{sentence[1:]}{_equipment_story(site, row, setpoints)}."


class _ZoneReason:
    def __init__(self, site: Site, plan: Trace, name: str, setpoints: Setpoints, rule: Setpoints):
        self._site, self._plan, self._name = site, plan, name
        self._ordered, self._rule = setpoints.zones[name], rule.zones[name]
        self._air_c = plan[signals.ZONE_TEMP.of(name)]
        self._lower_c = plan[signals.COMFORT_MIN.of(name)]
        self._least_kw = negligible_kw(site, name)
        self._water = next(
            (
                order
                for circuit, order in setpoints.circuits.items()
                if any(z == name and e.is_steered(site) for z, e in site.emitters_on(circuit))
            ),
            None,
        )
        """The order of the circuit whose temperature, and not a thermostat, sets the zone's."""

    def story(self) -> Story:
        site, heating_c = self._site, self._ordered.zone_temp_c
        if self._air_c[0] < self._lower_c[0] - _NOTABLE_K:
            return 0, self._short
        if site.control.strategy != "opt":
            strategy = site.control.strategy.upper()
            return 3, lambda: f"holding {heating_c:g} °C, as the {strategy} strategy asks"
        if self._water and self._water.on:
            return 1, self._by_water
        if not self._water and heating_c > self._rule.zone_temp_c:
            return 1, lambda: self._ahead() or f"preheating to {heating_c:g} °C{self._cause(False)}"
        if (cooling_c := self._ordered.cooling_temp_c) < self._rule.cooling_temp_c:
            return 1, lambda: f"precooling to {cooling_c:g} °C{self._cause(True)}"
        if not self._water and heating_c > self._lower_c[0] + _NOTABLE_K:
            over = f"heating to {heating_c:g} °C, over the lower limit of {self._lower_c[0]:g} °C"
            return 2, lambda: self._ahead() or over
        if self._plan[signals.REMOVED_HEAT.of(self._name)][0] > self._least_kw:
            return 2, lambda: f"cooling as needed to stay under {cooling_c:g} °C"
        if not self._water and self._plan[signals.HEAT.of(self._name)][0] > self._least_kw:
            return 3, lambda: f"heating as needed to stay over {heating_c:g} °C"
        return 4, self._idle

    def _at(self, edge: int) -> str:
        return clock(self._site, self._plan, edge)

    def _cause(self, cooling: bool) -> str:
        return Causes(self._site, self._plan, self._name, cooling).clause()

    def _short(self) -> str:
        """The plan itself is under the limit: say which bound holds it there, if one does."""
        plan, name = self._plan, self._name
        reached = f"{self._air_c[0]:.1f} °C by {self._at(1)}"
        said = f"the plan reaches only {reached}, under the lower limit of {self._lower_c[0]:g} °C"
        spare_kw, heat_kw = (plan[s.of(name)][0] for s in (signals.SPARE_HEAT, signals.HEAT))
        if spare_kw <= self._least_kw < heat_kw:
            return f"{said}, with the heating at full output"
        for carrier in self._site.carriers:
            bought_kw = plan.columns.get(signals.PURCHASE.of(carrier), np.zeros(1))[0]
            limit_kw = plan.columns.get(signals.MAX_PURCHASE.of(carrier), [np.inf])[0]
            if bought_kw >= 0.995 * limit_kw:
                return f"{said}, with {carrier} at its limit of {round(limit_kw, 1):g} kW"
        return said

    def _ahead(self) -> str | None:
        """The clause for a setpoint that is a lower limit yet to come."""
        heating_c = self._ordered.zone_temp_c
        step = first_step(np.abs(self._lower_c - heating_c) < 0.01)
        if step is None or self._lower_c[:step].max() > heating_c:
            return None
        return (
            f"set to {heating_c:g} °C ahead of {self._at(step + 1)}, when that is the lower limit"
        )

    def _by_water(self) -> str:
        assert self._water
        said = f"heating with water at {self._water.supply_temp_c:g} °C"
        over_k = self._air_c - self._lower_c
        step = first_step(over_k < _NOTABLE_K)
        is_planned = self._plan[WATER_HEAT.of(self._name)][0] > self._least_kw
        if is_planned and over_k[:step].max() > 2 * _NOTABLE_K and (cause := self._cause(False)):
            return said + cause
        if step is None:
            return said
        return f"{said}, for the lower limit of {self._lower_c[step]:g} °C at {self._at(step + 1)}"

    def _idle(self) -> str:
        columns = self._plan.columns
        heat_kw = columns[(WATER_HEAT if self._water else signals.HEAT).of(self._name)]
        step = first_step(heat_kw > self._least_kw)
        until = "throughout the plan" if step is None else f"until {self._at(step)}"
        if not self._water:
            return f"no heating is needed {until}"
        if heat_kw[0] > self._least_kw:
            return f"the circuit is off, as the plan's {heat_kw[0]:.1f} kW is too little to run it"
        return f"the circuit needs no heat {until}"


def _equipment_story(site: Site, row: Row, setpoints: Setpoints) -> str:
    stories = {0.1: ""}
    for name, power_kw in setpoints.equipment_kw.items():
        if story := site.equipment[name].explain(name, row, power_kw):
            stories[story[0]] = f"; {site.money.label(story[1])}"
    return stories[max(stories)]
