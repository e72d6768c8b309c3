"""The whole site file, and the checks that span its tables."""

import datetime as dt
import re
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import Field, field_validator, model_validator

from enrima_ctl.building import AirHandler, Circuit, Emitter, Zone
from enrima_ctl.building.air_handler import AirTerminal
from enrima_ctl.building.circuit import ONLY_CIRCUIT, check_circuits
from enrima_ctl.building.emitters.water import WaterEmitter
from enrima_ctl.building.ventilation import base_stream
from enrima_ctl.core import signals
from enrima_ctl.core.money import ROUGH_PER_EUR, Currency
from enrima_ctl.core.schedule import Profile
from enrima_ctl.core.table import (
    Fraction,
    Name,
    NonNegative,
    OutdoorTemp,
    Positive,
    RoomTemp,
    Table,
    require_order,
)
from enrima_ctl.core.trace import RESERVED_OWNERS, Trace
from enrima_ctl.equipment import AnyEquipment
from enrima_ctl.physics.maths import Value
from enrima_ctl.site.bridge import Bridge
from enrima_ctl.site.carrier import Carrier
from enrima_ctl.site.current import CurrentControl
from enrima_ctl.site.days_off import DaysOff
from enrima_ctl.site.history import History
from enrima_ctl.site.inputs import Inputs, reading_names
from enrima_ctl.site.invest import Invest
from enrima_ctl.site.mqtt import Mqtt
from enrima_ctl.site.trial import Trial

Strategy = Literal["opt", "fmt", "flt"]


class Location(DaysOff):
    """Where the site is."""

    timezone: str
    """The IANA zone of its schedules, such as `Europe/Vienna`."""
    latitude_deg: Annotated[float, Field(ge=-90, le=90)]
    """North is positive."""
    longitude_deg: Annotated[float, Field(ge=-180, le=180)]
    """East is positive."""

    def clock(self, instant_s: float) -> str:
        """An instant within the week, such as ``at 07:00 on Monday``."""
        return f"{dt.datetime.fromtimestamp(round(instant_s), self.zone):at %H:%M on %A}"

    @property
    def zone(self) -> ZoneInfo:
        """The time zone."""
        return ZoneInfo(self.timezone)

    @field_validator("timezone")
    @classmethod
    def _check_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f'{name!r} is no time zone; use one like "Europe/Vienna"') from None
        return name


class Control(Table):
    """How the controller plans."""

    step_minutes: Literal[15, 30, 60] = 60
    """How often it decides."""
    horizon_hours: Annotated[int, Field(ge=2, le=168)] = 24
    """How far it looks ahead."""
    fine_hours: Annotated[int, Field(ge=1, le=168)] | None = None
    """Past this lead steps last an hour, and past 48 h three. By default, all are fine."""
    strategy: Strategy = "opt"
    """`opt` is free within the band, `fmt` holds its middle, and `flt` its lower limit."""
    comfort_price_eur_kh: Positive | None = None
    """What a zone's kelvin-hour outside the band is worth. By default 0.025 € per m², or 2 €."""
    co2_tax_eur_kg: Profile = Profile.flat(0.0)
    """Part of the cost."""
    co2_weight: Fraction = 0.0
    """0 minimises cost, and 1 CO₂."""
    cost_scale_eur: Positive | None = None
    """The cost that weighs as much as `co2_scale_kg` at a `co2_weight` of 0.5. By default 1 €."""
    co2_scale_kg: Positive = 1.0
    """See `cost_scale_eur`."""
    risk_aversion: Annotated[float, Field(ge=0, le=4)] = 1.0
    """Scales every reserve against cold, a new peak and a missed charge. 0 trusts the forecasts."""
    learn: bool = True
    """Refit the zones with mass, and learn gains and loads, from the controller's own history."""
    solve_limit_s: Annotated[float, Field(gt=0, le=600)] = 60.0
    """A plan that takes longer counts as failed."""


