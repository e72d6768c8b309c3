"""What a release stored must open whole in every later one. Add a folder for each new format."""

import shutil
from contextlib import closing
from pathlib import Path

import pytest

from enrima_ctl.control.controller import Controller
from enrima_ctl.control.types import Observation
from enrima_ctl.daemon.commands import Commands
from enrima_ctl.history.read import read_history
from enrima_ctl.history.store import Store
from enrima_ctl.site import load_site

STOPPED_AT = 1737176400.0


def test_format_1_gives_back_its_history_fit_estimates_and_override(tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "1", tmp_path / "state")
    site = load_site(folder / "site.toml")
    with closing(Store(folder, site)) as store:
        state, samples, holds = store.get("controller"), store.samples(0), store.get("commands")
        assert store.problems() == [] and len(samples) == 76
    history = read_history(folder, site)
    assert len(history) == 77
    assert history.totals()["space_heat_kwh"] == pytest.approx(448.8, abs=0.01)

    controller = Controller(site, state, samples)
    taken_up = controller.state()
    assert taken_up["learner"]["adopted"]["main"]["thermal"]["mass_capacity_kwh_k"] == 9.2887
    assert taken_up["tracker"]["zones"]["main"]["mean"] == state["tracker"]["zones"]["main"]["mean"]
    assert controller.step(STOPPED_AT, Observation({"zone_temp/main": 16.0}, {})).mode == "optimal"

    commands = Commands(site)
    commands.restore(holds, STOPPED_AT, 0.0)
    assert commands.override(STOPPED_AT, 0.0).zone_temp_c == {"main": 22}
