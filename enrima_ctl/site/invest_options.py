"""What an investment study may buy, keep or sign."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from enrima_ctl.core.schedule import Profile
from enrima_ctl.core.table import Fraction, Name, NonNegative, Positive, Table, require_order
from enrima_ctl.equipment import Converter, HeatPump, Solar, Storage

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

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        require_order(self, "min_units", "max_units")
        if self.whole_units and self.max_units < 1:
            raise ValueError("max_units is under one unit; raise it or set whole_units = false")
        return self


class Candidate(SizedOffer):
    """Equipment that could be installed."""

    equipment: Annotated[Converter | HeatPump | Solar | Storage, Field(discriminator="kind")]
    """One unit, with the keys of an `[equipment]` table."""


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
