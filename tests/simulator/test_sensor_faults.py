"""A short form of benchmarks/faults.py: seven of its cases, on a small site with a battery."""

import pytest

from builders import BATTERY, house
from enrima_sim.baselines.rules import run_rules, tune_rules
from enrima_sim.runs.faults import draw_faults, run_with, with_meters
from enrima_sim.scenario import build_scenario

pytestmark = pytest.mark.slow


def dear(start, end, value):
    return {"default": value / 3, "periods": [{"from": start, "to": end, "value": value}]}


SITE = house(
    control={"horizon_hours": 16},
    carriers={
        "heat": {"price_eur_kwh": dear("07:00", "12:00", 0.18)},
        "electricity": {
            "price_eur_kwh": dear("17:00", "21:00", 0.45),
            "load_kw": dear("08:00", "20:00", 6),
            "demand_charge_eur_kw": 2,
        },
    },
    equipment={"battery": BATTERY},
    typical_day={
        "outdoor_temp_c": [-8] * 7 + [-5, -2, 1] + [4] * 6 + [1, -2, -5] + [-7] * 5,
        "ghi_w_m2": [0] * 8 + [80, 200, 300, 340, 330, 280, 180, 60] + [0] * 8,
    },
)
CASES = {
    ("zone_temp/main", "frozen"),
    ("zone_temp/main", "sign"),
    ("outdoor_temp", "spike"),
    ("heat/main", "dead"),
    ("purchase/electricity", "spike"),
    ("load/electricity", "sign"),
    ("level/battery", "dead"),
}


def test_no_sensor_s_bad_day_costs_money_or_comfort(subtests):
    scenario = build_scenario(with_meters(SITE), days=14)
    clean, rules = run_with(scenario), run_rules(scenario, tune_rules(scenario)).totals()
    assert not clean.named
    faults = [fault for fault in draw_faults(scenario, clean.heard) if fault[:2] in CASES]
    assert len(faults) == len(CASES)
    for fault in faults:
        with subtests.test(f"{fault.reading} {fault.kind}"):
            run = run_with(scenario, fault)
            assert run.cost_eur <= 1.02 * max(clean.cost_eur, rules["cost_eur"])
            assert run.too_cold_kh <= clean.too_cold_kh + 1
            assert run.named == {fault.reading}
