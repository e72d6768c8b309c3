"""Stores for the history's tests."""

import pytest

from enrima_ctl.history.store import Store
from history.decisions import SITE


@pytest.fixture
def open_store(tmp_path):
    """Opens stores in the test's folder, and closes them after it."""
    stores = []

    def open_store(site=SITE):
        stores.append(Store(tmp_path, site))
        return stores[-1]

    yield open_store
    for store in stores:
        store.close()
