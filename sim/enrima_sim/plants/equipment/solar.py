"""PV and solar-thermal panels."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from enrima_ctl.core import signals
from enrima_ctl.core.series import Array
from enrima_ctl.core.trace import Trace
from enrima_ctl.equipment import Solar
from enrima_sim.baselines.rule import Chosen, Draft, Rule
from enrima_sim.plants.equipment.base import EQUIPMENT, Conditions, EquipmentPlant, Flows, clip
from enrima_sim.scenario import Scenario

if TYPE_CHECKING:
    from enrima_sim.plants.plant_room import PlantRoom

YIELD_ERROR = 0.05


class SolarRule(Rule):
    """No export at a negative price."""

    def prepare(self, chosen: Chosen) -> None:
        truth = self.almanac.scenario.steps
        sale_price = truth.columns.get(signals.SALE_PRICE.of(self.spec.output))
        self._loses = np.zeros(len(truth), dtype=bool) if sale_price is None else sale_price < 0

    def order(self, step: int, readings: Mapping[str, float], orders: Draft) -> None:
        if self._loses[step]:
            orders.devices[self.name] = {"max_export_kw": 0.0}


@EQUIPMENT.register("solar")
class SolarPlant(EquipmentPlant):
    """Gives what the sun allows, up to its order, or else up to ``max_export_kw`` at the meter."""

    rule = SolarRule

    def __init__(self, name: str, spec: Solar, scenario: Scenario):
        super().__init__(name, spec, scenario)
        share = spec.performance_ratio * scenario.sky.kw_m2(spec.tilt_deg, spec.azimuth_deg)
        share *= scenario.chance.factor(f"equipment.{name}.yield", YIELD_ERROR)
        available_kw = spec.capacity_kw * np.minimum(share, 1.0)
        self.truth["available_kw"] = scenario.by_step(available_kw).mean(axis=1)
        self.max_export_kw: float | None = None

    def join(self, room: "PlantRoom") -> None:
        room.panels.append(self)

    def begin(self, now: Conditions) -> None:
        super().begin(now)
        self.power_kw = self.truth["available_kw"].item(now.step)
        self.max_export_kw = self.device.get("max_export_kw")
        if self.order_kw is not None and "max_export_kw" not in self.device:
            self.power_kw = clip(self.order_kw, 0.0, self.power_kw)

    def most_kw(self, carrier: str) -> float:
        return self.power_kw if carrier == self.spec.output else 0.0

    def run(self, flows: Flows) -> None:
        flows[self.spec.output][self.name] = self.power_kw

    def upkeep_eur(self, trace: Trace) -> Array:
        made_kwh = trace[signals.POWER.of(self.name)] * trace.hours
        return np.asarray(self.spec.running_cost_eur_kwh * made_kwh)
