"""``enrima report`` on a stored history, and the replay that gives it baselines."""

import csv
import json
from contextlib import closing

import numpy as np
import pytest

from enrima_ctl.cli import report
from enrima_ctl.cli.main import main
from enrima_ctl.core.series import Series
from enrima_ctl.core.trace import Trace
from enrima_ctl.history.logbook import MOST_LINES, read_logbook
from enrima_ctl.history.read import read_history
from enrima_ctl.history.store import Store
from enrima_ctl.report import plots
from enrima_ctl.report.comfort import comfort
from enrima_ctl.site import site_path
from enrima_sim.report.replay import replay_scenario
from enrima_sim.runs.loop import controller_policy, run_policy
from enrima_sim.scenario import build_scenario
from history.decisions import HOUR, SITE, T0, record, record_hours
from report.reading import text_of

MIDNIGHT = T0 - 9 * HOUR  # Of 15 January 2025.


@pytest.fixture(scope="module")
def lived(tmp_path_factory):
    """The state directory of 26 hours of the real controller, and what really happened."""
    folder, edges = tmp_path_factory.mktemp("state"), MIDNIGHT + HOUR * np.arange(27)
    prices = Series(edges[:-1], edges[1:], 0.05 + 0.01 * (np.arange(26) % 7))
    scenario = build_scenario(SITE, series={"price_heat_eur_kwh": prices}, end_s=edges[-1])
    controller = controller_policy(SITE)
    with closing(Store(folder, SITE)) as store:

        def policy(now, observation):
            decision = controller(now, observation)
            store.record(decision, observation, {}, {})
            return decision

        return folder, run_policy(scenario, policy)


