"""The simulated air handlers and coil emitters, against steady heat balances worked by hand."""

import numpy as np
import pytest

from builders import HOUSE
from enrima_ctl.core.orders import AirHandlerOrder, Setpoints
from enrima_ctl.site.load import change_site, parse_site
from enrima_sim.baselines.rule import thermostat
from enrima_sim.baselines.rules import run_rules
from enrima_sim.baselines.timers import run_schedule
from enrima_sim.runs.compare import compare
from enrima_sim.runs.loop import run_timer
from enrima_sim.scenario import build_scenario

AIR_KJ_M3K, LOSS_KW_K, FRESH_M3_S = 1.211, 0.2, 0.2
OFFICE_HOURS = {"from": "07:00", "to": "18:00"}
ROOFTOP = {
    "zones": {"main": {"min_flow_m3_s": 1, "max_flow_m3_s": 1}},
    "fan_kw": 1,
    "heating": {"carrier": "heat", "capacity_kw": 30, "efficiency": 0.8},
    "cooling": {"capacity_kw": 15, "efficiency": 3},
}
VAV = ROOFTOP | {
    "zones": {"main": {"min_flow_m3_s": 0.3, "max_flow_m3_s": 1}},
    "fan_fixed_kw": 0.3,
    "supply_air_c": [13, 18],
}
REHEAT = [{"kind": "reheat", "capacity_kw": 15}]


def office(unit, outdoor_c=0, gain_kw=0, emitters=(), **changes):
    """A zone of air alone, which settles within hours."""
    zone = {
        "floor_area_m2": 200,
        "envelope_area_m2": 500,
        "envelope_u_w_m2k": 0.4,
        "infiltration_per_h": 0,
        "construction": "air_only",
        "gain_w_m2": 5 * gain_kw,
        "emitters": list(emitters),
        "ventilation": {"fresh_air_m3_s": FRESH_M3_S if unit else 0},
        "comfort": {"occupied": [OFFICE_HOURS | {"min_c": 21, "max_c": 24}]},
    }
    tables = {
        "zones": {"main": zone},
        "air_handlers": {"ahu": unit} if unit else {},
        "typical_day": {"outdoor_temp_c": outdoor_c},
    }
    return change_site(parse_site(HOUSE | tables, "office"), changes)


def ordered(site, on=True, supply_c=None, outside=FRESH_M3_S, exact=True):
    """A day under one order, with the thermostat at 21 and 24 °C."""
    units = {name: AirHandlerOrder(on, supply_c, outside) for name in site.air_handlers}
    setpoints = Setpoints({"main": thermostat(site, 21, 24)}, 50, air_handlers=units)
    return run_timer(build_scenario(site, exact=exact), lambda _: setpoints)


def last(trace, column):
    return pytest.approx(trace[column][-1], rel=0.002, abs=1e-6)


@pytest.mark.parametrize("recovery", [0, 0.75])
def test_a_rooftop_unit_heats_the_fabric_and_the_fresh_air_less_what_its_fan_gives(recovery):
    trace = ordered(office(ROOFTOP | {"heat_recovery": recovery}))
    coil_kw = 21 * (LOSS_KW_K + AIR_KJ_M3K * FRESH_M3_S * (1 - recovery)) - 1
    assert last(trace, "zone.main.heat_kw") == coil_kw
    assert last(trace, "carrier.heat.purchase_kw") == coil_kw / 0.8
    assert last(trace, "carrier.electricity.purchase_kw") == 1
    assert last(trace, "zone.main.temp_c") == 21


def test_a_unit_that_is_ordered_off_gives_neither_heat_nor_air_and_the_lack_is_counted():
    totals = ordered(office(VAV, emitters=REHEAT), on=False).totals()
    assert totals["cost_eur"] == 0 and totals["too_cold_kh"] > 200
    assert totals["fresh_air_shortfall_m3"] == pytest.approx(FRESH_M3_S * 11 * 3600)


def test_a_damper_that_is_ordered_half_open_leaves_half_of_the_fresh_air_lacking():
    totals = ordered(office(ROOFTOP), outside=FRESH_M3_S / 2).totals()
    assert totals["fresh_air_shortfall_m3"] == pytest.approx(FRESH_M3_S / 2 * 11 * 3600)


@pytest.mark.parametrize("unit", [ROOFTOP, VAV])
def test_an_economiser_cools_for_nothing_in_cool_weather(unit):
    shut, free = (ordered(office(unit | {"economiser": e}, 10, 10)) for e in (False, True))
    fan_kw = shut["air_handler.ahu.fan_kw"][-1]
    coil_kw = 10 + fan_kw - 14 * (LOSS_KW_K + AIR_KJ_M3K * FRESH_M3_S)
    assert last(shut, "air_handler.ahu.cooling_kw") == coil_kw
    assert last(shut, "zone.main.hvac_electricity_kw") == fan_kw + coil_kw / 3
    assert last(free, "air_handler.ahu.cooling_kw") == 0
    assert last(free, "air_handler.ahu.outside_air_m3_s") == FRESH_M3_S + coil_kw / AIR_KJ_M3K / 14
    assert last(free, "zone.main.temp_c") == 24


