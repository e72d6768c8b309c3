"""Floor heating. The water warms a slab, and the slab warms the room hours later.

No sensor reads the slab. It is reckoned from the water's and the room's temperatures, which it
follows, so an error in it dies away.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from enrima_ctl.building.emitters.base import EMITTERS, ZoneNeeds, ZoneSupply
from enrima_ctl.building.emitters.water import WaterEmitter, WaterSupply
from enrima_ctl.core import signals
from enrima_ctl.core.checks import Checks
from enrima_ctl.core.component import State
from enrima_ctl.core.observation import Elapsed
from enrima_ctl.core.series import HOUR_S
from enrima_ctl.core.table import Positive, WaterTemp
from enrima_ctl.core.trace import Trace
from enrima_ctl.physics.maths import Value, positive_part

if TYPE_CHECKING:
    from enrima_ctl.model.program import Numbers, Program
    from enrima_ctl.site import Site

SLAB_TEMP = signals.column("zone", "slab_temp_c", "°C", "Slab temperature", "end")
_GIVEN = signals.column("zone", "floor_heat_kw", "kW", "Heat from the floor", internal=True)

_SURFACE_W_M2K = 10.8  # From a warm floor to the room, by radiation and convection (EN 1264).
_SCREED_W_MK, _SCREED_KJ_M3K = 1.2, 2000.0
_NOMINAL_ROOM_C, _NOMINAL_DROP_K = 20.0, 5.0


@EMITTERS.register
class Floor(WaterEmitter):
    """The heated floors of a zone, as one."""

    kind: Literal["floor"] = "floor"
    area_m2: Positive
    """The area with pipes in it."""
    nominal_w_m2: Positive = 50.0
    """Its design output, into a room at 20 °C."""
    nominal_supply_c: WaterTemp = 35.0
    """The supply temperature of that output."""
    slab_m: Annotated[float, Field(ge=0.01, le=0.5)] = 0.065
    """The thickness of the screed or concrete above the insulation."""
    covering_m2k_w: Annotated[float, Field(ge=0, le=0.3)] = 0.05
    """The covering's resistance: 0.01 for tiles, 0.05 for parquet, 0.1 for carpet."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        most_w_m2 = 900 * self.room_kw_k * self._nominal_k / self.area_m2
        if self.nominal_w_m2 > most_w_m2:
            raise ValueError(
                f"nominal_w_m2 is more than this floor can pass at {self.nominal_supply_c:g} °C, "
                f"which is {most_w_m2:.0f}; lower it or covering_m2k_w, or raise nominal_supply_c"
            )
        return self

    @property
    def _nominal_k(self) -> float:
        return self.nominal_supply_c - _NOMINAL_ROOM_C

    @property
    def rated_kw(self) -> float:
        return self.area_m2 * self.nominal_w_m2 / 1000

    @property
    def radiant_share(self) -> float:
        return 0.55

    @property
    def return_share(self) -> float:
        return max(1 - _NOMINAL_DROP_K / self._nominal_k, 0.0)

    @property
    def slab_kwh_k(self) -> float:
        """The slab's heat capacity."""
        return self.area_m2 * self.slab_m * _SCREED_KJ_M3K / 3600

    @property
    def room_kw_k(self) -> float:
        """From the middle of the slab to the room."""
        screed_m2k_w = min(self.slab_m, 0.1) / 2 / _SCREED_W_MK
        return self.area_m2 / 1000 / (1 / _SURFACE_W_M2K + self.covering_m2k_w + screed_m2k_w)

    @property
    def water_kw_k(self) -> float:
        """From the supply water to the slab, at full flow."""
        return 1 / (self._nominal_k / self.rated_kw - 1 / self.room_kw_k)

    def is_slow(self, site: Site) -> bool:
        return True

    def is_steered(self, site: Site) -> bool:
        return True

    def formulate(self, zone: str, program: Program, air_c: Value) -> ZoneSupply:
        return FloorModel(program, zone, self, air_c)

    def guard(self, zone: str, site: Site, checks: Checks, plan: Trace) -> None:
        top_c = site.all_circuits[self.circuit_in(site)].supply_temp_c
        slab_c, air_c = plan[SLAB_TEMP.of(zone)], plan[signals.ZONE_TEMP.of(zone)]
        checks.within(f"the slab of {zone}", slab_c, -20.0, max(top_c, air_c.max(), slab_c[0]))

    def least_kw(self, zone: str, plan: Trace) -> Value:
        return np.minimum(plan[_GIVEN.of(zone)], 0.0)

    def observe(self, zone: str, site: Site, state: State, elapsed: Elapsed) -> State:
        own = super().observe(zone, site, state, elapsed)
        last, reading = elapsed.last, signals.ZONE_TEMP_READING.of(zone)
        slab_c, air_c = state.get(SLAB_TEMP.quantity), elapsed.readings.get(reading)
        if slab_c is None or last is None:
            # A slab that was not watched is taken to give nothing, which errs towards warmth.
            if slab_c is not None and air_c is not None:
                lag_h = self.slab_kwh_k / self.room_kw_k
                kept = math.exp(-abs(elapsed.since_update_s) / HOUR_S / lag_h)
                slab_c = air_c + kept * (slab_c - air_c)
            slab_c = air_c if slab_c is None else slab_c
            return own if slab_c is None else own | {SLAB_TEMP.quantity: slab_c}
        planned_c = last.row.get(signals.ZONE_TEMP.of(zone), last.row[signals.COMFORT_MIN.of(zone)])
        air_c = planned_c if air_c is None else air_c
        supply_c = self.water_in(elapsed)[1]
        share = elapsed.readings.get(
            signals.VALVE_READING.of(zone), self.open_share(zone, elapsed, air_c)
        )
        water_kw_k = share * self.water_kw_k * (supply_c > slab_c)
        rate = self.slab_kwh_k / elapsed.hours
        idle_kw_k = rate + self.room_kw_k
        idle_c = (rate * slab_c + self.room_kw_k * air_c) / idle_kw_k
        water_kw = water_kw_k * idle_kw_k / (water_kw_k + idle_kw_k) * (supply_c - idle_c)
        water_kw, means = self.by_meter(zone, site, state, elapsed, water_kw)
        return own | means | {SLAB_TEMP.quantity: idle_c + water_kw / idle_kw_k}

    def measured_kw(self, zone: str, elapsed: Elapsed, air_c: float) -> float:
        slab_c = elapsed.states.get(zone, {}).get(SLAB_TEMP.quantity, air_c)
        return self.room_kw_k * (slab_c - air_c)


