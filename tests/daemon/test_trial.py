"""A trial in the running daemon."""

from contextlib import closing
from datetime import date, datetime, time, timedelta

import numpy as np

from builders import refusal, run_json
from daemon.rig import HOUR_S, PREFIX, SITE, instant
from enrima_ctl.control.types import Observation
from enrima_ctl.history.read import read_history
from enrima_ctl.history.store import Store
from enrima_ctl.site import load_site
from history.decisions import decision
from servers import wait_for

TRIAL = "[trial]\nstart = {}\n"


def midnight_s(site, day):
    return datetime.combine(day, time(), site.location.zone).timestamp()


def test_baseline_days_hand_back_unless_an_operator_asks(
    broker, building, start, site_file, tmp_path
):
    site_file.write_text(SITE + TRIAL.format(date.today() + timedelta(days=2)))
    site = load_site(site_file)
    day = site.trial.next_change(site.trial.start)
    day = day if site.trial.arm_on(day) == "baseline" else site.trial.next_change(day)
    daemon = start(broker, clock_ahead_s=midnight_s(site, day) - 1800 - datetime.now().timestamp())
    building.wait("setpoints")
    building.wait(
        "status", shadow=False, trial={"arm": "controller", "counts": True, "until": str(day)}
    )

    mark = building.mark()
    daemon.set_clock(midnight_s(site, day) + 300)
    status = building.wait(
        "status", lambda s: str(day) in s.get("issued_at", ""), mark, shadow=True
    )
    building.mark()
    assert building.all("setpoint/valid_until")[-1] < instant(status["issued_at"])
    assert status["trial"]["arm"] == "baseline" and status["trial"]["counts"]
    assert [m.payload for m in building.heard if m.topic == f"{PREFIX}/setpoints"][-1] == b""

    mark = building.mark()
    building.send("command", {"command": "override", "zone_temp_c": 23})
    building.wait("setpoints", since=mark, zone_temp_c=23)
    assert not building.wait("status", since=mark, shadow=False)["trial"]["counts"]

    mark = building.mark()
    building.send("command", "resume")
    building.wait("status", since=mark, shadow=True)
    assert daemon.stop() == 0
    history = read_history(tmp_path / "state", site)
    assert history["trial.controller"][0] == 1 and history["trial.baseline"][-1] > 0


def record_days(site, folder, first, days, health_on, heat_kw_on):
    """A history whose heat meter follows the weather, and who ran the building."""
    random, start_s = np.random.default_rng(0), midnight_s(site, first)
    outdoor_c, heat_kw = np.repeat(random.uniform(0, 8, days), 24), 0.0
    with closing(Store(folder, site)) as store:
        for hour, now_c in enumerate(outdoor_c):
            at = start_s + hour * HOUR_S
            day = datetime.fromtimestamp(at, site.location.zone).date()
            readings = {"zone_temp/main": 20, "outdoor_temp": now_c, "purchase/heat": heat_kw}
            store.record(decision(at, "fallback"), Observation(readings), health_on(day), {})
            heat_kw = heat_kw_on(day) - now_c + random.normal()


def test_a_lost_trial_is_a_problem_until_it_is_removed(
    broker, building, start, site_file, tmp_path, capsys
):
    site_file.write_text(SITE + TRIAL.format(date.today() - timedelta(days=38)))
    site = load_site(site_file)

    def health(day):
        arm = site.trial.arm_on(day)
        return {"shadow": arm == "baseline", "trial": {"arm": arm, "counts": True}}

    record_days(
        site,
        tmp_path / "state",
        site.trial.start,
        36,
        health,
        lambda day: 20 - 4 * health(day)["shadow"],
    )
    daemon = start(broker)
    status = building.problem("Trial: The controller loses money")
    found = run_json(capsys, "verify", site_file, "--state-dir", tmp_path / "state")
    assert found["summary"] == status["verification"]["summary"]
    heat = found["carriers"]["heat"]
    assert abs(heat["saving_kwh"] / (-4 * 24 * found["days"]) - 1) < 0.1
    assert found["modes"]["baseline"]["too_cold_kh_per_day"] == 0

    site_file.write_text(SITE)
    mark = building.mark()
    daemon.reload()
    wait_for(lambda: daemon.log.count("Measured:") == 2, "the second analysis")
    status = building.wait("status", lambda s: s["verification"], mark, trial=None)
    assert "Trial" not in " ".join(status["problems"])


def test_without_a_trial_shadow_mode_is_the_baseline(site_file, tmp_path, capsys):
    site, first, live = load_site(site_file), date(2025, 1, 1), date(2025, 1, 31)
    words = ("verify", site_file, "--state-dir", tmp_path)
    record_days(site, tmp_path, first, 2, lambda day: {}, lambda day: 20)
    assert "no trial, and 0 of the 28 days" in refusal(capsys, *words)
    record_days(
        site,
        tmp_path,
        first,
        39,
        lambda day: {"shadow": day < live},
        lambda day: 17 + 3 * (day < live),
    )
    found = run_json(capsys, *words)
    assert (found["method"], found["first_day"], found["verdict"]) == (
        "before_after",
        str(live),
        "saving",
    )
    assert abs(found["cost"]["saving_eur"] / (0.1 * 3 * 24 * found["days"]) - 1) < 0.1
