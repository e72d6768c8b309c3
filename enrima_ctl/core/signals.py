"""Every trace column, reading and order, each declared once with its unit.

Topics, InfluxDB fields, CSV columns and labels derive from these declarations::

    trace[signals.ZONE_TEMP.of("hall")]                # the column zone.hall.temp_c
    trace[signals.COST.name]                           # the column cost_eur
    readings[signals.ZONE_TEMP_READING.of("hall")]     # the reading zone_temp/hall

A kind of equipment declares its own with ``column``, ``reading`` and ``order`` as it is imported.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal, TypeVar

from enrima_ctl.core import quantities
from enrima_ctl.core.quantities import Quantity
from enrima_ctl.core.series import DAY_S

K = TypeVar("K")
T = TypeVar("T")

# What a value says of its step: the mean over it, the state at its end, or the amount in it.
Sampling = Literal["mean", "end", "amount"]


@dataclass(frozen=True)
class Signal:
    """A column of a trace: ``<owner>.<name>.<quantity>``, or the bare quantity for the site."""

    owner: str
    """``site``, or the kind of thing that has it, such as ``zone`` or ``equipment``."""
    quantity: str
    unit: str
    """Empty for a share or a flag."""
    label: str
    sampling: Sampling = "mean"
    internal: bool = False
    """The solver's own bookkeeping, which is not exported."""

    @property
    def name(self) -> str:
        """The column of a signal of the whole site."""
        return self.of("")

    def of(self, name: str) -> str:
        """The column of one zone, carrier or piece of equipment."""
        if self.owner == "site":
            return self.quantity
        if not name:
            raise ValueError(f"{self.quantity} needs the name of its {self.owner}")
        return f"{self.owner}.{name}.{self.quantity}"

    def by_owner(self, columns: Mapping[str, T]) -> dict[str, T]:
        """The columns of this signal, by the name of the zone, carrier or equipment."""
        alike = (key for key in columns if key.endswith(self.quantity))
        return {split(key)[1]: columns[key] for key in alike if find(key) is self}


@dataclass(frozen=True)
class Reading:
    """A sensor's value, named as its topic under ``sensor/``: ``<name>`` or ``<name>/<owner>``."""

    name: str
    owner: str
    quantity: Quantity
    """Its kind of unit and its plausible range."""
    averaged: bool = False
    """Whether the controller is given the mean since its last step, or else the latest value."""
    measures: Signal | None = None
    """The column that it replaces in the history."""
    max_jump: float = math.inf
    """A larger change must be confirmed by later readings."""
    stuck_hours: float = 0.0
    """Unchanged for this long, it is stuck; 0 is never."""
    lasts_s: float = 0.0
    """It is fresh for at least this long, since its device reports only changes."""

    def of(self, name: str) -> str:
        """The reading of one zone, carrier or piece of equipment."""
        return self.name if self.owner == "site" else f"{self.name}/{name}"


@dataclass(frozen=True)
class Order:
    """A number of the setpoints, which also goes out on its own topic under ``setpoint/``."""

    key: str
    table: str | None
    """The field of ``Setpoints`` that holds it by owner; None for one of the whole site."""
    signal: Signal
    """The column in which it is recorded, which also gives its unit."""

    def topic(self, name: str) -> str:
        """The bare topic for one owner."""
        return f"{self.key}/{name}" if self.table else self.key


# A device's ``mode`` as a number. A heat pump's are the operating states of SG Ready.
MODE_NUMBERS = {
    "blocked": 1,
    "normal": 2,
    "boost": 3,
    "self_consumption": 10,
    "hold": 11,
    "charge": 12,
    "no_charge": 13,
    "idle": 14,
    "discharge": 15,
    "limited": 16,
}

COLUMNS: dict[tuple[str, str], Signal] = {}
READINGS: dict[str, Reading] = {}
ORDERS: dict[tuple[str | None, str], Order] = {}


def _declare(registry: dict[K, T], key: K, item: T) -> T:
    if registry.setdefault(key, item) != item:
        raise ValueError(f"{key} is already declared as {registry[key]}; choose another name")
    return registry[key]


def column(
    owner: str,
    quantity: str,
    unit: str,
    label: str,
    sampling: Sampling = "mean",
    *,
    internal: bool = False,
) -> Signal:
    """Declare a column. Two kinds may declare the same one, if they declare it alike."""
    signal = Signal(owner, quantity, unit, label, sampling, internal)
    return _declare(COLUMNS, (owner, quantity), signal)


def reading(name: str, owner: str, quantity: Quantity, **options: Any) -> Reading:
    """Declare a reading. The options are the other fields of ``Reading``."""
    return _declare(READINGS, name, Reading(name, owner, quantity, **options))


