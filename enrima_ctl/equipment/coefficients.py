"""How a kind of equipment describes one unit of itself to an investment study.

The study is linear and hourly. An hourly value is one number, or an array with a row of 24 for each
day of the year. Powers and contents grow in proportion to the units that are bought.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from enrima_ctl.core.schedule import Period, Timetable
from enrima_ctl.core.series import Array

if TYPE_CHECKING:
    from enrima_ctl.site import Site

Hourly = Array | float


@dataclass(frozen=True, eq=False)
class StudyYear:
    """The hours of a study's year, on the local clock."""

    site: Site
    outdoor_temp_c: Array
    sun_kw_m2: Callable[[float, float | None], Array]
    """The irradiance on a plane, by its tilt and azimuth."""
    scheduled: Callable[[Timetable], Array]
    """A timetable's mean in each hour."""
    levels_c: Mapping[str, Array]
    """The temperature levels of the carriers that have any."""

    def water_temps_c(self, carrier: str) -> list[Hourly]:
        """Each temperature at which a carrier is wanted, such as a circuit's heating curve."""
        return list(self.levels_c.get(carrier, [self.site.heating.supply_temp_c]))

    def during(self, periods: Iterable[Period]) -> Array:
        """The share of each hour that lies in the periods."""
        return self.scheduled(Timetable(0.0, ((period, 1.0) for period in periods)))


@dataclass(frozen=True, eq=False)
class Conversion:
    """One way in which a unit can run. One that draws nothing is curtailed when it runs less."""

    output: str
    """The carrier of its main output."""
    most_kw: Hourly
    flows: Mapping[str, Hourly] = field(default_factory=dict)
    """Other carriers, per kWh of main output: negative if drawn, positive if made."""
    temp_c: Hourly | None = None
    """How hot its heat is. It serves only what is wanted no hotter. None serves everything."""
    machine: str = ""
    """Conversions of one machine take turns. A backup heater is a machine of its own."""
    available: Hourly = 1.0
    """The share of ``most_kw`` that a schedule allows."""

    @property
    def is_free(self) -> bool:
        """Whether it draws nothing."""
        return all(np.min(kwh) >= 0 for kwh in self.flows.values())


@dataclass(frozen=True, eq=False)
class StoreCoefficients:
    """A content that is carried from hour to hour. Its limits hold at each hour's end."""

    carrier: str
    max_charge_kw: Hourly
    max_discharge_kw: Hourly
    least_kwh: Hourly
    most_kwh: Hourly
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    loss_per_h: float = 0.0
    use_kw: Hourly = 0.0
    """What leaves the content for good, such as a car's driving."""
    temp_c: Hourly | None = None
    """How hot it is charged and gives heat back. None is the hottest that is ever wanted."""
    exports: bool = False
    """Whether what it gives may be sold."""


@dataclass(frozen=True, eq=False)
class Coefficients:
    """One unit of equipment in a study."""

    size: float
    size_unit: str
    conversions: tuple[Conversion, ...] = ()
    store: StoreCoefficients | None = None
    running_cost_eur_kwh: float = 0.0
    """Per kWh of main output or discharge."""
    left_out: tuple[str, ...] = ()
    """What the site file says of it that these numbers ignore, such as ``minimum load``."""


def flexible_load(
    carrier: str,
    connected: Array,
    kwh_per_stay: float,
    max_kw: float,
    efficiency: float = 1.0,
    max_discharge_kw: float = 0.0,
    spare_kwh: tuple[float, float] = (0.0, 0.0),
) -> StoreCoefficients:
    """A load that must get an energy in each stay, at times that the study chooses.

    ``connected`` is the share of each hour that lies in a stay. The content is how far the load is
    ahead of an even draw over the stay, so that any day of the year can stand alone. A load that
    discharges may go ``spare_kwh`` below what it came with, and above what it leaves with.
    """
    shape, connected = connected.shape, connected.ravel()
    use_kw, least_kwh, most_kwh = np.zeros((3, len(connected)))
    there = connected > 0
    # Begin in a gap, so that a stay over New Year is in one piece.
    order = np.roll(np.arange(len(there)), -int(there.argmin()))
    for run in np.split(order, np.flatnonzero(np.diff(there[order])) + 1):
        if there[run[0]] and not there.all():
            hours = connected[run].sum()
            use_kw[run] = connected[run] * min(kwh_per_stay / hours, max_kw * efficiency)
            even_kwh = np.cumsum(use_kw[run])
            least_kwh[run[:-1]] = -even_kwh[:-1] - spare_kwh[0]
            most_kwh[run[:-1]] = even_kwh[-1] - even_kwh[:-1] + spare_kwh[1]
    return StoreCoefficients(
        carrier,
        max_kw * connected.reshape(shape),
        max_discharge_kw * connected.reshape(shape),
        least_kwh.reshape(shape),
        most_kwh.reshape(shape),
        efficiency,
        efficiency,
        use_kw=use_kw.reshape(shape),
    )
