"""Model-predictive control of buildings. docs/python.md describes what is exported here.

Each name is imported on first use, so that a command or a daemon loads only what it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from enrima_ctl.control.controller import Controller
    from enrima_ctl.control.types import Decision, Observation, Override
    from enrima_ctl.core.errors import InputError
    from enrima_ctl.core.series import Series
    from enrima_ctl.site import Site, load_site
    from enrima_sim.api import simulate

__all__ = [
    "Controller",
    "Decision",
    "InputError",
    "Observation",
    "Override",
    "Series",
    "Site",
    "load_site",
    "simulate",
]

_MODULES = {
    "Controller": "enrima_ctl.control.controller",
    "Decision": "enrima_ctl.control.types",
    "InputError": "enrima_ctl.core.errors",
    "Observation": "enrima_ctl.control.types",
    "Override": "enrima_ctl.control.types",
    "Series": "enrima_ctl.core.series",
    "Site": "enrima_ctl.site",
    "load_site": "enrima_ctl.site",
    "simulate": "enrima_sim.api",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
