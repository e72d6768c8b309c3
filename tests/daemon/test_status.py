"""``enrima status`` trusts a retained status only as far as the clock bears it out."""

import json
import time

import pytest

from daemon.rig import SITE
from enrima_ctl.cli import status as command
from enrima_ctl.cli.main import main
from enrima_ctl.core.series import iso
from enrima_ctl.daemon.status_query import assess_status
from servers import Mosquitto


def well(now, site="hall", **changes):
    return {
        "state": "online",
        "ok": True,
        "site": site,
        "problems": [],
        "time": iso(now),
        "mode": "optimal",
        "reason": "Heating.",
        "valid_until": iso(now + 3600),
        "zone_setpoints_c": {"main": 21.0},
    } | changes


@pytest.mark.parametrize(
    ("status", "state", "words"),
    [
        (well(1e9 - 600), "silent", "last reported"),
        (well(1e9 + 600), "silent", "clock differs"),
        (well(1e9, valid_until=iso(1e9 - 1)), "online", "no valid setpoint"),
        (well(1e9, ok=False, problems=["Stale inputs."]), "online", "Stale"),
        ("online", "unknown", "not a daemon's status"),
    ],
)
def test_what_is_not_well(status, state, words):
    verdict = assess_status(json.dumps(status).encode(), "hall", 1e9)
    assert (verdict["ok"], verdict["state"]) == (False, state)
    assert words in verdict["problems"][0]


def test_with_several_sites_it_asks_which(broker, join, capsys, monkeypatch, tmp_path):
    monkeypatch.setattr(command, "INSTALLED_SITE", tmp_path / "absent.toml")
    building = join(broker)
    for name in ("fasad", "pinkafeld"):
        status = well(time.time(), name, override={"until": "noon", "zone_temp_c": {"main": 21}})
        building.send("status", status, retain=True, prefix=f"enrima/{name}")
    assert main(["status", "--broker", broker.url]) == 2
    assert "several sites (fasad, pinkafeld)" in capsys.readouterr().err
    assert main(["status", "fasad", "--broker", broker.url]) == 0
    assert "Operator  21 °C in main until noon" in capsys.readouterr().out


def test_the_service_s_password_goes_to_the_service_s_broker_only(
    tmp_path, join, capsys, monkeypatch
):
    (tmp_path / "mqtt_password").write_text("word")
    monkeypatch.setattr(command, "INSTALLED_SITE", tmp_path / "site.toml")
    monkeypatch.setattr(command, "INSTALLED_CREDENTIALS", tmp_path)
    monkeypatch.setattr("os.environ", {})
    with Mosquitto(tmp_path, users={"ann": "word"}) as broker:
        mqtt = f'[mqtt]\nbroker = "{broker.url}"\nusername = "ann"'
        (tmp_path / "site.toml").write_text(SITE + mqtt)
        join(broker, login=("ann", "word")).send("status", well(time.time()), retain=True)
        assert main(["status", "--broker", broker.url]) == 1
        assert "refused the login" in capsys.readouterr().out
        assert main(["status"]) == 0
