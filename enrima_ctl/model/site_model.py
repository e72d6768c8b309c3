"""The whole site as one NLP (Eq. 25)."""

import time
from collections.abc import Callable

import casadi as ca
import numpy as np

from enrima_ctl.building.air_system import AirSystem
from enrima_ctl.building.circuit import CircuitModel
from enrima_ctl.building.heat_balance import ZoneModel
from enrima_ctl.core import signals
from enrima_ctl.core.component import Component, Start
from enrima_ctl.core.series import DAY_S, Array
from enrima_ctl.core.trace import Trace
from enrima_ctl.model.carrier import CarrierModel
from enrima_ctl.model.commitment import Commitment
from enrima_ctl.model.program import Numbers, Program, co2_eur_kg
from enrima_ctl.model.solver import Solution, Solver
from enrima_ctl.site import Site
from enrima_ctl.site.schema import Strategy


class SiteModel:
    """Built once for a site and a number of steps. Every number that changes is a parameter."""

    def __init__(
        self,
        site: Site,
        steps: int,
        zone_model: Callable[[Program, str], ZoneModel] = ZoneModel,
        in_closed_loop: bool = True,
        limited: frozenset[str] = frozenset(),
    ):
        self._program = program = Program(site, steps, in_closed_loop)
        program.limited = limited
        circuit = CircuitModel(program)
        air = [AirSystem(program, name) for name in site.air_handlers]
        zones = {name: zone_model(program, name) for name in site.zones}
        air_c = {name: zone.air_c for name, zone in zones.items()}
        for zone in zones.values():
            zone.connect(program, air_c)
        for system in air:
            system.close(program)
        tanks_first = sorted(site.equipment.items(), key=lambda each: not each[1].sets_water_temp)
        equipment = [item.formulate(name, program) for name, item in tanks_first]
        for item in equipment:
            item.close(program)
        carriers = [CarrierModel(program, name) for name in site.carriers]
        self._components: list[Component] = [circuit, *zones.values(), *air, *equipment, *carriers]
        # Orders for devices follow from the settled meters.
        self._finishing = sorted(self._components, key=lambda each: each not in carriers)
        for carrier, flows in program.flows.items():
            program.outputs |= {f"flow.{carrier}.{owner}": kw for owner, kw in flows.items()}
        program.outputs |= {
            "cost_eur": program.cost_eur,
            "co2_kg": program.co2_kg,
            "primary_energy_kwh": program.primary_kwh,
            "too_cold_kh": ca.SX.zeros(steps),
            "too_warm_kh": ca.SX.zeros(steps),
        }
        # Eq. 25 times the cost scale, so that the objective and its penalties are in euros.
        control, per_eur = site.control, site.money.per_eur
        weighted = (1 - control.co2_weight) * program.cost_eur + co2_eur_kg(site) * program.co2_kg
        objective = ca.sum1(weighted) / per_eur + program.penalty_eur
        self.solver = Solver(program, objective)
        self.commitment = Commitment(program, self.solver)
        self._last: tuple[Array, Solution, Solution] | None = None
        self.objective_eur = np.nan
        """Of the latest plan: its weighted cost and CO₂, and its penalties."""

    @property
    def has_switches(self) -> bool:
        """Whether a plan needs an on/off schedule, which makes it many times dearer to find."""
        return bool(self._program.switches)

    def taking_limits_of(self, outlook: Trace) -> "SiteModel":
        """This model, or a new one the first time that an operator limits a purchase.

        A purchase with no limit needs no variable, so only a site that gets one pays for it.
        """
        site, limited = self._program.site, self._program.limited
        needed = signals.MAX_PURCHASE.by_owner(outlook.columns)
        new = {name for name in needed if not site.carriers[name].limits_purchase} - limited
        return SiteModel(site, self._program.steps, limited=limited | new) if new else self

    def numbers(self, outlook: Trace, start: Start, strategy: Strategy | None = None) -> Numbers:
        """The parameters and bounds of one plan."""
        numbers = Numbers(
            self._program, outlook, start, strategy or self._program.site.control.strategy
        )
        for component in self._components:
            component.load(numbers)
        for switch in self._program.switches:
            switch.tighten(numbers)
        return numbers

    def plan(self, outlook: Trace, start: Start, strategy: Strategy | None = None) -> Trace:
        """The best plan, with the outlook's columns beside its own. Raises ``SolveError``."""
        deadline = time.perf_counter() + self._program.site.control.solve_limit_s
        numbers = self.numbers(outlook, start, strategy)
        near_relaxed, near = self._warm_starts(outlook.edges)
        self._last = None
        relaxed, solution = self.commitment.plan(numbers, near_relaxed, near, deadline)
        columns = outlook.columns | self.solver.columns(numbers, solution)
        if self._program.switches and self._program.in_closed_loop:
            temps_c = signals.ZONE_TEMP.by_owner(self.solver.columns(numbers, relaxed))
            columns |= {signals.RELAXED_TEMP.of(name): each for name, each in temps_c.items()}
        for component in self._finishing:
            component.finish(numbers, columns)
        self._last = (outlook.edges, relaxed, solution)
        self.objective_eur = solution.objective * self._program.site.money.per_eur
        return Trace(outlook.edges, columns)

    def forget(self) -> None:
        """Start the next solve from nothing. A bad plan must not seed another."""
        self._last = None
        self.commitment.forget()

    def _warm_starts(self, edges: Array) -> list[Solution | None]:
        """The last relaxed and final solution at the same times, or else a day earlier."""
        if self._last is None:
            return [None, None]
        old_edges, *solutions = self._last
        middles = (edges[:-1] + edges[1:]) / 2
        if old_edges[-1] - old_edges[0] > 0.9 * DAY_S:
            middles = middles - DAY_S * (middles > old_edges[-1])
        sources = old_edges[1:-1].searchsorted(middles)
        return [self.solver.shifted(solution, sources) for solution in solutions]
