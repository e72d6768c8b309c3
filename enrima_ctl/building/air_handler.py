"""An air handler's keys, and the terminal by which each of its zones knows it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from enrima_ctl.building.air_system import LEAST_DIFFERENCE_K, UNDER_LIMIT_K
from enrima_ctl.building.coil import Coil
from enrima_ctl.building.emitters.base import Emitter, ZoneSupply
from enrima_ctl.core import signals
from enrima_ctl.core.checks import Checks
from enrima_ctl.core.observation import Elapsed
from enrima_ctl.core.orders import AirHandlerOrder
from enrima_ctl.core.table import (
    Fraction,
    Name,
    NonNegative,
    Positive,
    RoomTemp,
    Table,
    require_order,
)
from enrima_ctl.core.trace import Trace
from enrima_ctl.physics.air import AIR_KJ_M3K
from enrima_ctl.physics.maths import Value

if TYPE_CHECKING:
    from enrima_ctl.model.program import Program
    from enrima_ctl.site import Site

# ASHRAE Guideline 36 lowers the highest supply temperature between these outdoor ones, since in
# warm weather the coil must also dry the air.
_RESET_OUTDOOR_C = (16.0, 21.0)


class Duct(Table):
    """The air that one zone gets."""

    max_flow_m3_s: Positive
    """The design flow."""
    min_flow_m3_s: NonNegative = 0.0
    """The least flow while the unit runs. For a constant volume, give the design flow."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_order(self, "min_flow_m3_s", "max_flow_m3_s")
        return self


class AirHandler(Table):
    """A fan, a mixing box and coils that serve one zone or many."""

    zones: Annotated[dict[Name, Duct], Field(min_length=1)]
    """The flows, by zone."""
    fan_kw: NonNegative
    """The fans' power at the design flow."""
    fan_fixed_kw: NonNegative = 0.0
    """The part of that which is drawn whenever the unit runs."""
    fan_carrier: Name = "electricity"
    """What drives the fans."""
    economiser: bool = False
    """Whether it cools with extra outside air."""
    heat_recovery: Fraction = 0.0
    """The share of the fresh air's heat loss that is recovered."""
    supply_air_c: tuple[RoomTemp, RoomTemp] | None = None
    """The range of its supply temperature. If left out, the coils follow the thermostats."""
    heating: Coil | None = None
    """Its heating coil."""
    cooling: Coil | None = None
    """Its cooling coil."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_order(self, "fan_fixed_kw", "fan_kw")
        if self.supply_air_c and self.supply_air_c[0] > self.supply_air_c[1]:
            raise ValueError("supply_air_c must rise; put the colder one first")
        return self

    @property
    def design_flow_m3_s(self) -> float:
        """The sum of its zones' design flows."""
        return sum(duct.max_flow_m3_s for duct in self.zones.values())

    def carriers(self) -> dict[str, str]:
        """What it draws, by the key that says so."""
        coils = {"heating.carrier": self.heating, "cooling.carrier": self.cooling}
        fan = {"fan_carrier": self.fan_carrier} if self.fan_kw else {}
        return fan | {key: coil.carrier for key, coil in coils.items() if coil}

    def check(self, name: str, site: Site) -> None:
        """Raise ``ValueError`` if it does not fit the site's zones."""
        for zone, duct in self.zones.items():
            key = f"air_handlers.{name}.zones.{zone}"
            if zone not in site.zones:
                raise ValueError(f"{key}: there is no such zone; use {', '.join(site.zones)}")
            if any(zone in unit.zones and n != name for n, unit in site.air_handlers.items()):
                raise ValueError(f"{key}: another air handler serves this zone; remove one")
            air = site.zones[zone].ventilation
            if set(air.model_dump(exclude_defaults=True)) - {"fresh_air_m3_s"}:
                raise ValueError(
                    f"zones.{zone}.ventilation: its air comes from air_handlers.{name}; "
                    "keep only fresh_air_m3_s"
                )
            if air.fresh_air_m3_s > duct.max_flow_m3_s:
                raise ValueError(f"{key}: max_flow_m3_s is under the zone's fresh air; raise it")

    def fan_power_kw(self, on: Value, base_m3_s: Value, extra_m3_s: Value) -> Value:
        """The fixed part, and one that grows with the cube of the flow.

        The base flows for the share of the step that the unit is ``on``.
        """
        base, extra = base_m3_s / self.design_flow_m3_s, extra_m3_s / self.design_flow_m3_s
        cubed = (base + extra) ** 3 - (1 - on) * base**3
        return on * self.fan_fixed_kw + (self.fan_kw - self.fan_fixed_kw) * cubed

    def warmest_supply_c(self, outdoor_c: Value) -> Value:
        """The top of the supply temperature's range in this weather. For numbers only."""
        assert self.supply_air_c
        return np.interp(outdoor_c, _RESET_OUTDOOR_C, self.supply_air_c[::-1])

    def order(
        self, on: bool, supply_c: float | None, fresh_m3_s: Mapping[str, float]
    ) -> AirHandlerOrder:
        """An order that gives each zone this fresh air. The share is rounded up."""
        share = sum(fresh_m3_s[zone] for zone in self.zones) / self.design_flow_m3_s
        return AirHandlerOrder(
            on or share > 0,
            None if supply_c is None else round(supply_c, 1),
            min(math.ceil(share * 1e4 - 1e-6) / 1e4, 1.0) + 0.0,
        )


