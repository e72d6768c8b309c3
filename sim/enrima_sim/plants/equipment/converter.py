"""A boiler, CHP unit, chiller or heat exchanger."""

from bisect import bisect_left
from typing import TYPE_CHECKING

from enrima_ctl.equipment import Converter
from enrima_sim.plants.equipment.base import EQUIPMENT, EquipmentPlant
from enrima_sim.scenario import Scenario

if TYPE_CHECKING:
    from enrima_sim.plants.plant_room import PlantRoom


class Machine(EquipmentPlant):
    """Draws one carrier and makes others. Under its least load it cycles within the step."""

    def __init__(self, name: str, spec: Converter, scenario: Scenario):
        super().__init__(name, spec, scenario)
        self.byproducts: dict[str, float] = {}
        points = {0.0: 0.0, 1.0: 1.0} | {load: load / share for load, share in spec.part_load}
        self._loads, self._inputs = zip(*sorted(points.items()), strict=True)
        self.efficiency, self.eur_kwh, self.on_for_h = 1.0, 0.0, 0.0

    def join(self, room: "PlantRoom") -> None:
        room.machines.append(self)

    def end(self) -> None:
        self.on_for_h = (self.on_for_h + self.now.hours) * (self.power_kw > 0)

    @property
    def input_kw(self) -> float:
        """What it draws at its power."""
        if not self.spec.part_load or self.power_kw <= 0:
            return self.power_kw / self.efficiency
        load = min(max(self.power_kw / self.spec.capacity_kw, self.spec.min_load), 1.0)
        upper = bisect_left(self._loads, load)
        (x0, x1), (y0, y1) = self._loads[upper - 1 : upper + 1], self._inputs[upper - 1 : upper + 1]
        share: float = y0 + (y1 - y0) * (load - x0) / (x1 - x0)
        return self.power_kw / load * share / self.efficiency


@EQUIPMENT.register("converter")
class ConverterPlant(Machine):
    """A machine whose efficiency does not follow the weather."""

    def __init__(self, name: str, spec: Converter, scenario: Scenario):
        super().__init__(name, spec, scenario)
        self.byproducts, self.efficiency = spec.byproducts, spec.efficiency
