"""EnergyPlus as the building."""
