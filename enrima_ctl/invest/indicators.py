"""REHO's indicators, as expectations over the tree."""

from collections import defaultdict
from typing import Any

import numpy as np

from enrima_ctl.core.series import Array
from enrima_ctl.invest.evaluation import Evaluation
from enrima_ctl.invest.goal import expected
from enrima_ctl.invest.layout import ELECTRICITY, Layout
from enrima_ctl.invest.search import StudyModel
from enrima_ctl.invest.stock import Account, amount
from enrima_ctl.invest.study import CO2, COST
from enrima_ctl.invest.tree import TreeNode
from enrima_ctl.report.indicators import self_consumption
from enrima_ctl.site.invest_options import Candidate


class StudyLedger:
    """An outcome's yearly amounts by node, each under a kind and a name."""

    def __init__(self, model: StudyModel, outcome: Evaluation):
        self.model, self.outcome, self.study = model, outcome, model.study
        nodes, units = self.study.nodes, model.stock.units(outcome.plan)
        self._amounts: dict[tuple[str, str], Array] = defaultdict(lambda: np.zeros(len(nodes)))
        for node, mode in zip(nodes, model.stock.mode_of(outcome.plan), strict=True):
            layout = model.operation(mode, node).layout
            self._add_operation(node, layout, outcome.flows[node.index], units[node.index])
        for (index, name, account), terms in model.stock.accounts.items():
            self._amounts[account, name][index] += amount(terms, outcome.plan)

    def _add_operation(self, node: TreeNode, layout: Layout, flows: Array, units: Array) -> None:
        hours, mode = layout.hours, layout.mode

        def add(kind: str, name: str, value: Any) -> None:
            self._amounts[kind, name][node.index] += value

        for contract, columns in layout.trade.items():
            way, kw = "sold" if contract.sells else "bought", flows[columns]
            add(f"{way}_kwh", contract.carrier, hours @ kw)
            add(f"{way}_eur", contract.carrier, hours * layout.price_eur_kwh(node, contract) @ kw)
            add(f"{way}_peak_kw", contract.carrier, kw.max())
        for carrier, demand_kw in mode.demand_kw.items():
            add("demand_peak_kw", carrier, demand_kw.max() * flows[layout.demand[carrier]])
            add("unserved_kwh", carrier, hours @ flows[layout.unserved[carrier]])
        for carrier, kwh in layout.offered_kwh.items():
            add("curtailed_kwh", carrier, kwh @ units)
        for name, outputs in layout.output.items():
            unit, output_kw = layout.era.units[name], flows[outputs].sum(axis=0)
            running_eur_kwh = unit.running_cost_eur_kwh * self.study.index(node, "upkeep", name)
            add("running_eur", name, hours @ output_kw * running_eur_kwh)
            if name in layout.charge:
                output_kw = np.maximum(output_kw - flows[layout.charge[name]], 0)
            add("output_kwh", name, hours @ output_kw)
            for each, columns in zip(unit.conversions, outputs, strict=False):
                add("curtailed_kwh", each.output, -(hours @ flows[columns]) * each.is_free)
            for carrier, columns, factor in layout.drawn.get(name, ()):
                add(f"drawn_kwh.{carrier}", name, hours @ (flows[columns] * factor))
            for carrier, columns, factor in layout.made.get(name, ()):
                add("made_kwh", carrier, hours @ (flows[columns] * factor))
        for name in self.study.table.pollutants:
            add("pollutant_kg", name, layout.pollutant(name) @ flows)

    def by_node(self, kind: str | Account, name: str | None = None) -> Array:
        """An amount under one name, or under all."""
        parts = (v for (k, n), v in self._amounts.items() if k == kind and name in (None, n))
        return np.asarray(sum(parts, np.zeros(len(self.study.nodes))))

    def total(self, kind: str, name: str | None = None) -> float:
        """The expected sum over the years."""
        return float(self.study.probability @ self.by_node(kind, name))

    def present(self, kind: str, name: str | None = None) -> float:
        """The expected discounted sum."""
        weights = self.study.probability * self.study.discount[:, COST]
        return float(weights @ self.by_node(kind, name))

    @property
    def first_year_eur(self) -> tuple[float, float]:
        """What year 1 spends to install, renew and remove, and what it costs to run."""
        spent_eur, residual_eur = (float(self.by_node(k)[0]) for k in ("investment", "residual"))
        return spent_eur, float(self.outcome.metrics[0, COST]) - spent_eur - residual_eur

    @property
    def operating_co2_kg(self) -> float:
        """Expected CO₂ over the years, without what is embodied."""
        return float(expected(self.study, self.outcome.metrics)[CO2]) - self.total("embodied")


