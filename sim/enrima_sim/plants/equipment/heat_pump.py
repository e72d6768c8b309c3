"""A heat pump. Its compressor serves the tank first, and the rooms for the rest of the step."""

from collections.abc import Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from enrima_ctl.equipment import HeatPump
from enrima_ctl.equipment.tank import HEATER
from enrima_sim.baselines.rule import Chosen, Draft, Tunable
from enrima_sim.plants.equipment.base import EQUIPMENT, Conditions, Flows, clip
from enrima_sim.plants.equipment.converter import Machine, MachineRule, cooling_shape
from enrima_sim.scenario import Scenario

if TYPE_CHECKING:
    from enrima_sim.plants.plant_room import PlantRoom

COP_ERROR = 0.05


def cop_shape(lift_k: float) -> float:
    """The COP of a typical air-source unit, as a quadratic in its lift from source to supply."""
    lift_k = clip(lift_k, 12.0, 80.0)
    return 6.81 - 0.121 * lift_k + 0.00063 * lift_k**2


def _typical(source_c: float, supply_c: float) -> tuple[float, float]:
    """The relative capacity of a typical unit, and its COP."""
    capacity = max(1 + 0.022 * (min(source_c, 12.0) - 7) - 0.004 * (supply_c - 35), 0.2)
    return capacity, cop_shape(supply_c - source_c)


@lru_cache(maxsize=20000)
def _by_datasheet(points: Any, source_c: float, supply_c: float) -> tuple[float, float]:
    """Capacity and COP: a typical unit's, corrected by the nearest points (Shepard's method)."""
    table = np.array(points)
    ratios = table[:, 2:] / [_typical(*point[:2]) for point in points]
    weights = 1 / ((table[:, 0] - source_c) ** 2 + ((table[:, 1] - supply_c) / 2) ** 2 + 1e-3) ** 2
    capacity_kw, cop = weights @ ratios / weights.sum() * _typical(source_c, supply_c)
    return float(capacity_kw), float(cop)


class HeatPumpRule(MachineRule):
    """Also blocks it in each day's dearest hours."""

    def settings(self) -> dict[str, Tunable]:
        almanac = self.almanac
        if not almanac.dear(almanac.price(self.spec.input)).any():
            return super().settings()
        return super().settings() | {"blocked_dearest_h": Tunable((0, 2, 4, 6))}

    def prepare(self, chosen: Chosen) -> None:
        super().prepare(chosen)
        price = self.almanac.price(self.spec.input)
        self._blocked = self.almanac.cheapest(-price, chosen.get("blocked_dearest_h", 0))

    def order(self, step: int, readings: Mapping[str, float], orders: Draft) -> None:
        super().order(step, readings, orders)
        if self._blocked[step]:
            orders.devices[self.name] = {"mode": "blocked"}


class SideDuty(Machine):
    """A further output of a heat pump, as a machine of the plant room. The heat pump sets it."""

    def __init__(self, owner: "HeatPumpPlant", output: str, scenario: Scenario):
        keys = {"output": output, "min_load": 0.0, "min_run_minutes": 0.0, "part_load": ()}
        spec: Any = owner.spec.model_copy(update=keys)
        super().__init__(owner.name, spec, scenario)
        self._owner = owner

    def offer(self, now: Conditions, capacity_kw: float, share: float, efficiency: float) -> None:
        """Begin a step, of which it may have this share."""
        self.now, self.capacity_kw, self.efficiency = now, capacity_kw, efficiency
        self.cap_kw, self.power_kw = share * capacity_kw, 0.0

    def make(self, wanted_kw: float, flows: Flows) -> None:
        super().make(wanted_kw, flows)
        self._owner.bill(flows)


