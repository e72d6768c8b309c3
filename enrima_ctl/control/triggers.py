"""What brings a new decision between step boundaries."""

from collections.abc import Callable, Iterable, Mapping

from enrima_ctl.control.circuits import room_triggers
from enrima_ctl.control.grid import limit_triggers
from enrima_ctl.control.horizon import next_boundary
from enrima_ctl.control.types import Decision
from enrima_ctl.core import signals
from enrima_ctl.core.observation import Observation, Row
from enrima_ctl.core.trigger import Trigger
from enrima_ctl.site import Site

# From the site, a decision, its step of the plan or outlook, and the latest readings.
TriggerSource = Callable[[Site, Decision, Row, Mapping[str, float]], Iterable[Trigger]]

# The boundary itself serves an instant that lies this close to it.
_NEAR_S = 30.0
# A load is a surprise when it is this far from both its forecast and its last reading: in kW, in
# standard deviations, and as a share of itself. It must stay there for some seconds.
_SURPRISE_KW, _SURPRISE_SPREADS, _SURPRISE_SHARE, _SURPRISE_S = 3.0, 4.0, 0.3, 5.0
# The same for panels, as a share of their capacity. A passing cloud is none.
_SUN_SURPRISE_SHARE, _SUN_SURPRISE_S = 0.4, 120.0


def _of_equipment(
    site: Site, decision: Decision, row: Row, latest: Mapping[str, float]
) -> Iterable[Trigger]:
    for name, item in site.equipment.items():
        yield from item.triggers(name, decision.issued_at, row, decision.setpoints, latest)


def _surprises(
    site: Site, decision: Decision, row: Row, latest: Mapping[str, float]
) -> Iterable[Trigger]:
    """A load or a sun far from what was planned, on a carrier whose devices could answer it."""
    steered = (site.equipment[name].carriers()[0] for name in decision.setpoints.devices)
    for carrier in {each for drawn in steered for each in drawn if each != site.heat_carrier}:
        own = signals.LOAD_READING.of(carrier) in latest
        reading = (signals.LOAD_READING if own else signals.PURCHASE_READING).of(carrier)
        planned_kw = row.get((signals.LOAD if own else signals.PURCHASE).of(carrier))
        if reading in latest and planned_kw is not None:
            low_kw, high_kw = sorted((latest[reading], planned_kw))
            spread_kw = row.get(signals.LOAD_SPREAD.of(carrier), 0.0)
            band_kw = max(_SURPRISE_KW, _SURPRISE_SPREADS * spread_kw, _SURPRISE_SHARE * high_kw)
            cause = f"a surprise in {reading}"
            yield Trigger(cause, reading, low_kw - band_kw, high_kw + band_kw, _SURPRISE_S)
        for name, item in site.equipment.items():
            reading, sun_kw = signals.POWER_READING.of(name), row.get(signals.AVAILABLE.of(name))
            if sun_kw is not None and reading in latest and carrier in item.carriers()[1]:
                low_kw, high_kw = sorted((latest[reading], sun_kw))
                band_kw = _SUN_SURPRISE_SHARE * item.rating.power_kw
                cause = f"a surprise in {reading}"
                yield Trigger(cause, reading, low_kw - band_kw, high_kw + band_kw, _SUN_SURPRISE_S)


SOURCES: list[TriggerSource] = [_of_equipment, _surprises, room_triggers]


def triggers_of(
    site: Site, decision: Decision, row: Row, observation: Observation
) -> tuple[Trigger, ...]:
    """A decision's triggers. One that is met already is left out: the decision knew of it."""
    now, latest = decision.issued_at, observation.present
    ends = next_boundary(site, now)
    found = [trigger for source in SOURCES for trigger in source(site, decision, row, latest)]
    return tuple(
        trigger
        for trigger in (*found, *limit_triggers(observation.grid_limits, now, ends))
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
