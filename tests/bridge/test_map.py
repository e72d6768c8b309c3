"""The point map, and the numbers that follow from it."""

import json
import re
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.rig import ROOT
from builders import BATTERY, house, refusal, run_json
from daemon.rig import SITE
from enrima_ctl.bridge.client import PointError
from enrima_ctl.bridge.modbus import decode, encode
from enrima_ctl.bridge.record import HoldRecord, hold_for
from enrima_ctl.bridge.values import check_unit, is_change, raw_order, reading_payload
from enrima_ctl.control.controller import Controller
from enrima_ctl.control.types import Observation
from enrima_ctl.core.errors import InputError
from enrima_ctl.site import load_site
from enrima_ctl.site.bridge_points import BacnetOrder, ModbusOrder, ModbusReading
from enrima_ctl.site.load import change_site

SETPOINT = {"name": "zones.main.zone_temp_c", "min": 12, "max": 24}
REGISTER = SETPOINT | {"address": 0, "scale": 0.1, "default": 21}
OBJECT = SETPOINT | {"object": "AV:1"}
ROOM = {"name": "zone_temp", "object": "AI:1"}


def mapped(protocol, **keys):
    device = {"host": "127.0.0.1"} | keys
    return house(equipment={"battery": BATTERY}, bridge={protocol: {"box": device}})


@pytest.mark.parametrize(
    ("protocol", "keys", "message"),
    [
        ("bacnet", {"host": "255.255.255.255"}, "never broadcasts"),
        ("bacnet", {"network": 5}, "network and mac go together"),
        ("bacnet", {"readings": [ROOM | {"name": "zone_temp/man"}]}, "try zone_temp/main"),
        ("bacnet", {"readings": [ROOM | {"unit": "kW"}]}, "use one of °C"),
        ("bacnet", {"readings": [ROOM | {"object": "schedule:1"}]}, r"readings\[1\].object"),
        ("bacnet", {"readings": [ROOM, ROOM | {"name": "zone_temp/main"}]}, "is taken by"),
        ("bacnet", {"orders": [OBJECT | {"object": "AI:1"}]}, "can only be read"),
        ("bacnet", {"orders": [OBJECT | {"object": "BV:1", "min": 0, "max": 1}]}, "is a number"),
        ("bacnet", {"orders": [OBJECT | {"priority": 1}]}, "priority: should be greater"),
        ("bacnet", {"orders": [OBJECT | {"max": None}]}, "add min and max"),
        ("bacnet", {"orders": [OBJECT | {"name": "zones.hall.zone_temp_c"}]}, "has no order"),
        ("bacnet", {"orders": [OBJECT], "heartbeat": {"object": "AV:1"}}, "is taken by"),
        ("bacnet", {"orders": [{"name": "devices.battery.mode", "object": "MSV:1"}]}, "add states"),
        ("modbus", {"orders": [REGISTER | {"default": None}]}, "default is missing"),
        ("modbus", {"orders": [REGISTER | {"default": 210}]}, "outside min to max"),
        ("modbus", {"orders": [REGISTER | {"scale": 0.0001}]}, "holds -32768 to 32767"),
        ("modbus", {"orders": [REGISTER | {"scale": 0}]}, "scale cannot be 0"),
        ("modbus", {"orders": [REGISTER | {"adress": 1}]}, "did you mean address"),
        (
            "modbus",
            {"orders": [REGISTER | {"type": "int32"}, REGISTER | {"address": 1}]},
            "holding:1 is taken",
        ),
    ],
)
def test_a_mistake_names_its_key_and_its_fix(protocol, keys, message):
    with pytest.raises(InputError, match=message) as raised:
        mapped(protocol, **keys)
    assert f"bridge.{protocol}.box" in str(raised.value)


def test_check_warns_of_what_could_leave_a_zone_cold(capsys, site_file):
    table = '[bridge.modbus.unit]\nhost = "127.0.0.1"\n[[bridge.modbus.unit.orders]]\n'
    point = 'name = "zones.main.zone_temp_c"\naddress = 0\nunit = "F"\nmin = 50\nmax = 75\n'
    site_file.write_text(SITE + table + point)
    assert "default is missing" in refusal(capsys, "check", site_file)
    site_file.write_text(SITE + table + point + "default = 60")
    warnings = " ".join(run_json(capsys, "check", site_file)["warnings"])
    assert "has no heartbeat" in warnings and "default is under the 19 °C" in warnings
    assert "max is under" not in warnings


