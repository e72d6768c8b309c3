"""The outlook: every input of a plan on its steps, with what is missing estimated and said."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from enrima_ctl.control.grid import contract_columns
from enrima_ctl.control.schedules import Schedules, Span
from enrima_ctl.control.types import Observation
from enrima_ctl.core import billing
from enrima_ctl.core.component import State
from enrima_ctl.core.schedule import DAYS, SLOTS_PER_DAY, Profile
from enrima_ctl.core.series import DAY_S, HOUR_S, Array, Series, iso
from enrima_ctl.core.trace import Trace
from enrima_ctl.physics.sun import direction
from enrima_ctl.site.carrier import Carrier
from enrima_ctl.site.sun import sun_on_site

_CODES_PER_MONTH = len(DAYS) * SLOTS_PER_DAY
# How long the gap between a reading and the forecast, or the estimate, is taken to last.
_FORECAST_ERROR_H, _ESTIMATE_ERROR_H = 6.0, 48.0
_DAYS_BACK = 9
# The same for the sun, which a clear sky gives at about this rate when it is overhead.
_SUN_ERROR_H, _SUN_ESTIMATE_H, _CLEAR_W_M2 = 2.0, 4.0, 1200.0
# The sine of the sun's height, under which a reading says little about the clouds.
_LOW_SUN = 0.2


def _filled(values: Array, others: Array) -> Array:
    return np.where(np.isnan(values), others, values)


def _from_earlier_days(series: Series, edges: Array, values: Array) -> Array:
    """Fill gaps with the same hours of the latest day that is known."""
    for days in range(1, _DAYS_BACK):
        if not np.isnan(values).any():
            break
        values = _filled(values, series.mean_over(edges - days * DAY_S))
    return values


def as_billed(series: Series, carrier: Carrier, edges: Array) -> Series:
    """Fed prices, averaged over the carrier's billing interval up to the last edge."""
    if carrier.billing_minutes is None:
        return series
    width = carrier.billing_minutes * 60.0
    first = edges[0] - _DAYS_BACK * DAY_S
    bounds = np.arange(first // width, edges[-1] // width + 2) * width
    return Series.of(bounds[:-1], bounds[1:], series.mean_over(bounds))


def typical_weather(schedules: Schedules, first_s: float, last_s: float) -> dict[str, Series]:
    """The site's typical day, repeated over a span, as forecasts."""
    day = schedules.site.typical_day
    edges = np.arange(first_s // 900, last_s // 900 + 2) * 900
    span = Span(schedules, edges)
    sun = {"solar_w_m2": day.solar_w_m2} if day.solar_w_m2 else {"ghi_w_m2": day.ghi_w_m2}
    profiles = {"outdoor_temp_c": day.outdoor_temp_c} | sun
    return {name: Series(edges[:-1], edges[1:], span.mean(p)) for name, p in profiles.items()}


class Outlook:
    """Lays an observation and the site's schedules on a run of steps."""

    def __init__(
        self,
        schedules: Schedules,
        edges: Array,
        observation: Observation,
        ahead: bool = True,
        states: Mapping[str, State] | None = None,
    ):
        self._site, self.span = schedules.site, Span(schedules, edges)
        self._given: Mapping[str, Series] = observation.forecasts
        self.readings, self.latest = observation.readings, observation.latest
        self.states, self.charge_requests = states or {}, observation.charge_requests
        self.assumptions: list[str] = []
        site, span, months = self._site, self.span, self.span.codes // _CODES_PER_MONTH
        columns = {
            "outdoor_temp_c": self._outdoor_c(months),
            "co2_tax_eur_kg": span.mean(site.control.co2_tax_eur_kg),
            "next_month": (months != months[0]).astype(float),
            **self._sun(),
        }
        for name, zone in site.zones.items():
            gain_w_m2 = self._given_or("internal_gain_w_m2", zone.gain_w_m2)
            columns |= span.needs(name, self._given, ahead) | {
                f"zone.{name}.gain_kw": gain_w_m2 * (zone.floor_area_m2 / 1000),
                f"zone.{name}.extra_gain_kw": np.zeros(span.steps),
            }
        for name, carrier in site.carriers.items():
            columns |= {f"carrier.{name}.{k}": v for k, v in self._carrier(name, carrier).items()}
            columns |= contract_columns(site, name, span)
        for name, item in site.equipment.items():
            columns |= {f"equipment.{name}.{k}": v for k, v in item.forecast(name, self).items()}
        self.trace = Trace(edges, columns)

    def _given_or(self, name: str, profile: Profile) -> Array:
        scheduled = self.span.mean(profile) if "co2" in name else self.span.while_in(profile)
        series = self._given.get(name)
        return (
            scheduled if series is None else _filled(series.mean_over(self.span.edges), scheduled)
        )

    def _extended(self, series: Series | None) -> tuple[Array, Array]:
        """A series on the steps: as far as it is known, and with gaps filled from earlier days."""
        if series is None:
            unknown = np.full(self.span.steps, np.nan)
            return unknown, unknown
        known = series.mean_over(self.span.edges)
        return known, _from_earlier_days(series, self.span.edges, known)

    def _from(self, missing: NDArray[np.bool_]) -> str:
        """When the first missing step begins, in local time."""
        instant = self.span.edges[int(missing.argmax())]
        return iso(instant, self._site.location.zone)[:16].replace("T", " ")

    def _outdoor_c(self, months: NDArray[np.integer]) -> Array:
        series, span, day = self._given.get("outdoor_temp_c"), self.span, self._site.typical_day
        known, outdoor_c = self._extended(series)
        reading_c, missing = self.readings.get("outdoor_temp"), np.isnan(known)
        if np.isnan(outdoor_c).any():
            usual_c, source = span.mean(day.outdoor_temp_c), "the site's typical day"
            if day.monthly_temp_c:
                usual_c += np.array(day.monthly_temp_c)[months] - np.mean(
                    day.outdoor_temp_c.default
                )
                source += ", shifted to the month's mean"
            if reading_c is not None and missing[0]:
                source += " and to the current reading"
            outdoor_c = _filled(outdoor_c, usual_c)
            self.assumptions.append(f"Outdoor temperature: no forecast, so it follows {source}.")
        elif missing.any():
            self.assumptions.append(
                f"Outdoor temperature: from {self._from(missing)} it repeats the last forecast day."
            )
        if reading_c is None:
            return outdoor_c
        now, expected_c, lasts_h = span.edges[0], outdoor_c[0], _ESTIMATE_ERROR_H
        if series is not None and not missing[0]:
            around = series.mean_over(np.array([now - HOUR_S / 2, now + HOUR_S / 2]))
            expected_c, lasts_h = _filled(around, outdoor_c[:1])[0], _FORECAST_ERROR_H
        return np.asarray(
            outdoor_c + (reading_c - expected_c) * np.exp((now - span.middles) / (lasts_h * HOUR_S))
        )

    def _sun(self) -> dict[str, Array]:
        ghi, solar = (
            self._given[name].mean_over(self.span.edges) if name in self._given else None
            for name in ("ghi_w_m2", "solar_w_m2")
        )
        missing = np.ones(self.span.steps, dtype=bool)
        for values in (ghi, solar):
            if values is not None:
                missing &= np.isnan(values)
        ghi, solar = self._by_pyranometer("ghi", ghi), self._by_pyranometer("solar", solar)
        if missing.all() and {"ghi", "solar"} & self.readings.keys():
            self.assumptions.append("Sun: no forecast, so the present reading fades over hours.")
        elif missing.any():
            when = "" if missing.all() else f" from {self._from(missing)}"
            self.assumptions.append(f"Sun: no forecast{when}, so none is counted on.")
        return sun_on_site(self._site, self.span.middles, ghi, solar)

    def _by_pyranometer(self, name: str, w_m2: Array | None) -> Array | None:
        """Correct the sun by a reading: the error in the clearness of the sky fades with lead."""
        if name not in self.readings:
            return w_m2
        span, place, series = self.span, self._site.location, self._given.get(f"{name}_w_m2")
        if series is None and {"ghi_w_m2", "solar_w_m2"} & self._given.keys():
            return w_m2
        # A mean is of the last step. A present value is set against the step around it.
        read_at = span.edges[0] - self._site.step_s / 2 * (name not in self.latest)
        around = read_at + self._site.step_s * np.array([-0.5, 0.5])
        expected = 0.0 if series is None else np.nan_to_num(series.mean_over(around)[0])
        instants = np.append(read_at, span.middles)
        height = np.maximum(direction(instants, place.latitude_deg, place.longitude_deg)[2], 0.0)
        error = (self.latest.get(name, self.readings[name]) - expected) / max(height[0], _LOW_SUN)
        lasts_s = HOUR_S * (_SUN_ESTIMATE_H if series is None else _SUN_ERROR_H)
        change = error * height[1:] * np.exp((read_at - span.middles) / lasts_s)
        known = 0.0 if w_m2 is None else w_m2
        return np.asarray(np.clip(known + change, 0.0, np.fmax(known, _CLEAR_W_M2 * height[1:])))

    def _carrier(self, name: str, carrier: Carrier) -> dict[str, Array]:
        span = self.span
        columns = {"load_kw": np.maximum(self._given_or(f"load_{name}_kw", carrier.load_kw), 0.0)}
        billed, spot = (self._given.get(f"{kind}_{name}_eur_kwh") for kind in ("price", "spot"))
        known_spot, spot_eur = self._extended(spot and as_billed(spot, carrier, span.edges))
        if carrier.sale_price_eur_kwh is not None:
            sale_eur = span.mean(carrier.sale_price_eur_kwh, name)
            if carrier.spot_sale_fee_eur_kwh is not None:
                sale_eur = _filled(spot_eur - carrier.spot_sale_fee_eur_kwh, sale_eur)
            if fed := self._given.get(f"sale_price_{name}_eur_kwh"):
                sale_eur = _filled(self._extended(as_billed(fed, carrier, span.edges))[1], sale_eur)
            columns["sale_price_eur_kwh"] = sale_eur
        if carrier.price_eur_kwh is None:
            return columns
        columns["co2_kg_kwh"] = self._given_or(f"co2_{name}_kg_kwh", carrier.co2_kg_kwh)
        price_eur = span.mean(carrier.price_eur_kwh, name)
        estimated = np.zeros(span.steps, dtype=bool)
        label = f"Price of {name}"
        if billed or spot:
            known, billed_eur = self._extended(billed and as_billed(billed, carrier, span.edges))
            fees_eur = span.mean(carrier.spot_fees_eur_kwh, name)
            retail_eur = billing.retail_price(spot_eur, fees_eur, carrier.spot_vat)
            estimated = np.isnan(known) & np.isnan(known_spot)
            fed_eur = _filled(
                known, np.where(np.isnan(known_spot), _filled(billed_eur, retail_eur), retail_eur)
            )
            price_eur = _filled(fed_eur, price_eur)
            if estimated.any():
                source = "the site's tariff" if np.isnan(fed_eur).any() else "the last known day"
                self.assumptions.append(
                    f"{label}: estimated from {self._from(estimated)}, by {source}."
                )
        else:
            self.assumptions.append(f"{label}: the site's tariff.")
        return columns | {"price_eur_kwh": price_eur, "price_estimated": estimated.astype(float)}
