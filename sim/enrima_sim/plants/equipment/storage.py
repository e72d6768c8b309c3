"""A battery or a tank."""

from typing import TYPE_CHECKING

from enrima_ctl.equipment import Storage
from enrima_sim.plants.equipment.base import EQUIPMENT, EquipmentPlant
from enrima_sim.scenario import Scenario

if TYPE_CHECKING:
    from enrima_sim.plants.plant_room import PlantRoom


@EQUIPMENT.register("storage")
class StoragePlant(EquipmentPlant):
    """Its power is positive while it charges."""

    spec: Storage
    level_kwh: float

    def __init__(self, name: str, spec: Storage, scenario: Scenario):
        super().__init__(name, spec, scenario)
        self.level_kwh = spec.rest_level * spec.capacity_kwh
        is_bought = scenario.site.carriers[spec.carrier].price_eur_kwh is not None
        self.keep_level = spec.min_level if is_bought else spec.rest_level
        """What its own controls hold back: a tank stays warm, and a battery runs down."""

    def join(self, room: "PlantRoom") -> None:
        room.stores.append(self)

    def most_kw(self, carrier: str) -> float:
        return -self.range_kw(self.now.hours)[0] if carrier == self.spec.carrier else 0.0

    def readings(self, truth: dict[str, float]) -> dict[str, float]:
        return {f"level/{self.name}": min(self.level_kwh / self.spec.capacity_kwh, 1.0)}

    def power_to(self, level: float, hours: float) -> float:
        """The power that comes closest to ending the step at a share of capacity."""
        spec = self.spec
        change_kw = (level * spec.capacity_kwh - self._kept_kwh(hours)) / hours
        if change_kw > 0:
            return min(change_kw / spec.charge_efficiency, spec.max_charge_kw)
        return max(change_kw * spec.discharge_efficiency, -spec.max_discharge_kw)

    def range_kw(self, hours: float) -> tuple[float, float]:
        """The lowest and the highest power of this step."""
        spec = self.spec
        low_kw, high_kw = self.power_to(spec.min_level, hours), self.power_to(spec.max_level, hours)
        return min(low_kw, 0.0), max(high_kw, 0.0)

    def _kept_kwh(self, hours: float) -> float:
        return float(self.level_kwh * (1 - self.spec.loss_per_h) ** hours)

    def end(self) -> None:
        spec, power_kw, hours = self.spec, self.power_kw, self.now.hours
        factor = spec.charge_efficiency if power_kw > 0 else 1 / spec.discharge_efficiency
        self.level_kwh = max(self._kept_kwh(hours) + power_kw * factor * hours, 0.0)
