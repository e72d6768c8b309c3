import numpy as np
import pytest

from builders import BATTERY, house, plan_day
from enrima_ctl.site import load_site
from enrima_ctl.site.load import change_site
from enrima_sim.baselines.timers import run_constant, run_schedule
from enrima_sim.baselines.tuning import score_eur
from enrima_sim.baselines.zone_rule import early_starts_h
from enrima_sim.runs.compare import compare, run_controller
from enrima_sim.scenario import build_scenario


@pytest.fixture(scope="module")
def campus():
    return compare(build_scenario(load_site("campus"), days=1))


def test_every_carrier_balances_and_all_equipment_keeps_its_limits(campus):
    assert campus.failed_solves == 0 and len(campus.solve_ms) == 24
    for trace in campus.traces.values():
        for name in campus.site.carriers:
            flows = trace.group(f"flow.{name}")
            assert np.abs(sum(flows.values())).max() < 1e-9 and "unserved" not in flows
        assert trace["equipment.battery.level_kwh"].min() >= 4 - 1e-9
        assert trace["equipment.battery.level_kwh"].max() <= 40 + 1e-9
        assert trace["equipment.van.level_kwh"][6] == pytest.approx(48, abs=0.1)
        assert trace["carrier.electricity.sale_kw"].max() <= 20


def test_the_controller_beats_both_timers_where_there_is_something_to_shift(campus):
    mpc, constant, schedule = (campus.traces[n].totals() for n in ("mpc", "constant", "schedule"))
    assert mpc["cost_eur"] < schedule["cost_eur"] < constant["cost_eur"]
    assert mpc["discomfort_kh"] < schedule["discomfort_kh"] + len(campus.site.zones)


def test_a_zone_of_air_agrees_with_the_model_though_it_shares_no_code():
    site = house(control={"step_minutes": 15}, zones={"main": {"construction": "air_only"}})
    planned = plan_day(site, strategy="flt")
    simulated = run_schedule(build_scenario(site, exact=True), 0.25)
    assert simulated.totals()["space_heat_kwh"] == pytest.approx(
        planned.totals()["space_heat_kwh"], rel=0.015
    )


def test_a_steady_zone_with_mass_loses_what_its_u_values_say():
    zone = {"radiator": {"radiant_fraction": 0}, "comfort": {"min_c": 20, "occupied": []}}
    trace = run_schedule(build_scenario(house(zones={"main": zone}), days=8, exact=True), 0)
    loss_kw_k = 500 * 0.4e-3 + 20 * 1.8e-3 + 600 * 0.3 * 1.21 / 3600
    assert trace["zone.main.heat_kw"][-1] == pytest.approx(20 * loss_kw_k, rel=0.002)


def test_constant_is_the_papers_mid_band():
    trace = run_constant(build_scenario(load_site("pinkafeld")))
    assert trace["zone.main.setpoint_c"][[0, 7, 17, 18]] == pytest.approx([16.5, 20.5, 20, 16.5])


def test_schedule_has_the_best_early_start_of_its_sweep():
    scenario = build_scenario(house(zones={"main": {"radiator": {"nominal_kw": 14}}}), days=2)
    found, site = compare(scenario), scenario.site
    scores = [score_eur(site, run_schedule(scenario, hours)) for hours in early_starts_h(1)]
    assert found.early_start_h > 1
    assert score_eur(site, found.traces["schedule"]) == pytest.approx(min(scores))


def test_the_same_seed_gives_the_same_run_and_another_seed_another():
    site = load_site("campus")
    first, again, other = (
        run_controller(build_scenario(site, days=0.25, seed=seed)) for seed in (1, 1, 2)
    )
    assert first == again != other


def test_emptying_a_battery_is_no_saving():
    plain = house(carriers={"electricity": {"load_kw": 3}})
    without, stored = (
        run_schedule(build_scenario(site), 1)
        for site in (plain, change_site(plain, {"equipment": {"b": BATTERY}}))
    )
    assert stored["equipment.b.level_kwh"][-1] == 0
    assert stored.totals()["cost_eur"] >= without.totals()["cost_eur"]


def test_a_plant_that_is_too_small_leaves_the_zone_cold_and_is_not_billed_for_more():
    trace = run_schedule(build_scenario(house(carriers={"heat": {"max_purchase_kw": 2}})), 1)
    assert trace["carrier.heat.purchase_kw"].max() == pytest.approx(2)
    assert trace.totals()["too_cold_kh"] > 20


def test_a_day_bears_a_days_share_of_the_demand_charge():
    costs = [
        run_constant(
            build_scenario(
                house(carriers={"electricity": {"load_kw": 3, "demand_charge_eur_kw": eur}}),
                exact=True,
            )
        ).totals()["cost_eur"]
        for eur in (0, 31)
    ]
    assert costs[1] - costs[0] == pytest.approx(3)
