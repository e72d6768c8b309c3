"""Simulated counterparts of the site file's tables, by their ``kind``."""

from collections.abc import Callable
from typing import Generic, TypeVar

from enrima_ctl.core.errors import InputError

Base = TypeVar("Base")
Class = TypeVar("Class")


class PlantRegistry(Generic[Base]):
    """The class that simulates each kind. Code outside this package can add to it."""

    def __init__(self, what: str):
        self._what = what
        self._classes: dict[str, type[Base]] = {}

    def register(self, kind: str) -> Callable[[Class], Class]:
        """A class decorator."""

        def add(simulated: Class) -> Class:
            self._classes[kind] = simulated  # type: ignore[assignment]
            return simulated

        return add

    def __getitem__(self, kind: str) -> type[Base]:
        if kind not in self._classes:
            raise InputError(
                f"the simulator has no {self._what} of kind {kind!r}, only "
                f"{', '.join(sorted(self._classes))}; register one, as docs/architecture.md shows"
            )
        return self._classes[kind]
