"""The rows of an open history file. Any method may raise what SQLite raises."""

import sqlite3
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from enrima_ctl.history import step
from enrima_ctl.history.retention import prune
from enrima_ctl.site.history import History


@dataclass(eq=False)
class Entry:
    """A step or an event, with its parts packed."""

    at: float
    kind: str
    body: bytes
    plan: bytes | None = None
    sample: bytes | None = None
    ran_s: float = 0.0
    """How much it ages the history."""
    id: int | None = None
    """None until it is read back from the file."""
    exported: bool = False
    """InfluxDB got it while it was waiting for the disk."""


def append(
    connection: sqlite3.Connection,
    entries: Iterable[Entry],
    documents: Mapping[str, bytes],
    settings: History,
) -> None:
    """Add entries, replace documents and forget what is old, all or nothing."""
    connection.execute("BEGIN IMMEDIATE")
    newest = connection.execute("SELECT run_s FROM journal ORDER BY id DESC LIMIT 1").fetchone()
    run_s = newest[0] if newest and isinstance(newest[0], float) else 0.0
    for entry in entries:
        run_s += entry.ran_s
        row = (entry.at, run_s, entry.kind, entry.body)
        number = connection.execute("INSERT INTO journal VALUES (NULL, ?, ?, ?, ?)", row).lastrowid
        for table, body in (("plans", entry.plan), ("samples", entry.sample)):
            if body is not None:
                connection.execute(f"REPLACE INTO {table} VALUES (?, ?, ?)", (number, run_s, body))
    connection.executemany(
        "INSERT INTO documents VALUES (?, ?) ON CONFLICT (name) DO UPDATE SET body = excluded.body",
        documents.items(),
    )
    prune(connection, settings, run_s)
    connection.execute("COMMIT")


def after(connection: sqlite3.Connection, last_id: int, count: int) -> list[Entry]:
    """The next entries. Only the last with a plan carries it, as it overwrites the others."""
    query = "SELECT id, at, kind, body FROM journal WHERE id > ? ORDER BY id LIMIT ?"
    rows = connection.execute(query, (last_id, count)).fetchall()
    entries = {number: Entry(at, kind, body, id=number) for number, at, kind, body in rows}
    if entries:
        query = "SELECT id, body FROM plans WHERE id BETWEEN ? AND ? ORDER BY id DESC LIMIT 1"
        for number, body in connection.execute(query, (min(entries), max(entries))).fetchall():
            if number in entries:
                entries[number].plan = body
    return list(entries.values())


def last_step(connection: sqlite3.Connection, up_to_id: int) -> bytes | None:
    """The body of the newest step at or before an entry."""
    query = "SELECT body FROM journal WHERE id <= ? AND kind = ? ORDER BY id DESC LIMIT 1"
    row = connection.execute(query, (up_to_id, step.KIND)).fetchone()
    return row[0] if row else None


def id_range(connection: sqlite3.Connection) -> range:
    """The numbers of the entries, which have no holes."""
    query = "SELECT (SELECT min(id) FROM journal), (SELECT max(id) FROM journal)"
    first, last = connection.execute(query).fetchone()
    return range(first or 1, (last or 0) + 1)
