"""The simulated zone's thermal network: air, inner surfaces, structure and envelope.

    outdoors ── air ── surfaces ── structure
                          └─────── envelope ── outdoors

Radiant heat and most of the sun fall on the surfaces. The insulation is outside the envelope's
mass. Each figure differs from the site file's by a seeded factor.
"""

from typing import NamedTuple

from enrima_ctl.building import Zone
from enrima_ctl.core.schedule import SLOT_S
from enrima_sim.plants.chance import Chance

AIR_KJ_M3K = 1.204 * 1.006
TICKS_PER_SLOT = 3
TICK_H = SLOT_S / 3600 / TICKS_PER_SLOT

# The standard deviation of each error, as a share.
ERRORS = {
    "insulation": 0.12,
    "infiltration": 0.25,
    "heat capacity": 0.2,
    "solar gain": 0.12,
    "internal gain": 0.12,
    "emitter output": 0.08,
}

# ISO 13790, Table 12: kJ/K of the mass, and m² of its surface, for each m² of floor.
_CAPACITY_KJ_M2K = {"very_light": 80, "light": 110, "medium": 165, "heavy": 260, "very_heavy": 370}
_MASS_AREA = {"heavy": 3.0, "very_heavy": 3.5}
_FURNITURE_KJ_M2K = 10.0
_SURFACES_SHARE, _ENVELOPE_SHARE = 0.15, 0.2
# The share of the envelope's resistance that lies inside its mass.
_INNER_RESISTANCE = 0.1


class Fabric(NamedTuple):
    """Capacities and conductances. A zone of air alone has 0 for all that is not of the air."""

    air_kwh_k: float
    air_outdoors_kw_k: float
    surfaces_kwh_k: float = 0.0
    structure_kwh_k: float = 0.0
    envelope_kwh_k: float = 0.0
    air_surfaces_kw_k: float = 0.0
    surfaces_structure_kw_k: float = 0.0
    surfaces_envelope_kw_k: float = 0.0
    envelope_outdoors_kw_k: float = 0.0


def error(chance: Chance, zone: str, what: str) -> float:
    """The factor by which a zone differs from the site file in one of ``ERRORS``."""
    return chance.factor(f"zone.{zone}.{what}", ERRORS[what])


def fabric_of(name: str, zone: Zone, chance: Chance) -> Fabric:
    """The network of a zone, from its fitted model if it has one."""
    insulation, leaks, capacity = (
        error(chance, name, what) for what in ("insulation", "infiltration", "heat capacity")
    )
    floor_m2, fit = zone.floor_area_m2, zone.fitted
    if fit:
        air_kwh_k, mass_kwh_k = fit.air_capacity_kwh_k, fit.mass_capacity_kwh_k
        direct_kw_k, opaque_kw_k = fit.air_loss_kw_k * insulation, fit.mass_loss_kw_k * insulation
        film_kw_k, inward_kw_k = 1.2 * fit.coupling_kw_k, 6 * fit.coupling_kw_k
    else:
        air_kwh_k = AIR_KJ_M3K * zone.air_volume_m3 / 3600
        direct_kw_k = insulation * sum(w.area_m2 * w.u_w_m2k for w in zone.windows) / 1000
        direct_kw_k += leaks * air_kwh_k * zone.infiltration_per_h
        air_kwh_k += _FURNITURE_KJ_M2K * floor_m2 / 3600 * zone.has_mass
        mass_kwh_k = _CAPACITY_KJ_M2K.get(zone.construction, 0) * floor_m2 / 3600
        opaque_kw_k = insulation * zone.envelope_area_m2 * zone.envelope_u_w_m2k / 1000
        film_kw_k = 3.45 * 4.5 * floor_m2 / 1000
        inward_kw_k = 9.1 * _MASS_AREA.get(zone.construction, 2.5) * floor_m2 / 1000
        if zone.has_mass:  # A U-value is from air to air, so it includes the inner film.
            opaque_kw_k /= max(1 - opaque_kw_k / film_kw_k, 0.5)
    if not zone.has_mass:
        return Fabric(air_kwh_k, direct_kw_k + opaque_kw_k)
    mass_kwh_k *= capacity
    return Fabric(
        air_kwh_k,
        direct_kw_k,
        _SURFACES_SHARE * mass_kwh_k,
        (1 - _SURFACES_SHARE - _ENVELOPE_SHARE) * mass_kwh_k,
        _ENVELOPE_SHARE * mass_kwh_k,
        film_kw_k,
        inward_kw_k,
        opaque_kw_k / _INNER_RESISTANCE,
        opaque_kw_k / (1 - _INNER_RESISTANCE),
    )
