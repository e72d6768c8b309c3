"""Crashes, power cuts, a full disk and damaged files."""

import os
import resource
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from enrima_ctl.core.errors import InputError
from enrima_ctl.history import store as store_module
from enrima_ctl.history.database import FILE_NAME
from enrima_ctl.history.read import read_history
from enrima_ctl.history.store import Store
from history.decisions import HOUR, SITE, T0, record_hours

WRITER = """
import sys
from history.decisions import SITE, record_hours
from enrima_ctl.history.store import Store
store = Store(sys.argv[1], SITE)
for hour in range(store.get("hour") + 1, 100_000):
    record_hours(store, hour, hour + 1)
    print(hour, flush=True)
"""


def whole_steps(folder):
    """How many steps a folder holds, having checked that each has all its parts."""
    with closing(Store(folder, SITE)) as store:
        assert store.problems() == []
        count = store.get("hour") + 1
        assert [e.at for e in store.unsent("any", 10**6).entries] == [
            T0 + hour * HOUR for hour in range(count)
        ]
        assert len(store.samples(0)) == min(count, 35 * 24 + 1)
    return count


def test_kill_9_mid_write_loses_no_finished_step(tmp_path):
    with closing(Store(tmp_path, SITE)) as store:
        record_hours(store, 0, 1)
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])}
    for steps in (3, 70, 11):
        command = [sys.executable, "-c", WRITER, tmp_path]
        with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as writer:
            try:
                done = [int(writer.stdout.readline()) for _ in range(steps)][-1]
                assert len(read_history(tmp_path, SITE)) > done
            finally:
                writer.kill()
        assert whole_steps(tmp_path) > done


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    """A file with 40 steps, its log with 10 more, and the log's length after each of those."""
    folder = tmp_path_factory.mktemp("running")
    with closing(Store(folder, SITE)) as store:
        record_hours(store, 0, 40)
    log, lengths = folder / f"{FILE_NAME}-wal", []
    with closing(Store(folder, SITE)) as store:
        for hour in range(40, 50):
            record_hours(store, hour, hour + 1)
            lengths.append(log.stat().st_size)
        return store.path.read_bytes(), log.read_bytes(), lengths


@given(share=st.floats(0, 1), torn=st.binary(max_size=5000))
def test_a_power_cut_keeps_every_step_that_reached_the_disk(running, share, torn):
    file, log, lengths = running
    cut = int(share * len(log))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, FILE_NAME).write_bytes(file)
        Path(folder, f"{FILE_NAME}-wal").write_bytes(log[:cut] + torn)
        assert whole_steps(folder) == 40 + sum(length <= cut for length in lengths)


@given(share=st.floats(0, 1), rubbish=st.binary(min_size=1, max_size=300))
def test_damage_anywhere_never_stops_the_store(running, share, rubbish):
    file = bytearray(running[0])
    place = int(share**3 * (len(file) - len(rubbish)))
    file[place : place + len(rubbish)] = rubbish
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, FILE_NAME).write_bytes(file)
        with closing(Store(folder, SITE)) as store:
            store.samples(0)
            store.unsent("any", 100)
            record_hours(store, 40, 42)
            problems = store.problems()
        with closing(Store(folder, SITE)) as store:
            assert store.get("hour") == 41 or "upgrade" in problems[0]


def foreign(path):
    path.unlink()
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("CREATE TABLE journal (a)")


def overwrite(path, place, data):
    with path.open("r+b") as file:
        file.seek(place)
        file.write(data)


@pytest.mark.parametrize(
    ("damage", "salvaged"),
    [
        (lambda path: path.write_bytes(b"not a database" * 500), False),
        (lambda path: os.truncate(path, 10_000), False),
        (lambda path: overwrite(path, path.stat().st_size - 4096, b"\xff" * 4096), True),
        (foreign, False),
    ],
)
def test_a_corrupt_file_is_set_aside_and_never_deleted(open_store, tmp_path, damage, salvaged):
    kept = {}
    for number in (1, 2):
        with closing(open_store()) as store:
            record_hours(store, 0, 30)
        damage(store.path)
        kept[f"{FILE_NAME}.corrupt-{number}"] = store.path.read_bytes()
        with closing(open_store()) as store:
            assert f"kept as {FILE_NAME}.corrupt-{number}" in store.problems()[0]
            assert store.get("hour") == (29 if salvaged else None)
            record_hours(store, 30, 56)
            assert len(read_history(tmp_path, SITE)) == 26
            assert store.problems() == []
    assert {name: (tmp_path / name).read_bytes() for name in kept} == kept


def test_a_flipped_bit_in_the_state_is_noticed(open_store):
    with closing(open_store()) as store:
        store.put("controller", {"mass_c": 20})
        store.put("commands", {"pause": True})
    with closing(sqlite3.connect(store.path)) as connection, connection:
        connection.execute("UPDATE documents SET body = x'789c00' WHERE name = 'controller'")
    store = open_store()
    assert "damaged" in store.problems()[0]
    assert (store.get("controller"), store.get("commands")) == (None, {"pause": True})


def test_reading_a_corrupt_file_says_so_and_leaves_it(tmp_path):
    (tmp_path / FILE_NAME).write_bytes(b"rubbish" * 500)
    with pytest.raises(InputError, match="damaged"):
        read_history(tmp_path, SITE)
    assert [path.name for path in tmp_path.iterdir()] == [FILE_NAME]


def test_a_folder_removed_while_in_use_comes_back_with_the_state(tmp_path):
    with closing(Store(tmp_path / "state", SITE)) as store:
        store.put("commands", "kept")
        shutil.rmtree(tmp_path / "state")
        record_hours(store, 0, 1)
        assert "removed" in store.problems()[0]
    with closing(Store(tmp_path / "state", SITE)) as store:
        assert (store.get("commands"), store.get("hour")) == ("kept", 0)


class FullDisk:
    """While it lasts, the kernel lets this process write to no file."""

    def __enter__(self):
        self.limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, self.limits[1]))

    def __exit__(self, *_):
        resource.setrlimit(resource.RLIMIT_FSIZE, self.limits)


@pytest.mark.parametrize("restart", [None, "before", "during"])
def test_a_full_disk_is_reported_and_loses_nothing(open_store, tmp_path, restart):
    store = open_store()
    record_hours(store, 0, 3)
    if restart == "before":
        store.close()
    with FullDisk():
        if restart:
            store.close()
            store = open_store()
        before = store.get("hour")
        record_hours(store, 3, 6)
        seen = (before, store.get("hour"), len(store.samples(0)), store.problems())
    assert seen[:3] == (2, 5, 6)
    assert "cannot be written" in seen[3][0]
    record_hours(store, 6, 7)
    assert store.problems() == []
    store.close()
    assert whole_steps(tmp_path) == 7
    assert not list(tmp_path.glob("*corrupt*"))


def test_what_waits_for_the_disk_is_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(store_module, "MAX_HELD_BYTES", 5000)
    (tmp_path / "state").write_text("a file where the folder should be")
    with closing(Store(tmp_path / "state", SITE)) as store:
        record_hours(store, 0, 50)
        (tmp_path / "state").unlink()
        assert "dropped" in store.problems()[1]
    trace = read_history(tmp_path / "state", SITE)
    assert 3 < len(trace) < 15
    assert trace.edges[-1] == T0 + 50 * HOUR
