"""A simulated heating or cooling coil."""

from collections.abc import Mapping

from enrima_ctl.building.coil import Coil
from enrima_sim.plants.chance import Chance
from enrima_sim.plants.equipment.base import clip
from enrima_sim.plants.equipment.heat_pump import COP_ERROR, cop_shape
from enrima_sim.plants.supply import Supply

_CONDENSING_C, _RATED_HEATING_C, _RATED_COOLING_C = 35.0, 7.0, 35.0
# What a compressor's efficiency loses by cycling, as its load falls to nothing.
_CYCLING_LOSS = 0.15


def _cooling_input(outdoor_c: float) -> float:
    """A typical air-cooled compressor's input for a kWh of cooling, in arbitrary units."""
    outdoor_c = clip(outdoor_c, 12.0, 50.0)
    return 0.785 - 0.00915 * outdoor_c + 0.000438 * outdoor_c**2


class CoilPlant:
    """Its output is positive. With a ``cop``, it follows the weather and loses by cycling."""

    def __init__(
        self,
        spec: Coil,
        cools: bool,
        factor: float,
        chance: Chance,
        owner: str,
        supplies: Mapping[str, Supply],
    ):
        self.spec, self._cools, self._supply = spec, cools, supplies[spec.carrier]
        self.capacity_kw = factor * spec.capacity_kw
        self._cop = spec.cop and spec.cop * chance.factor(f"{owner}.cop.{cools}", COP_ERROR)
        self._per_kwh = 1 / (spec.efficiency or 1.0)
        self._given_kw = self._drawn_kw = 0.0

    def begin(self, outdoor_c: float) -> None:
        """Take up a step's weather."""
        if self._cop and self._cools:
            self._per_kwh = _cooling_input(outdoor_c) / _cooling_input(_RATED_COOLING_C) / self._cop
        elif self._cop:
            rated = cop_shape(_CONDENSING_C - _RATED_HEATING_C)
            self._per_kwh = 1 / max(self._cop * cop_shape(_CONDENSING_C - outdoor_c) / rated, 1.0)

    def give(self, wanted_kw: float, share: float = 1.0) -> float:
        """Its output over a tick, when this is wanted of a ``share`` of the coil."""
        capacity_kw = share * self.capacity_kw
        output_kw = min(wanted_kw, capacity_kw)
        if output_kw <= 0:
            return 0.0
        per_kwh = self._per_kwh
        if self._cop:
            per_kwh /= 1 - _CYCLING_LOSS * (1 - output_kw / capacity_kw)
        drawn_kw = self._supply.grant(output_kw * per_kwh)
        self._drawn_kw += drawn_kw
        self._given_kw += drawn_kw / per_kwh
        return drawn_kw / per_kwh

    def end(self, ticks: int, draws: dict[str, float]) -> float:
        """Add its mean draw over the step to ``draws``, and return its mean output."""
        carrier, given_kw = self.spec.carrier, self._given_kw / ticks
        draws[carrier] = draws.get(carrier, 0.0) + self._drawn_kw / ticks
        self._given_kw = self._drawn_kw = 0.0
        return given_kw