@pytest.fixture
def enrima(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(report, "INSTALLED_SITE", tmp_path / "site.toml")

    def run(*words):
        code = main(["report", *map(str, words)])
        return code, *capsys.readouterr()

    return run


def test_a_history_gives_a_page_a_table_and_totals(enrima, lived, tmp_path):
    folder, truth = lived
    files = ("--report", "a.html", "--csv", "a.csv", "--json")
    code, out, _ = enrima("pinkafeld", "--state-dir", folder, *files)
    document = json.loads(out)
    assert code == 0
    assert document["totals"]["cost_eur"] == pytest.approx(truth["cost_eur"].sum(), rel=0.03)
    # The last whole day again, so the replay must cost about what that day did.
    replayed = document["replay"]["controllers"]
    assert set(replayed) == {"mpc", "rules", "schedule", "constant"}
    assert replayed["mpc"]["cost_eur"] == pytest.approx(truth["cost_eur"][2:].sum(), rel=0.03)

    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert sum(float(row["cost_eur"]) for row in rows) == pytest.approx(
        document["totals"]["cost_eur"]
    )
    assert (len(rows), "next_month" in rows[0]) == (26, False)
    text = text_of((tmp_path / "a.html").read_text(encoding="utf-8"))
    expected = [
        "History of 26 h",
        "no saving is claimed",
        "is metered purchases at known prices",
        "This is a simulation, not a measurement",
        "Against the tuned rules",
        "Where the energy went",
    ]
    places = [text.index(words) for words in expected]
    assert places == sorted(places)
    assert "Nothing of this was recorded" not in text


def test_the_defaults_find_the_history_and_name_the_page(enrima, lived, tmp_path, monkeypatch):
    monkeypatch.setenv("STATE_DIRECTORY", str(lived[0]))
    code, out, err = enrima("pinkafeld", "--start", "2025-01-16")
    assert (code, err) == (0, "The report is in pinkafeld-history.html.\n")
    assert "2 h, 16 Jan 2025, 00:00 to 16 Jan 2025, 02:00" in out
    assert "needs a whole day" in (tmp_path / "pinkafeld-history.html").read_text(encoding="utf-8")


def test_the_installed_site_has_the_installed_history(enrima, lived, tmp_path, monkeypatch):
    report.INSTALLED_SITE.write_bytes(site_path("pinkafeld").read_bytes())
    monkeypatch.setattr(report, "INSTALLED_STATE_DIR", lived[0])
    document = json.loads(enrima("--json", "--start", "2025-01-15", "--days", 1)[1])
    assert (document["end"], document["replay"]) == ("2025-01-16T00:00:00+01:00", None)
    assert not list(tmp_path.glob("*.html"))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "give the daemon's SITE"),
        (["pinkafeld", "--state-dir", "nowhere"], "there is no history"),
        (["pinkafeld", "--start", "2025-02-01"], "choose other dates"),
        (["pinkafeld", "--days", "7"], "choose other dates"),
        (["pinkafeld", "--report", "nowhere/a.html"], "cannot be written"),
        (["pinkafeld", "--report", "a", "--csv", "./a"], "a file each"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(enrima, lived, tmp_path, words, message):
    code, out, err = enrima("--state-dir", lived[0], *words)
    assert (code, out, list(tmp_path.iterdir())) == (2, "", [])
    assert message in err


def test_one_step_of_fallback_has_no_cost_of_zero(enrima, tmp_path):
    with closing(Store(tmp_path, SITE)) as store:
        record(store, T0 + 600, readings={}, mode="fallback")
    totals = json.loads(enrima("pinkafeld", "--state-dir", ".", "--json")[1])["totals"]
    assert set(totals.values()) == {None}
    assert enrima("pinkafeld", "--state-dir", ".", "--report", "a.html")[1].count("unknown") == 6
    assert "Cost – € Not recorded" in text_of((tmp_path / "a.html").read_text(encoding="utf-8"))


def test_a_planned_temperature_is_not_drawn_as_measured_nor_the_band_a_step_early(lived):
    folder, truth = lived
    room = comfort(read_history(folder, SITE), "main")
    assert np.isnan(room.temp_c).tolist() == np.isfinite(room.planned_c).tolist()
    assert np.isnan(room.temp_c).tolist() == [False] * 25 + [True]
    assert room.low_c.tolist() == truth["zone.main.comfort_min_c"].tolist()


def history_of(hours, **gaps):
    """The outdoor temperature is a tenth of the hour; heat is dearer than the site's tariff."""
    columns = {
        "outdoor_temp_c": np.arange(hours) / 10,
        "ghi_w_m2": np.zeros(hours),
        "carrier.heat.price_eur_kwh": np.full(hours, 0.5),
        "carrier.electricity.price_eur_kwh": np.full(hours, 0.15),
    }
    for values, name in zip(columns.values(), ("outdoor", "sun", "price"), strict=False):
        values[gaps.get(name, slice(0))] = np.nan
    return Trace(MIDNIGHT + HOUR * np.arange(hours + 1), columns)


@pytest.mark.parametrize(
    ("gap", "days", "hours"),
    [
        (slice(0), 7, (4, 100)),
        (slice(0), 2, (52, 100)),
        (slice(60, 66), 7, (4, 100)),
        (slice(60, 67), 7, (76, 100)),
        (slice(80, 90), 7, (8, 80)),
        (slice(20, 90), 7, None),
        (slice(0, 100), 7, None),
    ],
)
def test_a_replay_takes_the_latest_whole_days_with_no_long_gap(gap, days, hours):
    scenario = replay_scenario(SITE, history_of(100, outdoor=gap), days)
    if hours is None:
        assert scenario is None
    else:
        assert scenario.steps["outdoor_temp_c"] == pytest.approx(np.arange(*hours) / 10)


def test_a_replay_keeps_a_tariff_and_says_what_it_filled_in():
    scenario = replay_scenario(SITE, history_of(48, price=slice(8, 18), sun=slice(8, 18)), 7)
    tariff = build_scenario(SITE).steps["carrier.heat.price_eur_kwh"][0]
    assert "price_electricity_eur_kwh" not in scenario.series
    assert scenario.steps["carrier.heat.price_eur_kwh"] == pytest.approx(
        [0.5] * 8 + [tariff] * 10 + [0.5] * 30
    )
    notes = " ".join(scenario.notes)
    assert "For 10 h, carrier.heat.price_eur_kwh is the site file's" in notes
    assert "typical day" in notes


def test_the_step_under_way_counts_only_up_to_now(tmp_path, monkeypatch):
    with closing(Store(tmp_path, SITE)) as store:
        record_hours(store, 0, 2)
    monkeypatch.setattr("time.time", lambda: T0 + HOUR + 360)
    history = read_history(tmp_path, SITE)
    assert history.hours.tolist() == [1.0, 0.1]
    assert history["cost_eur"] == pytest.approx([6.5, 0.65])
    assert np.isnan(history["zone.main.temp_c"][-1])


def test_reasons_problems_and_commands_are_listed_newest_first(enrima, tmp_path):
    with closing(Store(tmp_path, SITE)) as store:
        store.log_event(T0 - 2, "start", {"version": "1.0", "shadow": True})
        record_hours(store, 0, 3)
        store.log_event(T0 + 3 * HOUR, "command", {"accepted": False, "result": "<b>72</b> °C?"})
        problem = {"problems": ["The meter is dead."]}
        record(store, T0 + 3 * HOUR, health=problem, mode="fallback", reason="No reading.")
        record(store, T0 + 24 * HOUR, reason="Another day.")
    enrima("pinkafeld", "--state-dir", ".", "--start", "2025-01-15", "--days", 1)
    text = text_of((tmp_path / "pinkafeld-history.html").read_text(encoding="utf-8"))
    expected = [
        "12:00 Fallback No reading. Problem: The meter is dead.",
        "09:00 Plan Holding.",
        "12:00 Command, refused <b>72</b> °C?",
        "08:59 Start Version 1.0 started in shadow mode.",
    ]
    places = [text.index(words) for words in expected]
    assert places == sorted(places)
    assert (text.count("Holding."), text.count("Another day.")) == (1, 0)


def test_a_long_logbook_keeps_its_newest_lines(tmp_path):
    with closing(Store(tmp_path, SITE)) as store:
        for n in range(MOST_LINES + 5):
            store.log_event(T0 + n, "clock_jump", {"by_s": n})
    events = read_logbook(tmp_path, T0, T0 + HOUR).events
    assert [line.at - T0 for line in events] == list(range(MOST_LINES + 4, 4, -1))


def test_no_two_shadings_overlap_and_an_empty_zone_has_no_band(tmp_path):
    with closing(Store(tmp_path, SITE)) as store:
        for hour, mode in enumerate(["optimal", "fallback", "override", "fallback"], 7):
            record(store, T0 + hour * HOUR, health={"shadow": True}, mode=mode)
    room, modes, _ = plots.temperature(SITE, read_history(tmp_path, SITE), {})["Main"]
    lanes = [(np.nanmax(lane.values), np.nanmin(lane.low)) for lane in modes.curves]
    assert [lane.name for lane in modes.curves] == ["Shadow mode", "Fallback", "Override"]
    assert np.all(np.diff(np.ravel(lanes)) < 0)
    band, setback, *others = room.curves
    assert "shade" not in [curve.kind for curve in others]
    assert np.isfinite(band.low).tolist() == [True, True, False, False]
    assert np.isfinite(setback.values).tolist() == [False, False, True, True]
