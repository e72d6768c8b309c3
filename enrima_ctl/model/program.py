"""What components write their variables, equations and flows into."""

import copy
from collections import defaultdict
from typing import Self

import casadi as ca
import numpy as np

from enrima_ctl.building.air_system import AirSystem
from enrima_ctl.building.circuit import CircuitPlan
from enrima_ctl.core import billing, signals
from enrima_ctl.core.component import Block, Exclusive, Start
from enrima_ctl.core.series import Array
from enrima_ctl.core.trace import Trace
from enrima_ctl.equipment.switch import Switch
from enrima_ctl.physics.maths import Value
from enrima_ctl.site import Site
from enrima_ctl.site.schema import Strategy


def co2_eur_kg(site: Site) -> float:
    """The weight of CO₂ in Eq. 25, times the cost scale."""
    control = site.control
    cost_scale = control.cost_scale_eur or site.money.per_eur
    return control.co2_weight * cost_scale / control.co2_scale_kg


class Program:
    """The NLP of one site, under construction. Every expression has a row per step."""

    def __init__(self, site: Site, steps: int, in_closed_loop: bool):
        self.site, self.steps = site, steps
        self.in_closed_loop = in_closed_loop
        """Whether only the first step of each plan is carried out, before the next plan."""
        self.variables: list[tuple[ca.SX, Block]] = []
        self.parameters: list[Block] = []
        self.inputs: dict[str, Block] = {}
        self.constraints: dict[str, tuple[ca.SX, float]] = {}
        self.outputs: dict[str, ca.SX] = {}
        self.flows: dict[str, dict[str, ca.SX]] = defaultdict(dict)
        self.generation: dict[str, Value] = defaultdict(float)
        self.exclusive: list[Exclusive] = []
        self.switches: list[Switch] = []
        self.stored: set[str] = set()
        """The carriers that something stores."""
        self.limited: frozenset[str] = frozenset()
        """The carriers on whose purchase a grid operator may put a limit."""
        self.forced: set[str] = set()
        """The carriers of which something may have to make more than is needed."""
        self.circuits: dict[str, CircuitPlan] = {}
        self.air_systems: dict[str, AirSystem] = {}
        self.ducted_heat_kw: dict[str, Value] = defaultdict(float)
        """By zone, the heat that needs its air handler to run."""
        self.water_c: dict[str, Value] = {}
        """By carrier, the supply temperature that its circuits or its tank ask for."""
        self.return_c: dict[str, Value] = {}
        self.cost_eur, self.co2_kg, self.primary_kwh = (ca.SX.zeros(steps) for _ in range(3))
        self.penalty_eur = ca.SX(0)
        """In euros whatever the site's currency, so that constants keep their weight."""
        self.hours = self.parameter()
        self.dearest_eur_kwh = self.parameter(1)
        """In euros, as penalties are."""

    def variable(self, size: float, count: int | None = None) -> Block:
        """A variable for each step, or ``count`` of them. It is 0 or more until bounded."""
        first = self.variables[-1][1].at.stop if self.variables else 0
        scaled = ca.SX.sym("x", count or self.steps)
        block = Block(scaled * size, slice(first, first + scaled.numel()), size)
        self.variables.append((scaled, block))
        return block

    def parameter(self, count: int | None = None) -> Block:
        """A number for each step, or ``count`` of them, set before each solve."""
        first = self.parameters[-1].at.stop if self.parameters else 0
        symbol = ca.SX.sym("p", count or self.steps)
        self.parameters.append(Block(symbol, slice(first, first + symbol.numel())))
        return self.parameters[-1]

    def zeros(self) -> ca.SX:
        """0 in each step."""
        return ca.SX.zeros(self.steps)

    def add_output(self, column: str, value: Value) -> None:
        """Add to a column of the plan that several parts contribute to."""
        self.outputs[column] = self.outputs.get(column, self.zeros()) + value

    def input(self, column: str) -> ca.SX:
        """A column of the outlook, as a parameter."""
        if column not in self.inputs:
            self.inputs[column] = self.parameter()
        return self.inputs[column].symbol

    def before(self, first: Value, series: ca.SX) -> ca.SX:
        """Each step's starting value, given the values at the steps' ends."""
        return ca.vertcat(first, series[:-1]) if self.steps > 1 else ca.SX(first)

    def require_zero(self, name: str, expression: ca.SX) -> None:
        """Add an equation for each step."""
        self.constraints[name] = (expression, 0.0)

    def require_positive(self, name: str, expression: ca.SX) -> None:
        """Add an inequality for each step."""
        self.constraints[name] = (expression, np.inf)

    def flow(self, carrier: str, owner: str, power_kw: Value) -> None:
        """Add to a carrier's balance. Positive is into the carrier."""
        self.flows[carrier][owner] = (
            self.flows[carrier].get(owner, ca.SX.zeros(self.steps)) + power_kw
        )

    def generate(self, carrier: str, owner: str, power_kw: ca.SX) -> None:
        """Add a flow that is made on site, and so may be sold."""
        self.flow(carrier, owner, power_kw)
        self.generation[carrier] = self.generation[carrier] + power_kw

    def comfort_price_eur_kh(self, zone: str) -> float:
        """The penalty on a zone's kelvin-hour outside its band, in euros."""
        return self.site.comfort_price_eur_kh(zone) / self.site.money.per_eur

    def penalise(self, eur_per_h: ca.SX) -> None:
        """Add to the objective what is no part of the bill, in euros."""
        self.penalty_eur += ca.dot(eur_per_h, self.hours.symbol)


