"""The manual's new kinds, registered from outside the package, work in every part of it."""

import csv
from contextlib import closing
from dataclasses import replace

import pytest
import tomlkit

from builders import HOUSE, day_edges, plan_day, refusal, run_json
from enrima_ctl import Controller, Observation, load_site
from enrima_ctl.building.emitters import EMITTERS
from enrima_ctl.control.guard import find_fault
from enrima_ctl.control.single_plan import start_at
from enrima_ctl.core import signals
from enrima_ctl.equipment import EQUIPMENT
from enrima_ctl.history.read import read_history
from enrima_ctl.history.store import Store
from enrima_ctl.site.load import lay_over
from enrima_sim.plants import emitters, equipment
from manual import examples
from report.reading import text_of

# The turbine's fee lies between the night's price and the day's.
PRICE = {"default": 0.3, "periods": [{"from": "00:00", "to": "06:00", "value": 0.05}]}
MILL = {
    "control": {"horizon_hours": 8},
    "zones": {
        "main": {"radiator": None, "emitters": [{"kind": "infrared_panel", "capacity_kw": 25}]}
    },
    "carriers": {"electricity": {"price_eur_kwh": PRICE, "load_kw": 5}},
    "equipment": {"wheel": {"kind": "turbine", "capacity_kw": 4, "head_m": 5, "fee_eur_kwh": 0.1}},
}
RUNS_KW = [0] * 6 + [4] * 18


@pytest.fixture
def path(monkeypatch, tmp_path):
    """A site file with both kinds, which are registered for this test alone."""
    for owner, name in (
        *((registry, "tables") for registry in (EQUIPMENT, EMITTERS)),
        *((registry, "_classes") for registry in (equipment.EQUIPMENT, emitters.EMITTERS)),
        (signals, "COLUMNS"),
    ):
        monkeypatch.setattr(owner, name, dict(getattr(owner, name)))
    for code in examples("architecture", "python"):
        exec(code, {"__name__": "outside"})
    (tmp_path / "mill.toml").write_text(tomlkit.dumps(lay_over(HOUSE, MILL)))
    return tmp_path / "mill.toml"


def test_its_keys_are_checked(path, capsys):
    path.write_text(path.read_text().replace("head_m", "head"))
    assert "wheel.head: is not a known key; did you mean head_m?" in refusal(capsys, "check", path)


def test_it_is_planned_and_guarded(path):
    site = load_site(path)
    plan = plan_day(site)
    assert plan["equipment.wheel.power_kw"] == pytest.approx(RUNS_KW, abs=0.01)
    assert plan["zone.main.temp_c"][7:17].min() > 20.99
    assert -plan["flow.electricity.main"] == pytest.approx(plan["zone.main.heat_kw"], abs=1e-6)
    forged = plan.columns | {"equipment.wheel.power_kw": 2 * plan["equipment.wheel.power_kw"]}
    assert "the power of wheel" in find_fault(site, start_at(site), replace(plan, columns=forged))


def test_it_is_ordered_and_recorded(path, tmp_path, capsys):
    site = load_site(path)
    controller, observation = Controller(site), Observation({"zone_temp/main": 20.0})
    with closing(Store(tmp_path, site)) as store:
        for now in day_edges(site)[4:9].tolist():
            decision = controller.step(now, observation)
            store.record(decision, observation, {}, {})
    assert decision.to_json()["sourcing"]["equipment_kw"] == {"wheel": 4}
    history = read_history(tmp_path, site)
    assert history["equipment.wheel.power_kw"][:4] == pytest.approx(RUNS_KW[4:8], abs=0.01)
    assert history["equipment.wheel.water_m3_s"][3] == pytest.approx(0.1, abs=1e-3)
    found = run_json(capsys, "report", path, "--state-dir", tmp_path)
    assert found["carriers"]["electricity"]["made_kwh"] >= 7.99


def test_it_is_simulated_and_reported(path, tmp_path, capsys):
    files = ("--report", tmp_path / "a.html", "--csv", tmp_path / "a.csv")
    found = run_json(capsys, "simulate", path, *files)
    assert found["failed_solves"] == 0 and found["controllers"]["mpc"]["too_cold_kh"] < 1
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    for controller, expected_kw in (("mpc", RUNS_KW), ("schedule", [4] * 24)):
        own = [row for row in rows if row["controller"] == controller]
        made_kw = [float(row["flow.electricity.wheel"]) for row in own]
        assert made_kw == pytest.approx(expected_kw, abs=0.01)
        assert float(own[-1]["equipment.wheel.water_m3_s"]) == pytest.approx(4 / 39, abs=1e-3)
    assert "Wheel" in text_of((tmp_path / "a.html").read_text(encoding="utf-8"))
