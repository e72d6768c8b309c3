"""Temperature levels of heat. It flows from a hotter level to a cooler one, and never back."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from enrima_ctl.core.series import Array
from enrima_ctl.equipment.coefficients import Coefficients, Hourly
from enrima_ctl.invest.days import Days
from enrima_ctl.invest.year import SiteYear


@dataclass(frozen=True, eq=False)
class Levels:
    """A carrier's levels. In each hour they are in order, from the hottest."""

    temp_c: Array
    share: Array
    """Of the carrier's demand."""

    def entered_at(self, temp_c: Hourly) -> Array:
        """By level and hour, 1 at the hottest level that heat of this temperature can serve."""
        serves = self.temp_c <= temp_c + 1e-6
        return np.asarray(np.diff(serves, axis=0, prepend=False), dtype=float)

    def on_days(self, days: Days) -> "Levels":
        """The levels on the typical days."""
        return Levels(*(np.array([days.pick(x) for x in of]) for of in (self.temp_c, self.share)))


def levels_of(year: SiteYear, carrier: str, units: Iterable[Coefficients]) -> Levels | None:
    """The temperatures at which a carrier is wanted and stored. None if nothing gives one."""
    site, zero = year.site, np.zeros(year.local.shape)
    assert site.invest is not None
    units = list(units)
    stores = [unit.store for unit in units if unit.store and unit.store.carrier == carrier]
    stored_c = [float(np.max(store.temp_c)) for store in stores if store.temp_c is not None]
    areas_m2 = _areas_m2(year, carrier)
    circuits = [site.all_circuits[name] for name in areas_m2]
    given = site.invest.demand.get(carrier)
    usual_c = max((c.supply_temp_c for c in circuits), default=min(stored_c, default=None))
    load_c = (given.temp_c if given else None) or usual_c
    if load_c is None:
        return None
    demand_kw = year.demand_kw.get(carrier, zero)
    load_kw = year.steady_kw.get(carrier, zero) if circuits else demand_kw
    wanted = [
        (circuit.curve_c(year.outdoor_temp_c), (demand_kw - load_kw) * m2 / sum(areas_m2.values()))
        for circuit, m2 in zip(circuits, areas_m2.values(), strict=True)
    ]
    wanted += [(zero + load_c, load_kw)] if load_kw.any() or not wanted else []
    drawn = any(np.min(w.flows.get(carrier, 0.0)) < 0 for unit in units for w in unit.conversions)
    if drawn or len(stored_c) < len(stores):
        # Or a store could be filled on a mild day's curve, and serve a cold day's.
        stored_c.append(max(float(temp_c.max()) for temp_c, _ in wanted))
    merged: dict[bytes, tuple[Array, Array]] = {}
    for temp_c, kw in (*wanted, *((zero + each, zero) for each in stored_c)):
        merged[temp_c.tobytes()] = temp_c, kw + merged.get(temp_c.tobytes(), (0, zero))[1]
    temps_c, parts_kw = map(np.array, zip(*merged.values(), strict=True))
    parts_kw = parts_kw + 1e-9 * parts_kw.mean(axis=(1, 2), keepdims=True) * (demand_kw <= 0)
    share = parts_kw / np.maximum(parts_kw.sum(axis=0), 1e-300)
    order = np.argsort(-temps_c, axis=0, kind="stable")
    return Levels(*(np.take_along_axis(each, order, axis=0) for each in (temps_c, share)))


def _areas_m2(year: SiteYear, carrier: str) -> dict[str, float]:
    """The floor area that each of a carrier's circuits heats."""
    site, circuits_of = year.site, defaultdict(list)
    for name, circuit in site.all_circuits.items():
        for zone, _ in site.emitters_on(name) if circuit.carrier == carrier else ():
            circuits_of[zone].append(name)
    areas_m2: dict[str, float] = defaultdict(float)
    for zone, names in circuits_of.items():
        for name in names:
            areas_m2[name] += site.zones[zone].floor_area_m2 / len(names)
    return areas_m2


def too_cool_notes(
    year: SiteYear, levels: dict[str, Levels], units: dict[str, Coefficients]
) -> list[str]:
    """A sentence for each source that is too cool for some of a demand."""
    notes = []
    for carrier, each in levels.items():
        wanted_kw = each.share * year.demand_kw.get(carrier, 0.0)
        for name, unit in units.items():
            temps_c = [
                np.inf if way.temp_c is None else way.temp_c
                for way in unit.conversions
                if way.output == carrier or np.max(way.flows.get(carrier, 0.0)) > 0
            ]
            unmet = np.all([each.temp_c > temp_c + 1e-6 for temp_c in temps_c], axis=0)
            if temps_c and (kwh := (wanted_kw * unmet).sum()) > 0.005 * wanted_kw.sum():
                notes.append(
                    f"{name} is too cool for {kwh / wanted_kw.sum():.0%} of the demand for "
                    f"{carrier}, which is wanted at up to {each.temp_c.max():.0f} °C."
                )
    return notes
