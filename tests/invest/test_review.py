"""Options' worths, sizes on all the hours, and the closed loop. Heat costs 876 € a year."""

import numpy as np
import pytest
from pytest import approx

from enrima_ctl.core.series import Series
from enrima_ctl.invest import wording
from enrima_ctl.invest.advice import advise
from enrima_ctl.invest.document import document
from enrima_ctl.invest.operation import Operation
from enrima_ctl.invest.year import SiteYear
from invest.small import STOVE, small_site, steps, stove, weighed


def figures(option):
    return option["chosen"], option["worth_eur"], option["break_even_unit_cost_eur"]


def test_an_option_is_worth_what_it_gains_over_the_next_best():
    found = weighed(candidates={"a": stove(cost_eur=500), "b": stove(cost_eur=700, subsidy_eur=50)})
    assert figures(found["a"]) == (True, approx(150), None)
    assert figures(found["b"]) == (False, approx(-150), approx(550))


def test_at_its_break_even_price_an_option_starts_to_be_chosen():
    keys = {"years": 3, "discount_rate": 0.1, "residual_value": True, "decision_years": [1]}
    keys |= {"branch_years": [2], "branches": 2, "risk_weight": 0.5, "confidence": 0.5}
    keys["trends"] = {"heat": {"growth": 0.05, "volatility": 0.3, "prices": ["heat"]}}

    def at(price_eur):
        return weighed(**keys, candidates={"s": stove(cost_eur=price_eur, lifetime_years=6)})["s"]

    price_eur = at(9000)["break_even_unit_cost_eur"]
    assert (at(0.99 * price_eur)["chosen"], at(1.01 * price_eur)["chosen"]) == (True, False)


def test_with_a_fixed_cost_the_break_even_price_is_that_of_the_best_size():
    # One unit loses least, 412.4 €. But ten would pay first, at (876 - 300) / 10 each.
    offer = stove(equipment=STOVE | {"capacity_kw": 0.1}, cost_eur=200, max_units=20)
    offers = {"s": offer | {"fixed_cost_eur": 300}}
    assert figures(weighed(candidates=offers)["s"]) == (False, approx(-412.4), approx(57.6))
    offers = {"s": offer | {"fixed_cost_eur": 900}}
    assert weighed(candidates=offers)["s"]["break_even_unit_cost_eur"] is None


def test_a_rejected_option_is_credited_with_the_renewal_that_it_avoids():
    site = {"carriers": {"heat": {"price_eur_kwh": None}}, "equipment": {"old": STOVE}}
    old = {"lifetime_years": 10, "age_years": 9, "replacement_eur": 400}
    found = weighed(site, years=2, existing={"old": old}, candidates={"s": stove(cost_eur=1000)})
    assert figures(found["s"]) == (False, approx(-600), approx(400))


def test_tariffs_and_what_cannot_be_left_out_or_afforded():
    tariffs = {
        "low": {"carrier": "heat", "price_eur_kwh": 0.08},
        "club": {"carrier": "heat", "price_eur_kwh": 0.05, "fee_eur_year": 400},
    }
    half = stove(equipment=STOVE | {"capacity_kw": 0.5}, cost_eur=600)
    offers = {"half": half, "dear": stove(cost_eur=5000)}
    found = weighed(tariffs=tariffs, candidates=offers, budget_eur_year=1000, max_co2_kg_year=900)
    assert {name: figures(option) for name, option in found.items()} == {
        "half": (True, None, None),
        "dear": (False, None, None),
        "low": (True, approx(4380 * 0.02), None),
        "club": (False, approx(4380 * 0.03 - 400), None),
    }
    rows = wording.option_rows({"options": list(found.values())})
    assert [row[2] for row in rows[1:]] == ["+88", "needed", "ruled out", "-269"]


