"""A study as numbers: its technologies, its tree, and how the site can run on typical days."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from enrima_ctl.core.errors import InputError
from enrima_ctl.core.series import Array
from enrima_ctl.equipment.coefficients import Coefficients
from enrima_ctl.invest.days import Days, choose_days
from enrima_ctl.invest.heat import Levels, levels_of, too_cool_notes
from enrima_ctl.invest.technology import Technology, coefficients_of, on_days, technologies_of
from enrima_ctl.invest.tree import TreeNode, build_tree
from enrima_ctl.invest.year import SiteYear
from enrima_ctl.site.invest import Driven, Invest
from enrima_ctl.site.invest_check import later_sites
from enrima_ctl.site.invest_options import MAX_YEARS, Tariff
from enrima_ctl.site.schema import Site

METRICS = ("cost", "co2", "primary_energy")
COST, CO2, PRIMARY = range(3)
MAX_MODES = 24
MAX_PROGRAMS = 200
# A store is seasonal if it lasts this long at full power, or can hold this much mean demand.
_SEASONAL_DISCHARGE_H, _SEASONAL_DEMAND_H = 24.0, 168.0


@dataclass(frozen=True, eq=False)
class Contract:
    """A tariff on the typical days."""

    name: str
    carrier: str
    sells: bool
    price_eur_kwh: Array
    max_kw: float
    co2_kg_kwh: Array
    primary_energy_factor: float
    demand_charge_eur_kw: float
    fee_eur_year: float = 0.0
    indexed: bool = True
    years: range = range(1, MAX_YEARS + 1)


@dataclass(frozen=True, eq=False)
class Era:
    """How the technologies perform, from one year until a `from_year` changes that."""

    first_year: int
    technologies: list[Technology]
    units: dict[str, Coefficients]
    """A new unit of each piece of equipment, on the typical days."""


@dataclass(frozen=True, eq=False)
class Mode:
    """One way to run a year: a renovation package or none, and a contract for each trade."""

    package: str | None
    contracts: tuple[Contract, ...]
    demand_kw: dict[str, Array]
    levels: dict[str, Levels]
    """Of the carriers whose temperature matters."""
    eras: list[Era]

    def era(self, node: TreeNode) -> Era:
        """The era that a node lies in."""
        return next(era for era in reversed(self.eras) if era.first_year <= node.year)


@dataclass(frozen=True, eq=False)
class Study:
    """All that the optimisation needs. The first mode is the site as it is."""

    site: Site
    table: Invest
    nodes: list[TreeNode]
    technologies: list[Technology]
    modes: list[Mode]
    days: Days
    years: Mapping[str | None, SiteYear]
    seasonal: list[str]
    """The stores that carry energy from day to day."""
    co2_tax_eur_kg: Array
    notes: list[str]

    @cached_property
    def leaves(self) -> list[TreeNode]:
        """The last node of each scenario."""
        return [node for node in self.nodes if node.year == self.table.years]

    @cached_property
    def tour(self) -> list[TreeNode]:
        """The nodes, scenario by scenario, so that each is much like the one before."""
        return sorted(self.nodes, key=lambda node: node.path)

    @cached_property
    def probability(self) -> Array:
        """By node."""
        return np.array([node.probability for node in self.nodes])

    @cached_property
    def discount(self) -> Array:
        """By node and metric. Only cost is discounted, and not in year 1."""
        rate = 1 + self.table.discount_rate
        return np.array([[rate ** (1 - node.year), 1.0, 1.0] for node in self.nodes])

    def unit_size(self, name: str) -> tuple[float, str]:
        """The size of a technology's unit, and what it is measured in."""
        unit = self.modes[0].eras[0].units.get(name)
        return (unit.size, unit.size_unit) if unit else (1.0, "units")

    def index(self, node: TreeNode, key: Driven, of: str) -> float:
        """The product of the trends that drive a quantity."""
        trends, of = self.table.trends.items(), of.partition(".")[0]
        return math.prod(node.trends[name] for name, trend in trends if of in getattr(trend, key))


