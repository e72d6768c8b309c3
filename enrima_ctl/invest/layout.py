"""A year's operation in one mode, as a linear program (D7.3 Eqs. 10-20, 24, 25, 30, 31, 34-45).

What is installed enters only through the bounds of columns. The same program therefore serves
every node of an era, and its reduced costs say what one more unit of anything is worth.
"""

from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from enrima_ctl.core import billing
from enrima_ctl.core.errors import InputError
from enrima_ctl.core.series import Array
from enrima_ctl.equipment.coefficients import Coefficients, Hourly, StoreCoefficients
from enrima_ctl.invest.lp import INF, Columns, LinearProgram
from enrima_ctl.invest.stores import add_content, add_seasonal_content
from enrima_ctl.invest.study import CO2, COST, PRIMARY, Contract, Era, Mode, Study
from enrima_ctl.invest.tree import TreeNode
from enrima_ctl.site.invest import Driven
from enrima_ctl.site.invest_options import PassiveMeasure, in_year

ELECTRICITY = "electricity"
# Hourly flows of a carrier: some columns, times a factor.
Flow = tuple[str, Columns, Any]


class Layout:
    """The columns and rows of a mode, and what they add up to at a node.

    A mode's columns are the same in every era.
    """

    def __init__(self, study: Study, mode: Mode, era: Era):
        self.study, self.mode, self.era = study, mode, era
        self.program = LinearProgram()
        self.hours = study.days.hours
        self.output: dict[str, list[Columns]] = defaultdict(list)
        """Main outputs or discharge, by technology."""
        self.drawn: dict[str, list[Flow]] = defaultdict(list)
        self.made: dict[str, list[Flow]] = defaultdict(list)
        """What each generator takes in and gives out."""
        self.charge: dict[str, Columns] = {}
        self.trade: dict[Contract, Columns] = {}
        self.demand: dict[str, int] = {}
        """Multiplies a carrier's demand profile. It is fixed by growth and passive measures."""
        self.relief: dict[str, int] = {}
        """The share of a carrier's demand that is let go, to measure how far a plan falls short."""
        self.unserved: dict[str, Columns] = {}
        self._monthly_peaks: dict[Contract, Columns] = {}
        self.offered_kwh: dict[str, Array] = defaultdict(lambda: np.zeros(len(era.technologies)))
        """By carrier, what a unit of each technology that draws nothing could make in a year."""
        self._sellable: list[Flow] = []
        self._balance: dict[tuple[str, int], list[tuple[Any, Any]]] = defaultdict(list)
        """By carrier and temperature level."""
        self._links: list[list[Any]] = []
        for index, technology in enumerate(era.technologies):
            if unit := era.units.get(technology.name):
                self._add_unit(index, technology.name, unit)
        for contract in mode.contracts:
            self._add_contract(contract)
        for carrier, demand_kw in mode.demand_kw.items():
            self._add_demand(carrier, demand_kw)
        for carrier, levels in mode.levels.items():
            for level in range(len(levels.temp_c) - 1):
                cooled = self.program.columns(len(self.hours))
                self._balance[carrier, level].append((cooled, -1.0))
                self._balance[carrier, level + 1].append((cooled, 1.0))
        for terms in self._balance.values():
            self.program.rows(terms, 0.0, 0.0)
        self.size = len(self.program.lower)
        links = np.hstack([np.zeros((4, 0)), *(np.broadcast_arrays(*ln) for ln in self._links)])
        shape = self.size, len(study.technologies)
        self.lower_per_unit, self.upper_per_unit = (
            sparse.csr_array((bounds, tuple(links[:2].astype(int))), shape) for bounds in links[2:]
        )

    def _sized(self, index: int, upper: Hourly, lower: Hourly = 0.0) -> Columns:
        """Hourly columns whose bounds are in proportion to a technology's units."""
        columns = self.program.columns(len(self.hours), 0.0, 0.0)
        self._links.append([columns, index, lower, upper])
        return columns

    def _entered_at(self, carrier: str, temp_c: Hourly | None) -> Array:
        """By level and hour, where a flow meets its carrier. With no temperature, at the top."""
        levels = self.mode.levels.get(carrier)
        return np.ones((1, 1)) if levels is None or temp_c is None else levels.entered_at(temp_c)

    def _flow(self, flow: Flow, temp_c: Hourly | None = None) -> None:
        carrier, columns, factor = flow
        for level, where in enumerate(self._entered_at(carrier, temp_c)):
            self._balance[carrier, level].append((columns, factor * where))

    def _add_unit(self, index: int, name: str, unit: Coefficients) -> None:
        turns = defaultdict(list)
        for way in unit.conversions:
            most_kw = way.most_kw * way.available * np.ones(len(self.hours))
            if way.is_free:
                self.offered_kwh[way.output][index] += self.hours @ most_kw
            most_kw *= self._entered_at(way.output, way.temp_c).sum(axis=0)
            output = self._sized(index, most_kw)
            self.output[name].append(output)
            turns[way.machine].append((output, (most_kw > 0) / np.maximum(most_kw, 1e-9)))
            for carrier, kwh in {way.output: 1.0, **way.flows}.items():
                if np.min(kwh) < 0:
                    self.drawn[name].append((carrier, output, -kwh))
                    self._flow((carrier, output, kwh))
                else:
                    self.made[name].append((carrier, output, kwh))
                    self._flow((carrier, output, kwh), way.temp_c)
        for shares in turns.values():
            if len(shares) > 1:
                self.program.rows([*shares, (self._sized(index, 1.0), -1.0)], -INF, 0.0)
        self._sellable += self.made.get(name, ())
        if unit.store:
            self._add_store(index, name, unit.store)

    def _add_store(self, index: int, name: str, store: StoreCoefficients) -> None:
        charge = self.charge[name] = self._sized(index, store.max_charge_kw)
        discharge = self._sized(index, store.max_discharge_kw)
        self.output[name].append(discharge)
        gains = [(charge, store.charge_efficiency), (discharge, -1 / store.discharge_efficiency)]
        if np.any(store.use_kw):
            gains.append((self._sized(index, store.use_kw, store.use_kw), -1.0))
        days = self.study.days
        seasonal = name in self.study.seasonal and not days.are_all
        add = add_seasonal_content if seasonal else add_content
        add(self.program, store, gains, days, partial(self._sized, index))
        self._flow((store.carrier, charge, -1.0), store.temp_c)
        self._flow((store.carrier, discharge, 1.0), store.temp_c)
        self._sellable += [(store.carrier, discharge, 1.0)] * store.exports

    def _add_contract(self, contract: Contract) -> None:
        program = self.program
        flow = self.trade[contract] = program.columns(len(self.hours), 0.0, contract.max_kw)
        self._flow((contract.carrier, flow, -1.0 if contract.sells else 1.0))
        if contract.sells:
            own = [(columns, -kwh) for k, columns, kwh in self._sellable if k == contract.carrier]
            program.rows([(flow, 1.0), *own], -INF, 0.0)
        if contract.demand_charge_eur_kw:
            days = self.study.days
            daily = program.columns(len(days.chosen))
            floor_kw = self.study.site.carriers[contract.carrier].expected_peak_kw
            monthly = self._monthly_peaks[contract] = program.columns(12, floor_kw)
            program.rows([(flow, 1.0), (np.repeat(daily, 24), -1.0)], -INF, 0.0)
            months = self.study.years[None].months.astype(int)
            month, day = np.unique([months - 1, days.stands_in], axis=1)
            program.rows([(daily[day], 1.0), (monthly[month], -1.0)], -INF, 0.0)

    def _add_demand(self, carrier: str, demand_kw: Array) -> None:
        self.demand[carrier] = self.program.column(1.0, 1.0)
        self.relief[carrier] = self.program.column(0.0, 0.0)
        self.unserved[carrier] = self.program.columns(len(self.hours), 0.0, 0.0)
        self._flow((carrier, self.unserved[carrier], 1.0))
        levels = self.mode.levels.get(carrier)
        for level, part_kw in enumerate(levels.share * demand_kw if levels else [demand_kw]):
            terms = (self.demand[carrier], -part_kw), (self.relief[carrier], part_kw)
            self._balance[carrier, level] += [(np.full(len(part_kw), c), kw) for c, kw in terms]
        for index, technology in enumerate(self.era.technologies):
            if isinstance(technology.asset, PassiveMeasure):
                change = -technology.asset.saves.get(carrier, 0.0)
                self._links.append([[self.demand[carrier]], index, change, change])

    def grid_limits(self) -> list[tuple[Columns, float]]:
        """The purchases and sales of electricity, each with the most that grid usage allows."""
        usage = self.study.table.max_grid_usage
        if usage is None:
            return []
        demand_kw = self.study.years[None].demand_kw.get(ELECTRICITY)
        if demand_kw is None:
            raise InputError(
                "invest.max_grid_usage: is a multiple of the highest demand for electricity, and "
                "the site has none; add its load, or use max_purchase_kw"
            )
        most_kw = usage * float(demand_kw.max())
        return [(flow, most_kw) for c, flow in self.trade.items() if c.carrier == ELECTRICITY]

    def price_eur_kwh(self, node: TreeNode, contract: Contract) -> Array:
        """A contract's hourly price at a node."""
        key: Driven = "sale_prices" if contract.sells else "prices"
        index = self.study.index(node, key, contract.carrier) if contract.indexed else 1.0
        price = contract.price_eur_kwh * index
        if contract.sells and self.study.site.carriers[contract.carrier].metering == "single":
            # One meter cannot sell while it buys, so a sale must not pay for a purchase.
            for other in self.trade:
                if other.carrier == contract.carrier and not other.sells and other.max_kw:
                    price = np.minimum(price, self.price_eur_kwh(node, other))
        return price

    def metrics(self, node: TreeNode) -> Array:
        """What each column adds to the year's cost, CO₂ and primary energy."""
        study, hours = self.study, self.hours
        rows = np.zeros((3, self.size))
        for contract, columns in self.trade.items():
            price = self.price_eur_kwh(node, contract)
            if contract.sells:
                rates = billing.sale_rates(price)
            else:
                co2_kg_kwh = contract.co2_kg_kwh * study.index(node, "co2", contract.carrier)
                rates = billing.purchase_rates(
                    price, co2_kg_kwh, study.co2_tax_eur_kg, contract.primary_energy_factor
                )
            rows[COST, columns], rows[CO2, columns], rows[PRIMARY, columns] = rates.times(hours)
        for contract, columns in self._monthly_peaks.items():
            index = study.index(node, "prices", contract.carrier) if contract.indexed else 1.0
            rows[COST, columns] = billing.demand_charge_eur(
                contract.demand_charge_eur_kw * index, 1
            )
        for name, outputs in self.output.items():
            eur_kwh = self.era.units[name].running_cost_eur_kwh * study.index(node, "upkeep", name)
            rows[COST, outputs] = hours * eur_kwh
        for columns in self.unserved.values():
            rows[COST, columns] = hours * (study.table.unserved_eur_kwh or 0.0)
        return rows

    def pollutant(self, name: str) -> Array:
        """What each column adds to the year's emission of a pollutant, in kg."""
        pollutant, row = self.study.table.pollutants[name], np.zeros(self.size)
        for contract, columns in self.trade.items():
            if not contract.sells:
                row[columns] = self.hours * pollutant.purchase_kg_kwh.get(contract.carrier, 0.0)
        for technology, flows in self.drawn.items():
            for _, columns, factor in flows:
                row[columns] += self.hours * pollutant.input_kg_kwh.get(technology, 0.0) * factor
        return row

    def limits(self, node: TreeNode, metrics: Array) -> list[tuple[Array, float]]:
        """The limits on a year (Eqs. 9 and 21), each as a row and the most that it may reach."""
        table, age = self.study.table, node.year - 1
        limits = [
            (self.pollutant(name), in_year(pollutant.max_kg_year, age))
            for name, pollutant in table.pollutants.items()
            if pollutant.max_kg_year is not None
        ]
        if table.max_co2_kg_year is not None:
            limits.append((metrics[CO2], in_year(table.max_co2_kg_year, age)))
        if table.min_efficiency is not None:
            row = metrics[PRIMARY] * in_year(table.min_efficiency, age)
            for contract, columns in self.trade.items():
                if contract.sells:
                    row[columns] = -self.hours
            demand_kwh = sum(
                self.hours @ demand_kw * self.study.index(node, "demands", carrier)
                for carrier, demand_kw in self.mode.demand_kw.items()
            )
            limits.append((row, float(demand_kwh)))
        return limits
