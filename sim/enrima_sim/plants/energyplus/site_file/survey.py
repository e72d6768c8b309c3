"""What EnergyPlus itself says of a model: its sizes, its surfaces, and a week of its schedules."""

import sqlite3
import tempfile
from collections import defaultdict
from contextlib import closing
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from enrima_ctl.core.series import Array
from enrima_sim.plants.energyplus.engine import Engine
from enrima_sim.plants.energyplus.idf import Idf, IdfObject
from enrima_sim.plants.energyplus.meters import ModelMeters
from enrima_sim.plants.energyplus.systems import ModelZone

Row = dict[str, Any]

MONDAY = date(2023, 1, 9)
OUTDOOR_TEMP = "Site Outdoor Air Drybulb Temperature"
GROUND_TEMP = "Site Ground Temperature"
DIFFUSE_SUN = "Site Diffuse Solar Radiation Rate per Area"
DIRECT_SUN = "Site Direct Solar Radiation Rate per Area"
SUN_HEIGHT = "Site Solar Altitude Angle"
TOTAL_GAIN = "Zone Total Internal Total Heating Rate"
LATENT_GAIN = "Zone Total Internal Latent Gain Rate"
AIR_TEMP = "Zone Mean Air Temperature"
PEOPLE = "Zone People Occupant Count"
HEATING_SETPOINT = "Zone Thermostat Heating Setpoint Temperature"
COOLING_SETPOINT = "Zone Thermostat Cooling Setpoint Temperature"
INFILTRATION = "Zone Infiltration Standard Density Volume Flow Rate"
VENTILATION = "Zone Ventilation Standard Density Volume Flow Rate"
MECHANICAL_AIR = "Zone Mechanical Ventilation Standard Density Volume Flow Rate"
LEAST_FLOW_SHARE = "Zone Air Terminal Minimum Air Flow Fraction"
_OF_SITE = (OUTDOOR_TEMP, GROUND_TEMP, DIFFUSE_SUN, DIRECT_SUN, SUN_HEIGHT)
_OF_ZONES = (
    *(TOTAL_GAIN, LATENT_GAIN, PEOPLE, HEATING_SETPOINT, COOLING_SETPOINT),
    *(AIR_TEMP, INFILTRATION, VENTILATION, MECHANICAL_AIR),
)
_TABLES = (
    *("Zones", "Surfaces", "Constructions", "ConstructionLayers", "Materials"),
    *("ComponentSizes", "ZoneSizes", "TabularDataWithStrings"),
)


class Survey:
    """Sizes the model, and runs it on its own controls for the week from ``MONDAY``."""

    def __init__(self, idf: Idf, epw: Path, zones: list[ModelZone]):
        idf.run_over(MONDAY, MONDAY + timedelta(days=6))
        self._per_hour = idf.steps_per_hour(60)
        idf.add("output:sqlite", "SimpleAndTabular")
        idf.add("output:table:summaryreports", "EnvelopeSummary", "EquipmentSummary")
        self._engine = Engine(idf)
        self._keys = [(variable, "Environment") for variable in _OF_SITE]
        self._keys += [(v, zone.name) for zone in idf.all("zone") for v in _OF_ZONES]
        self._keys += [(LEAST_FLOW_SHARE, t.name) for zone in zones for t in zone.terminals]
        for variable in dict(self._keys):
            self._engine.request(variable)
        self._rows: list[list[float]] = []
        self._rest_kw: dict[str, list[float]] = defaultdict(list)
        self.hvac_fuels: set[str] = set()
        """Those that the HVAC has a meter for."""
        with tempfile.TemporaryDirectory(prefix="enrima-") as folder:
            self._engine.run(epw, Path(folder), {"end_tick": self._sample})
            with closing(sqlite3.connect(Path(folder, "eplusout.sql"))) as database:
                database.row_factory = sqlite3.Row
                database.text_factory = lambda data: data.decode(errors="replace")
                self.tables: dict[str, list[Row]] = {
                    name: [dict(row) for row in database.execute(f"SELECT * FROM {name}")]
                    for name in _TABLES
                }
        self._cells = {
            (row["TableName"], row["RowName"].upper(), row["ColumnName"]): row["Value"]
            for row in self.tables["TabularDataWithStrings"]
        }
        self._samples = dict(zip(self._keys, np.array(self._rows).T, strict=True))

    def _sample(self) -> None:
        if not self._rows:
            self._handles = [self._engine.variable(*key) for key in self._keys]
            self._meters = ModelMeters(self._engine)
        self._rows.append(self._engine.values(self._handles))
        self._meters.measure()
        billed_kw, rest_kw = self._meters.take_kw(3600 / self._per_hour)
        self.hvac_fuels |= {fuel for fuel, _ in billed_kw}
        for fuel, kw in rest_kw.items():
            self._rest_kw[fuel].append(kw)

    def _by_hour(self, ticks: Array) -> Array:
        return ticks.reshape(7, 24, self._per_hour)

    def week(self, variable: str, key: str = "Environment") -> Array:
        """A variable's hourly means, by day and hour. Zeros if the model lacks it."""
        return np.asarray(self._by_hour(self._samples[variable, key]).mean(axis=2))

    def typical(self, variable: str, key: str) -> Array:
        """The same with each hour's median, which for a setpoint is a value that it took."""
        return np.sort(self._by_hour(self._samples[variable, key]))[:, :, self._per_hour // 2]

    def other_loads_kw(self) -> dict[str, Array]:
        """By fuel, the week's use for all but the HVAC."""
        return {f: self._by_hour(np.array(kw)).mean(axis=2) for f, kw in self._rest_kw.items()}

    def cell(self, table: str, row: str, column: str) -> float:
        """A number of a summary report, or 0."""
        return IdfObject("", [self._cells.get((table, row, column), "")]).number(0)

    def size(self, part: IdfObject, description: str, field: int | None = None) -> float:
        """The number in a field, or where it is autosized the size whose description ends so."""
        if field is not None and part.number(field, -1.0) >= 0:
            return part.number(field)
        found = [
            float(row["Value"])
            for row in self.tables["ComponentSizes"]
            if row["CompName"].upper() == part.name and row["Description"].endswith(description)
        ]
        return found[-1] if found else 0.0
