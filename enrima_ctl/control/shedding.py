"""Load shedding: the flexible loads give way, so that the meter stays within its limits.

``fitted`` cuts a new decision's orders to the load of the moment. ``LoadShedder`` cuts them further
between decisions, with no solver. Neither raises an order: each asks for a new decision instead.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from enrima_ctl.control.grid import contract_limits
from enrima_ctl.control.schedules import Schedules
from enrima_ctl.control.types import Decision, Observation, Setpoints
from enrima_ctl.core import signals
from enrima_ctl.core.observation import IssuedStep, Row
from enrima_ctl.core.requests import GridLimit
from enrima_ctl.core.shedding import BLOCK_HEATING, DISCHARGE, URGENT, Sheddable
from enrima_ctl.core.trace import RESERVED_OWNERS
from enrima_ctl.core.trigger import Trigger
from enrima_ctl.estimation.plausibility import highest_purchase_kw
from enrima_ctl.site import Site

Readings = Mapping[str, float]
Loads = dict[str, Sheddable]

# A device follows an order within the first. A meter that has not moved is waited for longer.
_SETTLE_S, _SLOW_METER_S = 15.0, 40.0
_REPLAN_S = 30.0
# How long a billing peak must be passed, and how long there must be room again.
_PEAK_HOLD_S, _ROOM_HOLD_S = 60.0, 60.0
_TOLERANCE_KW, _ROOM_KW, _NOTABLE_KW = 0.05, 0.5, 1.0
# A meter may err by this share, so a smaller breach is shed but not reported.
_METER_ERROR = 0.03
# At a risk aversion of 1, orders leave this share of the limit free, or of the load's spread.
_HEADROOM_SHARE, _HEADROOM_SPREADS = 0.02, 0.5
# Heating is not shed while a room is this far under its lower limit.
_COLD_K = 1.0


class _Ceiling(NamedTuple):
    """A limit on a purchase, or a billing peak that is not to be passed."""

    carrier: str
    kw: float
    devices_only: bool = False
    is_peak: bool = False

    @property
    def unknown_kw(self) -> float:
        """What is taken to be bought where nothing tells."""
        return math.inf if self.devices_only else 0.0

    def excess_kw(self, purchase_kw: float, loads: Loads) -> float:
        if self.devices_only:
            purchase_kw = min(purchase_kw, sum(max(load.draw_kw, 0.0) for load in loads.values()))
        return purchase_kw - self.kw


def _ceilings(site: Site, row: Row, limits: Iterable[GridLimit]) -> Iterator[_Ceiling]:
    for limit in limits:
        if limit.max_purchase_kw is not None:
            yield _Ceiling(limit.carrier, limit.max_purchase_kw, limit.devices_only)
    for name in site.carriers:
        if (peak_kw := row.get(signals.PEAK_TARGET.of(name), math.inf)) < signals.NO_LIMIT_KW:
            yield _Ceiling(name, peak_kw, is_peak=True)


def _loads(site: Site, carrier: str, row: Row, setpoints: Setpoints, latest: Readings) -> Loads:
    return {
        name: load
        for name, item in site.equipment.items()
        if carrier in item.carriers()[0]
        and (load := item.sheddable(name, site, row, setpoints.devices.get(name, {}), latest))
    }


def _unshed_kw(carrier: str, row: Row, loads: Loads) -> float:
    """What a plan's step draws, less what it makes, apart from the load and all that is shed."""
    flows = signals.flows_of(carrier, row).items()
    return -sum(kw for owner, kw in flows if owner not in RESERVED_OWNERS and owner not in loads)


def _by_load_kw(carrier: str, row: Row, loads: Loads, latest: Readings) -> float | None:
    """The purchase that the load's own meter implies."""
    if (load_kw := latest.get(signals.LOAD_READING.of(carrier))) is None:
        return None
    return load_kw + _unshed_kw(carrier, row, loads) + sum(load.draw_kw for load in loads.values())


def _last_rank(
    site: Site, ceiling: _Ceiling, row: Row, setpoints: Setpoints, latest: Readings
) -> float:
    """The rank before which shedding stops."""
    if ceiling.is_peak:
        return URGENT
    for name, zone in setpoints.zones.items():
        lower_c = row.get(signals.COMFORT_MIN.of(name), zone.zone_temp_c)
        if latest.get(signals.ZONE_TEMP_READING.of(name), -math.inf) < lower_c - _COLD_K:
            return BLOCK_HEATING
    return math.inf


