"""What goes into a controller step, and what comes out."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from typing import Any, Literal

from enrima_ctl.core.series import Series, iso
from enrima_ctl.core.trace import Trace

Mode = Literal["optimal", "last_plan", "fallback", "override"]

# One step of the controller's own history: numbers by name, with ``start`` and ``end``.
Sample = dict[str, float]


@dataclass(frozen=True)
class Observation:
    """All that is known at one instant. Whatever is stale or invalid is left out.

    ``readings`` are named as their topics under ``sensor/``, with the zone always spelt out:

    - the latest value of ``zone_temp/<zone>``, ``outdoor_temp`` and ``supply_temp`` in °C, of
      ``level/<store or vehicle>`` as a share of capacity, and of ``plugged/<vehicle>`` as 0 or 1;
    - the mean since the last step of ``heat/<zone>``, ``load/<carrier>`` and
      ``purchase/<carrier>`` in kW, of ``valve/<zone>`` from 0 to 1, of ``flow/<zone>`` and
      ``air_flow/<zone>`` in m³/s, and of ``ghi`` and ``solar`` in W/m².

    ``forecasts`` are named as the columns of an inputs file: ``outdoor_temp_c``, ``ghi_w_m2``,
    ``solar_w_m2``, ``internal_gain_w_m2``, ``comfort_min_c``, ``comfort_max_c``,
    ``price_<carrier>_eur_kwh`` (as billed), ``spot_<carrier>_eur_kwh`` (before the site's fees and
    VAT), ``sale_price_<carrier>_eur_kwh``, ``co2_<carrier>_kg_kwh`` and ``load_<carrier>_kw``.
    They may reach into the past: the last two days of prices serve to estimate unknown ones.
    """

    readings: Mapping[str, float] = field(default_factory=dict)
    forecasts: Mapping[str, Series] = field(default_factory=dict)


@dataclass(frozen=True)
class Override:
    """An operator's wish until an instant: zone setpoints by zone, or a pause of the optimiser."""

    until: float
    zone_temp_c: Mapping[str, float] = field(default_factory=dict)
    pause: bool = False


@dataclass(frozen=True)
class ZoneSetpoints:
    """What one zone's local loops should do now."""

    zone_temp_c: float
    """Heat up to this."""
    cooling_temp_c: float
    """Vent or cool down to this."""
    radiator_flow_m3_s: float
    air_flow_m3_s: float
    outside_air_fraction: float
    supply_air_temp_c: float


@dataclass(frozen=True)
class Setpoints:
    """What the site should do now. Equipment that is left out follows its own controls."""

    zones: dict[str, ZoneSetpoints]
    supply_water_temp_c: float
    equipment_kw: dict[str, float] = field(default_factory=dict)
    purchase_kw: dict[str, float] = field(default_factory=dict)
    sale_kw: dict[str, float] = field(default_factory=dict)

    def to_json(self) -> dict[str, Any]:
        """The setpoints as published, with the first zone's also at the top level."""
        zones = {name: dict(vars(zone)) for name, zone in self.zones.items()}
        return {
            **next(iter(zones.values())),
            "supply_water_temp_c": self.supply_water_temp_c,
            "zones": zones,
            "sourcing": {
                "equipment_kw": self.equipment_kw,
                "purchase_kw": self.purchase_kw,
                "sale_kw": self.sale_kw,
            },
        }

    @classmethod
    def from_json(cls, payload: Mapping[str, Any]) -> "Setpoints":
        """The inverse of ``to_json``."""
        zones = {name: ZoneSetpoints(**zone) for name, zone in payload["zones"].items()}
        return cls(zones, payload["supply_water_temp_c"], **payload["sourcing"])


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

    def to_json(self, zone: tzinfo = UTC) -> dict[str, Any]:
        """The payload of the ``setpoints`` topic."""
        return {
            "mode": self.mode,
            "issued_at": iso(self.issued_at, zone),
            "valid_until": iso(self.valid_until, zone),
            "reason": self.reason,
            **self.setpoints.to_json(),
            "assumptions": list(self.assumptions),
        }
