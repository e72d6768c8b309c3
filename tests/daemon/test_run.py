"""The daemon end to end, as a separate process on real Mosquitto."""

import json
import os
import subprocess
import sys
from pathlib import Path

from daemon.rig import HOUR_S, PREFIX, SITE, clean_environment, enrima, instant, prices
from enrima_ctl.history.read import read_history
from enrima_ctl.site import load_site
from enrima_ctl.site.mqtt import Mqtt
from servers import wait_for


def test_a_bundled_site_runs_with_no_setting_but_the_broker(broker, join, tmp_path):
    building, prefix = join(broker), "enrima/pinkafeld"
    command = [sys.executable, "-m", "enrima_ctl", "run", "pinkafeld", "--broker", broker.url]
    env = clean_environment() | {"HOME": str(tmp_path)}
    with subprocess.Popen(command, env=env, stderr=subprocess.PIPE, text=True) as process:
        try:
            # Without a zone temperature there is no plan, and it says so.
            assert building.wait("setpoints", prefix=prefix)["mode"] == "fallback"
            building.wait("status", prefix=prefix, ok=False, stale=["zone_temp/main"])
            building.send("sensor/zone_temp", "17.5", prefix=prefix)
            setpoints = building.wait("setpoints", prefix=prefix, mode="optimal")
            building.wait("status", prefix=prefix, ok=True)
            well = enrima("status", "pinkafeld", "--broker", broker.url)
            unnamed = enrima("status", "--broker", broker.url, "--json")
        finally:
            process.terminate()
            log = process.communicate(timeout=60)[1]
    assert process.returncode == 0 and "Traceback" not in log
    assert 16 <= setpoints["zone_temp_c"] <= 22 and setpoints["reason"].endswith(".")
    assert any("weather" in s.lower() or "outdoor" in s.lower() for s in setpoints["assumptions"])
    assert {"radiator_flow_m3_s", "air_flow_m3_s", "outside_air_fraction"} < setpoints.keys()
    assert {"supply_air_temp_c", "sourcing", "issued_at", "valid_until"} < setpoints.keys()
    assert (well.returncode, well.stdout.splitlines()[0]) == (0, "pinkafeld: all is well (online)")
    assert (unnamed.returncode, json.loads(unnamed.stdout)["site"]) == (0, "pinkafeld")
    stopped = enrima("status", "pinkafeld", "--broker", broker.url)
    assert stopped.returncode == 1 and "offline" in stopped.stdout
    state_dir = tmp_path / ".local" / "state" / "enrima" / "pinkafeld"
    assert read_history(state_dir, load_site("pinkafeld"))["mode.optimal"].max() > 0


def test_it_publishes_what_the_interface_promises(broker, building, join, start):
    daemon = start(broker)
    setpoints = building.wait("setpoints")
    plan = building.wait("plan")
    building.wait("status", ok=True, mode="optimal", issued_at=setpoints["issued_at"])
    assert setpoints["mode"] == "optimal", "the retained temperature is used from the first step"
    assert 0 < instant(setpoints["valid_until"]) - daemon.now < 2 * HOUR_S
    assert len(plan["steps"]) >= 24 and plan["totals"]["cost_eur"] > 0
    assert plan["columns"]["zone.main.temp_c"] == [step["zone_temp_c"] for step in plan["steps"]]
    for name, value in setpoints["zones"]["main"].items():
        assert building.all(f"setpoint/{name}") == building.all(f"setpoint/{name}/main") == [value]
    assert building.all("setpoint/valid_until") == [instant(setpoints["valid_until"])]
    assert building.all("setpoint/purchase_kw/heat") == [
        setpoints["sourcing"]["purchase_kw"]["heat"]
    ]
    kept = {topic.removeprefix(f"{PREFIX}/") for topic in join(broker).retained()}
    assert kept == {"sensor/zone_temp", "setpoints", "plan", "status"}
    manual = (Path(__file__).parents[2] / "docs" / "mqtt.md").read_text(encoding="utf-8")
    example = json.loads(manual.partition("```json")[2].partition("```")[0])
    assert example.keys() == setpoints.keys()
    keys = [*building.wait("status", mode="optimal"), *plan, *Mqtt.model_fields]
    assert not [key for key in keys if f"`{key}`" not in manual]


