"""What a zone would do under a plain thermostat. A plan departs from this."""

from typing import NamedTuple

import numpy as np

from enrima_ctl.core.component import ZoneStart
from enrima_ctl.core.series import Array
from enrima_ctl.physics.maths import Value
from enrima_ctl.physics.zone import Drivers, ThermalModel, node_terms, recurrence


class ThermostatRun(NamedTuple):
    """The temperatures at each step's end, and the heat in it. Cooling is negative."""

    air_c: Array
    mass_c: Array
    heat_kw: Array


def thermostat_run(
    start: ZoneStart, drivers: Drivers, heating_c: Array, cooling_c: Array | None = None
) -> ThermostatRun:
    """A run with these setpoints, and no limit on heating or cooling."""
    base, per_air, per_mass = recurrence(start.model, drivers)
    air_c, mass_c = start.air_c, start.mass_c
    cooling_c = heating_c + np.inf if cooling_c is None else cooling_c
    rows = []
    for air_0, mass_0, air_q, mass_q, air_a, mass_a, air_m, mass_m, low, high in np.array(
        [*base, *per_air, *per_mass, heating_c, cooling_c]
    ).T.tolist():
        free_c = air_0 + air_a * air_c + air_m * mass_c
        held_c = low if free_c < low else high if free_c > high else free_c
        heat_kw = (held_c - free_c) / air_q
        mass_c = mass_0 + mass_a * air_c + mass_m * mass_c + mass_q * heat_kw
        air_c = held_c
        rows.append((air_c, mass_c, heat_kw))
    return ThermostatRun(*np.array(rows).T)


def holding_kw(model: ThermalModel, drivers: Drivers, air_c: Array, mass_c: Array) -> Array:
    """The heat into the air that holds it at a temperature, beside a mass at another."""
    air_kw_k, air_kw, _, _ = node_terms(model, air_c, mass_c, drivers)
    return np.asarray(air_kw_k * air_c - air_kw - model.coupling_kw_k * mass_c)


def next_of(values: Array, is_set: Value, otherwise: float) -> Array:
    """In each step, the value of the first step from there on that is set."""
    steps = np.arange(len(values))
    first = np.minimum.accumulate(np.where(is_set, steps, len(values))[::-1])[::-1]
    return np.asarray(np.append(values, otherwise)[first])
