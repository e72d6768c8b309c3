"""Heat pumps, tanks, boilers and circuits: the plan, and what the simulated plant does with it."""

from itertools import groupby
from pathlib import Path

import numpy as np
import pytest

from builders import house, plan_day
from enrima_ctl.control.controller import Controller
from enrima_ctl.control.single_plan import midnight_s
from enrima_ctl.control.types import Observation
from enrima_ctl.core.errors import InputError
from enrima_ctl.site.load import change_site, load_site
from enrima_sim.baselines.rules import Rulebook
from enrima_sim.runs.loop import controller_policy, run_policy
from enrima_sim.scenario import build_scenario

SHEET = [[-7, 35, 16, 3.0], [7, 35, 20, 4.7], [7, 55, 18, 2.9]]
BOILER = {"kind": "converter", "input": "gas", "output": "heat", "capacity_kw": 40}


def heated_by(source, heating, **more):
    carriers = {"heat": {"price_eur_kwh": None}} | more.pop("carriers", {})
    equipment = {"source": source} | more.pop("equipment", {})
    return house(heating=heating, carriers=carriers, equipment=equipment, **more)


def cop_of(plan):
    return plan["flow.heat.source"].sum() / -plan["flow.electricity.source"].sum()


@pytest.mark.parametrize(("outdoor_c", "supply_c", "most_kw", "cop"), SHEET)
def test_a_heat_pump_passes_through_its_datasheet(outdoor_c, supply_c, most_kw, cop):
    big = {"main": {"envelope_area_m2": 9000, "radiator": {"nominal_kw": 900}}}
    pump = {"kind": "heat_pump", "datasheet": SHEET}
    site = heated_by(pump, {"supply_temp_c": supply_c}, zones=big)
    plan = plan_day(site, outdoor_temp_c=[outdoor_c] * 24)
    assert plan["equipment.source.power_kw"].max() == pytest.approx(most_kw, rel=1e-3)
    assert cop_of(plan) == pytest.approx(cop, rel=1e-3)


def test_defrosting_costs_its_share_near_freezing_and_the_backup_comes_last():
    pump, weather = {"kind": "heat_pump", "capacity_kw": 3, "rated_cop": 4.5}, [1] * 24
    dry, iced, backed = (
        plan_day(heated_by(pump | keys, {"supply_temp_c": 55}), outdoor_temp_c=weather)
        for keys in ({}, {"defrost_loss": 0.1}, {"backup_kw": 9})
    )
    assert cop_of(iced) == pytest.approx(0.9 * cop_of(dry), rel=1e-3)
    helps = backed["equipment.source.heater_kw"] > 0.01
    assert backed["equipment.source.power_kw"][helps] == pytest.approx(3, abs=0.01)
    assert backed["too_cold_kh"].sum() < 0.01 < dry["too_cold_kh"].sum()


def test_a_condensing_boiler_is_given_cooler_water_and_burns_less():
    gas, heating = {"gas": {"price_eur_kwh": 0.1}}, {"supply_temp_c": 80, "min_supply_temp_c": 30}
    condensing = BOILER | {"efficiency": 0.88, "condensing": True}
    hot, cool = (
        heated_by(condensing, each, carriers=gas) for each in ({"supply_temp_c": 80}, heating)
    )

    def efficiency(trace):
        return trace["flow.heat.source"].sum() / -trace["flow.gas.source"].sum()

    assert efficiency(plan_day(hot)) == pytest.approx(0.88, abs=0.005)
    assert 0.93 < efficiency(plan_day(cool)) < 0.99
    run = run_policy(build_scenario(cool, 1, exact=True), controller_policy(cool))
    assert 0.92 < efficiency(run) < 0.99
    assert run["too_cold_kh"].sum() < 0.3


def test_the_gym_floor_never_gets_the_radiators_water():
    site = load_site("school")
    readings = {"zone_temp/classrooms": 17, "zone_temp/gym": 15, "outdoor_temp": -12}
    now = midnight_s(site, site.typical_day.date) + 9 * 3600
    orders = Controller(site).step(now, Observation(readings)).setpoints
    radiators, floor = orders.circuits["radiators"], orders.circuits["gym_floor"]
    assert (radiators.supply_temp_c, radiators.curve_offset_k) == (70, 5)
    assert (floor.supply_temp_c, floor.curve_offset_k) == (40, 5)
    assert orders.supply_water_temp_c == 70


def test_one_compressor_serves_floor_and_tank_through_a_legionella_cycle():
    site = load_site("home")
    gone = dict.fromkeys(("pv", "battery", "car"))
    site = change_site(site, {"equipment": gone, "control": {"horizon_hours": 12}})
    sunday = midnight_s(site, site.typical_day.date) + 4 * 86400
    run = run_policy(build_scenario(site, 0.75, start_s=sunday), controller_policy(site))
    tank_c = run["equipment.tank.temp_c"]
    assert tank_c[25:28].max() > 59.5
    assert tank_c.min() > 41
    assert run["equipment.heat_pump.power_kw"].max() < 7.5
    assert run["equipment.heat_pump.starts"].sum() <= 3
    assert not run["equipment.heat_pump.heater_kw"][run["flow.hot_water.heat_pump"] > 0].any()
    assert run["too_cold_kh"][20:].sum() < 0.1


def test_a_baseline_keeps_the_minimum_load_and_rest_and_pays_for_its_starts():
    site = load_site(Path(__file__).parent / "timer-ignores-min-run.toml")
    traces = []
    for start_eur in (0, 0.5):
        keys = {"min_off_minutes": 180, "start_cost_eur": start_eur}
        book = Rulebook(build_scenario(change_site(site, {"equipment": {"hp": keys}}), 3))
        traces.append(book.run({name: each.start for name, each in book.settings().items()}))
    free, paid = traces
    power_kw, starts = free["equipment.hp.power_kw"], free["equipment.hp.starts"].sum()
    assert power_kw[power_kw > 0].min() >= 0.4 * 8 - 1e-6
    rests = [
        len(list(steps)) for is_on, steps in groupby(np.trim_zeros(power_kw), bool) if not is_on
    ]
    assert min(rests) == 3
    assert paid["cost_eur"].sum() == pytest.approx(free["cost_eur"].sum() + 0.5 * starts)


def test_a_curve_may_end_at_the_rooms_temperature():
    plan = plan_day(house(heating={"supply_temp_c": 60, "curve": [[-10, 60], [20, 20]]}))
    assert plan["too_cold_kh"].sum() < 0.01
    with pytest.raises(InputError, match="from the coldest outdoors up"):
        house(heating={"supply_temp_c": 60, "curve": [[20, 20], [-10, 60]]})
