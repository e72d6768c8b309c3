"""A model of one zone on district heat, whose gains and fresh air follow the site file."""

import math
from collections.abc import Callable

from enrima_ctl.core import signals
from enrima_ctl.core.errors import InputError
from enrima_ctl.core.orders import Setpoints
from enrima_sim.plants.energyplus.idf import Idf
from enrima_sim.plants.energyplus.lockstep import LockstepBuilding
from enrima_sim.plants.energyplus.thermostat import ModelThermostat
from enrima_sim.plants.interface import BuildingOutcome, ZoneOutcome
from enrima_sim.scenario import EnergyPlusFiles, Scenario


def is_single_zone(idf: Idf) -> bool:
    """Whether the model is made like ``office.idf``."""
    is_driven = idf.all("districtheating:water") or idf.find("schedule:constant", "gain")
    return len(idf.all("zone")) == 1 and bool(is_driven) and not idf.all("airloophvac")


class SingleZoneBuilding(LockstepBuilding):
    """Its constant schedules ``gain`` and ``tsup`` and its ``ZoneVentilation`` are driven."""

    def __init__(self, scenario: Scenario, files: EnergyPlusFiles, idf: Idf):
        site = scenario.site
        if len(site.zones) > 1:
            raise InputError(f"{files.idf}: has one zone, and the site has {len(site.zones)}")
        super().__init__(scenario, files, idf)
        self._name, zone = site.first_zone, site.zones[site.first_zone]
        full_gain_kw = max(zone.gain_w_m2.values) * zone.floor_area_m2 / 1000
        self._gains = scenario.slots[signals.INTERNAL_GAIN.of(self._name)] / (full_gain_kw or 1.0)
        self._thermostat = ModelThermostat(self, self._name, idf.all("zone")[0].name)
        self._heat_kj = self._air_m3 = 0.0
        self.carrier = site.all_circuits[site.first_circuit].carrier
        self.start(**self.callbacks())

    def callbacks(self) -> dict[str, Callable[[], None]]:
        """What a subclass does within a tick."""
        return {}

    def connect(self) -> None:
        engine = self.engine
        self._thermostat.connect()
        self._gain, self._supply = (
            engine.actuator("Schedule:Constant", "Schedule Value", name)
            for name in ("gain", "tsup")
        )
        vent = next((each.name for each in self.idf.all("zoneventilation:designflowrate")), "none")
        self._air = engine.actuator("Zone Ventilation", "Air Exchange Flow Rate", vent)
        self._heat = engine.meter("DistrictHeatingWater:Facility")
        if self._heat < 0:
            raise InputError(
                f"{self.files.idf}: has no DistrictHeating:Water; add one, as in office.idf"
            )

    def obey(self, setpoints: Setpoints) -> None:
        self._thermostat.hold(setpoints.zones[self._name].zone_temp_c)
        self.engine.actuate(self._supply, setpoints.supply_water_temp_c)
        self.engine.actuate(self._gain, float(self._gains[self.slot]))
        self.engine.actuate(self._air, self._thermostat.fresh_air_m3_s(self.slot))

    def measure(self) -> None:
        self._thermostat.measure(self.slot)
        self._heat_kj += self.engine.joules(self._heat) / 1000
        self._air_m3 += self._thermostat.fresh_air_m3_s(self.slot) * self.tick_s

    def outcome(self) -> BuildingOutcome:
        heat_kw, air_m3_s = self._heat_kj / self.period_s, self._air_m3 / self.period_s
        self._heat_kj = self._air_m3 = 0.0
        discomfort_kh = self._thermostat.take_discomfort_kh()
        zone = ZoneOutcome(
            self._thermostat.temp_c, math.nan, heat_kw, air_m3_s, air_m3_s, 0.0, *discomfort_kh
        )
        return BuildingOutcome([zone], {(self.carrier, self._name): heat_kw})
