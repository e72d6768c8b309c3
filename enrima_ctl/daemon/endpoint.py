"""How to reach the broker and log in."""

import os
import ssl
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from enrima_ctl.core.errors import InputError
from enrima_ctl.core.secrets import read_secret
from enrima_ctl.core.tls import verifying_context
from enrima_ctl.site.mqtt import Address, Mqtt


class _TidySocket(ssl.SSLSocket):
    """Closes when its handshake fails. paho would leave that to the garbage collector."""

    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise


@dataclass(frozen=True)
class Endpoint:
    """A broker and the login for it. Files are read at each connection, so they can be renewed."""

    address: Address
    settings: Mqtt
    folder: Path

    @classmethod
    def of(cls, settings: Mqtt, url: str | None, folder: Path) -> Self:
        """The site's broker, or the one at ``url``, with every file checked."""
        try:
            address = Address.parse(settings.broker if url is None else url)
        except ValueError as error:
            raise InputError(f"--broker: {error}") from None
        endpoint = cls(address, settings, folder.absolute())
        if url is None and not address.tls and (settings.ca_file or settings.cert_file):
            raise InputError(
                "mqtt.broker: certificates are given, but mqtt:// is not encrypted; write mqtts://"
            )
        endpoint.login()
        endpoint.tls_context()
        return endpoint

    def login(self) -> tuple[str | None, str | None]:
        """The user name and the password."""
        username = self.address.username or self.settings.username
        file = self.settings.password_file
        password = self.address.password or read_secret(
            "mqtt_password", self.folder / file if file else None
        )
        if username is None and (self.address.password or file):
            raise InputError("mqtt.username: is missing, and a password needs it; add it")
        return username, password if username else None

    def tls_context(self) -> ssl.SSLContext | None:
        """A context that verifies the broker's certificate and name, or None for plain MQTT."""
        if not self.address.tls:
            return None
        authority, certificate, key = (self._file(name) for name in ("ca", "cert", "key"))
        try:
            context = verifying_context(authority)
        except OSError as error:
            raise InputError(
                f"mqtt.ca_file: {authority} cannot be used: {error.strerror}; name a PEM file"
            ) from None
        try:
            if certificate:
                # Without a password of its own, OpenSSL would wait for one at the terminal.
                context.load_cert_chain(certificate, key, password=lambda: "")
        except OSError as error:
            raise InputError(
                f"mqtt.cert_file: {certificate} cannot be used with the key in "
                f"{key or certificate}: {error.strerror}; name PEM files that belong together, "
                "with no passphrase"
            ) from None
        context.sslsocket_class = _TidySocket
        return context

    def _file(self, name: str) -> Path | None:
        given: str | None = getattr(self.settings, f"{name}_file")
        if given:
            return self.folder / given
        credentials = os.environ.get("CREDENTIALS_DIRECTORY")
        credential = Path(credentials, f"mqtt_{name}") if credentials else None
        return credential if credential and credential.exists() else None
