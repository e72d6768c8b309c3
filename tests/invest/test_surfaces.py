"""Panels on roofs and facades: their yield against pvlib, and the choice between them."""

import numpy as np
import pandas as pd
import pvlib
import pytest
from pvlib.bifacial.infinite_sheds import get_irradiance_poa
from pytest import approx

from enrima_ctl.core.errors import InputError
from enrima_ctl.invest.demand import site_years
from enrima_ctl.invest.shading import open_sky_share
from invest.small import small_site, solved

PANEL = {"kind": "solar", "capacity_kw": 1, "performance_ratio": 1}


@pytest.fixture(scope="module")
def sky():
    """Our year, and the same global irradiance as pvlib splits it."""
    year = site_years(small_site())[None]
    times = pd.to_datetime(year.edges[:-1] + 1800, unit="s", utc=True)
    sun, ghi = pvlib.solarposition.get_solarposition(times, 47, 0), year.hourly("ghi_w_m2")
    split = pvlib.irradiance.erbs(ghi, sun["zenith"].to_numpy(), times.day_of_year.to_numpy())
    light = {"ghi": ghi, "dni": np.asarray(split["dni"]), "dhi": np.asarray(split["dhi"])}
    angles = {"solar_zenith": sun["zenith"].to_numpy(), "solar_azimuth": sun["azimuth"].to_numpy()}
    return year, light | angles | {"albedo": 0.2}


@pytest.mark.parametrize(("tilt", "azimuth"), [(30, 180), (15, 90), (90, 180), (90, 270), (45, 0)])
def test_an_open_plane_gets_what_pvlib_gives(sky, tilt, azimuth):
    year, given = sky
    theirs = pvlib.irradiance.get_total_irradiance(tilt, azimuth, **given)["poa_global"]
    assert year.sun()(tilt, azimuth).sum() == approx(theirs.sum() / 1000, rel=0.02)


@pytest.mark.parametrize(
    ("tilt", "azimuth", "cover"), [(30, 180, 0.4), (30, 180, 0.8), (15, 90, 0.9)]
)
def test_rows_get_what_pvlibs_infinite_sheds_give(sky, tilt, azimuth, cover):
    year, given = sky
    rows = {"gcr": cover, "height": np.sin(np.radians(tilt)) / 2, "pitch": 1 / cover}
    theirs = get_irradiance_poa(tilt, azimuth, **rows, **given)["poa_global"]
    ours = year.sun(ground_cover=cover)(tilt, azimuth).sum()
    assert ours == approx(np.nansum(theirs) / 1000, rel=0.02)
    assert ours < 0.98 * year.sun()(tilt, azimuth).sum()


def test_a_horizon_hides_the_low_sun_and_its_ring_of_sky(sky):
    # A level plane loses sin² 30° of its diffuse light to a ring that is 30° high.
    year, given = sky
    beam = (given["ghi"] - given["dhi"]) * (given["solar_zenith"] < 60)
    due = beam.sum() + 0.75 * given["dhi"].sum()
    assert year.sun([30])(0, 180).sum() == approx(due / 1000, rel=0.02)
    assert open_sky_share([90, 90, 0, 0, 0, 0, 0, 90], 90, 180) > 0.9
    assert open_sky_share([90, 90, 0, 0, 0, 0, 0, 90], 90, 0) < 0.2


def study(surfaces, cost_eur, **keys):
    offer = {"equipment": PANEL, "cost_eur": cost_eur, "max_units": 99, "panel_m2": 5}
    site = {"carriers": {"electricity": {"price_eur_kwh": 0.1, "load_kw": 100}}}
    offers = {"pv": offer | {"surfaces": list(surfaces)} | keys}
    result = solved(site, surfaces=surfaces, candidates=offers)
    return {action["name"]: action["units"] for action in result["invest"]["now"]}


def test_each_surface_gets_the_orientation_that_pays_best():
    # At 0.1 €/kWh, a kW earns over 100 € on a roof, and under 50 € on a north wall.
    ways = [{"tilt_deg": 30, "ground_cover": 0.5}, {"tilt_deg": 10, "ground_cover": 0.8}]
    surfaces = {
        "flat": {"area_m2": 100, "orientations": ways},
        "north": {"area_m2": 100, "orientations": [{"tilt_deg": 90, "azimuth_deg": 0}]},
    }
    assert study(surfaces, 60) == approx({"pv.flat.az180_tilt10_cover80": 16})
    assert study(surfaces, 60, max_units=10) == approx({"pv.flat.az180_tilt30_cover50": 10})


def test_a_surface_must_exist():
    offer = {"equipment": PANEL, "cost_eur": 1, "max_units": 1, "panel_m2": 5, "surfaces": ["roof"]}
    with pytest.raises(InputError, match="there is no surface 'roof'"):
        small_site(candidates={"pv": offer})
