"""A gateway's folder as ``prepare.sh`` lays it out, and the broker that it describes."""

import os
import subprocess
from pathlib import Path

from enrima_ctl.site.load import bundled_dir
from servers import HOST, Server, free_port, program


def prepare(*words):
    program("openssl")
    command = ["sh", bundled_dir() / "compose" / "prepare.sh", *words]
    return subprocess.run(command, capture_output=True, text=True, umask=0o077)


def passwords(folder):
    return dict(line.split("=") for line in (folder / "compose" / ".env").read_text().split())


class ExampleBroker(Server):
    """Mosquitto as its container starts it, but for the ports and their address."""

    def __init__(self, etc):
        super().__init__(etc.parent, "mosquitto")
        self.etc, self.tls_port = etc, free_port()
        self.url = f"mqtt://{HOST}:{self.port}"
        self.passwords = passwords(etc)
        file = etc / "mosquitto" / "mosquitto.conf"
        text = file.read_text()
        for given, port in ((1883, self.port), (8883, self.tls_port)):
            assert f"listener {given}\n" in text
            text = text.replace(f"listener {given}\n", f"listener {port} {HOST}\n")
        file.write_text(text + "set_tcp_nodelay true\n")

    def login(self, name):
        return name, self.passwords[f"MQTT_PASSWORD_{name.upper()}"]

    def _command(self):
        path = f"PATH={Path(self.program).parent}:{os.environ['PATH']}"
        variables = [f"{name}={value}" for name, value in self.passwords.items()]
        return ["env", path, *variables, "sh", self.etc / "mosquitto" / "start.sh", self.folder]
