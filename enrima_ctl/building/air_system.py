"""An air handler and its terminals in the NLP.

While people need fresh air the unit is on. At other times ``on`` is a share of the step, at least
the share of what the zones could take that they do take. So a plan that heats or cools an empty
building pays for the fan, and for the least flow, in proportion.

The variables are heat flows, and air flows follow from them. That keeps the program nearly linear.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from enrima_ctl.building.coil import CoilModel
from enrima_ctl.building.emitters.base import ZoneNeeds
from enrima_ctl.building.emitters.coils import CoilSupply
from enrima_ctl.core import signals
from enrima_ctl.core.component import Component
from enrima_ctl.core.series import Array
from enrima_ctl.physics.air import AIR_KJ_M3K
from enrima_ctl.physics.maths import Value

if TYPE_CHECKING:
    from enrima_ctl.model.program import Numbers, Program

# Air flows are worked out for a zone this far under its upper comfort limit.
UNDER_LIMIT_K = 1.0
LEAST_DIFFERENCE_K = 3.0
# Supply air that misses its temperature for lack of a coil costs this share of the dearest kWh.
_DRIFT_PRICE = 10.0


class AirSystem(Component):
    """One air handler. Its zones call ``serve``, and then the site calls ``close``."""

    def __init__(self, program: Program, name: str):
        self.name, self.spec = name, program.site.air_handlers[name]
        program.air_systems[name] = self
        self._on = program.variable(1.0)
        self.on = self._on.symbol
        self._supply = program.variable(1.0) if self.spec.supply_air_c else None
        self.supply_c = self._supply.symbol if self._supply else None
        self._terminals: list[_Terminal] = []
        self._coils: list[CoilModel] = []

    def serve(self, program: Program, zone: str, air_c: Value) -> _Terminal:
        """Declare one zone's terminal."""
        kind = _VolumeTerminal if self._supply else _ThermostatTerminal
        self._terminals.append(kind(program, self, zone, air_c))
        return self._terminals[-1]

    def close(self, program: Program) -> None:
        """Write what the terminals share."""
        spec, name, terminals = self.spec, self.name, self._terminals
        base = sum(terminal.base.symbol for terminal in terminals)
        extra = sum(terminal.extra_m3_s for terminal in terminals)
        fan_kw = spec.fan_power_kw(self.on, base, extra)
        if spec.fan_kw:
            program.flow(spec.fan_carrier, name, -fan_kw)
        self._per_heat, self._per_cooling = program.parameter(), program.parameter()
        heat_kw = sum(program.ducted_heat_kw[zone] for zone in spec.zones)
        removed_kw = sum(terminal.removed_kw for terminal in terminals)
        used = self._per_heat.symbol * heat_kw + self._per_cooling.symbol * removed_kw
        program.require_positive(f"{name}.on", self.on - used + 1e-6)
        program.penalise(1e-3 * program.dearest_eur_kwh.symbol * self.on)
        electricity_kw = fan_kw
        if self._supply:
            electricity_kw = fan_kw + self._condition(program, self.on * base + extra, fan_kw)
            program.outputs[signals.AIR_HANDLER_SUPPLY_TEMP.of(name)] = self.supply_c
        for terminal in terminals:
            column = signals.HVAC_ELECTRICITY.of(terminal.zone)
            program.add_output(column, terminal.share * electricity_kw)
        program.add_output(signals.AIR_HANDLER_ON.of(name), self.on)
        program.add_output(signals.AIR_HANDLER_FLOW.of(name), self.on * base + extra)
        program.add_output(signals.AIR_HANDLER_FAN.of(name), fan_kw)

    def _condition(self, program: Program, flow_m3_s: Value, fan_kw: Value) -> Value:
        """Bring the mixed air to the supply temperature. Returns the electricity that takes."""
        spec, name, terminals = self.spec, self.name, self._terminals
        size_kw = AIR_KJ_M3K * spec.design_flow_m3_s
        return_c = sum(terminal.share * terminal.air_c for terminal in terminals)
        fresh = sum(program.input(signals.FRESH_AIR.of(zone)) for zone in spec.zones)
        outdoor_k = program.input(signals.OUTDOOR_TEMP.name) - return_c
        surplus_kw = fan_kw + AIR_KJ_M3K * (1 - spec.heat_recovery) * fresh * outdoor_k
        surplus_kw += sum(terminal.removed_kw - terminal.base_air_kw for terminal in terminals)
        for coil, cooling, signal in (
            (spec.heating, False, signals.AIR_HANDLER_HEAT),
            (spec.cooling, True, signals.AIR_HANDLER_COOLING),
        ):
            sign, drift = -1 if cooling else 1, program.variable(size_kw)
            program.penalise(_DRIFT_PRICE * program.dearest_eur_kwh.symbol * drift.symbol)
            surplus_kw += sign * drift.symbol
            if coil:
                self._coils.append(CoilModel(program, name, coil, cooling))
                surplus_kw += sign * self._coils[-1].kw
                program.outputs[signal.of(name)] = self._coils[-1].kw
        if spec.economiser:
            self._free, self._free_k = program.variable(size_kw), program.parameter()
            most_kw = AIR_KJ_M3K * (flow_m3_s - fresh) * self._free_k.symbol
            spare = (most_kw - self._free.symbol) / size_kw
            program.require_positive(f"{name}.economiser", spare + 1e-4)
            surplus_kw -= self._free.symbol
        program.require_zero(f"{name}.mixed_air", surplus_kw / size_kw)
        return sum(coil.electricity_kw for coil in self._coils)

    def load(self, numbers: Numbers) -> None:
        """Call it after the zones', which tell the terminals what they need."""
        spec, terminals = self.spec, self._terminals
        in_use = np.any([terminal.in_use for terminal in terminals], axis=0)
        numbers.bound(self._on, in_use, 1.0)
        numbers.guess[self._on.at] = 1.0
        for parameter, most_kw in (
            (self._per_heat, sum(terminal.takes_heat_kw for terminal in terminals)),
            (self._per_cooling, sum(terminal.takes_cooling_kw for terminal in terminals)),
        ):
            numbers.set(parameter, ~in_use / np.maximum(most_kw, 0.1 * spec.design_flow_m3_s))
        if spec.fan_kw:
            numbers.most_forced_kw[spec.fan_carrier] += spec.fan_kw * in_use
        if not (self._supply and spec.supply_air_c):
            return
        for coil in self._coils:
            coil.load(numbers)
        outdoor_c = numbers.outlook[signals.OUTDOOR_TEMP.name]
        warmest_c = spec.warmest_supply_c(outdoor_c)
        numbers.bound(self._supply, spec.supply_air_c[0], warmest_c)
        numbers.guess[self._supply.at] = warmest_c
        if spec.economiser:
            return_c = sum(terminal.share * terminal.usual_c for terminal in terminals)
            numbers.set(self._free_k, np.maximum(return_c - outdoor_c, 0.0))
            numbers.bound(self._free, 0.0, np.where(return_c > outdoor_c, np.inf, 0.0))


