"""A prepared gateway."""

import shutil
import sys

import pytest

from deploy.stack import prepare


@pytest.fixture(scope="session")
def prepared(tmp_path_factory):
    if sys.platform != "linux":
        pytest.skip("needs Linux, as the gateway does")
    folder = tmp_path_factory.mktemp("prepared") / "etc"
    done = prepare(folder, "gateway.example.org", "192.0.2.10")
    assert done.returncode == 0, done.stderr
    return folder


@pytest.fixture
def etc(prepared, tmp_path):
    """A copy of its own for the test, in the place of ``/etc/enrima``."""
    return shutil.copytree(prepared, tmp_path / "etc")