def test_it_solves_again_for_new_prices_and_weather_and_on_the_boundary(broker, building, start):
    daemon = start(broker)
    flat = building.wait("setpoints", mode="optimal")
    offer = prices(daemon.now, [0.01] + [0.9] * 30)
    building.send("price/heat", offer)
    plan = building.wait("plan", lambda p: p["columns"]["carrier.heat.price_eur_kwh"][1] == 0.9)
    cheap = building.wait("setpoints", lambda s: s["zone_temp_c"] > flat["zone_temp_c"] + 1)
    assert plan["mode"] == cheap["mode"] == "optimal"
    building.send("weather", prices(daemon.now, [-12.0] * 30))
    building.wait("plan", lambda p: p["columns"]["outdoor_temp_c"][5] == -12)

    boundary = (daemon.now // HOUR_S + 1) * HOUR_S
    assert instant(cheap["valid_until"]) > boundary + 70, "no gap while the next step solves"
    mark = building.mark()
    daemon.set_clock(boundary - 2)
    on_time = building.wait("setpoints", lambda s: instant(s["issued_at"]) >= boundary, mark)
    assert instant(on_time["issued_at"]) < boundary + 60


def test_shadow_mode_plans_and_records_but_sets_nothing(broker, building, start, site_file):
    building.send("setpoints", '{"from": "the live controller"}', retain=True)
    mark = building.mark()
    daemon = start(broker, "--shadow")
    assert building.wait("plan")["steps"]
    building.send("command", {"command": "override", "zone_temp_c": 23})
    building.wait("status", shadow=True, mode="override", zone_setpoints_c={"main": 23})
    assert daemon.stop() == 0
    building.wait("status", state="offline")
    assert not [m.topic for m in building.heard[mark:] if "setpoint" in m.topic]
    assert read_history(site_file.parent / "state", load_site(site_file))["shadow"].max() > 0


def test_an_override_is_bounded_logged_kept_and_ends(broker, building, start):
    daemon = start(broker)
    building.wait("setpoints", mode="optimal")
    building.send("command", {"command": "override", "zone_temp_c": 30, "minutes": 30})
    held = building.wait("setpoints", mode="override")
    assert held["zone_temp_c"] == 25
    assert instant(held["valid_until"]) < daemon.now + 45 * 60
    daemon.wait_log("Holding 25 °C in every zone")
    building.send("command", "warmer please")
    building.wait("status", lambda s: s["last_command"] and not s["last_command"]["accepted"])

    daemon.kill()
    mark = building.mark()
    daemon = start(broker)
    assert building.wait("setpoints", since=mark)["zone_temp_c"] == 25
    daemon.set_clock(daemon.now + 31 * 60)
    building.wait("setpoints", since=mark, mode="optimal")
    daemon.wait_log("has run out")


def test_a_retained_command_runs_once(broker, building, start):
    daemon = start(broker)
    building.wait("setpoints", mode="optimal")
    building.send("command", "pause", retain=True)
    paused = building.wait("status", lambda s: s.get("mode") != "optimal", paused=True)
    assert paused["ok"] and paused["zone_setpoints_c"]["main"] >= 19
    mark = building.mark()
    building.send("command", {"command": "resume"})
    building.wait("setpoints", since=mark, mode="optimal")
    assert daemon.stop() == 0

    mark = building.mark()
    daemon = start(broker)
    daemon.wait_log("Ignored the retained command")
    assert building.wait("setpoints", since=mark)["mode"] == "optimal"
    assert not any(status.get("paused") for status in building.all("status", mark))


def test_a_reload_takes_a_right_file_and_keeps_the_old_one_otherwise(
    broker, building, start, site_file
):
    mqtt = f'[mqtt]\nbroker = "{broker.url}"\n'
    daemon = start(None, tables=mqtt)
    assert building.wait("setpoints")["zone_temp_c"] < 21
    wrong = {
        "did you mean min_c": SITE.replace("min_c = 19", "minn_c = 19") + mqtt,
        "restart to change it": SITE.replace('"hall"', '"barn"') + mqtt,
        "mqtt.ca_file": SITE + mqtt.replace("mqtt:", "mqtts:") + 'ca_file = "absent.pem"',
        "No connection": SITE + mqtt.replace("mqtt:", "mqtts:"),
    }
    for words, text in wrong.items():
        site_file.write_text(text)
        daemon.reload()
        assert building.problem(words)["mode"] == "optimal"

    mark = building.mark()
    site_file.write_text(SITE.replace("min_c = 19", "min_c = 22") + mqtt)
    daemon.reload()
    assert building.wait("setpoints", since=mark, mode="optimal")["zone_temp_c"] >= 22
    building.wait("status", since=mark, ok=True)
    assert not any(status["state"] == "offline" for status in building.all("status"))

    building.send("sensor/zone_temp", "20.0", retain=True, prefix="new/place")
    site_file.write_text(SITE + mqtt + 'prefix = "new/place"')
    daemon.reload()
    building.wait("setpoints", prefix="new/place", mode="optimal")
    building.wait("status", since=mark, state="offline")


def test_home_assistant_finds_the_controller_until_that_is_switched_off(
    broker, building, join, start, site_file
):
    daemon = start(broker, tables="[mqtt]\nhome_assistant = true")
    building.wait("status", mode="optimal")
    configs = {
        topic.split("/")[3]: json.loads(payload)
        for topic, payload in join(broker).retained().items()
        if topic.startswith("homeassistant/")
    }
    assert {"mode", "problem", "setpoint_main", "override_main", "pause"} < configs.keys()
    assert len({config["unique_id"] for config in configs.values()}) == len(configs)
    number = configs["override_main"]
    assert (number["min"], number["max"], number["command_topic"]) == (10, 25, f"{PREFIX}/command")
    building.send("command", number["command_template"].replace("{{ value }}", "21.5"))
    building.wait("setpoints", mode="override", zone_temp_c=21.5)
    building.send("command", configs["resume"]["payload_press"])
    building.wait("status", lambda s: "Resumed" in str(s["last_command"]))

    site_file.write_text(SITE)
    daemon.reload()
    wait_for(lambda: sum(not m.payload for m in building.heard) == len(configs), "the withdrawal")


def test_a_wrong_address_gets_one_message_without_its_password(tmp_path):
    url = "mqtt://ann:s3cr3t@127.0.0.1:99999"
    result = enrima("run", "pinkafeld", "--broker", url, "--state-dir", tmp_path)
    assert result.returncode == 2 and len(result.stderr.splitlines()) == 1
    assert "mqtt://HOST:PORT" in result.stderr and "s3cr3t" not in result.stderr


def test_a_state_directory_that_cannot_be_made_gets_one_message(broker):
    result = enrima("run", "pinkafeld", "--broker", broker.url, "--state-dir", f"{os.devnull}/a")
    assert result.returncode == 2 and "give --state-dir" in result.stderr
