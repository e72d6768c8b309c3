"""Cases whose optimum is worked out by hand. Doing nothing costs 876 € a year (see small.py)."""

import pytest
from pytest import approx

from enrima_ctl.core.errors import InputError
from invest.small import STOVE, solved, steps, stove

# Two equal scenarios branch in year 2, where heat costs 0.05 or 0.15 €/kWh: 438 or 1314 € a year.
TWO_SCENARIOS = {
    "years": 2,
    "branch_years": [2],
    "branches": 2,
    "confidence": 0.5,
    "trends": {"heat": {"volatility": 0.5, "prices": ["heat"]}},
}


def cost(result):
    return result["invest"]["expected_cost_eur"]


def test_doing_nothing_is_discounted_from_the_second_year():
    result = solved(years=3, discount_rate=0.1)
    assert cost(result) == approx(876 * (1 + 1 / 1.1 + 1 / 1.21))
    assert result["do_nothing"]["expected_cost_eur"] == approx(cost(result))
    assert result["invest"]["expected_co2_kg"] == approx(3 * 1752)
    assert result["invest"]["expected_primary_energy_kwh"] == approx(3 * 8760)
    assert steps(result) == []


@pytest.mark.parametrize(
    ("risk_weight", "buys"), [(0, False), (0.3, False), (0.4, True), (1, True)]
)
def test_cvar_buys_a_hedge_that_the_mean_does_not(risk_weight, buys):
    # Without the stove: 1314 or 2190 €, so mean 1752 and CVaR 2190. With it: 1900 € for sure.
    # They are level at a weight of (1900 - 1752) / (2190 - 1752) = 0.338.
    result = solved(
        **TWO_SCENARIOS, risk_weight=risk_weight, candidates={"s": stove(cost_eur=1900)}
    )
    assert result["do_nothing"]["cvar_eur"] == approx(2190)
    assert steps(result) == ([(1, "all", "buy", "s", 1)] if buys else [])
    assert (cost(result), result["invest"]["cvar_eur"]) == approx(
        (1900, 1900) if buys else (1752, 2190)
    )


def test_a_decision_cannot_know_its_scenario():
    # A seer would buy in year 1 for the dear scenario only: (1314 + 1600) / 2 = 1457 €.
    # Not knowing, buying (1600 €) beats waiting (1752 €), though the cheap scenario regrets it.
    result = solved(**TWO_SCENARIOS, candidates={"s": stove(cost_eur=1600)})
    assert steps(result) == [(1, "all", "buy", "s", 1)]
    assert [s["cost_eur"] for s in result["invest"]["scenarios"]] == approx([1600, 1600])


def test_a_later_decision_does_know_its_scenario():
    # With three more years, heat costs 1314 or 3942 € from the second stage on.
    # Buying at once costs 3500 €. Waiting costs 876 + (1314 + 3500) / 2 = 3283 €.
    result = solved(**TWO_SCENARIOS | {"years": 4}, candidates={"s": stove(cost_eur=3500)})
    assert steps(result) == [(2, "2", "buy", "s", 1)]
    assert cost(result) == approx(3283)
    assert result["futures"][2]["against_mean"] == approx({"heat": 0.5})


def test_ageing_is_made_up_for_when_it_happens():
    # A kW halves each year and costs 500 €, under the 876 € that it saves in its first year.
    # So keep 1 kW working: 1 at first, then 0.5 in each later year.
    offer = stove(cost_eur=500, ageing_per_year=0.5, whole_units=False, max_units=9)
    result = solved(years=3, candidates={"s": offer})
    assert [units for *_, units in steps(result)] == [1, 0.5, 0.5]
    assert cost(result) == approx(1000)


def test_ageing_can_make_a_purchase_a_loss():
    # Over two years a stove saves 1752 €, or 1.5 x 876 = 1314 € if it loses half.
    assert cost(solved(years=2, candidates={"s": stove(cost_eur=1500)})) == approx(1500)
    assert steps(solved(years=2, candidates={"s": stove(cost_eur=1500, ageing_per_year=0.5)})) == []


def test_a_worn_unit_is_removed_and_bought_again():
    offer = stove(
        cost_eur=1000,
        lifetime_years=2,
        removal_eur=50,
        subsidy_eur=[300, 0],
        maintenance_eur_year=10,
    )
    result = solved(years=4, candidates={"s": offer})
    assert [step[::2] for step in steps(result)] == [(1, "buy", 1), (3, "remove", 1), (3, "buy", 1)]
    assert cost(result) == approx(700 + 50 + 1000 + 4 * 10)