def order(key: str, table: str | None, signal: Signal) -> Order:
    """Declare an order."""
    return _declare(ORDERS, (table, key), Order(key, table, signal))


def flow(carrier: str, owner: str) -> str:
    """The column of one owner's flow into a carrier. See ``FLOW``."""
    return f"flow.{carrier}.{owner}"


def under(prefix: str, columns: Mapping[str, T]) -> dict[str, T]:
    """The columns whose names begin with a prefix, by the rest of their name."""
    return {key[len(prefix) :]: columns[key] for key in columns if key.startswith(prefix)}


def flows_of(carrier: str, columns: Mapping[str, T]) -> dict[str, T]:
    """The columns of a carrier's flows, by owner."""
    return under(flow(carrier, ""), columns)


@lru_cache(maxsize=4096)
def split(name: str) -> tuple[str, str, str]:
    """A column's kind of owner, its owner's name, and its quantity."""
    parts = name.split(".", 2)
    return (parts[0], parts[1], parts[2]) if len(parts) == 3 else ("site", "", name)


def find(name: str) -> Signal | None:
    """The declaration of a column. Stored history may hold columns that have none."""
    owner, _, quantity = split(name)
    return FLOW if owner == "flow" else COLUMNS.get((owner, quantity))


def sampling_of(name: str) -> Sampling:
    """How a column is sampled. One that is not declared counts as a mean."""
    signal = find(name)
    return signal.sampling if signal else "mean"


def owners(columns: Iterable[str], owner: str) -> list[str]:
    """The names of the zones, carriers or equipment that have any of these columns."""
    return list(dict.fromkeys(name for kind, name, _ in map(split, columns) if kind == owner))


def ordered_values(setpoints: Any) -> Iterator[tuple[Order, str, float]]:
    """Each number of a ``Setpoints``, with its order and its owner's name."""
    for table in dict.fromkeys(table for table, _ in ORDERS):
        orders = [each for each in ORDERS.values() if each.table == table]
        for name, entry in (getattr(setpoints, table) if table else {"": setpoints}).items():
            for each in orders:
                if each.key == table:
                    value = entry
                else:
                    value = (entry if isinstance(entry, Mapping) else vars(entry)).get(each.key)
                if value is not None:
                    yield each, name, MODE_NUMBERS[value] if isinstance(value, str) else value


# Positive into the carrier, and summing to zero over the owners. An owner is a zone, a piece of
# equipment, or one of ``trace.RESERVED_OWNERS``.
FLOW = Signal("flow", "", "kW", "Flow")

OUTDOOR_TEMP = column("site", "outdoor_temp_c", "°C", "Outdoor temperature")
GHI = column("site", "ghi_w_m2", "W/m²", "Global horizontal irradiance")
SOLAR_IRRADIANCE = column("site", "solar_w_m2", "W/m²", "Irradiance on every surface")
SUPPLY_WATER_TEMP = column("site", "supply_water_temp_c", "°C", "Supply water temperature")
CO2_TAX = column("site", "co2_tax_eur_kg", "€/kg", "CO₂ tax")
NEXT_MONTH = column("site", "next_month", "", "In the next billing month", internal=True)
COST = column("site", "cost_eur", "€", "Cost", "amount")
CO2 = column("site", "co2_kg", "kg", "CO₂", "amount")
PRIMARY_ENERGY = column("site", "primary_energy_kwh", "kWh", "Primary energy", "amount")
TOO_COLD = column("site", "too_cold_kh", "K·h", "Too cold", "amount")
TOO_WARM = column("site", "too_warm_kh", "K·h", "Too warm", "amount")
FRESH_AIR_SHORTFALL = column("site", "fresh_air_shortfall_m3", "m³", "Fresh air lacking", "amount")

