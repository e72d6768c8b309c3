"""Water heating in closed loop, on the simulator's plant."""

from dataclasses import replace

import numpy as np
import pytest

from enrima_ctl.control.controller import Controller
from enrima_ctl.site.load import change_site, load_site
from enrima_sim.runs.loop import run_policy
from enrima_sim.scenario import build_scenario

MODULATING = {"min_load": 0, "min_run_minutes": 0, "min_off_minutes": 0}


def slab_house():
    changes = {"control": {"horizon_hours": 12}, "equipment": {"heat_pump": MODULATING}}
    return change_site(load_site("house"), changes)


def closed_loop(site, days, misread=lambda hour, readings: readings):
    """The plant's trace and the decisions, with readings bent by ``misread``."""
    scenario, controller, decisions = build_scenario(site, days, exact=True), Controller(site), []

    def policy(now, observation):
        readings = misread((now - scenario.start_s) / 3600, dict(observation.readings))
        decisions.append(controller.step(now, replace(observation, readings=readings)))
        return decisions[-1]

    return run_policy(scenario, policy), decisions


def off_by(error_k, hours, **more):
    def misread(hour, readings):
        if hour in hours:
            readings["zone_temp/main"] += error_k
        return readings | {name: float(hour in hours) for name in more.values()}

    return misread


@pytest.fixture(scope="module")
def undisturbed():
    return closed_loop(slab_house(), 3)


@pytest.mark.parametrize(
    "misread",
    [off_by(3.0, (35, 36, 37)), off_by(-3.0, (34,)), off_by(-4.0, (34, 35), contact="window/main")],
    ids=["sun on the sensor", "a draught", "a window contact"],
)
def test_a_transient_leaves_no_trace_the_next_day(undisturbed, misread):
    usual, _ = undisturbed
    trace, decisions = closed_loop(slab_house(), 3, misread)
    assert any("nothing is learnt" in note for d in decisions for note in d.assumptions)
    next_day = slice(54, 72)
    assert np.abs(trace["zone.main.temp_c"] - usual["zone.main.temp_c"])[next_day].max() < 0.1
    assert np.abs(trace["supply_water_temp_c"] - usual["supply_water_temp_c"])[next_day].max() < 1
    assert trace["too_cold_kh"].sum() < usual["too_cold_kh"].sum() + 0.1


def test_a_cold_room_gets_heat_at_once_unless_its_window_is_open():
    site = slab_house()
    cold = closed_loop(site, 0.5, off_by(-2.0, (11,)))[1][-1].setpoints
    assert cold.circuits["heating"].on
    assert cold.circuits["heating"].supply_temp_c == 40
    assert cold.devices["heat_pump"]["mode"] != "blocked"
    aired = closed_loop(site, 0.5, off_by(-2.0, (11,), contact="window/main"))[1][-1].setpoints
    assert aired.circuits["heating"].supply_temp_c < 35


def test_a_departure_that_lasts_is_believed():
    trace, decisions = closed_loop(slab_house(), 3, off_by(-2.0, range(30, 99)))
    assert not any("nothing is learnt" in note for d in decisions[36:] for note in d.assumptions)
    assert (trace["zone.main.temp_c"] - 2 > trace["zone.main.comfort_min_c"] - 0.2)[54:].all()
