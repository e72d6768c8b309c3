"""A heat pump."""

from typing import Any

from enrima_sim.plants.equipment.base import EQUIPMENT, Conditions, clip
from enrima_sim.plants.equipment.converter import Machine
from enrima_sim.scenario import Scenario

COP_ERROR = 0.05


def cop_shape(lift_k: float) -> float:
    """The COP of a typical air-source unit, as a quadratic in its lift from source to supply."""
    lift_k = clip(lift_k, 12.0, 80.0)
    return 6.81 - 0.121 * lift_k + 0.00063 * lift_k**2


@EQUIPMENT.register("heat_pump")
class HeatPumpPlant(Machine):
    """A machine whose COP follows ``cop_shape``, scaled to pass near its nameplate."""

    def __init__(self, name: str, spec: Any, scenario: Scenario):
        super().__init__(name, spec, scenario)
        self._scale = spec.rated_cop / cop_shape(spec.rated_supply_c - spec.rated_source_c)
        self._scale *= scenario.chance.factor(f"equipment.{name}.cop", COP_ERROR)

    def begin(self, now: Conditions) -> None:
        super().begin(now)
        spec, outdoor_c = self.spec, now.truth["outdoor_temp_c"]
        source_c = outdoor_c if spec.source_temp_c is None else spec.source_temp_c
        supply_c = spec.supply_temp_c or now.setpoints.supply_water_temp_c
        self.efficiency = max(self._scale * cop_shape(supply_c - source_c), 1.0)
