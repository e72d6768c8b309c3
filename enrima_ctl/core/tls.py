"""Verifies the certificates of the broker and of InfluxDB."""

import ssl
from pathlib import Path


def verifying_context(ca_file: Path | str | None) -> ssl.SSLContext:
    """A context that checks a server's chain, dates and name against an authority.

    From Python 3.13 on, the default also demands every extension of RFC 5280, which an authority
    made by Mosquitto's manual lacks. One that the site file names is spared that.
    """
    context = ssl.create_default_context(cafile=ca_file)
    if ca_file:
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context


def certificate_remedy(cause: str) -> str:
    """What to do about a failed verification, from OpenSSL's words for it."""
    if "mismatch" in cause:
        return "connect by a name that the certificate lists"
    if "expired" in cause or "not yet valid" in cause:
        return "check this machine's clock, or renew the certificate"
    return "name the authority that signed it in ca_file"