def test_a_unit_goes_early_to_make_room_while_a_grant_lasts():
    # The first stove would last years 1 and 2. Only in year 2 does another cost under 876 €.
    offer = stove(cost_eur=1000, lifetime_years=2, subsidy_eur=[900, 900, 0])
    result = solved(years=3, candidates={"s": offer})
    assert [step[::2] for step in steps(result)] == [(1, "buy", 1), (2, "remove", 1), (2, "buy", 1)]
    assert cost(result) == approx(200)


def test_upkeep_follows_its_trend():
    # Maintenance and running cost 300 + 438 € in year 1, and half as much again in year 2.
    site = {"equipment": {"old": STOVE | {"running_cost_eur_kwh": 0.05}}}
    study = {"years": 2, "trends": {"wages": {"growth": 0.5, "upkeep": ["old"]}}}
    result = solved(site, **study, existing={"old": {"maintenance_eur_year": 300}})
    assert steps(result) == [(2, "all", "remove", "old", 1)]
    assert (result["do_nothing"]["expected_cost_eur"], cost(result)) == approx((1845, 738 + 876))


def test_space_can_come_free_later():
    offer = stove(cost_eur=500, space_m2={"cellar": 10})
    result = solved(years=2, candidates={"s": offer}, space_m2={"cellar": [5, 10]})
    assert steps(result) == [(2, "all", "buy", "s", 1)]


@pytest.mark.parametrize(
    ("renewal_eur", "action", "eur"), [(800, "renew", 800), (900, "remove", 876)]
)
def test_old_plant_is_renewed_only_if_that_pays(renewal_eur, action, eur):
    old = {"age_years": 9, "lifetime_years": 10, "replacement_eur": renewal_eur}
    result = solved({"equipment": {"old": STOVE}}, years=2, existing={"old": old})
    assert steps(result) == [(2, "all", action, "old", 1)]
    assert (result["do_nothing"]["expected_cost_eur"], cost(result)) == approx((renewal_eur, eur))


def test_plant_whose_upkeep_is_too_dear_is_sold():
    old = {"age_years": 3, "maintenance_eur_year": 900, "removal_eur": -100}
    result = solved({"equipment": {"old": STOVE}}, years=2, existing={"old": old})
    assert steps(result) == [(1, "all", "remove", "old", 1)]
    assert cost(result) == approx(2 * 876 - 100)


def test_each_future_signs_its_own_tariff():
    # At a fixed 0.11 €/kWh and a fee of 20 €, a year costs 983.6 €: only better than 1314 €.
    fixed = {"carrier": "heat", "price_eur_kwh": 0.11, "fee_eur_year": 20, "indexed": False}
    result = solved(**TWO_SCENARIOS, tariffs={"fixed": fixed})
    assert steps(result) == [(2, "2", "sign", "fixed", 1)]
    assert cost(result) == approx(876 + (438 + 983.6) / 2)
    assert result["invest"]["expected_tariff_years"] == approx({"fixed": 0.5})


def test_one_tariff_holds_for_all_hours_and_a_store_can_tip_the_choice():
    # Nights at 0.02 and days at 0.2 €/kWh average 0.11: no good, though each night is cheaper.
    # With 12 kWh of store at 30 € each, all heat is bought at night: 175.2 + 360 €,
    # and 4.38 € of wear.
    tariffs = {"night": {"carrier": "heat", "price_eur_kwh": [0.02] * 12 + [0.2] * 12}}
    assert cost(solved(tariffs=tariffs)) == approx(876)
    tank = {"kind": "storage", "carrier": "heat", "capacity_kwh": 1, "max_charge_kw": 1}
    tank |= {"max_discharge_kw": 1, "charge_efficiency": 1, "discharge_efficiency": 1}
    tank |= {"running_cost_eur_kwh": 0.001}
    result = solved(
        tariffs=tariffs, candidates={"tank": {"equipment": tank, "cost_eur": 30, "max_units": 40}}
    )
    assert steps(result) == [(1, "all", "buy", "tank", 12), (1, "all", "sign", "night", 1)]
    assert cost(result) == approx(539.58)
    assert result["invest"]["indicators"]["levelised_cost_eur_kwh"] == approx(
        {"tank": 364.38 / 4380}
    )


