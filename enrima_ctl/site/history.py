"""What the daemon stores, and where it sends a copy."""

from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import Field, field_validator

from enrima_ctl.core.table import Table


class InfluxDb(Table):
    """An InfluxDB 1.8, 2 or 3 server that gets a copy of the history."""

    url: str
    """Such as `http://127.0.0.1:8086`. With `https`, the certificate is verified."""
    bucket: Annotated[str, Field(min_length=1, max_length=200)] = "enrima"
    """The bucket or database; for 1.8 also `database/retention_policy`."""
    org: Annotated[str, Field(min_length=1, max_length=200)] = "enrima"
    """The organisation. Only version 2 has one."""
    token_file: str | None = None
    """The full path of a file with the token, if `influxdb_token` is not given in another way."""
    ca_file: str | None = None
    """The full path of the authority that signed its certificate. By default, the system's."""

    @field_validator("token_file", "ca_file")
    @classmethod
    def _check_path(cls, path: str | None) -> str | None:
        if path is not None and not Path(path).is_absolute():
            raise ValueError("should be the full path of a file, such as one in /etc/enrima")
        return path

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        try:
            parts = urlsplit(url)
            valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            valid = False
        if not valid or " " in url or not url.isprintable():
            raise ValueError('is not an address; write it like "http://127.0.0.1:8086"')
        if "@" in url or parts.query or parts.fragment:
            raise ValueError(
                "should hold no password or query; give the token as the secret influxdb_token"
            )
        return url.rstrip("/")


class History(Table):
    """What the daemon stores, and where it sends a copy."""

    keep_days: Annotated[float, Field(ge=1, le=3660)] = 400.0
    """Days of running for which steps and events are kept, and can wait for InfluxDB."""
    keep_plans_days: Annotated[float, Field(ge=0, le=3660)] = 2.0
    """Days of running for which whole plans are kept. Their first steps last `keep_days`."""
    max_mb: Annotated[float, Field(ge=1, le=100_000)] = 500.0
    """Past this size the oldest plans go, and then the oldest steps."""
    influxdb: InfluxDb | None = None
    """If left out, the history stays on the gateway."""
