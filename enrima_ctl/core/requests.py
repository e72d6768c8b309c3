"""What a grid operator or a driver asks for. Instants are in seconds since the epoch."""

from dataclasses import dataclass


@dataclass(frozen=True)
class GridLimit:
    """A limit on a carrier's purchase or sale, from ``start`` to ``end``."""

    carrier: str
    start: float
    end: float
    max_purchase_kw: float | None = None
    max_sale_kw: float | None = None
    devices_only: bool = False
    """The load that cannot be shifted comes on top of ``max_purchase_kw``, as under §14a EnWG."""

    def holds_at(self, instant: float) -> bool:
        """Whether it is in force."""
        return self.start <= instant < self.end


@dataclass(frozen=True)
class ChargeRequest:
    """A driver's wish for one stay of a vehicle on its charger."""

    vehicle: str
    issued_at: float
    level: float | None = None
    """The target as a share of capacity. By default, the site file's."""
    departure: float | None = None
    """With none, the wish ends when the vehicle is next unplugged."""
    at_once: bool = False
    """Charge at full power, whatever the price."""

    def has_ended(self, now: float, unplugged_at: float) -> bool:
        """Whether its departure has come, or with none, the vehicle has been unplugged since."""
        return unplugged_at > self.issued_at if self.departure is None else now >= self.departure
