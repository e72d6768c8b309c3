"""The tutorial's commands and tables work in its order, and show what it says."""

import re
import shlex
import time
from contextlib import closing

from builders import run_json
from enrima_ctl import Controller, Observation, load_site
from enrima_ctl.cli.main import main
from enrima_ctl.history.store import Store
from manual import examples

COMMANDS = {
    line.split()[1]: shlex.split(line)[1:]
    for line in re.findall(r"(?m)^enrima .*", "".join(examples("tutorial", "sh")))
}


def test_from_init_to_the_report_of_a_shadow(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path))
    assert main(COMMANDS["init"]) == 0
    with (tmp_path / "site.toml").open("a", encoding="utf-8") as file:
        file.write("\n".join(examples("tutorial", "toml")))
    capsys.readouterr()
    assert run_json(capsys, *COMMANDS["check"])["warnings"] == []
    temps_c = {
        s["end"][11:16]: s["zone_temp_c"] for s in run_json(capsys, *COMMANDS["plan"])["steps"][:14]
    }
    assert temps_c["05:00"] < 18 and temps_c["07:00"] > 20.99
    savings = run_json(capsys, *COMMANDS["simulate"], "--days", 1)["savings"]
    assert abs(savings["rules"]["saving_share"]) < 0.03 < savings["current"]["saving_share"]

    # A whole step: the last seconds of one would be too short for the report to mention.
    site, now = load_site("site.toml"), time.time() // 3600 * 3600 - 3600
    observation = Observation({"zone_temp/main": 20.5})
    with closing(Store(tmp_path, site)) as store:
        decision = Controller(site, shadow=True).step(now, observation)
        store.record(decision, observation, {"shadow": True}, {})
    assert "shadow mode" in " ".join(run_json(capsys, *COMMANDS["report"])["notes"])
    assert (tmp_path / "shadow.html").is_file()
