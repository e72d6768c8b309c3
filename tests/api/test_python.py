"""The Python API, and the examples of its manual."""

import json
import re
import subprocess
import sys

import pytest

import enrima_ctl
from builders import run_json
from enrima_ctl import InputError, simulate
from manual import examples, page


def test_the_manuals_examples_run_and_keep_the_room_warm():
    names = {}
    for code in examples("python", "python"):
        exec(code, names)
    assert names["orders"]["mode"] == "optimal"
    assert not [line for line in names["orders"]["assumptions"] if "Price of heat" in line]
    assert min(names["temps_c"][14:]) > 20.9  # From 07:00.
    assert names["controller"].state() == json.loads(names["stored"])
    assert set(names["steps"]["carrier.heat.price_eur_kwh"]) == {0.2}
    assert len(names["steps"]["end"]) == 48


def test_the_manual_names_all_that_is_exported():
    named = set(re.findall(r"`(\w+)", page("python")))
    assert set(enrima_ctl.__all__) <= named & set(dir(enrima_ctl))
    assert all(getattr(enrima_ctl, name).__name__ == name for name in enrima_ctl.__all__)
    assert not hasattr(enrima_ctl, "Simulate")


def test_an_import_loads_only_what_is_used():
    code = """
import sys
import enrima_ctl
assert not {"numpy", "pydantic"} & set(sys.modules)
from enrima_ctl import Observation, Series, load_site
load_site("campus")
assert "casadi" not in sys.modules
from enrima_ctl import Controller
assert not {"enrima_sim", "paho", "pandas", "plotly", "pvlib", "scipy"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_simulate_gives_the_commands_figures_and_steps_that_sum_to_them(capsys):
    found = simulate("pinkafeld", start="2025-02-03", seed=3)
    printed = run_json(capsys, "simulate", "pinkafeld", "--start", "2025-02-03", "--seed", 3)
    assert json.loads(json.dumps(found, allow_nan=False)) == found
    assert found.keys() == {*printed, "steps"} and found["start"] == "2025-02-03T00:00:00+01:00"
    for name, totals in printed["controllers"].items():
        assert found["controllers"][name] == pytest.approx(totals)
        assert sum(found["steps"][name]["cost_eur"]) == pytest.approx(totals["cost_eur"])


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"days": 0}, "days: should be a whole number"),
        ({"days": 1.5}, "not 1.5"),
        ({"seed": -1}, "seed"),
        ({"start": "1 May"}, "no date like"),
        ({"weather": "nowhere.epw"}, "nowhere.epw"),
        ({"change": {"contol": {}}}, "did you mean control"),
    ],
)
def test_simulate_names_a_mistake(keywords, words):
    with pytest.raises(InputError, match=words):
        simulate("pinkafeld", **keywords)
