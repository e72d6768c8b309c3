"""The InfluxDB schema: stored entries as lines of its write protocol.

Every number is a float, so that no field ever changes its type.
"""

import json
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from influxdb_client import Point

from enrima_ctl.core import signals
from enrima_ctl.history import step
from enrima_ctl.history.database import unpack
from enrima_ctl.history.outcome import AMOUNTS, breach_k, outcome, start_of
from enrima_ctl.history.step import Step
from enrima_ctl.history.store import Batch

SCHEMA_VERSION = 1
MAX_TEXT = 2000
_DEGRADED = ("fallback", "last_plan")
_PRICES = (signals.PRICE, signals.SALE_PRICE, signals.PRICE_ESTIMATED)

# The measurement, the instant, the tags beside ``site``, and the fields.
Row = tuple[str, float, dict[str, str], Mapping[str, Any]]


def lines(batch: Batch, site: str, currency: str = "EUR") -> list[str]:
    """A batch as lines, stamped in milliseconds. A damaged entry gives none."""
    rows: list[Row] = []
    previous = unpack(batch.previous or b"")
    for entry in batch.entries:
        body = unpack(entry.body)
        if body is None:
            continue
        if body.get("kind") == step.VERIFICATION:
            rows += _verification(body["at"], body["detail"])
            continue
        if entry.kind != step.KIND:
            detail = json.dumps(body["detail"], ensure_ascii=False)
            rows.append(("event", body["at"], {"kind": body["kind"]}, {"detail": detail}))
            continue
        rows += _decision(body, currency)
        if previous is not None:
            rows += _amounts(previous, body)
        rows += _plan(body, unpack(entry.plan or b""))
        previous = body
    return [line for row in rows if (line := _line(site, *row))]


def _line(site: str, name: str, at: float, tags: dict[str, str], fields: Mapping[str, Any]) -> str:
    point = Point(name).time(round(at * 1000), "ms").tag("site", site)
    for key, text in tags.items():
        point.tag(key, _printable(text).replace("\\", "/"))
    for key, value in fields.items():
        if isinstance(value, str):
            point.field(key, _printable(value))
        elif math.isfinite(value):
            point.field(key, float(value))
    return str(point.to_line_protocol())


def _printable(text: str) -> str:
    """The protocol has no way to write a line break."""
    return "".join(letter if letter.isprintable() else " " for letter in text[:MAX_TEXT])


def _by_owner(columns: Mapping[str, float]) -> dict[tuple[str, str], dict[str, float]]:
    groups: dict[tuple[str, str], dict[str, float]] = defaultdict(dict)
    for name, value in columns.items():
        kind, owner, quantity = signals.split(name)
        if kind not in ("site", "flow"):
            groups[kind, owner][quantity] = value
    return groups


def _decision(this: Step, currency: str) -> Iterator[Row]:
    at, supply = this["at"], signals.SUPPLY_WATER_TEMP.name
    controller = {
        "schema": SCHEMA_VERSION,
        "currency": currency,
        "mode": this["mode"],
        # An operator's pause is no fault.
        "degraded": not this["paused"] and (this["mode"] in _DEGRADED or bool(this["failure"])),
        "paused": this["paused"],
        "shadow": this["shadow"],
        "trial_arm": this.get("trial_arm", math.nan),
        "reason": this["reason"],
        "assumptions": " ".join(this["assumptions"]),
        "failure": this["failure"],
        "solve_ms": this["solve_ms"],
        "valid_until_ms": this["valid_until"] * 1000,
        "stale": ", ".join(this["stale"]),
        "stale_count": len(this["stale"]),
        "dropped_count": this["dropped"],
        "problems": "; ".join(this["problems"]),
        "problem_count": len(this["problems"]),
        supply: this["setpoints"].get(supply, math.nan),
    }
    yield "controller", at, {}, controller
    for name, value in this["readings"].items():
        yield "reading", at, {"input": name}, {"value": value}
    prices = {k: v for k, v in this["planned"].items() if signals.find(k) in _PRICES}
    groups = _by_owner(this["conditions"] | prices | this["estimates"] | this["setpoints"])
    for zone in signals.owners(this["setpoints"], "zone"):
        if breach := breach_k(this, zone):
            groups["zone", zone] |= {
                signals.ZONE_TEMP.quantity: this["readings"][signals.ZONE_TEMP_READING.of(zone)],
                "too_cold_k": breach[0],
                "too_warm_k": breach[1],
                "breach_k": max(breach),
            }
    for (kind, owner), fields in groups.items():
        yield kind, at, {kind: owner}, fields


def _verification(at: float, result: Mapping[str, Any]) -> Iterator[Row]:
    def known(fields: Mapping[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in fields.items() if value is not None}

    keys = ("method", "verdict", "summary", "days", "days_needed", "alert")
    fields = {key: result[key] for key in keys} | (result["cost"] or {}) | (result["co2"] or {})
    yield "verification", at, {}, known(fields | {"warnings": " ".join(result["warnings"])})
    for tag in ("carrier", "mode"):
        for name, figures in result[f"{tag}s"].items():
            yield f"verification_{tag}", at, {tag: name}, known(figures)


def _amounts(this: Step, following: Step) -> Iterator[Row]:
    """Those of a decision are known once the next has read the meters."""
    result = outcome(this, following)
    if result.end <= result.start:
        return
    fields = {"unknown_h": 0.0 if result.complete else (result.end - result.start) / 3600}
    for name in AMOUNTS:
        if name in result.values:
            fields[f"planned_{name}"] = result.values[name] - result.metered.get(name, 0.0)
        if name in result.metered:
            fields[f"metered_{name}"] = result.metered[name]
    yield "amounts", result.start, {}, fields


def _plan(this: Step, plan: dict[str, Any] | None) -> Iterator[Row]:
    """Each plan overwrites the one before, so the past shows what was planned one step ahead."""
    if plan is None:
        plan = {
            "edges": this["planned_span"],
            "columns": {k: [v] for k, v in this["planned"].items()},
        }
    edges = plan["edges"]
    for index in range(len(edges) - 1):
        if edges[index + 1] <= this["at"]:
            continue
        columns = {name: values[index] for name, values in plan["columns"].items()}
        states = {k: columns.pop(k) for k in list(columns) if signals.sampling_of(k) == "end"}
        for at, values in (
            (max(edges[index], start_of(this)), columns),
            (edges[index + 1], states),
        ):
            for (kind, owner), fields in _by_owner(values).items():
                yield f"plan_{kind}", at, {kind: owner}, fields