class Numbers:
    """The parameters, bounds and first guess of one solve, in the variables' own units."""

    def __init__(self, program: Program, outlook: Trace, start: Start, strategy: Strategy):
        self._site = program.site
        self.outlook, self.start, self.strategy, self.hours = (
            outlook,
            start,
            strategy,
            outlook.hours,
        )
        count = program.variables[-1][1].at.stop
        self.lower, self.upper, self.guess = (
            np.zeros(count),
            np.full(count, np.inf),
            np.zeros(count),
        )
        self.parameters = np.zeros(program.parameters[-1].at.stop)
        self.most_made_kw: dict[str, Value] = defaultdict(float)
        self.sun_kw: dict[str, Value] = defaultdict(float)
        self.most_forced_kw: dict[str, Value] = defaultdict(float)
        self.most_discharged_kw: dict[str, Value] = defaultdict(float)
        self.set(program.hours, self.hours)
        for column, block in program.inputs.items():
            self.set(block, outlook[column])
        prices = (outlook.columns.get(f"carrier.{c}.price_eur_kwh") for c in program.site.carriers)
        dearest = max((price.max() for price in prices if price is not None), default=0.0)
        self.set(program.dearest_eur_kwh, max(0.05, dearest / program.site.money.per_eur))

    def prices(self, carrier: str) -> tuple[Array, Array]:
        """What a kWh bought costs and a kWh sold earns, with CO₂ weighed as in the objective."""
        control, columns = self._site.control, self.outlook.columns
        rates, weight = billing.carrier_rates(columns, carrier), 1 - control.co2_weight
        sale_price = columns.get(signals.SALE_PRICE.of(carrier), np.zeros(len(self.hours)))
        return weight * rates.cost_eur + co2_eur_kg(self._site) * rates.co2_kg, weight * sale_price

    def copy(self) -> Self:
        """The same numbers, with bounds and parameters that can be changed apart from these."""
        other = copy.copy(self)
        other.lower, other.upper = self.lower.copy(), self.upper.copy()
        other.parameters = self.parameters.copy()
        return other

    def set(self, parameter: Block, value: Value) -> None:
        """Give a parameter its value."""
        self.parameters[parameter.at] = value

    def bound(self, variable: Block, lower: Value, upper: Value) -> None:
        """Bound a variable. Equal bounds take it out of the solve, which makes that faster."""
        self.lower[variable.at], self.upper[variable.at] = lower, upper

    def bound_end(self, variable: Block, lower: float) -> None:
        """Give a variable a lower bound in the last step alone."""
        self.lower[variable.at.stop - 1] = lower