ZONE_TEMP = column("zone", "temp_c", "°C", "Air temperature", "end")
MASS_TEMP = column("zone", "mass_temp_c", "°C", "Mass temperature", "end")
COMFORT_MIN = column("zone", "comfort_min_c", "°C", "Lower comfort limit", "end")
COMFORT_MAX = column("zone", "comfort_max_c", "°C", "Upper comfort limit", "end")
OCCUPIED = column("zone", "occupied", "", "Occupied")
HEATING_SETPOINT = column("zone", "setpoint_c", "°C", "Heating setpoint")
COOLING_SETPOINT = column("zone", "cooling_temp_c", "°C", "Cooling setpoint")
HEAT = column("zone", "heat_kw", "kW", "Heat")
COOLING = column("zone", "cooling_kw", "kW", "Cooling")
SOLAR_GAIN = column("zone", "solar_kw", "kW", "Solar gain")
INTERNAL_GAIN = column("zone", "gain_kw", "kW", "Internal gain")
EXTRA_GAIN = column("zone", "extra_gain_kw", "kW", "Learnt gain", internal=True)
SPARE_HEAT = column("zone", "spare_heat_kw", "kW", "Unused heating capacity", internal=True)
REMOVED_HEAT = column("zone", "removed_kw", "kW", "Heat removed by air", internal=True)
AIR_HANDLER_GAIN = column(
    "zone", "base_air_kw", "kW", "Heat from an air handler's least flow", internal=True
)
RADIATOR_FLOW = column("zone", "radiator_flow_m3_s", "m³/s", "Radiator flow")
RETURN_TEMP = column("zone", "return_temp_c", "°C", "Return water temperature")
AIR_FLOW = column("zone", "air_flow_m3_s", "m³/s", "Air flow")
FRESH_AIR = column("zone", "fresh_air_m3_s", "m³/s", "Fresh air required")
OUTSIDE_AIR = column("zone", "outside_air_m3_s", "m³/s", "Outside air flow")
OUTSIDE_AIR_FRACTION = column("zone", "outside_air_fraction", "", "Outside air fraction")
SUPPLY_AIR_TEMP = column("zone", "supply_air_temp_c", "°C", "Supply air temperature")
HVAC_ELECTRICITY = column("zone", "hvac_electricity_kw", "kW", "HVAC electricity")
ZONE_TOO_COLD = column("zone", "too_cold_kh", "K·h", "Too cold", "amount")
ZONE_TOO_WARM = column("zone", "too_warm_kh", "K·h", "Too warm", "amount")

PRICE = column("carrier", "price_eur_kwh", "€/kWh", "Price")
PRICE_ESTIMATED = column("carrier", "price_estimated", "", "Price is estimated")
SALE_PRICE = column("carrier", "sale_price_eur_kwh", "€/kWh", "Sale price")
CO2_FACTOR = column("carrier", "co2_kg_kwh", "kg/kWh", "Emission factor")
PRIMARY_ENERGY_FACTOR = column("carrier", "primary_energy_factor", "", "Primary energy factor")
LOAD = column("carrier", "load_kw", "kW", "Load")
PURCHASE = column("carrier", "purchase_kw", "kW", "Purchase")
SALE = column("carrier", "sale_kw", "kW", "Sale")
PEAK = column("carrier", "peak_kw", "kW", "Peak purchase of the month")
LOAD_SPREAD = column("carrier", "load_spread_kw", "kW", "Spread of the load", internal=True)
# A carrier has these only while a limit or a demand charge applies in some step.
MAX_PURCHASE = column("carrier", "max_purchase_kw", "kW", "Purchase limit", internal=True)
MAX_SALE = column("carrier", "max_sale_kw", "kW", "Sale limit", internal=True)
PEAK_TARGET = column("carrier", "peak_target_kw", "kW", "Peak that is paid for", internal=True)
PEAK_RATE = column("carrier", "demand_charge", "€/kW", "Demand charge", internal=True)
TARIFF_PERIODS = column("carrier", "tariff_periods", "", "Tariff periods, as bits", internal=True)
# Stands for no limit in a step of those columns, since a plan holds only finite numbers.
NO_LIMIT_KW = 1e9

# The main output; for a store, charging is positive.
POWER = column("equipment", "power_kw", "kW", "Power")
LEVEL = column("equipment", "level_kwh", "kWh", "Level", "end")
STARTS = column("equipment", "starts", "", "Starts", "amount")
RELAXED_TEMP = column("zone", "relaxed_temp_c", "°C", "With no minimum loads", "end", internal=True)
RUNNING = column("equipment", "running", "", "Running")
MISSED_CHARGE = column("equipment", "missed_kwh", "kWh", "Charge lacking at departure", "amount")
AVAILABLE = column("equipment", "available_kw", "kW", "Available output")
SUN_SPREAD = column("equipment", "spread_kw", "kW", "Spread of the output", internal=True)
ORDERED_POWER = column("equipment", "ordered_kw", "kW", "Power ordered")
MODE = column("equipment", "mode", "", "Mode", internal=True)
PLUGGED = column("equipment", "plugged", "", "Plugged in")
ARRIVES = column("equipment", "arrives", "", "Arrives")
DEPARTS = column("equipment", "departs", "", "Departs")

CIRCUIT_ON = column("circuit", "on", "", "On")
CIRCUIT_SUPPLY_TEMP = column("circuit", "supply_temp_c", "°C", "Supply water temperature")
CIRCUIT_OFFSET = column("circuit", "curve_offset_k", "K", "Shift of the heating curve")
CIRCUIT_HEAT = column("circuit", "heat_kw", "kW", "Heat")

