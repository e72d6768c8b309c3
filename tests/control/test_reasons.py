"""Each claim in a reason is checked against the plan and the published setpoints."""

import re
from datetime import datetime

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from builders import BATTERY, HOUSE
from control.room import at, by_hour
from control.test_air_systems import ROOM, rooftop
from enrima_ctl.control.causes import Causes
from enrima_ctl.control.controller import Controller
from enrima_ctl.control.types import Observation
from enrima_ctl.site.load import change_site, parse_site

NUMBER, TIME = r"(-?[\d.]+)", r"(\d\d:\d\d(?: on \w+)?)"
SPLIT = {"kind": "split", "heating": {"capacity_kw": 20, "cop": 4.0}}
FLOOR = {"kind": "floor", "area_m2": 180, "valve": "none"}
SITES = {
    "radiator": parse_site(HOUSE, "site"),
    "limited": change_site(
        parse_site(HOUSE, "site"), {"carriers": {"heat": {"max_purchase_kw": 6}}}
    ),
    "rooftop": rooftop(),
    "split": parse_site(HOUSE | {"zones": {"main": ROOM | {"emitters": [SPLIT]}}}, "site"),
    "floor": parse_site(HOUSE | {"zones": {"main": ROOM | {"emitters": [FLOOR]}}}, "site"),
}
SITES["solar"] = change_site(
    SITES["split"],
    {
        "control": {"co2_weight": 0.3},
        "carriers": {"electricity": {"load_kw": 1.5}},
        "equipment": {"battery": BATTERY, "pv": {"kind": "solar", "capacity_kw": 40}},
    },
)


def decide(name, hour, air_c, outdoor_c, price, swing_k=0.0):
    forecasts = {f"price_{carrier}_eur_kwh": by_hour(price) for carrier in ("heat", "electricity")}
    forecasts["outdoor_temp_c"] = by_hour(lambda h: outdoor_c - swing_k * np.cos((h - 3) / 3.82))
    if name == "solar":
        forecasts["ghi_w_m2"] = by_hour(lambda h: 300.0 * (9 <= h % 24 < 15))
        forecasts["co2_electricity_kg_kwh"] = by_hour(lambda h: 0.1 + 0.5 * (h % 24 >= 8))
    return Controller(SITES[name]).step(at(hour), Observation({"zone_temp/main": air_c}, forecasts))


