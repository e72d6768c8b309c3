"""Stores history and state in SQLite. A disk fault never raises, so that control goes on.

What cannot be written waits in memory, and is written with the first record that can be.
"""

import logging
import math
import sqlite3
import threading
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from enrima_ctl.control.types import Decision, Observation, Sample
from enrima_ctl.core.series import DAY_S
from enrima_ctl.history import database, journal, step
from enrima_ctl.history.conditions import ConditionLookup
from enrima_ctl.history.database import pack, unpack
from enrima_ctl.history.journal import Entry
from enrima_ctl.site import Site

log = logging.getLogger(__name__)

MAX_HELD_BYTES = 8_000_000
_CURSOR = "history.exported"
_FAULTS = (sqlite3.Error, OSError, UnicodeDecodeError, database.NewerFileError)


@dataclass(frozen=True)
class Batch:
    """Entries that InfluxDB lacks, with the body of the step before them."""

    target: str
    entries: list[Entry]
    previous: bytes | None
    waiting: int
    """These and all after them."""
    expired: int
    """How many were forgotten before their turn came."""
    file: int


class Store:
    """The history in a state directory. It may be used from several threads."""

    def __init__(self, state_dir: str | Path, site: Site):
        self.path = Path(state_dir, database.FILE_NAME)
        self.changed = threading.Event()
        """Set by each new entry."""
        self._site = site
        self._conditions = ConditionLookup(site)
        self._lock = threading.RLock()
        self._connection: sqlite3.Connection | None = None
        self._inode = 0
        self._file = 0  # Counts fresh starts, after which entries are numbered anew.
        self._closed = False
        self._documents: dict[str, bytes] = {}
        self._unsaved: set[str] = set()
        self._held: deque[Entry] = deque()
        self._last_at: float | None = None
        self._fresh = True
        self._ran_s = 0.0
        self._fault: str | None = None
        self._notices: dict[str, float] = {}
        self._save()

    @property
    def last_step_at(self) -> float | None:
        """When the step that was stored last was decided."""
        return self._last_at

    def record(
        self,
        decision: Decision,
        observation: Observation,
        health: Mapping[str, Any],
        state: Mapping[str, Any],
    ) -> None:
        """Store a decision, what it rested on, and named documents, in one transaction.

        Of ``health`` it keeps ``stale``, ``dropped``, ``problems``, ``paused`` and ``shadow``.
        """
        now, step_s = decision.issued_at, self._site.step_s
        conditions = self._conditions.at(now, observation)
        with self._lock:
            since_s = step_s if self._last_at is None else now - self._last_at
            kept = step.make_step(
                decision, observation, health, conditions, step_s=step_s, restarted=self._fresh
            )
            kept["problems"] = list(dict.fromkeys(kept["problems"] + self.problems()))
            entry = Entry(now, step.KIND, pack(kept), ran_s=min(max(since_s, 0.0), step_s))
            entry.plan = pack(step.plan_document(decision.plan)) if decision.plan else None
            entry.sample = pack(decision.sample) if decision.sample else None
            self._last_at, self._fresh = now, False
            self._ran_s += entry.ran_s
            for name, document in state.items():
                self._stage(name, document)
            self._add(entry)

    def log_event(self, now: float, kind: str, detail: Mapping[str, Any]) -> None:
        """Store something that happened between steps, such as an override or a new fit."""
        with self._lock:
            self._add(Entry(now, "event", pack({"at": now, "kind": kind, "detail": dict(detail)})))

    def put(self, name: str, document: Any) -> None:
        """Store a JSON document now. One that has not changed costs no write."""
        with self._lock:
            self._stage(name, document)
            if name in self._unsaved:
                self._save()

    def get(self, name: str) -> Any:
        """The document last stored under a name, or None."""
        with self._lock:
            return unpack(self._documents.get(name, b""))

    def samples(self, since_s: float, until_s: float = math.inf) -> list[Sample]:
        """The samples that start in a span, in order of time. Of two alike, the later holds."""
        bodies: list[bytes] = []
        with self._lock:
            with suppress(*_FAULTS), self._reader() as connection:
                for (body,) in connection.execute("SELECT body FROM samples ORDER BY id"):
                    bodies.append(body)
            bodies += [entry.sample for entry in self._held if entry.sample]
        by_start = {sample["start"]: sample for sample in map(unpack, bodies) if sample}
        return [by_start[start] for start in sorted(by_start) if since_s <= start <= until_s]

    def problems(self) -> list[str]:
        """A sentence for what is wrong now, and for each loss of the last day of running."""
        with self._lock:
            recent = [text for text, at in self._notices.items() if self._ran_s - at < DAY_S]
            return [self._fault, *recent] if self._fault else recent

    def close(self) -> None:
        """Try once more to write what waits, and close the file."""
        with self._lock:
            self._save()
            self._disconnect()
            self._closed = True

    def unsent(self, target: str, count: int) -> Batch:
        """The oldest entries that a server lacks: those in the file, then those in memory."""
        with self._lock:
            cursor = self.get(_CURSOR) or {}
            last_id = cursor["id"] if cursor.get("target") == target else 0
            held = [entry for entry in self._held if not entry.exported]
            previous = None
            with suppress(*_FAULTS), self._reader() as connection:
                ids = journal.id_range(connection)
                previous = journal.last_step(connection, last_id)
                if entries := journal.after(connection, last_id, count):
                    waiting = ids.stop - max(ids.start, last_id + 1) + len(held)
                    expired = max(ids.start - last_id - 1, 0) if cursor else 0
                    return Batch(target, entries, previous, waiting, expired, self._file)
            sent = [e.body for e in self._held if e.exported and e.kind == step.KIND]
            return Batch(target, held[:count], sent[-1] if sent else previous, len(held), 0, 0)

    def mark_sent(self, batch: Batch) -> None:
        """Note that a server has a batch. The note is written with the next record, since
        sending a batch twice does no harm."""
        with self._lock:
            for entry in batch.entries:
                entry.exported = True
            if batch.entries[-1].id and batch.file == self._file:
                self._stage(_CURSOR, {"target": batch.target, "id": batch.entries[-1].id})

    @contextmanager
    def _reader(self) -> Iterator[sqlite3.Connection]:
        if self._connection is not None:
            yield self._connection
        else:
            with closing(database.open_to_read(self.path)) as connection:
                yield connection

    def _stage(self, name: str, document: Any) -> None:
        body = pack(document)
        if self._documents.get(name) != body:
            self._documents[name] = body
            self._unsaved.add(name)

    def _add(self, entry: Entry) -> None:
        for held in self._held if entry.plan else ():
            held.plan = None
        self._held.append(entry)
        self._save()
        excess = sum(len(e.body) + len(e.sample or b"") for e in self._held) - MAX_HELD_BYTES
        while excess > 0:
            excess -= len(self._held.popleft().body)
            self._notice("history: the oldest steps that waited for the disk were dropped")
        self.changed.set()

    def _notice(self, text: str) -> None:
        if text not in self.problems():
            log.error(text)
        self._notices[text] = self._ran_s

    def _save(self) -> None:
        if self._closed:
            return
        fault = None
        try:
            try:
                self._write()
            except _FAULTS as error:
                if not database.is_damage(error):
                    raise
                # Before closing, which would move the log into the damaged file and delete it.
                aside = database.set_aside(self.path)
                self._start_afresh()
                self._notice(f"history: {self.path} was damaged; it is kept as {aside.name}")
                self._write()
        except _FAULTS as error:
            self._disconnect()
            if isinstance(error, database.NewerFileError):
                fault = f"history: nothing is stored, because {self.path} {error}"
            else:
                cause = getattr(error, "strerror", None) or error
                fault = f"history: {self.path} cannot be written ({cause}); check the disk"
        if fault != self._fault:
            log.log(logging.ERROR if fault else logging.INFO, fault or "history: is written again")
        self._fault = fault

    def _write(self) -> None:
        if self._inode and not (self.path.exists() and self.path.stat().st_ino == self._inode):
            self._start_afresh()
            self._notice(f"history: {self.path} was removed or replaced while in use")
        connection = self._connection or self._connect()
        if self._held or self._unsaved:
            documents = {name: self._documents[name] for name in self._unsaved}
            journal.append(connection, self._held, documents, self._site.history)
            self._held.clear()
            self._unsaved.clear()

    def _connect(self) -> sqlite3.Connection:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        if self.path.exists():
            with closing(database.open_to_read(self.path)) as connection:
                if database.version_of(connection):
                    self._load(connection)
        self._connection = database.open_to_write(self.path)
        self._inode = self.path.stat().st_ino
        return self._connection

    def _load(self, connection: sqlite3.Connection) -> None:
        """Read the documents first, so that they outlive damage elsewhere in the file."""
        lost = False
        for name, body in connection.execute("SELECT name, body FROM documents"):
            if isinstance(name, str) and (body == pack(None) or unpack(body) is not None):
                self._documents.setdefault(name, body)
            else:
                lost = True
        if lost:
            raise database.DamagedFileError("a document fails its checksum")
        if not self._inode:
            database.check_pages(connection)
        if self._last_at is None:
            newest = journal.last_step(connection, journal.id_range(connection).stop)
            self._last_at = (unpack(newest or b"") or {}).get("at")

    def _start_afresh(self) -> None:
        self._disconnect()
        self._inode = 0
        self._file += 1
        self._documents.pop(_CURSOR, None)
        self._unsaved = set(self._documents)

    def _disconnect(self) -> None:
        if self._connection is not None:
            with suppress(sqlite3.Error):
                self._connection.close()
            self._connection = None
