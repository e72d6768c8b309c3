"""``enrima verify`` on meter files."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
import tomlkit

from builders import refusal, run_json
from enrima_ctl.cli.main import main
from enrima_ctl.site.trial import Trial
from verify.buildings import FIRST, HALL, Buildings

BEFORE, AFTER = 70, 28
SINCE = FIRST + timedelta(days=BEFORE)


class Case:
    """One building's file, in which the controller saves about a fifth of the heat."""

    def __init__(self, folder, trial=None, **site):
        self.folder, buildings = folder, Buildings(1, BEFORE + AFTER, seed=3, saves=True)
        buildings.deeper_k[:] = 4
        run = buildings.run(np.arange(BEFORE + AFTER)[:, None] >= BEFORE)
        self.columns = {name: each.value.copy() for name, each in buildings.series(run, 0).items()}
        self.truth = {k: v[0] for k, v in buildings.truth(buildings.run(0), run, BEFORE).items()}
        site |= {"trial": trial.model_dump()} if trial else {}
        (folder / "site.toml").write_text(tomlkit.dumps(HALL | site))

    def write(self, name, columns, hours=1):
        first = datetime(FIRST.year, FIRST.month, FIRST.day, tzinfo=UTC)
        rows = np.column_stack([v.reshape(-1, hours).mean(axis=1) for v in columns.values()])
        lines = [",".join(["time", *columns])] + [
            ",".join([(first + timedelta(hours=n * hours)).isoformat(), *map(str, row.round(3))])
            for n, row in enumerate(rows)
            if np.isfinite(row).all()
        ]
        (self.folder / name).write_text("\n".join(lines))
        return self.folder / name

    def words(self, since=SINCE, hours=1):
        log = self.write("log.csv", self.columns, hours)
        return [
            "verify",
            self.folder / "site.toml",
            "--log",
            log,
            *["--since", since] * bool(since),
        ]


@pytest.fixture
def case(tmp_path):
    return Case(tmp_path)


def holds(found, truth, unit="kwh"):
    return 0 < found[f"low_{unit}"] < truth < found[f"high_{unit}"]


@pytest.mark.parametrize("hours", [1, 24])
def test_before_and_after_finds_the_saving_in_hours_or_days(case, capsys, hours):
    found = run_json(capsys, *case.words(hours=hours))
    assert (found["method"], found["days"], found["verdict"]) == ("before_after", AFTER, "saving")
    heat = found["carriers"]["heat"]
    assert holds(heat, case.truth["heat"]) and holds(found["co2"], case.truth["co2"], "kg")
    assert hours > 1 or holds(found["cost"], case.truth["cost"], "eur")
    assert heat["cv_rmse_daily"] < 0.15 and abs(heat["nmbe"]) < 0.005


def test_a_trial_in_a_file_follows_the_sites_draw(tmp_path, capsys):
    case = Case(tmp_path, trial := Trial(start=FIRST, weeks=14))
    drawn = np.repeat([trial.arm_on(FIRST + timedelta(n)) == "controller" for n in range(98)], 24)
    case.columns["purchase_heat_kw"] = (
        0.1 * case.columns["purchase_electricity_kw"] + 30 - 10 * drawn
    )
    found = run_json(capsys, *case.words(since=None))
    assert (found["method"], found["verdict"]) == ("alternating_days", "saving")
    assert found["carriers"]["heat"]["saving_kwh"] == pytest.approx(10 * 24 * 98, rel=0.01)
    assert "in 98 days, had it run on all of them" in found["summary"]


def test_too_little_is_refused(case, capsys):
    early, late = (FIRST + timedelta(days=n) for n in (20, BEFORE + AFTER - 3))
    assert "20 whole days" in refusal(capsys, *case.words(early))
    assert "3 whole days" in refusal(capsys, *case.words(late))
    assert "needs --since" in refusal(capsys, *case.words(None))
    assert "is an input" in refusal(capsys, *case.words(), "--report", case.folder / "log.csv")


def test_other_weather_than_the_baselines_gives_no_verdict(case, capsys):
    case.columns["outdoor_temp_c"][BEFORE * 24 :] -= 15
    found = run_json(capsys, *case.words())
    assert found["verdict"] == "undecided" and "too unlike" in found["summary"]
    assert any("outside the baseline's range" in text for text in found["warnings"])


def test_gaps_spikes_and_a_dead_meter_are_no_saving(case, capsys):
    clean = run_json(capsys, *case.words())["carriers"]["heat"]
    heat = case.columns["purchase_heat_kw"]
    heat[10 * 24 : 13 * 24], heat[500], heat[-7 * 24 :] = np.nan, 1900, 0
    found = run_json(capsys, *case.words())
    assert (found["days"], found["modes"]["baseline"]["days"]) == (AFTER - 7, BEFORE - 3)
    assert found["carriers"]["heat"]["saving_kwh"] / 21 == pytest.approx(
        clean["saving_kwh"] / 28, rel=0.2
    )
    said = " ".join(found["warnings"])
    assert "read nothing on 7 days" in said and "times its usual peak: 1," in said


def test_a_utilitys_export_is_joined_to_a_weather_file(case, capsys):
    whole = run_json(capsys, *case.words())["carriers"]["heat"]
    weather = case.write("weather.csv", {"temperature_2m (°C)": case.columns["outdoor_temp_c"]})
    case.columns = {"Heat consumption (kWh)": case.columns["purchase_heat_kw"]}
    assert "or give --weather" in refusal(capsys, *case.words())
    found = run_json(capsys, *case.words(), "--weather", weather)
    assert found["carriers"]["heat"]["saving_kwh"] == pytest.approx(whole["saving_kwh"], rel=0.01)
    assert "That leaves out purchases of electricity" in found["summary"]


def test_the_page_sets_the_comfort_beside_the_saving(tmp_path, capsys):
    case = Case(tmp_path, title="<b>Hall</b>", currency="CHF")
    case.columns["zone_temp_c"] = np.where(np.arange(98 * 24) < BEFORE * 24, 20.0, 14.0)
    assert main([*map(str, case.words()), "--report", str(tmp_path / "page.html")]) == 0
    page = (tmp_path / "page.html").read_text("utf-8").partition("</main>")[0]
    for text in (page, " ".join(capsys.readouterr().out.split())):
        assert "saves money" in text and "Comfort is worse" in text
        assert "CHF" in text and "€" not in text
    assert "<b>Hall" not in page and "callout good" not in page
