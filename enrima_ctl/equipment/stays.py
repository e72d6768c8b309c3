"""When a vehicle is on its charger: by its schedule, its plug sensor and its driver's wishes."""

import math
from dataclasses import dataclass, replace

import numpy as np

from enrima_ctl.core import signals
from enrima_ctl.core.requests import ChargeRequest
from enrima_ctl.core.series import HOUR_S, Array


def _internal(quantity: str, unit: str, label: str) -> signals.Signal:
    return signals.column("equipment", quantity, unit, label, internal=True)


# Of the stay that a step falls in, or else 0. Times count from the step's start.
STAY = _internal("stay", "", "Number of the stay")
TARGET = _internal("target", "", "Target level")
AT_ONCE = _internal("at_once", "", "Charges at once")
STARTS_AFTER = _internal("starts_after", "s", "Starts after")
ENDS_AFTER = _internal("ends_after", "s", "Ends after")
DUE_AFTER = _internal("due_after", "s", "Due after")
SENSED = _internal("sensed", "", "Has a plug sensor")
WATCHED = _internal("watched", "", "Is watched between steps")

# A vehicle that comes this much before its time is taken to stay for the scheduled departure.
_EARLY_S = 4 * HOUR_S
# With no departure in sight, the target is due this long after the vehicle fell short of it.
_READY_S = 12 * HOUR_S
# Stands for never, since a plan holds only finite numbers.
_FAR_S = 1e8


@dataclass(frozen=True)
class Stay:
    """A time on the charger, and the level that is due in it."""

    start: float
    end: float
    """Infinite if the vehicle is not expected to leave."""
    level: float
    due: float
    departs: bool = True
    """Whether ``end`` is a known departure, and so the same as ``due``."""
    at_once: bool = False
    """It may leave at any time, or its driver asks for haste."""


def expected_stays(
    now: float,
    scheduled: list[tuple[float, float]],
    level: float,
    plugged: bool | None,
    late_until: float,
    short_since: float,
    request: ChargeRequest | None,
) -> list[Stay]:
    """The stays from now on. The first has begun if its start is ``now``.

    ``plugged`` is the sensor, if there is one. A vehicle that is late is expected at
    ``late_until``. ``short_since`` is when it was first seen under its target in this stay.
    """
    stays = [Stay(max(start, now), end, level, end) for start, end in scheduled if end > now + 30]
    begun = bool(stays) and stays[0].start <= now
    if plugged is None and request is not None:
        # A driver who asks for charge before the next scheduled stay has plugged in.
        is_before = request.departure is not None and stays and request.departure <= stays[0].start
        plugged = True if request.at_once or is_before or not stays else None
    if plugged and not begun:
        if stays and stays[0].start - now <= _EARLY_S:
            stays[0] = replace(stays[0], start=now)
        else:
            end = stays[0].start if stays else math.inf
            stays.insert(0, Stay(now, end, level, min(now + _READY_S, end), False, True))
    elif plugged is False and begun:
        late = replace(stays[0], start=late_until)
        stays[:1] = [late] if late.start < late.end else []
    if stays and stays[0].departs and stays[0].end == math.inf:
        due = max(short_since, stays[0].start if plugged is False else -math.inf) + _READY_S
        overdue = due <= now
        stays[0] = replace(stays[0], due=now + _READY_S if overdue else due, at_once=overdue)
        stays[0] = replace(stays[0], departs=False)
    return _with_request(stays, request) if request else stays


def on_steps(stays: list[Stay], edges: Array) -> dict[str, Array]:
    """Stays as columns, by quantity. A step belongs to the first stay that touches it."""
    every = (signals.PLUGGED, signals.ARRIVES, signals.DEPARTS, STAY, TARGET, AT_ONCE)
    columns = {s: np.zeros(len(edges) - 1) for s in (*every, STARTS_AFTER, ENDS_AFTER, DUE_AFTER)}
    free = 0
    for number, stay in enumerate(stays, 1):
        first = max(int(edges[1:].searchsorted(stay.start, "right")), free)
        stop = int(edges[:-1].searchsorted(stay.end))
        if first >= stop:
            continue
        at, starts, ends = slice(first, stop), edges[first:stop], edges[first + 1 : stop + 1]
        inside_s = np.minimum(ends, stay.end) - np.maximum(starts, stay.start)
        columns[signals.PLUGGED][at] = inside_s / (ends - starts)
        columns[STAY][at], columns[TARGET][at], columns[AT_ONCE][at] = (
            number,
            stay.level,
            stay.at_once,
        )
        columns[STARTS_AFTER][at] = np.maximum(stay.start - starts, 0.0)
        columns[ENDS_AFTER][at] = np.minimum(stay.end - starts, _FAR_S)
        columns[DUE_AFTER][at] = stay.due - starts
        follows_on = number > 1 and stays[number - 2].end >= stay.start
        columns[signals.ARRIVES][first] = stay.start > edges[0] and not follows_on
        columns[signals.DEPARTS][stop - 1] = stay.departs and stay.end <= edges[-1]
        free = stop
    return {signal.quantity: values for signal, values in columns.items()}


def _with_request(stays: list[Stay], request: ChargeRequest) -> list[Stay]:
    """A departure ends the last stay that begins before it. Any other wish is for the first."""
    leaves = request.departure
    count = sum(stay.start < leaves for stay in stays) if leaves else min(len(stays), 1)
    if not count:
        return stays
    stay = stays[count - 1]
    if leaves:
        stay = replace(stay, end=leaves, due=leaves, departs=True, at_once=False)
    level = stay.level if request.level is None else request.level
    stay = replace(stay, level=level, at_once=stay.at_once or request.at_once)
    # Scheduled stays that begin before it ends are part of it.
    later = [each for each in stays[count:] if not leaves or each.start >= leaves]
    return [*stays[: count - 1], stay, *later]
