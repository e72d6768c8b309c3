"""The plant obeys its orders, differs from its site file, and shows only what its sensors would."""

import cProfile
import pstats
import re

import numpy as np
import pytest

from builders import BATTERY, house
from enrima_ctl.core.orders import Setpoints
from enrima_ctl.physics.sun import Irradiance
from enrima_ctl.site import load_site
from enrima_ctl.site.load import change_site
from enrima_sim.baselines.rule import thermostat
from enrima_sim.baselines.rules import run_rules
from enrima_sim.baselines.timers import run_schedule
from enrima_sim.plants.sensors import Senses
from enrima_sim.runs.loop import Plant, run_timer
from enrima_sim.scenario import build_scenario

BOILER = {"kind": "converter", "input": "gas", "output": "warmth", "capacity_kw": 30}


def held(site, **orders):
    return Setpoints({name: thermostat(site, 21, 24) for name in site.zones}, 55, **orders)


def under(site, **orders):
    return run_timer(build_scenario(site), lambda _: held(site, **orders))


def test_a_machine_is_not_raised_above_its_order():
    site = house(
        heating={"carrier": "warmth"},
        carriers={"warmth": {}, "gas": {"price_eur_kwh": 0.08}},
        equipment={"boiler": BOILER | {"efficiency": 0.9}},
    )
    trace = under(site, equipment_kw={"boiler": 2})
    assert trace["equipment.boiler.power_kw"].max() == pytest.approx(2)
    assert trace.totals()["too_cold_kh"] > under(site).totals()["too_cold_kh"] + 20


def test_a_battery_does_its_order_and_does_not_hold_the_meter_at_the_planned_figure():
    site = house(carriers={"electricity": {"load_kw": 3}}, equipment={"b": BATTERY})
    trace = under(site, equipment_kw={"b": 0.2}, purchase_kw={"electricity": 3.2})
    assert trace["equipment.b.power_kw"] == pytest.approx(0.2)
    assert trace["carrier.electricity.purchase_kw"].std() > 0.1


def readings_of(site):
    scenario = build_scenario(site)
    plant = Plant(scenario)
    plant.advance(0, held(site))
    return Senses(scenario).observe(scenario.edges[1], plant.readings(1)).readings


def test_the_controller_gets_temperatures_main_meters_and_what_the_site_declares():
    site = load_site("campus")
    usual = readings_of(site).keys()
    kinds = {name.partition("/")[0] for name in usual}
    assert {"zone_temp", "outdoor_temp", "purchase"} <= kinds
    assert not kinds & {"heat", "load", "air_flow", "supply_temp", "ghi"}
    more = {"heat/hall", "load/electricity", "air_flow/offices", "supply_temp", "ghi"}
    declared = change_site(site, {"inputs": {"sensors": {name: {} for name in more}}})
    assert readings_of(declared).keys() - usual == more


def test_the_building_its_loads_and_its_van_stray_by_seed():
    site = load_site("campus")
    exact, *seeded = (
        run_schedule(build_scenario(site, days=2, seed=seed, exact=not seed), 2)
        for seed in range(3)
    )
    for column in ("zone.hall.gain_kw", "zone.hall.heat_kw", "flow.electricity.load"):
        assert len({round(trace[column].sum(), 2) for trace in (exact, *seeded)}) == 3
        assert all(0.5 < trace[column].sum() / exact[column].sum() < 1.5 for trace in seeded)
    van_kw = [trace["equipment.van.power_kw"] for trace in seeded]
    assert not np.allclose(*van_kw)


@pytest.mark.parametrize("name", ["campus", "home", "school"])
def test_a_run_of_the_plant_rests_on_none_of_the_controllers_physics(name, monkeypatch):
    # The truth is laid over an outlook, whose sun must not show through.
    monkeypatch.setattr(Irradiance, "kw_m2", lambda *_: np.full(1, np.nan))
    scenario = build_scenario(load_site(name), days=0.5)
    with cProfile.Profile() as profile:
        trace = run_rules(scenario, {})
    assert not [column for column, values in trace.columns.items() if np.isnan(values).any()]
    physics = re.compile(r"enrima_ctl/(physics/(?!sun)|model|estim|building/(constr|heat_bal))")
    assert not [called for called in pstats.Stats(profile).stats if physics.search(called[0])]