def _ratio(top: float, bottom: float) -> float | None:
    return top / bottom if bottom > 1e-6 else None


def indicators(books: StudyLedger, reference: StudyLedger) -> dict[str, Any]:
    """The indicators of an outcome. One that has no meaning for it is None."""
    study = books.study
    annuity = float(study.probability @ study.discount[:, COST])
    totex = float(expected(study, books.outcome.metrics)[COST]) / annuity
    capex = (books.present("investment") + books.present("residual")) / annuity
    made_kwh = books.total("made_kwh", ELECTRICITY)
    curtailed_kwh = max(books.total("curtailed_kwh", ELECTRICITY), 0.0)
    own_kwh = max(made_kwh - books.total("sold_kwh", ELECTRICITY), 0.0)
    peak_kw = float(books.by_node("demand_peak_kw", ELECTRICITY).max())
    embodied_kg = books.total("embodied_in_full") - reference.total("embodied_in_full")
    saved_kg_year = (reference.operating_co2_kg - books.operating_co2_kg) / study.table.years
    return {
        "capex_eur_year": capex,
        "opex_eur_year": totex - capex,
        "totex_eur_year": totex,
        "self_consumption": self_consumption(own_kwh, made_kwh + curtailed_kwh),
        "curtailment": _ratio(curtailed_kwh, made_kwh + curtailed_kwh),
        "self_sufficiency": _ratio(own_kwh, own_kwh + books.total("bought_kwh", ELECTRICITY)),
        **{
            f"grid_usage_{word}": _ratio(float(books.by_node(kind, ELECTRICITY).max()), peak_kw)
            for word, kind in (("import", "bought_peak_kw"), ("export", "sold_peak_kw"))
        },
        "embodied_co2_kg": books.total("embodied"),
        "carbon_payback_years": _ratio(embodied_kg, saved_kg_year) if embodied_kg > 0 else None,
        "levelised_cost_eur_kwh": _levelised(books),
    }


def _levelised(books: StudyLedger) -> dict[str, float]:
    """Each candidate's discounted cost per discounted kWh of its main output or discharge.

    What it draws is charged at the mean price paid. Byproducts earn nothing, nor charging costs.
    """
    costs = {}
    for technology in books.study.technologies:
        name, offer = technology.name, technology.asset
        if not isinstance(offer, Candidate) or (kwh := books.present("output_kwh", name)) < 1e-3:
            continue
        accounts = "investment", "upkeep", "residual", "running_eur"
        eur = sum(books.present(account, name) for account in accounts)
        if (fuel_eur := _fuel_eur(books, name)) is not None:
            costs[name] = (eur + fuel_eur) / kwh
    return costs


def _fuel_eur(books: StudyLedger, name: str) -> float | None:
    """The discounted cost of what a technology draws. None if some of it is never bought."""
    eur = 0.0
    for carrier in books.study.site.carriers:
        if (drawn_kwh := books.present(f"drawn_kwh.{carrier}", name)) > 1e-6:
            paid = books.present("bought_eur", carrier), books.present("bought_kwh", carrier)
            if (price_eur_kwh := _ratio(*paid)) is None:
                return None
            eur += price_eur_kwh * drawn_kwh
    return eur
