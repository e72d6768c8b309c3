"""The band, prices and weather at an instant, which a step needs even when it has no plan."""

import numpy as np

from enrima_ctl.control.types import Observation
from enrima_ctl.core.schedule import Timetable
from enrima_ctl.site import Site
from enrima_ctl.site.calendar import Calendar


class Conditions:
    """Looks them up in the forecasts, and else in the site file."""

    def __init__(self, site: Site):
        self._site = site
        self._calendar = Calendar(site.location)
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

        found = {name: value(name) for name in ("outdoor_temp_c", "ghi_w_m2", "solar_w_m2")}
        found["co2_tax_eur_kg"] = value("", self._tax)
        for name, (floor, ceiling, occupied) in self._comfort.items():
            found[f"zone.{name}.comfort_min_c"] = value("comfort_min_c", floor)
            found[f"zone.{name}.comfort_max_c"] = value("comfort_max_c", ceiling)
            found[f"zone.{name}.occupied"] = value("", occupied)
        for name, carrier in self._site.carriers.items():
            if carrier.price_eur_kwh is not None:
                key = f"carrier.{name}"
                found[f"{key}.price_eur_kwh"] = value(f"price_{name}_eur_kwh")
                found[f"{key}.co2_kg_kwh"] = value(f"co2_{name}_kg_kwh", self._co2[name])
                found[f"{key}.primary_energy_factor"] = carrier.primary_energy_factor
        return found
