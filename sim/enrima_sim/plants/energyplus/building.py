"""Choosing how an EnergyPlus model is run."""

from enrima_sim.plants.energyplus.heated_floor import HeatedFloorBuilding, has_heated_floor
from enrima_sim.plants.energyplus.idf import Idf
from enrima_sim.plants.energyplus.lockstep import LockstepBuilding
from enrima_sim.plants.energyplus.single_zone import SingleZoneBuilding, is_single_zone
from enrima_sim.plants.energyplus.whole_building import WholeBuilding
from enrima_sim.scenario import EnergyPlusFiles, Scenario


def open_model(scenario: Scenario, files: EnergyPlusFiles) -> LockstepBuilding:
    """The model, sized, warmed up and waiting for its first setpoints."""
    idf = Idf(files.idf)
    if not is_single_zone(idf):
        return WholeBuilding(scenario, files, idf)
    kind = HeatedFloorBuilding if has_heated_floor(idf) else SingleZoneBuilding
    return kind(scenario, files, idf)


EnergyPlusBuilding = open_model
