"""Demand from a metered year, from the bills and from simulating the building."""

from datetime import UTC, datetime

import numpy as np
import pytest
from pytest import approx

from enrima_ctl.core.errors import InputError
from enrima_ctl.core.series import Series
from enrima_ctl.invest.advice import advise
from enrima_ctl.invest.demand import site_years
from enrima_ctl.invest.document import document
from enrima_ctl.invest.uses import with_occupancy
from invest.small import small_site, steps

NEW_YEAR_S = datetime(2023, 1, 1, tzinfo=UTC).timestamp()


def hourly(values, start_s=NEW_YEAR_S):
    starts = start_s + 3600.0 * np.arange(len(values))
    return Series.of(starts, starts + 3600, values)


def weather(temp_c):
    return {"outdoor_temp_c": hourly(temp_c), "ghi_w_m2": hourly(np.zeros(8760))}


def test_a_meter_replaces_the_sites_own_load_and_its_last_365_days_count():
    load_kw = np.random.default_rng(0).uniform(1, 5, 400 * 24)
    year = site_years(small_site(), metered={"load_heat_kw": hourly(load_kw)})[None]
    assert year.demand_kw["heat"].ravel() == approx(load_kw[-8760:])


def test_metered_hours_follow_the_local_clock_through_summer_time():
    site = small_site({"location": {"timezone": "Europe/Vienna"}})
    start_s = NEW_YEAR_S - 3600
    hours = [datetime.fromtimestamp(start_s + 3600 * n, site.location.zone) for n in range(8760)]
    metered = {"load_heat_kw": hourly([9.0 * (hour.hour == 8) for hour in hours], start_s)}
    demand_kw = site_years(site, metered=metered)[None].demand_kw["heat"]
    assert demand_kw.sum(axis=0) == approx(9 * 365 * np.eye(24)[8])


def test_bills_are_spread_by_their_shape_and_by_degree_hours():
    bills = {"load_kwh": 4380, "load_shape": [0] * 12 + [3] * 12}
    bills |= {"zones_kwh": 7200, "heating_base_c": 15}
    cold = weather(np.repeat([5.0, 10.0, 20.0], [1200, 1200, 6360]))
    demand_kw = site_years(small_site(demand={"heat": bills}), cold)[None].demand_kw["heat"]
    assert demand_kw[[0, 50, 100]][:, [0, 12]] == approx(np.array([[4, 5], [2, 3], [0, 1]]))


def insulated(**keys):
    """A zone that loses 200 W/K, or 50 W/K after a renovation that costs 2000 €."""
    zone = {"infiltration_per_h": 0, "gain_w_m2": 0, "construction": "air_only"}
    package = {"cost_eur": 2000, "changes": {"zones": {"main": {"envelope_u_w_m2k": 0.2}}}}
    site = {"zones": {"main": zone}, "carriers": {"heat": {"load_kw": 0}}}
    return small_site(site, demand={"heat": {"zones_kwh": None}}, packages={"p": package}, **keys)


def test_a_renovation_saves_what_the_building_loses_less():
    # At 0 °C outside and 20 °C inside, that is 4 kW, and then 1 kW: 3504 €, or 876 + 2000 €.
    result = document(advise(insulated(), weather(np.zeros(8760)), gap=0))
    assert result["do_nothing"]["expected_cost_eur"] == approx(3504, rel=0.01)
    assert result["invest"]["expected_cost_eur"] == approx(2876, rel=0.01)
    assert steps(result) == [(1, "all", "buy", "p", 1)]


def test_a_renovation_changes_metered_demand_in_the_simulated_ratio():
    load_kw = np.random.default_rng(0).uniform(5, 9, 8760)
    years = site_years(insulated(), weather(np.zeros(8760)), {"load_heat_kw": hourly(load_kw)})
    assert years["p"].demand_kw["heat"].ravel()[24:] == approx(load_kw[24:] / 4, rel=0.01)


@pytest.mark.parametrize(
    ("metered", "named"),
    [
        ({"load_heat_kw": hourly(np.ones(300 * 24))}, "covers 300 whole days"),
        ({"load_heat_kw": hourly(np.linspace(-1, 9, 8760))}, "load_heat_kw is negative"),
        ({"outdoor_temp_c": hourly(np.ones(8760))}, "name a column one of load_heat_kw"),
        (
            {"load_heat_kw": hourly(np.ones(8760)), "load_wood_kw": hourly(np.ones(4000))},
            "load_wood_kw is known for 4000 of the 8760 hours",
        ),
    ],
)
def test_a_metered_year_that_will_not_do_is_refused(metered, named):
    with pytest.raises(InputError, match=named):
        site_years(small_site(), metered=metered)


OFFICE_HOURS = [{"days": "weekdays", "from": "07:00", "to": "18:00", "min_c": 21, "max_c": 25}]


def billed(carrier, occupied=(), bill=None, **invest):
    """The year of a site whose bill is 12 MWh. It starts on Wednesday, 1 January."""
    site = {"carriers": {"electricity": {"price_eur_kwh": 0.2}, "heat": {"load_kw": 0}}}
    site["zones"] = {"main": {"comfort": {"occupied": occupied}}}
    demand = {carrier: {"load_kwh": 12000} | (bill or {})}
    year = site_years(small_site(site, demand=demand, **invest))[None]
    assert year.demand_kw[carrier].sum() == approx(12000)
    return year.demand_kw[carrier], " ".join(year.notes)


def test_an_offices_bill_is_not_spread_over_its_nights():
    load_kw, notes = billed("electricity", OFFICE_HOURS)
    assert load_kw[0, 10] > 10 * load_kw[0, 2]
    assert load_kw[0, 10] > 10 * load_kw[4, 10]
    assert "G1 (office), as the zones' occupied hours suggest" in notes


def test_a_home_is_known_by_its_evenings():
    load_kw, notes = billed(
        "electricity", [{"from": "17:00", "to": "22:00"} | {"min_c": 20, "max_c": 24}]
    )
    assert (load_kw[0].argmax(), "H0 (home)" in notes) == (19, True)


def test_a_flat_load_is_never_assumed_silently():
    load_kw, notes = billed("electricity")
    assert (np.ptp(load_kw), "ASSUMED the same by day and by night" in notes) == (0, True)
    assert "ASSUMED" not in billed("electricity", bill={"profile": "flat"})[1]


def test_hot_water_follows_the_use_and_uses_mix_by_their_shares():
    # A home's schedule adds up to 1258% a day, with 100% at 07:00.
    home_kw, notes = billed("heat", use="home")
    assert home_kw[:, 7] == approx(12000 / 365 * 100 / 1258)
    assert "hot-water schedule of the US DOE's reference building MidriseApartment" in notes
    mixed_kw = billed("heat", use={"home": 3, "office": 1})[0]
    assert mixed_kw == approx(0.75 * home_kw + 0.25 * billed("heat", use="office")[0], rel=0.01)


def test_occupancy_spreads_a_constant_gain_and_keeps_its_mean():
    # A home's occupancy adds up to 1642% a day, so 1 kW is 1.46 kW at night and 0.37 at noon.
    site = small_site({"zones": {"main": {"gain_w_m2": 10}}}, use="home")
    gain_w_m2 = with_occupancy(site)[0].zones["main"].gain_w_m2.timetable().values
    assert gain_w_m2[[0, 48]] == approx([10 * 2400 / 1642, 10 * 600 / 1642])