AIR_HANDLER_ON = column("air_handler", "on", "", "On")
AIR_HANDLER_SUPPLY_TEMP = column("air_handler", "supply_air_temp_c", "°C", "Supply air temperature")
AIR_HANDLER_FLOW = column("air_handler", "air_flow_m3_s", "m³/s", "Air flow")
AIR_HANDLER_OUTSIDE_AIR = column("air_handler", "outside_air_m3_s", "m³/s", "Outside air flow")
AIR_HANDLER_OUTSIDE_AIR_FRACTION = column(
    "air_handler", "outside_air_fraction", "", "Least outside air, of the design flow"
)
AIR_HANDLER_FAN = column("air_handler", "fan_kw", "kW", "Fan power")
AIR_HANDLER_HEAT = column("air_handler", "heat_kw", "kW", "Heating coil")
AIR_HANDLER_COOLING = column("air_handler", "cooling_kw", "kW", "Cooling coil")

_AIR = {"max_jump": 4.0, "stuck_hours": 24.0}
ZONE_TEMP_READING = reading("zone_temp", "zone", quantities.ROOM, measures=ZONE_TEMP, **_AIR)
OUTDOOR_TEMP_READING = reading(
    "outdoor_temp", "site", quantities.OUTDOOR, measures=OUTDOOR_TEMP, **_AIR
)
SUPPLY_TEMP_READING = reading("supply_temp", "site", quantities.WATER, measures=SUPPLY_WATER_TEMP)
CIRCUIT_TEMP_READING = reading(
    "circuit_temp", "circuit", quantities.WATER, measures=CIRCUIT_SUPPLY_TEMP
)
WINDOW_READING = reading("window", "zone", quantities.SHARE, lasts_s=DAY_S)
LEVEL_READING = reading("level", "equipment", quantities.SHARE)
PLUGGED_READING = reading("plugged", "equipment", quantities.SHARE, lasts_s=DAY_S)
HEAT_READING = reading("heat", "zone", quantities.POWER, averaged=True, measures=HEAT)
LOAD_READING = reading("load", "carrier", quantities.POWER, averaged=True)
PURCHASE_READING = reading(
    "purchase", "carrier", quantities.POWER, averaged=True, measures=PURCHASE
)
SALE_READING = reading("sale", "carrier", quantities.POWER, averaged=True, measures=SALE)
POWER_READING = reading("power", "equipment", quantities.POWER, averaged=True, measures=POWER)
VALVE_READING = reading("valve", "zone", quantities.SHARE, averaged=True)
FLOW_READING = reading("flow", "zone", quantities.WATER_FLOW, averaged=True, measures=RADIATOR_FLOW)
AIR_FLOW_READING = reading(
    "air_flow", "zone", quantities.AIR_FLOW, averaged=True, measures=AIR_FLOW
)
ON_READING = reading("on", "air_handler", quantities.SHARE, averaged=True, measures=AIR_HANDLER_ON)
GHI_READING = reading("ghi", "site", quantities.SUN, averaged=True, measures=GHI)
SOLAR_READING = reading("solar", "site", quantities.SUN, averaged=True, measures=SOLAR_IRRADIANCE)

order("supply_water_temp_c", None, SUPPLY_WATER_TEMP)
order("zone_temp_c", "zones", HEATING_SETPOINT)
order("cooling_temp_c", "zones", COOLING_SETPOINT)
order("radiator_flow_m3_s", "zones", RADIATOR_FLOW)
order("air_flow_m3_s", "zones", AIR_FLOW)
order("outside_air_fraction", "zones", OUTSIDE_AIR_FRACTION)
order("supply_air_temp_c", "zones", SUPPLY_AIR_TEMP)
order("on", "air_handlers", AIR_HANDLER_ON)
order("supply_air_temp_c", "air_handlers", AIR_HANDLER_SUPPLY_TEMP)
order("outside_air_fraction", "air_handlers", AIR_HANDLER_OUTSIDE_AIR_FRACTION)
order("on", "circuits", CIRCUIT_ON)
order("supply_temp_c", "circuits", CIRCUIT_SUPPLY_TEMP)
order("curve_offset_k", "circuits", CIRCUIT_OFFSET)
order("mode", "devices", MODE)
order("power_kw", "devices", ORDERED_POWER)
order("equipment_kw", "equipment_kw", POWER)
order("purchase_kw", "purchase_kw", PURCHASE)
order("sale_kw", "sale_kw", SALE)
