"""What an investment study may buy, keep or sign."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from enrima_ctl.core.schedule import Profile
from enrima_ctl.core.table import (
    Azimuth,
    Fraction,
    Name,
    NonNegative,
    Positive,
    Table,
    Tilt,
    WaterTemp,
    require_order,
)
from enrima_ctl.equipment import AnyEquipment, Converter

MAX_YEARS = 50


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


# One number, or a list with one for each year, of which the last holds from then on.
_BY_YEAR = Field(min_length=1, max_length=100)
Yearly = Annotated[tuple[NonNegative, ...], _BY_YEAR, BeforeValidator(_as_list)]
SignedYearly = Annotated[tuple[float, ...], _BY_YEAR, BeforeValidator(_as_list)]
YearlyFraction = Annotated[tuple[Fraction, ...], _BY_YEAR, BeforeValidator(_as_list)]
Year = Annotated[int, Field(ge=1, le=MAX_YEARS)]


def in_year(values: tuple[float, ...], index: int) -> float:
    """A yearly key's value, counting from 0."""
    return values[min(index, len(values) - 1)]


ASSET_KEYS_BY_YEAR = ("availability", "other_inputs", "saves")
EQUIPMENT_KEYS_BY_YEAR = (
    *("efficiency", "byproducts", "rated_cop", "performance_ratio"),
    *("charge_efficiency", "discharge_efficiency", "max_charge_kw", "max_discharge_kw"),
    *("min_level", "max_level", "rest_level"),
)


class OtherInput(Table):
    """A further carrier that a converter can run on, in any mix with its own."""

    efficiency: Annotated[float, Field(gt=0, le=12)]
    """Main output per kWh of it."""
    byproducts: dict[Name, Positive] | None = None
    """Further outputs per kWh of it. By default, the converter's."""

    def byproducts_in(self, converter: Converter) -> dict[str, float]:
        """The further outputs per kWh of it, when this converter runs on it."""
        return converter.byproducts if self.byproducts is None else self.byproducts


class ReverseMode(Table):
    """A second way for a converter to run, in turn with its first."""

    input: Name | None = None
    """What it then draws. By default, the converter's output."""
    output: Name | None = None
    """What it then makes. By default, the converter's input."""
    capacity_kw: Positive
    """Its greatest main output then."""
    efficiency: Annotated[float, Field(gt=0, le=12)]
    """Main output per kWh drawn."""
    byproducts: dict[Name, Positive] = Field(default_factory=dict)
    """Further outputs per kWh drawn, by carrier."""


class Orientation(Table):
    """One way in which panels can stand on a surface."""

    azimuth_deg: Azimuth = 180.0
    """Clockwise from north: south is 180."""
    tilt_deg: Tilt
    """From the horizontal: a facade is 90."""
    ground_cover: Annotated[float, Field(ge=0.05, le=1)] | None = None
    """For rows on a flat roof, their slant height over their spacing."""

    @property
    def label(self) -> str:
        """Such as ``az180_tilt30_cover50``."""
        cover = f"_cover{self.ground_cover * 100:.0f}" if self.ground_cover else ""
        return f"az{self.azimuth_deg:.0f}_tilt{self.tilt_deg:.0f}{cover}"


