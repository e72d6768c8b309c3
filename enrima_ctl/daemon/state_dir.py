"""Where the daemon keeps its state, and the lock that keeps a second daemon out."""

import errno
import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from enrima_ctl.core.errors import InputError
from enrima_ctl.site import Site


def default_state_dir(site: Site) -> Path:
    """The directory that systemd gives, or else one for the site in the user's state folder."""
    return named_state_dir(site.name)


def named_state_dir(site_name: str) -> Path:
    """The same by the site's name alone, for when its file cannot be loaded."""
    if given := os.environ.get("STATE_DIRECTORY"):
        return Path(given.split(":")[0])
    try:
        home = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
    except RuntimeError:
        raise InputError("this user has no home for the state; give --state-dir") from None
    return home / "enrima" / site_name


@contextmanager
def locked(state_dir: Path) -> Iterator[None]:
    """Make the directory and hold it. The lock needs no disk space, and dies with the process."""
    try:
        state_dir.mkdir(mode=0o750, parents=True, exist_ok=True)
        descriptor = os.open(state_dir, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise InputError(
                f"{state_dir}: cannot be the state directory: {error.strerror}; "
                "give --state-dir a folder that this user can write"
            ) from None
        descriptor = None
    if descriptor is None:
        # A full disk is no reason to leave a building cold. The store reports it.
        yield
        return
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"{state_dir}: is locked by another daemon that is already running; "
                "stop that one, or give another --state-dir"
            ) from None
        yield
    finally:
        os.close(descriptor)
