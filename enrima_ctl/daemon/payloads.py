"""The payloads that the daemon publishes."""

import json
import math
from collections.abc import Iterator
from datetime import tzinfo
from typing import Any

import numpy as np

from enrima_ctl.control.types import Decision
from enrima_ctl.core import signals
from enrima_ctl.core.series import iso
from enrima_ctl.site import Site


def tidy(value: Any) -> Any:
    """The value with six significant digits, no solver dust, and null for what is not a number."""
    if isinstance(value, float | np.floating):
        return float(f"{round(float(value), 9):.6g}") + 0.0 if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: tidy(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [tidy(item) for item in value]
    return value


def to_text(document: Any) -> str:
    """A document as compact JSON."""
    return json.dumps(tidy(document), ensure_ascii=False, separators=(",", ":"))


def bare_setpoints(site: Site, decision: Decision) -> Iterator[tuple[str, str]]:
    """Each setpoint as a plain decimal number, by its name under ``setpoint/``.

    ``valid_until`` comes last, so that a BMS which waits for it has the whole set.
    """
    setpoints = decision.setpoints
    values = list(signals.ordered_values(setpoints))
    # The first zone's also go out without its name.
    numbers = {o.key: v for o, name, v in values if (o.table, name) == ("zones", site.first_zone)}
    numbers |= {order.topic(name): value for order, name, value in values}
    for name, value in numbers.items():
        yield name, np.format_float_positional(tidy(float(value)), trim="0")
    # JSON can leave a machine out, to hand it back to its own controls. A number has to say so.
    for name in site.equipment:
        yield f"controlled/{name}", str(int(name in setpoints.equipment_kw))
    for name, item in site.equipment.items():
        for key in item.order_keys:
            is_given = setpoints.devices.get(name, {}).get(key) is not None
            yield f"holds/{key}/{name}", str(int(is_given))
    yield "valid_until", str(int(decision.valid_until))


def plan_document(site: Site, decision: Decision) -> dict[str, Any]:
    """The payload of ``plan``. With no plan it has no steps, so that no old one stays retained."""
    zone: tzinfo = site.location.zone
    head = {"mode": decision.mode, "issued_at": iso(decision.issued_at, zone)}
    plan = decision.plan
    if plan is None:
        return head | {"totals": {}, "steps": [], "columns": {}}
    times = [iso(edge, zone) for edge in plan.edges.tolist()]
    temps_c = plan[signals.ZONE_TEMP.of(site.first_zone)].tolist()
    steps = [
        {"start": start, "end": end, "zone_temp_c": temp_c}
        for start, end, temp_c in zip(times, times[1:], temps_c, strict=False)
    ]
    return head | {"totals": plan.totals(), "steps": steps, "columns": plan.to_state()["columns"]}