@EQUIPMENT.register("heat_pump")
class HeatPumpPlant(Machine):
    """Its COP follows ``cop_shape``, scaled to pass near its nameplate or datasheet."""

    rule = HeatPumpRule

    def __init__(self, name: str, spec: Any, scenario: Scenario):
        super().__init__(name, spec, scenario)
        self._pump: HeatPump = spec
        rated_kw, rated_cop = self._shape(spec.rated_source_c, spec.rated_supply_c)
        self._size = spec.capacity_kw / rated_kw
        self._error = scenario.chance.factor(f"equipment.{name}.cop", COP_ERROR)
        self._scale = spec.rated_cop / rated_cop * self._error
        self._hot_water = spec.hot_water and SideDuty(self, spec.hot_water, scenario)
        self._cooling = spec.cooling and SideDuty(self, spec.cooling.output, scenario)
        self._sides: list[SideDuty] = [each for each in (self._hot_water, self._cooling) if each]
        self._compressor_kw = spec.capacity_kw

    def join(self, room: "PlantRoom") -> None:
        super().join(room)
        room.machines += self._sides

    def _shape(self, source_c: float, supply_c: float) -> tuple[float, float]:
        if self._pump.datasheet:
            return _by_datasheet(self._pump.datasheet, round(source_c, 1), round(2 * supply_c) / 2)
        return 1.0, cop_shape(supply_c - source_c)

    def _heating(self, source_c: float, supply_c: float) -> tuple[float, float]:
        """Capacity and COP. The coil ices most just over freezing, where the air is still damp."""
        capacity, cop = self._shape(source_c, supply_c)
        iced = (
            1 - clip((source_c - 1.5) / 5, 0.0, 1.0) - 0.8 * clip((1.5 - source_c) / 14, 0.0, 1.0)
        )
        kept = 1 - self._pump.defrost_loss * iced
        return kept * self._size * capacity, max(kept * self._scale * cop, 1.0)

    def begin(self, now: Conditions) -> None:
        spec, outdoor_c = self._pump, now.truth["outdoor_temp_c"]
        source_c = outdoor_c if spec.source_temp_c is None else spec.source_temp_c
        is_blocked = now.setpoints.devices.get(self.name, {}).get("mode") == "blocked"
        is_blocked = is_blocked or self.is_resting
        heated, free = self.power_kw / self._compressor_kw if self.power_kw else 0.0, 1.0
        if self._hot_water:
            tank = self.room.tanks[self._hot_water.spec.output]
            capacity_kw, cop = self._heating(source_c, tank.coil_c)
            share = 0.0 if is_blocked else min(tank.called_kw / capacity_kw, 1.0)
            self._hot_water.offer(now, capacity_kw, share, cop)
            free -= share
        if self._cooling and spec.cooling:
            # Heating and cooling each get what the other left in the last step, or else half.
            cooled = self._cooling.power_kw / self._cooling.capacity_kw
            eer = self._error * spec.cooling.rated_eer * cooling_shape(source_c)
            share = 0.0 if is_blocked else free * max(1 - heated, 0.5)
            self._cooling.offer(now, spec.cooling.capacity_kw, share, eer)
            free *= max(1 - cooled, 0.5)
        supply_c = spec.supply_temp_c or self.water_c(now)
        capacity_kw, self.efficiency = self._heating(source_c, supply_c)
        self._compressor_kw = max(free * capacity_kw, 1e-9)
        # Rooms wait while the tank is heated, and call for no backup then.
        is_waiting = self._hot_water and self._hot_water.cap_kw > 0
        self.capacity_kw = self._compressor_kw + (0.0 if is_waiting else spec.backup_kw)
        self.least_kw = spec.min_load * capacity_kw * (free == 1) + 1e-12 * spec.min_load
        self.power_kw = 0.0
        super().begin(now)

    def make(self, wanted_kw: float, flows: Flows) -> None:
        super().make(wanted_kw, flows)
        if self._sides:
            self.bill(flows)

    def bill(self, flows: Flows) -> None:
        """Draw for all its duties."""
        drawn_kw = self.input_kw
        for side in self._sides:
            drawn_kw += side.input_kw
        flows[self.spec.input][self.name] = -drawn_kw

    @property
    def _backup_kw(self) -> float:
        return max(self.power_kw - self._compressor_kw, 0.0)

    @property
    def input_kw(self) -> float:
        if self.power_kw <= self._compressor_kw:
            return self.drawn_kw(self.power_kw, self._compressor_kw)
        return self.drawn_kw(self._compressor_kw, self._compressor_kw) + self._backup_kw

    @property
    def is_running(self) -> bool:
        return self.power_kw > 0 or any(side.power_kw > 0 for side in self._sides)

    def record(self) -> dict[str, float]:
        record = super().record()
        for side in self._sides:
            record["power_kw"] += side.power_kw
        if self._pump.backup_kw:
            record[HEATER.quantity] = self._backup_kw
            record["power_kw"] -= self._backup_kw
        return record
