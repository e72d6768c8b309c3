"""What the daemon does between decisions: it sheds load, and notices when a new one is due."""

from collections.abc import Mapping

from enrima_ctl.control.shedding import LoadShedder
from enrima_ctl.control.triggers import TriggerMonitor
from enrima_ctl.control.types import Decision
from enrima_ctl.core.requests import GridLimit
from enrima_ctl.site import Site


class Watch:
    """Holds the readings against the decision in force. In ``shadow`` it sheds nothing."""

    def __init__(self, site: Site, shadow: bool):
        self._shedder = None if shadow else LoadShedder(site)
        self._monitor = TriggerMonitor()
        self.limits: tuple[GridLimit, ...] = ()
        """The operator's limits that the latest step knew of."""

    def take(self, decision: Decision, latest: Mapping[str, float]) -> None:
        """Begin to watch over a decision."""
        self._monitor = TriggerMonitor(decision.triggers)
        if self._shedder:
            self._shedder.take(decision, latest)

    def shed(
        self, now: float, latest: Mapping[str, float], limits: tuple[GridLimit, ...]
    ) -> Decision | None:
        """The decision to publish in place of the one in force, if a limit calls for one."""
        decision = self._shedder.check(now, latest, limits) if self._shedder else None
        if decision:
            self._monitor = TriggerMonitor(decision.triggers)
        return decision

    def cause(
        self, now: float, latest: Mapping[str, float], limits: tuple[GridLimit, ...]
    ) -> str | None:
        """Why a new decision is due, if one is."""
        if limits != self.limits:
            self.limits = limits
            return "a change in the grid's limits"
        return self._monitor.check(now, latest)
