"""Which zones of a model are conditioned, and what equipment serves each."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from enrima_ctl.core.errors import InputError
from enrima_ctl.core.trace import RESERVED_OWNERS
from enrima_ctl.site import Site
from enrima_sim.plants.energyplus.idf import Idf, IdfObject
from enrima_sim.plants.energyplus.meters import BILLED

# The setpoint managers that give a duct one temperature, whatever any one zone needs.
_SUPPLY_AIR_MANAGERS = (
    "setpointmanager:scheduled",
    "setpointmanager:outdoorairreset",
    "setpointmanager:warmest",
    "setpointmanager:coldest",
    "setpointmanager:warmesttemperatureflow",
)


@dataclass(frozen=True)
class ModelZone:
    """A zone with a thermostat and equipment."""

    name: str
    terminals: list[IdfObject]
    """Its air terminals."""
    units: list[IdfObject]
    """Its other equipment, but for exhaust fans."""
    copies: int
    """How many zones it stands for, by its own multiplier and its group's."""


@dataclass(frozen=True)
class AirLoop:
    """An ``AirLoopHVAC``, which a site file calls an air handler."""

    loop: IdfObject
    parts: list[IdfObject]
    """All on its supply side: fans, coils, the mixing box and its controller."""
    terminals: dict[str, IdfObject]
    """By zone."""
    inlets: dict[str, str]
    """By zone, the node at which its terminal takes the supply air."""
    outlet: str
    """The node at which the supply air leaves."""
    supply_air_managers: list[IdfObject]
    """What sets the supply air's temperature, unless that follows a zone's thermostat."""

    @property
    def name(self) -> str:
        """As in the model, in upper case."""
        return self.loop.name

    @property
    def damper(self) -> IdfObject | None:
        """Its ``Controller:OutdoorAir``."""
        return next(iter(of_kind(self.parts, "controller:outdoorair")), None)

    @property
    def intake(self) -> str:
        """The node at which it takes outside air, if it takes any."""
        return self.damper[4] if self.damper else ""


def of_kind(objects: Iterable[IdfObject], *prefixes: str) -> list[IdfObject]:
    """Those whose class begins with one of the prefixes."""
    return [each for each in objects if each.kind.startswith(prefixes)]


