"""What a service manager expects: signals, the notify protocol, and logs for its journal."""

import logging
import os
import signal
import socket
import sys
import time
from contextlib import suppress
from typing import NoReturn

_PRIORITIES = {logging.CRITICAL: 2, logging.ERROR: 3, logging.WARNING: 4, logging.INFO: 6}


class ProcessSignals:
    """Takes over SIGTERM, SIGINT and SIGHUP. The control loop acts on them between its turns."""

    def __init__(self) -> None:
        self.stop = self.reload = False
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: setattr(self, "stop", True))
        signal.signal(signal.SIGHUP, lambda *_: setattr(self, "reload", True))


class Notifier:
    """Tells systemd how the daemon is, as sd_notify(3) does. Outside systemd it does nothing."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        period_us = os.environ.get("WATCHDOG_USEC", "")
        ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self._feed_every_s = int(period_us) / 4e6 if ours and period_us.isdecimal() else 0.0
        self._next_feed = 0.0
        self._status = ""

    def send(self, *assignments: str) -> None:
        """Send lines such as ``READY=1``."""
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.settimeout(1.0)
                channel.sendto("\n".join(assignments).encode(errors="replace"), self._address)

    def reloading(self) -> None:
        """Announce a reload, which ``READY=1`` ends."""
        self.send("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def status(self, text: str) -> None:
        """Set the line that ``systemctl status`` shows."""
        if text != self._status:
            self._status = text
            self.send(f"STATUS={printable(text)}")

    def feed_watchdog(self) -> None:
        """Feed the watchdog, if that is due."""
        if self._feed_every_s and time.monotonic() >= self._next_feed:
            self._next_feed = time.monotonic() + self._feed_every_s
            self.send("WATCHDOG=1")


def printable(text: str) -> str:
    """One line with no control characters, whatever a device or a user sent."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


class _Formatter(logging.Formatter):
    """A line per record. The journal adds the time itself, and reads a leading priority."""

    def __init__(self, journal: bool) -> None:
        super().__init__(datefmt="%Y-%m-%d %H:%M:%S")
        self._journal = journal

    def format(self, record: logging.LogRecord) -> str:
        if self._journal:
            head = f"<{_PRIORITIES.get(record.levelno, 7)}>"
        else:
            head = f"{self.formatTime(record, self.datefmt)} {record.levelname:<7} "
        lines = [record.getMessage()]
        if record.exc_info:
            lines += self.formatException(record.exc_info).splitlines()
        return "\n".join(head + printable(line) for line in lines)


def log_to_stderr(level: int = logging.INFO) -> None:
    """Set up the daemon's log."""
    stream = os.fstat(2)
    journal = os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter(journal))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("enrima_ctl").setLevel(level)
    # A log that cannot be written, as on a full disk, must not add to the trouble.
    logging.raiseExceptions = False


def exit_now(code: int) -> NoReturn:
    """End the process at once. Python's own shutdown can crash a thread that is in the solver."""
    logging.shutdown()
    os._exit(code)