class Surface(Table):
    """A roof or a facade that can carry panels."""

    area_m2: Positive
    """What is free for them."""
    orientations: Annotated[tuple[Orientation, ...], Field(min_length=1, max_length=20)]
    """The ways in which they could stand. The study chooses."""
    horizon_deg: Annotated[
        tuple[Annotated[float, Field(ge=0, le=90)], ...],
        Field(min_length=1, max_length=360),
        BeforeValidator(_as_list),
    ] = (0.0,)
    """The elevation of hills and neighbours, at even steps clockwise from north."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len({way.label for way in self.orientations}) < len(self.orientations):
            raise ValueError("two of the orientations are the same; remove one")
        return self


class PriceBand(Table):
    """The price of an order from a size up."""

    from_units: NonNegative
    """The smallest order in the band."""
    cost_eur: NonNegative
    """The price of each unit of such an order."""
    fixed_cost_eur: NonNegative = 0.0
    """Paid once for such an order."""


class Asset(Table):
    """What it takes to own one unit of something."""

    lifetime_years: Annotated[int, Field(ge=1, le=200)] | None = None
    """By default it outlasts the study."""
    ageing_per_year: YearlyFraction = (0.0,)
    """The share of its capacity that it loses in a year, or a list by age."""
    maintenance_eur_year: NonNegative = 0.0
    """Upkeep of a unit, used or not."""
    removal_eur: SignedYearly = (0.0,)
    """Taking a unit out, or a list by age from 1. Negative if it can be sold."""
    embodied_co2_kg: NonNegative = 0.0
    """Emitted in making a unit."""
    space_m2: dict[Name, Positive] = Field(default_factory=dict)
    """What a unit takes of each of `invest.space_m2`."""
    availability: Profile = Profile.flat(1.0)
    """The share of its capacity that can be used, by time. Not for stores or building works."""
    other_inputs: Annotated[dict[Name, OtherInput], Field(max_length=4)] = Field(
        default_factory=dict
    )
    """For a converter, by carrier."""
    also_draws: dict[Name, Positive] = Field(default_factory=dict)
    """What a converter needs besides its input, per kWh of main output, by carrier."""
    reverse: ReverseMode | None = None
    """If a converter can also run another way."""
    dumps_byproducts: bool = False
    """Whether it can run while its byproducts are not wanted."""
    temp_c: WaterTemp | None = None
    """How hot its heat is at most, or how hot a store is kept."""
    seasonal: bool | None = None
    """Whether a store carries energy from day to day. By default, if it is large."""
    from_year: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """How all its units perform from a year of the study on: `from_year.6.efficiency = 0.8`."""

    @model_validator(mode="after")
    def _check_asset(self) -> Self:
        if not all(0 <= value <= 1 for value in self.availability.values):
            raise ValueError("availability is a share; keep it from 0 to 1")
        keys = (*EQUIPMENT_KEYS_BY_YEAR, *ASSET_KEYS_BY_YEAR)
        for year, changes in self.from_year.items():
            if year not in map(str, range(2, MAX_YEARS + 1)):
                raise ValueError(f"from_year.{year}: use a year of the study, 2 to {MAX_YEARS}")
            if unknown := sorted(set(changes) - set(keys)):
                raise ValueError(
                    f"from_year.{year}.{unknown[0]} cannot change by year; use {', '.join(keys)}"
                )
        return self


class Existing(Asset):
    """More about a piece of the site's equipment, which counts as one unit."""

    age_years: Annotated[int, Field(ge=0, le=200)] = 0
    """Its age at the start."""
    replacement_eur: NonNegative | None = None
    """Renews it at the end of each lifetime, if it is kept. If left out, it goes then."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.replacement_eur is not None and self.lifetime_years is None:
            raise ValueError("replacement_eur has no effect without lifetime_years; add that too")
        return self


class Offer(Asset):
    """Something that can be bought."""

    cost_eur: NonNegative
    """The price of a unit, installed."""
    subsidy_eur: Yearly = (0.0,)
    """The grant for a unit, or a list by year. It never exceeds the price."""
    first_year: Year = 1
    """The first year in which it can be had."""

    @model_validator(mode="after")
    def _check_offer(self) -> Self:
        if -min(self.removal_eur) > self.cost_eur:
            raise ValueError("removal_eur earns more than cost_eur; a used unit cannot, so fix one")
        return self


class SizedOffer(Offer):
    """Something of which more or less can be bought."""

    max_units: Annotated[float, Field(gt=0, le=1e6)]
    """The most that the site has room for at one time."""
    min_units: NonNegative = 0.0
    """The smallest order."""
    whole_units: bool = True
    """With `false`, any size can be bought."""
    fixed_cost_eur: NonNegative = 0.0
    """Paid for each order, whatever its size."""
    fixed_embodied_co2_kg: NonNegative = 0.0
    """Emitted for each order, whatever its size."""
    price_bands: Annotated[tuple[PriceBand, ...], Field(max_length=5)] = ()
    """Other prices for larger orders."""

    @property
    def all_bands(self) -> list[PriceBand]:
        """Its own price, and then those for larger orders."""
        own = PriceBand(from_units=0, cost_eur=self.cost_eur, fixed_cost_eur=self.fixed_cost_eur)
        return [own, *self.price_bands]

    @property
    def has_orders(self) -> bool:
        """Whether what an order costs is not in proportion to its size."""
        return bool(self.fixed_cost_eur or self.fixed_embodied_co2_kg or self.price_bands)

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        require_order(self, "min_units", "max_units")
        starts = [band.from_units for band in self.all_bands]
        if starts != sorted(set(starts)) or starts[-1] > self.max_units:
            raise ValueError("the from_units of price_bands must rise from over 0 to max_units")
        if self.whole_units and self.max_units < 1:
            raise ValueError("max_units is under one unit; raise it or set whole_units = false")
        return self


class Candidate(SizedOffer):
    """Equipment that could be installed."""

    equipment: AnyEquipment
    """One unit, with the keys of an `[equipment]` table."""
    surfaces: tuple[Name, ...] = ()
    """For panels, where they could go. These set their tilt and azimuth."""
    panel_m2: Positive | None = None
    """The area of a unit of panels."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.surfaces) != bool(self.panel_m2):
            raise ValueError("surfaces and panel_m2 need each other; give both or neither")
        if self.surfaces and not hasattr(self.equipment, "tilt_deg"):
            raise ValueError("only panels stand on surfaces; remove them")
        if len(set(self.surfaces)) < len(self.surfaces):
            raise ValueError("surfaces names one twice; remove it")
        if self.equipment.is_load:
            raise ValueError("a load saves nothing, so it is no candidate; add it to [equipment]")
        return self


