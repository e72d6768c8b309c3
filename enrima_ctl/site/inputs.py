"""Where readings, prices and weather come from."""

import re
from collections.abc import Collection
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from enrima_ctl.core.money import price_unit
from enrima_ctl.core.signals import READINGS
from enrima_ctl.core.table import Name, NonNegative, Positive, Table, require_order
from enrima_ctl.core.units import Kind, find_unit, unit_choices

if TYPE_CHECKING:
    from enrima_ctl.site.schema import Site

AWATTAR_AREAS = ("AT", "DE")

PriceSource = Literal["awattar", "energy_charts", "nordpool", "tibber", "evcc", "pvpc"]

_OF_ROOM = re.compile(r"(?:zone_temp|window)/([^/]+)/[A-Za-z0-9_-]{1,64}")
_PATH_STEP = re.compile(r"""\.?(?:([^.\[\]]+)|\[(?:(\d{1,6})|"([^"]*)"|'([^']*)')\])""")


@lru_cache(maxsize=256)
def split_path(path: str) -> tuple[str, ...]:
    """The keys and indexes of a JSON path such as ``params["temperature:0"].tC``."""
    rest, steps = path.removeprefix("$"), []
    while rest:
        step = _PATH_STEP.match(rest)
        if step is None:
            raise ValueError(f"{path!r} is no JSON path; write it like data.rooms[0].temp")
        steps.append(step[step.lastindex or 0])
        rest = rest[step.end() :]
    return tuple(steps)


def reading_names(site: "Site") -> dict[str, str]:
    """Every name that a site's readings go by, with the full name that it stands for."""
    owners: dict[str, Collection[str]] = {
        "site": [""],
        "zone": site.zones,
        "carrier": site.carriers,
        "circuit": site.all_circuits,
        "air_handler": site.air_handlers,
    }
    names: dict[str, str] = {}
    for reading in READINGS.values():
        reporting = [name for name, item in site.equipment.items() if reading.name in item.readings]
        full = [reading.of(name) for name in owners.get(reading.owner, reporting)]
        names |= {name: name for name in full}
        if reading.owner == "zone":
            names[reading.name] = full[0]
    for name in site.inputs.sensors:
        if (room := _OF_ROOM.fullmatch(name)) and room[1] in site.zones:
            names[name] = name
    return names


def _check_path(path: str) -> str:
    split_path(path)
    return path


def _check_topic(topic: str) -> str:
    if not topic or not topic.isprintable() or "+" in topic or "#" in topic:
        raise ValueError("should be one topic in full, without the wildcards + and #")
    return topic


def _check_url(url: str) -> str:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname or "@" in parts.netloc:
        raise ValueError("should start with https:// or http://, and hold no password")
    return url


JsonPath = Annotated[str, Field(max_length=200), AfterValidator(_check_path)]
Topic = Annotated[str, Field(max_length=500), AfterValidator(_check_topic)]
Url = Annotated[str, Field(max_length=2000), AfterValidator(_check_url)]


def _check_unit(unit: str | None, kind: Kind, key: str = "unit") -> None:
    if unit is not None and not (price_unit(unit) if kind == "price" else find_unit(unit, kind)):
        raise ValueError(f"{key} {unit!r} does not fit here; use one of {unit_choices(kind)}")


class Input(Table):
    """What every input has."""

    topic: Topic | None = None
    """The whole topic to listen on, in place of the default one."""
    path: JsonPath | None = None
    """Where in the JSON the value or the list is, such as `params["temperature:0"].tC`."""
    unit: str | None = None
    """By default the payload's own, or else the controller's. Wh, kWh and m³ mark a counter."""
    scale: float | None = None
    """Multiplies each value first: an exchange rate, a meter's ratio, or 0.1 for tenths."""