def _cut(
    site: Site, ceiling: _Ceiling, row: Row, loads: Loads, excess_kw: float, last_rank: float
) -> dict[str, float]:
    """The lower draws that remove an excess, and then leave headroom where that stops nothing."""
    spread_kw = row.get(signals.LOAD_SPREAD.of(ceiling.carrier), 0.0)
    headroom_kw = max(_HEADROOM_SHARE * ceiling.kw, _HEADROOM_SPREADS * spread_kw)
    headroom_kw *= site.control.risk_aversion * (not ceiling.devices_only)
    stages = sorted((rank, name, kw) for name, load in loads.items() for rank, kw in load.stages)
    draws: dict[str, float] = {}
    spare_rank = min(last_rank, BLOCK_HEATING) if excess_kw > _TOLERANCE_KW else URGENT
    for is_spare, until in ((False, last_rank), (True, spare_rank)):
        excess_kw += headroom_kw * is_spare
        for rank, name, floor_kw in stages:
            if rank >= until or excess_kw <= _TOLERANCE_KW:
                break
            load = loads[name]
            was_kw = draws.get(name, load.draw_kw)
            draw_kw = max(was_kw - excess_kw, floor_kw)
            if draw_kw < load.least_kw and load.least_kw:
                draw_kw = load.least_kw if is_spare else 0.0
            if draw_kw < was_kw and not (ceiling.devices_only and rank == DISCHARGE):
                draws[name] = math.floor(draw_kw * 100 + 1e-6) / 100
                excess_kw -= was_kw - draw_kw
    return draws


def _with_cuts(
    decision: Decision, ceiling: _Ceiling, loads: Loads, draws: Mapping[str, float]
) -> Decision:
    setpoints = decision.setpoints
    devices = setpoints.devices | {name: loads[name].order_at(kw) for name, kw in draws.items()}
    equipment_kw = {n: min(kw, draws.get(n, kw)) for n, kw in setpoints.equipment_kw.items()}
    reason = decision.reason
    if any(loads[name].draw_kw - kw >= _NOTABLE_KW for name, kw in draws.items()):
        cuts = " and ".join(f"{name} to {kw:.1f} kW" for name, kw in draws.items())
        reason = f"Holding {cuts}, to keep {ceiling.carrier} under {ceiling.kw:.1f} kW."
    return replace(
        decision,
        setpoints=replace(setpoints, devices=devices, equipment_kw=equipment_kw),
        reason=reason if decision.mode == "optimal" else decision.reason,
    )


def _warned(decision: Decision, trade: str, carrier: str, limit_kw: float, cure: str) -> Decision:
    """A decision that reports a breach, in place of any earlier report of it."""
    said = f"The {trade} of {carrier} is over its limit"
    if (warning := f"{said} of {limit_kw:g} kW. {cure}") in decision.warnings:
        return decision
    others = (each for each in decision.warnings if not each.startswith(said))
    return replace(decision, warnings=(*others, warning))


def _again(carrier: str, now: float, wait_s: float) -> Trigger:
    return Trigger(f"the limit on {carrier}", at_s=now + max(wait_s, _REPLAN_S))


def _breach(decision: Decision, ceiling: _Ceiling, is_cured: bool) -> Decision:
    if ceiling.is_peak:
        return decision
    cure = "Flexible loads are shed." if is_cured else "Shedding is not enough: turn something off."
    return _warned(decision, "purchase", ceiling.carrier, ceiling.kw, cure)


def _within_sale_limits(site: Site, decision: Decision, limits: Iterable[GridLimit]) -> Decision:
    """Cap what panels and batteries export, in any mode."""
    devices = decision.setpoints.devices
    for limit in limits:
        for name, item in site.equipment.items() if limit.max_sale_kw is not None else ():
            if order := item.export_capped(limit, devices.get(name, {})):
                devices = devices | {name: order}
    if devices == decision.setpoints.devices:
        return decision
    return replace(decision, setpoints=replace(decision.setpoints, devices=devices))


