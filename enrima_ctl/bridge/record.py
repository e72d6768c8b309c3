"""The record of the points that the bridge holds.

A point is on disk before it is first written, and stays there until it has been handed back. Each
entry says how to do that, so it needs no site file.
"""

import json
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from enrima_ctl.bridge.client import Station
from enrima_ctl.core.errors import InputError
from enrima_ctl.site.bridge import BacnetStation, ModbusStation
from enrima_ctl.site.bridge_points import BacnetObject, ModbusRegister, WrittenPoint

VERSION = 1
FILE_NAME = "held.json"


class _Hold(BaseModel, frozen=True):
    device: str
    name: str
    default: int | float | None
    """The device's number to restore, or None to relinquish ``priority``."""
    priority: int | None
    read_back: bool


class BacnetHold(_Hold, frozen=True):
    """A BACnet object that the bridge may have written."""

    protocol: Literal["bacnet"] = "bacnet"
    station: BacnetStation
    point: BacnetObject


class ModbusHold(_Hold, frozen=True):
    """A register that the bridge may have written."""

    protocol: Literal["modbus"] = "modbus"
    station: ModbusStation
    point: ModbusRegister
    default: int | float


Hold = BacnetHold | ModbusHold


class _Document(BaseModel):
    version: Literal[1]
    held: list[Hold]


def hold_for(device: str, station: Station, name: str, point: WrittenPoint, priority: int) -> Hold:
    """The entry for a point of the map."""
    bacnet = isinstance(station, BacnetStation)
    kind = BacnetHold if bacnet else ModbusHold
    station_keys = (BacnetStation if bacnet else ModbusStation).model_fields
    point_keys = (BacnetObject if bacnet else ModbusRegister).model_fields
    place = point.model_dump(include=set(point_keys))
    if isinstance(station, ModbusStation):
        # The device's word order may have changed in the map by the time this is handed back.
        place["word_order"] = place["word_order"] or station.word_order
    return kind.model_validate(
        {
            "device": device,
            "name": name,
            "default": point.restored_raw,
            "priority": (getattr(point, "priority", None) or priority) if bacnet else None,
            "read_back": point.read_back,
            "station": station.model_dump(include=set(station_keys)),
            "point": place,
        }
    )


class HoldRecord:
    """The holds, in the order in which they were taken."""

    def __init__(self, state_dir: Path) -> None:
        self.path = state_dir / FILE_NAME
        self.holds: dict[Hold, None] = {}
        self.damaged = False
        """The file could not be understood, so any point may be held."""
        self.failure = ""
        """Why the file could last not be written."""
        self._saved: set[Hold] = set()
        try:
            document = json.loads(self.path.read_bytes())
        except FileNotFoundError:
            return
        except OSError as error:
            raise InputError(f"{self.path}: cannot be read: {error.strerror}") from None
        except (ValueError, RecursionError):
            document = None
        version = document.get("version") if isinstance(document, dict) else None
        if isinstance(version, int) and version > VERSION:
            raise InputError(f"{self.path}: version {version} needs a newer enrima; upgrade it")
        try:
            self.holds = dict.fromkeys(_Document.model_validate(document).held)
        except ValidationError:
            self.damaged = True
        self._saved = set(self.holds)

    def replace_damaged(self, holds: Iterable[Hold]) -> None:
        """Keep a copy of the damaged file, and take these points for held."""
        with suppress(OSError):
            self.path.with_suffix(".damaged").write_bytes(self.path.read_bytes())
        self.holds, self.damaged = dict.fromkeys(holds), False
        self._save()

    def add(self, hold: Hold) -> None:
        """Note a point that is about to be written. Many are then saved in one go."""
        self.holds[hold] = None

    def remove(self, hold: Hold) -> None:
        """Forget a point that was handed back."""
        self.holds.pop(hold, None)

    def secure(self, hold: Hold) -> bool:
        """Put a point on disk, and say whether it is there."""
        self.add(hold)
        if hold not in self._saved:
            self._save()
        return hold in self._saved

    def flush(self) -> None:
        """Save the record if it has changed."""
        if self.holds.keys() != self._saved:
            self._save()

    def _save(self) -> None:
        """Replace the file in one step that outlasts a power cut."""
        held = [hold.model_dump(mode="json") for hold in self.holds]
        draft = self.path.with_suffix(".new")
        try:
            self.path.parent.mkdir(mode=0o750, parents=True, exist_ok=True)
            with draft.open("w", encoding="utf-8") as file:
                file.write(json.dumps({"version": VERSION, "held": held}))
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self.path)
            folder = os.open(self.path.parent, os.O_RDONLY | os.O_DIRECTORY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
        except OSError as error:
            self.failure = f"{self.path} cannot be written ({error.strerror})"
        else:
            self._saved = set(self.holds)