class _Terminal(CoilSupply):
    """One zone's air. ``extra_m3_s`` is what flows above the least."""

    extra_m3_s: Value

    def __init__(self, program: Program, system: AirSystem, zone: str, air_c: Value):
        spec, self._site = system.spec, program.site
        self.zone, self.air_c, self._system, self._duct = zone, air_c, system, spec.zones[zone]
        self.share = self._duct.max_flow_m3_s / spec.design_flow_m3_s
        coils = (None, None) if spec.supply_air_c else (spec.heating, spec.cooling)
        super().__init__(program, zone, system.name, *coils, self.share)
        self.base = program.parameter()
        self._declare(program)
        for signal, value in (
            (signals.AIR_FLOW, system.on * self.base.symbol + self.extra_m3_s),
            (signals.OUTSIDE_AIR, program.input(signals.FRESH_AIR.of(zone))),
            (signals.AIR_HANDLER_GAIN, self.base_air_kw),
        ):
            program.add_output(signal.of(zone), value)

    def _declare(self, program: Program) -> None:
        raise NotImplementedError

    def load(self, numbers: Numbers) -> None:
        super().load(numbers)
        outlook, zone = numbers.outlook, self.zone
        self._fresh = outlook[signals.FRESH_AIR.of(zone)]
        self._base_m3_s = np.maximum(self._fresh, self._duct.min_flow_m3_s)
        numbers.set(self.base, self._base_m3_s)
        self.in_use = self._site.needs_air(zone, outlook)

    def prepare(self, numbers: Numbers, needs: ZoneNeeds) -> None:
        super().prepare(numbers, needs)
        emitters = [each for each in self._site.emitters_of(self.zone) if each.ducted]
        factor = numbers.start.zones[self.zone].model.radiator_factor
        self.usual_c = np.minimum(needs.warmest_c, needs.upper_c - UNDER_LIMIT_K)
        self.takes_heat_kw = np.minimum(
            needs.takes_heat_kw, factor * sum(each.rated_kw for each in emitters)
        )
        self.takes_cooling_kw = np.minimum(
            needs.takes_cooling_kw, sum(each.rated_cooling_kw for each in emitters)
        )


