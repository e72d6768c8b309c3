"""What a device says of itself so that its draw can be cut under a grid limit."""

from collections.abc import Callable
from typing import NamedTuple

from enrima_ctl.core.orders import DeviceOrder

# The order in which devices give way. A rank may have a fraction added, to break ties.
# Those from URGENT on give way to a limit, but not to a demand charge.
STOP_STORING, SLOW_VEHICLE, PAUSE_LOAD, DISCHARGE, URGENT, BLOCK_HEATING = range(6)


class Sheddable(NamedTuple):
    """A device under its order, while the site buys."""

    carrier: str
    draw_kw: float
    stages: tuple[tuple[float, float], ...]
    """Each a rank, and the draw down to which the device can be cut at that rank."""
    order_at: Callable[[float], DeviceOrder]
    """Its order for a lower draw."""
    least_kw: float = 0.0
    """It draws at least this, or nothing."""
    metered_kw: float | None = None
    """What it really draws, if it has a meter."""
    rest_s: float = 0.0
    """Once cut, it is left so for this long."""
