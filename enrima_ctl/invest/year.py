"""The site's year, hour by hour: weather, prices and demand. A profile is days by local hours."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from enrima_ctl.core import billing
from enrima_ctl.core.errors import InputError
from enrima_ctl.core.schedule import SLOT_S, Profile, Timetable
from enrima_ctl.core.series import HOUR_S, Array, Series
from enrima_ctl.invest.days import DAYS_PER_YEAR, Indices
from enrima_ctl.invest.shading import ShadedSky
from enrima_ctl.physics.sun import Sky
from enrima_ctl.site.calendar import Calendar, Codes
from enrima_ctl.site.schema import Site

MIN_DAYS = 360
_DEFAULT_START = dt.date(2025, 1, 1)


@dataclass(frozen=True, eq=False)
class SiteYear:
    """A year of a site. ``series`` are named as the columns of an inputs file."""

    site: Site
    edges: Array
    local: Indices
    """The step that holds each hour of each day on the local clock."""
    months: Array
    codes: Codes
    series: Mapping[str, Series] = field(default_factory=dict)
    demand_kw: Mapping[str, Array] = field(default_factory=dict)
    steady_kw: Mapping[str, Array] = field(default_factory=dict)
    """The part of each demand that is not the zones'."""
    notes: tuple[str, ...] = ()

    @classmethod
    def over(cls, site: Site, series: Series | None = None, source: str = "") -> "SiteYear":
        """The last 365 whole days of a series, or by default a calendar year."""
        zone, first, count = site.location.zone, _DEFAULT_START, DAYS_PER_YEAR
        if series is not None:
            first = dt.datetime.fromtimestamp(series.start[0] - 1, zone).date() + dt.timedelta(1)
            end = dt.datetime.fromtimestamp(series.end[-1], zone).date()
            count = min((end - first).days, DAYS_PER_YEAR)
            if count < MIN_DAYS:
                raise InputError(
                    f"{source} covers {max(count, 0)} whole days; the study needs a year "
                    f"(at least {MIN_DAYS})"
                )
            first = end - dt.timedelta(count)
        dates = [first + dt.timedelta(day) for day in range(count + 1)]
        starts_s = np.array(
            [
                [dt.datetime.combine(date, dt.time(hour), zone).timestamp() for hour in range(24)]
                for date in dates
            ]
        )
        edges = np.arange(starts_s[0, 0], starts_s[-1, 0] + HOUR_S / 2 + 1, HOUR_S)
        steps = ((starts_s[:-1] - edges[0]) // HOUR_S).astype(np.intp)
        codes = Calendar(site.location).codes(int(edges[0] // SLOT_S), 4 * (len(edges) - 1))
        months = np.array([date.month for date in dates[:-1]], dtype=float)
        return cls(site, edges, np.minimum(steps, len(edges) - 2), months, codes)

    def with_series(self, series: Mapping[str, Series]) -> "SiteYear":
        """This year with more series."""
        return replace(self, series={**self.series, **series})

    def hourly(self, key: str) -> Array:
        """A series on the year's steps."""
        values = self.series[key].mean_over(self.edges)
        known = np.flatnonzero(np.isfinite(values))
        if len(known) < 0.99 * len(values):
            first = dt.datetime.fromtimestamp(self.edges[0], self.site.location.zone).date()
            raise InputError(
                f"{key} is known for {len(known)} of the {len(values)} hours from {first}; give "
                "files that cover the same year"
            )
        return np.asarray(np.interp(np.arange(len(values)), known, values[known]))

    def scheduled(self, table: Timetable) -> Array:
        """A timetable's hourly means."""
        return np.asarray(table.values[self.codes].reshape(-1, 4).mean(axis=1)[self.local])

    def profile(self, profile: Profile) -> Array:
        """A profile of the site file."""
        return self.scheduled(profile.timetable())

    def tariff(self, profile: Profile, carrier: str) -> Array:
        """A carrier's tariff, which follows that carrier's calendar."""
        calendar = Calendar(self.site.location, self.site.tariff_days_off(carrier))
        codes = calendar.codes(int(self.edges[0] // SLOT_S), len(self.codes))
        return replace(self, codes=codes).profile(profile)

    def _given(self, key: str, otherwise: Profile) -> Array:
        return self.hourly(key)[self.local] if key in self.series else self.profile(otherwise)

    @property
    def outdoor_temp_c(self) -> Array:
        """The outdoor temperature."""
        return self.hourly("outdoor_temp_c")[self.local]

    def sun(
        self, horizon_deg: Sequence[float] = (0.0,), ground_cover: float | None = None
    ) -> Callable[[float, float | None], Array]:
        """The kW/m² on a plane by its tilt and azimuth, under a horizon and between rows."""
        if "ghi_w_m2" not in self.series:
            return lambda *_: np.maximum(self.hourly("solar_w_m2"), 0)[self.local] / 1000
        place, ghi_w_m2 = self.site.location, np.maximum(self.hourly("ghi_w_m2"), 0)

        def kw_m2(tilt_deg: float, azimuth_deg: float | None) -> Array:
            at = self.edges[:-1] + HOUR_S / 2, place.latitude_deg, place.longitude_deg
            sky = Sky(ghi_w_m2, *at)
            if any(horizon_deg) or ground_cover:
                sky = ShadedSky(ghi_w_m2, *at)
                sky.horizon_deg, sky.ground_cover = horizon_deg, ground_cover
            return np.asarray(sky.on(tilt_deg, azimuth_deg)[self.local] / 1000)

        return kw_m2

    def price_eur_kwh(self, name: str, sale: bool = False) -> Array | None:
        """The present tariff of a carrier, or None if it is not traded that way."""
        carrier = self.site.carriers[name]
        tariff = carrier.sale_price_eur_kwh if sale else carrier.price_eur_kwh
        key = f"{'sale_price' if sale else 'price'}_{name}_eur_kwh"
        if tariff is None:
            return None
        fee_eur_kwh = carrier.spot_sale_fee_eur_kwh
        if key in self.series:
            return self._given(key, tariff)
        if f"spot_{name}_eur_kwh" not in self.series or (sale and fee_eur_kwh is None):
            return self.tariff(tariff, name)
        spot = self._given(f"spot_{name}_eur_kwh", tariff)
        if sale:
            return spot - (fee_eur_kwh or 0.0)
        fees = self.tariff(carrier.spot_fees_eur_kwh, name)
        return np.asarray(billing.retail_price(spot, fees, carrier.spot_vat))

    def co2_kg_kwh(self, name: str) -> Array:
        """The emission factor of a carrier."""
        return self._given(f"co2_{name}_kg_kwh", self.site.carriers[name].co2_kg_kwh)
