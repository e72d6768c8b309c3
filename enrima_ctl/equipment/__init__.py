"""The equipment that makes, converts and stores energy."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from enrima_ctl.core.schedule import Period
from enrima_ctl.core.table import (
    Azimuth,
    Efficiency,
    Fraction,
    Name,
    NonNegative,
    OutdoorTemp,
    Positive,
    Table,
    Tilt,
    WaterTemp,
    require_order,
)


class Unit(Table):
    """What converters and heat pumps share."""

    capacity_kw: Positive
    """The greatest main output."""
    running_cost_eur_kwh: NonNegative = 0.0
    """Upkeep per kWh of main output."""
    min_load: Fraction = 0.0
    """The unit is off, or above this share of its capacity."""
    min_run_minutes: Annotated[float, Field(ge=0, le=1440)] = 0.0
    """Once started, it runs this long. Needs `min_load`."""
    part_load: tuple[tuple[Efficiency, Annotated[float, Field(ge=0.1, le=2)]], ...] = ()
    """Pairs of load and efficiency, each relative to full load: `[[0.3, 0.85], [0.6, 0.96]]`."""

    @model_validator(mode="after")
    def _check_unit(self) -> Self:
        if self.min_run_minutes and not self.min_load:
            raise ValueError("min_run_minutes has no effect without min_load; add that too")
        loads = [load for load, _ in self.part_load]
        if loads != sorted(set(loads)):
            raise ValueError("the loads of part_load must rise; sort the pairs")
        return self


class Converter(Unit):
    """A boiler, CHP unit, chiller or heat exchanger."""

    kind: Literal["converter"] = "converter"
    input: Name
    """The carrier that it draws."""
    output: Name
    """The carrier of its main output."""
    efficiency: Annotated[float, Field(gt=0, le=12)]
    """Main output per kWh drawn, at full load; for a chiller, its COP."""
    byproducts: dict[Name, Positive] = Field(default_factory=dict)
    """Further outputs per kWh drawn, by carrier."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len({self.input, self.output, *self.byproducts}) < 2 + len(self.byproducts):
            raise ValueError("input, output and byproducts must be different carriers")
        return self


class HeatPump(Unit):
    """A heat pump whose COP follows its source and supply temperatures."""

    kind: Literal["heat_pump"] = "heat_pump"
    input: Name = "electricity"
    """The carrier that it draws."""
    output: Name = "heat"
    """The carrier that it heats."""
    rated_cop: Annotated[float, Field(gt=1, le=10)]
    """The nameplate COP."""
    rated_source_c: OutdoorTemp = 7.0
    """The source temperature of that COP."""
    rated_supply_c: WaterTemp = 35.0
    """The supply temperature of that COP."""
    source_temp_c: OutdoorTemp | None = None
    """A steady source, such as the ground. By default, the outdoor air."""
    supply_temp_c: WaterTemp | None = None
    """A fixed supply temperature. By default, that of the heating circuit."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.input == self.output:
            raise ValueError("input and output must be different carriers")
        return self


class Solar(Table):
    """PV or solar-thermal panels. The plan may curtail them."""

    kind: Literal["solar"] = "solar"
    output: Name = "electricity"
    """The carrier that they make."""
    capacity_kw: Positive
    """The output under 1000 W/m²."""
    performance_ratio: Efficiency = 0.85
    """The share left after losses."""
    azimuth_deg: Azimuth | None = 180.0
    """Clockwise from north: south is 180."""
    tilt_deg: Tilt = 30.0
    """From the horizontal."""
    running_cost_eur_kwh: NonNegative = 0.0
    """Upkeep per kWh made."""


class Storage(Table):
    """A battery or a hot-water tank."""

    kind: Literal["storage"] = "storage"
    carrier: Name
    """What it holds."""
    capacity_kwh: Positive
    """Its size."""
    max_charge_kw: Positive
    """The most that it takes from the carrier."""
    max_discharge_kw: Positive
    """The most that it gives to the carrier."""
    charge_efficiency: Efficiency = 0.95
    """Stored per kWh taken."""
    discharge_efficiency: Efficiency = 0.95
    """Given per kWh removed."""
    loss_per_h: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """The share of its content lost in an hour."""
    min_level: Fraction = 0.0
    """Its floor, as a share of capacity."""
    max_level: Fraction = 1.0
    """Its ceiling."""
    rest_level: Fraction = 0.5
    """A plan leaves at least this at its end, and starts here if the level was never read."""
    running_cost_eur_kwh: NonNegative = 0.0
    """Wear per kWh given."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_order(self, "min_level", "rest_level")
        require_order(self, "rest_level", "max_level")
        return self


class Vehicle(Table):
    """An electric vehicle on its charger."""

    kind: Literal["ev"] = "ev"
    carrier: Name = "electricity"
    """What charges it."""
    capacity_kwh: Positive
    """Its battery."""
    max_charge_kw: Positive
    """Its charger."""
    charge_efficiency: Efficiency = 0.92
    """Stored per kWh taken."""
    plugged_in: Annotated[tuple[Period, ...], Field(min_length=1)]
    """When it is on the charger."""
    arrival_level: Fraction = 0.3
    """The share of capacity with which it is expected back."""
    departure_level: Fraction = 0.8
    """The share with which it must leave."""


Equipment = Annotated[Converter | HeatPump | Solar | Storage | Vehicle, Field(discriminator="kind")]


def carriers_of(item: Equipment) -> tuple[list[str], list[str]]:
    """The carriers that a piece of equipment draws, and those that it makes."""
    if isinstance(item, Converter):
        return [item.input], [item.output, *item.byproducts]
    if isinstance(item, HeatPump):
        return [item.input], [item.output]
    if isinstance(item, Solar):
        return [], [item.output]
    return [item.carrier], []