class Limits(Table):
    """Hard limits on zone setpoints. They hold in every mode."""

    min_setpoint_c: Annotated[float, Field(ge=5, le=45)] = 8.0
    """Frost protection."""
    max_setpoint_c: RoomTemp = 28.0
    """The highest heating setpoint."""
    max_cooling_setpoint_c: RoomTemp = 35.0
    """The highest cooling setpoint. An empty zone gets this one."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_order(self, "min_setpoint_c", "max_setpoint_c")
        require_order(self, "max_setpoint_c", "max_cooling_setpoint_c")
        return self


class TypicalDay(Table):
    """The day that `plan` and `simulate` use when given no weather."""

    date: dt.date = dt.date(2025, 1, 15)
    """Its date."""
    zone_temp_c: RoomTemp = 18.0
    """The temperature of the zones at its start."""
    outdoor_temp_c: Profile = Profile.flat(0.0)
    """Also the daemon's estimate, when it has neither forecast nor reading."""
    solar_w_m2: Profile | None = None
    """The sun on the glazing and panels."""
    ghi_w_m2: Profile = Profile.flat(0.0)
    """The sun on the horizontal, used if `solar_w_m2` is left out."""
    monthly_temp_c: (
        Annotated[tuple[OutdoorTemp, ...], Field(min_length=12, max_length=12)] | None
    ) = None
    """Monthly means from January. They shift the daemon's estimate to the season."""


