"""The whole site as one NLP (Eq. 25), and the rounding of its few yes-or-no choices."""

import time
from collections.abc import Callable
from contextlib import suppress

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from enrima_ctl.building.circuit import CircuitModel
from enrima_ctl.building.heat_balance import ZoneModel
from enrima_ctl.core.component import Block, Component, Start
from enrima_ctl.core.series import DAY_S, Array
from enrima_ctl.core.trace import Trace
from enrima_ctl.model.carrier import CarrierModel
from enrima_ctl.model.program import Numbers, Program
from enrima_ctl.model.solver import Solution, SolveError, Solver
from enrima_ctl.site import Site
from enrima_ctl.site.schema import Strategy

# A variable under this share of its typical size is the interior-point method's way of saying 0.
_NEGLIGIBLE = 5e-3
# From the most eager rounding of on/off units to the most sparing.
_THRESHOLDS = (0.05, 0.3, 0.55, 0.9)


class SiteModel:
    """Built once for a site and a number of steps. Every number that changes is a parameter."""

    def __init__(
        self, site: Site, steps: int, zone_model: Callable[[Program, str], ZoneModel] = ZoneModel
    ):
        self._program = program = Program(site, steps)
        circuit = CircuitModel(program)
        zones = {name: zone_model(program, name) for name in site.zones}
        air_c = {name: zone.air_c for name, zone in zones.items()}
        for zone in zones.values():
            zone.connect(program, air_c)
        equipment = [item.formulate(name, program) for name, item in site.equipment.items()]
        carriers = [CarrierModel(program, name) for name in site.carriers]
        self._components: list[Component] = [circuit, *zones.values(), *equipment, *carriers]
        self._switches = program.switches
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
        cost_scale = control.cost_scale_eur or per_eur
        co2_eur_kg = control.co2_weight * cost_scale / control.co2_scale_kg
        weighted = (1 - control.co2_weight) * program.cost_eur + co2_eur_kg * program.co2_kg
        objective = ca.sum1(weighted) / per_eur + program.penalty_eur
        self.solver = Solver(program, objective, bool(self._switches))
        self._last: tuple[Array, Solution] | None = None
        self.objective_eur = np.nan
        """Of the latest plan: its weighted cost and CO₂, and its penalties."""

    def numbers(self, outlook: Trace, start: Start, strategy: Strategy | None = None) -> Numbers:
        """The parameters and bounds of one plan."""
        numbers = Numbers(
            self._program, outlook, start, strategy or self._program.site.control.strategy
        )
        for component in self._components:
            component.load(numbers)
        return numbers

    def plan(self, outlook: Trace, start: Start, strategy: Strategy | None = None) -> Trace:
        """The best plan, with the outlook's columns beside its own. Raises ``SolveError``."""
        deadline = time.perf_counter() + self._program.site.control.solve_limit_s
        numbers = self.numbers(outlook, start, strategy)
        near = self._warm_start(outlook.edges)
        self.forget()
        relaxed = self.solver.solve(numbers, near, deadline)
        solution = self.decide(numbers, relaxed, deadline)
        columns = outlook.columns | self.solver.columns(numbers, solution)
        for component in self._components:
            component.finish(numbers, columns)
        self._last = (outlook.edges, relaxed)
        self.objective_eur = solution.objective * self._program.site.money.per_eur
        return Trace(outlook.edges, columns)

    def forget(self) -> None:
        """Start the next solve from nothing. A bad plan must not seed another."""
        self._last = None

    def _warm_start(self, edges: Array) -> Solution | None:
        """The last solution at the same times, or a day earlier where it did not reach."""
        if self._last is None:
            return None
        old_edges, solution = self._last
        middles = (edges[:-1] + edges[1:]) / 2
        if old_edges[-1] - old_edges[0] > 0.9 * DAY_S:
            middles = middles - DAY_S * (middles > old_edges[-1])
        return self.solver.shifted(solution, old_edges[1:-1].searchsorted(middles))

    def decide(self, numbers: Numbers, relaxed: Solution, deadline: float) -> Solution:
        """Turn a relaxed solution into one that real equipment can follow.

        On/off units are rounded in several ways, and the best result is kept.
        """
        if not self._switches:
            return self._separate(numbers, relaxed, deadline)
        lower, upper = numbers.lower, numbers.upper
        roundings = [
            [each.pattern(numbers, relaxed.x[each.on.at], threshold) for each in self._switches]
            for threshold in _THRESHOLDS
        ]
        solutions = []
        for patterns in np.unique(roundings, axis=0):
            numbers.lower, numbers.upper = lower.copy(), upper.copy()
            for switch, pattern in zip(self._switches, patterns, strict=True):
                switch.commit(numbers, pattern)
            with suppress(SolveError):
                rounded = self.solver.solve(numbers, relaxed, deadline)
                solutions.append(self._separate(numbers, rounded, deadline))
        if not solutions:
            raise SolveError("the solver stopped: no on/off schedule was found")
        return min(solutions, key=lambda solution: solution.objective)

    def _separate(self, numbers: Numbers, solution: Solution, deadline: float) -> Solution:
        """Where two things run that must not run at once, stop the lesser and solve again."""
        while True:
            clashes = [
                (pair, on)
                for pair in self._program.exclusive
                for on in [(_running(solution, pair.first), _running(solution, pair.second))]
                if (on[0] & on[1]).any()
            ]
            if not clashes:
                return solution
            columns = self.solver.columns(numbers, solution)
            for pair, (first_on, second_on) in clashes:
                first_wins = first_on & (~second_on | (pair.balance(columns) > 0))
                numbers.upper[pair.second.at][first_wins] = 0.0
                numbers.upper[pair.first.at][second_on & ~first_wins] = 0.0
            solution = self.solver.solve(numbers, solution, deadline)


def _running(solution: Solution, variable: Block) -> NDArray[np.bool_]:
    return solution.x[variable.at] > _NEGLIGIBLE * variable.size
