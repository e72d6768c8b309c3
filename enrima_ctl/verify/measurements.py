"""Meters, weather, prices and comfort on one hourly grid, from a history or from a file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from enrima_ctl.core import billing, signals
from enrima_ctl.core.errors import InputError
from enrima_ctl.core.schedule import DAYS, SLOTS_PER_DAY, Profile, Timetable
from enrima_ctl.core.series import DAY_S, HOUR_S, Array, Series
from enrima_ctl.core.trace import Trace
from enrima_ctl.site import Site
from enrima_ctl.site.calendar import Calendar

Mask = NDArray[np.bool_]

MAX_DAYS = 1100
# A day counts if this share of it is known.
WHOLE_DAY = 0.8
# A reading that is this many times the meter's 99th percentile is a fault.
_SPIKE = 5.0
ROOM_TEMP = "room_temp_c"


@dataclass(frozen=True)
class MeteredEnergy:
    """One direction of one carrier's meter. What is sold has a negative price."""

    carrier: str
    sold: bool
    kwh: Array
    price_eur_kwh: Array
    co2_kg_kwh: Array
    daily: bool = False
    """It is read only about once a day."""


@dataclass
class Measurements:
    """A value for each hour of whole local days. What is unknown is NaN."""

    site: Site
    edges: Array
    meters: list[MeteredEnergy] = field(default_factory=list)
    hourly: dict[str, Array] = field(default_factory=dict)
    """Weather and discomfort by their columns, ``ROOM_TEMP``, and the shares ``live``,
    ``controller`` and ``baseline``: in the controller's hands, and in each arm of a trial."""
    warnings: list[str] = field(default_factory=list)

    def __getitem__(self, name: str) -> Array:
        return self.hourly.get(name, np.full(len(self.edges) - 1, np.nan))

    @cached_property
    def _local(self) -> list[datetime]:
        zone = self.site.location.zone
        return [datetime.fromtimestamp(at + HOUR_S / 2, zone) for at in self.edges[:-1].tolist()]

    @cached_property
    def day(self) -> NDArray[np.intp]:
        """Each hour's day, counted from the first."""
        ordinals = np.array([moment.toordinal() for moment in self._local], dtype=np.intp)
        return ordinals - self._local[0].toordinal()

    @cached_property
    def dates(self) -> list[date]:
        """The date of each day."""
        return [self._local[0].date() + timedelta(days=n) for n in range(self.day[-1] + 1)]

    @cached_property
    def hour_of_week(self) -> NDArray[np.intp]:
        """From 0 on Monday at midnight, by the clocks."""
        return np.array([t.weekday() * 24 + t.hour for t in self._local], dtype=np.intp)

    @cached_property
    def holiday(self) -> Mask:
        """Whether each hour is in one of the building's holidays."""
        table = Timetable(0.0, ())
        table.values.reshape(12, len(DAYS), SLOTS_PER_DAY)[:, -1] = 1.0
        return self.scheduled(table) > 0.5

    def scheduled(self, table: Timetable, carrier: str | None = None) -> Array:
        """A timetable's mean in each hour, by the building's calendar or by a tariff's."""
        days_off = self.site.tariff_days_off(carrier) if carrier else None
        calendar = self._calendars.get(carrier) or Calendar(self.site.location, days_off)
        self._calendars[carrier] = calendar
        quarters = np.arange(self.edges[0], self.edges[-1], HOUR_S / 4)
        return np.asarray(calendar.at(table, quarters).reshape(-1, 4).mean(axis=1))

    @cached_property
    def _calendars(self) -> dict[str | None, Calendar]:
        return {}

    def daily_mean(self, values: Array) -> Array:
        """Each day's mean; NaN where too little of the day is known."""
        known = np.isfinite(values)
        count = np.bincount(self.day, known)
        means = np.bincount(self.day, np.where(known, values, 0.0)) / np.maximum(count, 1)
        return np.where(count >= WHOLE_DAY * np.bincount(self.day), means, np.nan)

    def daily_sum(self, values: Array) -> Array:
        """Each day's total, with a short gap filled by the day's mean."""
        return np.asarray(self.daily_mean(values) * np.bincount(self.day))

    def omissions(self) -> list[str]:
        """What the site pays or earns that the meters do not show."""
        seen = {(meter.carrier, meter.sold) for meter in self.meters}
        found = []
        for name, carrier in self.site.carriers.items():
            if carrier.price_eur_kwh is not None and (name, False) not in seen:
                found.append(f"purchases of {name}")
                continue
            makes = any(name in item.carriers()[1] for item in self.site.equipment.values())
            if carrier.sale_price_eur_kwh is not None and makes and (name, True) not in seen:
                found.append(f"sales of {name}")
            if carrier.demand_charges:
                found.append(f"the demand charge on {name}")
        return found


def from_series(site: Site, series: Mapping[str, Series]) -> Measurements:
    """From series named as in a log. Prices that it lacks are the site's tariffs."""
    bought = {
        name: series[key]
        for name in site.carriers
        if len(series.get(key := f"purchase_{name}_kw", ()))
    }
    if not bought:
        raise InputError(
            "no purchase is metered; publish the main meters on sensor/purchase/<carrier>, or "
            "give a file with purchase_<carrier>_kw as --log"
        )
    data = Measurements(site, _grid(site, list(bought.values())))
    if not len(series.get(signals.OUTDOOR_TEMP.name, ())):
        raise InputError("no outdoor temperature is recorded; publish one, or a weather forecast")
    data.hourly = {name: each.mean_over(data.edges) for name, each in series.items()}
    for name, meter in bought.items():
        data.meters += _meters(data, name, meter)
    if "zone_temp_c" in series:
        zone, data.hourly[ROOM_TEMP] = site.zones[site.first_zone], data["zone_temp_c"]
        lower_c, upper_c, occupied = map(data.scheduled, zone.comfort.timetables())
        data.hourly[signals.TOO_COLD.name] = np.maximum(lower_c - data["zone_temp_c"], 0)
        data.hourly[signals.TOO_WARM.name] = np.maximum(data["zone_temp_c"] - upper_c, 0) * occupied
    return data


