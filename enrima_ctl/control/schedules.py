"""The site's weekly schedules, read over the steps of a plan."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from enrima_ctl.core import signals
from enrima_ctl.core.schedule import SLOT_S, SLOTS_PER_DAY, Period, Profile, Timetable
from enrima_ctl.core.series import DAY_S, Array, Series
from enrima_ctl.site import Site
from enrima_ctl.site.calendar import Calendar

_RETURN_SHARE = 0.1
_DAYS_AHEAD = 4


class Schedules:
    """Every schedule of a site, compiled on first use."""

    def __init__(self, site: Site):
        self.site = site
        self.calendar = Calendar(site.location)
        self.tariff_calendars = {
            name: Calendar(site.location, site.tariff_days_off(name)) for name in site.carriers
        }
        self.comfort = {name: zone.comfort.timetables() for name, zone in site.zones.items()}
        self.tariff_periods = {
            name: carrier.period_bits()
            for name, carrier in site.carriers.items()
            if carrier.tariff_periods
        }
        self._tables: dict[int, Timetable] = {}
        self.empty_until = 0.0
        """Up to this instant nobody is in, whatever the schedules say."""

    def set_away(self, away: tuple[float, float] | None) -> None:
        """The schedules come back ahead of the return, since walls and floors warm slowly."""
        self.empty_until = 0.0
        if away:
            self.empty_until = away[1] - min(_RETURN_SHARE * (away[1] - away[0]), DAY_S)

    def table(self, profile: Profile) -> Timetable:
        """The timetable of one of the site's profiles."""
        if id(profile) not in self._tables:
            self._tables[id(profile)] = profile.timetable()
        return self._tables[id(profile)]

    def during(self, periods: tuple[Period, ...]) -> Timetable:
        """1 within some of the site's periods, and 0 outside them."""
        if id(periods) not in self._tables:
            self._tables[id(periods)] = Timetable(0.0, ((period, 1.0) for period in periods))
        return self._tables[id(periods)]


