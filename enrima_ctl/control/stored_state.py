"""The versions of the controller's stored state, and the way from each to the next."""

from typing import Any

from enrima_ctl.core.errors import InputError

STATE_VERSION = 2


def require_known(state: dict[str, Any]) -> None:
    """Refuse a state that a later release stored."""
    if state.get("version") not in range(1, STATE_VERSION + 1):
        raise InputError(
            f"the stored state has format {state.get('version')!r}; upgrade enrima to read it"
        )


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    """A stored state in the current format."""
    if state["version"] == 1:
        tracker = dict(state["tracker"])
        equipment: dict[str, dict[str, float]] = {}
        for quantity in ("level_kwh", "on_since"):
            for name, value in tracker.pop(quantity).items():
                equipment.setdefault(name, {})[quantity] = value
        state = state | {"version": 2, "tracker": tracker | {"equipment": equipment}}
    return state