def _slugs(names: Iterable[str], prefix: str, taken: Iterable[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    used = set(taken)
    for name in names:
        stem = re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_")
        stem = (stem if stem[:1].isalpha() else f"{prefix}_{stem}")[:44].rstrip("_")
        choices = (stem, *(f"{stem}_{k}" for k in range(2, len(used) + 3)))
        found[name] = next(choice for choice in choices if choice not in used)
        used.add(found[name])
    return found


def site_names(
    zones: list[ModelZone], loops: list[AirLoop]
) -> tuple[dict[str, ModelZone], dict[str, AirLoop]]:
    """Zones and loops by their names in a site file: ``PSZ-AC:1`` becomes ``psz_ac_1``."""
    reserved = [*RESERVED_OWNERS, *BILLED.values()]
    of_zones = _slugs((zone.name for zone in zones), "zone", reserved)
    of_loops = _slugs((loop.name for loop in loops), "loop", [*reserved, *of_zones.values()])
    return {of_zones[z.name]: z for z in zones}, {of_loops[each.name]: each for each in loops}


def match_site(
    idf: Idf, site: Site, zones: list[ModelZone], loops: list[AirLoop]
) -> tuple[dict[str, ModelZone], dict[str, AirLoop]]:
    """The model's zone and loop for each of the site's.

    Zones go by name, or else all by their order. An air handler goes by name, or by its zones.
    """
    named_zones, named_loops = site_names(zones, loops)
    if site.zones.keys() <= named_zones.keys():
        matched = {name: named_zones[name] for name in site.zones}
    elif len(site.zones) == len(zones) and not site.zones.keys() & named_zones.keys():
        matched = dict(zip(site.zones, zones, strict=True))
    else:
        stray = next(name for name in site.zones if name not in named_zones)
        raise InputError(
            f"zones.{stray}: {idf.path.name} has no such zone, only {', '.join(named_zones)}; "
            f"rename it, or write a site file with: enrima init FILE --from-idf {idf.path.name}"
        )
    handlers: dict[str, AirLoop] = {}
    for name, handler in site.air_handlers.items():
        served = {matched[zone].name for zone in handler.zones}
        free = [each for each in loops if not any(each is other for other in handlers.values())]
        serving = (loop for loop in free if served <= loop.terminals.keys())
        if (loop := named_loops.get(name) or next(serving, None)) is None:
            raise InputError(
                f"air_handlers.{name}: no air loop of {idf.path.name} has that name or serves its "
                f"zones; remove it, or name one of: {', '.join(named_loops) or 'none'}"
            )
        handlers[name] = loop
    return matched, handlers


def conditioned_zones(idf: Idf) -> list[ModelZone]:
    """In the file's order. Plenums and attics are not among them."""
    controlled: set[str] = set()
    for thermostat in idf.all("zonecontrol:thermostat"):
        listed = idf.find("zonelist", thermostat[1])
        controlled |= set(list(listed)[1:]) if listed else {thermostat[1]}
    zones = []
    for zone in idf.all("zone"):
        connections = idf.find("zonehvac:equipmentconnections", zone.name)
        listed = idf.find("zonehvac:equipmentlist", connections[1]) if connections else None
        if listed and zone.name in controlled:
            parts = idf.parts(listed)
            units = [
                part
                for part in parts
                if part.name in listed
                and part.kind.upper() in listed
                and part.kind not in ("zonehvac:airdistributionunit", "fan:zoneexhaust")
            ]
            copies = zone.number(6, 1.0)
            for group in idf.all("zonegroup"):
                members = list(idf.find("zonelist", group[1]) or ())[1:]
                copies *= group.number(2, 1.0) if zone.name in members else 1.0
            zones.append(ModelZone(zone.name, of_kind(parts, "airterminal:"), units, round(copies)))
    if not zones:
        raise InputError(
            f"{idf.path}: has no zone with both a ZoneControl:Thermostat and equipment. If it uses "
            "HVACTemplate objects, give the file that ExpandObjects makes of it"
        )
    return zones


def air_loops(idf: Idf, zones: list[ModelZone]) -> list[AirLoop]:
    """The loops that serve any of these zones, in the file's order."""
    loops = []
    for loop in idf.all("airloophvac"):
        inlets, outlets = idf.nodes(loop[8]), idf.nodes(loop[9])
        paths = [path for path in idf.all("airloophvac:supplypath") if path[1] in inlets]
        ducts = {node for path in paths for part in idf.parts(path) for node in list(part)[1:]}
        ducts.discard("")
        terminals = {
            zone.name: terminal
            for zone in zones
            for terminal in zone.terminals
            if ducts.intersection(list(terminal)[2:])
        }
        managers = [
            manager
            for kind in _SUPPLY_AIR_MANAGERS
            for manager in idf.all(kind)
            if manager[1] == "TEMPERATURE"
            and any(node in outlets for field in manager for node in idf.nodes(field))
        ]
        if terminals and outlets:
            nodes = {z: next(n for n in list(t)[2:] if n in ducts) for z, t in terminals.items()}
            parts = _supply_side(idf, loop)
            loops.append(AirLoop(loop, parts, terminals, nodes, outlets[0], managers))
    return loops


def _supply_side(idf: Idf, loop: IdfObject) -> list[IdfObject]:
    branches = list(idf.find("branchlist", loop[4]) or ())[1:]
    parts = [part for name in branches for part in idf.parts(idf.find("branch", name))]
    for system in of_kind(parts, "airloophvac:outdoorairsystem"):
        parts += idf.parts(idf.find("airloophvac:controllerlist", system[1]))
        parts += idf.parts(idf.find("airloophvac:outdoorairsystem:equipmentlist", system[2]))
    return parts
