"""Naming the requirements that no plan can meet."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from enrima_ctl.core.series import Array
from enrima_ctl.invest.evaluation import unserved_kwh
from enrima_ctl.invest.goal import Goal, expected
from enrima_ctl.invest.lp import INF
from enrima_ctl.invest.search import Search, SearchResult, StudyModel
from enrima_ctl.invest.study import PRIMARY, Study
from enrima_ctl.site.invest import Invest

_LIMITS = {
    "primary_energy_cut": "the cut in primary energy",
    "max_co2_kg_year": "the limit on CO₂",
    "min_efficiency": "the required efficiency",
    "max_grid_usage": "the cap on grid usage",
    "budget_eur_year": "the budget",
}


def required_caps(model: StudyModel) -> dict[int, float]:
    """The cap on expected primary energy that the study's cut implies, if it has one."""
    cut = model.study.table.primary_energy_cut
    if cut is None:
        return {}
    return {PRIMARY: (1 - cut) * float(expected(model.study, model.do_nothing.metrics)[PRIMARY])}


def explain_impossible(model: StudyModel, deadline: float, tick: Callable[[float], None]) -> str:
    """Say which requirements conflict. Each is dropped in turn, for good if that is no help."""
    study = model.study
    table, needed = study.table, []

    def search(of: Invest, gap: float = INF, **aim: Any) -> SearchResult:
        other = StudyModel(replace(study, table=of))
        goal = Goal(other.study, other.scale, caps=required_caps(other), **aim)
        return Search(other, goal, gap, deadline, tick).run()

    for key, words in _requirements(table).items():
        lighter = _without(table, key)
        if search(lighter).bound == INF:
            table = lighter
        else:
            needed.append(f"{words} (invest.{key})")
    if not needed:
        return _short_of_plant(study, model)
    text = f"no plan meets {' together with '.join(needed)}"
    if table.primary_energy_cut is not None:
        best = search(_without(table, "primary_energy_cut"), 0.01, metric=PRIMARY).outcome
        before = expected(study, model.do_nothing.metrics)[PRIMARY]
        if best is not None and before > 0:
            cut = 1 - expected(study, best.metrics)[PRIMARY] / before
            text += f": {table.primary_energy_cut:.1%} is asked, and the most found is {cut:.1%}"
    elif _unserved_as_it_is(model):
        text += " while it serves all the demand"
    relax = "relax it" if len(needed) == 1 else "relax one"
    return f"{text}; {relax}, raise a candidate's max_units, or add candidates"


def _requirements(table: Invest) -> dict[str, str]:
    found = {key: words for key, words in _LIMITS.items() if getattr(table, key) is not None}
    for name, pollutant in table.pollutants.items():
        if pollutant.max_kg_year is not None:
            found[f"pollutants.{name}.max_kg_year"] = f"the limit on {name}"
    found |= {f"surfaces.{name}.area_m2": "the area" for name in table.surfaces}
    return found | {f"space_m2.{name}": "the space" for name in table.space_m2}


def _without(table: Invest, key: str) -> Invest:
    group, _, rest = key.partition(".")
    if not rest:
        return table.model_copy(update={key: None})
    name = rest.split(".")[0]
    if group == "surfaces":
        endless = table.surfaces[name].model_copy(update={"area_m2": INF})
        return table.model_copy(update={group: table.surfaces | {name: endless}})
    others = {other: value for other, value in getattr(table, group).items() if other != name}
    return table.model_copy(update={group: others})


def _unserved_as_it_is(model: StudyModel) -> dict[str, Array]:
    return unserved_kwh(model.operation(0, model.study.nodes[0]).layout, model.do_nothing)


def _short_of_plant(study: Study, model: StudyModel) -> str:
    short = _unserved_as_it_is(model)
    years = [node.year for node in study.nodes if any(kwh[node.index] for kwh in short.values())]
    too_cool = "".join(f". {note[:-1]}" for note in study.notes if " too cool " in note)
    return (
        f"no plan meets the demand for {' and '.join(short) or 'energy'}, which the present plant "
        f"and contracts fall short of from year {min(years, default=1)}; add a candidate that "
        "makes it, give worn equipment a replacement_eur, raise a contract's limit, or price the "
        f"shortfall with invest.unserved_eur_kwh{too_cool}"
    )
