"""The one check between the sensors and all that the controller learns, remembers or plans from.

Each reading is held against the site's sizes, the other sensors and the last orders. One that
fails is left out, as if its sensor were silent, and is named in the decision's warnings.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from enrima_ctl.core import quantities, signals
from enrima_ctl.core.observation import Elapsed, Observation
from enrima_ctl.core.series import HOUR_S, Series
from enrima_ctl.estimation.heat_range import THERMOSTAT_K
from enrima_ctl.estimation.sensor_watch import Expectation, SensorWatch
from enrima_ctl.site import Site
from enrima_ctl.site.inputs import reading_names

# A connection carries this much of its contract for a while before its fuse blows.
_OVERLOAD = 1.5
_LEAST_SIZE_KW, _SIZE_KW_M2 = 5.0, 0.02
# A meter at rest reads a little under 0.
_OFFSET_SHARE, _OFFSET_KW = 0.005, 0.05
# How far a room may go in a step beyond its setpoints, and outdoor air beyond its forecast.
_ROOM_JUMP_K, _OPEN_WINDOW_K, _OUTDOOR_JUMP_K = 5.0, 20.0, 8.0
# A room that is held this far over the outdoor air is being heated.
_HEATED_K = 8.0
# One that stays this far under its cooling setpoint is not being cooled.
_COOLED_K = 1.0
_DAYLIGHT_W_M2 = 100.0
_STILL_H = 12.0

_FAULTS = {
    "sign": "has the wrong sign, so it is ignored. Check its wiring, or set its scale to -1",
    "spike": "shows a spike that this site cannot give, so it is ignored. Check the sensor and "
    "its unit, or set its max",
    "jump": "has jumped further than the orders and the weather explain, so it is ignored. "
    "Check the sensor",
    "dead": "reads 0 where it should not, so it is taken for dead and ignored. Check the sensor "
    "and what it measures",
    "frozen": "is frozen at one value though it should have moved, so it is ignored. Check the "
    "sensor",
}
# A fault that comes and goes stays one problem for this long.
_NAMED_S = 6 * HOUR_S


class PlausibilityCheck:
    """Watches every sensor of a site."""

    def __init__(self, site: Site):
        self._site, names = site, reading_names(site)
        self._known = set(names.values())
        self._setups = {names[n]: setup for n, setup in site.inputs.sensors.items() if n in names}
        self._watches: dict[str, SensorWatch] = {}
        self._faults: dict[str, tuple[str, float]] = {}
        area_m2 = sum(zone.floor_area_m2 for zone in site.zones.values())
        self._least_kw = max(_LEAST_SIZE_KW, _SIZE_KW_M2 * area_m2)

    def screen(self, observation: Observation, elapsed: Elapsed) -> Observation:
        """The observation without the readings that cannot be true."""
        now, readings, latest = elapsed.now, dict(observation.readings), dict(observation.latest)
        passed = replace(elapsed, readings=readings)
        # Temperatures go first, since meters are held against those that passed.
        for name in sorted(self._known & readings.keys(), key=lambda n: ("_temp" not in n, n)):
            watch = self._watches.setdefault(name, SensorWatch())
            expect = self._expect(name, passed, observation.forecasts)
            if name in latest and not expect.low <= latest[name] <= watch.highest(now, expect):
                del latest[name]
            if fault := watch.judge(now, readings[name], expect):
                if fault == "frozen" and name in self._faults:  # A wrong value may also stay put.
                    fault = self._faults[name][0]
                self._faults[name] = fault, now
                del readings[name]
                latest.pop(name, None)
        self._faults = {n: f for n, f in self._faults.items() if 0 <= now - f[1] < _NAMED_S}
        return replace(observation, readings=readings, latest=latest)

    def warnings(self) -> list[str]:
        """A sentence for each sensor with a recent fault."""
        return [f"Reading {name} {_FAULTS[fault]}." for name, (fault, _) in self._faults.items()]

    def _expect(self, name: str, elapsed: Elapsed, forecasts: Mapping[str, Series]) -> Expectation:
        kind, _, owner = name.partition("/")
        reading, row = signals.READINGS[kind], elapsed.last.row if elapsed.last else {}
        quantity, column = reading.quantity, reading.measures
        planned = row.get(column.of(owner) if owner else column.name) if column else None
        expect = Expectation(quantity.low, quantity.high, None if elapsed.shadow else planned)
        expect = expect._replace(may_rest="_temp" not in kind)
        if reading is signals.ZONE_TEMP_READING:
            expect = self._room(owner, elapsed, expect)
        elif reading is signals.OUTDOOR_TEMP_READING:
            expect = self._outdoors(elapsed, forecasts.get(signals.OUTDOOR_TEMP.name), expect)
        elif quantity is quantities.SUN:
            sun = _forecast_at(forecasts.get(f"{kind}_w_m2"), elapsed.now - elapsed.hours * 1800)
            dead_after_h = 2.0 if sun and sun > _DAYLIGHT_W_M2 else None
            expect = expect._replace(value=sun, moves=_DAYLIGHT_W_M2, dead_after_h=dead_after_h)
        elif reading is signals.HEAT_READING:
            expect = self._heat_meter(owner, elapsed, expect)
        elif reading.owner == "carrier":
            expect = self._carrier_meter(name, owner, elapsed, expect)
        elif reading is signals.LEVEL_READING:
            expect = self._level(owner, elapsed, expect)
        elif quantity is quantities.POWER:
            expect = self._device_meter(owner, expect)
        if setup := self._setups.get(name):
            if setup.min is not None:
                expect = expect._replace(low=setup.min)
            if setup.max is not None:
                expect = expect._replace(high=setup.max, size=None)
            if setup.max_jump and expect.reach:
                fall, rise = expect.reach
                expect = expect._replace(reach=(fall + setup.max_jump, rise + setup.max_jump))
            if setup.stuck_hours is not None:
                expect = expect._replace(moves=math.inf)
        return expect

    def _room(self, zone: str, elapsed: Elapsed, expect: Expectation) -> Expectation:
        """It may go as far as its setpoints, and somewhat beyond."""
        name = signals.ZONE_TEMP_READING.of(zone)
        watch, read_c = self._watches[name], elapsed.readings[name]
        if elapsed.last is None:
            return expect
        ordered, good_c = elapsed.last.setpoints.zones[zone], watch.good
        gap_k = abs(read_c - ordered.zone_temp_c)
        if elapsed.last.row.get(signals.REMOVED_HEAT.of(zone), self._site.can_cool(zone)) > 0.01:
            gap_k = min(gap_k, abs(read_c - ordered.cooling_temp_c))
        if gap_k < THERMOSTAT_K or read_c != watch.last:  # A thermostat may hold it exactly.
            expect = expect._replace(value=read_c)
        # A room over a slab moves little in a step, but it does not stand still for half a day.
        expect = expect._replace(moves=0.1 if watch.same_h >= _STILL_H else 1.0)
        if good_c is None:
            return expect
        fall_k = _ROOM_JUMP_K + min(max(good_c - ordered.zone_temp_c, 0.0), _ROOM_JUMP_K)
        rise_k = _ROOM_JUMP_K + max(ordered.zone_temp_c - good_c, 0.0)
        if self._site.can_cool(zone):  # It rebounds when its cooling stops.
            rise_k += min(max(ordered.cooling_temp_c - good_c, 0.0), _ROOM_JUMP_K)
        if elapsed.shadow:
            fall_k = rise_k = 2 * _ROOM_JUMP_K
        if elapsed.readings.get(signals.WINDOW_READING.of(zone)):
            fall_k = _OPEN_WINDOW_K
        return expect._replace(reach=(fall_k, rise_k))

    def _outdoors(
        self, elapsed: Elapsed, series: Series | None, expect: Expectation
    ) -> Expectation:
        """It may go as far as the forecast, and somewhat beyond."""
        good_c = self._watches[signals.OUTDOOR_TEMP_READING.name].good
        forecast_c = _forecast_at(series, elapsed.now)
        if good_c is None or forecast_c is None:
            return expect._replace(value=forecast_c, moves=2.0, reach=(2 * _OUTDOOR_JUMP_K,) * 2)
        gap_k = forecast_c - good_c
        reach = _OUTDOOR_JUMP_K + max(-gap_k, 0.0), _OUTDOOR_JUMP_K + max(gap_k, 0.0)
        return expect._replace(value=forecast_c, moves=2.0, reach=reach)

    def _heat_meter(self, zone: str, elapsed: Elapsed, expect: Expectation) -> Expectation:
        """A room that holds its setpoint in cold weather, as was planned with heat, gets heat."""
        rated_kw = sum(emitter.rated_kw for emitter in self._site.emitters_of(zone))
        size_kw = max(rated_kw / 2, _SIZE_KW_M2 * self._site.zones[zone].floor_area_m2)
        air_c, last = elapsed.readings.get(signals.ZONE_TEMP_READING.of(zone)), elapsed.last
        is_heated, may_cool = False, self._site.can_cool(zone)
        if last and air_c is not None:
            was_c = last.readings.get(signals.ZONE_TEMP_READING.of(zone), air_c)
            ordered = last.setpoints.zones[zone]
            is_cold = air_c - last.row[signals.OUTDOOR_TEMP.name] > _HEATED_K
            is_held = abs(ordered.zone_temp_c - air_c) < THERMOSTAT_K
            is_planned = (expect.value or 0.0) > 0.02 * size_kw
            is_heated = is_planned and is_cold and is_held and air_c > was_c - THERMOSTAT_K / 2
            # In shadow the building's own setpoint is unknown, but lies within the comfort band.
            limit_c = ordered.cooling_temp_c
            if elapsed.shadow:
                limit_c = last.row[signals.COMFORT_MIN.of(zone)] + 2 * _COOLED_K
            may_cool &= max(was_c, air_c) > limit_c - _COOLED_K
        return expect._replace(
            low=-size_kw * 2 if may_cool else _under_zero_kw(size_kw),
            moves=0.1 * size_kw,
            size=size_kw,
            dead_after_h=3.0 if is_heated else None,
        )

    def _carrier_meter(
        self, name: str, owner: str, elapsed: Elapsed, expect: Expectation
    ) -> Expectation:
        """A load or a purchase. Only what is made or stored on the site can turn a meter back."""
        site, row = self._site, elapsed.last.row if elapsed.last else {}
        carrier, is_load = site.carriers[owner], name == signals.LOAD_READING.of(owner)
        own = [
            item
            for item in site.equipment.values()
            if owner in item.carriers()[1]
            or (owner in item.carriers()[0] and item.rating.store_kwh)
        ]
        own_kw = sum(item.rating.power_kw for item in own)
        size_kw = max(self._least_kw, *carrier.load_kw.values)
        if not is_load:
            users = (item for item in site.equipment.values() if owner in item.carriers()[0])
            emitters = (emitter for zone in site.zones for emitter in site.emitters_of(zone))
            machines_kw = sum(item.rating.power_kw for item in users)
            size_kw = max(size_kw, machines_kw, sum(e.rated_kw for e in emitters) / 2)
        value = row.get(signals.LOAD.of(owner)) if is_load else expect.value
        low_kw = _under_zero_kw(size_kw) - (0.0 if is_load else _OVERLOAD * own_kw)
        expect = expect._replace(low=low_kw, value=value, size=size_kw)
        if carrier.max_purchase_kw is not None:
            high_kw = _OVERLOAD * (carrier.max_purchase_kw + own_kw) + _OFFSET_KW
            high_kw = high_kw if is_load else highest_purchase_kw(site, owner)
            expect = expect._replace(high=high_kw, size=None)
        # The site's own supply may well cover a small purchase that was planned.
        is_due = (value or 0.0) > (0.2 * self._least_kw if own and not is_load else _OFFSET_KW)
        moves_kw = max(0.2 * abs(elapsed.readings[name]), _OFFSET_KW)
        return expect._replace(
            moves=moves_kw,
            dead_after_h=12.0 if is_due else None,
            has_base_load=row.get(signals.LOAD.of(owner), 0.0) > _OFFSET_KW,
        )

    def _device_meter(self, name: str, expect: Expectation) -> Expectation:
        """A machine's own meter. Whether the machine obeys is not for the meter to answer."""
        item = self._site.equipment.get(name)
        if item is None or not item.rating.power_kw:
            return expect
        high_kw = 2 * item.rating.power_kw
        low_kw = (
            -high_kw if item.rating.store_kwh or item.rating.gives_back else _under_zero_kw(high_kw)
        )
        return expect._replace(low=low_kw, high=high_kw)

    def _level(self, name: str, elapsed: Elapsed, expect: Expectation) -> Expectation:
        """A store's level moves as it is charged and drawn on, and no faster."""
        item, last = self._site.equipment[name], elapsed.last
        if last is None or not item.rating.store_kwh:
            return expect
        most = 0.1 + _OVERLOAD * item.rating.power_kw * elapsed.hours / item.rating.store_kwh
        watch = self._watches[signals.LEVEL_READING.of(name)]
        reckoned_kwh = None if elapsed.shadow else last.row.get(f"equipment.{name}.level_kwh")
        level = elapsed.readings[signals.LEVEL_READING.of(name)]
        # While it stays at the value that it jumped to, the jump stands.
        if watch.jumped_at is None or level == watch.last:
            expect = expect._replace(reach=(most, most))
        order = {} if elapsed.shadow else last.setpoints.devices.get(name, {})
        least_kw = order.get("min_kw")
        if isinstance(least_kw, float) and least_kw * elapsed.hours > 0.02 * item.rating.store_kwh:
            expect = expect._replace(dead_after_h=1.5)
        # A store that rests near empty or full may rightly have failed to follow its plan.
        if reckoned_kwh is None or not 0.25 < level < 0.8:
            return expect
        return expect._replace(value=reckoned_kwh / item.rating.store_kwh, moves=0.3)

    def state(self) -> dict[str, Any]:
        """What to store."""
        return {name: watch.state() for name, watch in self._watches.items()}

    def restore(self, state: dict[str, Any]) -> None:
        """Take up what is stored of the sensors that the site still has."""
        self._watches = {n: SensorWatch.from_state(s) for n, s in state.items() if n in self._known}


def highest_purchase_kw(site: Site, carrier: str) -> float:
    """The most that a main meter can show: an overload, with every device not yet shed on top."""
    if (limit_kw := site.carriers[carrier].max_purchase_kw) is None:
        return math.inf
    devices = (e for e in site.equipment.values() if e.order_keys and carrier in e.carriers()[0])
    return _OVERLOAD * limit_kw + sum(item.rating.power_kw for item in devices) + _OFFSET_KW


def _under_zero_kw(size_kw: float) -> float:
    return -(_OFFSET_KW + _OFFSET_SHARE * size_kw)


def _forecast_at(series: Series | None, instant: float) -> float | None:
    value = math.nan if series is None else series.at(np.array([instant])).item()
    return None if math.isnan(value) else value