def claims(site, decision):
    """For each clause that may be said, what must hold of its words."""
    plan, ordered = decision.plan, decision.setpoints.zones["main"]
    air_c, lower_c, heat_kw, spare_kw, removed_kw = (
        plan[f"zone.main.{name}"]
        for name in ("temp_c", "comfort_min_c", "heat_kw", "spare_heat_kw", "removed_kw")
    )

    water_kw = plan.columns.get("zone.main.water_heat_kw")
    is_pumped = any(order.on for order in decision.setpoints.circuits.values())

    def edge(time):
        local = [datetime.fromtimestamp(each, site.location.zone) for each in plan.edges]
        return next(k for k, t in enumerate(local) if time in (f"{t:%H:%M}", f"{t:%H:%M on %A}"))

    def column(carrier, quantity):
        return plan[f"carrier.{carrier}.{quantity}"]

    def near(said, value, within=0.006):
        return abs(float(said) - value) < within

    def price(carrier, step):
        return column(carrier, "price_eur_kwh")[step]

    def per_kwh(carrier, step):
        return column(carrier, "purchase_kw")[step] / heat_kw[step]

    def is_ordered(name, kw):
        return near(kw, decision.setpoints.equipment_kw[name], 0.051)

    return {
        rf"; (\w+) (dis)?charges at {NUMBER} kW": lambda name, dis, kw: is_ordered(
            name, -float(kw) if dis else kw
        ),
        rf"; (\w+) is curtailed to {NUMBER} kW": lambda name, kw: (
            is_ordered(name, kw) and plan[f"equipment.{name}.available_kw"][0] > float(kw)
        ),
        rf"with the site's own (\w+), which is bought again from {TIME}": lambda carrier, t: (
            column(carrier, "purchase_kw")[: edge(t)].max() <= 0.05
            and column(carrier, "purchase_kw")[edge(t)] > 0.05
        ),
        rf"before the CO₂ of (\w+) goes from {NUMBER} to {NUMBER} kg/kWh at {TIME}": (
            lambda carrier, a, b, t: (
                near(a, column(carrier, "co2_kg_kwh")[0])
                and near(b, column(carrier, "co2_kg_kwh")[edge(t)])
                and float(b) > float(a)
            )
        ),
        f"for the lower limit of {NUMBER} °C at {TIME}": lambda c, t: (
            float(c) == lower_c[edge(t) - 1] > air_c[edge(t) - 1] - 0.15
        ),
        f"preheating to {NUMBER} °C": lambda c: (
            float(c) == ordered.zone_temp_c > lower_c[0] and heat_kw[0] > 0
        ),
        f"precooling to {NUMBER} °C": lambda c: (
            float(c) == ordered.cooling_temp_c and removed_kw[0] > 0
        ),
        f"set to {NUMBER} °C ahead of {TIME}, when that is the lower limit": lambda c, t: (
            float(c) == ordered.zone_temp_c == lower_c[edge(t) - 1] > lower_c[edge(t) - 2]
        ),
        f"heating as needed to stay over {NUMBER} °C": lambda c: float(c) == ordered.zone_temp_c,
        f"cooling as needed to stay under {NUMBER} °C": lambda c: (
            float(c) == ordered.cooling_temp_c
        ),
        f"heating to {NUMBER} °C, over the lower limit of {NUMBER} °C": lambda c, limit: (
            float(c) == ordered.zone_temp_c > lower_c[0] == float(limit)
        ),
        f"heating with water at {NUMBER} °C": lambda c: (
            is_pumped and float(c) == decision.setpoints.supply_water_temp_c
        ),
        f"no heating is needed until {TIME}": lambda t: (
            heat_kw[: edge(t)].max() < 0.1 and heat_kw[edge(t)] > 0
        ),
        "no heating is needed throughout the plan": lambda: heat_kw.max() < 0.1,
        f"the circuit needs no heat until {TIME}": lambda t: (
            not is_pumped and water_kw[: edge(t)].max() < 0.1 and water_kw[edge(t)] > 0
        ),
        "the circuit needs no heat throughout the plan": lambda: (
            not is_pumped and water_kw.max() < 0.1
        ),
        f"the circuit is off, as the plan's {NUMBER} kW is too little to run it": lambda kw: (
            not is_pumped and near(kw, water_kw[0], 0.051)
        ),
        f"the plan reaches only {NUMBER} °C by {TIME}": lambda c, t: (
            near(c, air_c[0], 0.06) and edge(t) == 1
        ),
        f"under the lower limit of {NUMBER} °C": lambda c: float(c) == lower_c[0] > air_c[0],
        "with the heating at full output": lambda: spare_kw[0] < 0.1 < heat_kw[0],
        rf"with (\w+) at its limit of {NUMBER} kW": lambda carrier, kw: near(
            kw, column(carrier, "purchase_kw")[0], 0.05
        ),
        rf"while (\w+) costs {NUMBER} €/kWh": lambda carrier, p: near(p, price(carrier, 0)),
        rf"before (\w+) goes from {NUMBER} to {NUMBER} €/kWh at {TIME}": lambda carrier, a, b, t: (
            near(a, price(carrier, 0)) and near(b, price(carrier, edge(t))) and float(b) > float(a)
        ),
        f"as the heating is at full output at {TIME}": lambda t: (
            spare_kw[edge(t)] < 0.1 < heat_kw[edge(t)]
        ),
        rf"to buy no more than {NUMBER} kW of (\w+) at {TIME}": lambda kw, carrier, t: near(
            kw, column(carrier, "purchase_kw")[edge(t)], 0.11
        ),
        rf"while a kwh of heat takes {NUMBER} kWh of (\w+), against {NUMBER} at {TIME}": (
            lambda a, carrier, b, t: (
                near(a, per_kwh(carrier, 0)) and near(b, per_kwh(carrier, edge(t)))
            )
        ),
        rf"while a kwh of cooling takes {NUMBER} kWh of (\w+), against {NUMBER} at {TIME}": (
            lambda a, _, b, t: plan["outdoor_temp_c"][edge(t)] > plan["outdoor_temp_c"][0]
        ),
    }


def check(name, decision):
    left = decision.reason
    for pattern, holds in claims(SITES[name], decision).items():
        while found := re.search(pattern, left, re.IGNORECASE):
            assert holds(*found.groups()), (found[0], decision.reason)
            left = left.replace(found[0], "")
    assert not left.strip(" ,."), f"nothing checks {left!r}"


@settings(max_examples=60, phases=[Phase.generate])
@given(
    st.sampled_from(sorted(SITES)),
    st.integers(0, 23),
    st.floats(15, 26),
    st.floats(-15, 32),
    st.lists(st.sampled_from([-0.05, 0.05, 0.1, 0.1, 0.4]), min_size=4, max_size=4),
    st.sampled_from([0.0, 7.0]),
)
def test_every_claim_holds(name, hour, air_c, outdoor_c, prices, swing_k):
    decision = decide(name, hour, air_c, outdoor_c, lambda h: prices[int(h) % 24 // 6], swing_k)
    assert decision.mode == "optimal"
    check(name, decision)


@pytest.mark.parametrize("price", [lambda _: 0.1, lambda hour: 0.4 if hour % 24 < 8 else 0.1])
def test_a_flat_or_falling_price_is_never_the_cause(price):
    decision = decide("radiator", 5, 16.0, -5.0, price)
    assert decision.setpoints.zones["main"].zone_temp_c >= 21
    assert "€" not in decision.reason and "cheap" not in decision.reason
    check("radiator", decision)


def test_a_limit_that_binds_is_named():
    decision = decide("limited", 9, 18.0, -10.0, lambda _: 0.1)
    assert decision.reason.endswith("with heat at its limit of 6 kW.")


def test_a_negative_price_is_named():
    decision = decide("radiator", 10, 21.0, 0.0, lambda hour: -0.05 if hour < 12 else 0.1)
    assert re.fullmatch(r"Preheating to 2\S+ °C, while heat costs -0.05 €/kWh\.", decision.reason)


def test_cooling_that_takes_no_carrier_is_given_no_cause():
    plan = decide("radiator", 5, 26.0, 12.0, lambda _: -0.05).plan
    assert Causes(SITES["radiator"], plan, "main", cooling=True).clause() == ""
