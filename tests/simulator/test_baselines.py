"""The baselines ``rules`` and ``current``."""

import numpy as np
import pytest

from builders import hourly, house, refusal, run_json
from enrima_ctl.core.errors import InputError
from enrima_ctl.site import load_site
from enrima_ctl.site.load import change_site
from enrima_sim.baselines.current import run_current
from enrima_sim.baselines.rule import Tunable
from enrima_sim.baselines.rules import Rulebook, Tuned, run_rules, searches, tune_rules
from enrima_sim.baselines.timers import best_early_start_h, run_schedule
from enrima_sim.baselines.tuning import sample, score_eur, search
from enrima_sim.scenario import build_scenario

CAMPUS = load_site("campus")


def campus_day(site=CAMPUS, days=1, **hourly_values):
    series = {
        name: hourly(site, values * (days + 2), site.typical_day.date)
        for name, values in hourly_values.items()
    }
    return build_scenario(site, days, series=series, exact=True)


def hours_of(trace, column):
    return {int(k) % 24 for k in np.flatnonzero(trace[column] > 1e-6)}


def run(scenario, **chosen):
    named = {name.replace("__", "."): value for name, value in chosen.items()}
    settings = Rulebook(scenario).settings()
    assert all(value in settings[name].choices for name, value in named.items())
    return run_rules(scenario, named)


def test_the_van_charges_at_night_and_leaves_full():
    trace = run(campus_day(days=2), van__at_night=1)
    assert hours_of(trace, "equipment.van.power_kw") <= {23, 0, 1, 2, 3, 4, 5}
    assert trace["equipment.van.level_kwh"][30] == pytest.approx(48, abs=0.1)


def test_nothing_is_exported_at_a_negative_price():
    spot = [0.1] * 11 + [-0.05] * 2 + [0.1] * 11
    sunny = change_site(CAMPUS, {"equipment": {"pv": {"capacity_kw": 200}}})
    sold = hours_of(
        run(campus_day(sunny, spot_electricity_eur_kwh=spot)), "carrier.electricity.sale_kw"
    )
    assert {10, 13} <= sold and not {11, 12} & sold


def test_the_chp_unit_is_off_in_summer_and_when_power_is_cheap():
    dear = campus_day(price_electricity_eur_kwh=[0.4] * 16 + [0.39] * 4 + [0.4] * 4)
    column = "equipment.chp.power_kw"
    assert {17, 18, 19} <= hours_of(run(dear), column)
    assert not {17, 18, 19} & hours_of(run(dear, chp__off_cheapest_h=4), column)
    summer = campus_day(price_electricity_eur_kwh=[0.4] * 24, outdoor_temp_c=[18] * 24)
    assert hours_of(run(summer), column) and not hours_of(run(summer, chp__off_above_c=16), column)


def test_the_tank_fills_at_midday():
    summer = campus_day(outdoor_temp_c=[18] * 24)  # In winter the CHP unit keeps it full.
    plain, filled = (
        run(summer, chp__off_above_c=16, tank__fill_at_midday=on)["equipment.tank.level_kwh"]
        for on in (0, 1)
    )
    assert filled[14] > max(filled[10], plain[14]) + 10


def test_the_curve_is_lowered_and_the_zones_start_early_and_preheat_at_midday():
    plain = run(campus_day())
    tuned = run(
        campus_day(), heating__shift_k=-6, zones__early_start_h=4, zones__midday_preheat_k=2
    )
    assert tuned["supply_water_temp_c"] == pytest.approx(plain["supply_water_temp_c"] - 6)
    assert tuned["zone.offices.setpoint_c"][[2, 3, 10, 11, 15]].tolist() == [16, 21, 21, 23, 21]


def test_the_tuned_rules_do_no_worse_than_the_best_timer():
    night_rate = {"default": 0.12, "periods": [{"from": "00:00", "to": "06:00", "value": 0.05}]}
    site = house(carriers={"heat": {"price_eur_kwh": night_rate}})
    scenario = build_scenario(site, days=2)
    timer = run_schedule(scenario, best_early_start_h(scenario))
    assert score_eur(site, run_rules(scenario, tune_rules(scenario))) < score_eur(site, timer)


def test_the_search_crosses_a_flat_stretch_and_leaves_idle_settings_alone():
    settings = {"a": Tunable((0, 1, 2, 3)), "off": Tunable((0, 1)), "b": Tunable((0, 1), 0, "off")}
    tried = []

    def score(chosen):
        tried.append(dict(chosen))
        return [5, 5, 1, 2][int(chosen["a"])] + chosen["off"] - chosen["b"]

    assert search(settings, score) == {"a": 2, "off": 0, "b": 0}
    assert len(tried) == len({tuple(each.values()) for each in tried})


