"""A model's air loops as air handlers, and its zone equipment as emitters.

A water coil is given the fuel and the efficiency of the boiler or chiller behind it.
"""

from typing import Any

import numpy as np

from enrima_sim.plants.energyplus.air_handler import (
    cycles_with_its_coils,
    schedule_values,
    supply_air_values_c,
    takes_only_outside_air,
)
from enrima_sim.plants.energyplus.idf import Idf, IdfObject
from enrima_sim.plants.energyplus.meters import CARRIERS
from enrima_sim.plants.energyplus.site_file import survey as s
from enrima_sim.plants.energyplus.site_file.survey import Survey
from enrima_sim.plants.energyplus.systems import AirLoop, ModelZone, of_kind

Keys = dict[str, Any]

# The top of the supply air's reset, where the model's own stays under it (ASHRAE Guideline 36).
HIGHEST_SUPPLY_AIR_C = 18.0
# For equipment that EnergyPlus reports no figure of.
_ASSUMED_COP, _ASSUMED_KW_M2, _ASSUMED_SENSIBLE_SHARE, _ASSUMED_SUPPLY_C = 3.0, 0.1, 0.75, 12.8
_CARRIER = {fuel.upper(): names[0] for fuel, names in CARRIERS.items()}
# The field with the capacity of a heater that has no coil.
_HEATERS = {
    "zonehvac:baseboard:convective:electric": 3,
    "zonehvac:baseboard:radiantconvective:electric": 3,
    "zonehvac:baseboard:convective:water": 5,
    "zonehvac:baseboard:radiantconvective:water": 7,
    "zonehvac:baseboard:radiantconvective:steam": 5,
    "zonehvac:hightemperatureradiant": 4,
    "zonehvac:lowtemperatureradiant:electric": 5,
    "zonehvac:lowtemperatureradiant:variableflow": 7,
    "zonehvac:lowtemperatureradiant:constantflow": 99,
}