class PassiveMeasure(SizedOffer):
    """A passive measure with a known saving, such as new lighting."""

    max_units: Annotated[float, Field(gt=0, le=1e6)] = 1.0
    """The most that can be in place."""
    saves: Annotated[dict[Name, Fraction], Field(min_length=1)]
    """The share of each carrier's demand that a unit saves."""


class Package(Offer):
    """A renovation whose effect is simulated. At most one package is in place."""

    changes: dict[str, Any]
    """The keys under `zones` and `heating` as they would be afterwards."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.changes or not set(self.changes) <= {"zones", "heating"}:
            raise ValueError("changes must hold keys under zones or heating, and no others")
        if any(self.ageing_per_year):
            raise ValueError("a package does not age; remove ageing_per_year")
        return self


class Tariff(Table):
    """A contract that could take the place of a carrier's own, year by year."""

    carrier: Name
    """What is bought or sold."""
    price_eur_kwh: Profile | None = None
    """The price of a contract to buy."""
    sale_price_eur_kwh: Profile | None = None
    """The price of a contract to sell."""
    max_kw: NonNegative | None = None
    """The contract's limit. By default, that of the carrier."""
    fee_eur_year: float = 0.0
    """Its standing charge, over that of the present contract."""
    demand_charge_eur_kw: NonNegative | None = None
    """Charged on each month's highest purchase. By default, that of the carrier."""
    co2_kg_kwh: Profile | None = None
    """By default, that of the carrier."""
    primary_energy_factor: NonNegative | None = None
    """By default, that of the carrier."""
    indexed: bool = True
    """With `false`, the price is fixed and does not follow the carrier's trend."""
    first_year: Year = 1
    """The first year in which it is offered."""
    last_year: Year = MAX_YEARS
    """The last such year."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.price_eur_kwh is None) == (self.sale_price_eur_kwh is None):
            raise ValueError("give either price_eur_kwh or sale_price_eur_kwh")
        for key in ("demand_charge_eur_kw", "co2_kg_kwh", "primary_energy_factor"):
            if self.price_eur_kwh is None and getattr(self, key) is not None:
                raise ValueError(f"a contract to sell has no {key}; remove it")
        require_order(self, "first_year", "last_year")
        return self
