"""Heating circuits, each with its own pump, supply temperature and heating curve."""

from __future__ import annotations

from functools import reduce
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from enrima_ctl.building.emitters.water import WaterEmitter
from enrima_ctl.core import signals
from enrima_ctl.core.component import Block, Component
from enrima_ctl.core.series import Array
from enrima_ctl.core.table import Name, OutdoorTemp, Table, WaterTemp, require_order
from enrima_ctl.physics.maths import Value, positive_part

if TYPE_CHECKING:
    from enrima_ctl.model.program import Numbers, Program
    from enrima_ctl.site import Site

# The name that a `[heating]` table has among the circuits.
ONLY_CIRCUIT = "heating"
# Where no curve is given, it is at its top and at its bottom at these outdoor temperatures.
_USUAL_CURVE_C = (-10.0, 20.0)
# Where nothing else decides, cooler pipes lose less.
_PIPE_LOSS_EUR_KH = 2e-4
_ROOM_C = 20.0

# A heating curve often ends at the room's temperature.
SupplyTemp = Annotated[float, Field(ge=_ROOM_C, le=130)]


class Circuit(Table):
    """Emitters that share a supply temperature."""

    carrier: Name = "heat"
    """What heats the water."""
    supply_temp_c: WaterTemp = 70.0
    """The supply temperature, or its upper limit."""
    min_supply_temp_c: SupplyTemp | None = None
    """If given, the plan chooses the supply temperature, down to this."""
    curve: Annotated[tuple[tuple[OutdoorTemp, SupplyTemp], ...], Field(max_length=20)] = ()
    """Its own heating curve, as outdoor and supply temperatures: `[[-10, 55], [15, 30]]`."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_order(self, "min_supply_temp_c", "supply_temp_c")
        if len(self.curve) == 1 or any(a[0] >= b[0] for a, b in pairwise(self.curve)):
            raise ValueError("curve needs two or more points, from the coldest outdoors up")
        if any(supply_c > self.supply_temp_c for _, supply_c in self.curve):
            raise ValueError("curve rises above supply_temp_c, the upper limit; raise that")
        return self

    @property
    def lowest_c(self) -> float:
        """The lowest supply temperature that may be ordered."""
        return self.min_supply_temp_c or min((c for _, c in self.curve), default=self.supply_temp_c)

    @property
    def varies(self) -> bool:
        """Whether the plan chooses the supply temperature."""
        return self.lowest_c < self.supply_temp_c

    def curve_c(self, outdoor_c: Value) -> Value:
        """The supply temperature that its own controller gives, for numbers only."""
        if self.curve:
            return np.interp(outdoor_c, *np.array(self.curve).T)
        return np.interp(outdoor_c, _USUAL_CURVE_C, (self.supply_temp_c, self.lowest_c))


def check_circuits(site: Site) -> None:
    """Raise ``ValueError`` unless each water emitter has a circuit, and can keep its zone warm."""
    if site.circuits and site.heating != Circuit():
        raise ValueError("heating: cannot stand beside [circuits]; make it one of them")
    for name, zone in site.zones.items():
        water = [each for each in zone.all_emitters if isinstance(each, WaterEmitter)]
        lower_c = max([zone.comfort.min_c, *(period.min_c for period in zone.comfort.occupied)])
        for emitter in water:
            key = f"zones.{name}." + ("radiator" if emitter is zone.radiator else "emitters")
            is_ambiguous = emitter.circuit is None and len(site.all_circuits) > 1
            if is_ambiguous or emitter.circuit_in(site) not in site.all_circuits:
                raise ValueError(f"{key}.circuit: name one of {', '.join(site.all_circuits)}")
            if emitter.valve == "thermostatic" and emitter.valve_setpoint_c < lower_c:
                raise ValueError(
                    f"{key}.valve_setpoint_c: the valves would close under the zone's limit of "
                    f"{lower_c:g} °C; turn them up, and raise it"
                )
            if sum(other.kind == emitter.kind for other in water) > 1:
                raise ValueError(f"{key}: has two of kind {emitter.kind!r}; describe them as one")
    for name in site.circuits:
        if not site.emitters_on(name):
            raise ValueError(f'circuits.{name}: feeds nothing; give an emitter circuit = "{name}"')


def _warmer(first: Value, second: Value) -> Value:
    return second + positive_part(first - second, 0.5)


class CircuitPlan(Component):
    """A circuit's supply temperature, fixed or chosen, and the share of each step that it runs."""

    def __init__(self, program: Program, name: str):
        site = program.site
        self._name, self._spec = name, site.all_circuits[name]
        self.supply_c = program.zeros() + self._spec.supply_temp_c
        self._choice: Block | None = None
        if self._spec.varies:
            self._choice = program.variable(10.0)
            self.supply_c = self._choice.symbol
            program.penalise(_PIPE_LOSS_EUR_KH * (self.supply_c - self._spec.lowest_c))
        emitters = [emitter for _, emitter in site.emitters_on(name)]
        self.duty: Block | None = None
        """Set where emitters without a thermostat of their own must all run together."""
        if len(emitters) > 1 and any(emitter.valve != "thermostat" for emitter in emitters):
            self.duty = program.variable(1.0)
            program.outputs[signals.CIRCUIT_ON.of(name)] = self.duty.symbol
        kept = max((emitter.return_share for emitter in emitters), default=0.0)
        self.return_c = _ROOM_C + kept * (self.supply_c - _ROOM_C)
        """With the valves open, which is when it is warmest."""
        program.outputs[signals.CIRCUIT_SUPPLY_TEMP.of(name)] = self.supply_c
        program.add_output(signals.CIRCUIT_HEAT.of(name), 0.0)

    def load(self, numbers: Numbers) -> None:
        spec = self._spec
        if self._choice:
            numbers.bound(self._choice, spec.lowest_c, spec.supply_temp_c)
            numbers.guess[self._choice.at] = spec.supply_temp_c
        if self.duty:
            numbers.bound(self.duty, 0.0, 1.0)
            numbers.guess[self.duty.at] = 0.5

    def finish(self, numbers: Numbers, columns: dict[str, Array]) -> None:
        heat_kw = columns[signals.CIRCUIT_HEAT.of(self._name)]
        columns.setdefault(signals.CIRCUIT_ON.of(self._name), (heat_kw > 0.02).astype(float))


class CircuitModel(Component):
    """All circuits. A carrier's sources work at the temperatures of its warmest one."""

    def __init__(self, program: Program):
        site = program.site
        program.circuits = {name: CircuitPlan(program, name) for name in site.all_circuits}
        self._models = list(program.circuits.values())
        for carrier in dict.fromkeys(circuit.carrier for circuit in site.all_circuits.values()):
            fed = [
                program.circuits[n] for n, c in site.all_circuits.items() if c.carrier == carrier
            ]
            program.water_c[carrier] = reduce(_warmer, (each.supply_c for each in fed))
            program.return_c[carrier] = reduce(_warmer, (each.return_c for each in fed))
        program.outputs[signals.SUPPLY_WATER_TEMP.name] = self._models[0].supply_c

    def load(self, numbers: Numbers) -> None:
        for model in self._models:
            model.load(numbers)

    def finish(self, numbers: Numbers, columns: dict[str, Array]) -> None:
        for model in self._models:
            model.finish(numbers, columns)
