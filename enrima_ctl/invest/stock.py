"""What is bought, kept and signed at each node (D7.3 Eqs. 1-8, 22, 23 and 33; REHO's orders)."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import sparse

from enrima_ctl.core.series import Array
from enrima_ctl.invest.lp import INF, LinearProgram, Terms
from enrima_ctl.invest.study import CO2, COST, Study
from enrima_ctl.invest.technology import Technology
from enrima_ctl.invest.tree import TreeNode
from enrima_ctl.site.invest_options import Existing, Offer, Package, PriceBand, SizedOffer, in_year

Account = Literal["investment", "upkeep", "residual", "embodied", "embodied_in_full"]
_METRIC_OF = {"investment": COST, "upkeep": COST, "residual": COST, "embodied": CO2}
_MANY_UNITS = 30


@dataclass(frozen=True)
class IntegerColumn:
    """A column that must be a whole number."""

    column: int
    year: int
    stage: int
    """Within a year, orders (0) come before units (1) and modes (2)."""
    lumpy: bool
    """Whether rounding it can cost much."""


@dataclass(frozen=True)
class Cohort:
    """Units of one age."""

    column: int
    age: int
    paid_eur: float


@dataclass(frozen=True)
class Change:
    """Units that come or go at a node, as terms in the columns."""

    node: TreeNode
    technology: Technology
    action: Literal["buy", "renew", "remove"]
    terms: Terms
    cost_eur: Terms
    age: int = 0


class Stock:
    """The strategic columns and rows. A plan is a value for each of these columns."""

    def __init__(self, study: Study, price_factor: float = 1.0):
        """``price_factor`` multiplies the price of every unit. The columns stay the same."""
        self.study, self._price_factor = study, price_factor
        self.program = LinearProgram()
        self.whole: list[IntegerColumn] = []
        self.changes: list[Change] = []
        self.accounts: dict[tuple[int, str, Account], Terms] = defaultdict(list)
        """Amounts by node, technology (empty for a contract's fee) and account."""
        self.working: list[list[Terms]] = []
        """Units in place, less their ageing, by node and technology."""
        shape = len(study.nodes), len(study.technologies)
        self.most = np.zeros(shape)
        """The most working units that there can be."""
        self.settled = np.zeros(shape, dtype=bool)
        """Where there are always ``most``."""
        self.modes = np.zeros((len(study.nodes), len(study.modes)), dtype=np.int32)
        self._one = self.program.column(1.0, 1.0)
        self._ones = [self._one]
        self._cohorts: dict[tuple[int, str], list[Cohort]] = {}
        for node in study.nodes:
            self.working.append([self._add(node, i, t) for i, t in enumerate(study.technologies)])
            self._add_modes(node)
            self._add_limits(node)
        self.size = len(self.program.lower)
        self.metric_terms: list[list[Terms]] = [[[], [], []] for _ in study.nodes]
        for (index, _, account), terms in self.accounts.items():
            if account in _METRIC_OF:
                self.metric_terms[index][_METRIC_OF[account]] += terms
        self._working, self._metrics = map(self._matrix, (self.working, self.metric_terms))

    def do_nothing(self) -> Array:
        """The plan that buys nothing, and keeps and renews what is there."""
        plan = np.zeros(self.size)
        plan[[*self._ones, *self.modes[:, 0]]] = 1.0
        return plan

    def units(self, plan: Array) -> Array:
        """Working units by node and technology."""
        return np.asarray(self._working @ plan).reshape(self.most.shape)

    def metrics(self, plan: Array) -> Array:
        """Cost, CO₂ and primary energy by node, apart from operation."""
        return np.asarray(self._metrics @ plan).reshape(-1, 3)

    def mode_of(self, plan: Array) -> list[int]:
        """The mode at each node."""
        return [int(mode) for mode in plan[self.modes].argmax(axis=1)]

    def _matrix(self, nested: list[list[Terms]]) -> sparse.csr_array:
        rows = [terms for node in nested for terms in node]
        entries = [
            (row, column, value) for row, terms in enumerate(rows) for column, value in terms
        ]
        row, column, value = np.array(entries).reshape(-1, 3).T
        indices = row.astype(int), column.astype(int)
        return sparse.csr_array((value, indices), shape=(len(rows), self.size))

    def _units_column(self, node: TreeNode, technology: Technology, bought: bool) -> int:
        asset = technology.asset
        most, whole = _most_units(technology), getattr(asset, "whole_units", True)
        column = self.program.column(0.0, most)
        if whole:
            lumpy = most <= _MANY_UNITS and (bought or isinstance(asset, Existing))
            self.whole.append(IntegerColumn(column, node.year, 1, lumpy))
        return column

    def _add(self, node: TreeNode, index: int, technology: Technology) -> Terms:
        name, asset = technology.name, technology.asset
        if node.year > 1:
            before = [replace(c, age=c.age + 1) for c in self._cohorts[node.path[-2], name]]
        else:
            before = (
                [Cohort(self._one, asset.age_years, 0.0)] if isinstance(asset, Existing) else []
            )
        cohorts = [kept for cohort in before if (kept := self._keep(node, technology, cohort))]
        years = self.study.table.decision_years or [node.year]
        if isinstance(asset, Offer) and node.year >= asset.first_year and node.year in years:
            cohorts += self._buy(node, technology, asset)
        self._cohorts[node.index, name] = cohorts
        most = _most_units(technology)
        if len(cohorts) > 1:
            self.program.row([(cohort.column, 1.0) for cohort in cohorts], -INF, most)
        working = []
        for cohort in cohorts:
            left = math.prod(1 - in_year(asset.ageing_per_year, age) for age in range(cohort.age))
            working.append((cohort.column, left))
            upkeep_eur = asset.maintenance_eur_year * self.study.index(node, "upkeep", name)
            self._book(node, name, "upkeep", cohort.column, upkeep_eur)
            table = self.study.table
            if table.residual_value and node.year == table.years and asset.lifetime_years:
                life_left = 1 - (cohort.age + 1) / asset.lifetime_years
                worth_eur = cohort.paid_eur * life_left / (1 + table.discount_rate)
                self._book(node, name, "residual", cohort.column, -worth_eur)
        self.most[node.index, index] = most * max((left for _, left in working), default=0.0)
        self.settled[node.index, index] = all(column == self._one for column, _ in working)
        return working

    def _keep(self, node: TreeNode, technology: Technology, cohort: Cohort) -> Cohort | None:
        """What is left of a cohort in its next year."""
        name, asset = technology.name, technology.asset
        removal_eur = in_year(asset.removal_eur, max(cohort.age - 1, 0))
        renewal_eur = asset.replacement_eur if isinstance(asset, Existing) else None
        worn = cohort.age >= (asset.lifetime_years or INF)
        gone: Terms = [(cohort.column, 1.0)]
        kept = None if worn and renewal_eur is None else cohort
        if kept and not worn and not self._may_go_early(technology):
            return kept
        if kept:
            kept = replace(cohort, column=self._units_column(node, technology, bought=False))
            gone.append((kept.column, -1.0))
            self.program.row(gone, 0.0, INF)
            self._ones += [kept.column] if isinstance(asset, Existing) else []
        cost_eur = [(column, sign * removal_eur) for column, sign in gone]
        self._record(Change(node, technology, "remove", gone, cost_eur, cohort.age))
        if kept and worn and renewal_eur is not None:
            kept = Cohort(kept.column, 0, renewal_eur * self.study.index(node, "costs", name))
            units, cost_eur = [(kept.column, 1.0)], [(kept.column, kept.paid_eur)]
            self._record(Change(node, technology, "renew", units, cost_eur))
            self._embody(node, technology, kept.column, asset.embodied_co2_kg)
        return kept

    def _may_go_early(self, technology: Technology) -> bool:
        """Whether removing a unit before its time could ever pay. If not, no column is spent."""
        asset = technology.asset
        removal_eur = asset.removal_eur
        timing_matters = len(removal_eur) > 1 or self.study.table.budget_eur_year is not None
        wears = any(asset.ageing_per_year) or (asset.lifetime_years or INF) < self.study.table.years
        return not isinstance(asset, Package) and bool(
            asset.maintenance_eur_year
            or asset.space_m2
            or min(removal_eur) < 0
            or (any(removal_eur) and timing_matters)
            or (isinstance(asset, Offer) and wears)  # To make room for a new one.
        )

    def _buy(self, node: TreeNode, technology: Technology, offer: Offer) -> list[Cohort]:
        """An order, as a cohort for each band of sizes. At most one of them is used."""
        sized = offer if isinstance(offer, SizedOffer) else None
        bands = sized.all_bands if sized else [PriceBand(from_units=0, cost_eur=offer.cost_eur)]
        index, most = self.study.index(node, "costs", technology.name), _most_units(technology)
        grant_eur = in_year(offer.subsidy_eur, node.year - 1)
        cohorts, orders = [], []
        for band, end in zip(bands, [*(each.from_units for each in bands[1:]), INF], strict=True):
            column = self._units_column(node, technology, bought=True)
            paid_eur = max(band.cost_eur * self._price_factor * index - grant_eur, 0.0)
            cost_eur = [(column, paid_eur)]
            self._embody(node, technology, column, offer.embodied_co2_kg)
            if sized and (sized.has_orders or sized.min_units):
                orders.append(order := self.program.column(0.0, 1.0))
                self.whole.append(IntegerColumn(order, node.year, 0, True))
                end = math.ceil(end) - 1 if sized.whole_units and end < INF else end
                self.program.row([(column, 1.0), (order, -min(most, end))], -INF, 0.0)
                least = max(sized.min_units, float(sized.whole_units), band.from_units)
                self.program.row([(column, 1.0), (order, -least)], 0.0, INF)
                cost_eur.append((order, band.fixed_cost_eur * index))
                self._embody(node, technology, order, sized.fixed_embodied_co2_kg)
            self._record(Change(node, technology, "buy", [(column, 1.0)], cost_eur))
            cohorts.append(Cohort(column, 0, paid_eur))
        if len(orders) > 1:
            self.program.row([(order, 1.0) for order in orders], 0.0, 1.0)
        return cohorts

    def _record(self, change: Change) -> None:
        self.changes.append(change)
        for column, eur in change.cost_eur:
            self._book(change.node, change.technology.name, "investment", column, eur)

    def _embody(self, node: TreeNode, of: Technology, column: int, co2_kg: float) -> None:
        """A purchase's CO₂ counts for the share of its life that falls in the study."""
        years_left = self.study.table.years - node.year + 1
        share = min(1.0, years_left / (of.asset.lifetime_years or years_left))
        self._book(node, of.name, "embodied", column, co2_kg * share)
        self._book(node, of.name, "embodied_in_full", column, co2_kg)

    def _book(
        self, node: TreeNode, name: str, account: Account, column: int, amount: float
    ) -> None:
        if amount:
            self.accounts[node.index, name, account].append((column, amount))

    def _add_modes(self, node: TreeNode) -> None:
        modes, columns = self.study.modes, self.modes[node.index]
        for index, mode in enumerate(modes):
            offered = all(node.year in contract.years for contract in mode.contracts)
            columns[index] = column = self.program.column(float(len(modes) == 1), float(offered))
            if len(modes) > 1:
                self.whole.append(IntegerColumn(column, node.year, 2, True))
            self._book(node, "", "upkeep", column, sum(c.fee_eur_year for c in mode.contracts))
        self.program.row([(column, 1.0) for column in columns], 1.0, 1.0)
        for name in self.study.table.packages:
            chosen = [(columns[i], 1.0) for i, mode in enumerate(modes) if mode.package == name]
            built = [(cohort.column, -1.0) for cohort in self._cohorts[node.index, name]]
            self.program.row([*chosen, *built], 0.0, 0.0)

    def _add_limits(self, node: TreeNode) -> None:
        table, technologies = self.study.table, self.study.technologies
        if table.budget_eur_year is not None:
            spent = [self.accounts[node.index, t.name, "investment"] for t in technologies]
            budget_eur = in_year(table.budget_eur_year, node.year - 1)
            size = max(budget_eur, 1.0) / 100
            terms = [(column, eur / size) for part in spent for column, eur in part]
            self.program.row(terms, -INF, budget_eur / size)
        spaces = {f"surfaces.{name}": (each.area_m2,) for name, each in table.surfaces.items()}
        for space, area_m2 in (table.space_m2 | spaces).items():
            taken = [
                (cohort.column, technology.asset.space_m2.get(space, 0.0))
                for technology in technologies
                for cohort in self._cohorts[node.index, technology.name]
            ]
            self.program.row(taken, -INF, in_year(area_m2, node.year - 1))
        for name, offer in table.candidates.items():
            if arrays := [t.name for t in technologies if t.surface and t.table == name]:
                units = [(c.column, 1.0) for n in arrays for c in self._cohorts[node.index, n]]
                self.program.row(units, -INF, offer.max_units)


def _most_units(technology: Technology) -> float:
    asset = technology.asset
    if not isinstance(asset, SizedOffer):
        return 1.0
    return math.floor(asset.max_units) if asset.whole_units else asset.max_units


def amount(terms: Terms, plan: Array) -> float:
    """The value of terms under a plan."""
    return float(sum(plan[column] * value for column, value in terms))