def fitted(
    schedules: Schedules, decision: Decision, observation: Observation, last: IssuedStep | None
) -> Decision:
    """A new decision, cut to what the meters show now, with a trigger for when there is room."""
    site, now, latest, row = schedules.site, decision.issued_at, observation.present, decision.row
    limits = [limit for limit in observation.grid_limits if limit.holds_at(now)]
    limits += contract_limits(schedules, now)
    for ceiling in _ceilings(site, row, limits):
        carrier, meter = ceiling.carrier, signals.PURCHASE_READING.of(ceiling.carrier)
        loads = _loads(site, carrier, row, decision.setpoints, latest)
        change_kw = sum(load.draw_kw for load in loads.values())
        change_kw -= _drawn_kw(site, carrier, row, loads, observation, last)
        # A meter at 0 may hide a surplus.
        is_off_zero = abs(latest.get(meter, 0.0)) > _TOLERANCE_KW
        by_meter_kw = latest[meter] + change_kw if is_off_zero else None
        known = [kw for kw in (by_meter_kw, _by_load_kw(carrier, row, loads, latest)) if kw]
        if ceiling.is_peak:  # It is billed on a mean, of which the plan knows more than the moment.
            known = []
        foreseen = {signals.LOAD_READING.of(carrier): row[signals.LOAD.of(carrier)]} if row else {}
        planned_kw = _by_load_kw(carrier, row, loads, foreseen)
        expected_kw = max(known, default=ceiling.unknown_kw if planned_kw is None else planned_kw)
        last_rank = _last_rank(site, ceiling, row, decision.setpoints, observation.latest)
        excess_kw = ceiling.excess_kw(expected_kw, loads)
        draws = _cut(site, ceiling, row, loads, excess_kw, last_rank)
        cut_kw = sum(loads[name].draw_kw - kw for name, kw in draws.items())
        decision = _with_cuts(decision, ceiling, loads, draws)
        is_over = latest.get(meter, expected_kw - cut_kw) > (1 + _METER_ERROR) * ceiling.kw
        if known and is_over and excess_kw > _TOLERANCE_KW and not ceiling.devices_only:
            decision = _breach(decision, ceiling, excess_kw - cut_kw <= _TOLERANCE_KW)
            decision = replace(decision, triggers=(*decision.triggers, _again(carrier, now, 60.0)))
        if known and cut_kw >= _ROOM_KW and not ceiling.devices_only:
            step_kw = min(max(loads[n].least_kw * (not kw), _ROOM_KW) for n, kw in draws.items())
            low_kw = min(ceiling.kw - step_kw, expected_kw - cut_kw - _ROOM_KW)
            if meter not in latest:
                meter = signals.LOAD_READING.of(carrier)
                low_kw += latest[meter] - (expected_kw - cut_kw)
            hold_s = max(_ROOM_HOLD_S, *(loads[name].rest_s for name in draws))
            room = Trigger(f"room under the limit on {carrier}", meter, low_kw, hold_s=hold_s)
            decision = replace(decision, triggers=(*decision.triggers, room))
    return _within_sale_limits(site, decision, limits)


def _drawn_kw(
    site: Site,
    carrier: str,
    row: Row,
    loads: Loads,
    observation: Observation,
    last: IssuedStep | None,
) -> float:
    """How much of the main meter's reading the new orders replace."""
    is_mean = signals.PURCHASE_READING.of(carrier) not in observation.latest
    if last is None:
        return sum(load.metered_kw or 0.0 for load in loads.values())
    orders = observation.shed_orders or last.setpoints.devices
    then = last.readings if is_mean else observation.present
    before = _loads(site, carrier, last.row, replace(last.setpoints, devices=dict(orders)), then)
    drawn_kw = _unshed_kw(carrier, last.row, loads) - _unshed_kw(carrier, row, loads)
    for name, load in loads.items():
        ordered_kw = before[name].draw_kw if name in before else 0.0
        drawn_kw += max(ordered_kw, 0.0) if load.metered_kw is None else load.metered_kw
    return drawn_kw


