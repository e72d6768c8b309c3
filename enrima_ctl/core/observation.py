"""What the controller is told: readings, forecasts and an operator's commands."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from enrima_ctl.core.component import State
from enrima_ctl.core.orders import DeviceOrder, Setpoints
from enrima_ctl.core.requests import ChargeRequest, GridLimit
from enrima_ctl.core.series import HOUR_S, Series

# One step of a trace, by column.
Row = dict[str, float]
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
    latest: Mapping[str, float] = field(default_factory=dict)
    """The present value of readings that are means. Where it is left out, the mean stands in."""
    charge_requests: Mapping[str, ChargeRequest] = field(default_factory=dict)
    """What drivers have asked for, by vehicle."""
    grid_limits: Sequence[GridLimit] = ()
    """What a grid operator has asked for."""
    shed_orders: Mapping[str, DeviceOrder] = field(default_factory=dict)
    """The ``devices`` in force, where shedding may have changed them since the last step."""

    @property
    def present(self) -> dict[str, float]:
        """Each reading as it is now."""
        return {name: self.latest.get(name, value) for name, value in self.readings.items()}

    def finite(self) -> "Observation":
        """Without the readings that are not numbers."""
        readings, latest = (
            {name: value for name, value in values.items() if math.isfinite(value)}
            for values in (self.readings, self.latest)
        )
        return replace(self, readings=readings, latest=latest)


@dataclass(frozen=True)
class Override:
    """An operator's wish until an instant: zone setpoints by zone, or a pause of the optimiser."""

    until: float
    zone_temp_c: Mapping[str, float] = field(default_factory=dict)
    pause: bool = False
    ends: Mapping[str, float] = field(default_factory=dict)
    """When each zone's hold ends, and under ``*`` the pause, where that is after ``until``."""
    away: tuple[float, float] | None = None
    """When an absence began, and when it ends."""

    def end_of(self, name: str) -> float:
        """When one zone's hold ends, or for ``*`` the pause."""
        return self.ends.get(name, self.until)


@dataclass(frozen=True)
class IssuedStep:
    """A step as it began: what was foreseen for it, what was read, and what was ordered."""

    start: float
    hour: int
    """Its place in a learnt profile."""
    row: Row
    readings: Mapping[str, float]
    setpoints: Setpoints


@dataclass(frozen=True)
class Elapsed:
    """The time from the last decision to now, from which each part updates its state."""

    now: float
    readings: Mapping[str, float]
    last: IssuedStep | None
    """The step that ends now, unless the controller did not see it whole."""
    since_update_s: float
    shadow: bool
    """The building is not taken to follow the orders."""
    states: Mapping[str, State] = field(default_factory=dict)
    """What is remembered of each zone's emitters, once they have been brought up to now."""

    @property
    def hours(self) -> float:
        """The length of the step that ends now, or 0 if there is none."""
        return (self.now - self.last.start) / HOUR_S if self.last else 0.0
