"""A zone of the building: its envelope, emitter, ventilation and schedules."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from enrima_ctl.core.schedule import Comfort, Profile
from enrima_ctl.core.table import (
    Azimuth,
    Fraction,
    Name,
    NonNegative,
    OutdoorTemp,
    Positive,
    RoomTemp,
    Table,
    Tilt,
    require_order,
)

Construction = Literal["air_only", "very_light", "light", "medium", "heavy", "very_heavy"]
UValue = Annotated[float, Field(ge=0, le=10)]


class Window(Table):
    """Glazing that faces one way."""

    area_m2: Positive
    """The glazed area."""
    u_w_m2k: UValue = 1.8
    """Heat loss. Set 0 if the zone's envelope area includes the glazing."""
    g_value: Fraction = 0.6
    """The share of the sun that the glass lets in."""
    shading_factor: Fraction = 0.8
    """The share left by frames, blinds and shade."""
    azimuth_deg: Azimuth | None = None
    """Clockwise from north: south is 180. If left out, a quarter faces each way."""
    tilt_deg: Tilt = 90.0
    """From the horizontal."""


class Radiator(Table):
    """All the emitters of a zone, as one."""

    nominal_kw: Positive
    """The nameplate output."""
    nominal_excess_k: Positive = 49.326
    """Log mean of water over room temperature at that output: 49.326 for 80/60/20 °C."""
    exponent: Annotated[float, Field(ge=1, le=1.6)] = 1.33
    """1.33 for radiators, 1.1 for floor heating."""
    max_flow_m3_s: Positive | None = None
    """By default, the flow that carries the nameplate output with a drop of 20 K."""
    min_flow_m3_s: NonNegative = 0.0
    """The flow that the valve cannot shut off."""
    radiant_fraction: Fraction = 0.3
    """The share of the output that warms the mass and not the air."""

    @property
    def full_flow_m3_s(self) -> float:
        """The flow with the valve open."""
        return self.max_flow_m3_s or self.nominal_kw / (20 * 4178.0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min_flow_m3_s >= self.full_flow_m3_s:
            raise ValueError("min_flow_m3_s must be below max_flow_m3_s; lower it")
        return self


class Ventilation(Table):
    """Windows that open, or an air-handling unit (AHU)."""

    kind: Literal["windows", "ahu"] = "windows"
    """Windows let in outside air only, with no fan."""
    fresh_air_m3_s: NonNegative = 0.0
    """The least outside air while the zone is occupied."""
    heat_recovery: Fraction = 0.0
    """The share of that fresh air's heat loss that is recovered."""
    max_flow_m3_s: NonNegative | None = None
    """If left out, the zone gets its fresh air and no more."""
    min_flow_m3_s: NonNegative = 0.0
    """AHU: the least air flow at any time."""
    min_outside_fraction: Fraction = 0.0
    """AHU: the least share of outside air."""
    max_outside_fraction: Annotated[float, Field(gt=0, le=1)] = 1.0
    """AHU: the greatest share of outside air."""
    fan_kw_per_m3_s: NonNegative = 0.0
    """AHU: fan power."""
    fan_carrier: Name = "electricity"
    """AHU: what drives the fan."""
    cooling_kwh_per_kwh: Positive | None = None
    """AHU: energy drawn per kWh of cooling; 1 for chilled water. If left out, there is no coil."""
    cooling_carrier: Name = "electricity"
    """AHU: what the coil draws."""
    supply_air_c: tuple[RoomTemp, RoomTemp] = (18.0, 12.0)
    """AHU: the cooled air's temperature at the two `supply_air_outdoor_c`; linear between."""
    supply_air_outdoor_c: tuple[OutdoorTemp, OutdoorTemp] = (10.0, 20.0)
    """AHU: two rising outdoor temperatures."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        shared = {"kind", "fresh_air_m3_s", "heat_recovery", "max_flow_m3_s"}
        if self.kind == "windows":
            for key, field in type(self).model_fields.items():
                if key not in shared and getattr(self, key) != field.default:
                    raise ValueError(f'windows have no {key}; remove it or set kind = "ahu"')
        elif self.max_flow_m3_s is None:
            raise ValueError("an AHU needs max_flow_m3_s; add it")
        require_order(self, "min_flow_m3_s", "max_flow_m3_s")
        require_order(self, "min_outside_fraction", "max_outside_fraction")
        if self.supply_air_outdoor_c[0] >= self.supply_air_outdoor_c[1]:
            raise ValueError("supply_air_outdoor_c must rise; put the colder one first")
        most = self.max_flow_m3_s
        if most is not None and self.fresh_air_m3_s > most * self.max_outside_fraction:
            raise ValueError(
                "fresh_air_m3_s is more than max_flow_m3_s can bring in; raise max_flow_m3_s"
            )
        return self


class Thermal(Table):
    """A zone's thermal model, as `enrima calibrate` writes it."""

    version: Literal[1] = 1
    """The format of this table."""
    air_capacity_kwh_k: Positive
    """The air, and the furniture and surfaces that follow it quickly."""
    mass_capacity_kwh_k: NonNegative
    """The structure. With 0 the zone is only air."""
    air_loss_kw_k: NonNegative
    """From the air to outdoors, without ventilation."""
    mass_loss_kw_k: NonNegative
    """From the mass to outdoors."""
    coupling_kw_k: Positive
    """Between air and mass."""
    heat_to_mass: Fraction
    """The share of the radiator's output that goes to the mass."""
    solar_to_mass: Fraction
    """The share of the solar gain that goes to the mass."""
    solar_factor: NonNegative = 1.0
    """Multiplies the solar gain through the windows."""
    gain_factor: NonNegative = 1.0
    """Multiplies the scheduled internal gain."""
    ventilation_factor: NonNegative = 1.0
    """Multiplies the heat lost to the scheduled fresh air."""
    mass_gain_kw: float = 0.0
    """A steady flow into the mass, such as that from the ground."""
    radiator_factor: Positive = 1.0
    """Multiplies the radiator's output at full flow."""


class Zone(Table):
    """Rooms that share a sensor and a setpoint."""

    floor_area_m2: Positive
    """The heated floor area."""
    volume_m3: Positive | None = None
    """By default, 3 m times the floor area."""
    envelope_area_m2: NonNegative
    """Walls, roof and floor that face outdoors or the ground."""
    envelope_u_w_m2k: UValue
    """Their mean U-value."""
    infiltration_per_h: Annotated[float, Field(ge=0, le=10)] = 0.3
    """Air changes through leaks."""
    construction: Construction = "medium"
    """Sets the thermal mass until it is fitted. `air_only` has none, as in the paper."""
    gain_w_m2: Profile = Profile.flat(0.0)
    """Heat from people, lights and appliances, per floor area."""
    comfort: Comfort = Field(default_factory=Comfort)
    """The comfort band."""
    windows: tuple[Window, ...] = ()
    """Glazing, by orientation."""
    radiator: Radiator
    """The emitters."""
    ventilation: Ventilation = Field(default_factory=Ventilation)
    """Windows or an AHU."""
    neighbours_kw_k: dict[Name, Positive] = Field(default_factory=dict)
    """Heat flow to other zones, by name. Give each pair once."""
    fitted: Thermal | None = None
    """Replaces the thermal model that follows from the keys above."""

    @property
    def air_volume_m3(self) -> float:
        """The volume, given or assumed."""
        return self.volume_m3 or 3.0 * self.floor_area_m2

    @property
    def has_mass(self) -> bool:
        """Whether the model has a mass node beside the air."""
        if self.fitted:
            return self.fitted.mass_capacity_kwh_k > 0
        return self.construction != "air_only"
