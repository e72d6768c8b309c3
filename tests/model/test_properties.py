"""Random weather, prices and equipment. ``plan_day`` also runs the guard on every plan."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from builders import BATTERY, house, plan_day

EQUIPMENT = {
    "pv": {"kind": "solar", "capacity_kw": 12},
    "collector": {"kind": "solar", "output": "heat", "capacity_kw": 5},
    "pump": {"kind": "heat_pump", "capacity_kw": 10, "rated_cop": 4},
    "battery": BATTERY,
    "tank": BATTERY | {"carrier": "heat", "loss_per_h": 0.01},
    "chp": {
        "kind": "converter",
        "input": "gas",
        "output": "electricity",
        "capacity_kw": 3,
        "efficiency": 0.3,
        "byproducts": {"heat": 0.55},
    },
}
AHU = {"kind": "ahu", "max_flow_m3_s": 1.5, "fan_kw_per_m3_s": 1, "cooling_kwh_per_kwh": 0.3}


@st.composite
def days(draw):
    names = draw(st.sets(st.sampled_from(sorted(EQUIPMENT))))
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    site = house(
        zones={
            "main": {
                "construction": draw(st.sampled_from(["air_only", "light", "very_heavy"])),
                "ventilation": draw(st.sampled_from([{}, {"max_flow_m3_s": 1}, AHU])),
            }
        },
        carriers={
            "gas": {"price_eur_kwh": 0.07},
            "electricity": {
                "load_kw": 2,
                "sale_price_eur_kwh": 0.06,
                "max_purchase_kw": 15,
                "max_sale_kw": 6,
                "metering": draw(st.sampled_from(["single", "separate"])),
            },
        },
        equipment={name: EQUIPMENT[name] for name in sorted(names)},
    )
    wave = np.sin((np.arange(24) - 7) * np.pi / 12)
    return site, {
        "outdoor_temp_c": random.uniform(-12, 20) + 5 * wave + random.normal(0, 1, 24),
        "ghi_w_m2": np.maximum(wave, 0) * random.uniform(0, 400, 24),
        "price_heat_eur_kwh": random.uniform(0.04, 0.15, 24),
        "price_electricity_eur_kwh": random.uniform(-0.05, 0.4, 24),
    }


@settings(max_examples=20)
@given(days())
def test_carriers_balance_bounds_hold_and_opt_is_the_cheapest(day):
    site, series = day
    totals = {}
    for strategy in ("opt", "fmt", "flt"):
        plan = plan_day(site, strategy=strategy, **series)
        totals[strategy] = plan.totals()
        for name in site.carriers:
            assert np.abs(sum(plan.group(f"flow.{name}").values())).max() < 1e-3
        bought, sold = (
            plan["flow.electricity.purchase"],
            plan.columns.get("flow.electricity.sale", 0),
        )
        assert bought.min() >= 0 and bought.max() <= 15 + 1e-6 and np.min(sold) >= -6 - 1e-6
        if site.carriers["electricity"].metering == "single":
            assert np.abs(bought * sold).max() == 0
        assert np.minimum(plan["zone.main.heat_kw"], plan["zone.main.removed_kw"]).max() < 0.05
    price = site.comfort_price_eur_kh("main")
    score = {name: t["cost_eur"] + price * t["discomfort_kh"] for name, t in totals.items()}
    best_fixed = min(score["fmt"], score["flt"])
    assert score["opt"] <= best_fixed or score["opt"] == pytest.approx(
        best_fixed, rel=1e-3, abs=0.01
    )