def test_sizes_follow_the_load_duration_curve_that_one_typical_day_hides():
    # Day d draws d / 100 kW. A kW costs 219 € and saves 2.4 € a day, so it must run 92 days: the
    # best size is the load of the 92nd highest day.
    site = small_site(candidates={"s": stove(cost_eur=219, max_units=9, whole_units=False)})
    edges, daily_kw = SiteYear.over(site).edges, np.arange(1, 366) / 100
    metered = {"load_heat_kw": Series(edges[:-1], edges[1:], np.repeat(daily_kw, 24))}
    rough, fine = (
        document(advise(site, metered=metered, weighs=True, every_hour=every_hour))
        for every_hour in (False, True)
    )
    assert steps(rough)[0][-1] < 2
    size_kw = steps(fine)[0][-1]
    assert size_kw == approx(2.74, rel=0.02)
    saved_eur = 2.4 * np.minimum(daily_kw, size_kw).sum()
    assert fine["answer"]["saving_eur_year"] == approx(saved_eur, rel=1e-4)
    assert fine["options"][0]["worth_eur"] == approx(saved_eur - 219 * size_kw, rel=1e-3)
    assert (rough["sizes_refined"], fine["sizes_refined"]) == (False, True)


def test_all_the_hours_find_a_shortfall_that_the_typical_days_miss():
    # Day 100 needs 24 kWh more, spread evenly. The peak day is another, which a store can serve.
    store = {"kind": "storage", "carrier": "heat", "capacity_kwh": 4, "max_charge_kw": 4}
    store |= {"max_discharge_kw": 4, "charge_efficiency": 1, "discharge_efficiency": 1}
    offers = {"s": stove(cost_eur=9000, max_units=9, whole_units=False)}
    limit = {"carriers": {"heat": {"max_purchase_kw": 1.2}}, "equipment": {"store": store}}
    site, load_kw = small_site(limit, candidates=offers), np.ones((365, 24))
    load_kw[100], load_kw[200, 12] = 2, 3
    edges = SiteYear.over(site).edges
    metered = {"load_heat_kw": Series(edges[:-1], edges[1:], load_kw.ravel())}
    result = document(advise(site, metered=metered, weighs=True, every_hour=True))
    assert steps(result)[0][-1] == approx(2 - 1.2 - 4 / 24, abs=1e-3)


def test_when_all_the_hours_take_too_long_the_typical_days_answer(monkeypatch):
    allow = Operation.allow
    monkeypatch.setattr(Operation, "allow", lambda self, seconds: allow(self, 0))
    site = small_site(candidates={"s": stove(cost_eur=500)})
    result = document(advise(site, weighs=True, every_hour=True))
    assert not result["checked_on_every_hour"]
    assert "sizes and worths come from typical days" in result["notes"][0]
    assert result["options"][0]["worth_eur"] == approx(376)


@pytest.mark.parametrize("reverse", [None, {"capacity_kw": 1, "efficiency": 0.1}])
def test_the_closed_loop_runs_on_what_was_bought(reverse):
    # Three units give all the heat at 0.02 €/kWh, where the grid's would cost 0.1.
    keys = {"control": {"step_minutes": 60, "horizon_hours": 6, "fine_hours": 6}}
    keys["carriers"] = {"wood": {"price_eur_kwh": 0.02}, "heat": {"load_kw": 30}}
    keys["zones"] = {"main": {"comfort": {"min_c": 5}}}
    unit = STOVE | {"capacity_kw": 20}
    offer = stove(equipment=unit, cost_eur=1, min_units=3, max_units=3, reverse=reverse)
    result = document(advise(small_site(keys, candidates={"s": offer}), closed_loop_days=1))
    if reverse:
        assert result["controller"] is None
        assert "it has no model of the reverse of s" in result["notes"][0]
        return
    found = result["controller"]
    assert found["rules_cost_eur_year"] == approx(30 * 8760 * 0.02, rel=0.15)
    assert abs(found["saving_eur_year"]) < 0.03 * found["rules_cost_eur_year"]
    assert "with the same discomfort" in wording.controller(result)[0]
