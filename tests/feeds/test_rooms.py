"""Several sensors in one zone, and window contacts."""

import re
import tomllib
from pathlib import Path

import pytest

from enrima_ctl.core.errors import InputError
from feeds.samples import Ear, site_with

PAGE = (Path(__file__).parents[2] / "docs" / "water-heating.md").read_text("utf-8")
INPUTS = tomllib.loads(re.search(r"```toml\n(\[inputs.*?)```", PAGE, re.S)[1])["inputs"]


def heard(ear):
    ear.send("/zigbee2mqtt/living", {"temperature": 21.5})
    ear.send("/zigbee2mqtt/bedroom", {"temperature": 18.5})
    return ear


def test_a_zone_is_as_cold_as_its_coldest_room_that_is_heard():
    ear = heard(Ear(**INPUTS))
    assert ear.observe().readings == ear.observe().latest == {"zone_temp/main": 20.5}
    assert "zone_temp/main" not in ear.health()["stale"]
    ear.send_each("/zigbee2mqtt/living", [{"temperature": 21.6}], 100)
    assert ear.reading() == 21.6
    assert "zone_temp/main/bedroom" in ear.health()["stale"]


def test_a_zone_with_cooling_takes_the_mean():
    split = {"kind": "split", "cooling": {"capacity_kw": 20, "cop": 3}}
    assert heard(Ear(site_with(zones={"main": {"emitters": [split]}}), **INPUTS)).reading() == 21


def test_an_aired_room_is_left_out_unless_it_is_the_last():
    ear = heard(Ear(**INPUTS))
    ear.send("/zigbee2mqtt/bedroom_window", {"contact": False, "battery": 80})
    assert ear.observe().readings == {"zone_temp/main": 21.5, "window/main": 0}
    ear.send_each("/zigbee2mqtt/bedroom", [{"temperature": 17}], 100)
    assert ear.observe().readings == {"zone_temp/main": 19, "window/main": 1}


@pytest.mark.parametrize(
    ("opened", "shut", "setup"),
    [
        (1, 0, {}),
        (b"on", b"off", {}),
        (b"OPEN", b"close", {}),
        ({"contact": False}, {"contact": True}, {}),
        ({"contact": False}, {"contact": True}, {"path": "contact"}),
        ({"state": "tilted"}, {"state": "closed"}, {"path": "state"}),
    ],
)
def test_a_window_reads_1_while_it_is_open(opened, shut, setup):
    ear = Ear(sensors={"window": setup})
    for payload, value in ((opened, 1), (shut, 0)):
        assert ear.send("sensor/window", payload).rejected is None
        assert ear.reading("window/main") == value


@pytest.mark.parametrize(
    ("sensors", "cause"),
    [
        ({"zone_temp/attic/north": {}}, "no such reading"),
        ({"zone_temp/main/#": {}}, "no such reading"),
        ({"heat/main/north": {}}, "no such reading"),
        ({"heat": {"offset_k": 1}}, "only to temperatures"),
    ],
)
def test_a_sensor_that_fits_nothing_is_refused(sensors, cause):
    with pytest.raises(InputError, match=cause):
        Ear(sensors=sensors)
