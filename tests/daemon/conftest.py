"""A real broker, a building on it, and daemons in processes of their own."""

import time

import pytest

from daemon.rig import HOUR_S, SITE, Building, Running
from servers import Mosquitto


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


@pytest.fixture
def join():
    """Connects buildings to brokers, and disconnects them after the test."""
    buildings = []

    def join(broker, **login):
        buildings.append(Building(broker, **login))
        return buildings[-1]

    yield join
    for building in buildings:
        building.close()


@pytest.fixture
def building(broker, join):
    """A building whose zone temperature waits on the broker."""
    building = join(broker)
    building.send("sensor/zone_temp", "20.0", retain=True)
    return building


@pytest.fixture
def site_file(tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    return tmp_path / "site.toml"


@pytest.fixture
def start(tmp_path, site_file):
    """Starts daemons on one state directory.

    Their clock is set forward to five past the hour, so that no step begins during a test.
    """
    daemons = []
    ahead_s = (300 - time.time()) % HOUR_S

    def start(broker, *words, tables=None, env=None, **faults):
        if tables is not None:
            site_file.write_text(SITE + tables)
        url = getattr(broker, "url", broker)
        words = [site_file, "--state-dir", tmp_path / "state", *words]
        words += ["--broker", url] if url else []
        daemons.append(Running(tmp_path, words, env or {}, {"clock_ahead_s": ahead_s} | faults))
        return daemons[-1]

    yield start
    for daemon in daemons:
        daemon.kill()
        print(daemon.log)
