"""How other controllers have failed in the field, from the messages heard to the decision.

The clock that jumps at boot needs a whole daemon, and is among the survival tests.
"""

import json
import tomllib
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from daemon.rig import HOUR_S, PREFIX, SITE, prices
from enrima_ctl.control.controller import Controller
from enrima_ctl.core.series import iso
from enrima_ctl.feeds.inbox import Inbox
from enrima_ctl.model.site_model import SiteModel
from enrima_ctl.site.load import change_site, parse_site

VIENNA = ZoneInfo("Europe/Vienna")
NOON = datetime(2025, 1, 15, 12, tzinfo=VIENNA).timestamp()
PRICE = "carrier.heat.price_eur_kwh"


class Gateway:
    """An inbox and a controller, at a time that the test sets."""

    def __init__(self, now=NOON, **tables):
        site = change_site(parse_site(tomllib.loads(SITE), "the test's site"), tables)
        self.now, self.inbox, self.controller = now, Inbox(site, PREFIX), Controller(site)

    def on_message(self, name, payload):
        text = payload if isinstance(payload, str) else json.dumps(payload)
        self.inbox.receive(f"{PREFIX}/{name}", text.encode(), now=self.now, monotonic=self.now)

    def step(self, zone_temp=20.0):
        if zone_temp is not None:
            self.on_message("sensor/zone_temp", zone_temp)
        return self.controller.step(self.now, self.inbox.observation(self.now, self.now))


@pytest.mark.parametrize(("day", "hours"), [((2025, 3, 30), 23), ((2025, 10, 26), 25)])
def test_a_short_or_long_day_shifts_neither_prices_nor_comfort(day, hours):
    midnight = datetime(*day, tzinfo=VIENNA)
    occupied = [{"from": "08:00", "to": "17:00", "min_c": 21, "max_c": 24}]
    gateway = Gateway(
        midnight.timestamp(),
        control={"horizon_hours": 26},
        zones={"main": {"comfort": {"occupied": occupied}}},
    )
    offer = prices(gateway.now, [0.1 + hour / 100 for hour in range(hours)])
    assert offer[-1]["end"] == (midnight + timedelta(days=1)).timestamp()
    local = [row | {key: iso(row[key], VIENNA) for key in ("start", "end")} for row in offer]
    gateway.on_message("price/heat", local)
    plan = gateway.step().plan
    assert set(np.diff(plan.edges)) == {HOUR_S}
    assert plan[PRICE][:hours] == pytest.approx([row["value"] for row in offer])
    warm_from = plan.edges[1:][plan["zone.main.comfort_min_c"] == 21][0]
    assert datetime.fromtimestamp(warm_from, VIENNA).hour == 8


def test_a_missing_price_is_estimated_and_said_to_be():
    gateway = Gateway()
    gateway.on_message("price/heat", prices(NOON, [0.1, 0.1, None, 0.1, 0.1, 0.1]))
    decision = gateway.step()
    assert decision.plan[PRICE] == pytest.approx(0.1)
    assert decision.plan["carrier.heat.price_estimated"][[1, 2, 3, 6]].tolist() == [0, 1, 0, 1]
    assert any("estimated" in sentence for sentence in decision.assumptions)


@pytest.mark.parametrize(
    ("step_minutes", "billing_minutes", "expected"),
    [(60, None, [0.25]), (15, 60, [0.25] * 4), (15, None, [0.1, 0.2, 0.3, 0.4])],
)
def test_quarter_hour_prices_meet_the_step_and_the_bill(step_minutes, billing_minutes, expected):
    gateway = Gateway(
        control={"step_minutes": step_minutes, "horizon_hours": 2},
        carriers={"heat": {"billing_minutes": billing_minutes}},
    )
    quarters = [
        {"start": NOON + 900 * n, "end": NOON + 900 * (n + 1), "value": 0.1 * (1 + n % 4)}
        for n in range(8)
    ]
    gateway.on_message("price/heat", quarters)
    assert gateway.step().plan[PRICE][: len(expected)] == pytest.approx(expected)


def test_panels_are_curtailed_while_a_sale_costs_money():
    gateway = Gateway(
        carriers={"electricity": {"price_eur_kwh": 0.2, "sale_price_eur_kwh": 0.1, "load_kw": 2}},
        equipment={"pv": {"kind": "solar", "capacity_kw": 30}},
    )
    sun = [row | {"outdoor_temp_c": 5, "solar_w_m2": 600} for row in prices(NOON, [5] * 2)]
    gateway.on_message("weather", [{k: v for k, v in row.items() if k != "value"} for row in sun])
    gateway.on_message("sale_price/electricity", prices(NOON, [-0.05, 0.05]))
    decision = gateway.step()
    assert decision.setpoints.equipment_kw["pv"] == pytest.approx(2, abs=0.05)
    assert decision.setpoints.sale_kw["electricity"] == pytest.approx(0, abs=0.05)
    assert decision.plan["carrier.electricity.sale_kw"][1] > 10


def test_a_sensor_that_says_unavailable_is_counted_and_control_goes_on():
    gateway = Gateway()
    gateway.on_message("sensor/zone_temp", 20.0)
    assert gateway.step("unavailable").mode == "optimal"
    assert gateway.inbox.health(NOON, NOON)["dropped"] == {"zone_temp/main": 1}


def test_a_quiet_sensor_is_believed_for_its_maximum_age_by_the_payload_s_time():
    modes = {}
    for age_minutes in (0, 80):
        gateway = Gateway()
        gateway.on_message("sensor/zone_temp", {"value": 20, "time": NOON - 60 * age_minutes})
        modes[age_minutes] = []
        for _ in range(4):
            modes[age_minutes].append(gateway.step(None).mode)
            gateway.now += HOUR_S
    # After the last reading, the model carries the zone for one more hour.
    assert modes[0] == ["optimal", "optimal", "optimal", "fallback"]
    assert modes[80] == ["optimal", "optimal", "fallback", "fallback"]


def test_a_frozen_building_with_an_empty_store_still_gets_a_plan():
    tank = {"kind": "storage", "carrier": "heat", "capacity_kwh": 50, "min_level": 0.4}
    gateway = Gateway(
        zones={"main": {"radiator": {"nominal_kw": 3}}},
        equipment={"tank": tank | {"max_charge_kw": 2, "max_discharge_kw": 2}},
    )
    gateway.on_message("sensor/level/tank", 0.0)
    decision = gateway.step(2.0)
    assert decision.mode == "optimal" and decision.setpoints.zones["main"].zone_temp_c >= 19
    assert decision.plan["zone.main.heat_kw"][0] > 3 and decision.plan["too_cold_kh"][0] > 0


@pytest.mark.parametrize("column", ["flow.heat.purchase", "zone.main.temp_c"])
def test_an_impossible_plan_is_not_published_and_does_not_seed_the_next(column, monkeypatch):
    gateway, solve = Gateway(), SiteModel.plan

    def impossible(*arguments, **named):
        plan = solve(*arguments, **named)
        plan.columns[column] = plan[column] + 3
        return plan

    with monkeypatch.context() as patch:
        patch.setattr(SiteModel, "plan", impossible)
        decision = gateway.step()
    assert (decision.mode, decision.plan) == ("fallback", None) and decision.failure
    gateway.now += HOUR_S
    assert gateway.step().mode == "optimal"