class Span:
    """A run of steps, as the quarter hours that it touches."""

    def __init__(self, schedules: Schedules, edges: Array):
        self._schedules, self.edges = schedules, edges
        self.steps = len(edges) - 1
        self.middles = (edges[:-1] + edges[1:]) / 2
        self._first = int(edges[0] // SLOT_S)
        ends = np.ceil(edges[1:] / SLOT_S).astype(np.intp) - self._first
        self._starts, self._lasts = (edges[:-1] // SLOT_S).astype(np.intp) - self._first, ends - 1
        self._count = int(ends[-1])
        # One more quarter hour says what begins as the last step ends.
        self._codes = schedules.calendar.codes(self._first, self._count + 1)
        self._empty = (
            self._first + 1 + np.arange(self._count + 1)
        ) * SLOT_S <= schedules.empty_until
        self._widths = np.maximum(np.diff(self._starts, append=self._count), 1)
        self.codes = self._codes[self._starts]
        """Each step's place in a timetable."""

    def _mean(self, slots: Array) -> Array:
        return np.add.reduceat(slots[: self._count], self._starts) / self._widths

    def _most(self, slots: Array) -> Array:
        return np.maximum.reduceat(slots[: self._count], self._starts)

    def mean(self, profile: Profile, tariff_of: str | None = None) -> Array:
        """A profile's mean in each step. A carrier's tariff follows that carrier's calendar."""
        if len(profile.default) == 1 and not profile.periods:
            return np.full(self.steps, profile.default[0])
        codes = self._codes
        if tariff_of is not None:
            codes = self._schedules.tariff_calendars[tariff_of].codes(self._first, self._count)
        return self._mean(self._schedules.table(profile).values[codes])

    def tariff_periods(self, carrier: str) -> NDArray[np.int64]:
        """In each step, a bit for each of a carrier's tariff periods that it touches."""
        codes = self._schedules.tariff_calendars[carrier].codes(self._first, self._count)
        bits = self._schedules.tariff_periods[carrier].values[codes].astype(np.int64)
        return np.bitwise_or.reduceat(bits, self._starts)

    def while_in(self, profile: Profile) -> Array:
        """The mean of a profile that follows people, which is at its lowest while they are away."""
        if not self._empty[0]:
            return self.mean(profile)
        slots = self._schedules.table(profile).values[self._codes]
        return self._mean(np.where(self._empty, min(profile.values), slots))

    def highest(self, profile: Profile) -> Array:
        """A profile's highest value in each step, and as the next one begins."""
        slots = self._schedules.table(profile).values[self._codes]
        return np.maximum(self._most(slots), slots[self._lasts + 1])

    def occupied_share(self, zone: str) -> Array:
        """The share of each step in which the zone is occupied."""
        return self._mean(self._schedules.comfort[zone][2].values[self._codes] * ~self._empty)

    def band(self, zone: str, given: Mapping[str, Series], ahead: bool = True) -> tuple[Array, ...]:
        """The lower limit, the upper limit and the occupancy that bind at each step's end.

        With ``ahead``, a period that begins at that instant binds too, so comfort holds from its
        first minute. A band that is given counts as occupied. For a zone of air alone it binds
        only its own step, as in the paper.
        """
        lower, upper, occupied = (t.values[self._codes] for t in self._schedules.comfort[zone])
        this, following = self._lasts, self._lasts + ahead
        for name, slots in (("comfort_min_c", lower), ("comfort_max_c", upper)):
            if name in given:
                values = given[name].at((self._first + 0.5 + np.arange(self._count + 1)) * SLOT_S)
                known = ~np.isnan(values)
                slots[known], occupied[known] = values[known], 1.0
                if not self._schedules.site.zones[zone].has_mass:
                    following = np.where(known[this], this, following)
        if self._empty[0]:
            setback = self._schedules.site.zones[zone].comfort
            lower[self._empty], upper[self._empty] = setback.min_c, setback.max_c
            occupied[self._empty] = 0.0
        rank = occupied * 1000 + lower
        binding = np.where(rank[following] > rank[this], following, this)
        lower_c = np.maximum(self._most(lower), lower[following])
        lower_c = np.maximum(lower_c, self._schedules.site.limits.min_setpoint_c)
        return lower_c, np.maximum(upper[binding], lower_c), occupied[binding]

    def needs(self, zone: str, given: Mapping[str, Series], ahead: bool = True) -> dict[str, Array]:
        """A zone's band, occupancy and fresh air, as columns of an outlook."""
        lower_c, upper_c, occupied = self.band(zone, given, ahead)
        fresh_m3_s = self._schedules.site.zones[zone].ventilation.fresh_air_m3_s
        return {
            signals.COMFORT_MIN.of(zone): lower_c,
            signals.COMFORT_MAX.of(zone): upper_c,
            signals.OCCUPIED.of(zone): occupied,
            signals.FRESH_AIR.of(zone): fresh_m3_s * self.occupied_share(zone),
        }

    def intervals(
        self, periods: tuple[Period, ...], daily: bool = False
    ) -> list[tuple[float, float]]:
        """When periods begin and end, from a day before the span to some days after it.

        One that lasts past that never ends. With ``daily``, those over a day are cut at midnight.
        """
        first, count = (
            self._first - SLOTS_PER_DAY - 1,
            self._count + (_DAYS_AHEAD + 1) * SLOTS_PER_DAY,
        )
        codes = self._schedules.calendar.codes(first, count)
        inside = self._schedules.during(periods).values[codes]
        found: list[tuple[float, float]] = []
        for start, end in np.flatnonzero(np.diff(inside, prepend=0.0, append=0.0)).reshape(-1, 2):
            cuts = [start, end if daily or end < count else np.inf]
            if daily and end - start > SLOTS_PER_DAY:
                cuts[1:1] = start + 1 + np.flatnonzero(codes[start + 1 : end] % SLOTS_PER_DAY == 0)
            found += pairwise(float((first + cut) * SLOT_S) for cut in cuts)
        return found
