"""Choosing how an EnergyPlus model is run."""

from enrima_sim.plants.energyplus.idf import Idf
from enrima_sim.plants.energyplus.lockstep import LockstepBuilding
from enrima_sim.plants.energyplus.single_zone import SingleZoneBuilding, is_single_zone
from enrima_sim.plants.energyplus.whole_building import WholeBuilding
from enrima_sim.scenario import EnergyPlusFiles, Scenario


def open_model(scenario: Scenario, files: EnergyPlusFiles) -> LockstepBuilding:
    """The model, sized, warmed up and waiting for its first setpoints."""
    idf = Idf(files.idf)
    return (SingleZoneBuilding if is_single_zone(idf) else WholeBuilding)(scenario, files, idf)


EnergyPlusBuilding = open_model
