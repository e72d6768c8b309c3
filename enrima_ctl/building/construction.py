"""A zone's thermal model from its areas, U-values and construction class."""

from enrima_ctl.building.zone import Construction, Thermal, Zone
from enrima_ctl.physics.air import AIR_KJ_M3K
from enrima_ctl.physics.zone import ThermalModel

# The classes of ISO 13790: heat capacity in kJ/K, and area of the mass in m², per m² of floor.
_CLASSES = {
    "very_light": (80.0, 2.5),
    "light": (110.0, 2.5),
    "medium": (165.0, 2.5),
    "heavy": (260.0, 3.0),
    "very_heavy": (370.0, 3.5),
}
_FURNITURE_KJ_M2K = 10.0
_AIR_TO_SURFACES_W_M2K = 3.45 * 4.5
_SURFACE_TO_MASS_W_M2K = 9.1
_SOLAR_TO_MASS = 0.8


def thermal_model(zone: Zone) -> ThermalModel:
    """The zone's fitted model if it has one, or else its class's."""
    return from_table(zone.fitted) if zone.fitted else class_model(zone, zone.construction)


def from_table(table: Thermal) -> ThermalModel:
    """A fitted table as a model."""
    return ThermalModel(**table.model_dump(exclude={"version"}))


def to_table(model: ThermalModel) -> Thermal:
    """A model as a table of the site file."""
    return Thermal.model_validate({k: float(f"{v:.5g}") for k, v in model._asdict().items()})


def class_model(zone: Zone, construction: Construction) -> ThermalModel:
    """The model that follows from the site file's description alone."""
    air_kwh_k = AIR_KJ_M3K * zone.air_volume_m3 / 3600
    envelope_kw_k = zone.envelope_area_m2 * zone.envelope_u_w_m2k / 1000
    glazing_kw_k = sum(window.area_m2 * window.u_w_m2k for window in zone.windows) / 1000
    air_loss_kw_k = glazing_kw_k + air_kwh_k * zone.infiltration_per_h
    if construction == "air_only":
        # The massless node passes on all that reaches it, whatever the coupling.
        return ThermalModel(air_kwh_k, 0.0, air_loss_kw_k + envelope_kw_k, 0.0, 1e3, 0.0, 0.0)
    capacity_kj_m2k, mass_area = _CLASSES[construction]
    coupling_w_m2k = 1 / (1 / _AIR_TO_SURFACES_W_M2K + 1 / (_SURFACE_TO_MASS_W_M2K * mass_area))
    return ThermalModel(
        air_capacity_kwh_k=air_kwh_k + _FURNITURE_KJ_M2K * zone.floor_area_m2 / 3600,
        mass_capacity_kwh_k=capacity_kj_m2k * zone.floor_area_m2 / 3600,
        air_loss_kw_k=air_loss_kw_k,
        mass_loss_kw_k=envelope_kw_k,
        coupling_kw_k=coupling_w_m2k * zone.floor_area_m2 / 1000,
        heat_to_mass=zone.radiant_share,
        solar_to_mass=_SOLAR_TO_MASS,
    )
