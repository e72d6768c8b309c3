"""A year's operation in one mode, as a linear program (D7.3 Eqs. 10-20, 24, 25, 30, 31, 34-45).

What is installed enters only through the bounds of columns. The same program therefore serves
every node of an era, and its reduced costs say what one more unit of anything is worth.
"""

from collections import defaultdict
from typing import Any

import numpy as np

from enrima_ctl.core import billing
from enrima_ctl.core.series import Array
from enrima_ctl.equipment import Converter, HeatPump, Solar, Storage
from enrima_ctl.invest.lp import INF, Columns, LinearProgram
from enrima_ctl.invest.study import CO2, COST, PRIMARY, Contract, Era, Mode, Study
from enrima_ctl.invest.tree import TreeNode
from enrima_ctl.site.invest import Driven
from enrima_ctl.site.invest_options import OtherInput, PassiveMeasure, in_year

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
        self.output: dict[str, Columns] = {}
        """Main output or discharge, by technology."""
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
        self._balance: dict[str, list[tuple[Any, Any]]] = defaultdict(list)
        self._links: list[tuple[Any, int, Any, Any]] = []
        for index, technology in enumerate(era.technologies):
            if isinstance(technology.equipment, Storage):
                self._add_store(index, technology.name, technology.equipment)
            elif technology.equipment is not None:
                others = technology.asset.other_inputs
                self._add_generator(index, technology.name, technology.equipment, others)
        for contract in mode.contracts:
            self._add_contract(contract)
        for carrier, demand_kw in mode.demand_kw.items():
            self._add_demand(carrier, demand_kw)
        for terms in self._balance.values():
            self.program.rows(terms, 0.0, 0.0)
        self.size = len(self.program.lower)
        self.lower_per_unit, self.upper_per_unit = np.zeros((2, self.size, len(study.technologies)))
        for columns, index, lower, upper in self._links:
            self.lower_per_unit[columns, index], self.upper_per_unit[columns, index] = lower, upper

    def _sized(self, index: int, upper: Any, lower: Any = 0.0) -> Columns:
        """Hourly columns whose bounds are in proportion to a technology's units."""
        columns = self.program.columns(len(self.hours), 0.0, 0.0)
        self._links.append((columns, index, lower, upper))
        return columns

    def _add_generator(
        self,
        index: int,
        name: str,
        item: Converter | HeatPump | Solar,
        others: dict[str, OtherInput],
    ) -> None:
        output = self.output[name] = self._sized(index, self.era.available_kw[name])
        self.made[name].append((item.output, output, 1.0))
        if isinstance(item, HeatPump):
            self.drawn[name].append((item.input, output, 1 / self.era.cop[name]))
        elif isinstance(item, Converter):
            self._add_inputs(name, item, others)
        for sign, flows in ((-1, self.drawn[name]), (1, self.made[name])):
            for carrier, columns, factor in flows:
                self._balance[carrier].append((columns, sign * factor))

    def _add_inputs(self, name: str, item: Converter, others: dict[str, OtherInput]) -> None:
        """Split a converter's main output by the input that it is made from."""
        output = self.output[name]
        inputs = [(k, other.efficiency, other.byproducts_in(item)) for k, other in others.items()]
        inputs.append((item.input, item.efficiency, item.byproducts))
        parts = [output]
        if others:
            parts = [self.program.columns(len(output)) for _ in inputs]
            self.program.rows([(output, -1.0), *((part, 1.0) for part in parts)], 0.0, 0.0)
        for part, (carrier, efficiency, byproducts) in zip(parts, inputs, strict=True):
            self.drawn[name].append((carrier, part, 1 / efficiency))
            self.made[name] += [(k, part, kwh / efficiency) for k, kwh in byproducts.items()]

    def _add_store(self, index: int, name: str, item: Storage) -> None:
        charge = self.charge[name] = self._sized(index, item.max_charge_kw)
        discharge = self.output[name] = self._sized(index, item.max_discharge_kw)
        size_kwh = item.capacity_kwh
        level = self._sized(index, item.max_level * size_kwh, item.min_level * size_kwh)
        after = np.roll(level.reshape(-1, 24), -1, axis=1).ravel()  # Each day ends as it began.
        self.program.rows(
            [
                (after, -1.0),
                (level, 1 - item.loss_per_h),
                (charge, item.charge_efficiency),
                (discharge, -1 / item.discharge_efficiency),
            ],
            0.0,
            0.0,
        )
        self._balance[item.carrier] += [(charge, -1.0), (discharge, 1.0)]

    def _add_contract(self, contract: Contract) -> None:
        program = self.program
        flow = self.trade[contract] = program.columns(len(self.hours), 0.0, contract.max_kw)
        self._balance[contract.carrier].append((flow, -1.0 if contract.sells else 1.0))
        if contract.sells:
            made = (each for flows in self.made.values() for each in flows)
            own = [(columns, -factor) for k, columns, factor in made if k == contract.carrier]
            program.rows([(flow, 1.0), *own], -INF, 0.0)
        if contract.demand_charge_eur_kw:
            days = self.study.days
            daily = program.columns(len(days.chosen))
            floor_kw = self.study.site.carriers[contract.carrier].expected_peak_kw
            monthly = self._monthly_peaks[contract] = program.columns(12, floor_kw)
            program.rows([(flow, 1.0), (np.repeat(daily, 24), -1.0)], -INF, 0.0)
            month, day = np.unique([self.study.months.astype(int) - 1, days.stands_in], axis=1)
            program.rows([(daily[day], 1.0), (monthly[month], -1.0)], -INF, 0.0)

    def _add_demand(self, carrier: str, demand_kw: Array) -> None:
        self.demand[carrier] = self.program.column(1.0, 1.0)
        self.relief[carrier] = self.program.column(0.0, 0.0)
        self.unserved[carrier] = self.program.columns(len(self.hours), 0.0, 0.0)
        self._balance[carrier] += [
            (self.demand[carrier], -demand_kw),
            (self.relief[carrier], demand_kw),
            (self.unserved[carrier], 1.0),
        ]
        for index, technology in enumerate(self.era.technologies):
            if isinstance(technology.asset, PassiveMeasure):
                change = -technology.asset.saves.get(carrier, 0.0)
                self._links.append((self.demand[carrier], index, change, change))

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
        for technology in study.technologies:
            if technology.equipment is not None:
                running_eur_kwh = technology.equipment.running_cost_eur_kwh
                index = study.index(node, "upkeep", technology.name)
                rows[COST, self.output[technology.name]] = hours * running_eur_kwh * index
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
                row[columns] = self.hours * pollutant.input_kg_kwh.get(technology, 0.0) * factor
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
