"""The demo, and the dry run on an installer's own broker."""

import json
import tomllib
from contextlib import closing

import pytest

from daemon.rig import SITE, enrima
from enrima_ctl.core.errors import InputError
from enrima_ctl.history.database import FILE_NAME, open_to_read, unpack
from enrima_ctl.site import load_site
from enrima_ctl.site.load import change_site, parse_site
from enrima_sim.dry_run.broker import broker_policy
from enrima_sim.runs.compare import compare
from enrima_sim.runs.loop import run_policy
from enrima_sim.scenario import build_scenario
from servers import Mosquitto


def test_the_demo_gives_what_the_controller_gives_in_process(tmp_path):
    (tmp_path / "temp").mkdir()
    report = tmp_path / "report.html"
    result = enrima("demo", "--json", "--report", report, env={"TMPDIR": str(tmp_path / "temp")})
    assert result.returncode == 0, result.stderr
    outcome = json.loads(result.stdout)
    assert (outcome["site"], outcome["solves"], outcome["failed_solves"]) == ("pinkafeld", 24, 0)
    expected = compare(build_scenario(load_site("pinkafeld"))).to_json()["controllers"]
    for name in ("mpc", "constant", "schedule"):
        assert outcome["controllers"][name] == pytest.approx(expected[name], rel=1e-3, abs=0.01)
    assert "mqtt://127.0.0.1:" in result.stderr and result.stderr.count("\nWed ") == 24
    assert "Pinkafeld" in report.read_text()
    assert not list((tmp_path / "temp").iterdir())


def test_a_dry_run_uses_the_login_and_touches_nothing_of_the_live_site(tmp_path, join, site_file):
    (tmp_path / "word").write_text("s3cr3t")
    site_file.write_text(
        SITE + '[mqtt]\nusername = "ann"\npassword_file = "word"\nprefix = "live"\n'
        'home_assistant = true\n[inputs.sensors.zone_temp]\ntopic = "zigbee2mqtt/hall"'
    )
    with Mosquitto(tmp_path, users={"ann": "s3cr3t"}) as broker:
        building = join(broker, login=("ann", "s3cr3t"))
        result = enrima("demo", site_file, "--broker", broker.url)
        assert result.returncode == 0, result.stderr
        topics = [message.topic for message in building.heard[: building.mark() - 1]]
        assert join(broker, login=("ann", "s3cr3t")).retained() == {}
    assert all(topic.startswith("enrima-dry-run/") for topic in topics)
    assert sum(topic.endswith("/hall/setpoint/zone_temp_c") for topic in topics) >= 24
    assert "24 solves, 0 failed" in result.stdout and "discomfort" in result.stdout
    assert "s3cr3t" not in result.stdout + result.stderr


def test_a_broker_that_is_down_or_refuses_the_dry_run_is_named(tmp_path):
    (tmp_path / "acl").write_text("topic readwrite enrima/#\n")
    scenario = build_scenario(load_site("pinkafeld"))
    broker = Mosquitto(tmp_path, f"acl_file {tmp_path}/acl")
    with pytest.raises(InputError, match="No connection"), broker_policy(scenario, broker.url):
        pass
    refused = pytest.raises(InputError, match="refuses enrima-dry-run/#")
    with broker, refused, broker_policy(scenario, broker.url):
        pass


def test_no_live_site_can_take_the_dry_run_s_topics():
    with pytest.raises(InputError, match="kept for simulated buildings"):
        parse_site(tomllib.loads(SITE + '[mqtt]\nprefix = "enrima-dry-run/a"'), "site.toml")


def test_the_daemon_refits_a_wrong_model_and_stores_the_fit(broker):
    control = {"step_minutes": 60, "horizon_hours": 8, "fine_hours": None}
    true = change_site(
        load_site("office"), {"control": control, "inputs": {"sensors": {"heat": {}}}}
    )
    believed = change_site(true, {"zones": {"main": {"envelope_u_w_m2k": 0.6}}})
    with broker_policy(build_scenario(believed, 3.25), broker.url) as daemon:
        run_policy(build_scenario(true, 3.25, exact=True), daemon)
        with closing(open_to_read(daemon.setup.state_dir / FILE_NAME)) as connection:
            query = "SELECT body FROM documents WHERE name = 'controller'"
            state = unpack(connection.execute(query).fetchone()[0])
            query = "SELECT body FROM journal WHERE kind = 'event'"
            events = [unpack(body) for (body,) in connection.execute(query)]
    (fit,) = [event["detail"] for event in events if event["kind"] == "fit"]
    assert fit["adopted"] and fit["holdout_rmse_k"] < fit["previous_rmse_k"] / 2
    assert state["learner"]["adopted"]["main"]["thermal"] == fit["thermal"]
