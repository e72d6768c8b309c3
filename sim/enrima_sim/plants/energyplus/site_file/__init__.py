"""Describing an EnergyPlus model as a site file."""
