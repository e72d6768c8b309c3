"""What is forgotten, and when.

Rows age by ``run_s``, the time for which the daemon has run, and never by the date. Each decision
adds one step at most, so neither a clock that jumps nor a summer switched off ages anything.
"""

import sqlite3

from enrima_ctl.core.series import DAY_S
from enrima_ctl.site.history import History

SAMPLE_DAYS = 35


def prune(connection: sqlite3.Connection, settings: History, run_s: float) -> None:
    """Delete what is too old, and then the oldest of the rest until the file fits."""
    days = {
        "plans": settings.keep_plans_days,
        "journal": settings.keep_days,
        "samples": SAMPLE_DAYS,
    }
    for table, kept_days in days.items():
        # Rows are in order of age, so this reads only as far as the first that stays.
        connection.execute(
            f"DELETE FROM {table} WHERE id < "
            f"(SELECT id FROM {table} WHERE run_s >= ? ORDER BY id LIMIT 1)",
            (run_s - kept_days * DAY_S,),
        )

    def pragma(name: str) -> int:
        return int(connection.execute(f"PRAGMA {name}").fetchone()[0])

    most_pages = int(settings.max_mb * 1e6 / pragma("page_size"))
    for table in days:
        while pragma("page_count") - pragma("freelist_count") > most_pages:
            oldest = f"SELECT id FROM {table} WHERE id < (SELECT max(id) FROM {table}) ORDER BY id"
            if not connection.execute(
                f"DELETE FROM {table} WHERE id IN ({oldest} LIMIT 8)"
            ).rowcount:
                break
    for _ in range(min(pragma("page_count") - most_pages, pragma("freelist_count"), 250)):
        connection.execute("PRAGMA incremental_vacuum(1)").fetchall()
