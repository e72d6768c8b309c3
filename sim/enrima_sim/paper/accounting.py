"""The published equations where they differ from the controller's. Both create energy.

Eq. 5 bills heat at the previous step's return temperature, and Eq. 8 recirculates air at the
previous step's zone temperature.
"""

import casadi as ca
import numpy as np

from enrima_ctl.building.emitters.base import ZoneSupply
from enrima_ctl.building.heat_balance import ZoneModel
from enrima_ctl.building.ventilation import VentilationModel
from enrima_ctl.control.single_plan import start_at
from enrima_ctl.core.series import Array
from enrima_ctl.core.trace import Trace
from enrima_ctl.model.program import Numbers, Program
from enrima_ctl.model.site_model import SiteModel
from enrima_ctl.physics.radiator import WATER_KJ_M3K
from enrima_ctl.site import Site
from enrima_ctl.site.schema import Strategy

_NO_FLOW_KW = 0.01


class _PublishedRadiator(ZoneSupply):
    """Eqs. 3 and 4 in a variable that stays smooth down to zero flow."""

    def __init__(self, program: Program, name: str, air_c: ca.SX):
        super().__init__()
        spec, key = program.site.zones[name].radiator, f"zone.{name}."
        assert spec
        supply_c = program.circuits[program.site.first_circuit].supply_c
        self.heat = program.variable(spec.nominal_kw / 10)
        self.heating = [self.heat]
        opening, excess_k = self.heat.symbol / spec.nominal_kw, supply_c - air_c
        left = ca.exp(-(opening ** (-1 / spec.exponent)))
        mean_share = excess_k * (1 - left) / spec.nominal_excess_k
        self.heat_kw = self.heat.symbol * mean_share**spec.exponent
        return_c, water_kw_k = air_c + excess_k * left, self.heat_kw / (excess_k * (1 - left))
        flow = water_kw_k / WATER_KJ_M3K
        program.require_positive(f"{name}.radiator", 1 - flow / spec.full_flow_m3_s)
        was_c = program.before(program.input(key + "first_return_c")[0], return_c)
        billed_kw = water_kw_k * (supply_c - was_c) + program.input(key + "held_return_kw")
        program.flow(program.site.heating.carrier, name, -billed_kw)
        program.outputs |= {
            key + "heat_kw": billed_kw,
            key + "radiator_heat_kw": self.heat_kw,
            key + "radiator_flow_m3_s": flow,
            key + "return_temp_c": return_c,
        }

    def load(self, numbers: Numbers) -> None:
        numbers.bound(self.heat, 1e-4, np.inf)


class _PublishedZone(ZoneModel):
    def _emitters(self, program: Program) -> list[ZoneSupply]:
        return [_PublishedRadiator(program, self._name, self.air_c)]

    def _ventilation(self, program: Program) -> VentilationModel:
        return VentilationModel(program, self._name, self.air_c, self._was_c)


def published_plan(site: Site, outlook: Trace, strategy: Strategy, first_return_c: float) -> Trace:
    """A one-zone plan. The return temperature holds its last value while nothing flows.

    That is no smooth function, so a second solve takes what it adds to the bill as a constant.
    """
    key, steps = f"zone.{site.first_zone}.", len(outlook)
    model = SiteModel(site, steps, _PublishedZone, in_closed_loop=False)
    given = {key + "first_return_c": np.full(steps, first_return_c)}

    def solve(held_kw: Array) -> Trace:
        inputs = Trace(outlook.edges, outlook.columns | given | {key + "held_return_kw": held_kw})
        model.forget()
        return model.plan(inputs, start_at(site), strategy)

    first = solve(np.zeros(steps))
    free_c = np.append(first_return_c, first[key + "return_temp_c"])
    held_c = free_c.copy()
    for step in np.flatnonzero(first[key + "radiator_heat_kw"] < _NO_FLOW_KW):
        held_c[step + 1] = held_c[step]
    plan = solve(WATER_KJ_M3K * first[key + "radiator_flow_m3_s"] * (free_c - held_c)[:-1])
    plan.columns[key + "return_temp_c"] = held_c[1:]
    return plan
