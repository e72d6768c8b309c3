"""What a daemon is started with."""

import hashlib
import socket
from dataclasses import dataclass
from pathlib import Path

from enrima_ctl.daemon.endpoint import Endpoint
from enrima_ctl.site import Site


@dataclass(frozen=True)
class Setup:
    """A site, where its topics are, and where its state is."""

    site: Site
    endpoint: Endpoint
    prefix: str
    state_dir: Path
    shadow: bool = False

    @property
    def client_id(self) -> str:
        """The same after a restart, so that the broker ends the old session and its will first."""
        place = f"{socket.gethostname()} {self.state_dir.absolute()} {self.prefix}"
        digest = hashlib.sha256(place.encode(errors="replace")).hexdigest()[:8]
        return self.site.mqtt.client_id or f"enrima-{self.site.name}-{digest}"

    def has_same_inputs_as(self, other: "Setup") -> bool:
        """Whether a connection, and the readings it has brought, serve both."""

        def wiring(setup: Setup) -> tuple[object, ...]:
            site = setup.site
            names = list(site.zones), list(site.carriers), bool(site.bridge.devices)
            return setup.endpoint, setup.prefix, site.inputs, site.location, site.equipment, names

        return wiring(self) == wiring(other) and self.site.step_s == other.site.step_s
