"""The self-tuning rule, and how far plans may depart from it."""

import pytest

from control.room import Room, at, by_hour, drive, known_house, restarted
from enrima_ctl.cli.status import _trust
from enrima_ctl.control.controller import Controller
from enrima_ctl.estimation.capacity import updated_factor
from enrima_ctl.estimation.optimum_start import OptimumStart
from enrima_ctl.estimation.trust import PredictionScore
from enrima_ctl.site.load import change_site


def warm_up(start, day, hours):
    """From 16 to 21 °C at an even pace, read every quarter of an hour."""
    for quarter in range(round(4 * hours) + 1):
        start.observe(at(24 * day + quarter / 4), 16 + 5 * quarter / 4 / hours, 21.0, 0.0)


@pytest.mark.parametrize("hours", [1.0, 6.0])
def test_optimum_start_takes_the_time_that_the_zone_took(hours):
    start = OptimumStart(1, 12.0)
    warm_up(start, 0, hours)
    assert start.lead_h(16.0, 21.0, 0.0) == pytest.approx(hours, abs=0.25)
    assert start.lead_h(19.0, 21.0, 0.0) < 0.5 * hours
    assert start.lead_h(16.0, 21.0, -15.0) > 1.2 * hours
    assert start.lead_h(21.0, 21.0, 0.0) == 0


def test_one_slow_morning_is_allowed_for_and_then_forgotten():
    start = OptimumStart(1, 12.0)
    for day, hours in enumerate([1.0, 5.0, 1.0, 1.0]):
        warm_up(start, day, hours)
    assert start.lead_h(16.0, 21.0, 0.0) > 4.5
    warm_up(start, 4, 1.0)
    assert start.lead_h(16.0, 21.0, 0.0) < 1.25


def test_a_warm_up_that_is_called_off_teaches_nothing():
    start = OptimumStart(1, 12.0)
    for hour, air_c, target_c in [(0, 16.0, 21.0), (1, 17.0, 15.0), (2, 21.0, 15.0)]:
        start.observe(at(hour), air_c, target_c, 0.0)
    assert start.usual_h is None


def test_trust_follows_recent_errors():
    score = PredictionScore()
    for error_k, trust in [(0.5, 0.9), (-1.5, 0.5)]:
        for _ in range(500):
            score.add(error_k, 1.0)
        assert score.trust == pytest.approx(trust, abs=0.01)


def test_a_wrong_model_is_trusted_less_and_the_status_says_so():
    learnt = {}
    for name, thermal in {"right": {}, "wrong": {"mass_capacity_kwh_k": 0.8}}.items():
        controller = Controller(known_house(thermal=thermal))
        learnt[name] = drive(controller, Room(), range(36))[-1].estimates
    assert learnt["right"]["zone.main.trust"] > learnt["wrong"]["zone.main.trust"] + 0.05
    assert f"main {learnt['wrong']['zone.main.trust']:.0%}" in _trust(learnt["wrong"])[0][1]


@pytest.mark.parametrize(
    ("error_k", "ground_kw_k", "preheats"), [(0.1, 0, True), (4.0, 0, False), (0.1, 4, False)]
)
def test_it_preheats_only_if_neither_errors_nor_the_ground_eat_the_saving(
    error_k, ground_kw_k, preheats
):
    site = change_site(known_house(hours=12), {"zones": {"main": {"ground_kw_k": ground_kw_k}}})
    controller, room = Controller(site), Room()
    usual = drive(controller, room, range(6, 11))[-1].setpoints.zones["main"].zone_temp_c
    controller._tracker.zones._estimators["main"].score = PredictionScore(error_k, 72.0)
    forecasts = {
        "outdoor_temp_c": by_hour(lambda hour: 0.0),
        "price_heat_eur_kwh": by_hour(lambda hour: 0.1 if hour < 12 else 0.15),
    }
    decision = restarted(controller).step(at(11), room.observe(**forecasts))
    assert (decision.setpoints.zones["main"].zone_temp_c > usual + 0.3) == preheats


def test_a_nameplate_that_is_too_small_is_outgrown_and_a_plant_that_is_off_is_no_evidence():
    factor = 1.0
    for _ in range(4):
        factor = updated_factor(factor, 2.0, False, 1.0)
    assert factor == pytest.approx(2.0, abs=0.05)
    assert updated_factor(1.0, 0.0, True, 1.0) == 1.0
    for _ in range(24):
        factor = updated_factor(factor, 0.8, True, 1.0)
    assert factor == pytest.approx(0.8, abs=0.05)
