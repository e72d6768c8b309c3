"""Fetching weather and day-ahead prices, for a site with no bridge to do it."""

import logging
import random
import threading
import time
from collections.abc import Callable
from typing import Any
from urllib.parse import urlencode

from enrima_ctl.core.series import DAY_S, HOUR_S
from enrima_ctl.feeds.forecast_store import forecast_setups
from enrima_ctl.feeds.inbox import Inbox
from enrima_ctl.feeds.payload import MAX_BYTES, PayloadError, check_size
from enrima_ctl.site import Site
from enrima_ctl.site.inputs import Polled, Prices

log = logging.getLogger(__name__)

TIMEOUT_S = 20.0
FIRST_RETRY_S = 30.0
LONGEST_RETRY_S = HOUR_S


class FetchError(Exception):
    """A fetch that failed, and how long the service asked to be left alone."""

    def __init__(self, message: str, wait_s: float = 0.0) -> None:
        super().__init__(message)
        self.wait_s = wait_s


def request_url(site: Site, setup: Polled, now: float) -> str:
    """The address to fetch. A ``url`` with a query of its own is used as it is."""
    first_s, last_s = (int(now // DAY_S + days) * int(DAY_S) for days in (-2, 3))
    query: dict[str, Any] = {}
    address = ""
    if not isinstance(setup, Prices):
        address = "https://api.open-meteo.com/v1/forecast"
        query = {
            "latitude": round(site.location.latitude_deg, 2),
            "longitude": round(site.location.longitude_deg, 2),
            "hourly": "temperature_2m,shortwave_radiation",
            "timeformat": "unixtime",
            "past_days": 1,
            "forecast_days": site.control.horizon_hours // 24 + 3,
        }
    elif setup.source == "awattar":
        address = f"https://api.awattar.{(setup.area or '').lower()}/v1/marketdata"
        query = {"start": first_s * 1000, "end": last_s * 1000}
    elif setup.source == "energy_charts":
        address = "https://api.energy-charts.info/price"
        query = ({"bzn": setup.area} if setup.area else {}) | {"start": first_s, "end": last_s}
    address = setup.url or address
    return address if "?" in address or not query else f"{address}?{urlencode(query)}"


def fetch(url: str, timeout_s: float) -> bytes:
    """The body of a reply, within limits of time and size. No redirect is followed."""
    import http.client
    import urllib.error
    import urllib.request

    class Stay(urllib.request.HTTPRedirectHandler):
        def redirect_request(self, *_: Any, **__: Any) -> None:
            return None

    deadline = time.monotonic() + timeout_s
    request = urllib.request.Request(url, headers={"User-Agent": "enrima-control"})
    body = b""
    try:
        with urllib.request.build_opener(Stay).open(request, timeout=timeout_s) as reply:
            while part := reply.read1(65536):
                body += part
                check_size(body, MAX_BYTES)
                if time.monotonic() > deadline:
                    raise TimeoutError("timed out")
    except urllib.error.HTTPError as error:
        with error:
            wait = error.headers.get("Retry-After", "")[:6]
        wait_s = min(float(wait), DAY_S) if wait.isdecimal() else 0.0
        raise FetchError(f"the service answered with status {error.code}", wait_s) from None
    except PayloadError as error:
        raise FetchError(f"the reply {error}") from None
    except OSError as error:
        raise FetchError(f"no reply: {getattr(error, 'reason', error)}") from None
    except (http.client.HTTPException, ValueError) as error:
        # Its text may quote the address, which may hold a key.
        raise FetchError(f"no valid reply: {type(error).__name__}") from None
    return body


def retry_delay_s(failures: int, first_s: float = FIRST_RETRY_S) -> float:
    """The wait after so many failures in a row: doubling, and spread so that sites differ."""
    return min(LONGEST_RETRY_S, first_s * 2.0 ** min(failures - 1, 30)) * random.uniform(0.8, 1)


class Poller:
    """One thread for each forecast with ``poll = true``, so that none waits on another."""

    def __init__(
        self,
        site: Site,
        inbox: Inbox,
        on_new_prices: Callable[[], object],
        *,
        timeout_s: float = TIMEOUT_S,
        first_retry_s: float = FIRST_RETRY_S,
    ) -> None:
        self._site, self._inbox, self._on_new_prices = site, inbox, on_new_prices
        self._timeout_s, self._first_retry_s = timeout_s, first_retry_s
        self._stopping = threading.Event()
        self._threads = [
            threading.Thread(target=self._run, args=(name, setup), name=f"poll {name}", daemon=True)
            for name, setup in forecast_setups(site).items()
            if isinstance(setup, Polled) and setup.poll
        ]

    def start(self) -> None:
        """Fetch each forecast now, and then at its interval."""
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        """Stop fetching. A fetch that hangs is left to its time-out, and its reply unused."""
        self._stopping.set()
        for thread in self._threads:
            if thread.is_alive():
                thread.join(0.5)

    def _run(self, name: str, setup: Polled) -> None:
        failures, wait_s = 0, 0.0
        while not self._stopping.wait(wait_s):
            try:
                self._poll(name, setup)
            except Exception as error:  # Whatever went wrong, the next fetch may work.
                failures += 1
                asked_s = error.wait_s if isinstance(error, FetchError) else 0.0
                wait_s = max(asked_s, retry_delay_s(failures, self._first_retry_s))
                self._inbox.report(name, f"could not be fetched: {error}")
                log.warning("%s could not be fetched: %s; next try in %.0f s", name, error, wait_s)
            else:
                failures, wait_s = 0, setup.poll_minutes * 60

    def _poll(self, name: str, setup: Polled) -> None:
        body = fetch(request_url(self._site, setup, time.time()), self._timeout_s)
        if self._stopping.is_set():
            return
        receipt = self._inbox.deliver(name, body, now=time.time(), monotonic=time.monotonic())
        if receipt.rejected:
            raise FetchError("the reply" + receipt.rejected.removeprefix(f"{name}:"))
        if receipt.new_prices:
            self._on_new_prices()