def build_study(site: Site, years: Mapping[str | None, SiteYear], every_day: bool = False) -> Study:
    """Reduce the site's year, as it is (key None) and after each package, to a study."""
    table, year = site.invest, years[None]
    assert table is not None
    sites = {1: site} | later_sites(site)
    by_year = {first: technologies_of(then) for first, then in sites.items()}
    technologies = by_year[1]
    levels = {package: _levels(technologies, each) for package, each in years.items()}
    units = _units(technologies, year, levels[None])
    days = Days.all(len(year.months)) if every_day else _typical_days(table, years, units)
    choices = _contracts(site, table, year, days)
    count = len(years) * math.prod(map(len, choices))
    if count > MAX_MODES:
        raise InputError(
            f"invest: the packages and tariffs combine in {count} ways, over the limit of "
            f"{MAX_MODES}; remove some"
        )
    if count * len(by_year) > MAX_PROGRAMS:
        raise InputError(
            f"invest: {count} ways to combine packages and tariffs, in each of the {len(by_year)} "
            f"periods that from_year makes, are over the limit of {MAX_PROGRAMS}; remove some"
        )
    modes = []
    for package, each in years.items():
        demand_kw = {name: days.scaled(demand) for name, demand in each.demand_kw.items()}
        eras = []
        for first, then in by_year.items():
            whole = _units(then, each, levels[package])
            eras.append(Era(first, then, {name: on_days(u, days) for name, u in whole.items()}))
        heat = {name: of.on_days(days) for name, of in levels[package].items()}
        for store in (unit.store for unit in units.values() if unit.store):
            if np.any(store.use_kw):  # So that it can go unserved.
                demand_kw.setdefault(store.carrier, np.zeros(len(days.hours)))
        for contracts in itertools.product(*choices):
            modes.append(Mode(package, contracts, demand_kw, heat, eras))
    seasonal = [t.name for t in technologies if _is_seasonal(t, units.get(t.name), year)]
    notes = [*year.notes, *too_cool_notes(year, levels[None], units), *_equipment_notes(units)]
    if seasonal:
        notes.append(f"These stores carry energy from day to day: {', '.join(seasonal)}.")
    notes += [
        f"The circuit {name} is at {circuit.supply_temp_c:g} °C all year, which lowers a heat "
        "pump's COP; give it a curve if it has one."
        for name, circuit in site.all_circuits.items()
        if not circuit.varies
        and any(t.equipment and t.equipment.needs_cool_water(circuit.carrier) for t in technologies)
    ]
    notes += [
        f"Behind its single meter, {name} is taken to sell for no more than it costs to buy."
        for name, carrier in site.carriers.items()
        if carrier.metering == "single" and _sale_can_beat_purchase(name, modes)
    ]
    notes += [
        f"Left out: the demand charges and limits of the tariff periods of {name}."
        for name, carrier in site.carriers.items()
        if carrier.tariff_periods
    ]
    tax = days.mean(year.profile(site.control.co2_tax_eur_kg))
    tree = build_tree(table)
    return Study(site, table, tree, technologies, modes, days, years, seasonal, tax, notes)


def _units(
    technologies: list[Technology], year: SiteYear, levels: dict[str, Levels]
) -> dict[str, Coefficients]:
    levels_c = {carrier: each.temp_c for carrier, each in levels.items()}
    return {t.name: coefficients_of(t, year, levels_c) for t in technologies if t.equipment}


def _levels(technologies: list[Technology], year: SiteYear) -> dict[str, Levels]:
    """The levels of each carrier for which the temperature matters to something."""
    units = _units(technologies, year, {}).values()
    ways = [way for unit in units for way in unit.conversions if way.temp_c is not None]
    carriers = {carrier for way in ways for carrier in (way.output, *way.flows)}
    carriers |= {u.store.carrier for u in units if u.store and u.store.temp_c is not None}
    return {name: found for name in sorted(carriers) if (found := levels_of(year, name, units))}


