"""A model with its own gains and HVAC, which takes zone setpoints and air handlers' orders."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from enrima_ctl.core import signals
from enrima_ctl.core.orders import Setpoints
from enrima_sim.plants.energyplus.air_handler import OrderedLoop
from enrima_sim.plants.energyplus.idf import Idf
from enrima_sim.plants.energyplus.lockstep import LockstepBuilding
from enrima_sim.plants.energyplus.meters import ModelMeters, by_carrier
from enrima_sim.plants.energyplus.systems import air_loops, conditioned_zones, match_site
from enrima_sim.plants.energyplus.thermostat import ModelThermostat
from enrima_sim.plants.interface import BuildingOutcome, ZoneOutcome
from enrima_sim.scenario import EnergyPlusFiles, Scenario

_FLOW = "System Node Standard Density Volume Flow Rate"
_OWN_FRESH_AIR = (
    "Zone Mechanical Ventilation Standard Density Volume Flow Rate",
    "Zone Ventilation Standard Density Volume Flow Rate",
)
_HEAT = ("Zone Air System Sensible Heating Rate", "Zone Air System Sensible Cooling Rate")
# A site file's flows are rounded to four digits.
_ROUNDING = 0.002

Variable = tuple[str, str]


def standard_density_kg_m3(epw: Path) -> float:
    """Of dry air at 20 °C and the weather station's height, by which EnergyPlus sizes flows."""
    with epw.open(errors="replace") as file:
        height_m = float(file.readline().split(",")[9])
    return float(101325 * (1 - 2.25577e-5 * height_m) ** 5.2559 / (287.0 * 293.15))