class FloorModel(WaterSupply):
    """The slab's heat balance, as an implicit Euler step."""

    def __init__(self, program: Program, zone: str, spec: Floor, air_c: Value):
        super().__init__(program, zone, spec, air_c)
        self._spec, self._start, self._factor = spec, program.parameter(1), program.parameter(1)
        self._water = program.variable(spec.rated_kw / 10)
        self._slab, self._lacking = program.variable(1.0), program.variable(1.0, 1)
        slab_c, factor = program.zeros() + self._slab.symbol, self._factor.symbol
        slab_c[-1] -= self._lacking.symbol
        given_kw = spec.room_kw_k * (slab_c - air_c)
        stored_kw = (slab_c - program.before(self._start.symbol, slab_c)) * (
            spec.slab_kwh_k / program.hours.symbol
        )
        balance_kw = self._water.symbol / factor - given_kw - stored_kw
        program.require_zero(f"{zone}.slab", balance_kw / self._water.size)
        # A slab that the sun has made warmer than any water takes none.
        over_top_k = positive_part(slab_c - self._circuit.supply_temp_c, 0.1) + 1e-3
        open_kw = factor * spec.water_kw_k * (self._supply_c - slab_c + over_top_k)
        spare_kw = self.draw(program, self._water.symbol, open_kw, self._water.size)
        # Heat that the slab lacks at the horizon's end must be bought after it.
        lacking_kwh = spec.slab_kwh_k * self._lacking.symbol
        program.penalty_eur += program.dearest_eur_kwh.symbol * lacking_kwh
        self.heat_kw, self.heating = factor * given_kw, [self._water]
        program.add_output(signals.HEAT.of(zone), self.heat_kw)
        program.add_output(signals.SPARE_HEAT.of(zone), spare_kw)
        program.outputs |= {SLAB_TEMP.of(zone): slab_c, _GIVEN.of(zone): self.heat_kw}

    def load(self, numbers: Numbers) -> None:
        super().load(numbers)
        numbers.set(self._factor, numbers.start.zones[self._zone].model.radiator_factor)
        numbers.bound(self._slab, -np.inf, np.inf)

    def prepare(self, numbers: Numbers, needs: ZoneNeeds) -> None:
        spec, zone = self._spec, numbers.start.zones[self._zone]
        lower_c = numbers.outlook[signals.COMFORT_MIN.of(self._zone)]
        mean_kw = min(float(np.average(needs.heat_kw, weights=numbers.hours)), spec.rated_kw)
        excess_k = mean_kw / zone.model.radiator_factor / spec.room_kw_k
        start_c = numbers.start.of(self._zone).get(SLAB_TEMP.quantity, zone.air_c + excess_k)
        numbers.set(self._start, start_c)
        numbers.bound_end(self._slab, lower_c.mean() + excess_k)
        numbers.guess[self._slab.at], numbers.guess[self._water.at] = start_c, mean_kw
