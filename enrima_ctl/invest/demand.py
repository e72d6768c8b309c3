"""A year's demand for each carrier: metered, simulated, or spread from the bills."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache

import numpy as np

from enrima_ctl.core.errors import InputError
from enrima_ctl.core.series import Array, Series
from enrima_ctl.invest import uses
from enrima_ctl.invest.climate import made_up_weather
from enrima_ctl.invest.year import SiteYear
from enrima_ctl.site.invest import Demand
from enrima_ctl.site.invest_check import renovated_sites
from enrima_ctl.site.schema import Site

HOURS_PER_YEAR = 8760
_WEATHER = ("outdoor_temp_c", "ghi_w_m2", "solar_w_m2")


def site_years(
    site: Site,
    weather: Mapping[str, Series] | None = None,
    metered: Mapping[str, Series] | None = None,
    progress: Callable[[str], None] = lambda text: None,
    prices: Mapping[str, Series] | None = None,
) -> dict[str | None, SiteYear]:
    """The site's year as it is (key None), and after each renovation package."""
    year = _with_weather(site, dated_year(site, metered, prices), weather)

    @cache
    def simulated(package: str | None) -> dict[str, Array]:
        progress(
            f"simulating a year of the building {f'with {package}' if package else 'as it is'}"
        )
        return _simulate(uses.with_occupancy(renovated[package] if package else site)[0], year)

    renovated = renovated_sites(site)
    parts = {name: _demand(name, year, lambda: simulated(None)) for name in site.carriers}
    notes = [*year.notes, *(note for _, _, note in parts.values() if note)]
    assert site.invest is not None
    if (zones := uses.with_occupancy(site)[1]) and (renovated or simulated.cache_info().misses):
        occupancy = uses.source(site.invest.use, "occupancy")
        notes.append(f"The constant gains of {', '.join(zones)} are spread by {occupancy}.")
    year = replace(year, steady_kw={name: part[0] for name, part in parts.items()})
    years = {}
    for package in (None, *renovated):
        demand_kw = {}
        for name, (steady_kw, building_kw, _) in parts.items():
            if package and name in drawn_by_zones(site) | drawn_by_zones(renovated[package]):
                before, after = simulated(None)[name], simulated(package)[name]
                if f"load_{name}_kw" in year.series:
                    load_kw = year.profile(site.carriers[name].load_kw)
                    before, after = before + load_kw, after + load_kw
                building_kw = _renovate(building_kw, before, after)
            demand_kw[name] = steady_kw + building_kw
        demand_kw = {name: demand for name, demand in demand_kw.items() if demand.any()}
        changed = renovated[package] if package else site
        years[package] = replace(year, site=changed, demand_kw=demand_kw, notes=tuple(notes))
    return years


def dated_year(
    site: Site, metered: Mapping[str, Series] | None, prices: Mapping[str, Series] | None
) -> SiteYear | None:
    """The year that the meters cover, or else the prices. None if there is neither."""
    if not metered:
        if not prices:
            return None
        year = SiteYear.over(site, next(iter(prices.values())), "the file of prices")
        return year.with_series(prices)
    keys = [f"load_{name}_kw" for name in site.carriers]
    found = [key for key in keys if key in metered]
    if not found:
        raise InputError(f"the metered year has no demand; name a column one of {', '.join(keys)}")
    return SiteYear.over(site, metered[found[0]], f"the metered {found[0]}").with_series(
        {**metered, **(prices or {})}
    )


def _with_weather(
    site: Site, year: SiteYear | None, weather: Mapping[str, Series] | None
) -> SiteYear:
    assert site.invest is not None
    if weather is not None:
        if "outdoor_temp_c" not in weather or not {"ghi_w_m2", "solar_w_m2"} & set(weather):
            raise InputError("the weather needs both outdoor_temp_c and ghi_w_m2; add the other")
        year = year or SiteYear.over(site, weather["outdoor_temp_c"], "the weather")
        return year.with_series({key: weather[key] for key in _WEATHER if key in weather})
    year = year or SiteYear.over(site)
    known = {*year.series, *(["ghi_w_m2"] if "solar_w_m2" in year.series else [])}
    missing = [key for key in _WEATHER[:2] if key not in known]
    if not missing:
        return year
    made_up = made_up_weather(site, year.edges, site.invest.ghi_kwh_m2_year)
    note = (
        f"The weather ({', '.join(missing)}) is made up from the site's monthly temperatures "
        "and latitude; give --weather for a real year."
    )
    return replace(year.with_series({key: made_up[key] for key in missing}), notes=(note,))


def drawn_by_zones(site: Site) -> set[str]:
    """The carriers that heat, cool and ventilate the zones."""
    keys = ("heating.", "circuits.", "zones.", "air_handlers.")
    return {carrier for key, carrier in site.carrier_uses().items() if key.startswith(keys)}


def _simulate(site: Site, year: SiteYear) -> dict[str, Array]:
    """What the zones draw of each carrier under a plain thermostat."""
    from enrima_sim.runs.demand import yearly_demand

    edges = year.edges
    weather = {
        key: Series(edges[:-1], edges[1:], year.hourly(key))
        for key in _WEATHER
        if key in year.series
    }
    trace = yearly_demand(site, weather, float(edges[0]), len(edges) - 1)
    drawn, owners = {}, {*site.zones, *site.air_handlers}
    for name in site.carriers:
        flows = (kw for owner, kw in trace.group(f"flow.{name}").items() if owner in owners)
        drawn[name] = np.abs(sum(flows, np.zeros(len(trace))))[year.local]
    return drawn


