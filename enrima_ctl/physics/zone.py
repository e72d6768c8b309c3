"""A zone as two nodes, air and mass. With no mass, this is Eq. 1."""

from typing import NamedTuple

from enrima_ctl.physics.maths import Value

# The radiant share of the heat from people and appliances.
GAIN_TO_MASS = 0.4


class ThermalModel(NamedTuple):
    """The fields of ``site.zone.Thermal``, as numbers, arrays or symbols."""

    air_capacity_kwh_k: Value
    mass_capacity_kwh_k: Value
    air_loss_kw_k: Value
    mass_loss_kw_k: Value
    coupling_kw_k: Value
    heat_to_mass: Value
    solar_to_mass: Value
    solar_factor: Value = 1.0
    gain_factor: Value = 1.0
    ventilation_factor: Value = 1.0
    mass_gain_kw: Value = 0.0
    radiator_factor: Value = 1.0


class Drivers(NamedTuple):
    """What acts on a zone in a step, apart from its radiator."""

    hours: Value
    outdoor_c: Value
    solar_kw: Value
    gain_kw: Value
    ventilation_kw_k: Value = 0.0
    other_kw: Value = 0.0
    """Straight into the air: from neighbours, from the AHU, and what the model lacks."""


class ThermalStep(NamedTuple):
    """An implicit Euler step. Each node ends at its free temperature plus heat times gain."""

    air_free_c: Value
    mass_free_c: Value
    air_k_kw: Value
    mass_k_kw: Value

    def heated(self, heat_kw: Value) -> tuple[Value, Value]:
        """The air and mass temperatures at the step's end."""
        return (
            self.air_free_c + self.air_k_kw * heat_kw,
            self.mass_free_c + self.mass_k_kw * heat_kw,
        )

    def heat_to_reach(self, air_c: Value) -> Value:
        """The radiator output that ends the step at an air temperature."""
        return (air_c - self.air_free_c) / self.air_k_kw


def node_terms(
    model: ThermalModel, air_c: Value, mass_c: Value, drivers: Drivers
) -> tuple[Value, Value, Value, Value]:
    """The unheated step from these temperatures, as (air kW/K, air kW, mass kW/K, mass kW).

    For each node: its kW/K times its end temperature, less the coupling times the other node's,
    equals its kW plus its share of the radiator's output.
    """
    air_rate = model.air_capacity_kwh_k / drivers.hours
    mass_rate = model.mass_capacity_kwh_k / drivers.hours
    air_loss = model.air_loss_kw_k + model.ventilation_factor * drivers.ventilation_kw_k
    solar, gain = model.solar_factor * drivers.solar_kw, model.gain_factor * drivers.gain_kw
    radiant = model.solar_to_mass * solar + GAIN_TO_MASS * gain
    to_air = solar + gain - radiant + drivers.other_kw
    return (
        air_rate + air_loss + model.coupling_kw_k,
        air_rate * air_c + air_loss * drivers.outdoor_c + to_air,
        mass_rate + model.mass_loss_kw_k + model.coupling_kw_k,
        mass_rate * mass_c
        + model.mass_loss_kw_k * drivers.outdoor_c
        + radiant
        + model.mass_gain_kw,
    )


def step(model: ThermalModel, air_c: Value, mass_c: Value, drivers: Drivers) -> ThermalStep:
    """One step from the given temperatures."""
    air_kw_k, air_kw, mass_kw_k, mass_kw = node_terms(model, air_c, mass_c, drivers)
    link, share = model.coupling_kw_k, model.heat_to_mass
    determinant = air_kw_k * mass_kw_k - link * link
    return ThermalStep(
        (mass_kw_k * air_kw + link * mass_kw) / determinant,
        (air_kw_k * mass_kw + link * air_kw) / determinant,
        (mass_kw_k * (1 - share) + link * share) / determinant,
        (air_kw_k * share + link * (1 - share)) / determinant,
    )


def recurrence(
    model: ThermalModel, drivers: Drivers
) -> tuple[ThermalStep, tuple[Value, Value], tuple[Value, Value]]:
    """A step as a linear map, so that a run of steps costs a few multiplications each.

    Returns the step from 0 °C, then what a kelvin of the air at the start adds to the end
    temperatures of (air, mass), then the same for a kelvin of the mass.
    """
    air_kw_k, air_kw, mass_kw_k, mass_kw = node_terms(model, 0.0, 0.0, drivers)
    link, share = model.coupling_kw_k, model.heat_to_mass
    determinant = air_kw_k * mass_kw_k - link * link
    # What a kW into a node adds to its own end temperature, and to the other's.
    air_k_kw, mass_k_kw, other_k_kw = (k / determinant for k in (mass_kw_k, air_kw_k, link))
    air_rate = model.air_capacity_kwh_k / drivers.hours
    mass_rate = model.mass_capacity_kwh_k / drivers.hours
    base = ThermalStep(
        air_k_kw * air_kw + other_k_kw * mass_kw,
        mass_k_kw * mass_kw + other_k_kw * air_kw,
        air_k_kw * (1 - share) + other_k_kw * share,
        mass_k_kw * share + other_k_kw * (1 - share),
    )
    return (
        base,
        (air_k_kw * air_rate, other_k_kw * air_rate),
        (other_k_kw * mass_rate, mass_k_kw * mass_rate),
    )
