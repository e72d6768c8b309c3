"""The outcome of a simulation."""

from dataclasses import dataclass, field
from statistics import median
from typing import Any

from enrima_ctl.core.series import iso
from enrima_ctl.core.trace import Trace
from enrima_ctl.report.headline import Saving, savings
from enrima_ctl.report.indicators import starts
from enrima_ctl.site import Site

# Heat in the walls is worth a day's saving or more, and no total settles it.
_SHORT_RUN_H = 72


@dataclass(frozen=True)
class Comparison:
    """The controller, ``mpc``, beside its baselines on one plant."""

    site: Site
    traces: dict[str, Trace]
    """What each controller did, without the settling days."""
    early_start_h: float = 0.0
    """The best early start of the ``schedule`` baseline."""
    solve_ms: list[float] = field(default_factory=list)
    """The time that each controller step took."""
    failed_solves: int = 0
    assumptions: list[str] = field(default_factory=list)
    """Plain sentences on the plant, the inputs and what was estimated."""
    co2_sweep: list[dict[str, float]] = field(default_factory=list)
    """If asked for, the controller's totals at each ``co2_weight``."""
    rules_settings: dict[str, float] = field(default_factory=dict)
    """What tuning chose for the ``rules`` baseline."""

    @property
    def savings(self) -> list[Saving]:
        """The headline against ``rules``, and then that against ``current`` if it was run."""
        return savings(self.traces)

    @property
    def caveats(self) -> list[str]:
        """What must be said beside the saving."""
        if self.traces["mpc"].hours.sum() >= _SHORT_RUN_H:
            return []
        return ["In so short a run, the heat left in the building at its end sways the result."]

    def to_json(self) -> dict[str, Any]:
        """What ``simulate --json`` prints."""
        edges, zone = self.traces["mpc"].edges, self.site.location.zone
        return {
            "site": self.site.name,
            "currency": self.site.currency,
            "start": iso(edges[0], zone),
            "end": iso(edges[-1], zone),
            "controllers": {name: trace.totals() for name, trace in self.traces.items()},
            "savings": {each.against: each.to_json() for each in self.savings},
            "starts": {name: starts(trace) for name, trace in self.traces.items()},
            "early_start_h": self.early_start_h,
            "rules_settings": self.rules_settings,
            "solves": len(self.solve_ms),
            "failed_solves": self.failed_solves,
            "solve_ms_median": median(self.solve_ms or [0.0]),
            "assumptions": self.assumptions,
        } | ({"co2_sweep": self.co2_sweep} if self.co2_sweep else {})
