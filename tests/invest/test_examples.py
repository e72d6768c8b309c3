"""The files under examples/."""

import runpy
from pathlib import Path

import pytest
from pytest import approx

from enrima_ctl.site import load_site
from enrima_ctl.site.invest_check import study_site

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize(
    ("saving", "outreach", "share"), [(10, False, 0.05), (10, True, 0.2), (20, False, 0.85)]
)
def test_adoption_by_2025_is_that_of_the_deliverable(saving, outreach, share):
    # The text gives each share to the nearest 5%.
    shares = runpy.run_path(str(EXAMPLES / "adoption.py"))["adopted_shares"](saving, outreach)
    assert shares[2025] == approx(share, abs=min(0.025, share / 10))


def test_the_hydrogen_site_is_a_valid_study():
    candidates = study_site(load_site(EXAMPLES / "hydrogen.toml")).invest.candidates
    assert {"electrolyser", "hydrogen_store", "fuel_cell"} <= set(candidates)
