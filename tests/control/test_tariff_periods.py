"""Contracted power and demand charges by tariff period."""

import pytest

from builders import day_edges, house, plan_day
from control.garage import CAR, decide, powered
from control.room import restarted
from enrima_ctl.control.controller import Controller
from enrima_ctl.control.single_plan import outlook_over
from enrima_ctl.core.errors import InputError
from enrima_ctl.core.series import Series
from enrima_sim.baselines.timers import run_schedule
from enrima_sim.scenario import build_scenario

DAY = [{"days": "weekdays", "from": "08:00", "to": "24:00"}]
PERIODS = {
    "p6": {"contracted_kw": 8, "demand_charge_eur_kw": 1.0},
    "p1": {"when": DAY, "contracted_kw": 3, "demand_charge_eur_kw": 4.0},
}


def bought_kw(periods):
    """Power is cheapest in the evening, and the car needs 33 kWh by 07:00."""
    tariff = {"default": 0.2, "periods": [DAY[0] | {"value": 0.19}]}
    car = {"car": CAR | {"min_charge_kw": 0}}
    site = powered(car, 13, price_eur_kwh=tariff, tariff_periods=periods)
    return decide(Controller(site), 18, {"level/car": 0.3}).plan["carrier.electricity.purchase_kw"]


def test_each_period_is_used_up_to_its_own_contracted_power():
    kw = bought_kw(PERIODS)
    assert kw[:6] == pytest.approx(3, abs=0.01) and 3 < kw[6:].max() < 8.01


def test_a_period_may_have_a_hard_limit():
    kw = bought_kw({"punta": {"when": DAY, "max_purchase_kw": 2}})
    assert kw[:6] == pytest.approx(2, abs=0.01) and kw[6:].max() > 3


def test_a_peak_counts_in_its_own_period_and_survives_a_restart():
    controller = Controller(powered({}, 2, tariff_periods=PERIODS))
    for hour, kw in ((7, 0.5), (8, 9.0), (9, 4.0)):
        decide(controller, hour, {"purchase/electricity": kw})
    peaks = decide(restarted(controller), 9.1).estimates
    assert [peaks[f"carrier.electricity.peak_kw.{name}"] for name in PERIODS] == [9, 4]


def test_the_excess_over_each_contracted_power_is_billed():
    def site(**more):
        return house(carriers={"electricity": {"load_kw": 10} | more})

    plain, charged = site(), site(tariff_periods=PERIODS)
    by_hand_eur = (10 - 8) * 1.0 + (10 - 3) * 4.0
    planned = [plan_day(each).totals()["cost_eur"] for each in (plain, charged)]
    assert planned[1] - planned[0] == pytest.approx(by_hand_eur, abs=0.01)
    runs = [run_schedule(build_scenario(each, exact=True), 0) for each in (plain, charged)]
    assert (runs[1]["cost_eur"] - runs[0]["cost_eur"]).sum() == pytest.approx(by_hand_eur / 31)


def test_a_contracted_power_with_no_price_for_its_excess_is_refused():
    with pytest.raises(InputError, match=r"p1.*no effect without demand_charge_eur_kw"):
        powered({}, tariff_periods={"p1": {"contracted_kw": 15}})


@pytest.mark.parametrize(
    ("minutes", "billed"), [(15, [0.1, 0.3, 0.2, 0.6]), (30, [0.2, 0.2, 0.4, 0.4]), (60, [0.3] * 4)]
)
def test_fed_prices_are_averaged_as_on_the_bill(minutes, billed):
    site = house(control={"step_minutes": 15}, carriers={"heat": {"billing_minutes": minutes}})
    edges = day_edges(site, hours=2)
    prices = Series.of(edges[:-1], edges[1:], [0.1, 0.3, 0.2, 0.6, 0.5, 0.5, 0.5, 0.5])
    outlook = outlook_over(site, edges, {"price_heat_eur_kwh": prices})
    assert outlook["carrier.heat.price_eur_kwh"] == pytest.approx([*billed, 0.5, 0.5, 0.5, 0.5])
