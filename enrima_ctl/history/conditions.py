"""The band, prices and weather at an instant, which a step needs even when it has no plan."""

import numpy as np

from enrima_ctl.control.forecast import as_billed
from enrima_ctl.control.schedules import Schedules, Span
from enrima_ctl.control.types import Observation
from enrima_ctl.core import billing, signals
from enrima_ctl.core.schedule import Timetable
from enrima_ctl.site import Site


class ConditionLookup:
    """Looks them up in the forecasts, and else in the site file."""

    def __init__(self, site: Site):
        self._site = site
        self._schedules = Schedules(site)
        self._calendar = self._schedules.calendar
        self._comfort = {name: zone.comfort.timetables() for name, zone in site.zones.items()}
        self._tax = site.control.co2_tax_eur_kg.timetable()
        self._co2 = {n: c.co2_kg_kwh.timetable() for n, c in site.carriers.items()}

    def at(self, now: float, observation: Observation) -> dict[str, float]:
        """The conditions, by the names of a trace's columns."""
        instant = np.array([now])

        def value(name: str, table: Timetable | None = None) -> float:
            series = observation.forecasts.get(name)
            fed = series.at(instant)[0] if series else np.nan
            return float(self._calendar.at(table, instant)[0] if table and np.isnan(fed) else fed)

        weather = (signals.OUTDOOR_TEMP, signals.GHI, signals.SOLAR_IRRADIANCE)
        found = {signal.name: value(signal.name) for signal in weather}
        found[signals.CO2_TAX.name] = value("", self._tax)
        for name, (lower, upper, occupied) in self._comfort.items():
            found[signals.COMFORT_MIN.of(name)] = value(signals.COMFORT_MIN.quantity, lower)
            found[signals.COMFORT_MAX.of(name)] = value(signals.COMFORT_MAX.quantity, upper)
            found[signals.OCCUPIED.of(name)] = value("", occupied)
        for name, carrier in self._site.carriers.items():
            if carrier.price_eur_kwh is not None:
                found[signals.PRICE.of(name)] = self._price(name, now, observation)
                found[signals.CO2_FACTOR.of(name)] = value(f"co2_{name}_kg_kwh", self._co2[name])
                found[signals.PRIMARY_ENERGY_FACTOR.of(name)] = carrier.primary_energy_factor
        return found

    def _price(self, name: str, now: float, observation: Observation) -> float:
        """The billed price until the step ends. Where a feed has left a gap, it is not known."""
        site = self._site
        carrier, start_s = site.carriers[name], now // site.step_s * site.step_s
        billed, spot = (observation.forecasts.get(f"{k}_{name}_eur_kwh") for k in ("price", "spot"))
        rest = np.array([now, start_s + site.step_s])
        if billed and np.isfinite(price := as_billed(billed, carrier, rest).mean_over(rest)[0]):
            return float(price)
        span = Span(self._schedules, np.array([start_s, start_s + site.step_s]))
        if spot:
            fees = span.mean(carrier.spot_fees_eur_kwh, name)
            spot_eur = as_billed(spot, carrier, rest).mean_over(rest)
            return float(billing.retail_price(spot_eur, fees, carrier.spot_vat)[0])
        if billed or name in site.inputs.prices or carrier.price_eur_kwh is None:
            return np.nan
        return float(span.mean(carrier.price_eur_kwh, name)[0])
