"""What the store keeps, for how long, and at what cost to the disk."""

import math
import random
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from enrima_ctl.core.errors import InputError
from enrima_ctl.history import database
from enrima_ctl.history.read import read_history
from history.decisions import HOUR, SITE, T0, record, record_hours, site_with

YEAR = 365 * 24 * HOUR


def sql(store, statement):
    with closing(sqlite3.connect(store.path)) as connection:
        return connection.execute(statement).fetchall()


def test_everything_survives_a_restart(open_store):
    store = open_store()
    record_hours(store, 0, 3)
    store.put("override", {"until": T0, "mass": np.array([1.5]), "unknown": math.inf})
    store.put("cleared", None)
    store.log_event(T0, "override", {"zone_temp_c": 23})
    store.close()
    store = open_store()
    assert store.get("hour") == 2
    assert store.get("override") == {"until": T0, "mass": [1.5], "unknown": math.inf}
    assert store.get("cleared") is store.get("never") is None
    assert [sample["start"] for sample in store.samples(T0)] == [T0, T0 + HOUR]
    assert [sample["start"] for sample in store.samples(T0, T0)] == [T0]
    assert [e.kind for e in store.unsent("any", 9).entries] == ["step", "step", "step", "event"]
    assert store.problems() == []


def test_old_steps_and_plans_go(open_store):
    store = open_store(site_with(keep_days=2, keep_plans_days=0.5))
    record_hours(store, 0, 72)
    assert sql(store, "SELECT count(*), min(at) FROM journal") == [(49, T0 + 23 * HOUR)]
    assert sql(store, "SELECT count(*) FROM plans") == [(13,)]
    assert len(store.samples(0)) == 72


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("wrong", [0.0, T0 - 2 * YEAR, T0 + 30 * YEAR])
def test_a_clock_that_jumps_and_returns_wipes_nothing(open_store, tmp_path, wrong, restart):
    site = site_with(keep_days=2)
    store = open_store(site)
    record_hours(store, 0, 24)
    if restart:
        store.close()
        store = open_store(site)
    for hour in range(3):
        record(store, wrong + hour * HOUR)
    record_hours(store, 24, 30)
    assert sql(store, "SELECT count(*) FROM journal") == [(33,)]
    assert list(read_history(tmp_path, site).edges) == [T0 + n * HOUR for n in range(31)]
    assert len(read_history(tmp_path, site, wrong, wrong + 3 * HOUR)) == 3


def test_a_restart_loop_ages_nothing(open_store):
    site = site_with(keep_days=1)
    for second in range(30):
        store = open_store(site)
        record(store, T0 + second)
        store.close()
    assert sql(store, "SELECT count(*) FROM journal") == [(30,)]


def test_the_size_is_bounded_and_follows_a_lower_limit(open_store):
    noise = random.Random(1)
    for first, max_mb in ((0, 2), (100, 1)):
        store = open_store(site_with(max_mb=max_mb))
        for hour in range(first, first + 100):
            record(store, T0 + hour * HOUR, reason=noise.randbytes(30_000).hex())
        assert store.path.with_name(store.path.name + "-wal").stat().st_size < 2.5e6
        store.close()
        assert 0.7e6 * max_mb < store.path.stat().st_size <= 1e6 * max_mb
        assert sql(store, "SELECT max(at) FROM journal") == [(T0 + hour * HOUR,)]


def test_a_step_writes_a_few_pages_and_an_unchanged_document_none(open_store):
    store = open_store()
    log = store.path.with_name(store.path.name + "-wal")
    large = random.Random(1).randbytes(50_000).hex()
    store.put("large", large)
    before = log.stat().st_size
    store.put("large", large)
    assert log.stat().st_size == before
    for hour in range(20):
        record(store, T0 + hour * HOUR, state={"large": large, "hour": hour})
    assert (log.stat().st_size - before) / 20 < 6 * 4096


def test_an_older_file_is_migrated(open_store, monkeypatch):
    store = open_store()
    record_hours(store, 0, 2)
    store.close()
    monkeypatch.setattr(database, "MIGRATIONS", [*database.MIGRATIONS, ("CREATE TABLE more (a)",)])
    store = open_store()
    assert (store.get("hour"), store.problems()) == (1, [])
    assert sql(store, "PRAGMA user_version") == [(len(database.MIGRATIONS),)]
    assert sql(store, "SELECT * FROM more") == []


def test_a_newer_file_is_left_alone(open_store, tmp_path):
    store = open_store()
    record_hours(store, 0, 2)
    store.close()
    sql(store, "PRAGMA user_version = 99")
    before = store.path.read_bytes()
    store = open_store()
    record_hours(store, 2, 4)
    assert store.get("hour") == 3
    assert "upgrade enrima" in store.problems()[0]
    store.close()
    assert store.path.read_bytes() == before
    assert not list(tmp_path.glob("*corrupt*"))
    with pytest.raises(InputError, match="upgrade enrima"):
        read_history(tmp_path, SITE)


@pytest.mark.parametrize(
    "url", ["localhost:8086", "http://", "http://a:x", "http://me:hunter2@a", "http://a?p=hunter2"]
)
def test_a_wrong_url_is_named_and_not_quoted(url):
    with pytest.raises(InputError, match=r"history\.influxdb\.url") as error:
        site_with(influxdb={"url": url})
    assert "hunter2" not in str(error.value)