def _typical_days(
    table: Invest, years: Mapping[str | None, SiteYear], units: dict[str, Coefficients]
) -> Days:
    year = years[None]
    ways = [way for unit in units.values() for way in unit.conversions]
    suns = [way.most_kw for way in ways if way.is_free and np.ndim(way.most_kw)]
    stays = [u.store.use_kw for u in units.values() if u.store and np.ndim(u.store.use_kw)]
    prices = [p for name in year.site.carriers if (p := year.price_eur_kwh(name)) is not None]
    features = [*year.demand_kw.values(), *map(np.asarray, [*suns[:1], *stays[:1]]), *prices]
    by_weather = any(np.ndim(kwh) for way in ways for kwh in way.flows.values())
    if by_weather or any(way.temp_c is not None for way in ways) or not features:
        features.append(year.outdoor_temp_c)
    peaks = [demand for each in years.values() for demand in each.demand_kw.values()]
    return choose_days(features, peaks, table.typical_days)


def _is_seasonal(technology: Technology, unit: Coefficients | None, year: SiteYear) -> bool:
    if unit is None or (store := unit.store) is None or np.ndim(store.use_kw):
        return False
    if technology.asset.seasonal is not None:
        return technology.asset.seasonal
    size_kwh, most = np.max(store.most_kwh), getattr(technology.asset, "max_units", 1)
    demand_kw = np.mean(year.demand_kw.get(store.carrier, 0.0))
    return bool(
        size_kwh > _SEASONAL_DISCHARGE_H * np.max(store.max_discharge_kw)
        or size_kwh * most > _SEASONAL_DEMAND_H * demand_kw
    )


def _equipment_notes(units: dict[str, Coefficients]) -> list[str]:
    notes = [
        f"{name} takes {np.mean(store.use_kw) * 8.76 / store.charge_efficiency:.1f} MWh of "
        f"{store.carrier} a year, in the best hours that it allows."
        for name, unit in units.items()
        if (store := unit.store) and np.ndim(store.use_kw)
    ]
    left_out = [f"{name}'s {' and '.join(u.left_out)}" for name, u in units.items() if u.left_out]
    return notes + [f"Left out: {'; '.join(left_out)}."] * bool(left_out)


def _sale_can_beat_purchase(carrier: str, modes: list[Mode]) -> bool:
    for mode in modes:
        price = {
            c.sells: c.price_eur_kwh for c in mode.contracts if c.carrier == carrier and c.max_kw
        }
        if len(price) == 2 and (price[True] > price[False]).any():
            return True
    return False


def _contracts(site: Site, table: Invest, year: SiteYear, days: Days) -> list[list[Contract]]:
    """The contracts on offer for each purchase and each sale, the present one first."""
    choices = []
    for (name, carrier), sells in itertools.product(site.carriers.items(), (False, True)):
        others = {
            key: tariff
            for key, tariff in table.tariffs.items()
            if tariff.carrier == name and sells == (tariff.price_eur_kwh is None)
        }
        price = year.price_eur_kwh(name, sells)
        if price is None and not others:
            continue
        limit_kw = carrier.max_sale_kw if sells else carrier.max_purchase_kw
        limit_kw = math.inf if limit_kw is None else limit_kw
        current = Contract(
            "current",
            name,
            sells,
            np.zeros(len(days.hours)) if price is None else days.mean(price),
            0.0 if price is None else limit_kw,
            days.mean(year.co2_kg_kwh(name)),
            carrier.primary_energy_factor,
            0.0 if sells else carrier.demand_charge_eur_kw,
        )
        offers = [_offer(key, t, current, limit_kw, year, days) for key, t in others.items()]
        choices.append([current, *offers])
    return choices


def _offer(
    name: str, tariff: Tariff, current: Contract, limit_kw: float, year: SiteYear, days: Days
) -> Contract:
    def either(given: float | None, default: float) -> float:
        return default if given is None else given

    price, co2 = tariff.price_eur_kwh or tariff.sale_price_eur_kwh, tariff.co2_kg_kwh
    assert price is not None
    return Contract(
        name,
        current.carrier,
        current.sells,
        days.mean(year.tariff(price, tariff.carrier)),
        either(tariff.max_kw, limit_kw),
        current.co2_kg_kwh if co2 is None else days.mean(year.profile(co2)),
        either(tariff.primary_energy_factor, current.primary_energy_factor),
        either(tariff.demand_charge_eur_kw, current.demand_charge_eur_kw),
        tariff.fee_eur_year,
        tariff.indexed,
        range(tariff.first_year, tariff.last_year + 1),
    )
