"""The scenario tree has the moments that it was given."""

import numpy as np
import pytest
from pytest import approx

from enrima_ctl.core.errors import InputError
from enrima_ctl.invest.tree import build_tree
from enrima_ctl.site.invest import Invest

TRENDS = {
    "power": {"growth": 0.076, "volatility": 0.043, "prices": ["electricity"]},
    "gas": {"growth": 0.096, "volatility": 0.069, "prices": ["gas"]},
    "cells": {"growth": -0.05, "costs": ["pv"]},
}


def tree(**study):
    return build_tree(Invest.model_validate({"trends": TRENDS} | study))


def values(nodes, name, year):
    return np.array([node.trends[name] for node in nodes if node.year == year])


def test_by_default_it_parts_five_ways_in_years_6_and_11():
    nodes = tree()
    for year, count in enumerate([1] * 5 + [5] * 5 + [25] * 6, 1):
        assert [n.probability for n in nodes if n.year == year] == approx([1 / count] * count)
    assert [nodes[i].label for i in nodes[-1].path] == ["all"] * 5 + ["5"] * 5 + ["5.5"] * 6


@pytest.mark.parametrize("branches", [2, 5])
@pytest.mark.parametrize("name", TRENDS)
def test_the_moments_are_those_of_independent_yearly_growth(name, branches):
    nodes = tree(branches=branches, seed=3)
    mean, deviation = 1 + TRENDS[name]["growth"], TRENDS[name].get("volatility", 0)
    for year in range(1, 17):
        assert values(nodes, name, year).mean() == approx(mean ** (year - 1))
        assert values(nodes, name, year).min() > 0
    for year in (6, 11):
        square = (mean**2 + deviation**2) ** (year - 1)
        assert (values(nodes, name, year) ** 2).mean() == approx(square)


@pytest.mark.parametrize("correlation", [-0.8, 0, 0.6])
def test_trends_are_correlated_as_asked(correlation):
    gas = TRENDS["gas"] | {"correlation": {"power": correlation}}
    nodes = tree(trends=TRENDS | {"gas": gas})
    for year in (6, 11):
        logs = np.log([values(nodes, name, year) for name in ("power", "gas")])
        assert np.corrcoef(logs)[0, 1] == approx(correlation, abs=1e-3)


def test_the_seed_settles_the_tree():
    first, again, other = (values(tree(seed=seed), "gas", 16).tolist() for seed in (1, 1, 2))
    assert first == again != other


def test_with_nothing_uncertain_there_is_one_scenario():
    assert [node.label for node in tree(trends={"cells": TRENDS["cells"]})] == ["all"] * 16


def test_moments_that_no_tree_has_are_refused():
    with pytest.raises(InputError, match=r"trends\.gas\.volatility"):
        tree(branches=2, trends={"gas": TRENDS["gas"] | {"volatility": 0.5}})
    pairs = {"a": {"b": 0.9, "c": 0.9}, "b": {"c": -0.9}, "c": {}}
    with pytest.raises(InputError, match="correlations contradict"):
        tree(trends={name: TRENDS["gas"] | {"correlation": c} for name, c in pairs.items()})
