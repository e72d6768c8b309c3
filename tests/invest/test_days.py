"""Typical days by k-medoids, with the peak days kept."""

import itertools

import numpy as np
import pytest
from pytest import approx

from enrima_ctl.invest.days import choose_days, k_medoids


def seasonal_kw(seed):
    season = 1.2 + np.cos(2 * np.pi * np.arange(365) / 365)
    return season[:, None] * np.random.default_rng(seed).uniform(5, 10, (365, 24))


@pytest.mark.parametrize("seed", range(5))
def test_medoids_are_the_best_of_all_choices_where_clusters_are_clear(seed):
    points = np.random.default_rng(seed).normal(np.repeat([0, 10, 25], [7, 3, 5]))
    distance = np.abs(points[:, None] - points)
    totals = {
        choice: distance[:, choice].min(axis=1).sum()
        for choice in itertools.combinations(range(15), 3)
    }
    assert totals[tuple(k_medoids(distance, 3))] == approx(min(totals.values()))


def test_a_year_of_two_kinds_of_day_and_a_peak_is_kept_exactly():
    demand_kw = np.where(np.arange(365)[:, None] % 7 < 5, np.arange(24.0), 2.0)
    demand_kw[100, 8] = 90
    days = choose_days([demand_kw], [demand_kw], 12)
    assert (days.peaks, days.chosen[-1], days.weights.tolist()) == (1, 100, [260, 104, 1])
    assert days.scaled(demand_kw).reshape(-1, 24)[days.stands_in] == approx(demand_kw)


@pytest.mark.parametrize("count", [1, 12])
def test_each_demand_keeps_its_total_and_its_peak_day(count):
    demands = seasonal_kw(0), np.roll(seasonal_kw(1), 180, axis=0)
    days = choose_days(demands, demands, count)
    assert (len(days.chosen), days.weights.sum()) == (count + 2, 365)
    for demand_kw in demands:
        kept_kw, peak_day = days.scaled(demand_kw), demand_kw.max(axis=1).argmax()
        assert days.hours @ kept_kw == approx(demand_kw.sum())
        assert kept_kw.max() == demand_kw.max()
        assert kept_kw.reshape(-1, 24)[days.stands_in[peak_day]] == approx(demand_kw[peak_day])
        assert days.weights[days.stands_in[peak_day]] == 1


def test_a_demand_that_the_medoids_miss_keeps_its_total():
    common_kw, rare_kw = seasonal_kw(0), np.zeros((365, 24))
    rare_kw[200:203, 14] = 3, 5, 4
    days = choose_days([common_kw], [rare_kw], 1)
    assert not rare_kw[days.chosen[0]].any()
    assert days.hours @ days.scaled(rare_kw) == approx(12)
    assert days.scaled(rare_kw).max() == 5
