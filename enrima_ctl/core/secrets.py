"""Passwords and tokens, which live outside the site file and never appear in a message."""

import os
from pathlib import Path

from enrima_ctl.core.errors import InputError
from enrima_ctl.core.text import decode

MAX_BYTES = 8192


def read_secret(name: str, file: str | Path | None = None) -> str | None:
    """The first that is set of ``ENRIMA_<NAME>``, a file, and systemd's credential ``name``.

    The file is the one given, or else the one named by ``ENRIMA_<NAME>_FILE``. An empty secret
    counts as none.
    """
    variable = f"ENRIMA_{name.upper()}"
    if value := os.environ.get(variable):
        return _one_line(value, variable)
    if named := file or os.environ.get(f"{variable}_FILE"):
        return _read(Path(named), name)
    folder = os.environ.get("CREDENTIALS_DIRECTORY")
    if folder and os.path.lexists(Path(folder, name)):
        return _read(Path(folder, name), name)
    return None


def _read(path: Path, name: str) -> str | None:
    # The path is left out of messages: a secret pasted in its place would be printed.
    source = f"the file of {name}"
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or "not a path"
        raise InputError(
            f"{source} cannot be read: {cause}; check its path, and that this user may read it"
        ) from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{source} is over {MAX_BYTES} bytes; it should hold only the secret")
    return _one_line(decode(data), source)


def _one_line(text: str, source: str) -> str | None:
    secret = text.strip("\r\n")
    if not secret.isprintable():
        raise InputError(f"{source} should hold only the secret, on one line")
    return secret or None
