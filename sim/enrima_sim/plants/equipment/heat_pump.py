"""A heat pump."""

from enrima_ctl.physics.heat_pump import cop
from enrima_sim.plants.equipment.base import EQUIPMENT, Conditions
from enrima_sim.plants.equipment.converter import Machine


@EQUIPMENT.register("heat_pump")
class HeatPumpPlant(Machine):
    """A machine whose COP follows its source and supply temperatures."""

    def begin(self, now: Conditions) -> None:
        super().begin(now)
        spec, outdoor_c = self.spec, now.truth["outdoor_temp_c"]
        source_c = outdoor_c if spec.source_temp_c is None else spec.source_temp_c
        supply_c = spec.supply_temp_c or now.setpoints.supply_water_temp_c
        rating = (spec.rated_cop, spec.rated_source_c, spec.rated_supply_c)
        self.efficiency = float(cop(source_c, supply_c, *rating))
