"""Results for other programs: CSV that is safe to open in a spreadsheet, and JSON."""

import math
import re
from datetime import tzinfo
from typing import Any

import numpy as np

from enrima_ctl.core import signals
from enrima_ctl.core.series import iso
from enrima_ctl.core.trace import Trace
from enrima_ctl.history.read import provenance
from enrima_ctl.report.indicators import indicators_json, starts
from enrima_ctl.report.names import column
from enrima_ctl.site import Site

# How the columns end that a total rests on, where that is not its own name.
_SOURCES = {
    "space_heat_kwh": ".heat_kw",
    "hvac_electricity_kwh": ".hvac_electricity_kw",
    "discomfort_kh": "too_cold_kh",
}


def to_csv(traces: dict[str, Trace], zone: tzinfo) -> str:
    """A row per step of each trace in turn. Times carry their offset; an unknown value is empty."""
    names = list(dict.fromkeys(name for trace in traces.values() for name in trace.columns))
    names = [name for name in names if not _is_internal(name)]
    lines = [",".join(map(_text, ["controller", "start", "end", *names]))]
    numbers = ",%.7g" * len(names)
    for controller, trace in traces.items():
        values = np.full((len(trace), len(names)), math.nan)
        for place, name in enumerate(names):
            # Adding zero turns -0 into 0.
            values[:, place] = trace.columns.get(name, math.nan) + 0.0
        values[np.isinf(values)] = math.nan
        label, times = _text(controller), [iso(edge, zone) for edge in trace.edges.tolist()]
        for start, end, row in zip(times, times[1:], values, strict=False):
            cells = (numbers % tuple(row.tolist())).replace("nan", "")
            lines.append(f"{label},{start},{end}{cells}")
    return "\n".join(lines) + "\n"


def to_columns(trace: Trace, zone: tzinfo) -> dict[str, list[Any]]:
    """A trace's columns of the CSV, as lists. An unknown value is None."""
    times = [iso(edge, zone) for edge in trace.edges.tolist()]
    return {"start": times[:-1], "end": times[1:]} | {
        name: [value if math.isfinite(value) else None for value in values.tolist()]
        for name, values in trace.columns.items()
        if not _is_internal(name)
    }


def history_json(site: Site, history: Trace, replay: dict[str, Any] | None) -> dict[str, Any]:
    """What ``report --json`` prints. A total of which nothing is known is None, and not zero."""
    known = [name for name in history.columns if np.isfinite(column(history, name)).any()]
    return {
        "site": site.name,
        "currency": site.currency,
        "start": iso(history.edges[0], site.location.zone),
        "end": iso(history.edges[-1], site.location.zone),
        "totals": {
            key: total if any(name.endswith(_SOURCES.get(key, key)) for name in known) else None
            for key, total in history.totals().items()
        },
        "carriers": indicators_json(site, history),
        "starts": starts(history),
        "notes": provenance(history, site.money),
        "replay": replay,
    }


def _is_internal(name: str) -> bool:
    signal = signals.find(name)
    return signal is not None and signal.internal


def _text(text: str) -> str:
    """A cell that no spreadsheet takes for a formula, whichever separator it splits at."""
    text = re.sub(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@])""", r"\1'", text)
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text