def test_the_tables_of_the_installers_guide_load():
    page = (ROOT / "docs" / "commissioning.md").read_text("utf-8")
    site = house(**tomllib.loads("".join(re.findall(r"```toml\n(.*?)```", page, re.S))))
    assert len(site.bridge.devices["bms"].readings) == 3 and site.trial.weeks == 12


def test_the_maps_of_the_manual_load():
    page = (ROOT / "docs" / "bridge.md").read_text("utf-8")
    first, second = map(tomllib.loads, re.findall(r"```toml\n(.*?)```", page, re.S))
    assert list(house(**first).bridge.devices) == ["bms", "meter"]
    assert len(change_site(load_site("campus"), second).bridge.modbus["plant"].orders) == 3


def test_a_controller_keeps_its_state_when_a_map_is_added():
    before = Controller(house(equipment={"battery": BATTERY}))
    before.step(1736935200, Observation({"zone_temp/main": 20.0}, {}))
    after = Controller(mapped("bacnet", orders=[OBJECT]), before.state())
    assert after.state()["plan"] == before.state()["plan"] is not None


@pytest.mark.parametrize(
    ("raw", "kind", "words"),
    [
        (-2, "int16", [0xFFFE]),
        (70000, "uint32", [0x0001, 0x1170]),
        (21.5, "float32", [0x41AC, 0x0000]),
        (2**40 + 5, "int64", [0, 0x0100, 0, 5]),
    ],
)
def test_registers_follow_the_word_order(raw, kind, words):
    assert encode(raw, kind, "high_first") == words == encode(raw, kind, "low_first")[::-1]
    assert decode(words, kind, "high_first") == raw == decode(words[::-1], kind, "low_first")


@given(
    value=st.floats(-1e20, 1e20),
    scale=st.sampled_from([0.01, 0.1, -0.1, 0.5, 3]),
    offset=st.floats(-50, 50),
    unit=st.sampled_from(["°C", "°F"]),
)
def test_no_order_is_written_outside_its_limits(value, scale, offset, unit):
    point = ModbusOrder(**REGISTER | {"scale": scale, "offset": offset, "unit": unit})
    raw = raw_order(point, value).raw
    assert raw == int(raw) and 12 - 1e-6 <= point.from_raw(raw) <= 24 + 1e-6


def test_a_curve_offset_in_fahrenheit_is_a_difference():
    keys = {"object": "AV:1", "unit": "°F", "min": -200, "max": 200}
    assert raw_order(BacnetOrder(name="circuits.a.curve_offset_k", **keys), -5).raw == -9
    assert raw_order(BacnetOrder(name="circuits.a.supply_temp_c", **keys), 50).raw == 122


def test_a_change_within_the_deadband_is_written_only_to_a_limit():
    point = ModbusOrder(**REGISTER, deadband=0.3)
    assert [is_change(point, 238, raw) for raw in (238, 236, 235, 240)] == [0, 0, 1, 1]


def test_counters_states_and_faults_are_read():
    meter = ModbusReading(name="purchase/heat", address=0, unit="kWh", scale=0.1, fault_values=[-1])
    assert json.loads(reading_payload(meter, 1234567891)) == {"value": 123456789.1, "unit": "kWh"}
    for raw in (-1, float("nan")):
        with pytest.raises(PointError, match="marks a fault"):
            reading_payload(meter, raw)
    plug = ModbusReading(name="plugged/car", address=0, on_values=[2, 3])
    assert [reading_payload(plug, raw) for raw in (1, 2, 3)] == ["0", "1", "1"]


@pytest.mark.parametrize("symbol", ["W", "kWh", "btus-per-hour", "%"])
def test_a_device_s_own_unit_is_never_taken_for_the_controller_s(symbol):
    point = ModbusReading(name="heat/main", address=0)
    check_unit(point, "power", "kW")
    with pytest.raises(PointError, match="the map assumes kW"):
        check_unit(point, "power", symbol)


def test_the_record_outlives_its_process_and_a_newer_one_is_left_alone(tmp_path):
    device = mapped("modbus", word_order="low_first", orders=[REGISTER]).bridge.modbus["box"]
    hold = hold_for("box", device, "setpoint", device.orders[0], 12)
    assert HoldRecord(tmp_path).secure(hold)
    assert list(HoldRecord(tmp_path).holds) == [hold]
    assert (hold.default, hold.point.word_order) == (210, "low_first")
    (tmp_path / "held.json").write_text('{"version": 2}')
    with pytest.raises(InputError, match="needs a newer enrima"):
        HoldRecord(tmp_path)
