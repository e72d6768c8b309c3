"""What thermostats and main meters tell about the heat that each zone had, with no heat meter.

A zone under its setpoint may have had any heat, or none: its plant may be off. One that stayed
over its heating setpoint and under its cooling setpoint had none, and such steps teach the most.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from enrima_ctl.building.emitters.base import Emitter
from enrima_ctl.core import signals
from enrima_ctl.core.observation import Elapsed, Row
from enrima_ctl.core.series import Array
from enrima_ctl.core.trace import Trace
from enrima_ctl.site import Site
from enrima_ctl.site.supply import heat_meter, route, zone_route

# A thermostat this far over its setpoint is shut.
THERMOSTAT_K = 0.4
# A nameplate may be too small by this factor.
MOST_FACTOR = 3.0
# How far a scheduled load, or one zone's share of a meter, may be from the truth.
_LOAD_ERROR, _SHARE_ERROR = 0.5, 0.25


class HeatRange(NamedTuple):
    """The least and the most heat that a zone may have had in a step."""

    low_kw: float
    high_kw: float
    nameplate_kw: float = 0.0
    """What its heaters could give by their nameplates, if they were called for and this range does
    not rest on those nameplates."""
    cooling_kw: float = 0.0
    """The most cooling that it may have had besides."""

    @property
    def net_kw(self) -> tuple[float, float]:
        """The range of heat less cooling."""
        return self.low_kw - self.cooling_kw, self.high_kw


def from_thermostat(
    site: Site, name: str, elapsed: Elapsed, was_c: float, air_c: float, factor: float = 1.0
) -> HeatRange:
    """From a zone's own readings, the setpoints that it had, and its capacity ``factor``."""
    last, readings = elapsed.last, elapsed.readings
    assert last
    ordered, emitters = last.setpoints.zones[name], site.emitters_of(name)
    terminal = site.terminal_of(name)
    if terminal and readings.get(signals.ON_READING.of(terminal.name)) == 0:
        emitters = tuple(emitter for emitter in emitters if not emitter.ducted)
    is_steered = any(emitter.is_steered(site) for emitter in emitters)
    is_called = elapsed.shadow or min(was_c, air_c) < ordered.zone_temp_c + THERMOSTAT_K
    known_kw = unknown_kw = nameplate_kw = 0.0
    for emitter in emitters:
        most_kw = emitter.most_kw(elapsed, air_c) * is_called
        measured_kw = emitter.measured_kw(name, elapsed, air_c)
        nameplate_kw += most_kw
        known_kw += measured_kw or 0.0
        unknown_kw += most_kw * (measured_kw is None)
    heat = HeatRange(known_kw, known_kw + MOST_FACTOR * unknown_kw, unknown_kw * (not known_kw))
    if is_steered:
        # Open valves are this zone's measure of heat, so only a meter can correct them.
        unstopped_kw = sum(emitter.unstopped_kw(name, elapsed) for emitter in emitters)
        heat = HeatRange(factor * known_kw, factor * (known_kw + unknown_kw + unstopped_kw))
        nameplate_kw = 0.0 if unknown_kw else known_kw
    metered_kw = readings.get(signals.HEAT_READING.of(name))
    # What a meter counts into a slab reaches the room only later.
    if metered_kw is not None and not any(emitter.is_slow(site) for emitter in emitters):
        heat = HeatRange(metered_kw, metered_kw, nameplate_kw)
    air = site.zones[name].ventilation
    if (flow_m3_s := readings.get(signals.AIR_FLOW_READING.of(name))) is not None:
        base_m3_s = site.base_stream(name, last.row[signals.FRESH_AIR.of(name)])[0]
        was_cooled = flow_m3_s > base_m3_s + 0.01 * (air.max_flow_m3_s or 0)
    else:
        was_cooled = elapsed.shadow and heat.low_kw == 0
    if was_cooled or max(was_c, air_c) > ordered.cooling_temp_c - THERMOSTAT_K:
        return heat._replace(cooling_kw=_most_cooling_kw(site, name, emitters))
    return heat


