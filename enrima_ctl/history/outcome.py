"""What came of a decision, judged by the readings of the next one."""

from dataclasses import dataclass

from enrima_ctl.core.series import HOUR_S
from enrima_ctl.history.step import Step

AMOUNTS = ("cost_eur", "co2_kg", "primary_energy_kwh")
PUNCTUAL_S = 5.0
LATE_S = 300.0

_MEANS = {
    "heat": "zone.{}.heat_kw",
    "flow": "zone.{}.radiator_flow_m3_s",
    "air_flow": "zone.{}.air_flow_m3_s",
    "purchase": "carrier.{}.purchase_kw",
    "ghi": "ghi_w_m2",
    "solar": "solar_w_m2",
}
_AT_END = {"zone_temp": "zone.{}.temp_c"}
_AT_START = {"outdoor_temp": "outdoor_temp_c", "supply_temp": "supply_water_temp_c"}
_FACTORS = ("occupied", "co2_tax_eur_kg", "co2_kg_kwh", "primary_energy_factor")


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
    temp_c, band = step["readings"].get(f"zone_temp/{zone}"), step["conditions"]
    if temp_c is None or f"zone.{zone}.comfort_min_c" not in band:
        return None
    over_k = (temp_c - band[f"zone.{zone}.comfort_max_c"]) * band[f"zone.{zone}.occupied"]
    return max(0.0, band[f"zone.{zone}.comfort_min_c"] - temp_c), max(0.0, over_k)


def owners(columns: dict[str, float], kind: str) -> list[str]:
    """The zones, carriers or equipment that have a column."""
    return list(dict.fromkeys(k.split(".")[1] for k in columns if k.startswith(kind + ".")))


def outcome(step: Step, following: Step | None) -> DecisionOutcome:
    """A decision lasts until the next. If none came in time, it lasts to its step's end."""
    start = start_of(step)
    end = (start // step["step_s"] + 1) * step["step_s"]
    if following is not None and step["at"] <= following["at"] <= end + LATE_S:
        end = start_of(following)
    else:
        following = None
    hours = (end - start) / HOUR_S

    values = {k: v for k, v in step["conditions"].items() if not k.endswith(_FACTORS)}
    values |= step["planned"] | step["setpoints"]
    values.pop("too_cold_kh", None)
    values.pop("too_warm_kh", None)
    for name in AMOUNTS:
        if name in values:
            first_s, last_s = step["planned_span"]
            values[name] *= (end - start) / (last_s - first_s)

    sensed = _sensed(step, _AT_START)
    if following is not None:
        sensed |= _sensed(following, _AT_END)
        if not following["restarted"]:
            sensed |= _sensed(following, _MEANS)
        values |= {k: v for k, v in following["conditions"].items() if ".comfort_" in k}
        breaches = [breach_k(following, zone) for zone in owners(step["setpoints"], "zone")]
        if known := [breach for breach in breaches if breach is not None]:
            values["too_cold_kh"] = hours * sum(cold_k for cold_k, _ in known)
            values["too_warm_kh"] = hours * sum(warm_k for _, warm_k in known)
    metered, complete = _apply_meters(step, values, sensed, hours)
    return DecisionOutcome(start, end, values | sensed, set(sensed), metered, complete)


def _sensed(step: Step, columns: dict[str, str]) -> dict[str, float]:
    readings = ((*name.partition("/")[::2], value) for name, value in step["readings"].items())
    return {columns[kind].format(of): value for kind, of, value in readings if kind in columns}


def _apply_meters(
    step: Step, values: dict[str, float], sensed: dict[str, float], hours: float
) -> tuple[dict[str, float], bool]:
    """In the amounts, replace each planned purchase that has a meter by its reading."""
    conditions, all_metered = step["conditions"], True
    metered: dict[str, float] = {}
    for carrier in owners(conditions, "carrier"):
        key = f"carrier.{carrier}"
        if f"{key}.purchase_kw" not in sensed or f"{key}.price_eur_kwh" not in values:
            all_metered = False
            continue
        kwh = hours * max(sensed[f"{key}.purchase_kw"], 0.0)
        planned_kwh = hours * step["planned"].get(f"{key}.purchase_kw", 0.0)
        co2_kg_kwh = conditions[f"{key}.co2_kg_kwh"]
        rates = {
            "cost_eur": values[f"{key}.price_eur_kwh"] + conditions["co2_tax_eur_kg"] * co2_kg_kwh,
            "co2_kg": co2_kg_kwh,
            "primary_energy_kwh": conditions[f"{key}.primary_energy_factor"],
        }
        for name, rate in rates.items():
            values[name] = values.get(name, 0.0) + (kwh - planned_kwh) * rate
            # Metered energy at a guessed price is not a metered cost.
            if name != "cost_eur" or not values.get(f"{key}.price_estimated"):
                metered[name] = metered.get(name, 0.0) + kwh * rate
    return metered, bool(step["planned"]) or all_metered