class Hvac:
    """Sizes are for all the copies of a zone together, as EnergyPlus reports them."""

    def __init__(
        self, idf: Idf, survey: Survey, zones: dict[str, ModelZone], loops: dict[str, AirLoop]
    ):
        self._idf, self._survey, self._zones, self._loops = idf, survey, zones, loops
        self._names = {zone.name: name for name, zone in zones.items()}
        self.left_out: list[IdfObject] = []
        """Zone equipment that a site file has no kind for."""

    def air_handler(self, name: str) -> Keys:
        """The table of one loop."""
        loop, flows = self._loops[name], self._flows(self._loops[name])
        fans = of_kind(loop.parts, "fan:")
        least_m3_s, most_m3_s = np.sum(list(flows.values()), axis=0)
        keys: Keys = {
            "zones": {
                self._names[zone]: {"max_flow_m3_s": high, "min_flow_m3_s": low}
                for zone, (low, high) in flows.items()
            },
            "fan_kw": self._fan_kw(fans),
            "fan_fixed_kw": sum(self._fixed_kw(fan, least_m3_s / most_m3_s) for fan in fans),
            "economiser": loop.damper is not None and loop.damper[7] not in ("", "NOECONOMIZER"),
            "heat_recovery": self._recovery(loop.parts),
            "heating": self._heating(self._main_heaters(loop)),
            "cooling": self._cooling(loop.parts),
        }
        own_c = {c for m in loop.supply_air_managers for c in supply_air_values_c(self._idf, m)}
        if loop.supply_air_managers:
            own_c = own_c or {_ASSUMED_SUPPLY_C}
            keys["supply_air_c"] = [min(own_c), max(*own_c, HIGHEST_SUPPLY_AIR_C)]
        elif len(flows) > 1 and any(":vav:" in each.kind for each in loop.terminals.values()):
            keys["supply_air_c"] = [_ASSUMED_SUPPLY_C] * 2  # No order can move it.
        return keys

    def ventilation(self, name: str) -> Keys:
        """A zone's fresh air: its share of its loop's least outside air, or what its units give."""
        zone = self._zones[name]
        for loop in self._loops.values():
            if zone.name in loop.terminals and loop.damper:
                return {"fresh_air_m3_s": self._fresh_air_m3_s(loop, loop.damper)[zone.name]}
            if zone.name in loop.terminals:
                return {}
        return self._own_air(zone) if self._cycling_air_m3_s(zone) is None else {}

    def _cycling_air_m3_s(self, zone: ModelZone) -> float | None:
        """The mean outside air of zone units that fail to bring their design flow to people."""
        parts = [part for unit in zone.units for part in self._idf.parts(unit)]
        if zone.terminals or not of_kind(parts, "outdoorair:mixer"):
            return None
        given_m3_s, people = (self._survey.week(v, zone.name) for v in (s.MECHANICAL_AIR, s.PEOPLE))
        least_m3_s = given_m3_s[people > people.max() / 4].min(initial=np.inf)
        is_short = least_m3_s < 0.998 * self._design_outside_m3_s(zone.name)
        return float(given_m3_s.mean()) if is_short or not people.any() else None

    def uncontrolled_air_m3_s(self, name: str) -> float:
        """The outside air, net of recovery, that a zone gets beside a loop that gives it none."""
        if (cycling_m3_s := self._cycling_air_m3_s(self._zones[name])) is not None:
            return cycling_m3_s
        own = {} if self.ventilation(name) else self._own_air(self._zones[name])
        return float(own.get("fresh_air_m3_s", 0.0) * (1 - own.get("heat_recovery", 0.0)))

    def _own_air(self, zone: ModelZone) -> Keys:
        parts = [part for unit in zone.units for part in (unit, *self._idf.parts(unit))]
        if ventilators := of_kind(parts, "zonehvac:energyrecoveryventilator"):
            unit = ventilators[0]
            recovery = self._recovery(self._idf.starting("heatexchanger:"), unit[2])
            flow_m3_s = self._survey.size(unit, "Supply Air Flow Rate", 3)
            return {"fresh_air_m3_s": flow_m3_s, "heat_recovery": recovery}
        if of_kind(parts, "outdoorair:mixer", "zonehvac:idealloadsairsystem"):
            return {"fresh_air_m3_s": self._design_outside_m3_s(zone.name)}
        return {"fresh_air_m3_s": self._survey.week(s.VENTILATION, zone.name).max() * zone.copies}

    def emitters(self, name: str, floor_m2: float) -> list[Keys]:
        """A zone's reheat coils and its own units."""
        zone = self._zones[name]
        coils = [part for terminal in zone.terminals for part in self._idf.parts(terminal)]
        for loop in self._loops.values():
            if list(loop.terminals) == [zone.name]:  # A heat pump's backup.
                coils += [part for part in loop.parts if part not in self._main_heaters(loop)]
        found = [_heater("reheat", reheat)] if (reheat := self._heating(coils)) else []
        for unit in zone.units:
            if schedule_values(self._idf, unit[1]) == {0.0}:  # It is never available.
                continue
            if emitter := self._emitter(unit, _ASSUMED_KW_M2 * floor_m2):
                found.append(emitter)
            elif unit.kind != "zonehvac:energyrecoveryventilator":
                self.left_out.append(unit)
        return found

    def hot_water(self) -> Keys:
        """The carrier and the efficiency of what heats the model's water coils."""
        for boiler in self._idf.starting("boiler:"):
            rated = self._survey.cell("Central Plant", boiler.name, "Reference Efficiency")
            return {"carrier": _carrier(boiler[1]), "efficiency": rated or boiler.number(3, 0.8)}
        if self._idf.starting("heatpump:"):
            return {"carrier": "electricity", "cop": _ASSUMED_COP}
        steam = self._idf.all("districtheating:steam")
        return {"carrier": "steam" if steam else "district_heat", "efficiency": 1.0}

    def _chilled_water(self) -> Keys:
        for chiller in self._idf.starting("chiller:", "heatpump:"):
            cop = self._survey.cell("Central Plant", chiller.name, "Reference Efficiency")
            return {"carrier": "electricity", "cop": cop or _ASSUMED_COP}
        return {"carrier": "district_cooling", "efficiency": 1.0}

    def _emitter(self, unit: IdfObject, assumed_kw: float) -> Keys | None:
        if unit.kind in _HEATERS:
            watts = self._survey.size(unit, "Heating Design Capacity", _HEATERS[unit.kind])
            kw = watts / 1000 or assumed_kw
            if unit.kind.endswith(("water", "steam", "flow")):
                return {"kind": "radiator", "nominal_kw": kw}
            burns = unit.kind == "zonehvac:hightemperatureradiant" and unit[7] != "ELECTRICITY"
            fuel = {"carrier": _carrier(unit[7]), "efficiency": unit.number(8, 0.9)}
            return {"kind": "electric_heater", "capacity_kw": kw} | (fuel if burns else {})
        if unit.kind == "zonehvac:idealloadsairsystem":
            heating, cooling = (
                {"carrier": carrier, "capacity_kw": 2 * assumed_kw, "efficiency": 1.0}
                for carrier in ("district_heat", "district_cooling")
            )
            return {"kind": "fan_coil", "heating": heating, "cooling": cooling}
        parts = self._idf.parts(unit)
        if not (cooler := self._cooling(parts)):
            heater = self._heating(parts)
            return _heater("electric_heater", heater) if heater else None
        return {
            "kind": "fan_coil" if _is_water(parts) else "split",
            "heating": self._heating(parts),
            "cooling": cooler,
            "fan_kw": self._fan_kw(of_kind(parts, "fan:")),
        }

    def _main_heaters(self, loop: AirLoop) -> list[IdfObject]:
        coils = of_kind(loop.parts, "coil:heating")
        return [coil for coil in coils if _has_compressor(coil)] or coils

    def _heating(self, parts: list[IdfObject]) -> Keys | None:
        """Heating coils as one, of the kind of the heat pump among them, or else the largest."""
        sizes_kw = {
            coil: self._survey.cell("Heating Coils", coil.name, "Nominal Total Capacity") / 1000
            for coil in of_kind(parts, "coil:heating")
        }
        if (capacity_kw := sum(max(kw, 0.0) for kw in sizes_kw.values())) <= 0:
            return None
        coil = max(sizes_kw, key=lambda each: (_has_compressor(each), sizes_kw[each]))
        rated = self._survey.cell("Heating Coils", coil.name, "Nominal Efficiency")
        if _has_compressor(coil):
            source = {"carrier": "electricity", "cop": rated if rated > 1 else _ASSUMED_COP}
        elif coil.kind in ("coil:heating:water", "coil:heating:steam"):
            source = self.hot_water()
        else:
            fuel = coil[2] if coil.kind == "coil:heating:fuel" else "NATURALGAS"
            fuel = "ELECTRICITY" if "electric" in coil.kind else fuel
            source = {"carrier": _carrier(fuel), "efficiency": rated or 1.0}
        return {"capacity_kw": capacity_kw} | source

    def _cooling(self, parts: list[IdfObject]) -> Keys | None:
        """Cooling coils as one. Capacity and COP count only sensible heat, as the model does."""
        coils, cell = of_kind(parts, "coil:cooling"), self._survey.cell
        sensible_kw, total_kw = (
            sum(max(cell("Cooling Coils", c.name, f"Nominal {part} Capacity"), 0.0) for c in coils)
            / 1000
            for part in ("Sensible", "Total")
        )
        if not total_kw:
            return None
        share = min(sensible_kw / total_kw, 1.0) or _ASSUMED_SENSIBLE_SHARE
        rated = cell("Cooling Coils", coils[0].name, "Nominal Efficiency")
        source: Keys = {"carrier": "electricity", "cop": rated if rated > 1 else _ASSUMED_COP}
        source = self._chilled_water() if _is_water(coils) else source
        source["cop" if "cop" in source else "efficiency"] *= share
        return {"capacity_kw": share * total_kw} | source

    def _fixed_kw(self, fan: IdfObject, least_share: float) -> float:
        """The fixed part that makes the site's cube law true at the least flow, where it can."""
        if least_share > 0.999:
            return self._fan_kw([fan])
        flows = np.linspace(0, 1, 11)
        powers = [
            self._survey.cell("Fan Power Fractions", fan.name, f"Flow Frac {flow:.1f}")
            for flow in flows
        ]
        share = (np.interp(least_share, flows, powers) - least_share**3) / (1 - least_share**3)
        return self._fan_kw([fan]) * float(np.clip(share, 0.0, 1.0)) * (least_share > 0)

    def _fan_kw(self, fans: list[IdfObject]) -> float:
        return sum(self._survey.cell("Fans", f.name, "Rated Electricity Rate") for f in fans) / 1000

    def _recovery(self, parts: list[IdfObject], name: str = "") -> float:
        """The sensible effectiveness in heating, at full flow."""
        exchangers = of_kind(parts, "heatexchanger:airtoair:sensibleandlatent")
        return next((each.number(3) for each in exchangers if name in ("", each.name)), 0.0)

    def _flows(self, loop: AirLoop) -> dict[str, tuple[float, float]]:
        """The least and the most air of each terminal, with the most summing to the loop's."""
        survey, most = self._survey, dict[str, float]()
        for zone, terminal in loop.terminals.items():
            if ":vav:" in terminal.kind or ":constantvolume:" in terminal.kind:
                field = 4 if terminal.kind.split(":")[-1] in ("reheat", "noreheat") else None
                most[zone] = survey.size(terminal, "Maximum Air Flow Rate", field)
            else:
                most[zone] = survey.size(terminal, "Maximum Primary Air Flow Rate")
        design_m3_s = survey.size(loop.loop, "Design Supply Air Flow Rate", 3)
        if not all(most.values()):
            most = dict.fromkeys(most, design_m3_s / len(most))
        scale, flows = min(design_m3_s / sum(most.values()), 1.0) or 1.0, {}
        for zone, terminal in loop.terminals.items():
            share = survey.week(s.LEAST_FLOW_SHARE, terminal.name).max()
            if ":constantvolume:" in terminal.kind:
                share = scale * self._idle_share(loop, design_m3_s)
            flows[zone] = (most[zone] * min(share, scale), most[zone] * scale)
        return flows

    def _idle_share(self, loop: AirLoop, design_m3_s: float) -> float:
        """The share of its design flow that a unit moves while it neither heats nor cools."""
        if cycles_with_its_coils(self._idf, loop):
            return 0.0
        units = of_kind(loop.parts, "airloophvac:unitarysystem")
        idle_m3_s = sum(self._survey.size(u, "No Load Supply Air Flow Rate", 32) for u in units)
        return idle_m3_s / design_m3_s if 0 < idle_m3_s < design_m3_s else 1.0

    def _design_outside_m3_s(self, zone: str) -> float:
        rows = (row for row in self._survey.tables["ZoneSizes"] if row["ZoneName"].upper() == zone)
        return float(max((row["CalcOutsideAirFlow"] for row in rows), default=0.0))

    def _fresh_air_m3_s(self, loop: AirLoop, damper: IdfObject) -> dict[str, float]:
        """The loop's least outside air, as far as its terminals' least flows can carry it."""
        flows = self._flows(loop)
        if takes_only_outside_air(self._idf, loop):
            return {zone: low for zone, (low, _) in flows.items()}
        most = np.array([low or high for low, high in flows.values()])
        needs = np.array([self._design_outside_m3_s(zone) for zone in flows])
        if least_m3_s := self._survey.size(damper, "Minimum Outdoor Air Flow Rate", 5):
            shares = needs if needs.any() else most
            needs = least_m3_s * shares / shares.sum()
        given = np.minimum(needs, most)
        if (room := most - given).any():
            given += room * min((needs - given).sum() / room.sum(), 1.0)
        return dict(zip(flows, given.tolist(), strict=True))


def _heater(kind: str, coil: Keys) -> Keys:
    """Only a unit with coils can have a COP."""
    return {"kind": "split", "heating": coil} if "cop" in coil else {"kind": kind} | coil


def _carrier(fuel: str) -> str:
    return _CARRIER.get(fuel, "gas")


def _has_compressor(coil: IdfObject) -> bool:
    return ":dx" in coil.kind or "heatpump" in coil.kind


def _is_water(parts: list[IdfObject]) -> bool:
    return any(not _has_compressor(coil) for coil in of_kind(parts, "coil:cooling:water"))
