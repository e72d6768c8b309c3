"""A hot-water tank in layers, with its coil and heater at the bottom and its sensor half way up."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from enrima_ctl.control.schedules import Schedules, Span
from enrima_ctl.core import signals
from enrima_ctl.core.series import HOUR_S, Array
from enrima_ctl.core.trace import Trace
from enrima_ctl.equipment.tank import HEATER, TANK_READING, TANK_SETPOINT, TANK_TEMP, Tank
from enrima_sim.baselines.rule import Chosen, Draft, Rule, Tunable
from enrima_sim.plants.equipment.base import EQUIPMENT, Conditions, EquipmentPlant, Flows, clip
from enrima_sim.scenario import Scenario

if TYPE_CHECKING:
    from enrima_sim.plants.plant_room import PlantRoom

LOSS_ERROR = 0.2
_LAYERS = 4
_MAINS_C, _TAP_C, _CELLAR_C = 10.0, 38.0, 16.0
_COIL_K = 5.0
_MIDDAY = (11, 15)
# Its own timer raises the setpoint this long before the lower limit rises.
_LEAD_H = 1.0


def own_setpoints_c(spec: Tank, scenario: Scenario) -> Array:
    """In each step, the setpoint with which its thermostat keeps it over its lower limit."""
    step_s = scenario.site.step_s
    ahead = math.ceil(_LEAD_H * HOUR_S / step_s)
    edges = scenario.start_s + step_s * np.arange(len(scenario.edges) + ahead)
    lower_c = Span(Schedules(scenario.site), edges).highest(spec.min_temp_c)
    coming_c = sliding_window_view(lower_c, ahead + 1).max(axis=1)
    return np.asarray(np.minimum(coming_c + spec.hysteresis_k, spec.max_temp_c))


class TankRule(Rule):
    """Heats it further at midday or in the cheapest hours, as far as its sources reach."""

    def settings(self) -> dict[str, Tunable]:
        return {
            "raised_k": Tunable((0, 3, 6)),
            "fill_at_midday": Tunable((0, 1)),
            "fill_cheapest_h": Tunable((0, 2, 4)),
        }

    def prepare(self, chosen: Chosen) -> None:
        almanac, spec = self.almanac, self.spec
        fills = almanac.cheapest(almanac.price(spec.carrier), chosen["fill_cheapest_h"])
        fills |= almanac.between(*_MIDDAY) & bool(chosen["fill_at_midday"])
        full_c = min(spec.reachable_c(almanac.scenario.site), spec.max_temp_c)
        own_c = own_setpoints_c(spec, almanac.scenario)
        wanted_c = np.where(fills, full_c, np.minimum(own_c + chosen["raised_k"], full_c))
        self._setpoints_c = np.maximum(own_c, wanted_c)

    def order(self, step: int, readings: Mapping[str, float], orders: Draft) -> None:
        orders.devices[self.name] = {"temp_c": self._setpoints_c.item(step)}


@EQUIPMENT.register("tank")
class TankPlant(EquipmentPlant):
    """Its thermostat calls for heat until it reaches the setpoint. Lukewarm taps are unserved.

    Its power is the net heat that it takes from its carrier.
    """

    rule = TankRule
    spec: Tank

    def __init__(self, name: str, spec: Tank, scenario: Scenario):
        super().__init__(name, spec, scenario)
        self._own_c = own_setpoints_c(spec, scenario)
        self._layers_c = [float(self._own_c.min())] * _LAYERS
        """From the bottom up."""
        self._layer_kwh_k = spec.volume_l * 4.17 / 3600 / _LAYERS
        self._loss_kw_k = spec.loss_kw_k * scenario.chance.factor(f"{name}.loss", LOSS_ERROR)
        self._reachable_c = spec.reachable_c(scenario.site)
        self._has_source = scenario.site.carriers[spec.carrier].price_eur_kwh is not None or any(
            spec.carrier in item.carriers()[1] and item is not spec
            for item in scenario.site.equipment.values()
        )
        self._first_kwh, self._is_calling = self._level_kwh, False
        self.aim_kw = self.range_kw = (0.0, 0.0)
        self.called_kw = self.coil_c = 0.0
        """The heat that it asks of its sources in this step, and how hot that must be."""

    @property
    def _level_kwh(self) -> float:
        return self._layer_kwh_k * (sum(self._layers_c) - _LAYERS * _MAINS_C)

    @property
    def _sensor_c(self) -> float:
        return (self._layers_c[1] + self._layers_c[2]) / 2

    def join(self, room: "PlantRoom") -> None:
        room.stores.append(self)
        room.tanks[self.spec.carrier] = self

    def _lacking_kw(self, target_c: float) -> float:
        lacking_k = sum(max(target_c - layer_c, 0.0) for layer_c in self._layers_c)
        return self._layer_kwh_k * lacking_k / self.now.hours

    def _draw(self, wanted_kwh: float) -> float:
        """Let mains water push hot water out of the top. Returns the heat that the taps got."""
        given_kwh, layers = 0.0, self._layers_c
        parts = math.ceil(wanted_kwh / (self._layer_kwh_k * (_TAP_C - _MAINS_C)))
        for _ in range(min(parts, 10 * _LAYERS)):
            moved = wanted_kwh / parts / self._layer_kwh_k / (max(layers[-1], _TAP_C) - _MAINS_C)
            given_kwh += moved * self._layer_kwh_k * (layers[-1] - _MAINS_C)
            layers = [
                c + moved * (b - c) for b, c in zip([_MAINS_C, *layers], layers, strict=False)
            ]
        self._layers_c = layers
        return given_kwh

    def begin(self, now: Conditions) -> None:
        super().begin(now)
        spec = self.spec
        self._setpoint_c = min(self.device.get("temp_c", self._own_c[now.step]), spec.max_temp_c)
        self._drawn_kw = self._draw(now.truth[signals.LOAD.of(spec.carrier)] * now.hours)
        self._drawn_kw /= now.hours
        under_k = self._setpoint_c - self._sensor_c
        self._is_calling = under_k > (0.2 if self._is_calling else spec.hysteresis_k - 0.25)
        reached_c = min(self._setpoint_c, self._reachable_c)
        self.called_kw = self._is_calling * self._has_source * self._lacking_kw(reached_c)
        self.coil_c = clip(self._sensor_c + 3.0, _TAP_C, reached_c) + _COIL_K
        self._heater_kw = 0.0
        if self._is_calling and (not self._has_source or self._sensor_c > self._reachable_c - 2):
            beyond_kw = self._lacking_kw(self._setpoint_c) - self.called_kw
            self._heater_kw = clip(beyond_kw, 0.0, spec.heater_kw)
        self.aim_kw = (self.called_kw - self._drawn_kw,) * 2
        self.range_kw = -self._drawn_kw, self._lacking_kw(spec.max_temp_c) - self._drawn_kw

    def most_kw(self, carrier: str) -> float:
        return self._drawn_kw if carrier == self.spec.carrier else 0.0

    def run(self, flows: Flows) -> None:
        if self.spec.heater_kw:
            flows[self.spec.heater_carrier][self.name] = -self._heater_kw

    def end(self) -> None:
        """Heat rises, so it fills the layers to one temperature from the bottom up."""
        hours, layers = self.now.hours, self._layers_c
        gained_k = (self.power_kw + self._drawn_kw + self._heater_kw) * hours / self._layer_kwh_k
        mixed_c = min((gained_k + sum(layers[:n])) / n for n in range(1, _LAYERS + 1))
        kept = math.exp(-self._loss_kw_k * hours / (_LAYERS * self._layer_kwh_k))
        self._layers_c = [_CELLAR_C + kept * (max(c, mixed_c) - _CELLAR_C) for c in layers]
        self._is_calling &= mixed_c < self._setpoint_c - 0.2

    def readings(self, step: int) -> dict[str, float]:
        return {TANK_READING.of(self.name): self._sensor_c}

    def record(self) -> dict[str, float]:
        return {
            signals.POWER.quantity: self.power_kw + self._heater_kw,
            signals.LEVEL.quantity: self._level_kwh,
            TANK_TEMP.quantity: self._sensor_c,
            TANK_SETPOINT.quantity: self._setpoint_c,
            HEATER.quantity: self._heater_kw,
        }

    def owed_kwh(self, trace: Trace, first: int) -> dict[str, float]:
        was_kwh = trace[signals.LEVEL.of(self.name)][first - 1] if first else self._first_kwh
        carrier = self.spec.carrier if self._has_source else self.spec.heater_carrier
        return {carrier: was_kwh - self._level_kwh}
