"""A study as numbers: its technologies, its tree, and how the site can run on typical days."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from enrima_ctl.core.errors import InputError
from enrima_ctl.core.series import Array
from enrima_ctl.equipment import Converter, HeatPump, Solar, Storage
from enrima_ctl.invest.days import Days, choose_days
from enrima_ctl.invest.tree import TreeNode, build_tree
from enrima_ctl.invest.year import SiteYear
from enrima_ctl.physics.heat_pump import cop
from enrima_ctl.site.invest import Driven, Invest
from enrima_ctl.site.invest_check import later_sites
from enrima_ctl.site.invest_options import (
    MAX_YEARS,
    Asset,
    Existing,
    Package,
    PassiveMeasure,
    Tariff,
)
from enrima_ctl.site.schema import Site

METRICS = ("cost", "co2", "primary_energy")
COST, CO2, PRIMARY = range(3)
MAX_MODES = 24
MAX_PROGRAMS = 200
Plant = Converter | HeatPump | Solar | Storage


@dataclass(frozen=True, eq=False)
class Technology:
    """Anything that is owned in units: equipment, a passive measure or a package."""

    name: str
    asset: Asset
    equipment: Plant | None = None

    @property
    def unit_size(self) -> tuple[float, str]:
        """The size of a unit, and what it is measured in."""
        if isinstance(self.equipment, Storage):
            return self.equipment.capacity_kwh, "kWh"
        return (self.equipment.capacity_kw, "kW") if self.equipment else (1.0, "units")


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
    available_kw: dict[str, Array]
    """The most that a new unit can make, by technology."""
    cop: dict[str, Array]
    """By heat pump."""


@dataclass(frozen=True, eq=False)
class Mode:
    """One way to run a year: a renovation package or none, and a contract for each trade."""

    package: str | None
    contracts: tuple[Contract, ...]
    demand_kw: dict[str, Array]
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
    months: Array
    """The month of each day of the year."""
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

    def index(self, node: TreeNode, key: Driven, of: str) -> float:
        """The product of the trends that drive a quantity."""
        trends = self.table.trends.items()
        return math.prod(node.trends[name] for name, trend in trends if of in getattr(trend, key))


def build_study(site: Site, years: Mapping[str | None, SiteYear]) -> Study:
    """Reduce the site's year, as it is (key None) and after each package, to a study."""
    table, year = site.invest, years[None]
    assert table is not None
    sites = {1: site} | later_sites(site)
    by_year = {first: _technologies(then) for first, then in sites.items()}
    technologies = by_year[1]
    suns = [year.sun(t.equipment) for t in technologies if isinstance(t.equipment, Solar)]
    prices = [p for name in site.carriers if (p := year.price_eur_kwh(name)) is not None]
    demands = list(year.demand_kw.values())
    features = [*demands, *suns[:1], *prices]
    if any(isinstance(t.equipment, HeatPump) for t in technologies) or not features:
        features.append(year.outdoor_temp_c)
    peaks = [demand for each in years.values() for demand in each.demand_kw.values()]
    days = choose_days(features, peaks, table.typical_days)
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
        eras = [_era(first, then, each, days) for first, then in by_year.items()]
        for contracts in itertools.product(*choices):
            modes.append(Mode(package, contracts, demand_kw, eras))
    notes = list(year.notes)
    plain = [
        t.name
        for t in technologies
        if isinstance(t.equipment, Converter | HeatPump)
        and (t.equipment.min_load or t.equipment.part_load)
    ]
    if plain:
        notes.append(f"Minimum loads and part-load curves are left out: {', '.join(plain)}.")
    notes += [
        f"Behind its single meter, {name} is taken to sell for no more than it costs to buy."
        for name, carrier in site.carriers.items()
        if carrier.metering == "single" and _sale_can_beat_purchase(name, modes)
    ]
    tax = days.mean(year.profile(site.control.co2_tax_eur_kg))
    return Study(site, table, build_tree(table), technologies, modes, days, year.months, tax, notes)


def _sale_can_beat_purchase(carrier: str, modes: list[Mode]) -> bool:
    for mode in modes:
        price = {
            c.sells: c.price_eur_kwh for c in mode.contracts if c.carrier == carrier and c.max_kw
        }
        if len(price) == 2 and (price[True] > price[False]).any():
            return True
    return False


def _technologies(site: Site) -> list[Technology]:
    table = site.invest
    assert table is not None
    for carrier in site.carriers:
        if sum(m.saves.get(carrier, 0) * m.max_units for m in table.measures.values()) > 1 + 1e-9:
            raise InputError(
                f"invest.measures: together they could save more than all the {carrier} demand; "
                "lower saves or max_units"
            )
    works: dict[str, PassiveMeasure | Package] = {**table.measures, **table.packages}
    return [
        *(
            Technology(name, table.existing.get(name, Existing()), item)
            for name, item in site.equipment.items()
            if isinstance(item, Converter | HeatPump | Solar | Storage)
        ),
        *(Technology(name, offer, offer.equipment) for name, offer in table.candidates.items()),
        *(Technology(name, offer) for name, offer in works.items()),
    ]


def _era(first_year: int, technologies: list[Technology], year: SiteYear, days: Days) -> Era:
    available_kw, cops = {}, {}
    outdoor_c = days.pick(year.outdoor_temp_c)
    for technology in technologies:
        name, item = technology.name, technology.equipment
        if item is None or isinstance(item, Storage):
            continue
        share = days.mean(year.profile(technology.asset.availability))
        if isinstance(item, Solar):
            share = share * days.scaled(year.sun(item))
        elif isinstance(item, HeatPump):
            source_c = outdoor_c if item.source_temp_c is None else item.source_temp_c
            supply_c = item.supply_temp_c or year.site.heating.supply_temp_c
            rated = item.rated_cop, item.rated_source_c, item.rated_supply_c
            cops[name] = np.ones(len(share)) * cop(source_c, supply_c, *rated)
        available_kw[name] = item.capacity_kw * share
    return Era(first_year, technologies, available_kw, cops)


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
