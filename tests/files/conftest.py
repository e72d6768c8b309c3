"""Reading a file that a test writes."""

import pytest

from enrima_ctl.files import FileOptions, read_inputs
from feeds.samples import SITE


@pytest.fixture
def load(tmp_path):
    """Writes text or bytes to a file, and reads it with these options."""

    def load(content, reader=read_inputs, site=SITE, span=None, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return reader(path, site, FileOptions(**options), *([span] if span else []))

    return load
