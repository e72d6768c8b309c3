"""The water in the heating circuits."""

import numpy as np

from enrima_ctl.building import Circuit
from enrima_ctl.control.types import Setpoints
from enrima_ctl.core.series import Array
from enrima_ctl.site import Site

# The outdoor temperatures at which a heating curve is at its top and at its bottom.
_CURVE_C = (-10.0, 20.0)


def own_curve_c(circuit: Circuit, outdoor_c: Array | float) -> Array:
    """What a circuit's own controller gives."""
    if circuit.curve:
        outdoors_c, supplies_c = np.transpose(circuit.curve)
        return np.asarray(np.interp(outdoor_c, outdoors_c, supplies_c))
    ends_c = (circuit.supply_temp_c, circuit.lowest_c)
    return np.asarray(np.interp(outdoor_c, _CURVE_C, ends_c).round())


def ordered_water(
    site: Site, name: str, setpoints: Setpoints, outdoor_c: float
) -> tuple[bool, float]:
    """Whether a circuit runs, and its supply temperature. With no order it follows its curve."""
    if order := setpoints.circuits.get(name):
        return order.on, order.supply_temp_c
    if name == site.first_circuit:
        return True, setpoints.supply_water_temp_c
    return True, float(own_curve_c(site.all_circuits[name], outdoor_c))


def warmest_water_c(site: Site, carrier: str, setpoints: Setpoints, outdoor_c: float) -> float:
    """What a carrier's sources must make: the temperature of its warmest running circuit."""
    waters = [
        ordered_water(site, name, setpoints, outdoor_c)
        for name, circuit in site.all_circuits.items()
        if circuit.carrier == carrier
    ]
    return max(waters)[1] if waters else setpoints.supply_water_temp_c
