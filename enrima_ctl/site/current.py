"""How the building is run today, which a simulation takes as a further baseline."""

from collections.abc import Collection
from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from enrima_ctl.core.schedule import Period, Profile
from enrima_ctl.core.table import Name, OutdoorTemp, RoomTemp, Table, WaterTemp

_ROOM_C = (0.0, 50.0)


class CurrentZone(Table):
    """A zone's setpoints today."""

    heating_c: Profile | None = None
    """The heating setpoint. By default, the band's lower limit."""
    cooling_c: Profile | None = None
    """The cooling setpoint. By default, the band's upper limit while the zone is occupied."""

    @model_validator(mode="after")
    def _check_setpoints(self) -> Self:
        for key in ("heating_c", "cooling_c"):
            profile = getattr(self, key)
            if profile and not all(_ROOM_C[0] <= c <= _ROOM_C[1] for c in profile.values):
                raise ValueError(f"{key} is no room temperature; give it in °C")
        return self


class CurrentControl(CurrentZone):
    """The schedules and the heating curve of today's BMS. Its setpoints hold for every zone."""

    zones: dict[Name, CurrentZone] = Field(default_factory=dict)
    """Setpoints of single zones, by name."""
    curve: Annotated[tuple[tuple[OutdoorTemp, WaterTemp], ...], Field(max_length=20)] = ()
    """Pairs of outdoor and supply water temperature: `[[-10, 70], [20, 30]]`."""
    air_handlers_on: tuple[Period, ...] = ()
    """When the air handlers run with their fresh air. Otherwise they follow their own controls."""
    supply_air_temp_c: RoomTemp | None = None
    """Their supply temperature in those periods. By default, the coldest of each unit's range."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if any(first[0] >= second[0] for first, second in pairwise(self.curve)):
            raise ValueError("the outdoor temperatures of curve must rise; sort the pairs")
        if self.supply_air_temp_c is not None and not self.air_handlers_on:
            raise ValueError("supply_air_temp_c has no effect without air_handlers_on; add that")
        return self

    def check(self, zones: Collection[str], air_handlers: Collection[str]) -> None:
        """Refuse what is for nothing in the site."""
        if self.air_handlers_on and not air_handlers:
            raise ValueError("current_control.air_handlers_on: the site has none; remove this key")
        for name in self.zones.keys() - zones:
            raise ValueError(
                f"current_control.zones.{name}: there is no such zone; use {', '.join(zones)}"
            )
