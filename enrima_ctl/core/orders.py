"""What the controller tells the building and its devices to do."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class ZoneSetpoints:
    """What one zone's local loops should do now."""

    zone_temp_c: float
    """Heat up to this."""
    cooling_temp_c: float
    """Vent or cool down to this."""
    radiator_flow_m3_s: float
    air_flow_m3_s: float
    outside_air_fraction: float
    supply_air_temp_c: float


@dataclass(frozen=True)
class AirHandlerOrder:
    """What an air handler should do now."""

    on: bool
    supply_air_temp_c: float | None
    """None for a unit whose coils follow its zone's thermostat."""
    outside_air_fraction: float
    """The least outside air, as a share of the design flow. An economiser may open further."""


@dataclass(frozen=True)
class CircuitOrder:
    """What a heating circuit should do now."""

    on: bool
    supply_temp_c: float
    curve_offset_k: float
    """The same temperature, against the circuit's own heating curve."""


# What one piece of equipment is told. Its kind says which keys it has.
DeviceOrder = dict[str, Any]


@dataclass(frozen=True)
class Setpoints:
    """What the site should do now. Equipment that is left out follows its own controls."""

    zones: dict[str, ZoneSetpoints]
    supply_water_temp_c: float
    equipment_kw: dict[str, float] = field(default_factory=dict)
    purchase_kw: dict[str, float] = field(default_factory=dict)
    sale_kw: dict[str, float] = field(default_factory=dict)
    air_handlers: dict[str, AirHandlerOrder] = field(default_factory=dict)
    circuits: dict[str, CircuitOrder] = field(default_factory=dict)
    devices: dict[str, DeviceOrder] = field(default_factory=dict)

    def to_json(self) -> dict[str, Any]:
        """The setpoints as published, with the first zone's also at the top level."""
        zones = {name: dict(vars(zone)) for name, zone in self.zones.items()}
        return {
            **next(iter(zones.values())),
            "supply_water_temp_c": self.supply_water_temp_c,
            "zones": zones,
            "air_handlers": {name: dict(vars(order)) for name, order in self.air_handlers.items()},
            "circuits": {name: dict(vars(order)) for name, order in self.circuits.items()},
            "devices": {name: dict(order) for name, order in self.devices.items()},
            "sourcing": {
                "equipment_kw": self.equipment_kw,
                "purchase_kw": self.purchase_kw,
                "sale_kw": self.sale_kw,
            },
        }

    @classmethod
    def from_json(cls, payload: Mapping[str, Any]) -> "Setpoints":
        """The inverse of ``to_json``."""
        zones = {name: ZoneSetpoints(**zone) for name, zone in payload["zones"].items()}
        return cls(
            zones,
            payload["supply_water_temp_c"],
            **payload["sourcing"],
            air_handlers={
                name: AirHandlerOrder(**order)
                for name, order in payload.get("air_handlers", {}).items()
            },
            circuits={n: CircuitOrder(**order) for n, order in payload.get("circuits", {}).items()},
            devices=dict(payload.get("devices", {})),
        )
