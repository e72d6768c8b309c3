"""The real Home Assistant finds a daemon on a real broker, shows it and commands it."""

import json
import os
import subprocess
import threading
from pathlib import Path

import pytest

from daemon.rig import SITE
from servers import wait_for

pytestmark = pytest.mark.slow


class HomeAssistant:
    def __init__(self, python, folder, broker):
        self.states, self._log = {}, folder / "home-assistant.log"
        (folder / "configuration.yaml").touch()
        script = Path(__file__).with_name("home_assistant.py")
        with self._log.open("w") as log:
            self._process = subprocess.Popen(
                [python, "-I", script, folder, broker.host, str(broker.port)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
            )
        self._reader = threading.Thread(target=self._read)
        self._reader.start()

    def _read(self):
        for line in self._process.stdout:
            entity, state = json.loads(line)
            self.states = self.states | {entity.replace(".hall_", "."): state}

    @property
    def log(self):
        return self._log.read_text()

    def call(self, action, name, **data):
        entity = f"{action.partition('.')[0]}.hall_{name}"
        print(json.dumps([action, data | {"entity_id": entity}]), file=self._process.stdin)
        self._process.stdin.flush()

    def shows(self, states):
        def has_them():
            assert self._process.poll() is None, self.log
            return states.items() <= self.states.items()

        wait_for(has_them, states, timeout_s=120)

    def close(self):
        print(self.states, self.log)
        self._process.kill()
        self._reader.join()
        self._process.communicate()


@pytest.fixture
def home_assistant(tmp_path, broker):
    default = Path(__file__).parents[2] / ".venv/home-assistant/bin/python"
    python = Path(os.environ.get("HOME_ASSISTANT_PYTHON", default))
    if not python.exists():
        pytest.skip("needs Home Assistant: make .venv/home-assistant/ready")
    running = HomeAssistant(python, tmp_path, broker)
    yield running
    running.close()


def test_it_shows_and_commands_the_daemon(home_assistant, broker, building, start, site_file):
    hass, daemon = home_assistant, start(broker, tables="[mqtt]\nhome_assistant = true")
    status = building.wait("status", mode="optimal", ok=True)
    setpoint = str(status["zone_setpoints_c"]["main"])
    circuit = building.wait("setpoints", mode="optimal")["circuits"]["heating"]
    expected = {
        "sensor.mode": "optimal",
        "sensor.reason": status["reason"],
        "sensor.setpoint_main": setpoint,
        "number.override_main": setpoint,
        "binary_sensor.problem": "off",
        "button.pause": "unknown",
        "button.resume": "unknown",
        "binary_sensor.circuit_heating_on": "on" if circuit["on"] else "off",
        "sensor.circuit_heating_supply_water_temperature": str(circuit["supply_temp_c"]),
        "sensor.circuit_heating_shift_of_the_heating_curve": str(circuit["curve_offset_k"]),
    }
    hass.shows(expected)
    assert hass.states == expected

    hass.call("number.set_value", "override_main", value=21.5)
    hass.shows({"sensor.mode": "override", "sensor.setpoint_main": "21.5"})
    hass.call("button.press", "resume")
    hass.shows({"sensor.mode": "optimal"})
    hass.call("button.press", "pause")
    building.wait("status", paused=True)
    hass.shows({"sensor.mode": "override"})

    daemon.kill()
    hass.shows(dict.fromkeys(expected, "unavailable") | {"binary_sensor.problem": "on"})
    daemon = start(broker)
    hass.shows({"sensor.mode": "override", "binary_sensor.problem": "off"})
    site_file.write_text(SITE)
    daemon.reload()
    hass.shows(dict.fromkeys(expected))
    assert not hass.log, "Home Assistant warns of a template or a key that it cannot use"
