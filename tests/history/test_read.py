"""What a history says happened, worked out by hand."""

import tempfile
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from enrima_ctl.core.errors import InputError
from enrima_ctl.core.series import Series
from enrima_ctl.history.read import provenance, read_history
from enrima_ctl.history.store import Store
from history.decisions import HOUR, SITE, T0, record, record_hours

METERS = {"zone_temp/main": 18.0, "purchase/heat": 60.0, "heat/main": 58.0}


def test_without_meters_the_cost_is_said_to_be_planned(open_store, tmp_path):
    record_hours(open_store(), 0, 3)
    trace = read_history(tmp_path, SITE)
    assert_allclose(trace["cost_eur"], 6.5)
    assert_allclose(trace["zone.main.temp_c"], [21, 21, 20.5])
    assert_allclose(trace["measured.zone.main.temp_c"], [1, 1, 0])
    assert trace.totals()["discomfort_kh"] == 0
    assert not trace.group("metered")
    assert provenance(trace)[0].startswith("The cost is planned, not measured")


def test_a_meter_replaces_the_plan_of_the_step_before_its_reading(open_store, tmp_path):
    store = open_store()
    record(store, T0 + 0.4)
    record(store, T0 + HOUR + 0.7, METERS, price=0.2)
    trace = read_history(tmp_path, SITE)
    assert list(trace.edges) == [T0, T0 + HOUR, T0 + 2 * HOUR]
    assert_allclose(trace["cost_eur"], [60 * 0.1 + 1.5, 50 * 0.2 + 1.5])
    assert_allclose(trace["metered.cost_eur"], [6, 0])
    assert_allclose(trace["co2_kg"], [1.8, 1.5])
    assert_allclose(trace["zone.main.heat_kw"], [58, 50])
    assert_allclose(trace["too_cold_kh"], [1, np.nan])
    assert_allclose(sum(trace.group("flow.heat").values()), 0)
    assert "6.00 € is metered purchases at known prices, and 13.00 €" in provenance(trace)[0]


def test_metered_energy_at_a_guessed_price_is_not_a_metered_cost(open_store, tmp_path):
    store = open_store()
    record(store, T0, estimated=1.0)
    record(store, T0 + HOUR, METERS)
    trace = read_history(tmp_path, SITE)
    assert trace["cost_eur"][0] == pytest.approx(7.5)
    assert set(trace.group("metered")) == {"co2_kg", "primary_energy_kwh"}


def test_a_mean_that_began_at_a_restart_is_not_spread_over_the_step(open_store, tmp_path):
    with closing(open_store()) as store:
        record(store, T0)
    record(open_store(), T0 + HOUR / 2, METERS)
    trace = read_history(tmp_path, SITE)
    assert_allclose(trace["zone.main.heat_kw"], [50])
    assert not trace.group("metered")


def test_a_step_decided_twice_counts_each_part_once(open_store, tmp_path):
    store = open_store()
    record(store, T0, heat_kw=40)
    record(store, T0 + HOUR / 4, heat_kw=80, mode="override")
    record(store, T0 + HOUR)
    trace = read_history(tmp_path, SITE, last_s=T0 + HOUR)
    assert_allclose(trace["zone.main.heat_kw"], [70])
    assert_allclose(trace["cost_eur"], [7 + 1.5])
    assert_allclose(trace["mode.override"], [0.75])


def test_a_fallback_has_only_what_was_metered(open_store, tmp_path):
    store = open_store()
    prices = {"price_heat_eur_kwh": Series.of([T0], [T0 + 9 * HOUR], [0.2])}
    for hour, readings in enumerate([{}, {}, METERS]):
        record(store, T0 + hour * HOUR, readings, forecasts=prices, mode="fallback")
    trace = read_history(tmp_path, SITE)
    assert_allclose(trace["cost_eur"], [np.nan, 12, np.nan])
    assert_allclose(trace["zone.main.temp_c"], [np.nan, 18, np.nan])
    assert_allclose(trace["zone.main.comfort_min_c"], 19)
    assert_allclose(trace["zone.main.setpoint_c"], 20)
    assert "For 3.0 h there was no plan" in " ".join(provenance(trace))


QUARTERS = Series.of(*(T0 + 900 * np.arange(n, n + 4) for n in (0, 1)), [0.1, 0.3, 0.2, 0.6])


@pytest.mark.parametrize(
    ("forecasts", "cost_eur"),
    [
        ({}, 60 * 0.0803),
        ({"spot_heat_eur_kwh": Series.of([T0], [T0 + HOUR], [0.2])}, 60 * 0.2),
        ({"spot_heat_eur_kwh": Series.of([T0 - HOUR], [T0], [0.2])}, 0),
        ({"spot_heat_eur_kwh": QUARTERS}, 60 * 0.3),
        ({"price_heat_eur_kwh": QUARTERS}, 60 * 0.3),
    ],
)
def test_a_fallback_is_billed_at_the_tariff_or_a_known_spot_price(
    open_store, tmp_path, forecasts, cost_eur
):
    store = open_store()
    for hour in range(2):
        record(store, T0 + hour * HOUR, METERS, forecasts=forecasts, mode="fallback")
    assert_allclose(read_history(tmp_path, SITE).totals()["cost_eur"], cost_eur)


def test_a_dead_daemon_leaves_a_gap_and_shadow_mode_is_named(open_store, tmp_path):
    store = open_store()
    record(store, T0, health={"shadow": True})
    record(store, T0 + 5 * HOUR, METERS)
    trace = read_history(tmp_path, SITE)
    assert_allclose(trace.hours, [1, 4, 1])
    assert_allclose(trace["cost_eur"], [6.5, np.nan, 6.5])
    notes = " ".join(provenance(trace))
    assert "did not run for 4.0 h" in notes
    assert "For 1.0 h it ran in shadow mode" in notes


def test_after_the_clock_goes_back_the_later_record_holds(open_store, tmp_path):
    store = open_store()
    record_hours(store, 0, 4)
    for hour in (1, 2):
        record(store, T0 + hour * HOUR, heat_kw=10)
    assert_allclose(read_history(tmp_path, SITE)["zone.main.heat_kw"], [50, 10, 10, 50])


def test_no_history_and_an_empty_span_are_named(open_store, tmp_path):
    with pytest.raises(InputError, match="there is no history"):
        read_history(tmp_path, SITE)
    assert not list(tmp_path.iterdir())
    record_hours(open_store(), 0, 5)
    assert len(read_history(tmp_path, SITE, T0 + HOUR, T0 + 3 * HOUR)) == 2
    with pytest.raises(InputError, match="no step"):
        read_history(tmp_path, SITE, T0 + 9 * HOUR)


@given(st.lists(st.integers(-2 * 3600, 3 * 3600), min_size=1, max_size=25))
def test_whatever_the_clock_does_no_hour_is_paid_twice(moves_s):
    with tempfile.TemporaryDirectory() as folder, closing(Store(folder, SITE)) as store:
        for at in T0 + np.cumsum(moves_s):
            record(store, float(at))
        trace = read_history(folder, SITE)
    ran = ~np.isnan(trace["cost_eur"])
    assert (trace.hours > 0).all()
    assert ran.any()
    assert_allclose(trace["cost_eur"][ran], 6.5 * trace.hours[ran])
