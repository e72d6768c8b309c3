from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest

from builders import BATTERY, house, plan_day
from enrima_ctl.control.single_plan import midnight_s, start_at

BOILER = {
    "kind": "converter",
    "input": "gas",
    "output": "heat",
    "capacity_kw": 30,
    "efficiency": 0.9,
}
ON_GAS = {"gas": {"price_eur_kwh": 0.06, "co2_kg_kwh": 0.2}, "heat": {"price_eur_kwh": None}}
SUNNY = [0] * 9 + [900] * 6 + [0] * 9


def powered(equipment, **electricity):
    return house(equipment=equipment, carriers={"electricity": {"load_kw": 4} | electricity})


def test_a_battery_buys_low_and_ends_as_full_as_it_rests():
    plan = plan_day(powered({"b": BATTERY}), price_electricity_eur_kwh=[0.1] * 12 + [0.4] * 12)
    level_kwh = plan["equipment.b.level_kwh"]
    assert (level_kwh[11], level_kwh[-1]) == pytest.approx((20, 10), abs=0.01)
    load_eur, shifted_eur = 4 * 12 * 0.5, 10 * 0.95 * 0.4 - 10 / 0.95 * 0.1
    paid_eur = plan["carrier.electricity.purchase_kw"] @ plan["carrier.electricity.price_eur_kwh"]
    assert paid_eur == pytest.approx(load_eur - shifted_eur, abs=0.01)


def test_at_negative_prices_no_store_burns_energy_and_no_meter_runs_both_ways():
    site = powered(
        {"b": BATTERY, "pv": {"kind": "solar", "capacity_kw": 20}}, sale_price_eur_kwh=0.05
    )
    plan = plan_day(site, price_electricity_eur_kwh=[-0.3] * 24, solar_w_m2=SUNNY)
    power_kw = plan["equipment.b.power_kw"]
    stored_kwh = np.diff(plan["equipment.b.level_kwh"], prepend=10)
    assert stored_kwh == pytest.approx(np.minimum(power_kw * 0.95, power_kw / 0.95), abs=0.01)
    assert (
        plan["carrier.electricity.purchase_kw"] * plan["carrier.electricity.sale_kw"]
    ).max() == 0


def test_panels_are_curtailed_rather_than_export_at_a_negative_price():
    site = powered({"pv": {"kind": "solar", "capacity_kw": 20}}, sale_price_eur_kwh=-0.02)
    plan = plan_day(site, solar_w_m2=SUNNY)
    assert plan["equipment.pv.power_kw"][9:15] == pytest.approx(4, abs=0.01)


def test_a_separate_meter_sells_all_while_the_site_buys_all():
    site = powered(
        {"pv": {"kind": "solar", "capacity_kw": 2}}, sale_price_eur_kwh=0.3, metering="separate"
    )
    plan = plan_day(site, solar_w_m2=SUNNY)
    assert plan["carrier.electricity.sale_kw"][12] == pytest.approx(2 * 0.9 * 0.85, abs=1e-3)
    assert plan["carrier.electricity.purchase_kw"][12] == pytest.approx(4, abs=1e-3)


def test_a_store_under_its_floor_is_refilled_and_not_infeasible():
    site = powered({"b": BATTERY | {"min_level": 0.4}})
    plan = plan_day(site, replace(start_at(site), states={"b": {"level_kwh": 0.0}}))
    assert plan["equipment.b.level_kwh"][2:].min() >= 8 - 0.01


def test_a_vehicle_charges_in_its_cheapest_hours_and_leaves_on_target():
    van = {
        "kind": "ev",
        "capacity_kwh": 40,
        "max_charge_kw": 11,
        "plugged_in": [{"from": "18:00", "to": "07:00"}],
    }
    prices = [0.3] * 3 + [0.1] * 2 + [0.3] * 5 + [0.01] * 4 + [0.3] * 10
    plan = plan_day(powered({"van": van}), price_electricity_eur_kwh=prices)
    assert plan["equipment.van.level_kwh"][6] == pytest.approx(32, abs=0.01)
    assert plan["equipment.van.power_kw"][3:5].sum() == pytest.approx(20 / 0.92, abs=0.02)
    assert plan["equipment.van.power_kw"][7:18].max() == 0


def test_part_load_efficiency_sets_the_fuel():
    boiler = BOILER | {"capacity_kw": 20, "part_load": [[0.5, 0.8]]}
    steady = {"main": {"comfort": {"min_c": 18, "occupied": []}, "construction": "air_only"}}
    plan = plan_day(
        house(carriers=ON_GAS, equipment={"boiler": boiler}, zones=steady), strategy="flt"
    )
    efficiency = plan["equipment.boiler.power_kw"] / plan["carrier.gas.purchase_kw"]
    assert efficiency == pytest.approx(0.9 * 0.8, rel=5e-3)


def test_an_on_off_unit_keeps_its_least_load_and_its_run_time():
    boiler = BOILER | {"min_load": 0.4, "min_run_minutes": 180}
    site = house(
        carriers=ON_GAS, equipment={"boiler": boiler, "tank": BATTERY | {"carrier": "heat"}}
    )
    plan = plan_day(site, outdoor_temp_c=[6] * 24)
    power_kw = plan["equipment.boiler.power_kw"]
    runs = [(on, len(list(steps))) for on, steps in groupby(power_kw > 0)]
    assert power_kw[power_kw > 0].min() >= 12 - 1e-6 and not power_kw.all()
    assert all(length >= 3 for on, length in runs[:-1] if on)
    assert plan.totals()["too_cold_kh"] < 0.5


def test_a_unit_that_just_started_runs_on():
    boiler = BOILER | {"min_load": 0.1, "min_run_minutes": 180}
    site = house(carriers=ON_GAS, equipment={"boiler": boiler})
    on_since = midnight_s(site, site.typical_day.date) - 3600
    plan = plan_day(site, replace(start_at(site, 22), states={"boiler": {"on_since": on_since}}))
    assert plan["equipment.boiler.power_kw"][:2].min() >= 3


def test_a_demand_charge_shaves_only_what_is_over_the_months_peak():
    site = powered({"b": BATTERY}, load_kw=[4] * 12 + [9] + [4] * 11, demand_charge_eur_kw=10)
    fresh, known = (
        plan_day(site, replace(start_at(site), peak_kw={"electricity": kw}))[
            "carrier.electricity.purchase_kw"
        ].max()
        for kw in (0.0, 7.0)
    )
    assert fresh < 4.5 and known == pytest.approx(7, abs=0.02)


def test_a_load_past_the_contract_is_shown_as_unserved():
    plan = plan_day(powered({}, max_purchase_kw=3))
    assert plan["flow.electricity.unserved"] == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    ("control", "boiler_share"), [({}, 1), ({"co2_tax_eur_kg": 0.3}, 0), ({"co2_weight": 0.5}, 0)]
)
def test_a_co2_tax_or_weight_moves_heat_to_the_clean_source(control, boiler_share):
    site = house(carriers={"gas": ON_GAS["gas"]}, equipment={"boiler": BOILER}, control=control)
    plan = plan_day(site)
    share = plan["equipment.boiler.power_kw"].sum() / plan["zone.main.heat_kw"].sum()
    assert share == pytest.approx(boiler_share, abs=1e-3)
    assert plan.totals()["co2_kg"] == pytest.approx(0.2 * plan["carrier.gas.purchase_kw"].sum())
