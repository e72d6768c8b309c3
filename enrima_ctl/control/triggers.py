"""What brings a new decision between step boundaries."""

from collections.abc import Callable, Iterable, Mapping

from enrima_ctl.control.circuits import room_triggers
from enrima_ctl.control.horizon import next_boundary
from enrima_ctl.control.types import Decision
from enrima_ctl.core.observation import Row
from enrima_ctl.core.trigger import Trigger
from enrima_ctl.site import Site

# From the site, a decision, its step of the plan or outlook, and the latest readings.
TriggerSource = Callable[[Site, Decision, Row, Mapping[str, float]], Iterable[Trigger]]

# The boundary itself serves an instant that lies this close to it.
_NEAR_S = 30.0


def _of_equipment(
    site: Site, decision: Decision, row: Row, latest: Mapping[str, float]
) -> Iterable[Trigger]:
    for name, item in site.equipment.items():
        yield from item.triggers(name, decision.issued_at, row, decision.setpoints, latest)


SOURCES: list[TriggerSource] = [_of_equipment, room_triggers]


def triggers_of(
    site: Site, decision: Decision, row: Row, latest: Mapping[str, float]
) -> tuple[Trigger, ...]:
    """A decision's triggers. One that is met already is left out: the decision knew of it."""
    now = decision.issued_at
    ends = next_boundary(site, now)
    return tuple(
        trigger
        for source in SOURCES
        for trigger in source(site, decision, row, latest)
        if not trigger.is_met(now, latest) and (trigger.reading or trigger.at_s < ends - _NEAR_S)
    )


class TriggerMonitor:
    """Watches the triggers of one decision. It has no clock, and does no I/O."""

    def __init__(self, triggers: Iterable[Trigger] = ()):
        self._met_since: dict[Trigger, float | None] = dict.fromkeys(triggers)

    def check(self, now: float, latest: Mapping[str, float]) -> str | None:
        """The cause for a new decision, if there is one. Each trigger fires once."""
        for trigger, since in self._met_since.items():
            if not trigger.is_met(now, latest):
                self._met_since[trigger] = None
            elif now - (now if since is None else since) >= trigger.hold_s:
                del self._met_since[trigger]
                return trigger.cause
            elif since is None:
                self._met_since[trigger] = now
        return None
