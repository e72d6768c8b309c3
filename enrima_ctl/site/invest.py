"""The investment study."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from enrima_ctl.core.schedule import Profile
from enrima_ctl.core.table import Fraction, Name, NonNegative, Positive, Table, WaterTemp
from enrima_ctl.site.invest_options import (
    Candidate,
    Existing,
    Package,
    PassiveMeasure,
    Surface,
    Tariff,
    Year,
    Yearly,
)

MAX_NODES = 2000
Objective = Literal["cost", "co2", "primary_energy"]
Driven = Literal["prices", "sale_prices", "demands", "co2", "costs", "upkeep"]
USES = ("home", "office", "school", "shop", "restaurant", "hotel", "hospital")


def _as_shares(value: Any) -> Any:
    shares = {value: 1.0} if isinstance(value, str) else value
    if isinstance(shares, dict) and (unknown := [use for use in shares if use not in USES]):
        raise ValueError(f"{unknown[0]!r} is not a known use; use one of {', '.join(USES)}")
    return shares


class Trend(Table):
    """An uncertain index that starts at 1, and what it multiplies."""

    growth: Annotated[float, Field(ge=-0.5, le=0.5)] = 0.0
    """The mean yearly growth: 0.05 for 5%."""
    volatility: Annotated[float, Field(ge=0, le=0.5)] = 0.0
    """The standard deviation of a year's growth."""
    prices: tuple[Name, ...] = ()
    """Carriers whose purchase price follows it."""
    sale_prices: tuple[Name, ...] = ()
    """Carriers whose sale price follows it."""
    demands: tuple[Name, ...] = ()
    """Carriers whose demand follows it."""
    co2: tuple[Name, ...] = ()
    """Carriers whose emission factor follows it."""
    costs: tuple[Name, ...] = ()
    """Candidates, measures, packages and existing equipment whose price follows it."""
    upkeep: tuple[Name, ...] = ()
    """The same kinds of thing, whose maintenance and running cost follow it."""
    correlation: dict[Name, Annotated[float, Field(ge=-1, le=1)]] = Field(default_factory=dict)
    """With other trends, by name. Give each pair once."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not any(getattr(self, key) for key in get_args(Driven)):
            raise ValueError(f"drives nothing; add one of {', '.join(get_args(Driven))}")
        return self


class Demand(Table):
    """A carrier's yearly use, where the bills give it."""

    load_kwh: NonNegative | None = None
    """The carrier's `load_kw` is scaled to this."""
    load_shape: Profile | None = None
    """Spread `load_kwh` in proportion to this, and not to `load_kw`."""
    profile: Literal["electricity", "hot_water", "occupancy", "flat"] | None = None
    """Spread `load_kwh` by this standard profile of `invest.use`."""
    temp_c: WaterTemp | None = None
    """How hot the load is wanted. By default, as hot as the carrier's circuits get."""
    zones_kwh: NonNegative | None = None
    """What the zones draw is scaled to this."""
    heating_base_c: Profile | None = None
    """Spread `zones_kwh` by degree-hours below this, and not as simulated."""
    cooling_base_c: Profile | None = None
    """Spread `zones_kwh` by degree-hours above this, and not as simulated."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.zones_kwh is None and (self.heating_base_c, self.cooling_base_c) != (None, None):
            raise ValueError("a base temperature has no effect without zones_kwh; add that too")
        if self.load_shape and (self.load_kwh is None or min(self.load_shape.values) < 0):
            raise ValueError("load_shape needs load_kwh, and values of 0 or more")
        if self.profile and (self.load_kwh is None or self.load_shape):
            raise ValueError("profile needs load_kwh, and cannot stand beside load_shape")
        return self


class Pollutant(Table):
    """An emission other than CO₂."""

    purchase_kg_kwh: dict[Name, NonNegative] = Field(default_factory=dict)
    """Per kWh bought, by carrier."""
    input_kg_kwh: dict[Name, NonNegative] = Field(default_factory=dict)
    """Per kWh drawn, by the name of the equipment or candidate."""
    max_kg_year: Yearly | None = None
    """The limit in every scenario, or a list by year."""


class Setting(Table):
    """A variant of the study, chosen with `--setting`."""

    title: Annotated[str, Field(max_length=200)] = ""
    """Appears in the answer."""
    includes: tuple[str, ...] = ()
    """Other settings, whose changes are made first."""
    changes: dict[str, Any] = Field(default_factory=dict)
    """Keys of the site file that differ, those under `invest` too."""


class Invest(Table):
    """The investment study."""

    years: Year = 16
    """The length of the study. Year 1 is now."""
    discount_rate: Annotated[float, Field(ge=0, le=0.5)] = 0.05
    """Yearly, in the same terms as the trends: both nominal or both real."""
    branch_years: tuple[Annotated[int, Field(ge=2, le=50)], ...] = (6, 11)
    """The years in which a stage of the scenario tree begins, as far as the study reaches."""
    branches: Annotated[int, Field(ge=2, le=25)] = 5
    """The branches from each node at the start of a stage."""
    decision_years: Annotated[tuple[Year, ...], Field(min_length=1)] | None = None
    """The years in which things can be bought. By default, all."""
    seed: Annotated[int, Field(ge=0)] = 0
    """Seeds the scenario tree."""
    typical_days: Annotated[int, Field(ge=1, le=60)] = 12
    """The days that stand for the year, besides the peak days."""
    objective: Objective = "cost"
    """What to minimise."""
    risk_weight: Fraction = 0.0
    """0 minimises the objective's mean, and 1 its CVaR."""
    confidence: Annotated[float, Field(ge=0, lt=1)] = 0.95
    """CVaR is the mean of the worst scenarios, whose share is 1 less this."""
    residual_value: bool = False
    """Credit what is bought with the share of its life that is left at the end."""
    unserved_eur_kwh: Positive | None = None
    """The cost of demand that is not met. By default, all demand must be met."""
    ghi_kwh_m2_year: Annotated[float, Field(ge=300, le=3000)] | None = None
    """Sun on the horizontal, without a weather file. By default 45% of that above the air."""
    budget_eur_year: Yearly | None = None
    """The limit on net spending for installing, renewing and removing, or a list by year."""
    space_m2: dict[Name, Yearly] = Field(default_factory=dict)
    """Areas that several things compete for, such as a roof; each may be a list by year."""
    surfaces: Annotated[dict[Name, Surface], Field(max_length=20, default_factory=dict)]
    """Roofs and facades that can carry panels."""
    max_grid_usage: Positive | None = None
    """The limit on buying and selling electricity, as a multiple of today's highest demand."""
    max_co2_kg_year: Yearly | None = None
    """The limit on CO₂ from operation in every scenario, or a list by year."""
    min_efficiency: Yearly | None = None
    """The least demand and sales per kWh of primary energy, or a list by year."""
    primary_energy_cut: Fraction | None = None
    """The required cut in expected primary energy, against doing nothing: 0.3 for 30%."""
    changes: dict[str, Any] = Field(default_factory=dict)
    """Keys of the site file that differ in the study."""
    use: Annotated[dict[str, Positive], BeforeValidator(_as_shares)] = Field(default_factory=dict)
    """What the building is used for, or each use's share of the demand."""
    demand: dict[Name, Demand] = Field(default_factory=dict)
    """Yearly use, by carrier."""
    trends: Annotated[dict[Name, Trend], Field(max_length=20, default_factory=dict)]
    """What is uncertain, or grows."""
    existing: dict[Name, Existing] = Field(default_factory=dict)
    """Age and upkeep of the site's equipment, by its name."""
    candidates: Annotated[dict[Name, Candidate], Field(max_length=40, default_factory=dict)]
    """Equipment that could be installed."""
    measures: Annotated[dict[Name, PassiveMeasure], Field(max_length=20, default_factory=dict)]
    """Passive measures."""
    packages: Annotated[dict[Name, Package], Field(max_length=10, default_factory=dict)]
    """Renovation packages."""
    tariffs: Annotated[dict[Name, Tariff], Field(max_length=20, default_factory=dict)]
    """Other contracts."""
    pollutants: Annotated[dict[Name, Pollutant], Field(max_length=10, default_factory=dict)]
    """Emissions other than CO₂."""
    settings: dict[str, Setting] = Field(default_factory=dict)
    """Variants of the study."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if list(self.branch_years) != sorted(set(self.branch_years)):
            raise ValueError("branch_years must rise; sort them and give each once")
        nodes = sum(
            self.branches ** sum(year >= branch for branch in self.branch_years)
            for year in range(1, self.years + 1)
        )
        if nodes > MAX_NODES:
            raise ValueError(
                f"the scenario tree would have {nodes} nodes, over the limit of {MAX_NODES}; "
                "use fewer branches, branch_years or years"
            )
        if "current" in self.tariffs:
            raise ValueError("tariffs.current: that name is the carrier's own; choose another")
        return self
