"""Within its hour, a plan with an on/off schedule is followed until there is news."""

import numpy as np
import pytest

from control.garage import CAR, HOME_BATTERY, powered
from control.room import at
from enrima_ctl.control.controller import Controller
from enrima_ctl.control.types import Observation, Override
from enrima_ctl.core.requests import ChargeRequest, GridLimit
from enrima_ctl.core.series import Series
from enrima_ctl.model.site_model import SiteModel

QUARTERS = {"step_minutes": 15, "fine_hours": 2}
SITE = powered({"car": CAR, "battery": HOME_BATTERY}, 6, QUARTERS, price_eur_kwh=0.3)


def hourly(value, first=0):
    edges = at(0) + 3600.0 * np.arange(first, 49)
    return Series(edges[:-1], edges[1:], np.full(len(edges) - 1, value))


def observed(last=None, readings=None, forecasts=None, **more):
    """What the last decision foretold, but for the given changes. Old forecasts are cut off."""
    own = {"zone_temp/main": 21.0, "level/battery": 0.5, "outdoor_temp": 0.0, "plugged/car": 0}
    if last:
        own["zone_temp/main"] = last.row["zone.main.temp_c"]
        own["level/battery"] = last.row["equipment.battery.level_kwh"] / 10
    first = 8 if last else 0
    given = {"outdoor_temp_c": hourly(0.0, first), "price_electricity_eur_kwh": hourly(0.3, first)}
    return Observation(own | (readings or {}), given | (forecasts or {}), **more)


@pytest.fixture
def solves(monkeypatch):
    """The instants at which plans are solved."""
    instants, plan = [], SiteModel.plan

    def noting(model, outlook, start):
        instants.append(outlook.edges[0])
        return plan(model, outlook, start)

    monkeypatch.setattr(SiteModel, "plan", noting)
    return instants


def test_a_plan_that_fits_is_followed_to_the_end_of_its_hour(solves):
    controller, decisions = Controller(SITE), [None]
    for hour in np.arange(10, 11.3, 0.25):
        decisions.append(last := controller.step(at(hour) + 0.2, observed(decisions[-1])))
        assert (last.mode, last.failure) == ("optimal", None)
        assert last.plan.edges[:2] == pytest.approx([at(hour), at(hour + 0.25)], abs=1)
        assert at(hour + 0.25) < last.valid_until < at(hour + 0.5)
    assert solves == [at(10) + 0.2, at(11) + 0.2]
    planned_kw = decisions[1].plan["equipment.battery.power_kw"][:4]
    ordered_kw = [each.setpoints.equipment_kw["battery"] for each in decisions[1:5]]
    assert ordered_kw == pytest.approx(planned_kw, abs=0.006)


NEWS = {
    "price": {"forecasts": {"price_electricity_eur_kwh": hourly(0.4)}},
    "forecast": {"forecasts": {"outdoor_temp_c": hourly(-1.0)}},
    "new feed": {"forecasts": {"ghi_w_m2": hourly(50.0)}},
    "cold room": {"readings": {"zone_temp/main": 19.5}},
    "warm room": {"readings": {"zone_temp/main": 22.5}},
    "frost": {"readings": {"outdoor_temp": -3.0}},
    "battery": {"readings": {"level/battery": 0.25}},
    "car": {"readings": {"plugged/car": 1}},
    "driver": {"charge_requests": {"car": ChargeRequest("car", at(10.2), 0.9)}},
    "grid": {"grid_limits": [GridLimit("electricity", at(12), at(13), 4.0)]},
    "override": {"override": Override(at(12), {"main": 22.0})},
    "absence": {"override": Override(0.0, away=(at(10), at(99)))},
    "between steps": {"hour": 10.3},
    "same step": {"hour": 10.002},
    "missed step": {"hour": 10.5},
}


def test_any_news_brings_a_new_plan_at_once(solves):
    controller = Controller(SITE)
    for news, changes in ({"none": {}} | NEWS).items():
        changes = dict(changes)
        now, override = at(changes.pop("hour", 10.25)), changes.pop("override", None)
        controller.reset(at(10), ("zones", "sensors"))
        last = controller.step(at(10), observed())
        solves.clear()
        controller.step(now, observed(last, **changes), override)
        assert solves == [now] * (news != "none"), news


def test_a_site_with_nothing_to_switch_is_solved_at_every_step(solves):
    controller = Controller(powered({"battery": HOME_BATTERY}, 6, QUARTERS, price_eur_kwh=0.3))
    controller.step(at(10.25), observed(controller.step(at(10), observed())))
    assert solves == [at(10), at(10.25)]
