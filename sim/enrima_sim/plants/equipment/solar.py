"""PV and solar-thermal panels."""

from typing import TYPE_CHECKING

from enrima_sim.plants.equipment.base import EQUIPMENT, EquipmentPlant, Flows

if TYPE_CHECKING:
    from enrima_sim.plants.plant_room import PlantRoom


@EQUIPMENT.register("solar")
class SolarPlant(EquipmentPlant):
    """Gives what the sun allows, up to its order."""

    def join(self, room: "PlantRoom") -> None:
        room.panels.append(self.name)

    def most_kw(self, carrier: str) -> float:
        available_kw = self.now.truth[f"equipment.{self.name}.available_kw"]
        return available_kw if carrier == self.spec.output else 0.0

    def run(self, flows: Flows) -> None:
        most_kw, order_kw = self.most_kw(self.spec.output), self.order_kw
        self.power_kw = most_kw if order_kw is None else min(max(order_kw, 0.0), most_kw)
        flows[self.spec.output][self.name] = self.power_kw