def test_the_search_finds_settings_that_pay_only_together():
    settings = dict.fromkeys("ab", Tunable((0, 1, 2, 3), second_start=2))
    costs = {(0, 0): 5, (2, 2): 6, (3, 2): 4}
    assert search(settings, lambda c: costs.get((c["a"], c["b"]), 9)) == {"a": 3, "b": 2}
    assert search(settings, lambda c: c["a"] + c["b"] > 0) == {"a": 0, "b": 0}


def test_the_search_finds_a_boost_that_pays_only_when_it_is_short():
    settings = {"boost": Tunable((0, 1, 2)), "hours": Tunable((1, 2, 3), 3, "boost")}
    assert search(settings, lambda c: c["boost"] * (c["hours"] - 2)) == {"boost": 2, "hours": 1}


def test_the_search_in_pairs_gets_along_a_ridge():
    settings = {"curve.a": Tunable((0, 1, 2)), "curve.b": Tunable((0, 1, 2))}

    def score(chosen):
        return 10 * abs(chosen["curve.a"] - chosen["curve.b"]) + abs(chosen["curve.a"] - 1)

    assert score(search(settings, score)) == 1
    assert score(search(settings, score, in_pairs=True)) == 0


def test_summer_settings_take_over_once_three_days_were_warm():
    outdoor_c = hourly(CAMPUS, [5] * 24 + [18] * 24 * 6, CAMPUS.typical_day.date)
    scenario = build_scenario(CAMPUS, 4, series={"outdoor_temp_c": outdoor_c}, exact=True)
    trace = run_rules(scenario, {"zones.early_start_h": 4, "summer.zones.early_start_h": 0})
    assert trace["zone.hall.setpoint_c"][6::24].tolist() == [19, 19, 19, 14]


def test_summer_is_tuned_on_its_own_weeks(monkeypatch):
    site = house()
    outdoor_c = hourly(site, [0] * 24 * 40 + [20] * 24 * 25, site.typical_day.date)
    scenario = build_scenario(site, 60, series={"outdoor_temp_c": outdoor_c})

    def weather(parts, prefix=""):
        found = {"weeks": len(parts), "c": parts[-1].steps["outdoor_temp_c"].mean()}
        return Tuned(prefix, 0.0, found)

    monkeypatch.setattr("enrima_sim.baselines.rules._tuned", weather)
    found = {"weeks": 4, "c": 0, "summer.weeks": 2, "summer.c": 20}
    assert tune_rules(scenario) == pytest.approx(found)


def test_the_descents_that_run_side_by_side_find_what_one_search_does():
    site = house(heating={"supply_temp_c": 70, "min_supply_temp_c": 30})
    scenario = build_scenario(site, 2)
    book = Rulebook(scenario)
    assert len(searches(scenario)) == 2
    assert tune_rules(scenario) == search(book.settings(), lambda c: score_eur(site, book.run(c)))


def test_a_year_is_tuned_on_weeks_of_every_season():
    scenario = build_scenario(house(), days=365)
    days = [(part.start_s - scenario.start_s) / 86400 for part in sample(scenario)]
    assert len(days) == 6 and days[0] < 31 and np.diff(days) == pytest.approx(61, abs=1)


def test_todays_control_runs_its_own_schedule_and_curve():
    early = {"default": 18, "periods": [{"from": "05:00", "to": "20:00", "value": 22}]}
    today = {
        "heating_c": early,
        "curve": [[-10, 54], [10, 34]],
        "zones": {"hall": {"heating_c": 19}},
    }
    site = change_site(CAMPUS, {"current_control": today})
    trace = run_current(campus_day(site, outdoor_temp_c=[0] * 24), site.current_control)
    assert trace["zone.offices.setpoint_c"][[4, 5, 19, 20]].tolist() == [18, 22, 22, 18]
    assert set(trace["zone.hall.setpoint_c"]) == {19} and set(trace["supply_water_temp_c"]) == {44}


def test_simulate_tells_the_saving_against_todays_control_after_that_against_the_rules(
    capsys, tmp_path
):
    (change := tmp_path / "today.toml").write_text("[current_control]\nheating_c = 22")
    found = run_json(capsys, "simulate", "pinkafeld", "--change", change)
    assert list(found["savings"]) == ["rules", "current"]
    assert found["savings"]["current"]["saving_eur"] > found["savings"]["rules"]["saving_eur"] + 1
    change.write_text("[current_control]\nheating_c = 72")
    assert "give it in °C" in refusal(capsys, "simulate", "pinkafeld", "--change", change)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"zones": {"attic": {"heating_c": 20}}}, "no such zone"),
        ({"curve": [[10, 40], [-10, 60]]}, "must rise"),
        ({"supply_air_temp_c": 15}, "without air_handlers_on"),
        ({"air_handlers_on": [{"from": "06:00", "to": "20:00"}]}, "the site has none"),
    ],
)
def test_a_mistake_in_todays_control_is_named(table, words):
    with pytest.raises(InputError, match=words):
        house(current_control=table)
