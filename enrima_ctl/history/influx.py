"""Sends the history to InfluxDB on a thread of its own.

The queue is the history itself, with a mark of how far the server has got. So an outage costs no
extra write, and loses nothing that the history still holds.
"""

import logging
import math
import re
import threading
import time
from typing import Any

from enrima_ctl.core.errors import InputError
from enrima_ctl.core.secrets import read_secret
from enrima_ctl.history.store import Batch, Store
from enrima_ctl.site import Site
from enrima_ctl.site.history import InfluxDb

log = logging.getLogger(__name__)

TIMEOUT_S = 20.0
RETRY_S = (1.0, 60.0)
STOP_S = 1.0
BATCH_LINES = 2000
# A rejection stays a problem for this long, which is over two steps.
REJECTION_SHOWN_S = 3 * 3600.0

# The server has read the request, and will never take some of it.
_REFUSALS = (400, 413, 422)
_BAD_POINT = ("partial write", "parse", "parsing", "conflict", "retention", "column type")
_FIXES = {
    401: "check the secret influxdb_token",
    403: "let the token write to the bucket",
    404: "check the url, org and bucket; the server must be 1.8 or later",
}


class _OutageError(Exception):
    """Nothing can be written now. The message is for the operator, and holds no secret."""


class Exporter:
    """Does nothing unless the site has ``[history.influxdb]``."""

    def __init__(self, store: Store, site: Site):
        self._store = store
        self._site = site
        self._settings = site.history.influxdb
        self._token: str | None = None
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="influxdb", daemon=True)
        self._client: Any = None
        self._error: str | None = None
        self._refusal: str | None = None
        self._refused_at = -math.inf
        self._counts = {"sent": 0, "rejected": 0, "expired": 0}

    def start(self) -> None:
        """Start sending, with whatever is left from earlier runs."""
        if self._settings is not None:
            self._thread.start()

    def stop(self) -> None:
        """Stop within a second, even if the server hangs. The rest is sent after the next start."""
        self._stopping.set()
        self._store.changed.set()
        if self._thread.is_alive():
            self._thread.join(STOP_S)

    def health(self) -> dict[str, Any]:
        """``queued`` and ``expired`` count steps and events; ``sent`` and ``rejected``, points.

        ``problem`` says why nothing gets through, or is None.
        """
        if self._settings is None:
            return {"enabled": False, "queued": 0, "problem": None}
        queued = self._store.unsent(_target(self._settings), 1).waiting
        state = {"enabled": True, "queued": queued, "problem": self._error}
        return state | self._counts | {"last_rejection": self._refusal}

    def rejection(self) -> str | None:
        """A sentence for the status, if points were lost of late."""
        if time.monotonic() - self._refused_at > REJECTION_SHOWN_S:
            return None
        if "retention" in str(self._refusal).lower():
            return (
                "InfluxDB: rejects points that are older than its retention; newer ones are sent."
            )
        return "InfluxDB: rejects some points, which are skipped; see influxdb.last_rejection."

    def _run(self) -> None:
        assert self._settings is not None
        site, wait_s = self._site, RETRY_S[0]
        lines_each = 3 + 6 * len(site.zones) + 3 * len(site.carriers) + 3 * len(site.equipment)
        while True:
            # The last round sends the last decision, if the server is quick.
            self._store.changed.clear()
            last_round = self._stopping.is_set()
            try:
                batch = self._store.unsent(_target(self._settings), 1 + BATCH_LINES // lines_each)
                if batch.entries:
                    self._send(batch)
                    self._report(None)
                    wait_s = RETRY_S[0]
                elif not last_round:
                    self._store.changed.wait()
            except Exception as error:  # This thread must outlive anything.
                expected = isinstance(error, _OutageError | InputError)
                self._report(str(error) if expected else repr(error))
                self._close_connection()
                last_round = self._stopping.wait(wait_s)
                wait_s = min(2 * wait_s, RETRY_S[1])
            if last_round:
                break
        self._close_connection()

    def _close_connection(self) -> None:
        """The next attempt starts afresh, and so picks up a new token or certificate."""
        if self._client is not None:
            self._client.api_client.rest_client.pool_manager.clear()
            self._client.close()
            self._client = None

    def _report(self, cause: str | None) -> None:
        error = cause and f"InfluxDB: {self._clean(cause)}"
        if error != self._error:
            log.log(logging.WARNING if error else logging.INFO, error or "InfluxDB: is back")
        self._error = error

    def _clean(self, text: str) -> str:
        """A reply may quote the request."""
        for secret in (self._token, (self._token or "").partition(":")[2]):
            text = text.replace(secret, "***") if secret else text
        return " ".join(text.split())[:300]

    def _send(self, batch: Batch) -> None:
        from enrima_ctl.history.influx_schema import lines  # The client takes 25 MB.

        all_lines = lines(batch, self._site.name, self._site.currency)
        parts = (all_lines[n : n + BATCH_LINES] for n in range(0, len(all_lines), BATCH_LINES))
        rejected = sum(map(self._deliver, parts))
        self._counts["sent"] += len(all_lines) - rejected
        self._counts["rejected"] += rejected
        self._counts["expired"] += batch.expired
        self._store.mark_sent(batch)
        if batch.expired:
            log.warning("InfluxDB: %d entries left the history unsent", batch.expired)

    def _deliver(self, lines: list[str], is_whole: bool = True) -> int:
        """Write lines, and count those refused."""
        refusal = self._post(lines)
        if refusal is None:
            return 0
        if is_whole and not _blames_a_point(refusal):
            samples = dict.fromkeys((lines[0], lines[len(lines) // 2], lines[-1]))
            if all(self._post([line]) for line in samples):
                raise _OutageError(f"takes no point; look at its limits. It said: {refusal}")
        if (count := self._count_refused(lines, refusal)) is not None:
            if self._refusal is None:
                log.warning("InfluxDB: rejected a point: %s", self._clean(refusal))
            self._refusal, self._refused_at = self._clean(refusal), time.monotonic()
            return count
        if self._stopping.is_set():
            raise _OutageError("stopped before all was sent")
        # Some servers drop a whole request for one point, so halving must find it.
        lines, half = sorted(lines, key=_instant), len(lines) // 2
        return self._deliver(lines[half:], False) + self._deliver(lines[:half], False)

    def _count_refused(self, lines: list[str], refusal: str) -> int | None:
        """How many lines a refusal is about, if the server has all the others."""
        if len(lines) == 1:
            return 1
        if "partial write" in refusal.lower():
            dropped = [int(count) for count in re.findall(r"dropped[= ](\d{1,9})", refusal)]
            return min(sum(dropped) or refusal.count("line_number") or 1, len(lines))
        if "retention" in refusal.lower() and self._post([max(lines, key=_instant)]):
            return len(lines)
        return None

    def _post(self, lines: list[str]) -> str | None:
        """Why the server will never take these lines, or None if it has them."""
        from influxdb_client import InfluxDBClient
        from influxdb_client.client.write_api import SYNCHRONOUS
        from influxdb_client.rest import ApiException
        from urllib3.exceptions import HTTPError

        settings = self._settings
        assert settings is not None
        if self._client is None:
            self._token = read_secret("influxdb_token", settings.token_file)
            self._client = InfluxDBClient(
                settings.url,
                self._token,
                org=settings.org,
                timeout=int(TIMEOUT_S * 1000),
                enable_gzip=True,
                ssl_ca_cert=settings.ca_file,
            )
        try:
            writer = self._client.write_api(SYNCHRONOUS)
            writer.write(settings.bucket, record="\n".join(lines), write_precision="ms")
        except ApiException as error:
            body = error.body or error.reason or ""
            whole = body.decode(errors="replace") if isinstance(body, bytes) else body
            said = self._clean(whole)
            # A 400 may also come from a proxy, or be about the request; then no point is at fault.
            if error.status in _REFUSALS and (error.status != 400 or _blames_a_point(whole)):
                return str(whole or error.status)
            if not error.status:
                raise _OutageError(f"{settings.url}: {said}; check ca_file") from None
            fix = _FIXES.get(error.status, "look at the server's log")
            raise _OutageError(f"answers {error.status}; {fix}. It said: {said}") from None
        except (HTTPError, OSError) as error:
            cause = error.__cause__ or error
            reason = getattr(cause, "strerror", None) or type(cause).__name__
            raise _OutageError(f"{settings.url} cannot be reached ({reason})") from None
        return None


def _target(settings: InfluxDb) -> str:
    """Another server or bucket gets the whole history."""
    return f"{settings.url} {settings.org} {settings.bucket}"


def _blames_a_point(said: str) -> bool:
    return any(word in said.lower() for word in _BAD_POINT)


def _instant(line: str) -> int:
    return int(line.rpartition(" ")[2])
