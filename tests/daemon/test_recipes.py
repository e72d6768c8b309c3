"""Home Assistant's entities and the manual's recipes, rendered against real setpoints."""

import json
import re
import tomllib
from dataclasses import replace

import pytest
import yaml
from jinja2.nativetypes import NativeEnvironment

from control.room import at
from enrima_ctl.control.fallback import schedule_decision
from enrima_ctl.daemon.commands import Commands
from enrima_ctl.daemon.home_assistant import discovery
from enrima_ctl.feeds.inbox import Inbox
from enrima_ctl.site import load_site
from enrima_ctl.site.load import change_site, parse_site
from manual import examples

PUMP = {"kind": "deferrable", "window": [{}], "energy_kwh": 4, "run_minutes": 240}
SITE = parse_site(tomllib.loads(examples("recipes", "toml")[0]), "manual")
SITE = change_site(SITE, {"equipment": {"pump": PUMP}})
CHARGER, BY_MODE, BY_POWER, SWITCH = (yaml.safe_load(x)[0] for x in examples("recipes", "yaml"))


def render(template, **variables):
    return NativeEnvironment().from_string(template).render(variables)


def entities(site, devices):
    """The state of each entity that reads the setpoints, by the id that its name gives it."""
    decision = schedule_decision(site, at(12), "of a test")
    payload = replace(decision, setpoints=replace(decision.setpoints, devices=devices)).to_json()
    return {
        topic.split("/")[1] + re.sub("[ -]", "_", f".{site.name} {config['name']}".lower()): render(
            config["value_template"], value_json=payload
        )
        for topic, config in discovery(site, "p", "1").items()
        if config.get("state_topic") == "p/setpoints"
    }


def done(automation, devices, **others):
    """The last value of each action."""
    states = entities(SITE, devices) | {f"sensor.{name}": value for name, value in others.items()}
    known = {"states": lambda entity: "unknown" if states[entity] is None else str(states[entity])}
    known |= {name: render(text, **known) for name, text in automation.get("variables", {}).items()}
    texts = ([each["action"], *each.get("data", {}).values()][-1] for each in automation["actions"])
    return [render(text, **known) for text in texts]


@pytest.mark.parametrize(
    ("power_kw", "expected"),
    [(6.72, [9.7, "now"]), (4.14, [6, "now"]), (0, [6, "off"]), (None, [16, "now"])],
)
def test_a_charger_gets_its_current(power_kw, expected):
    assert done(CHARGER, {"car": {"power_kw": power_kw}}) == expected


@pytest.mark.parametrize(
    ("order", "mode", "watts"),
    [
        ({}, "normal", -800),
        ({"min_kw": 0, "max_kw": 5}, "hold", 0),
        ({"min_kw": 3, "max_kw": 5}, "charge", 3000),
        ({"min_kw": -5, "max_kw": -2}, "normal", -2000),
    ],
)
def test_a_battery_gets_its_mode_or_its_power(order, mode, watts):
    assert done(BY_MODE, {"battery": order}) == [mode]
    assert done(BY_POWER, {"battery": order}, grid_power=1000, battery_power=200) == [watts]


def test_a_deferrable_load_is_switched():
    actions = [done(SWITCH, {"pump": {"power_kw": kw}}) for kw in (1, 0)]
    assert actions == [["switch.turn_on"], ["switch.turn_off"]]


def test_evccs_topics_become_readings():
    inbox = Inbox(SITE, "p")
    sent = {"site/grid/power": "-1500", "site/battery/power": "-2000", "site/battery/soc": "55"}
    for topic, text in (sent | {"loadpoints/1/connected": "true"}).items():
        inbox.receive(f"evcc/{topic}", text.encode(), now=at(12), monotonic=0)
    expected = {"purchase/electricity": -1.5, "power/battery": 2, "level/battery": 0.55}
    assert inbox.latest(0) == pytest.approx(expected | {"plugged/car": 1})


def test_circuits_and_air_handlers_are_announced():
    unit = {"zones": {"main": {"max_flow_m3_s": 1.0}}, "fan_kw": 1.0}
    zone = {
        "comfort": {"occupied": [{"min_c": 20, "max_c": 24}]},
        "ventilation": {"fresh_air_m3_s": 0.1},
    }
    site = change_site(SITE, {"air_handlers": {"ahu": unit}, "zones": {"main": zone}})
    states, circuit = entities(site, {}), site.first_circuit
    assert states[f"binary_sensor.home_circuit_{circuit}_on"] == "ON"
    assert 20 < states[f"sensor.home_circuit_{circuit}_supply_water_temperature"] < 90
    assert states["binary_sensor.home_air_handler_ahu_on"] == "ON"
    home = change_site(load_site("home"), {"mqtt": {"home_assistant": True}})
    assert {key.rpartition("_")[2] for key in entities(home, {})} > {"mode", "power", "limit"}


def test_the_button_charges_the_car_now():
    [button] = (c for c in discovery(SITE, "p", "1").values() if c["name"] == "Charge car now")
    assert json.loads(button["payload_press"])["vehicle"] == "car"
    assert "at once" in Commands(SITE).apply(button["payload_press"].encode(), at(12), 0)