class LoadShedder:
    """Watches the meters between decisions. It has no clock, and does no I/O."""

    def __init__(self, site: Site):
        self._site, self._schedules = site, Schedules(site)
        self._decision: Decision | None = None
        self._row: Row = {}
        self._contracts: list[GridLimit] = []
        self._over_since: dict[_Ceiling | GridLimit, float] = {}
        # By carrier: when orders last changed, the purchase then, and the devices that were cut.
        self._changed: dict[str, tuple[float, float, dict[str, float]]] = {}

    def take(self, decision: Decision, latest: Readings) -> None:
        """Guard a new decision. It has answered any breach that the meters show now."""
        self._decision, self._row, self._over_since = decision, decision.row, {}
        self._contracts = contract_limits(self._schedules, decision.issued_at)
        meters = {name: signals.PURCHASE_READING.of(name) for name in self._site.carriers}
        self._changed = {
            name: (decision.issued_at, latest[key], {})
            for name, key in meters.items()
            if key in latest
        }

    def check(
        self, now: float, latest: Readings, grid_limits: Sequence[GridLimit] = ()
    ) -> Decision | None:
        """The decision with lower orders or a new warning, if the readings call for either."""
        if self._decision is None:
            return None
        limits = [*self._contracts, *(limit for limit in grid_limits if limit.holds_at(now))]
        decision = was = self._decision
        for ceiling in _ceilings(self._site, self._row, limits):
            decision = self._shed(decision, ceiling, now, latest)
        for limit in limits:
            decision = self._report_sale(decision, limit, now, latest)
        self._decision = decision = _within_sale_limits(self._site, decision, limits)
        if (decision.setpoints, decision.warnings) == (was.setpoints, was.warnings):
            return None
        return replace(decision, issued_at=now)

    def _report_sale(
        self, decision: Decision, limit: GridLimit, now: float, latest: Readings
    ) -> Decision:
        carrier, most_kw = limit.carrier, limit.max_sale_kw
        sold_kw = latest.get(signals.SALE_READING.of(carrier), 0.0)
        sold_kw = max(sold_kw, -latest.get(signals.PURCHASE_READING.of(carrier), 0.0))
        if most_kw is None or sold_kw <= 1.05 * most_kw + 10 * _TOLERANCE_KW:
            self._over_since.pop(limit, None)
        elif now - self._over_since.setdefault(limit, now) >= _PEAK_HOLD_S:
            return _warned(decision, "sale", carrier, most_kw, "Check the inverter's export limit.")
        return decision

    def _shed(
        self, decision: Decision, ceiling: _Ceiling, now: float, latest: Readings
    ) -> Decision:
        site, row, carrier = self._site, self._row, ceiling.carrier
        bought_kw = latest.get(signals.PURCHASE_READING.of(carrier))
        if bought_kw is not None and not ceiling.kw < bought_kw <= highest_purchase_kw(
            site, carrier
        ):
            self._over_since.pop(ceiling, None)
            return decision
        loads = {
            name: load
            if load.metered_kw is None
            else load._replace(draw_kw=min(load.draw_kw, load.metered_kw))
            for name, load in _loads(site, carrier, row, decision.setpoints, latest).items()
        }
        is_metered = bought_kw is not None
        if bought_kw is None and (bought_kw := _by_load_kw(carrier, row, loads, latest)) is None:
            bought_kw = ceiling.unknown_kw
        if (excess_kw := ceiling.excess_kw(bought_kw, loads)) <= _TOLERANCE_KW:
            self._over_since.pop(ceiling, None)
            return decision
        if now - self._over_since.setdefault(ceiling, now) < _PEAK_HOLD_S * ceiling.is_peak:
            return decision
        changed_at, was_kw, cuts_kw = self._changed.get(carrier, (-math.inf, math.nan, {}))
        is_answered = is_metered and was_kw > ceiling.kw + _TOLERANCE_KW
        if is_answered and now - changed_at < (_SLOW_METER_S if bought_kw == was_kw else _SETTLE_S):
            return decision
        draws: dict[str, float] = {}
        is_recent = is_answered and now - changed_at < 2 * _SLOW_METER_S
        if is_recent and was_kw - bought_kw < sum(cuts_kw.values()) / 2:
            # What was cut to no effect drew less than it was told, so it is not counted on again.
            idle = (name for name in cuts_kw if name in loads and loads[name].draw_kw > 0)
            draws = dict.fromkeys(idle, 0.0)
        others = loads | {name: loads[name]._replace(draw_kw=0.0) for name in draws}
        last_rank = _last_rank(site, ceiling, row, decision.setpoints, latest)
        draws |= _cut(site, ceiling, row, others, excess_kw, last_rank)
        cuts_kw = {name: loads[name].draw_kw - kw for name, kw in draws.items()}
        self._changed[carrier] = now, bought_kw, cuts_kw
        decision = _with_cuts(decision, ceiling, loads, draws)
        if excess_kw > _METER_ERROR * ceiling.kw:
            is_cured = excess_kw - sum(cuts_kw.values()) <= _TOLERANCE_KW
            decision = _breach(decision, ceiling, is_cured)
        meters = signals.PURCHASE_READING.of(carrier), signals.LOAD_READING.of(carrier)
        again = _again(carrier, now, max((loads[name].rest_s for name in draws), default=0.0))
        if not draws and (
            ceiling.is_peak or any(t.cause == again.cause for t in decision.triggers)
        ):
            return decision
        kept = [t for t in decision.triggers if t.reading not in meters and t.cause != again.cause]
        return replace(decision, triggers=(*kept, again))
