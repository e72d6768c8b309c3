"""An electric vehicle on its charger."""

from typing import TYPE_CHECKING

from enrima_ctl.equipment import Vehicle
from enrima_sim.plants.equipment.base import EQUIPMENT, EquipmentPlant, Flows
from enrima_sim.scenario import Scenario

if TYPE_CHECKING:
    pass


@EQUIPMENT.register("ev")
class VehiclePlant(EquipmentPlant):
    """Left to itself, it charges to its target as soon as it is plugged in."""

    level_kwh: float

    def __init__(self, name: str, spec: Vehicle, scenario: Scenario):
        super().__init__(name, spec, scenario)
        self.level_kwh = spec.arrival_level * spec.capacity_kwh

    def readings(self, truth: dict[str, float]) -> dict[str, float]:
        key = f"equipment.{self.name}."
        if not truth[key + "plugged"] or truth[key + "arrives"]:
            return {}
        return {f"level/{self.name}": min(self.level_kwh / self.spec.capacity_kwh, 1.0)}

    def run(self, flows: Flows) -> None:
        ordered_kw, row, hours = self.order_kw, self.now.truth, self.now.hours
        spec, plugged = self.spec, row[f"equipment.{self.name}.plugged"]
        if row[f"equipment.{self.name}.arrives"]:
            self.level_kwh = spec.arrival_level * spec.capacity_kwh
        full = spec.departure_level if ordered_kw is None else 1.0
        room_kw = (full * spec.capacity_kwh - self.level_kwh) / (hours * spec.charge_efficiency)
        wanted_kw = room_kw if ordered_kw is None else min(ordered_kw, room_kw)
        self.power_kw = max(min(wanted_kw, spec.max_charge_kw * plugged), 0.0)
        self.level_kwh += self.power_kw * spec.charge_efficiency * hours
        flows[spec.carrier][self.name] = -self.power_kw
