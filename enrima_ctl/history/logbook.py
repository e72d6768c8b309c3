"""What the daemon said: the reasons of its decisions, its problems, and what happened to it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import groupby, islice
from pathlib import Path
from typing import Any

from enrima_ctl.history import step
from enrima_ctl.history.read import records

MOST_LINES = 300


@dataclass(frozen=True)
class LogLine:
    """``kind`` is a decision's mode, or a word for an event."""

    at: float
    kind: str
    text: str
    problems: tuple[str, ...] = ()


@dataclass(frozen=True)
class Logbook:
    """The latest ``MOST_LINES`` of each, newest first. A reason that repeats is given once."""

    decisions: list[LogLine]
    events: list[LogLine]


def read_logbook(state_dir: str | Path, first_s: float, last_s: float) -> Logbook:
    """The lines of a span."""
    with records(state_dir, step.KIND, first_s, last_s, newest_first=True) as steps:
        decisions = list(islice(_decisions(steps), MOST_LINES))
    with records(state_dir, "event", first_s, last_s, newest_first=True) as events:
        lines = (LogLine(e["at"], *_words(e["kind"], e["detail"])) for e in events)
        return Logbook(decisions, list(islice(lines, MOST_LINES)))


def _decisions(steps: Iterator[step.Step]) -> Iterator[LogLine]:
    for said, alike in groupby(steps, lambda s: (s["mode"], s["reason"], tuple(s["problems"]))):
        *_, earliest = alike
        yield LogLine(earliest["at"], *said)


def _words(kind: str, detail: Mapping[str, Any]) -> tuple[str, str]:
    if kind == "start":
        how = " in shadow mode" if detail.get("shadow") else ""
        return "Start", f"Version {detail.get('version', 'unknown')} started{how}."
    if kind == "clock_jump":
        return "Clock", f"The clock jumped by {detail.get('by_s', 0):+} s."
    if kind == "fit":
        kept = f"The old one was kept: {detail.get('doubt') or 'it is no worse'}."
        verdict = "It was adopted." if detail.get("adopted") else kept
        return "Calibration", f"A new model of {detail.get('zone')} was fitted. {verdict}"
    if kind == step.VERIFICATION:
        return "Measured saving", str(detail.get("summary", ""))
    refused = ", refused" if detail.get("accepted") is False else ""
    return kind.capitalize() + refused, str(detail.get("result", ""))
