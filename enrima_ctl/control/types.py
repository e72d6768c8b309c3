"""What goes into a controller step, and what comes out."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from typing import Any, Literal

from enrima_ctl.core.observation import Observation, Override, Row, Sample
from enrima_ctl.core.orders import Setpoints, ZoneSetpoints
from enrima_ctl.core.series import iso
from enrima_ctl.core.trace import Trace
from enrima_ctl.core.trigger import Trigger

__all__ = ["Decision", "Mode", "Observation", "Override", "Sample", "Setpoints", "ZoneSetpoints"]

Mode = Literal["optimal", "last_plan", "fallback", "override"]


@dataclass(frozen=True)
class Decision:
    """The outcome of one controller step."""

    mode: Mode
    issued_at: float
    valid_until: float
    setpoints: Setpoints
    reason: str
    """One plain sentence that says why."""
    plan: Trace | None = None
    """The plan being followed, from the current step on. A fallback has none."""
    assumptions: tuple[str, ...] = ()
    """A sentence for each input that had to be estimated."""
    failure: str | None = None
    """Why this step made no new plan, if it was meant to."""
    solve_ms: float = 0.0
    estimates: Mapping[str, float] = field(default_factory=dict)
    """``zone.<zone>.mass_temp_c``, ``zone.<zone>.extra_gain_kw``, ``carrier.<carrier>.peak_kw``."""
    sample: Sample | None = None
    """The step that just ended. Stored samples let a restarted controller go on learning."""
    warnings: tuple[str, ...] = ()
    """A sentence for each thing that needs someone's attention. They are the status's problems."""
    triggers: tuple[Trigger, ...] = ()
    """What makes a new decision due before the step's end."""

    @property
    def row(self) -> Row:
        """The plan's first step, which is empty if there is no plan."""
        return self.plan.first_row if self.plan else {}

    def to_json(self, zone: tzinfo = UTC) -> dict[str, Any]:
        """The payload of the ``setpoints`` topic."""
        return {
            "mode": self.mode,
            "issued_at": iso(self.issued_at, zone),
            "valid_until": iso(self.valid_until, zone),
            "reason": self.reason,
            **self.setpoints.to_json(),
            "assumptions": list(self.assumptions),
            "warnings": list(self.warnings),
        }
