"""The bridge's health as part of the daemon's, so that one status and one alert cover both."""

import time

from pydantic import BaseModel

from enrima_ctl.daemon.setup import Setup
from enrima_ctl.daemon.status_query import SILENT_S
from enrima_ctl.feeds.payload import parse_json

BRIDGE_STATUS = "bridge/status"
_MAX_PROBLEMS, _MAX_LETTERS = 5, 300


class _Status(BaseModel):
    problems: list[str]
    shadow: bool = False


class BridgeWatch:
    """Keeps the last status of the site's bridge. A site with no bridge has nothing to watch."""

    def __init__(self, setup: Setup) -> None:
        self.topics = [f"{setup.prefix}/{BRIDGE_STATUS}"] if setup.site.bridge.devices else []
        self._shadow = setup.shadow
        self._heard: tuple[_Status, float] | None = None

    def hear(self, payload: bytes) -> None:
        """Take a status. One that cannot be read counts as none."""
        try:
            self._heard = _Status.model_validate(parse_json(payload)), time.monotonic()
        except ValueError:
            self._heard = None

    def problems(self) -> list[str]:
        """A sentence for each thing that is wrong with the bridge."""
        if not self.topics:
            return []
        heard = self._heard
        if heard is None or time.monotonic() - heard[1] > SILENT_S:
            return [f"No bridge reports on {self.topics[0]}; start `enrima bridge`."]
        status = heard[0]
        found = [f"Bridge: {text[:_MAX_LETTERS]}" for text in status.problems[:_MAX_PROBLEMS]]
        if status.shadow and not self._shadow:
            found.append("The bridge is in shadow mode, so no order reaches the building.")
        return found
