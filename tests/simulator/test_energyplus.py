import re
from pathlib import Path

import pytest

from builders import refusal, run_json
from enrima_ctl.site.load import bundled_dir, load_site
from enrima_sim.baselines.timers import run_schedule
from enrima_sim.runs.backtest import Request, scenario_of
from enrima_sim.runs.compare import run_controller

IDF = bundled_dir() / "office.idf"


@pytest.fixture(scope="module")
def chicago():
    package = pytest.importorskip("pyenergyplus", reason="needs the extra named energyplus")
    return next((Path(package.__file__).parent / "data" / "weather").glob("*Chicago*.epw"))


def test_a_timer_gives_what_was_measured_independently(chicago):
    scenario = scenario_of(load_site("office"), Request(weather=chicago, plant=IDF))
    totals = run_schedule(scenario, 3).totals()
    assert totals["space_heat_kwh"] == pytest.approx(2693, abs=0.5)
    assert totals["cost_eur"] == pytest.approx(244.4, abs=0.05)
    assert totals["discomfort_kh"] == pytest.approx(3.9, abs=0.05)


def test_the_controller_beats_every_timer_on_the_office(chicago):
    totals = run_controller(scenario_of(load_site("office"), Request(weather=chicago, plant=IDF)))
    assert totals["cost_eur"] <= 230 and totals["discomfort_kh"] <= 4.7


def test_the_command_runs_the_controller_and_the_baselines(chicago, capsys):
    words = ("--plant", IDF, "--weather", chicago, "--days", 1, "--settle-days", 0)
    found = run_json(capsys, "simulate", "office", *words)
    assert (found["solves"], found["failed_solves"]) == (48, 0)
    totals = found["controllers"]
    assert 0 < totals["schedule"]["space_heat_kwh"] < totals["constant"]["space_heat_kwh"]


def test_what_energyplus_cannot_run_is_refused_with_its_cause(chicago, capsys, tmp_path):
    broken = tmp_path / "broken.idf"
    broken.write_text(re.sub(r"Material,brick,.*", "", IDF.read_text()))
    message = refusal(capsys, "simulate", "office", "--plant", broken, "--weather", chicago)
    assert "EnergyPlus stopped" in message and "brick" in message.lower()
    assert "add --weather" in refusal(capsys, "simulate", "office", "--plant", IDF)