def from_trace(site: Site, trace: Trace) -> Measurements:
    """From a daemon's history, of whose purchases only the metered ones count."""
    columns = trace.columns
    found = {name: columns.get(name) for name in (signals.OUTDOOR_TEMP.name, signals.GHI.name)}
    for name in site.carriers:
        purchase = signals.PURCHASE.of(name)
        if (share := columns.get(f"measured.{purchase}")) is not None:
            found[f"purchase_{name}_kw"] = np.where(share > 0.999, columns[purchase], np.nan)
        found[f"price_{name}_eur_kwh"] = columns.get(signals.PRICE.of(name))
        found[f"sale_price_{name}_eur_kwh"] = columns.get(signals.SALE_PRICE.of(name))
        found[f"co2_{name}_kg_kwh"] = columns.get(signals.CO2_FACTOR.of(name))
    for name in {signals.TOO_COLD.name, signals.TOO_WARM.name} & columns.keys():
        found[name] = columns[name] / trace.hours
    rooms_c = [
        np.where(columns[f"measured.{name}"] > 0, columns[name], np.nan)
        for name in map(signals.ZONE_TEMP.of, site.zones)
        if f"measured.{name}" in columns
    ]
    found[ROOM_TEMP] = np.mean(rooms_c, axis=0) if rooms_c else None
    found |= trace.group("trial") | {"live": 1 - columns["shadow"]}
    starts, ends = trace.edges[:-1], trace.edges[1:]
    return from_series(
        site, {k: Series.of(starts, ends, v) for k, v in found.items() if v is not None}
    )


def _grid(site: Site, meters: list[Series]) -> Array:
    zone = site.location.zone
    first = datetime.fromtimestamp(min(each.start[0] for each in meters), zone).date()
    last = datetime.fromtimestamp(max(each.end[-1] for each in meters) - 1, zone).date()
    if (last - first).days >= MAX_DAYS:
        raise InputError(f"the meters span over {MAX_DAYS} days, the limit; give fewer")
    first_s, end_s = (
        datetime.combine(day, time(), zone).timestamp() for day in (first, last + timedelta(days=1))
    )
    return first_s + HOUR_S * np.arange((end_s - first_s) // HOUR_S + 1)


def _without_spikes(data: Measurements, name: str, kwh: Array) -> Array:
    """The hours' use, without what a counter's jump or a garbled message leaves."""
    used = kwh[kwh > 0]
    if len(used) < 200:
        return kwh
    is_spike = kwh > _SPIKE * np.quantile(used, 0.99)
    if is_spike.any():
        data.warnings.append(
            f"Hours left out, in which the meter of {name} read over {_SPIKE:g} times its usual "
            f"peak: {is_spike.sum()}, the first on {data.dates[data.day[is_spike.argmax()]]}."
        )
    return np.where(is_spike, np.nan, kwh)


def _meters(data: Measurements, name: str, net_kw: Series) -> list[MeteredEnergy]:
    """A carrier's purchases, and its sales if the meter ever runs backwards."""
    carrier, step_s = data.site.carriers[name], float(np.median(net_kw.end - net_kw.start))
    if step_s > DAY_S + HOUR_S:
        raise InputError(
            f"the meter of {name} is read every {step_s / DAY_S:.0f} days; give a value for each "
            "day or hour"
        )

    def rate(key: str, profile: Profile | None) -> Array:
        own = data.scheduled(profile.timetable(), name) if profile else 0.0
        return np.where(np.isfinite(data[key]), data[key], own)

    def kwh(sign: int) -> Array:
        one_way = Series(net_kw.start, net_kw.end, np.maximum(sign * net_kw.value, 0))
        return _without_spikes(data, name, one_way.mean_over(data.edges))

    spot, key = data[f"spot_{name}_eur_kwh"], f"price_{name}_eur_kwh"
    billed = billing.retail_price(spot, rate("", carrier.spot_fees_eur_kwh), carrier.spot_vat)
    data.hourly[key] = np.where(np.isfinite(data[key]), data[key], billed)
    rates = billing.purchase_rates(
        rate(key, carrier.price_eur_kwh),
        rate(f"co2_{name}_kg_kwh", carrier.co2_kg_kwh),
        data.scheduled(data.site.control.co2_tax_eur_kg.timetable()),
        carrier.primary_energy_factor,
    )
    daily = step_s > 2 * HOUR_S
    meters = [MeteredEnergy(name, False, kwh(1), rates.cost_eur, rates.co2_kg, daily)]
    if net_kw.value.min() < 0:
        key, fee = f"sale_price_{name}_eur_kwh", carrier.spot_sale_fee_eur_kwh
        if fee is not None:
            data.hourly[key] = np.where(np.isfinite(data[key]), data[key], spot - fee)
        earned = billing.sale_rates(rate(key, carrier.sale_price_eur_kwh))
        meters.append(
            MeteredEnergy(name, True, kwh(-1), earned.cost_eur, np.zeros(len(spot)), daily)
        )
    return meters
