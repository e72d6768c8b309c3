from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from enrima_ctl.building import Radiator
from enrima_ctl.core.series import Series
from enrima_ctl.physics import radiator
from enrima_ctl.physics.heat_pump import cop
from enrima_ctl.physics.sun import direction, plane_w_m2
from enrima_ctl.physics.zone import Drivers, ThermalModel, step

MODEL = ThermalModel(0.5, 20.0, 0.1, 0.15, 1.5, 0.3, 0.8)


def test_a_radiator_gives_its_nameplate_output_at_80_60_20():
    flow = 10 / (radiator.WATER_KJ_M3K * 20)
    assert radiator.heat_kw(Radiator(nominal_kw=10), flow, 60.0) == pytest.approx(10, rel=1e-4)


@given(st.floats(1e-5, 1e-3), st.floats(5, 80), st.floats(1.0, 1.6))
def test_radiator_output_satisfies_equations_3_and_4(flow, excess_k, exponent):
    spec = Radiator(nominal_kw=10, exponent=exponent)
    heat_kw = radiator.heat_kw(spec, flow, excess_k)
    drop_k = heat_kw / (radiator.WATER_KJ_M3K * flow)
    log_mean_k = drop_k / np.log(excess_k / (excess_k - drop_k))
    assert 10 * (log_mean_k / 49.326) ** exponent == pytest.approx(heat_kw, rel=2e-3)
    assert radiator.flow_and_drop(spec, heat_kw, excess_k)[0] == pytest.approx(flow, rel=2e-3)


@given(st.floats(0, 30), st.floats(0, 30), st.floats(-20, 35), st.floats(0, 20), st.floats(0, 9))
def test_a_zone_step_conserves_energy(air_c, mass_c, outdoor_c, heat_kw, sun_kw):
    drivers = Drivers(0.5, outdoor_c, sun_kw, 2.0, 0.05)
    new_air_c, new_mass_c = step(MODEL, air_c, mass_c, drivers).heated(heat_kw)
    stored_kw = (0.5 * (new_air_c - air_c) + 20 * (new_mass_c - mass_c)) / 0.5
    lost_kw = 0.15 * (new_air_c - outdoor_c) + 0.15 * (new_mass_c - outdoor_c)
    assert stored_kw + lost_kw == pytest.approx(heat_kw + sun_kw + 2.0, abs=1e-8)


def test_cop_is_the_nameplate_at_its_rating_and_falls_with_the_lift():
    assert cop(7, 35, 4.4, 7, 35) == pytest.approx(4.4)
    assert 1.5 < cop(-10, 55, 4.4, 7, 35) < cop(7, 55, 4.4, 7, 35) < 3.2


def test_the_sun_stands_where_the_almanac_says():
    # Solar noon at Greenwich on the solstice: 90 - 51.48 + 23.44 degrees high, due south.
    noon = np.array([datetime(2024, 6, 20, 12, 1, 40, tzinfo=UTC).timestamp()])
    east, north, up = direction(noon, 51.48, 0.0)
    assert np.degrees(np.arcsin(up[0])) == pytest.approx(61.96, abs=0.1)
    assert abs(east[0]) < 0.005 and north[0] < 0


def test_winter_sun_favours_the_south_and_the_morning_the_east():
    def on(hour, tilt, azimuth):
        when = np.array([datetime(2025, 1, 15, hour, tzinfo=UTC).timestamp()])
        return plane_w_m2(np.array([250.0]), when, 47, 0, tilt, azimuth)[0]

    assert on(12, 0, 180) == pytest.approx(250)
    assert on(12, 90, 180) > 250 > 125 > on(12, 90, 0)
    assert on(9, 90, 90) > 3 * on(9, 90, 270)


def test_a_series_weights_by_time_and_never_reads_a_gap_as_zero():
    series = Series.of([0, 900, 7200], [900, 3600, 10800], [4.0, 8.0, 1.0])
    means = series.mean_over(np.array([0.0, 3600, 7200, 10800]))
    np.testing.assert_array_equal(means, [7.0, np.nan, 1.0])


@given(st.floats(1e-6, 1e-2), st.floats(5, 130), st.floats(1, 1.6))
def test_the_solver_s_curve_follows_the_radiator(flow, excess_k, exponent):
    spec = Radiator(nominal_kw=20, exponent=exponent)
    exact_kw = radiator.heat_kw(spec, flow, excess_k)
    assert radiator.heat_curve_kw(spec, flow, excess_k) == pytest.approx(
        exact_kw, rel=3e-3, abs=2e-4
    )
    assert radiator.heat_curve_kw(spec, flow, -excess_k) > 0