@pytest.mark.parametrize(("fixed_eur", "units", "eur"), [(300, [1], 800), (400, [], 876)])
def test_a_fixed_cost_is_paid_in_full(fixed_eur, units, eur):
    offer = stove(cost_eur=500, fixed_cost_eur=fixed_eur, whole_units=False, max_units=50)
    result = solved(candidates={"s": offer})
    assert ([step[-1] for step in steps(result)], cost(result)) == (units, approx(eur))


def test_the_smallest_order_holds():
    offer = stove(cost_eur=400, min_units=2, whole_units=False, max_units=50)
    assert cost(solved(candidates={"s": offer})) == approx(800)


def test_a_passive_measure_saves_its_share():
    measure = {"saves": {"heat": 0.2}, "cost_eur": 100, "max_units": 2}
    assert cost(solved(measures={"seals": measure})) == approx(0.6 * 876 + 200)


def test_budget_and_space_hold_a_purchase_back():
    offer = stove(cost_eur=500, whole_units=False, space_m2={"cellar": 10})
    result = solved(years=3, candidates={"s": offer}, budget_eur_year=200, space_m2={"cellar": 7})
    assert [(year, units) for year, *_, units in steps(result)] == [(1, 0.4), (2, 0.3)]
    assert cost(result) == approx(350 + (0.6 + 0.3 + 0.3) * 876)


@pytest.mark.parametrize(
    "requirement",
    [
        {"primary_energy_cut": 0.25},
        {"max_co2_kg_year": 0.75 * 1752},
        {"min_efficiency": 1 / 0.75},
        {"pollutants": {"nox": {"purchase_kg_kwh": {"heat": 0.01}, "max_kg_year": 65.7}}},
    ],
)
def test_a_requirement_forces_a_quarter_of_a_stove(requirement):
    result = solved(candidates={"s": stove(cost_eur=2000, whole_units=False)}, **requirement)
    assert steps(result) == [(1, "all", "buy", "s", 0.25)]
    assert cost(result) == approx(500 + 0.75 * 876, rel=1e-5)


@pytest.mark.parametrize("objective", ["co2", "primary_energy"])
def test_other_objectives_buy_what_helps_them_and_no_more(objective):
    result = solved(objective=objective, candidates={"s": stove(cost_eur=2000, max_units=5)})
    assert steps(result) == [(1, "all", "buy", "s", 1)]
    assert result["invest"]["expected_co2_kg"] == approx(0, abs=1e-6)


def test_cvar_of_co2_counts_what_is_embodied():
    # Heat emits 1752 kg, then 876 or 2628 kg: mean 3504, CVaR 4380. The stove embodies 4000 kg.
    study = TWO_SCENARIOS | {"trends": {"mix": {"volatility": 0.5, "co2": ["heat"]}}}
    study |= {"objective": "co2", "candidates": {"s": stove(cost_eur=9, embodied_co2_kg=4000)}}
    assert solved(**study)["invest"]["cvar_co2_kg"] == approx(4380)
    assert solved(**study, risk_weight=1)["invest"]["cvar_co2_kg"] == approx(4000)


def test_the_front_takes_the_cheaper_abatement_first():
    # Half a stove costs 100 € more than it saves; the other half, 1000 € more.
    candidates = {
        name: stove(cost_eur=876 + 2 * extra, whole_units=False, max_units=0.5)
        for name, extra in (("cheap", 100), ("dear", 1000))
    }
    front = solved(front_points=5, candidates=candidates)["front"]
    assert [p["expected_co2_kg"] for p in front] == approx([1752, 1314, 876, 438, 0], abs=0.01)
    assert [p["expected_cost_eur"] for p in front] == approx([876, 926, 976, 1476, 1976], abs=0.02)


def test_residual_value_and_embodied_co2_follow_the_life_left():
    offer = stove(cost_eur=4000, lifetime_years=10, embodied_co2_kg=3504)
    assert steps(solved(years=2, candidates={"s": offer})) == []
    invest = solved(years=2, candidates={"s": offer}, residual_value=True)["invest"]
    assert (invest["expected_cost_eur"], invest["expected_co2_kg"]) == approx((800, 700.8))
    assert invest["indicators"]["carbon_payback_years"] == approx(2)