def test_warmer_supply_air_takes_more_flow_to_cool_and_less_reheat():
    fans_kw = []
    for supply_c in (13, 18):
        cooled = ordered(office(VAV, 24, 6), supply_c=supply_c)
        assert last(cooled, "zone.main.air_flow_m3_s") == 6 / AIR_KJ_M3K / (24 - supply_c)
        fans_kw.append(cooled["air_handler.ahu.fan_kw"][-1])
        heated = ordered(office(VAV, emitters=REHEAT), supply_c=supply_c)
        assert last(heated, "air_handler.ahu.supply_air_temp_c") == supply_c
        reheat_kw = 21 * LOSS_KW_K + AIR_KJ_M3K * 0.3 * (21 - supply_c)
        assert last(heated, "zone.main.heat_kw") == reheat_kw
    assert 0.3 < fans_kw[0] < fans_kw[1] < 1


def test_a_coil_that_is_too_small_lets_the_supply_air_and_the_zone_warm():
    trace = ordered(office(VAV | {"cooling": {"capacity_kw": 5}}, 30, 6), supply_c=13)
    assert last(trace, "air_handler.ahu.cooling_kw") == 5
    assert trace["air_handler.ahu.supply_air_temp_c"][-1] > 20 and trace["too_warm_kh"].sum() > 10


@pytest.mark.parametrize("seed", range(4))
def test_what_a_variable_volume_unit_takes_in_is_what_the_zone_gets(seed):
    random = np.random.default_rng(seed)
    outdoor_c, gain_kw, supply_c = random.uniform([-10, 0, 13], [32, 8, 18]).tolist()
    unit = VAV | {"economiser": bool(seed % 2)}
    trace = ordered(office(unit, outdoor_c, gain_kw, REHEAT), supply_c=supply_c)
    ahu = {name: values[-1] for name, values in trace.group("air_handler.ahu").items()}
    given_kw = ahu["heat_kw"] - ahu["cooling_kw"] + ahu["fan_kw"] + trace["zone.main.heat_kw"][-1]
    loss_kw_k = LOSS_KW_K + AIR_KJ_M3K * ahu["outside_air_m3_s"]
    lost_kw = loss_kw_k * (trace["zone.main.temp_c"][-1] - outdoor_c)
    assert given_kw + gain_kw == pytest.approx(lost_kw, abs=0.02)


def test_with_no_order_a_unit_runs_for_people_and_for_the_setback():
    mild, cold = (run_schedule(build_scenario(office(ROOFTOP, c), exact=True), 0) for c in (18, 0))
    assert mild["air_handler.ahu.on"].tolist() == [0] * 7 + [1] * 11 + [0] * 6
    assert cold["air_handler.ahu.on"][-1] == 1 and cold["air_handler.ahu.outside_air_m3_s"][-1] == 0
    assert cold.totals()["fresh_air_shortfall_m3"] == 0


def test_a_heater_draws_its_output_and_a_fan_coil_also_runs_its_fan():
    heater = ordered(office(None, emitters=[{"kind": "electric_heater", "capacity_kw": 3}]))
    assert last(heater, "carrier.electricity.purchase_kw") == 3
    assert last(heater, "zone.main.temp_c") == 3 / LOSS_KW_K
    unit = {"kind": "fan_coil", "heating": {"carrier": "heat", "capacity_kw": 8.4}, "fan_kw": 0.2}
    fan_coil = ordered(office(None, emitters=[unit]))
    assert last(fan_coil, "carrier.heat.purchase_kw") == 4.2
    assert last(fan_coil, "carrier.electricity.purchase_kw") == 0.1


def test_a_split_unit_reverses_and_its_efficiency_follows_the_weather():
    def cop(outdoor_c, gain_kw):
        coil = {"capacity_kw": 2, "cop": 3}
        split = {"kind": "split", "heating": coil, "cooling": coil}
        trace = ordered(office(None, outdoor_c, gain_kw, [split]))
        assert last(trace, "zone.main.cooling_kw" if gain_kw else "zone.main.heat_kw") == 2
        return 2 / trace["carrier.electricity.purchase_kw"][-1]

    assert cop(-10, 0) < cop(7, 0) == pytest.approx(3)
    assert cop(20, 5) > cop(35, 5) == pytest.approx(3)


def test_the_rules_stop_the_fan_at_night_keep_the_fresh_air_and_reset_the_supply_air():
    site = office(VAV, 10, 1, REHEAT, zones={"main": {"construction": "medium"}})
    scenario = build_scenario(site)
    reset, fixed = (run_rules(scenario, {"air_handlers.reset": share}) for share in (1, 0))
    assert reset["air_handler.ahu.on"].tolist() == [0] * 5 + [1] * 13 + [0] * 6
    assert reset["air_handler.ahu.outside_air_m3_s"][5:8] == pytest.approx([0, 0, 0.2], abs=1e-3)
    assert reset.totals()["fresh_air_shortfall_m3"] == 0
    assert reset["air_handler.ahu.supply_air_temp_c"][12] == pytest.approx(18)
    assert reset.totals()["cost_eur"] < fixed.totals()["cost_eur"]


def test_the_controller_keeps_an_office_with_air_heating_warm_and_aired():
    site = office(VAV, 0, 1, REHEAT, zones={"main": {"construction": "medium"}})
    found = compare(build_scenario(site))
    ours, rules = (found.traces[name].totals() for name in ("mpc", "rules"))
    assert found.failed_solves == 0 and ours["fresh_air_shortfall_m3"] == 0
    assert ours["discomfort_kh"] < rules["discomfort_kh"] + 1