def from_log(
    site: Site, name: str, mean: Mapping[str, Array], air_c: Array, outlook: Trace
) -> tuple[Array, Array] | None:
    """The range of net heat in each step of a log, or None if no column bounds it.

    ``mean`` has the log's columns by step, and ``air_c`` the temperature at each edge.
    """
    chain, emitters = heat_meter(site), site.emitters_of(name)
    bought_kw = mean.get(f"purchase_{chain[-1]}_kw") if chain else None
    if bought_kw is None and not mean.keys() & {"setpoint_c", "plant_on"}:
        return None
    # A gap in a column compares as false, and so leaves the range open.
    is_off = mean.get("plant_on", np.nan) == 0
    is_shut = np.minimum(air_c[:-1], air_c[1:]) >= mean.get("setpoint_c", np.inf) + THERMOSTAT_K
    high_kw = MOST_FACTOR * sum(each.rated_kw for each in emitters) * ~(is_off | is_shut)
    low_kw = np.zeros(len(high_kw))
    if bought_kw is not None:
        rows = [{k: v.item(i) for k, v in outlook.columns.items()} for i in range(len(low_kw))]
        left_kw = np.array(
            [
                np.divide(_without_loads(site, chain, row, {}, kw), _per_kwh(site, name, row))
                for row, kw in zip(rows, bought_kw.tolist(), strict=True)
            ]
        )
        high_kw = np.fmin(high_kw, left_kw[:, 1])
        if len(site.zones) == 1:
            low_kw = np.minimum(np.nan_to_num(left_kw[:, 0]), high_kw)
    cooling_c = mean.get("cooling_setpoint_c", outlook[signals.COMFORT_MAX.of(name)])
    is_cool = np.maximum(air_c[:-1], air_c[1:]) <= cooling_c - THERMOSTAT_K
    low_kw = low_kw - _most_cooling_kw(site, name, emitters) * ~(is_off | is_cool)
    return np.asarray(low_kw, float), np.asarray(high_kw, float)


def _most_cooling_kw(site: Site, name: str, emitters: Iterable[Emitter]) -> float:
    emitters_kw = sum(max(e.rated_cooling_kw, MOST_FACTOR * e.cooling_coil_kw) for e in emitters)
    return site.zones[name].ventilation.rated_cooling_kw + emitters_kw


def _per_kwh(site: Site, name: str, row: Row) -> float:
    return (zone_route(site, name, row) or ("", 0.0))[1]


def _without_loads(
    site: Site, chain: list[str], row: Row, readings: Mapping[str, float], bought_kw: float
) -> tuple[float, float]:
    """The range of what is left of a purchase for heating."""
    least_kw = most_kw = bought_kw
    for carrier in chain:
        per_kwh = route(site, carrier, row)[1]
        load_kw, error = readings.get(signals.LOAD_READING.of(carrier)), 0.0
        if load_kw is None:
            load_kw, error = row[signals.LOAD.of(carrier)], _LOAD_ERROR
            if carrier == "electricity":  # It always has loads that no site file lists.
                least_kw, error = 0.0, 1.0
        least_kw -= per_kwh * load_kw * (1 + error)
        most_kw -= per_kwh * load_kw * (1 - error)
    return max(least_kw, 0.0), max(most_kw, 0.0)


class MainMeter:
    """Narrows the zones' ranges by the meter through which all their heat is bought, if any."""

    def __init__(self, site: Site):
        self._site, self._chain = site, heat_meter(site)

    def narrowed(
        self,
        elapsed: Elapsed,
        ranges: Mapping[str, HeatRange],
        implied_kw: Callable[[str], float],
    ) -> dict[str, HeatRange]:
        """Share the purchase among the zones as their models imply that they took it."""
        site, chain, last = self._site, self._chain, elapsed.last
        assert last
        bought_kw = chain and elapsed.readings.get(signals.PURCHASE_READING.of(chain[-1]))
        unknown = [name for name, heat in ranges.items() if heat.high_kw > heat.low_kw]
        if not chain or not isinstance(bought_kw, float | int) or len(ranges) < len(site.zones):
            return dict(ranges)
        per_kwh = {name: _per_kwh(site, name, last.row) for name in ranges}
        bought_kw -= sum(per_kwh[n] * ranges[n].low_kw for n in ranges if n not in unknown)
        least_kw, most_kw = _without_loads(site, chain, last.row, elapsed.readings, bought_kw)
        weights = {n: max(implied_kw(n), 0.02 * ranges[n].high_kw) for n in unknown}
        total = sum(per_kwh[name] * weight for name, weight in weights.items())
        error = _SHARE_ERROR * (len(unknown) > 1)
        return dict(ranges) | {
            name: ranges[name]._replace(
                low_kw=least_kw * (1 - error) * weight / total,
                high_kw=most_kw * (1 + error) * weight / total,
            )
            for name, weight in weights.items()
        }
