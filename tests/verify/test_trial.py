"""The draw of a trial's days, and what its analysis must not be fooled by."""

from collections import Counter
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from enrima_ctl.core.series import Series
from enrima_ctl.site.trial import Trial
from enrima_ctl.verify.alternating import alternating_days, assign
from enrima_ctl.verify.measurements import from_series
from verify.buildings import FIRST, SITE, Buildings

TRIAL = Trial(start=FIRST)
WEATHER = Buildings(1, 84)
DRAWN = WEATHER.draws([TRIAL])[:, 0].astype(float)


@given(st.integers(1, 7), st.integers(), st.integers(0, 400))
def test_each_weekday_falls_to_both_arms_equally_often(block_days, seed, later):
    trial = Trial(start=FIRST + timedelta(later), weeks=52, block_days=block_days, seed=seed)
    days = [trial.start + timedelta(n) for n in range(14 * block_days)]
    counts = Counter((day.weekday(), trial.arm_on(day)) for day in days)
    assert len(counts) == 14 and set(counts.values()) == {block_days}
    assert trial.arm_on(trial.start - timedelta(1)) is trial.arm_on(trial.end) is None


def test_a_draw_stays_the_same_in_every_release():
    assert "".join(str(int(is_ours)) for is_ours in DRAWN[::3]) == "0010110110100100110011100110"


def analysed(daily_kw, days=84, noise_kw=0.5):
    series = WEATHER.series((np.zeros((84 * 24, 1)),) * 2, 0, days)
    outdoor = series["outdoor_temp_c"]
    kw = np.repeat(daily_kw + noise_kw * np.random.default_rng(1).standard_normal(84), 24)
    heat = Series(outdoor.start, outdoor.end, kw[: days * 24] + 40 - outdoor.value)
    assign(data := from_series(SITE, {"outdoor_temp_c": outdoor, "purchase_heat_kw": heat}), TRIAL)
    return alternating_days(data)


def test_draining_a_store_that_the_other_mode_refills_is_no_saving():
    result = analysed(-15 * np.diff(DRAWN, prepend=DRAWN[0]))
    assert result.verdict == "undecided" and abs(result.carriers["heat"].value) < 0.5 * 24 * 84


def test_a_loss_is_told_as_one():
    result = analysed(3 * DRAWN)
    assert result.verdict == "losing" and "loses money" in result.sentence()
    assert result.cost_eur.value == pytest.approx(-0.1 * 3 * 24 * 84, rel=0.15)


def test_it_says_how_many_more_days_are_needed():
    early = analysed(-DRAWN, days=10)
    assert (early.cost_eur, early.days_needed, early.verdict) == (None, 18, "undecided")
    small, smaller = (analysed(-kw * DRAWN, days=42) for kw in (0.4, 0.25))
    assert 0 < small.days_needed < smaller.days_needed
    assert f"About {small.days_needed} more days" in small.sentence()
