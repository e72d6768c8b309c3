"""A battery's range, and the panels' limit, hold whatever the load and the sun do."""

import numpy as np
import pytest

from builders import plan_day
from control.garage import HOME_BATTERY, decide, powered
from control.room import at, by_hour
from enrima_ctl.control.controller import Controller
from enrima_ctl.core.errors import InputError
from enrima_sim.baselines.timers import run_schedule
from enrima_sim.runs.loop import controller_policy, run_policy
from enrima_sim.scenario import build_scenario

PV = {"kind": "solar", "capacity_kw": 10}
JUNE = 24 * 150
HYBRID = {"hybrid": {"panels": ["pv"], "max_kw": 4}}


def site(hours=12, sale_eur_kwh=0.06, **battery):
    equipment = {"battery": HOME_BATTERY | battery, "pv": PV}
    return powered(equipment, hours, sale_price_eur_kwh=sale_eur_kwh)


def order(site, hour, level, **series):
    forecasts = {f"{name}_electricity_eur_kwh": by_hour(value) for name, value in series.items()}
    decision = decide(Controller(site), hour, {"level/battery": level}, forecasts)
    return decision.setpoints.devices["battery"]


def test_on_a_flat_tariff_it_is_left_to_balance_the_meter():
    assert order(site(), 20, 0.5) == {"min_kw": -5, "max_kw": 5, "mode": "self_consumption"}


@pytest.mark.parametrize(("later_eur", "mode"), [(0.21, "hold"), (0.5, "charge")])
def test_it_keeps_its_content_for_dearer_hours_and_buys_where_that_pays(later_eur, mode):
    assert order(site(), 0, 0.1, price=lambda hour: later_eur if hour else 0.2)["mode"] == mode


def test_a_level_over_its_upper_limit_still_gives_a_plan():
    assert order(site(max_level=0.8), 20, 0.81)["min_kw"] == -5


@pytest.mark.parametrize(("export", "max_kw"), [(False, 0), (True, -5)])
def test_it_sells_at_a_high_price_only_where_the_site_allows_it(export, max_kw):
    spike = {"sale_price": lambda hour: 1.5 if hour == 20 else 0.06}
    assert order(site(export=export), 20, 1.0, **spike)["max_kw"] == max_kw


def test_sun_that_no_forecast_foresaw_is_stored_and_the_rest_curtailed_at_a_negative_price():
    readings = {"ghi": 830.0, "level/battery": 0.2}
    setpoints = decide(Controller(site(sale_eur_kwh=-0.1)), JUNE + 11, readings).setpoints
    assert setpoints.devices["battery"]["max_kw"] == 5 and setpoints.equipment_kw["battery"] > 1
    assert setpoints.devices["pv"] == {"max_export_kw": 0}
    assert setpoints.sale_kw["electricity"] == 0


def test_a_load_that_the_battery_hides_from_the_main_meter_is_learnt_from_its_level():
    controller = Controller(site(4))
    for hour in range(4):
        readings = {"purchase/electricity": 0.0, "level/battery": 0.9 - hour * 0.2 / 0.95}
        plan = decide(controller, 19 + hour, readings).plan
    assert plan["carrier.electricity.load_kw"][0] == pytest.approx(2, abs=0.3)


def ac_kw(trace):
    return trace["equipment.pv.power_kw"] - trace["equipment.battery.power_kw"]


def test_a_hybrid_inverter_limits_the_panels_and_the_battery_together():
    hybrid = site(export=True, **HYBRID)
    sun = [1000.0 * (10 <= hour < 14) for hour in range(24)]
    plan = plan_day(hybrid, solar_w_m2=sun, sale_price_electricity_eur_kwh=[0.15] * 24)
    assert np.abs(ac_kw(plan)).max() == pytest.approx(4, abs=0.01)
    assert plan["equipment.pv.power_kw"].max() > 5


def test_room_is_kept_in_the_battery_for_what_the_inverter_would_clip():
    hybrid = site(**HYBRID)
    sun = {"solar_w_m2": by_hour(lambda hour: max(1000 - 180 * abs(hour % 24 - 12), 0))}
    scenario = build_scenario(hybrid, series=sun, start_s=at(6), end_s=at(18), exact=True)
    plain, planned = run_schedule(scenario, 0), run_policy(scenario, controller_policy(hybrid))
    assert max(ac_kw(plain).max(), ac_kw(planned).max()) == pytest.approx(4)
    assert planned["equipment.pv.power_kw"].sum() > plain["equipment.pv.power_kw"].sum() + 3


@pytest.mark.parametrize(("panels", "words"), [(["roof"], "use pv"), (["pv", "pv"], "twice")])
def test_a_hybrid_inverter_must_name_the_sites_panels(panels, words):
    with pytest.raises(InputError, match=words):
        site(hybrid={"panels": panels, "max_kw": 4})