class WholeBuilding(LockstepBuilding):
    """What the site file does not name, or the setpoints leave out, follows the model."""

    def __init__(self, scenario: Scenario, files: EnergyPlusFiles, idf: Idf):
        super().__init__(scenario, files, idf)
        site, zones = scenario.site, conditioned_zones(idf)
        self._loops = air_loops(idf, zones)
        self._zones, handlers = match_site(idf, site, zones, self._loops)
        # Fans that cycle let an empty zone swing under its setback, so only frost counts there.
        self._thermostats = {
            name: ModelThermostat(self, name, zone.name, site.limits.min_setpoint_c)
            for name, zone in self._zones.items()
        }
        density = standard_density_kg_m3(files.epw)
        self._ordered = {
            name: OrderedLoop(
                idf, self.engine, loop, site.air_handlers[name].design_flow_m3_s * density
            )
            for name, loop in handlers.items()
        }
        self._variables: dict[Variable, int] = {}
        self._declare_variables()
        self._outlets = {name: self._index(_FLOW, loop.outlet) for name, loop in handlers.items()}
        self._intakes = {
            name: self._index(_FLOW, loop.intake) for name, loop in handlers.items() if loop.intake
        }
        # Over the HVAC's own steps: each variable's integral, and the time that it was positive.
        self._tick_sums, self._sums, self._on_s = np.zeros((3, len(self._variables)))
        self._shortfall_m3 = 0.0
        self.start(end_system_step=self._end_system_step, iteration=self._follow_flows)

    def _index(self, variable: str, key: str) -> int:
        if (variable, key) not in self._variables:
            self.engine.request(variable, key)
        return self._variables.setdefault((variable, key), len(self._variables))

    def _declare_variables(self) -> None:
        """Fresh air is counted at each loop's intake, and for a zone without one in the zone."""
        self._heat = {n: [self._index(v, z.name) for v in _HEAT] for n, z in self._zones.items()}
        self._ducts: dict[str, list[tuple[int, int, int | None]]] = {n: [] for n in self._zones}
        self._fresh_air: list[tuple[list[int], list[str]]] = []
        self._own_air: dict[str, list[int]] = {}
        unserved = dict(self._zones)
        for loop in self._loops:
            served = [name for name, zone in self._zones.items() if zone.name in loop.inlets]
            outlet = self._index(_FLOW, loop.outlet)
            intake = self._index(_FLOW, loop.intake) if loop.intake else None
            for name in served:
                inlet = self._index(_FLOW, loop.inlets[self._zones[name].name])
                self._ducts[name].append((inlet, outlet, intake))
            if intake is not None:
                self._fresh_air.append(([intake], [n for n in served if unserved.pop(n, None)]))
        for name, zone in unserved.items():
            if self.scenario.site.zones[name].ventilation.fresh_air_m3_s:
                self._own_air[name] = [self._index(v, zone.name) for v in _OWN_FRESH_AIR]
                self._fresh_air.append((self._own_air[name], [name]))

    def connect(self) -> None:
        self._handles = [self.engine.variable(*each) for each in self._variables]
        self._meters = ModelMeters(self.engine)
        for thermostat in self._thermostats.values():
            thermostat.connect()
        for loop in self._ordered.values():
            loop.connect()

    def obey(self, setpoints: Setpoints) -> None:
        for name, thermostat in self._thermostats.items():
            thermostat.hold(setpoints.zones[name].zone_temp_c, setpoints.zones[name].cooling_temp_c)
        for name, loop in self._ordered.items():
            loop.obey(setpoints.air_handlers.get(name))

    def _follow_flows(self) -> None:
        for loop in self._ordered.values():
            loop.follow_flow()

    def _end_system_step(self) -> None:
        values = np.array(self.engine.values(self._handles))
        seconds = self.engine.system_step_h() * 3600
        self._tick_sums += values * seconds
        self._on_s += (values > 1e-6) * seconds

    def measure(self) -> None:
        slot, sums = self.slot, self._tick_sums
        self._meters.measure()
        for thermostat in self._thermostats.values():
            thermostat.measure(slot)
        for sources, zones in self._fresh_air:
            if need_m3 := sum(self._thermostats[z].fresh_air_m3_s(slot) for z in zones):
                need_m3 *= self.tick_s
                lack_m3 = need_m3 - sum(sums[k] for k in sources)
                self._shortfall_m3 += lack_m3 * (lack_m3 > _ROUNDING * need_m3)
        self._sums += sums
        sums[:] = 0.0

    def outcome(self) -> BuildingOutcome:
        site, means = self.scenario.site, (self._sums / self.period_s).tolist()
        draws_kw, unbilled_kw = by_carrier(site, *self._meters.take_kw(self.period_s))
        zones = [self._zone_outcome(name, means) for name in site.zones]
        outcome = BuildingOutcome(zones, draws_kw, unbilled_kw=unbilled_kw)
        outcome.fresh_air_shortfall_m3 = float(self._shortfall_m3)
        for name, outlet in self._outlets.items():
            share = min(round(float(self._on_s[outlet]) / self.period_s, 6), 1.0)
            outcome.readings[f"on/{name}"] = share
            outcome.columns |= {
                signals.AIR_HANDLER_ON.of(name): share,
                signals.AIR_HANDLER_FLOW.of(name): means[outlet],
                signals.AIR_HANDLER_SUPPLY_TEMP.of(name): self._ordered[name].supply_air_c,
                signals.AIR_HANDLER_OUTSIDE_AIR.of(name): (
                    means[self._intakes[name]] if name in self._intakes else 0.0
                ),
            }
        # The model does not meter its zones, so they share the HVAC's electricity by floor area.
        hvac_kw = sum(kw for (carrier, _), kw in draws_kw.items() if carrier == "electricity")
        kw_m2 = hvac_kw / sum(zone.floor_area_m2 for zone in site.zones.values())
        for name, zone in site.zones.items():
            outcome.columns[signals.HVAC_ELECTRICITY.of(name)] = kw_m2 * zone.floor_area_m2
        self._sums[:] = self._on_s[:] = self._shortfall_m3 = 0.0
        return outcome

    def _zone_outcome(self, name: str, means: Sequence[float]) -> ZoneOutcome:
        thermostat, copies = self._thermostats[name], self._zones[name].copies
        heat_kw, cooling_kw = (means[k] * copies / 1000 for k in self._heat[name])
        flow_m3_s = outside_m3_s = sum(means[k] for k in self._own_air.get(name, ()))
        for inlet, outlet, intake in self._ducts[name]:
            flow_m3_s += means[inlet]
            if intake is not None and means[outlet]:
                outside_m3_s += means[inlet] * min(means[intake] / means[outlet], 1.0)
        means_kw = (heat_kw, flow_m3_s, outside_m3_s, cooling_kw)
        return ZoneOutcome(thermostat.temp_c, math.nan, *means_kw, *thermostat.take_discomfort_kh())
