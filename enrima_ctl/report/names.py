"""The words and colours that stand for controllers, carriers and their users throughout a page."""

from datetime import datetime, tzinfo

import numpy as np

from enrima_ctl.core.series import Array
from enrima_ctl.core.trace import Trace
from enrima_ctl.report.page import COLOURS

CONTROLLERS = {
    "mpc": "Controller",
    "rules": "Tuned rules",
    "current": "Today's control",
    "schedule": "Tuned timer",
    "constant": "Constant",
}
# Those that a saving is told against. The others appear only in tables and plots.
BASELINES = {"rules": "the tuned rules", "current": "today's control"}
CONTROLLER_COLOURS = {
    "mpc": "#1f6fb2",
    "rules": "#e08a1e",
    "current": "#8c5a3c",
    "schedule": "#3f9b6d",
    "constant": "#8063b5",
}

# Electricity is yellow and heat red, as in EnRiMa's own Sankey diagrams (D2.2, Appendix A).
_CARRIER_COLOURS = {
    "electricity": "#e3b01f",
    "heat": "#d1584a",
    "hot_water": "#d98aa8",
    "cold": "#4aa3d8",
    "gas": "#7f8fb3",
}
_ACRONYMS = {"pv", "chp", "ev", "ahu", "dhw"}


def label(name: str) -> str:
    """A name of the site file, for reading: ``heat_pump`` gives "Heat pump"."""
    text = " ".join(word.upper() if word in _ACRONYMS else word for word in name.split("_"))
    return text[:1].upper() + text[1:]


def carrier_colour(carrier: str) -> str:
    """The same colour on every page."""
    return _CARRIER_COLOURS.get(carrier, COLOURS[sum(map(ord, carrier)) % len(COLOURS)])


def local_time(instant_s: float, zone: tzinfo) -> str:
    """Such as "5 Jan 2024, 07:00"."""
    time = datetime.fromtimestamp(instant_s, zone)
    return f"{time.day} {time:%b %Y, %H:%M}"


def column(trace: Trace, name: str) -> Array:
    """A column that is NaN wherever it is not known."""
    values = trace.columns.get(name, np.full(len(trace), np.nan))
    return np.where(np.isinf(values), np.nan, values)


def is_history(trace: Trace) -> bool:
    """Whether a daemon recorded it."""
    return "shadow" in trace.columns
