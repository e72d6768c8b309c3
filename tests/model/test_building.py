from datetime import date

import numpy as np
import pytest

from builders import HOUSE, house, plan_day
from enrima_ctl.control.single_plan import start_at

CHEAP_NIGHT = [0.04] * 6 + [0.12] * 18
AHU = {
    "kind": "ahu",
    "fresh_air_m3_s": 0.1,
    "max_flow_m3_s": 2,
    "fan_kw_per_m3_s": 1,
    "cooling_kwh_per_kwh": 0.3,
}


def zone(**keys):
    return house(zones={"main": keys})


def test_comfort_holds_from_the_first_minute_of_the_occupied_period():
    temps_c = plan_day(house())["zone.main.temp_c"]
    assert temps_c[6:18].min() == pytest.approx(21, abs=1e-3)  # From 07:00 to 18:00.


def test_an_undersized_radiator_runs_flat_out_and_the_plan_owns_up():
    site = zone(radiator={"nominal_kw": 3})
    plan = plan_day(site, start_at(site, 5.0))
    assert plan.totals()["too_cold_kh"] > 100
    assert plan["zone.main.spare_heat_kw"][:18] == pytest.approx(0, abs=1e-3)


def test_mass_is_charged_while_heat_is_cheap():
    site = zone(construction="very_heavy")
    shifted, flat = (plan_day(site, price_heat_eur_kwh=p) for p in (CHEAP_NIGHT, [0.1] * 24))
    assert shifted["zone.main.heat_kw"][:6].sum() > 1.5 * flat["zone.main.heat_kw"][:6].sum()
    assert shifted["zone.main.temp_c"].max() <= 24.001


def test_the_horizons_end_does_not_leave_the_mass_cold():
    site = zone(construction="heavy")
    free, floor = (
        plan_day(site, strategy=s, price_heat_eur_kwh=CHEAP_NIGHT) for s in ("opt", "flt")
    )
    assert free["zone.main.mass_temp_c"][-1] >= floor["zone.main.mass_temp_c"][-1] - 0.01


@pytest.mark.parametrize("minutes", [15, 30])
def test_a_steady_day_costs_the_same_at_any_step(minutes):
    steady = {"main": {"comfort": {"min_c": 18, "occupied": []}, "construction": "air_only"}}
    plans = [plan_day(house(zones=steady, control={"step_minutes": m})) for m in (60, minutes)]
    assert plans[1].totals() == pytest.approx(plans[0].totals(), rel=1e-5)
    # 0.2 kW/K of walls, 0.036 of windows and 0.3 changes of 600 m³, 18 K above outdoors.
    loss_kw_k = 0.236 + 0.3 * 600 * 1.2 * 1.0189 / 3600
    assert plans[0].totals()["space_heat_kwh"] == pytest.approx(loss_kw_k * 18 * 24, rel=1e-5)


def test_a_warm_neighbour_spares_a_zones_radiator():
    store = HOUSE["zones"]["main"] | {"comfort": {"min_c": 16}}
    apart, joined = (
        plan_day(house(zones={"store": store | {"neighbours_kw_k": link}}))
        for link in ({}, {"main": 0.5})
    )
    assert joined["zone.store.heat_kw"].sum() < apart["zone.store.heat_kw"].sum() - 10
    assert joined["zone.main.heat_kw"].sum() > apart["zone.main.heat_kw"].sum() + 10
    assert joined.totals()["discomfort_kh"] == 0


def test_one_horizon_heats_and_cools_but_never_at_once_and_gives_fresh_air():
    site = zone(construction="air_only", ventilation=AHU)
    plan = plan_day(
        site,
        day=date(2025, 5, 14),
        outdoor_temp_c=[4] * 9 + [30] * 9 + [10] * 6,
        price_heat_eur_kwh=[-0.02] * 24,
    )
    heat_kw, coil_kw = plan["zone.main.heat_kw"], plan["zone.main.cooling_kw"]
    assert heat_kw.max() > 1 and coil_kw.max() > 1
    assert np.minimum(heat_kw, plan["zone.main.removed_kw"]).max() < 0.02
    outside_m3_s = plan["zone.main.air_flow_m3_s"] * plan["zone.main.outside_air_fraction"]
    assert outside_m3_s[7:18].min() >= 0.1 - 1e-6
    assert (plan["zone.main.hvac_electricity_kw"] >= plan["zone.main.air_flow_m3_s"] - 1e-6).all()


def test_a_heat_pump_gets_the_coolest_water_that_will_do():
    def plan(lowest_c):
        return plan_day(
            house(
                heating={"supply_temp_c": 60, "min_supply_temp_c": lowest_c},
                carriers={"heat": {"price_eur_kwh": None}},
                equipment={"pump": {"kind": "heat_pump", "capacity_kw": 25, "rated_cop": 4}},
            )
        )

    free, fixed = plan(30), plan(None)
    assert free["supply_water_temp_c"].mean() < 45
    assert free.totals()["cost_eur"] < 0.8 * fixed.totals()["cost_eur"]
    assert free.totals()["discomfort_kh"] == 0
