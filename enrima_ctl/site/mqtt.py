"""The connection to the broker."""

import re
from dataclasses import dataclass, field
from typing import Annotated, Self
from urllib.parse import unquote

from pydantic import AfterValidator, Field, field_validator, model_validator

from enrima_ctl.core.table import Table

# Simulated buildings publish under this root, and no live site may.
DRY_RUN_ROOT = "enrima-dry-run"

_URL = re.compile(
    r"(?:(?P<scheme>mqtts?)://(?:(?P<user>[^:]*)(?::(?P<password>.*))?@)?)?"
    r"(?:\[(?P<ipv6>[0-9a-f:.]+)\]|(?P<host>(?:[\w-]{1,63}\.)*[\w-]{1,63}\.?))"
    r"(?::(?P<port>[0-9]{1,5}))?/?",
    re.IGNORECASE | re.ASCII,
)


@dataclass(frozen=True)
class Address:
    """Where a broker is. Printing it shows no login."""

    host: str
    port: int
    tls: bool
    username: str | None = None
    password: str | None = field(default=None, repr=False)

    @classmethod
    def parse(cls, url: str) -> Self:
        """Read a broker's URL. The error does not quote it, since it may hold a password."""
        found = _URL.fullmatch(url.strip()) if len(url) <= 2000 else None
        if not found or not 0 < int(found["port"] or 1) < 65536:
            raise ValueError(
                "is not a broker's address; write mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS"
            )
        tls = (found["scheme"] or "").lower() == "mqtts"
        port = int(found["port"] or (8883 if tls else 1883))
        username, password = (unquote(found[part] or "") or None for part in ("user", "password"))
        return cls(found["ipv6"] or found["host"], port, tls, username, password)

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


def _check_prefix(prefix: str) -> str:
    prefix = prefix.rstrip("/")
    if not (0 < len(prefix) <= 200 and prefix.isprintable()) or re.search(r"[+#]|^\$", prefix):
        raise ValueError(
            'cannot start a topic; use up to 200 characters with no +, # or leading $, like "a/b"'
        )
    if prefix.split("/")[0] == DRY_RUN_ROOT:
        raise ValueError(f"{DRY_RUN_ROOT} is kept for simulated buildings; choose another")
    return prefix


Prefix = Annotated[str, AfterValidator(_check_prefix)]
Word = Annotated[str, Field(min_length=1, max_length=200)]


class Mqtt(Table):
    """The connection to the broker. A relative path starts at the site file's folder."""

    broker: str = "mqtt://localhost:1883"
    """`mqtt://HOST:PORT`, or `mqtts://HOST:PORT` for TLS. `--broker` replaces it."""
    prefix: Prefix | None = None
    """What the site's topics start with. By default `enrima/<name>`."""
    username: Word | None = None
    """The login at the broker."""
    password_file: str | None = None
    """Holds the password. Or set `ENRIMA_MQTT_PASSWORD`, or the credential `mqtt_password`."""
    ca_file: str | None = None
    """Verifies the broker. By default the credential `mqtt_ca`, or the system's authorities."""
    cert_file: str | None = None
    """A client certificate, in PEM. By default the credential `mqtt_cert`, if there is one."""
    key_file: str | None = None
    """Its key, with no passphrase. By default the credential `mqtt_key`, or part of `cert_file`."""
    client_id: Word | None = None
    """By default made from the site's name, the host and the state directory."""
    keepalive_s: Annotated[int, Field(ge=5, le=600)] = 30
    """A broker takes the daemon for dead after 1.5 times this in silence."""
    commands: bool = True
    """Obey override, pause and resume on the `command` topic."""
    max_override_hours: Annotated[float, Field(gt=0, le=744)] = 24.0
    """The longest that an override or a pause can last."""
    home_assistant: bool = False
    """Announce the controller through Home Assistant's MQTT discovery."""
    discovery_prefix: Prefix = "homeassistant"
    """Where Home Assistant listens for that."""

    @field_validator("broker")
    @classmethod
    def _check_broker(cls, url: str) -> str:
        if Address.parse(url).password:
            raise ValueError(
                "holds a password, and site files get shared; move it to a file named by "
                "mqtt.password_file, or to the variable ENRIMA_MQTT_PASSWORD"
            )
        return url

    @model_validator(mode="after")
    def _check_key(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("key_file has no effect without cert_file; add that too")
        return self