class Site(Table):
    """A building and its energy supply."""

    version: Literal[1] = 1
    """The format of this file."""
    name: Name
    """Appears in MQTT topics and in InfluxDB."""
    title: Annotated[str, Field(max_length=200)] = ""
    """Appears in reports."""
    currency: str = "EUR"
    """The ISO 4217 code of all its money. Every key with `eur` in its name is in this currency."""
    currency_per_eur: Positive | None = None
    """Roughly how many of its units make a euro. Known for the common currencies."""
    location: Location
    control: Control = Field(default_factory=Control)
    limits: Limits = Field(default_factory=Limits)
    heating: Circuit = Field(default_factory=Circuit)
    circuits: Annotated[dict[Name, Circuit], Field(max_length=50, default_factory=dict)]
    zones: Annotated[dict[Name, Zone], Field(min_length=1, max_length=200)]
    air_handlers: Annotated[dict[Name, AirHandler], Field(max_length=200, default_factory=dict)]
    carriers: Annotated[dict[Name, Carrier], Field(max_length=50)]
    equipment: Annotated[dict[Name, AnyEquipment], Field(max_length=200, default_factory=dict)]
    typical_day: TypicalDay = Field(default_factory=TypicalDay)
    current_control: CurrentControl | None = None
    inputs: Inputs = Field(default_factory=Inputs)
    mqtt: Mqtt = Field(default_factory=Mqtt)
    history: History = Field(default_factory=History)
    bridge: Bridge = Field(default_factory=Bridge)
    trial: Trial | None = None
    invest: Invest | None = None

    @property
    def step_s(self) -> float:
        """The time between decisions."""
        return self.control.step_minutes * 60.0

    @property
    def money(self) -> Currency:
        """The currency, for writing amounts and for sizing constants that are given in euros."""
        return Currency(self.currency, self.currency_per_eur or ROUGH_PER_EUR[self.currency])

    def tariff_days_off(self, carrier: str) -> DaysOff:
        """The holidays of a carrier's tariffs. A day off for the building alone is not one."""
        return self.carriers[carrier].calendar or self.location.nationwide()

    @property
    def first_zone(self) -> str:
        """The zone meant wherever none is named."""
        return next(iter(self.zones))

    @property
    def all_circuits(self) -> dict[str, Circuit]:
        """The heating circuits. A `[heating]` table is one."""
        return self.circuits or {ONLY_CIRCUIT: self.heating}

    @property
    def first_circuit(self) -> str:
        """The circuit meant wherever none is named."""
        return next(iter(self.all_circuits))

    @property
    def heat_carrier(self) -> str:
        """What heats the first circuit."""
        return self.all_circuits[self.first_circuit].carrier

    def emitters_on(self, circuit: str) -> list[tuple[str, WaterEmitter]]:
        """A circuit's emitters, each after the name of its zone."""
        return [
            (name, emitter)
            for name, zone in self.zones.items()
            for emitter in zone.all_emitters
            if isinstance(emitter, WaterEmitter) and emitter.circuit_in(self) == circuit
        ]

    def terminal_of(self, zone: str) -> AirTerminal | None:
        """The air handler that serves a zone, as that zone sees it."""
        for name, unit in self.air_handlers.items():
            if zone in unit.zones:
                return AirTerminal.model_construct(name=name, unit=unit, duct=unit.zones[zone])
        return None

    def emitters_of(self, zone: str) -> tuple[Emitter, ...]:
        """All that heats or cools a zone: its own emitters, and then its air handler."""
        own, terminal = self.zones[zone].all_emitters, self.terminal_of(zone)
        return (*own, terminal) if terminal else own

    def can_cool(self, zone: str) -> bool:
        """Whether anything cools or vents a zone on its thermostat's call."""
        emitters_kw = (emitter.rated_cooling_kw for emitter in self.emitters_of(zone))
        return bool(self.zones[zone].ventilation.rated_cooling_kw) or any(emitters_kw)

    def base_stream(self, zone: str, fresh_m3_s: Value) -> tuple[Value, Value, Value]:
        """The air of a zone's own ventilation. It has none if an air handler serves it."""
        is_own = not any(zone in unit.zones for unit in self.air_handlers.values())
        return base_stream(self.zones[zone].ventilation, fresh_m3_s * is_own)

    def needs_air(self, zone: str, outlook: Trace) -> Value:
        """In which steps a zone's air handler must run for the people in it."""
        has_need = self.zones[zone].ventilation.fresh_air_m3_s
        return outlook[(signals.FRESH_AIR if has_need else signals.OCCUPIED).of(zone)] > 0

    def comfort_price_eur_kh(self, zone: str) -> NonNegative:
        """What a kelvin-hour outside the zone's band is worth."""
        usual_eur_kh = max(2.0, 0.025 * self.zones[zone].floor_area_m2)
        return self.control.comfort_price_eur_kh or usual_eur_kh * self.money.per_eur

    def neighbours_kw_k(self, zone: str) -> dict[str, float]:
        """The zone's couplings, from whichever side they were given."""
        theirs = {
            n: z.neighbours_kw_k[zone] for n, z in self.zones.items() if zone in z.neighbours_kw_k
        }
        return theirs | self.zones[zone].neighbours_kw_k

    def carrier_order(self) -> list[str]:
        """The carriers, each before those that it is made from."""
        made: dict[str, set[str]] = {name: set() for name in self.carriers}
        for item in self.equipment.values():
            drawn, outputs = item.carriers()
            for name in drawn:
                made[name].update(outputs)
        return list(TopologicalSorter(made).static_order())

    def carrier_uses(self) -> dict[str, str]:
        """Each carrier that something draws, by the key that says so."""
        uses = {
            f"circuits.{name}.carrier" if self.circuits else "heating.carrier": circuit.carrier
            for name, circuit in self.all_circuits.items()
            if self.emitters_on(name)
        }
        for name, zone in self.zones.items():
            others = (each for each in zone.all_emitters if not isinstance(each, WaterEmitter))
            for carrier in (c for emitter in others for c in emitter.carriers(self)):
                uses[f"zones.{name}.emitters ({carrier})"] = carrier
            air = zone.ventilation
            if air.fan_kw_per_m3_s:
                uses[f"zones.{name}.ventilation.fan_carrier"] = air.fan_carrier
            if air.cooling_kwh_per_kwh:
                uses[f"zones.{name}.ventilation.cooling_carrier"] = air.cooling_carrier
        for name, unit in self.air_handlers.items():
            uses |= {f"air_handlers.{name}.{key}": c for key, c in unit.carriers().items()}
        for name, item in self.equipment.items():
            uses |= {f"equipment.{name}": drawn for drawn in item.carriers()[0]}
        for name, spec in self.carriers.items():
            if any(spec.load_kw.values):
                uses[f"carriers.{name}.load_kw"] = name
        return uses

    @field_validator("currency")
    @classmethod
    def _check_currency_code(cls, code: str) -> str:
        if not re.fullmatch("[A-Za-z]{3}", code):
            raise ValueError(f'{code[:20]!r} is no ISO 4217 code; use one like "EUR" or "NOK"')
        return code.upper()

    @model_validator(mode="after")
    def _check_currency_size(self) -> Self:
        if self.currency not in ROUGH_PER_EUR and self.currency_per_eur is None:
            raise ValueError(
                f"currency: {self.currency} is not known; check the code, or add currency_per_eur, "
                "roughly how many of its units make a euro"
            )
        return self

    @model_validator(mode="after")
    def _check_carriers(self) -> Self:
        check_circuits(self)
        uses = self.carrier_uses()
        made = [(f"equipment.{n}", c) for n, e in self.equipment.items() for c in e.carriers()[1]]
        for key, name in [*uses.items(), *made]:
            if name not in self.carriers:
                raise ValueError(f"{key}: there is no carrier {name!r}; add [carriers.{name}]")
        for key, name in uses.items():
            if self.carriers[name].price_eur_kwh is None and name not in [c for _, c in made]:
                raise ValueError(
                    f"{key}: nothing supplies {name!r}; give carriers.{name} a price_eur_kwh, "
                    "or add equipment that makes it"
                )
        try:
            self.carrier_order()
        except CycleError as error:
            raise ValueError(
                f"equipment: the carriers {' > '.join(error.args[1])} are made from each other; "
                "remove one conversion"
            ) from None
        for name, item in self.equipment.items():
            item.check(name, self)
        return self

    @model_validator(mode="after")
    def _check_inputs(self) -> Self:
        self.inputs.check(self)
        self.bridge.check(self, reading_names(self))
        return self

    @model_validator(mode="after")
    def _check_zones(self) -> Self:
        names = [*RESERVED_OWNERS, *self.zones, *self.air_handlers, *self.equipment]
        for name in names:
            if names.count(name) > 1:
                tables = ("equipment", "air_handlers", "zones")
                table = next(table for table in tables if name in getattr(self, table))
                raise ValueError(f"{table}.{name}: that name is taken; choose another")
        for name, unit in self.air_handlers.items():
            unit.check(name, self)
        if self.current_control:
            self.current_control.check(self.zones, self.air_handlers)
        for name, zone in self.zones.items():
            if not self.emitters_of(name):
                raise ValueError(
                    f"zones.{name}.radiator: is missing; add it, other emitters or an air handler"
                )
            if any(each.ducted for each in zone.all_emitters) and not self.terminal_of(name):
                raise ValueError(
                    f"zones.{name}.emitters: no air handler serves this zone; add it to one"
                )
            for other in zone.neighbours_kw_k:
                key = f"zones.{name}.neighbours_kw_k.{other}"
                if other == name or other not in self.zones:
                    raise ValueError(f"{key}: name another zone of {', '.join(self.zones)}")
                if name in self.zones[other].neighbours_kw_k:
                    raise ValueError(f"{key}: zones.{other} gives this pair too; remove one")
            lower_c = max([zone.comfort.min_c, *(period.min_c for period in zone.comfort.occupied)])
            if lower_c > self.limits.max_setpoint_c:
                raise ValueError(
                    f"zones.{name}.comfort: min_c ({lower_c:g}) is above limits.max_setpoint_c; "
                    "lower it or raise the limit"
                )
        return self