def test_the_indicators():
    # A 3 kW generator at 0.02 €/kWh serves a load of 1 or 5 kW, and sells what is left at 0.05.
    power = {"price_eur_kwh": 0.2, "sale_price_eur_kwh": 0.05, "load_kw": [1] * 12 + [5] * 12}
    unit = STOVE | {"output": "electricity", "capacity_kw": 3, "running_cost_eur_kwh": 0.02}
    offer = stove(equipment=unit, cost_eur=2100)
    site = {"carriers": {"electricity": power | {"demand_charge_eur_kw": 10}}}
    found = solved(site, years=2, discount_rate=0.1, candidates={"g": offer})["invest"][
        "indicators"
    ]
    opex = 876 + 4380 * (2 * 0.2 - 2 * 0.05) + 3 * 8760 * 0.02 + 12 * 2 * 10
    assert found.pop("levelised_cost_eur_kwh") == approx({"g": 1100 / (3 * 8760) + 0.02})
    assert found == approx(
        {
            "capex_eur_year": 1100,
            "opex_eur_year": opex,
            "totex_eur_year": 1100 + opex,
            "self_consumption": 2 / 3,
            "curtailment": 0,
            "self_sufficiency": 2 / 3,
            "grid_usage_import": 0.4,
            "grid_usage_export": 0.4,
            "embodied_co2_kg": 0,
            "carbon_payback_years": None,
        }
    )


@pytest.mark.parametrize(("metering", "eur"), [("single", 876), ("separate", 0)])
def test_only_a_separate_meter_sells_while_the_site_buys(metering, eur):
    power = {"price_eur_kwh": 0.1, "sale_price_eur_kwh": 0.2, "load_kw": 1, "metering": metering}
    site = {
        "carriers": {"electricity": power},
        "equipment": {"g": STOVE | {"output": "electricity"}},
    }
    result = solved(site)
    assert cost(result) == approx(eur, abs=1e-6)
    assert any("single meter" in note for note in result["notes"]) == (metering == "single")


def test_it_says_that_tariff_periods_are_left_out():
    power = {"price_eur_kwh": 0.1, "tariff_periods": {"p1": {"demand_charge_eur_kw": 5}}}
    notes = solved({"carriers": {"electricity": power}})["notes"]
    assert any("Left out" in note and "tariff periods of electricity" in note for note in notes)


GROWING = {"years": 2, "trends": {"use": {"growth": 0.5, "demands": ["heat"]}}}
TIGHT = {"carriers": {"heat": {"max_purchase_kw": 1}}}


def test_growing_demand_forces_a_purchase_that_doing_nothing_goes_without():
    result = solved(TIGHT, **GROWING, candidates={"s": stove(cost_eur=5000)})
    assert cost(result) == approx(5000 + 438)
    assert result["do_nothing"]["expected_unserved_kwh"] == approx({"heat": 4380})
    assert any("unserved" in note for note in result["notes"])


def test_a_shortfall_can_be_priced():
    result = solved(TIGHT, **GROWING, candidates={"s": stove(cost_eur=5000)}, unserved_eur_kwh=0.5)
    assert cost(result) == approx(2 * 876 + 2190)
    assert result["invest"]["expected_unserved_kwh"] == approx({"heat": 4380})


@pytest.mark.parametrize(
    ("site", "study", "named", "not_named"),
    [
        (TIGHT, GROWING | {"candidates": {}}, ["demand for heat", "year 2"], "budget"),
        (TIGHT, GROWING | {"budget_eur_year": 1}, ["budget_eur_year", "all the demand"], "cut"),
        ({}, {"primary_energy_cut": 0.9}, ["primary_energy_cut", "most found is 50.0%"], "budget"),
        ({}, {"max_co2_kg_year": 100, "min_efficiency": 0.5}, ["max_co2_kg_year"], "efficiency"),
        ({}, {"min_efficiency": 1.5, "budget_eur_year": 1}, ["min_efficiency", "budget"], "cut"),
    ],
)
def test_an_impossible_requirement_is_named(site, study, named, not_named):
    half = stove(cost_eur=100, equipment=STOVE | {"capacity_kw": 0.5})
    with pytest.raises(InputError) as error:
        solved(site, **{"candidates": {"s": half}, "budget_eur_year": 1e6} | study)
    assert all(words in str(error.value) for words in named)
    assert not_named not in str(error.value)