def _demand(
    name: str, year: SiteYear, simulated: Callable[[], dict[str, Array]]
) -> tuple[Array, Array, str]:
    """The part of a carrier's demand that renovation leaves alone, the rest, and their source."""
    site, nothing = year.site, np.zeros(year.local.shape)
    assert site.invest is not None
    if f"load_{name}_kw" in year.series:
        metered_kw = year.hourly(f"load_{name}_kw")[year.local]
        if metered_kw.min() < 0:
            raise InputError(
                f"the metered load_{name}_kw is negative at times; give the site's use, before "
                "its own generation"
            )
        return nothing, metered_kw, f"Demand for {name} is as metered."
    given = site.invest.demand.get(name, Demand())
    load_kw, how = _load(name, given, year)
    sources = [f"{_mwh(load_kw)} of {how}"] if load_kw.any() else []
    zones_kw = nothing
    if given.heating_base_c is not None:
        zones_kw = zones_kw + np.maximum(
            year.profile(given.heating_base_c) - year.outdoor_temp_c, 0
        )
    if given.cooling_base_c is not None:
        zones_kw = zones_kw + np.maximum(
            year.outdoor_temp_c - year.profile(given.cooling_base_c), 0
        )
    how = "spread by degree-hours"
    by_simulation = (given.heating_base_c, given.cooling_base_c) == (None, None)
    if by_simulation and given.zones_kwh != 0 and name in drawn_by_zones(site):
        zones_kw, how = simulated()[name], "spread as simulated"
    if given.zones_kwh is not None:
        zones_kw = _scale(zones_kw, given.zones_kwh, name)
    if zones_kw.any():
        how = how if given.zones_kwh else "simulated under a plain thermostat"
        sources.append(f"{_mwh(zones_kw)} for the zones, {how}")
    note = f"Yearly demand for {name}: {'; '.join(sources)}." if sources else ""
    return load_kw, zones_kw, note


def _load(name: str, given: Demand, year: SiteYear) -> tuple[Array, str]:
    """A carrier's load apart from the zones, and how it is spread over the year."""
    site = year.site
    assert site.invest is not None
    shape = year.profile(given.load_shape or site.carriers[name].load_kw)
    flat = "load, the same by day and by night"
    if not given.load_kwh:
        steady = shape if given.load_kwh is None else 0 * shape
        return steady, "scheduled load" if np.ptp(shape) else flat
    profile, use = given.profile, site.invest.use
    # A standard profile stands in for no load_kw, and for a constant one if the use is known.
    if not profile and not np.ptp(shape) and not given.load_shape and (use or not shape.any()):
        water = {"hot_water", *(circuit.carrier for circuit in site.all_circuits.values())}
        profile = "electricity" if name == "electricity" else "hot_water" if name in water else None
    if profile is None and np.ptp(shape):
        return _scale(shape, given.load_kwh, name), "scheduled load"
    if profile not in (None, "flat"):
        guess = None if use else uses.likely_use(site)
        if use := {guess: 1.0} if guess else use:
            assert profile is not None
            how = f"load, spread by {uses.source(use, profile)}"
            how += ", as the zones' occupied hours suggest; set invest.use if not" * bool(guess)
            return _scale(year.scheduled(uses.timetable(use, profile)), given.load_kwh, name), how
        if given.profile:
            raise InputError(
                f'invest.demand.{name}.profile: needs a use; add invest.use = "office"'
            )
    if profile != "flat" and not given.load_shape:
        flat = (
            "load, ASSUMED the same by day and by night, which misleads on PV and stores; set "
            f"invest.use, or invest.demand.{name}.profile"
        )
    return _scale(np.ones(shape.shape), given.load_kwh, name), flat


def _mwh(profile_kw: Array) -> str:
    return f"{profile_kw.mean() * HOURS_PER_YEAR / 1000:.1f} MWh"


def _scale(shape: Array, kwh: float, name: str) -> Array:
    if kwh and not shape.any():
        raise InputError(
            f"invest.demand.{name}.zones_kwh: the zones draw no {name} in this weather, so there "
            "is nothing to scale; set heating_base_c or cooling_base_c so that they do"
        )
    return shape * (kwh / HOURS_PER_YEAR / shape.mean() if kwh else 0.0)


def _renovate(demand_kw: Array, before_kw: Array, after_kw: Array) -> Array:
    """A demand, changed day by day in the ratio that the simulation shows."""
    if np.array_equal(demand_kw, before_kw) or not before_kw.any():
        return demand_kw - before_kw + after_kw
    before, after = before_kw.sum(axis=1, keepdims=True), after_kw.sum(axis=1, keepdims=True)
    # Where the simulated building needs next to nothing, the day's ratio tends to the year's.
    pad = 0.1 * before.mean()
    return np.asarray(demand_kw * (after + pad * after.sum() / before.sum()) / (before + pad))
