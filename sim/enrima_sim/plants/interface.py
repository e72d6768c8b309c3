"""What the closed loop asks of a building, whether built in or EnergyPlus."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from enrima_ctl.control.types import Setpoints


class ZoneOutcome(NamedTuple):
    """A zone's temperatures at a period's end, its mean flows, and its discomfort."""

    temp_c: float
    mass_temp_c: float
    heat_kw: float
    air_flow_m3_s: float
    outside_air_m3_s: float
    cooling_kw: float
    too_cold_kh: float
    too_warm_kh: float


@dataclass(slots=True)
class BuildingOutcome:
    """What a building did in a period. Every period has the same draws and columns."""

    zones: list[ZoneOutcome]
    """In the site file's order."""
    draws_kw: dict[tuple[str, str], float]
    """Mean kW by carrier and owner. A ``load``, billed or not, replaces the site file's."""
    columns: dict[str, float] = field(default_factory=dict)
    """Further columns of the trace, as means. They replace any that would be derived."""
    readings: dict[str, float] = field(default_factory=dict)
    """Further readings, such as ``on/<air handler>``."""
    fresh_air_shortfall_m3: float = 0.0
    """The fresh air that occupied zones lacked."""
    unbilled_kw: dict[str, float] = field(default_factory=dict)
    """By carrier, a load that the meters read, but that is in no flow and no bill."""


class Building(Protocol):
    """The zones of a plant, with their emitters, air handlers and local loops."""

    period_s: float
    """How long ``advance`` lasts. It divides the control step."""

    def temps_c(self) -> dict[str, float]:
        """The air temperature of each zone now."""

    def advance(
        self, period: int, setpoints: Setpoints, most_kw: Mapping[str, float], least_heat_kw: float
    ) -> BuildingOutcome:
        """Go through the period of this number, drawing at most ``most_kw`` of each carrier.

        The radiators are made to take ``least_heat_kw``. What they leave of it is spilled.
        """

    def close(self) -> None:
        """Let go of whatever the building holds."""
