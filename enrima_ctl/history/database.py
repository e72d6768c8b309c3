"""The SQLite file: its tables, their versions, and what to do with one that is damaged."""

import itertools
import json
import sqlite3
import time
import zlib
from pathlib import Path
from typing import Any

import numpy as np

FILE_NAME = "history.sqlite3"
APPLICATION_ID = int.from_bytes(b"EnRi")
CHECK_LIMIT_S = 1.0

# Entry n takes a file from version n to n + 1. A released entry never changes.
MIGRATIONS: list[tuple[str, ...]] = [
    (
        "CREATE TABLE journal (id INTEGER PRIMARY KEY, at REAL NOT NULL, run_s REAL NOT NULL, "
        "kind TEXT NOT NULL, body BLOB NOT NULL)",
        "CREATE TABLE plans (id INTEGER PRIMARY KEY, run_s REAL NOT NULL, body BLOB NOT NULL)",
        "CREATE TABLE samples (id INTEGER PRIMARY KEY, run_s REAL NOT NULL, body BLOB NOT NULL)",
        "CREATE TABLE documents (name TEXT PRIMARY KEY, body BLOB NOT NULL)",
    ),
]


class NewerFileError(Exception):
    """A later release wrote the file, so this one must leave it alone."""


class DamagedFileError(sqlite3.DatabaseError):
    """The file is not a sound history."""


def pack(document: Any) -> bytes:
    """JSON, compressed. zlib's checksum also shows a flipped bit, which SQLite would not."""
    return zlib.compress(json.dumps(document, separators=(",", ":"), default=_plain).encode())


def unpack(body: bytes) -> Any:
    """The inverse of ``pack``; None if the body is damaged."""
    try:
        return json.loads(zlib.decompress(body))
    except (zlib.error, ValueError, TypeError):
        return None


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"{type(value).__name__} is not JSON")


def is_damage(error: Exception) -> bool:
    """Whether the file is at fault, and not the disk, its permissions or another process."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    if code == sqlite3.SQLITE_ERROR:
        return any(
            words in str(error) for words in ("no such", "column", "file format", "CONFLICT")
        )
    codes = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CONSTRAINT)
    return isinstance(error, DamagedFileError | UnicodeDecodeError) or code in codes


def _connect(path: Path, options: str) -> sqlite3.Connection:
    uri = f"{path.absolute().as_uri()}?{options}"
    connection = sqlite3.connect(uri, 0.5, isolation_level=None, check_same_thread=False, uri=True)
    connection.text_factory = lambda text: text.decode(errors="replace")
    return connection


def version_of(connection: sqlite3.Connection) -> int:
    """The file's version, which is 0 while it is empty."""
    try:
        (tables,) = connection.execute("SELECT count(*) FROM sqlite_master").fetchone()
    except UnicodeDecodeError:  # SQLite's complaint quotes the damaged text.
        raise DamagedFileError("its tables cannot be read") from None
    (owner,) = connection.execute("PRAGMA application_id").fetchone()
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if tables and (owner != APPLICATION_ID or version < 1):
        raise DamagedFileError("it is not an enrima history")
    if version > len(MIGRATIONS):
        raise NewerFileError(
            f"has version {version}, and this enrima knows {len(MIGRATIONS)}; upgrade enrima"
        )
    return int(version)


def open_to_read(path: Path) -> sqlite3.Connection:
    """A connection that cannot change the file."""
    try:
        return _checked(_connect(path, "mode=ro"))
    except sqlite3.OperationalError as error:
        if is_damage(error) or error.sqlite_errorcode & 0xFF == sqlite3.SQLITE_BUSY:
            raise
    # Even a reader needs an index beside the file, which a full disk or another user's folder
    # refuses. Then no writer has one either, so it is safe to do without locks.
    log = Path(f"{path}-wal")
    if not (log.exists() and log.stat().st_size):
        return _checked(_connect(path, "mode=ro&immutable=1"))
    connection = _connect(path, "mode=ro&vfs=unix-none")
    connection.execute("PRAGMA locking_mode = EXCLUSIVE")  # Keeps the index in memory.
    return _checked(connection)


def _checked(connection: sqlite3.Connection) -> sqlite3.Connection:
    try:
        version_of(connection)
    except BaseException:
        connection.close()
        raise
    return connection


def check_pages(connection: sqlite3.Connection) -> None:
    """Look for damage for a second at most, since the first setpoint is waiting."""
    deadline = time.monotonic() + CHECK_LIMIT_S
    connection.set_progress_handler(lambda: time.monotonic() > deadline, 1000)
    try:
        if connection.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
            raise DamagedFileError("its pages do not fit together")
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode != sqlite3.SQLITE_INTERRUPT:
            raise
    finally:
        connection.set_progress_handler(None, 0)


def open_to_write(path: Path) -> sqlite3.Connection:
    """Create the file, or bring it up to date in one transaction."""
    connection = _connect(path, "mode=rwc")
    try:
        version = version_of(connection)
        if not version:
            connection.execute("PRAGMA auto_vacuum = INCREMENTAL")
        # A commit is one append to the log and one flush, after which it outlasts a power cut.
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute("PRAGMA secure_delete = OFF")
        connection.execute("PRAGMA wal_autocheckpoint = 250")
        connection.execute("PRAGMA journal_size_limit = 2000000")
        if version < len(MIGRATIONS):
            connection.execute("BEGIN IMMEDIATE")
            for statement in itertools.chain(*MIGRATIONS[version:]):
                connection.execute(statement)
            connection.execute(f"PRAGMA application_id = {APPLICATION_ID}")
            connection.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")
            connection.execute("COMMIT")
    except BaseException:
        connection.close()
        raise
    return connection


def set_aside(path: Path) -> Path:
    """Give a damaged file and its log a name that nothing else has."""
    names = (path.with_name(f"{path.name}.corrupt-{n}") for n in itertools.count(1))
    aside = next(name for name in names if not name.exists())
    # The log goes first: left behind by a power cut, it would be taken for the next file's.
    for suffix in ("-wal", "-shm", ""):
        if Path(f"{path}{suffix}").exists():
            Path(f"{path}{suffix}").rename(f"{aside}{suffix}")
    return aside
