"""Listing a device, and the map that is drafted from it."""

import tomllib

from bridge.rig import FAULT
from builders import refusal, run_json
from daemon.rig import SITE
from enrima_ctl.cli.main import main
from enrima_ctl.site import load_site
from servers import HOST


def test_the_draft_of_a_bacnet_device_loads_and_commands_nothing(bms, site_file, capsys):
    odd = {"name": 'Mode "x" }]\n[limits]', "value": 2, "states": ["Off", "Auto"], "priorities": {}}
    bms.set(objects={"multi-state-value:4": odd, "analog-input:9": {"value": 0, "flags": [FAULT]}})
    listed = run_json(capsys, "bridge", site_file, "--list", f"{HOST}:{bms.port}")
    points = {point["place"]: point for point in listed["points"]}
    assert set(points) == set(bms.state["objects"]) and bms.writes() == []
    assert points["analog-input:9"]["problem"] == "reports a fault"
    assert points["multi-state-value:4"]["states"] == ["Off", "Auto"]
    assert [points[f"analog-value:{n}"]["commandable"] for n in (1, 2)] == [True, False]

    site_file.write_text(SITE + listed["draft"], encoding="utf-8")
    (device,) = load_site(site_file).bridge.devices.values()
    assert [(each.name, each.object, each.unit) for each in device.readings] == [
        ("zone_temp/main", "analog-input:1", "°C"),
        ("outdoor_temp", "analog-input:2", "°F"),
    ]
    assert device.orders == () and list(tomllib.loads(listed["draft"])) == ["bridge"]
    assert '# { name = "zones.main.cooling_temp_c", object = "analog-value:2"' in listed["draft"]


def test_a_device_behind_a_router_is_listed_without_a_broadcast(bms, site_file, capsys):
    bms.set(route=[2001, 17], only_id=7)
    site_file.write_text(SITE + bms.table("vav", network=2001, mac=17))
    assert "add its device_id" in refusal(capsys, "bridge", site_file, "--list", "vav")
    site_file.write_text(SITE + bms.table("vav", network=2001, mac=17, device_id=7))
    assert len(run_json(capsys, "bridge", site_file, "--list", "vav")["points"]) == 5


def test_registers_are_listed_with_their_long_values(unit, site_file, capsys):
    site_file.write_text(SITE + unit.table("meter", word_order="low_first"))
    words = ["bridge", str(site_file), "--list", "meter"]
    assert "has no list of its own" in refusal(capsys, *words)
    assert "give one of meter" in refusal(capsys, *words[:-1], "metre")
    assert main([*words, "--registers", "input:8-12"]) == 0
    lines = [line for line in capsys.readouterr().out.splitlines() if "address =" in line]
    assert len(lines) == 2 and "int32 70000" in lines[0]
    unit.kill()
    assert "accepts no connection" in refusal(capsys, *words, "--registers", "0")
