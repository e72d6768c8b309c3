"""The decomposed search against the whole model, written a second time."""

import numpy as np
import pytest
from pytest import approx

from enrima_ctl.invest.advice import advise
from enrima_ctl.invest.document import document
from enrima_ctl.site.invest_check import study_site
from enrima_ctl.site.load import change_site, load_site
from invest.small import small_site
from invest.whole_model import WholeModel

KEYS = {
    "cost": ("expected_cost_eur", "cvar_eur"),
    "co2": ("expected_co2_kg", "cvar_co2_kg"),
    "primary_energy": ("expected_primary_energy_kwh", "cvar_primary_energy_kwh"),
}
SMALL_TREE = {"years": 3, "branch_years": [3], "branches": 2, "confidence": 0.5, "typical_days": 1}


def random_site(seed, **more):
    """Every kind of technology and limit, with drawn prices."""
    draw = np.random.default_rng(seed).uniform
    burner = {"kind": "converter", "input": "gas", "output": "heat", "efficiency": 0.9}
    chp = burner | {"output": "electricity", "efficiency": 0.3, "byproducts": {"heat": 0.55}}
    battery = {"kind": "storage", "carrier": "electricity", "capacity_kwh": 4, "min_level": 0.1}
    battery |= {"max_charge_kw": 2, "max_discharge_kw": 1, "loss_per_h": 0.002}
    power = {"price_eur_kwh": list(draw(0.15, 0.4, 24)), "sale_price_eur_kwh": 0.04}
    power |= {"load_kw": list(draw(1, 6, 24)), "co2_kg_kwh": 0.4, "primary_energy_factor": 2.2}
    site = {
        "carriers": {
            "electricity": power | {"max_sale_kw": 3},
            "gas": {"price_eur_kwh": draw(0.04, 0.1), "co2_kg_kwh": 0.2},
            "heat": {"load_kw": list(draw(2, 8, 24)), "max_purchase_kw": 3},
        },
        "equipment": {"boiler": burner | {"capacity_kw": 7}},
    }
    candidates = {
        "chp": {"equipment": chp | {"capacity_kw": 2}, "cost_eur": draw(2e3, 7e3), "max_units": 3},
        "pump": {"equipment": {"kind": "heat_pump", "capacity_kw": 3, "rated_cop": 6}},
        "pv": {"equipment": {"kind": "solar", "capacity_kw": 1}, "cost_eur": draw(200, 600)},
        "battery": {"equipment": battery, "cost_eur": draw(100, 500), "max_units": 2},
    }
    candidates["pump"] |= {"cost_eur": draw(300, 1500), "max_units": 2, "embodied_co2_kg": 500}
    candidates["pv"] |= {"max_units": 30, "whole_units": False, "fixed_cost_eur": draw(0, 900)}
    candidates["pv"] |= {"ageing_per_year": 0.05, "subsidy_eur": [0, 90], "space_m2": {"roof": 5}}
    candidates["battery"] |= {"lifetime_years": 2, "removal_eur": 30, "maintenance_eur_year": 9}
    old = {"age_years": 9, "lifetime_years": 10, "replacement_eur": draw(500, 3000)}
    flat = {"carrier": "electricity", "price_eur_kwh": draw(0.25, 0.35), "indexed": False}
    study = SMALL_TREE | {
        "seed": seed,
        "discount_rate": 0.06,
        "risk_weight": draw(0, 0.9),
        "budget_eur_year": draw(5e3, 12e3),
        "space_m2": {"roof": 70},
        "trends": {
            "power": {"growth": 0.05, "volatility": 0.2, "prices": ["electricity"]},
            "gas": {"volatility": 0.2, "prices": ["gas"], "costs": ["pv"], "upkeep": ["boiler"]},
            "use": {
                "growth": 0.03,
                "volatility": 0.02,
                "demands": ["heat"],
                "co2": ["electricity"],
            },
        },
        "existing": {"boiler": old | {"maintenance_eur_year": 80, "ageing_per_year": 0.01}},
        "candidates": candidates,
        "measures": {"lights": {"saves": {"electricity": 0.1}, "cost_eur": draw(1e3, 3e3)}},
        "tariffs": {"flat": flat | {"fee_eur_year": 40, "co2_kg_kwh": 0.35}},
    }
    return small_site(site, **study | more)


def check(site, gap, rel=1e-5):
    """The plan costs what the solver says, and is within its proven gap of the true optimum."""
    advice = advise(site, gap=gap)
    result, study, table = document(advice), advice.model.study, site.invest
    mean, tail = (result["invest"][key] for key in KEYS[table.objective])
    claimed = (1 - table.risk_weight) * mean + table.risk_weight * tail
    cap = None
    if table.primary_energy_cut:
        cap = (1 - table.primary_energy_cut) * result["do_nothing"]["expected_primary_energy_kwh"]
        assert result["invest"]["expected_primary_energy_kwh"] <= cap * (1 + 1e-8)
    plan = result["invest"]["now"] + result["invest"]["later"]
    assert plan
    assert WholeModel(study, plan).solve(cap) == approx(claimed, rel=rel)
    assert result["gap"] <= gap
    assert (
        claimed * (1 - result["gap"] - rel) <= WholeModel(study).solve(cap) <= claimed * (1 + rel)
    )
    return result


@pytest.mark.parametrize("seed", range(3))
def test_random_studies(seed):
    check(random_site(seed), gap=(1e-2, 1e-3, 1e-5)[seed])


def test_yearly_limits():
    check(random_site(3, max_co2_kg_year=[30e3, 17e3, 15e3], min_efficiency=0.7), gap=1e-3)


def test_a_cut_in_primary_energy_that_ties_the_nodes_together():
    check(random_site(4, primary_energy_cut=0.38), gap=1e-3, rel=2e-4)


def test_other_inputs_and_performance_that_changes_by_year():
    biogas = {"price_eur_kwh": [0.02] * 12 + [0.2] * 12, "max_purchase_kw": 6}
    chp = {"other_inputs": {"biogas": {"efficiency": 0.25, "byproducts": {"heat": 0.6}}}}
    study = {
        "existing": {"boiler": {"other_inputs": {"biogas": {"efficiency": 0.8}}}},
        "candidates": {
            "chp": chp | {"cost_eur": 1500, "from_year": {"3": {"efficiency": 0.36}}},
            "battery": {"cost_eur": 50, "from_year": {"2": {"charge_efficiency": 0.8}}},
        },
        "measures": {"lights": {"from_year": {"2": {"saves": {"electricity": 0.3}}}}},
    }
    site = change_site(random_site(6), {"carriers": {"biogas": biogas}, "invest": study})
    result = check(study_site(site), gap=1e-4)
    assert {"chp", "battery", "lights"} <= set(result["invest"]["expected_bought"])


def test_co2_as_the_objective():
    check(random_site(5, objective="co2"), gap=1e-3, rel=1e-3)  # Cost breaks ties, at 0.1%.


@pytest.mark.parametrize("name", ["fasad", "pinkafeld"])
def test_the_published_sites_over_a_short_tree(name):
    # Years are few, so prices rise fast enough for purchases to pay.
    trends = {"dear": {"growth": 0.5, "prices": ["electricity"]}}
    site = study_site(load_site(name), ["4", "storage"])
    changes = SMALL_TREE | {"years": 5, "branch_years": [5], "trends": trends}
    check(change_site(site, {"invest": changes}), gap=1e-3)
