"""A broker, a BACnet controller, a Modbus unit, and bridges between them."""

import pytest

from bridge.rig import CELSIUS, FAHRENHEIT, Device, RunningBridge
from daemon.conftest import broker, join, site_file, start  # noqa: F401
from daemon.rig import SITE

BMS_POINTS = """
readings = [
  { name = "zone_temp/main", object = "AI:1" },
  { name = "outdoor_temp", object = "AI:2", unit = "°F" },
]
orders = [
  { name = "zones.main.zone_temp_c", object = "AV:1", min = 12, max = 23, default = 20 },
  { name = "zones.main.cooling_temp_c", object = "AV:2", min = 22, max = 40, default = 26 },
]
"""
UNIT_POINTS = """
readings = [{ name = "purchase/heat", address = 10, table = "input", type = "int32", unit = "W" }]
orders = [
  { name = "zones.main.zone_temp_c", address = 0, scale = 0.1, min = 12, max = 23, default = 20 },
]
"""


@pytest.fixture
def device():
    """Starts devices. None may have heard anything but unicast requests that were meant for it."""
    devices = []

    def device(protocol, **state):
        devices.append(Device(protocol, **state))
        return devices[-1].start()

    yield device
    for each in devices:
        each.kill()
    assert [stray for each in devices for stray in each.state["strays"]] == []


@pytest.fixture
def bms(device):
    objects = {
        "analog-input:1": {"name": "Main Zone Temp", "value": 19.5, "units": CELSIUS},
        "analog-input:2": {"name": "OAT", "value": 41, "units": FAHRENHEIT},
        "analog-value:1": {"name": "Main Htg SP", "value": 20, "units": CELSIUS, "priorities": {}},
        "analog-value:2": {"name": "Main Clg SP", "value": 26, "units": CELSIUS},
        "binary-value:1": {"name": "Gateway alive", "value": 0, "priorities": {}},
    }
    return device("bacnet", objects=objects)


@pytest.fixture
def unit(device):
    """Its meter reads 70 000 W, with the low word first."""
    return device("modbus", holding={0: 200, 1: 0}, input={10: 0x1170, 11: 1})


@pytest.fixture
def point_map(bms, unit):
    low_first = unit.table("unit", word_order="low_first")
    return bms.table("bms") + BMS_POINTS + low_first + UNIT_POINTS


@pytest.fixture
def building(broker, join):  # noqa: F811
    return join(broker)


@pytest.fixture
def bridge(tmp_path, broker, site_file):  # noqa: F811
    """Starts bridges on one state directory. Without tables, the site file stays as it is."""
    bridges = []

    def bridge(tables=None, *words):
        if tables is not None:
            site_file.write_text(f"{SITE}\n[bridge]\npoll_s = 0.2\n{tables}", encoding="utf-8")
        words = [site_file, "--broker", broker.url, "--state-dir", tmp_path / "state", *words]
        bridges.append(RunningBridge(tmp_path, ["bridge", *words]))
        return bridges[-1]

    yield bridge
    for each in bridges:
        each.kill()
        print(each.log)
        assert "Traceback" not in each.log
