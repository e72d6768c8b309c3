"""Traces as CSV that is safe to open in a spreadsheet."""

import math
import re
from datetime import tzinfo

import numpy as np

from enrima_ctl.series import iso
from enrima_ctl.trace import Trace


def to_csv(traces: dict[str, Trace], zone: tzinfo) -> str:
    """A row per step of each trace in turn. Times carry their offset; an unknown value is empty."""
    names = list(dict.fromkeys(name for trace in traces.values() for name in trace.columns))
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


def _text(text: str) -> str:
    """A cell that no spreadsheet takes for a formula, whichever separator it splits at."""
    text = re.sub(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@])""", r"\1'", text)
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text
