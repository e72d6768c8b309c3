"""Air handlers and room units: what is planned for them, and what they are told."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from builders import HOUSE, plan_day
from control.room import at, by_hour, restarted
from enrima_ctl.control.controller import Controller
from enrima_ctl.control.rule import SelfTuningRule
from enrima_ctl.control.single_plan import start_at
from enrima_ctl.control.supply_air import supply_air_c
from enrima_ctl.control.types import Observation, Override
from enrima_ctl.core.errors import InputError
from enrima_ctl.core.observation import Elapsed, IssuedStep
from enrima_ctl.site.load import change_site, parse_site

ROOM = {key: value for key, value in HOUSE["zones"]["main"].items() if key != "radiator"} | {
    "ventilation": {"fresh_air_m3_s": 0.1},
    "gain_w_m2": 5,
}
ROOFTOP = {
    "zones": {"main": {"max_flow_m3_s": 1.0, "min_flow_m3_s": 1.0}},
    "fan_kw": 1.0,
    "fan_fixed_kw": 1.0,
    "heating": {"carrier": "heat", "capacity_kw": 30, "efficiency": 0.8},
    "cooling": {"capacity_kw": 15, "cop": 3.0},
}
VAV = {
    "zones": {name: {"max_flow_m3_s": 1.0, "min_flow_m3_s": 0.3} for name in ("main", "core")},
    "fan_kw": 3.0,
    "fan_fixed_kw": 0.3,
    "economiser": True,
    "supply_air_c": [12.8, 18.0],
    "heating": {"carrier": "heat", "capacity_kw": 30},
    "cooling": {"capacity_kw": 40, "cop": 3.0},
}
REHEATED = ROOM | {"emitters": [{"kind": "reheat", "capacity_kw": 25}]}
CORE = REHEATED | {"envelope_area_m2": 20, "windows": [], "gain_w_m2": 25}
NOON = 12


def site_with(zones, **tables):
    return parse_site(HOUSE | {"zones": zones} | tables, "site")


def rooftop(**keys):
    return site_with({"main": ROOM}, air_handlers={"unit": ROOFTOP | keys})


def vav(**keys):
    return site_with({"main": REHEATED, "core": CORE}, air_handlers={"unit": VAV | keys})


def plan_at(site, outdoor_c, start_c=21.0, **series):
    return plan_day(site, start_at(site, start_c), outdoor_temp_c=[outdoor_c] * 24, **series)


def decide(site, hour, air_c, outdoor_c=0.0, override=None):
    readings = {f"zone_temp/{name}": air_c for name in site.zones}
    observation = Observation(readings, {"outdoor_temp_c": by_hour(lambda _: outdoor_c)})
    return Controller(site).step(at(hour), observation, override)


def test_a_rooftop_unit_bills_its_fan_and_its_coil():
    plan = plan_at(rooftop(), 0.0)
    assert plan["air_handler.unit.on"][7:18] == pytest.approx(1.0)
    assert plan["carrier.electricity.purchase_kw"][NOON] == pytest.approx(1.0, abs=0.01)
    heat_kw = plan["zone.main.heat_kw"][NOON]
    assert heat_kw > 1
    assert plan["carrier.heat.purchase_kw"][NOON] == pytest.approx(heat_kw / 0.8, rel=1e-3)


def test_heat_recovery_spares_its_share_of_the_fresh_air_s_loss():
    plain, recovered = (plan_at(rooftop(heat_recovery=share), 0.0) for share in (0.0, 0.7))
    spared_kw = plain["zone.main.heat_kw"][NOON] - recovered["zone.main.heat_kw"][NOON]
    assert spared_kw == pytest.approx(0.7 * 0.1 * 1.2 * 21, rel=0.05)


def test_cooling_takes_more_electricity_a_kwh_in_hotter_weather():
    def cop(outdoor_c):
        plan = plan_at(rooftop(), outdoor_c, start_c=24.0)
        return plan["zone.main.cooling_kw"][NOON] / (
            plan["carrier.electricity.purchase_kw"][NOON] - 1
        )

    assert cop(35.0) == pytest.approx(3.0, rel=0.01)
    assert cop(25.0) > 3.5


def test_a_fan_s_fixed_cost_stops_precooling_all_night():
    prices = {"price_electricity_eur_kwh": [0.12] * 13 + [0.3] * 11}
    free, dear = (
        plan_at(rooftop(fan_kw=kw, fan_fixed_kw=kw), 30.0, 24.0, **prices) for kw in (0.0, 3.0)
    )
    assert dear["zone.main.cooling_kw"][:6].sum() < 0.2 * free["zone.main.cooling_kw"][:13].sum()
    assert dear["air_handler.unit.on"][:5].max() < 0.05


def test_an_economiser_cools_the_core_in_place_of_the_coil():
    with_it, without = (plan_at(vav(economiser=has), 10.0, 23.0) for has in (True, False))
    assert with_it["air_handler.unit.cooling_kw"][NOON] < 0.05
    assert without["air_handler.unit.cooling_kw"][NOON] > 1


def test_the_supply_air_is_warm_in_winter_and_cold_in_summer():
    winter, summer = (plan_at(vav(), c)["air_handler.unit.supply_air_temp_c"] for c in (-5.0, 30.0))
    assert winter[NOON] > 16
    assert summer[NOON] == pytest.approx(12.8)


@pytest.mark.parametrize(
    ("emitter", "per_kwh"),
    [
        ({"kind": "electric_heater", "capacity_kw": 20}, 1.0),
        ({"kind": "split", "heating": {"capacity_kw": 20, "cop": 4.0}}, 0.25),
        (
            {"kind": "fan_coil", "heating": {"capacity_kw": 20, "carrier": "heat"}, "fan_kw": 1},
            0.05,
        ),
    ],
)
def test_a_zone_needs_no_radiator(emitter, per_kwh):
    plan = plan_at(site_with({"main": ROOM | {"emitters": [emitter]}}), 7.0)
    assert plan["zone.main.temp_c"][6:18].min() > 20.99
    drawn_kw = plan["carrier.electricity.purchase_kw"][NOON]
    assert drawn_kw == pytest.approx(per_kwh * plan["zone.main.heat_kw"][NOON], rel=0.01)


def test_a_unit_runs_with_fresh_air_by_day_and_stops_at_night():
    day, night = (decide(vav(), hour, 21.5).to_json()["air_handlers"]["unit"] for hour in (12, 21))
    assert (day["on"], day["outside_air_fraction"]) == (True, 0.1)
    assert (night["on"], night["outside_air_fraction"]) == (False, 0.0)


def test_the_rebound_when_cooling_stops_is_believed_and_learnt_from():
    controller, weather = Controller(rooftop()), {"outdoor_temp_c": by_hour(lambda _: 30.0)}
    cooling_c, decisions = 24.0, []
    for hour in range(9, 24):
        air_c = min(cooling_c, 29.8) - 0.01 * (hour % 2)
        decisions.append(controller.step(at(hour), Observation({"zone_temp/main": air_c}, weather)))
        if air_c > 29:
            break
        cooling_c = decisions[-1].setpoints.zones["main"].cooling_temp_c
    assert not decisions[-1].warnings
    assert decisions[-1].sample["zone.main.temp_c"] == air_c > 29


def test_supply_air_is_not_made_colder_than_the_rule_s_while_a_zone_is_reheated():
    site = vav()
    readings = {"zone_temp/main": 19.0, "zone_temp/core": 23.0}
    observation = Observation(readings, {"outdoor_temp_c": by_hour(lambda _: -5.0)})
    orders = Controller(site).step(at(NOON), observation).setpoints
    assert orders.air_handlers["unit"].supply_air_temp_c == 18.0


def supply_for(site, planned_c, outdoor_c, main_c, core_c, core_m3_s=0.3):
    """The order where the rule would give 18 °C."""
    decision = decide(site, NOON, 22.0, outdoor_c)
    row = decision.row | {
        "air_handler.unit.supply_air_temp_c": planned_c,
        "zone.core.air_flow_m3_s": core_m3_s,
    }
    band = replace(decision.setpoints.zones["main"], zone_temp_c=21.0, cooling_temp_c=24.0)
    air_c = {"main": main_c, "core": core_c}
    return supply_air_c(site, row, "unit", 18.0, dict.fromkeys(air_c, band), air_c)


def test_the_unit_s_coil_does_not_heat_what_reheat_of_the_same_carrier_can():
    wet = {"emitters": [{"kind": "reheat", "capacity_kw": 25, "carrier": "heat"}]}
    site = site_with({"main": ROOM | wet, "core": CORE | wet}, air_handlers={"unit": VAV})
    # A third of the least flow is fresh air, and the fan adds 0.7 K.
    assert supply_for(site, 18.0, -2.0, 21.0, 23.0, core_m3_s=1.0) == 14.7
    assert supply_for(site, 18.0, -2.0, 21.0, 24.0, core_m3_s=1.0) == 18.0
    assert supply_for(site, 18.0, -2.0, 19.0, 23.0) == 18.0
    assert supply_for(vav(), 18.0, -2.0, 21.0, 23.0) == 18.0


def test_a_plan_starts_the_chiller_only_where_outside_air_would_not_do():
    assert supply_for(vav(), 12.8, 14.0, 22.0, 24.0, core_m3_s=0.5) == 15.5
    assert supply_for(vav(), 12.8, 14.0, 22.0, 24.0, core_m3_s=1.0) == 12.8
    assert supply_for(vav(), 12.8, 14.0, 22.0, 22.0, core_m3_s=1.0) == 15.5
    assert supply_for(vav(economiser=False), 12.8, 14.0, 22.0, 24.0, core_m3_s=0.5) == 12.8


def test_supply_air_is_trimmed_up_from_where_a_plan_left_it():
    site = vav()
    rule, outlook = SelfTuningRule(site), decide(site, NOON, 22.0, 5.0).plan
    air_c = dict.fromkeys(site.zones, 22.0)
    usual = rule.setpoints(outlook, air_c)
    lowered = {"unit": replace(usual.air_handlers["unit"], supply_air_temp_c=13.0)}
    last = IssuedStep(at(NOON - 1), 0, {}, {}, replace(usual, air_handlers=lowered))
    rule.respond(outlook, air_c, Elapsed(at(NOON), {}, last, 3600.0, False))
    assert rule.setpoints(outlook, air_c).air_handlers["unit"].supply_air_temp_c == 14.0


def test_a_cooling_nameplate_that_is_too_small_does_not_keep_it_precooling():
    controller = Controller(rooftop(cooling={"capacity_kw": 3.0, "cop": 3.0}))
    weather = {"outdoor_temp_c": by_hour(lambda hour: 38.0 if 9 <= hour % 24 < 19 else 24.0)}
    air_c, cooling_c = 24.0, []
    for hour in range(48):
        observation = Observation({"zone_temp/main": air_c - 0.01 * (hour % 2)}, weather)
        decision = controller.step(at(hour), observation)
        cooling_c.append(decision.setpoints.zones["main"].cooling_temp_c)
        air_c = min(cooling_c[-1], air_c + 0.5, 25.0)
    assert max(cooling_c[:6]) < 24 < min(cooling_c[24:30])
    factor = decision.estimates["zone.main.cooling_factor"]
    assert factor > 1.5
    again = restarted(controller).step(at(48), observation)
    assert again.estimates["zone.main.cooling_factor"] == factor


def test_a_coil_that_is_to_precool_flat_out_gets_a_setpoint_past_the_plan_s():
    forecasts = {
        "outdoor_temp_c": by_hour(lambda _: 30.0),
        "price_electricity_eur_kwh": by_hour(lambda hour: 0.05 if hour <= NOON else 0.6),
    }
    controller = Controller(rooftop(cooling={"capacity_kw": 6.5, "cop": 3.0}))
    decision = controller.step(at(NOON), Observation({"zone_temp/main": 24.0}, forecasts))
    assert decision.row["zone.main.cooling_kw"] == pytest.approx(6.5, abs=0.01)
    planned_c = decision.row["zone.main.temp_c"]
    assert decision.setpoints.zones["main"].cooling_temp_c == pytest.approx(planned_c - 1, abs=0.01)


def test_a_zone_is_not_chilled_for_a_neighbour_that_has_no_cooling():
    store = ROOM | {"emitters": [{"kind": "electric_heater", "capacity_kw": 20}]}
    zones = {"main": ROOM, "store": store | {"neighbours_kw_k": {"main": 0.2}}}
    plan = plan_at(site_with(zones, air_handlers={"unit": ROOFTOP}), 35.0, 26.0)
    assert plan["zone.store.temp_c"][NOON] > 26
    assert plan["zone.main.temp_c"][NOON] > 23.9


def test_a_warm_up_runs_the_unit_without_fresh_air():
    setpoints = decide(rooftop(), 5, 16.0).setpoints
    assert setpoints.zones["main"].zone_temp_c >= 21
    assert vars(setpoints.air_handlers["unit"]) == {
        "on": True,
        "supply_air_temp_c": None,
        "outside_air_fraction": 0.0,
    }


def test_an_override_at_night_starts_the_unit():
    decision = decide(rooftop(), 21, 21.5, override=Override(at(23), {"main": 22.0}))
    assert decision.setpoints.air_handlers["unit"].on


def test_with_no_reading_people_still_get_their_air():
    decision = Controller(vav()).step(at(NOON), Observation())
    assert decision.mode == "fallback"
    assert decision.setpoints.air_handlers["unit"].outside_air_fraction == 0.1


SHORT = change_site(vav(), {"control": {"horizon_hours": 8}})


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 23), st.floats(14, 29), st.floats(-20, 38))
def test_in_any_weather_there_is_a_plan_with_fresh_air_for_the_occupied(hour, air_c, outdoor_c):
    decision = decide(SHORT, hour, air_c, outdoor_c)
    assert decision.mode == "optimal"
    order = decision.setpoints.air_handlers["unit"]
    assert 12.8 <= order.supply_air_temp_c <= 18.0
    assert not 7 <= hour < 18 or (order.on and order.outside_air_fraction >= 0.1)
    assert np.all(decision.plan["zone.main.air_flow_m3_s"] <= 1.0 + 1e-3)


@pytest.mark.parametrize(
    ("zones", "unit", "cause"),
    [
        ({"main": REHEATED}, None, "no air handler serves this zone"),
        ({"hall": ROOM}, ROOFTOP, "there is no such zone"),
        ({"main": ROOM}, ROOFTOP | {"fan_carrier": "steam"}, "no carrier 'steam'"),
        (
            {"main": ROOM | {"ventilation": {"fresh_air_m3_s": 2}}},
            ROOFTOP,
            "under the zone's fresh",
        ),
    ],
)
def test_a_mistake_in_an_air_system_is_named(zones, unit, cause):
    with pytest.raises(InputError, match=cause):
        site_with(zones, air_handlers={"unit": unit} if unit else {})
