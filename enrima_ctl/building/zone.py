"""A zone of the building: its envelope, emitter, ventilation and schedules."""

from typing import Annotated, Literal

from pydantic import Field

from enrima_ctl.building.emitters import AnyEmitter, Emitter, Radiator
from enrima_ctl.building.ventilation import Ventilation
from enrima_ctl.core.schedule import Comfort, Profile
from enrima_ctl.core.table import (
    Azimuth,
    Fraction,
    Name,
    NonNegative,
    Positive,
    Table,
    Tilt,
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
    radiator: Radiator | None = None
    """Its radiators."""
    emitters: Annotated[tuple[AnyEmitter, ...], Field(max_length=8)] = ()
    """What else heats or cools it."""
    ventilation: Ventilation = Field(default_factory=Ventilation)
    """Windows or an AHU."""
    neighbours_kw_k: dict[Name, Positive] = Field(default_factory=dict)
    """Heat flow to other zones, by name. Give each pair once."""
    ground_kw_k: NonNegative = 0.0
    """From a bare slab to mild ground. Heat or cold that a plan stores leaks away through it."""
    fitted: Thermal | None = None
    """Replaces the thermal model that follows from the keys above."""

    @property
    def air_volume_m3(self) -> float:
        """The volume, given or assumed."""
        return self.volume_m3 or 3.0 * self.floor_area_m2

    @property
    def all_emitters(self) -> tuple[Emitter, ...]:
        """The radiator and the other emitters."""
        return (self.radiator, *self.emitters) if self.radiator else self.emitters

    @property
    def rated_kw(self) -> float:
        """The nameplate output of all its emitters."""
        return sum(emitter.rated_kw for emitter in self.all_emitters)

    @property
    def radiant_share(self) -> float:
        """The share of that output that warms the mass."""
        total_kw = self.rated_kw or 1.0
        return sum(e.rated_kw / total_kw * e.radiant_share for e in self.all_emitters)

    @property
    def has_mass(self) -> bool:
        """Whether the model has a mass node beside the air."""
        if self.fitted:
            return self.fitted.mass_capacity_kwh_k > 0
        return self.construction != "air_only"