class _ThermostatTerminal(_Terminal):
    """The unit's coils and economiser follow this zone's thermostat, as in a rooftop unit."""

    def _declare(self, program: Program) -> None:
        system, spec, duct = self._system, self._system.spec, self._duct
        room_m3_s = duct.max_flow_m3_s - self.base.symbol
        self.extra_m3_s = program.zeros() + room_m3_s * self.part_load
        if duct.min_flow_m3_s == duct.max_flow_m3_s:
            self.extra_m3_s = program.zeros()
        if spec.economiser:
            self._free = program.variable(AIR_KJ_M3K * duct.max_flow_m3_s)
            self._share_per_kw = program.parameter()
            self.cooling.append(self._free)
            self.removed_kw = self.removed_kw + self._free.symbol
            self.extra_m3_s += room_m3_s * self._share_per_kw.symbol * self._free.symbol
            program.add_output(signals.REMOVED_HEAT.of(self.zone), self._free.symbol)
            program.penalise(0.01 * program.dearest_eur_kwh.symbol * self._free.symbol)
        self._loss = program.parameter()
        fan_kw = self.share * spec.fan_power_kw(system.on, self.base.symbol / self.share, 0.0)
        outdoor_k = program.input(signals.OUTDOOR_TEMP.name) - self.air_c
        self.base_air_kw = fan_kw + self._loss.symbol * outdoor_k

    def load(self, numbers: Numbers) -> None:
        super().load(numbers)
        spec = self._system.spec
        self.idle_loss_kw_k = AIR_KJ_M3K * (1 - spec.heat_recovery) * self._fresh
        self.idle_gain_kw = self.share * spec.fan_power_kw(
            self.in_use, self._base_m3_s / self.share, 0.0
        )
        numbers.set(self._loss, self.idle_loss_kw_k)

    def prepare(self, numbers: Numbers, needs: ZoneNeeds) -> None:
        super().prepare(numbers, needs)
        if self._system.spec.economiser:
            colder_k = np.maximum(self.usual_c - numbers.outlook[signals.OUTDOOR_TEMP.name], 0.0)
            most_kw = AIR_KJ_M3K * (self._duct.max_flow_m3_s - self._fresh) * colder_k
            numbers.set(self._share_per_kw, 1 / np.maximum(most_kw, self._free.size))
            numbers.bound(self._free, 0.0, most_kw * needs.cooling_is_useful)


class _VolumeTerminal(_Terminal):
    """A VAV box: it cools by taking more of the unit's supply air."""

    def _declare(self, program: Program) -> None:
        system, duct = self._system, self._duct
        self._removed = program.variable(AIR_KJ_M3K * duct.max_flow_m3_s)
        self.cooling, self.removed_kw = [self._removed], self._removed.symbol
        self._zone_c, self._factor = program.parameter(), program.parameter(1)
        carried_kj_m3 = self._factor.symbol * AIR_KJ_M3K * (self._zone_c.symbol - system.supply_c)
        self.extra_m3_s = self.removed_kw / carried_kj_m3
        spare_kw = (duct.max_flow_m3_s - self.base.symbol) * carried_kj_m3 - self.removed_kw
        program.require_positive(f"{self.zone}.air_flow", spare_kw / self._removed.size + 1e-6)
        base_kw_k = AIR_KJ_M3K * system.on * self.base.symbol
        self.base_air_kw = base_kw_k * (system.supply_c - self.air_c)
        program.add_output(signals.REMOVED_HEAT.of(self.zone), self.removed_kw)

    def load(self, numbers: Numbers) -> None:
        super().load(numbers)
        outdoor_c = numbers.outlook[signals.OUTDOOR_TEMP.name]
        numbers.set(self._factor, numbers.start.zones[self.zone].cooling_factor)
        self._warmest_c = self._system.spec.warmest_supply_c(outdoor_c)
        self.idle_loss_kw_k = AIR_KJ_M3K * self._base_m3_s * self.in_use
        self.idle_gain_kw = self.idle_loss_kw_k * (self._warmest_c - outdoor_c)

    def prepare(self, numbers: Numbers, needs: ZoneNeeds) -> None:
        super().prepare(numbers, needs)
        zone_c = needs.upper_c - UNDER_LIMIT_K
        numbers.set(self._zone_c, np.maximum(zone_c, self._warmest_c + LEAST_DIFFERENCE_K))
        can_vary = self._base_m3_s < self._duct.max_flow_m3_s
        numbers.bound(self._removed, 0.0, np.where(needs.cooling_is_useful & can_vary, np.inf, 0))

    def finish(self, numbers: Numbers, columns: dict[str, Array]) -> None:
        supply_c = columns[signals.AIR_HANDLER_SUPPLY_TEMP.of(self._system.name)]
        columns[signals.SUPPLY_AIR_TEMP.of(self.zone)] = supply_c
