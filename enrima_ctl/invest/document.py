"""The advice as one JSON document. The terminal and the report both show this."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from enrima_ctl.invest.advice import Advice
from enrima_ctl.invest.evaluation import Evaluation
from enrima_ctl.invest.goal import cvar, expected, scenario_totals
from enrima_ctl.invest.indicators import StudyLedger, indicators
from enrima_ctl.invest.options import option_entry
from enrima_ctl.invest.search import SearchResult, StudyModel
from enrima_ctl.invest.stock import amount
from enrima_ctl.invest.study import COST, Study
from enrima_ctl.invest.tree import TreeNode

Document = dict[str, Any]
VERSION = 1


def document(advice: Advice, settings: Sequence[str] = ()) -> Document:
    """Everything that the study found."""
    model, best = advice.model, advice.best
    study, table = model.study, model.study.table
    review = advice.review
    before, after = StudyLedger(model, model.do_nothing), StudyLedger(model, review.outcome)
    actions = _actions(model, review.outcome)
    do_nothing = _figures(before, before)
    return {
        "version": VERSION,
        "site": study.site.name,
        "title": study.site.title or study.site.name,
        "currency": study.site.currency,
        "settings": {name: table.settings[name].title for name in settings},
        "objective": table.objective,
        "risk_weight": table.risk_weight,
        "confidence": table.confidence,
        "years": table.years,
        "discount_rate": table.discount_rate,
        "seed": table.seed,
        "typical_days": len(study.days.chosen) - study.days.peaks,
        "peak_days": study.days.peaks,
        "status": "time_limit" if best.timed_out else "solved",
        "gap": best.gap,
        "seconds": advice.seconds,
        "checked_on_every_hour": review.saving_change_eur is not None,
        "sizes_refined": review.refined,
        "answer": _answer(before, after, review.saving_change_eur or 0.0),
        "options": [option_entry(model.stock, worth) for worth in review.worths],
        "controller": review.controller,
        "do_nothing": do_nothing,
        "invest": _figures(after, before)
        | {
            "now": [action for action in actions if action["year"] == 1],
            "later": [action for action in actions if action["year"] > 1],
            "expected_bought": _expected_bought(actions),
            "expected_tariff_years": _tariff_years(model, review.outcome),
        },
        "futures": _scenarios(study),
        "front": [_point(model, found) for found in advice.front],
        "notes": _notes(advice, do_nothing),
    }


def _answer(before: StudyLedger, after: StudyLedger, more_saved_eur: float) -> Document:
    """Year 1 against doing nothing: what is spent, what is saved, and the one over the other."""
    (spent_before, bill_before), (spent, bill) = (books.first_year_eur for books in (before, after))
    extra_eur, saving_eur = spent - spent_before, bill_before - bill + more_saved_eur
    gain = expected(after.study, before.outcome.metrics - after.outcome.metrics)
    return {
        "cost_eur": spent,
        "avoided_cost_eur": spent_before,
        "saving_eur_year": saving_eur,
        "payback_years": max(extra_eur, 0.0) / saving_eur if saving_eur > 0.005 else None,
        "net_present_value_eur": float(gain[COST]),
    }


def _figures(books: StudyLedger, reference: StudyLedger) -> Document:
    study = books.study
    totals = scenario_totals(study, books.outcome.metrics)
    chances = np.array([leaf.probability for leaf in study.leaves])
    mean = expected(study, books.outcome.metrics).tolist()
    tail = [cvar(column, chances, study.table.confidence) for column in totals.T]
    unserved = {name: books.total("unserved_kwh", name) for name in study.site.carriers}
    return {
        "expected_cost_eur": mean[0],
        "cvar_eur": tail[0],
        "expected_co2_kg": mean[1],
        "cvar_co2_kg": tail[1],
        "expected_primary_energy_kwh": mean[2],
        "cvar_primary_energy_kwh": tail[2],
        "expected_pollutants_kg": {
            name: books.total("pollutant_kg", name) for name in study.table.pollutants
        },
        "expected_unserved_kwh": {name: kwh for name, kwh in unserved.items() if kwh > 0.01},
        "indicators": indicators(books, reference),
        "scenarios": [
            {
                "future": leaf.label,
                "probability": leaf.probability,
                **dict(zip(("cost_eur", "co2_kg", "primary_energy_kwh"), row, strict=True)),
            }
            for leaf, row in zip(study.leaves, totals.tolist(), strict=True)
        ],
    }


def _when(node: TreeNode) -> Document:
    return {"year": node.year, "future": node.label, "probability": node.probability}


def _actions(model: StudyModel, outcome: Evaluation) -> list[Document]:
    """Each order, renewal, removal and change of contract, in the order of the nodes."""
    stock, study, plan = model.stock, model.study, outcome.plan
    actions: dict[tuple[int, str, str], Document] = {}
    for change in stock.changes:
        units = amount(change.terms, plan)
        if units < 1e-6:
            continue
        name = change.technology.name
        size, size_unit = study.unit_size(name)
        action = actions.setdefault(
            (change.node.index, name, change.action),
            _when(change.node) | {"action": change.action, "name": name, "units": 0.0},
        )
        action["units"] += units
        action["size"], action["size_unit"] = action["units"] * size, size_unit
        action["cost_eur"] = action.get("cost_eur", 0.0) + amount(change.cost_eur, plan)
        if change.action == "remove":
            action.setdefault("units_by_age", {})[str(change.age)] = units
    modes = stock.mode_of(plan)
    for node in study.nodes:
        before = study.modes[modes[node.path[-2]] if node.year > 1 else 0].contracts
        for old, new in zip(before, study.modes[modes[node.index]].contracts, strict=True):
            if new is not old:
                trade = "sale" if new.sells else "purchase"
                actions[node.index, new.carrier, trade] = _when(node) | {
                    "action": "sign",
                    "name": new.name,
                    "carrier": new.carrier,
                    "trade": trade,
                }
    return [actions[key] for key in sorted(actions, key=lambda key: key[0])]


def _expected_bought(actions: list[Document]) -> Document:
    bought: Document = {}
    for action in actions:
        if action["action"] == "buy":
            entry = bought.setdefault(action["name"], {"size": 0, "size_unit": action["size_unit"]})
            entry["size"] += action["probability"] * action["size"]
    return dict(sorted(bought.items()))


def _scenarios(study: Study) -> list[Document]:
    """Each scenario where it begins, with its trends over their means in that year."""
    scenarios: dict[str, Document] = {}
    for node in study.nodes:
        if node.label not in scenarios:
            scenarios[node.label] = _when(node) | {
                "trends": node.trends,
                "against_mean": {
                    name: node.trends[name] / (1 + trend.growth) ** (node.year - 1) - 1
                    for name, trend in study.table.trends.items()
                    if trend.volatility
                },
            }
    return list(scenarios.values())


def _point(model: StudyModel, found: SearchResult) -> Document:
    assert found.outcome is not None
    cost_eur, co2_kg, _ = expected(model.study, found.outcome.metrics).tolist()
    actions = _actions(model, found.outcome)
    return {
        "expected_cost_eur": cost_eur,
        "expected_co2_kg": co2_kg,
        "gap": found.gap,
        "now": [action for action in actions if action["year"] == 1],
        "expected_bought": _expected_bought(actions),
        "expected_tariff_years": _tariff_years(model, found.outcome),
    }


def _tariff_years(model: StudyModel, outcome: Evaluation) -> dict[str, float]:
    """The years spent on each tariff other than the present ones."""
    study, years = model.study, dict[str, float]()
    for node, mode in zip(study.nodes, model.stock.mode_of(outcome.plan), strict=True):
        for contract in study.modes[mode].contracts:
            if contract.name in study.table.tariffs:
                years[contract.name] = years.get(contract.name, 0.0) + node.probability
    return years


def _notes(advice: Advice, do_nothing: Document) -> list[str]:
    study, plan = advice.model.study, advice.review.outcome.plan
    notes = [*advice.review.notes, *study.notes]
    for name, kwh in do_nothing["expected_unserved_kwh"].items():
        priced = "" if study.table.unserved_eur_kwh else ", which its figures leave out"
        notes.append(f"Doing nothing leaves {kwh:,.0f} kWh of {name} unserved{priced}.")
    stock = advice.model.stock
    full = (stock.units(plan) > stock.most - 1e-6) & (stock.most > 1)
    names = [t.name for t, at in zip(study.technologies, full.T, strict=True) if at.any()]
    if names:
        notes.append(f"The plan reaches max_units of {', '.join(names)}; more might pay.")
    if not study.table.residual_value:
        notes.append("Nothing is credited for what outlasts the study (invest.residual_value).")
    if advice.front_cut_short:
        notes.append("The time limit cut the front short.")
    return notes