class AirTerminal(Emitter):
    """An air handler as one of its zones sees it. The site makes these; no file lists them."""

    kind: str = "air_terminal"
    name: str
    unit: AirHandler
    duct: Duct

    ducted: ClassVar[bool] = True

    @property
    def share(self) -> float:
        """The zone's share of the design flow."""
        return self.duct.max_flow_m3_s / self.unit.design_flow_m3_s

    @property
    def rated_kw(self) -> float:
        coil = None if self.unit.supply_air_c else self.unit.heating
        return self.share * coil.capacity_kw if coil else 0.0

    @property
    def rated_cooling_kw(self) -> float:
        unit, flow_kw_k = self.unit, AIR_KJ_M3K * self.duct.max_flow_m3_s
        if unit.supply_air_c:
            return flow_kw_k * max(26.0 - unit.supply_air_c[0], 0.0)
        return max(self.cooling_coil_kw, 12.0 * flow_kw_k * unit.economiser)

    @property
    def cooling_coil_kw(self) -> float:
        coil = None if self.unit.supply_air_c else self.unit.cooling
        return self.share * coil.capacity_kw if coil else 0.0

    def carriers(self, site: Site) -> list[str]:
        return list(self.unit.carriers().values())

    def draw(self, site: Site, outdoor_c: float, cooling: bool) -> tuple[str, float] | None:
        coil = self.unit.cooling if cooling else self.unit.heating
        return (coil.carrier, float(coil.drawn_per_kwh(outdoor_c, cooling))) if coil else None

    def formulate(self, zone: str, program: Program, air_c: Value) -> ZoneSupply:
        return program.air_systems[self.name].serve(program, zone, air_c)

    def guard(self, zone: str, site: Site, checks: Checks, plan: Trace) -> None:
        flow, fresh = plan[signals.AIR_FLOW.of(zone)], plan[signals.FRESH_AIR.of(zone)]
        on = plan[signals.AIR_HANDLER_ON.of(self.name)]
        checks.within(f"the running of {self.name}", on, fresh > 0, 1.0, 1e-3)
        checks.within(f"the fresh air of {zone}", flow, fresh, np.inf, 1e-3)

    def running_share(self, elapsed: Elapsed) -> float | None:
        """For how much of the step that ended the unit ran, if a reading or its order tells."""
        assert elapsed.last
        order = None if elapsed.shadow else elapsed.last.setpoints.air_handlers.get(self.name)
        share = elapsed.readings.get(signals.ON_READING.of(self.name))
        return float(order.on) if share is None and order else share

    def base_air_kw(self, zone: str, elapsed: Elapsed, air_c: float, outdoor_c: float) -> float:
        """The heat that the unit's least flow gave the zone in the step that ended."""
        assert elapsed.last
        fresh_m3_s = elapsed.last.row[signals.FRESH_AIR.of(zone)]
        on = self.running_share(elapsed)
        on = float(fresh_m3_s > 0) if on is None else on
        return on * float(self.least_flow_kw(fresh_m3_s, air_c, outdoor_c, self._supply_c(elapsed)))

    def _supply_c(self, elapsed: Elapsed) -> float | None:
        assert elapsed.last
        order = None if elapsed.shadow else elapsed.last.setpoints.air_handlers.get(self.name)
        return order.supply_air_temp_c if order else None

    def most_cooling_kw(self, elapsed: Elapsed, air_c: float) -> float:
        if not self.unit.supply_air_c:
            return self.cooling_coil_kw
        colder_k = air_c - UNDER_LIMIT_K - (self._supply_c(elapsed) or self.unit.supply_air_c[0])
        extra_m3_s = self.duct.max_flow_m3_s - self.duct.min_flow_m3_s
        return AIR_KJ_M3K * extra_m3_s * max(colder_k, LEAST_DIFFERENCE_K)

    def least_flow_kw(
        self, fresh_m3_s: Value, air_c: Value, outdoor_c: Value, supply_c: float | None = None
    ) -> Value:
        """The heat that its least flow gives the zone while the unit runs. For numbers only."""
        unit, base_m3_s = self.unit, np.maximum(self.duct.min_flow_m3_s, fresh_m3_s)
        if not unit.supply_air_c:
            fan_kw = self.share * unit.fan_power_kw(1.0, base_m3_s / self.share, 0.0)
            lost_kw = AIR_KJ_M3K * (1 - unit.heat_recovery) * fresh_m3_s * (air_c - outdoor_c)
            return fan_kw - lost_kw
        return AIR_KJ_M3K * base_m3_s * ((supply_c or unit.supply_air_c[0]) - air_c)