class Sensor(Input):
    """One reading."""

    source: Literal["zigbee2mqtt", "tasmota", "shelly"] | None = None
    """The kind of device. By default it is recognised from the payload."""
    offset_k: Annotated[float, Field(ge=-15, le=15)] = 0.0
    """Added to a temperature: for a sensor that reads wrong, or a room that may be cooler."""
    time_path: JsonPath | None = None
    """Where the time of the reading is. By default the usual keys; with `""`, none is read."""
    max_age_minutes: Positive | None = None
    """An older reading is stale. By default `inputs.max_age_minutes`, and a day for `plugged`."""
    min: float | None = None
    """Lower readings are dropped. In the controller's unit; each reading has a default."""
    max: float | None = None
    """Higher readings are dropped."""
    max_jump: Positive | None = None
    """A larger change must be confirmed by later readings. By default 4 K, for air temperatures."""
    stuck_hours: NonNegative | None = None
    """Unchanged for this long, it is stuck. By default 24, for air temperatures; 0 is never."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_order(self, "min", "max")
        return self


class Forecast(Input):
    """A list of values over time."""

    unit_kind: ClassVar[Kind] = "co2"

    start_path: JsonPath | None = None
    """Where each row's start is. By default `start`."""
    end_path: JsonPath | None = None
    """Where each row's end is. By default `end`, or else the next row's start."""
    value_path: JsonPath | None = None
    """Where each row's value is. By default `value`."""

    @model_validator(mode="after")
    def _check_forecast(self) -> Self:
        _check_unit(self.unit, self.unit_kind)
        return self


class Polled(Forecast):
    """A forecast that the daemon can fetch itself."""

    poll: bool = False
    """Fetch it over HTTP, as well as listening on its topic."""
    url: Url | None = None
    """Where to fetch it, in place of the source's public address."""
    poll_minutes: Annotated[float, Field(ge=5, le=1440)] = 60.0
    """The time between fetches."""

    @model_validator(mode="after")
    def _check_polled(self) -> Self:
        if self.url is not None and not self.poll:
            raise ValueError("url has no effect without poll = true; add that too")
        return self


class Prices(Polled):
    """A carrier's prices."""

    unit_kind: ClassVar[Kind] = "price"

    source: PriceSource | None = None
    """The service whose reply this is. By default it is recognised from the payload."""
    area: Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{1,30}$")] | None = None
    """The bidding zone, such as `AT` or `SE3`, to poll or to pick from a reply with several."""
    billed: bool | None = None
    """Whether fees and VAT are in these prices. By default they are, unless from a market."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.poll and self.url is None:
            if self.source not in ("awattar", "energy_charts") or self.area is None:
                raise ValueError(
                    'poll needs source = "awattar" or "energy_charts" with an area, or a url'
                )
            if self.source == "awattar" and self.area.upper() not in AWATTAR_AREAS:
                raise ValueError('aWATTar serves AT and DE; use one, or source = "energy_charts"')
        return self


class Weather(Polled):
    """The weather forecast."""

    unit_kind: ClassVar[Kind] = "temperature"

    source: Literal["open_meteo"] | None = None
    """The service whose reply this is. By default it is recognised from the payload."""
    max_age_hours: Positive = 72.0
    """A forecast that has not been renewed for this long is stale."""


class Inputs(Table):
    """Where readings, prices and weather come from. The default topics need no entry."""

    max_age_minutes: Positive = 90.0
    """An older reading is stale, unless its sensor says otherwise."""
    trust_clock: bool = False
    """Send setpoints even if no time service has set the clock, and there is cause to doubt it."""
    sensors: dict[str, Sensor] = Field(default_factory=dict)
    """By the reading's name, such as `outdoor_temp` or `"zone_temp/hall"`."""
    prices: dict[Name, Prices] = Field(default_factory=dict)
    """Purchase prices, by carrier."""
    sale_prices: dict[Name, Prices] = Field(default_factory=dict)
    """What a sale earns, by carrier."""
    co2: dict[Name, Forecast] = Field(default_factory=dict)
    """Emission factors, by carrier."""
    weather: Weather | None = None
    """The weather forecast."""

    def check(self, site: "Site") -> None:
        """Refuse an input that is for nothing in the site."""
        names, carriers = reading_names(site), site.carriers
        for name, sensor in self.sensors.items():
            key, reading = f"inputs.sensors.{name}", name.partition("/")[0]
            if name not in names:
                known = [full for full in names if full.startswith(f"{reading}/")] or READINGS
                raise ValueError(f"{key}: the site has no such reading; use {', '.join(known)}")
            if name != names[name] and names[name] in self.sensors:
                raise ValueError(f"{key}: is the same reading as {names[name]}; remove one")
            if sensor.offset_k and READINGS[reading].quantity.kind != "temperature":
                raise ValueError(f"{key}.offset_k: applies only to temperatures; remove it")
            _check_unit(sensor.unit, READINGS[reading].quantity.kind, f"{key}: unit")
        for table in ("prices", "sale_prices", "co2"):
            for name in getattr(self, table):
                if name not in carriers:
                    raise ValueError(
                        f"inputs.{table}.{name}: there is no such carrier; "
                        f"use one of {', '.join(carriers)}"
                    )
