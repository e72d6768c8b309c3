"""What the emitters that are a heating coil, a cooling coil or both have in common."""

from __future__ import annotations

from typing import TYPE_CHECKING

from enrima_ctl.building.coil import Coil, CoilModel
from enrima_ctl.building.emitters.base import Emitter, ZoneNeeds, ZoneSupply
from enrima_ctl.core import signals
from enrima_ctl.physics.maths import Value

if TYPE_CHECKING:
    from enrima_ctl.model.program import Numbers, Program
    from enrima_ctl.site import Site

SPARE_COOLING = signals.column("zone", "spare_cooling_kw", "kW", "Unused cooling", internal=True)


class CoilEmitter(Emitter):
    """An emitter whose coils follow the zone's thermostat."""

    def coils(self) -> tuple[Coil | None, Coil | None]:
        """Its heating coil and its cooling coil."""
        raise NotImplementedError

    @property
    def rated_kw(self) -> float:
        heating = self.coils()[0]
        return heating.capacity_kw if heating else 0.0

    @property
    def rated_cooling_kw(self) -> float:
        cooling = self.coils()[1]
        return cooling.capacity_kw if cooling else 0.0

    @property
    def cooling_coil_kw(self) -> float:
        return self.rated_cooling_kw

    def carriers(self, site: Site) -> list[str]:
        return [coil.carrier for coil in self.coils() if coil]

    def draw(self, site: Site, outdoor_c: float, cooling: bool) -> tuple[str, float] | None:
        coil = self.coils()[cooling]
        return (coil.carrier, float(coil.drawn_per_kwh(outdoor_c, cooling))) if coil else None

    def formulate(self, zone: str, program: Program, air_c: Value) -> CoilSupply:
        return CoilSupply(program, zone, zone, *self.coils())


class CoilSupply(ZoneSupply):
    """Coils that heat and cool one zone. Their flows are booked to ``owner``."""

    def __init__(
        self,
        program: Program,
        zone: str,
        owner: str,
        heating: Coil | None,
        cooling: Coil | None,
        share: float = 1.0,
    ):
        super().__init__()
        self._zone = zone
        self._heater = CoilModel(program, owner, heating, False, share) if heating else None
        self._cooler = CoilModel(program, owner, cooling, True, share) if cooling else None
        self.part_load: Value = 0.0
        """The share of the step for which a coil runs at its nameplate."""
        if self._heater:
            self.heat_kw, self.heating = self._heater.kw, [self._heater.output]
            program.add_output(signals.HEAT.of(zone), self.heat_kw)
            program.add_output(signals.SPARE_HEAT.of(zone), self._heater.spare_kw)
        if self._cooler:
            self.removed_kw, self.cooling = self._cooler.kw, [self._cooler.output]
            program.add_output(signals.COOLING.of(zone), self.removed_kw)
            program.add_output(SPARE_COOLING.of(zone), self._cooler.spare_kw)
            program.add_output(signals.REMOVED_HEAT.of(zone), self.removed_kw)
        for coil in filter(None, (self._heater, self._cooler)):
            self.part_load += coil.kw / coil.capacity_kw
            program.add_output(signals.HVAC_ELECTRICITY.of(zone), coil.electricity_kw)

    def load(self, numbers: Numbers) -> None:
        if self._heater:
            self._heater.load(numbers, numbers.start.zones[self._zone].model.radiator_factor)
        if self._cooler:
            self._cooler.load(numbers, numbers.start.zones[self._zone].cooling_factor)

    def prepare(self, numbers: Numbers, needs: ZoneNeeds) -> None:
        if self._heater:
            numbers.guess[self._heater.output.at] = needs.heat_kw
        if self._cooler:
            numbers.upper[self._cooler.output.at] *= needs.cooling_is_useful
