"""A plan that asks more than the site can do never leaves the controller."""

import re

import numpy as np
import pytest

from builders import BATTERY, house, plan_day
from control.room import at
from enrima_ctl.control.controller import Controller
from enrima_ctl.control.guard import find_fault
from enrima_ctl.control.guard_flows import check_flows
from enrima_ctl.control.single_plan import start_at
from enrima_ctl.control.types import Observation
from enrima_ctl.core.checks import Checks
from enrima_ctl.model.site_model import SiteModel
from enrima_ctl.site.load import change_site

EQUIPMENT = {
    "boiler": {
        "kind": "converter",
        "input": "gas",
        "output": "heat",
        "efficiency": 0.9,
        "capacity_kw": 6,
    },
    "battery": BATTERY,
    "pv": {"kind": "solar", "capacity_kw": 30},
    "car": {
        "kind": "ev",
        "capacity_kwh": 40,
        "max_charge_kw": 7,
        "plugged_in": [{"from": "00:00", "to": "06:00"}],
    },
}
AHU = {"kind": "ahu", "fresh_air_m3_s": 0.1, "max_flow_m3_s": 0.5}
SITE = house(
    zones={"main": {"ventilation": AHU}},
    carriers={"gas": {"price_eur_kwh": 0.05}, "electricity": {"sale_price_eur_kwh": 0.05}},
    equipment=EQUIPMENT,
)


@pytest.fixture(scope="module")
def sound_plan():
    """A day on which everything runs flat out at some time, and the boiler also at part load."""
    return plan_day(
        SITE,
        price_electricity_eur_kwh=[0.1] * 2 + [0.2] * 15 + [0.6] * 7,
        load_electricity_kw=[6] * 24,
        solar_w_m2=[0] * 10 + [600] * 4 + [0] * 10,
    )


@pytest.fixture
def plan(sound_plan):
    return type(sound_plan)(sound_plan.edges, {k: v.copy() for k, v in sound_plan.columns.items()})


@pytest.mark.parametrize(
    ("table", "name", "limit", "fault"),
    [
        ("carriers", "electricity", {"max_purchase_kw": 10}, "the purchase of electricity"),
        ("carriers", "electricity", {"max_sale_kw": 1}, "the sale of electricity"),
        ("equipment", "boiler", {"capacity_kw": 5.9}, "the power of boiler"),
        ("equipment", "boiler", {"capacity_kw": 12, "min_load": 0.6}, "the power of boiler"),
        ("equipment", "battery", {"max_charge_kw": 4.9}, "the power of battery"),
        ("equipment", "battery", {"max_discharge_kw": 1}, "the power of battery"),
        ("equipment", "battery", {"max_level": 0.6}, "the level of battery"),
        ("equipment", "battery", {"loss_per_h": 0.02}, "the energy balance of battery"),
        ("equipment", "car", {"max_charge_kw": 6.9}, "the power of car"),
    ],
)
def test_a_plan_past_a_limit_of_the_site_file_is_refused(plan, table, name, limit, fault):
    tighter = change_site(SITE, {table: {name: limit}})
    assert find_fault(tighter, start_at(tighter), plan) == f"the plan breaks {fault}"


@pytest.mark.parametrize(
    ("column", "hour", "value", "fault"),
    [
        ("equipment.pv.available_kw", 11, 1.0, "the power of pv"),
        ("equipment.pv.power_kw", 2, -1.0, "the power of pv"),
        ("equipment.car.plugged", 0, 0.0, "the power of car"),
        ("equipment.car.power_kw", 3, -1.0, "the power of car"),
        ("equipment.boiler.power_kw", 3, -1.0, "the power of boiler"),
        ("zone.main.spare_heat_kw", 6, -1.0, "the emitters' limit in main"),
        ("zone.main.air_flow_m3_s", 9, 0.6, "the air flow of main"),
        ("zone.main.air_flow_m3_s", 9, 0.05, "the air flow of main"),
        ("equipment.car.level_kwh", 3, 999.0, "of car"),
        ("cost_eur", 23, np.nan, "not numbers"),
    ],
)
def test_one_impossible_value_is_enough_to_refuse_a_plan(plan, column, hour, value, fault):
    plan[column][hour] = value
    assert fault in find_fault(SITE, start_at(SITE), plan)


def test_a_zone_is_not_heated_for_nothing(plan):
    for name, values in plan.columns.items():
        if name.startswith("flow.") or name.endswith((".power_kw", "purchase_kw", "sale_kw")):
            values[:] = 0.0
    assert find_fault(SITE, start_at(SITE), plan)


def test_no_flow_can_be_wrong_even_if_the_purchase_makes_up_for_it(sound_plan):
    assert find_fault(SITE, start_at(SITE), sound_plan) is None
    flows = [n for n in sound_plan.columns if re.fullmatch(r"flow\.\w+\.(?!purchase|sale)\w+", n)]
    drawn = [name for name in flows if abs(sound_plan[name]).max() > 0.1]
    assert len(drawn) >= 7
    for name in drawn:
        columns, carrier = dict(sound_plan.columns), name.split(".")[1]
        columns[name], shifted_kw = sound_plan[name] / 2, sound_plan[name] / 2
        for other in (f"flow.{carrier}.purchase", f"carrier.{carrier}.purchase_kw"):
            columns[other] = columns.get(other, 0.0) + shifted_kw
        checks = Checks()
        wrong = type(sound_plan)(sound_plan.edges, columns)
        check_flows(checks, SITE, wrong)
        SITE.equipment["boiler"].guard("boiler", checks, start_at(SITE), wrong)
        assert checks.first_broken(), name


def test_the_controller_falls_back_when_its_solver_returns_a_plan_past_a_limit(monkeypatch):
    solve = SiteModel.plan

    def overloaded(*args, **kwargs):
        plan = solve(*args, **kwargs)
        plan["equipment.boiler.power_kw"][0] = 60.0
        return plan

    monkeypatch.setattr(SiteModel, "plan", overloaded)
    site = change_site(SITE, {"control": {"horizon_hours": 2}})
    decision = Controller(site).step(at(8), Observation({"zone_temp/main": 20.0}))
    assert decision.mode == "fallback" and "the power of boiler" in decision.reason
    assert decision.setpoints.equipment_kw.get("boiler", 0) <= 6


def test_a_heat_pump_at_its_best_cop_on_a_warm_day_is_no_fault():
    pump = {"kind": "heat_pump", "capacity_kw": 40, "rated_cop": 4.4, "supply_temp_c": 30}
    site = house(
        carriers={"pool": {"load_kw": 30}, "electricity": {"price_eur_kwh": 0.2}},
        equipment={"pump": pump | {"output": "pool"}},
    )
    plan = plan_day(site, hours=4, outdoor_temp_c=[20, 24, 28, 32])
    assert plan["equipment.pump.power_kw"] == pytest.approx(30, abs=0.1)
    worse = change_site(site, {"equipment": {"pump": {"rated_cop": 4.2}}})
    assert find_fault(worse, start_at(worse), plan) == "the plan breaks the input of pump"
