"""What came of a decision, judged by the readings of the next one."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from enrima_ctl.core import billing, signals
from enrima_ctl.core.series import HOUR_S
from enrima_ctl.history.step import Step

AMOUNTS = billing.Bill._fields
PUNCTUAL_S = 5.0
LATE_S = 300.0

# Conditions that serve to work out amounts. Only a plan makes them columns.
_FACTORS = (signals.OCCUPIED, signals.CO2_TAX, signals.CO2_FACTOR, signals.PRIMARY_ENERGY_FACTOR)
_BAND = (signals.COMFORT_MIN, signals.COMFORT_MAX)


@dataclass(frozen=True)
class DecisionOutcome:
    """The time for which one decision held, by the names of a trace's columns."""

    start: float
    end: float
    values: dict[str, float]
    measured: set[str]
    """The values that come from a sensor."""
    metered: dict[str, float]
    """The part of each of ``AMOUNTS`` that comes from meters. The rest is the plan's."""
    complete: bool
    """Whether the amounts cover every carrier."""


def start_of(step: Step) -> float:
    """When a decision took effect: on its step's boundary, if it was made just after that."""
    late_s = step["at"] % step["step_s"]
    return step["at"] - late_s if late_s <= PUNCTUAL_S else step["at"]


def breach_k(step: Step, zone: str) -> tuple[float, float] | None:
    """How far a zone was measured under and over its band. An empty zone is never too warm."""
    temp_c, band = step["readings"].get(signals.ZONE_TEMP_READING.of(zone)), step["conditions"]
    if temp_c is None or signals.COMFORT_MIN.of(zone) not in band:
        return None
    over_k = (temp_c - band[signals.COMFORT_MAX.of(zone)]) * band[signals.OCCUPIED.of(zone)]
    return max(0.0, band[signals.COMFORT_MIN.of(zone)] - temp_c), max(0.0, over_k)


def outcome(step: Step, following: Step | None, now_s: float = math.inf) -> DecisionOutcome:
    """A decision lasts until the next. If none came in time, it lasts to its step's end.

    One that still holds at ``now_s`` has lasted only until then.
    """
    start = start_of(step)
    end = (start // step["step_s"] + 1) * step["step_s"]
    if following is not None and step["at"] <= following["at"] <= end + LATE_S:
        end = start_of(following)
    else:
        following = None
    under_way = following is None and start < now_s < end
    end = now_s if under_way else end
    hours = (end - start) / HOUR_S

    values = {k: v for k, v in step["conditions"].items() if signals.find(k) not in _FACTORS}
    values |= step["planned"] | step["setpoints"]
    values.pop(signals.TOO_COLD.name, None)
    values.pop(signals.TOO_WARM.name, None)
    if under_way:
        values = {k: v for k, v in values.items() if not _is_state(k)}
    for name in values:
        if signals.sampling_of(name) == "amount":
            first_s, last_s = step["planned_span"]
            values[name] *= (end - start) / (last_s - first_s)

    sensed = dict(_sensed(step, "start"))
    if following is not None:
        sensed.update(_sensed(following, "end"))
        if not following["restarted"]:
            sensed.update(_sensed(following, "mean"))
        values |= {k: v for k, v in following["conditions"].items() if signals.find(k) in _BAND}
        breaches = [breach_k(following, zone) for zone in signals.owners(step["setpoints"], "zone")]
        if known := [breach for breach in breaches if breach is not None]:
            values[signals.TOO_COLD.name] = hours * sum(cold_k for cold_k, _ in known)
            values[signals.TOO_WARM.name] = hours * sum(warm_k for _, warm_k in known)
    metered, complete = _apply_meters(step, values, sensed, hours)
    return DecisionOutcome(start, end, values | sensed, set(sensed), metered, complete)


def _is_state(name: str) -> bool:
    """Whether a column tells where the plan ends its step."""
    return signals.sampling_of(name) == "end" and signals.find(name) not in _BAND


def _sensed(step: Step, part: Literal["start", "end", "mean"]) -> Iterator[tuple[str, float]]:
    """The readings that stand for one part of a decision's time, by the column that each measures.

    Where a column is a mean but its reading is not, the reading at the start stands for it.
    """
    for name, value in step["readings"].items():
        kind, _, owner = name.partition("/")
        reading = signals.READINGS.get(kind)
        if reading is not None and reading.measures is not None:
            instant = "end" if reading.measures.sampling == "end" else "start"
            if part == ("mean" if reading.averaged else instant):
                yield reading.measures.of(owner), value


def _apply_meters(
    step: Step, values: dict[str, float], sensed: dict[str, float], hours: float
) -> tuple[dict[str, float], bool]:
    """In the amounts, replace each planned purchase that has a meter by its reading."""
    conditions, all_metered = step["conditions"], True
    metered: dict[str, float] = {}
    for carrier in signals.owners(conditions, "carrier"):
        purchase, price = signals.PURCHASE.of(carrier), signals.PRICE.of(carrier)
        if purchase not in sensed or price not in values:
            all_metered = False
            continue
        kwh = hours * max(sensed[purchase], 0.0)
        planned_kwh = hours * step["planned"].get(purchase, 0.0)
        factor = conditions[signals.PRIMARY_ENERGY_FACTOR.of(carrier)]
        rates = billing.carrier_rates(conditions | {price: values[price]}, carrier, factor)
        for name, rate in rates._asdict().items():
            values[name] = values.get(name, 0.0) + (kwh - planned_kwh) * rate
            # Metered energy at a guessed price is not a metered cost.
            if name != signals.COST.name or not values.get(signals.PRICE_ESTIMATED.of(carrier)):
                metered[name] = metered.get(name, 0.0) + kwh * rate
    return metered, bool(step["planned"]) or all_metered
