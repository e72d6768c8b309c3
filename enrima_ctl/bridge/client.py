"""What the bridge needs of a protocol."""

from typing import NamedTuple, Protocol

from enrima_ctl.core.errors import InputError
from enrima_ctl.site.bridge import BacnetStation, ModbusStation
from enrima_ctl.site.bridge_points import Wired

Station = BacnetStation | ModbusStation


class PointError(Exception):
    """A request failed. The message continues a sentence that names the point."""


class NoAnswerError(PointError):
    """The device did not answer. A write may still have arrived."""


class NoSuchPointError(PointError):
    """The device says that it has no such object or register."""


class Readback(NamedTuple):
    """What a written point holds, as the device's own numbers."""

    ours: float | None
    """What stands at the bridge's priority, or in a point that has no priorities."""
    overridden: str | None = None
    """What keeps that from taking effect."""


class Client(Protocol):
    """One device. Its requests go one at a time, and each raises PointError if it fails."""

    silence: str | None
    """Why the device counts as silent, if it does."""

    async def read(self, point: Wired) -> float:
        """The number in a point that has no fault."""

    async def read_unit(self, point: Wired) -> str | None:
        """The unit that the device gives a point, if any."""

    async def has_priorities(self, point: Wired) -> bool:
        """Whether a point can be relinquished."""

    async def read_back(self, point: Wired, priority: int | None) -> Readback:
        """What a written point holds."""

    async def write(self, point: Wired, raw: float | None, priority: int | None) -> None:
        """Write a number, or with None relinquish the priority."""

    def close(self) -> None:
        """Close the socket."""


def require_libraries() -> None:
    """Refuse to go on without the extra."""
    from importlib.util import find_spec

    if missing := [name for name in ("bacpypes3", "pymodbus") if find_spec(name) is None]:
        raise InputError(
            f"the bridge needs {' and '.join(missing)}; "
            "install them with: pip install 'enrima-control[bridge]'"
        )


def open_client(station: Station) -> Client:
    """A client for a device. Only the library of its protocol is loaded."""
    if isinstance(station, BacnetStation):
        from enrima_ctl.bridge.bacnet import BacnetClient

        return BacnetClient(station)
    from enrima_ctl.bridge.modbus import ModbusClient

    return ModbusClient(station)
