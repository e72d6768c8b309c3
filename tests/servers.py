"""Real Mosquitto and InfluxDB servers on free loopback ports, which a test may kill.

Each is a context manager. It keeps its port and its data across a restart, and skips the test
where the program is not installed.
"""

import getpass
import http.client
import json
import os
import random
import shutil
import socket
import subprocess
import threading
import time
from contextlib import closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlencode, urlsplit

import pytest

HOST = "127.0.0.1"
_handed_out = set()


def wait_for(condition, what="a condition", timeout_s=60.0):
    """The condition's first true value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"gave up waiting for {what}")
        time.sleep(0.02)
    return value


def free_port():
    """A port under the kernel's own range, so that no client takes it while its server is down."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw")) % 16
    while True:
        port = 16000 + 1000 * worker + random.SystemRandom().randrange(1000)
        with socket.socket() as probe:
            try:
                probe.bind((HOST, port))
            except OSError:
                continue
        if port not in _handed_out:
            _handed_out.add(port)
            return port


def program(name):
    """The path of an installed program."""
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin:/usr/local/sbin")
    if path is None:
        pytest.skip(f"needs the program {name}")
    return path


class Server:
    """A process with a folder and a port of its own."""

    host = HOST

    def __init__(self, folder, name):
        self.program = program(name)
        self.folder = Path(folder) / name
        self.folder.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.process = None

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()

    @property
    def log(self):
        """All that the server has printed."""
        return (self.folder / "log").read_text(errors="replace")

    def start(self):
        """Start the server, and wait until it answers."""
        assert self.process is None, "already running"
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(self._command(), stdout=log, stderr=log)
        try:
            wait_for(lambda: self.process.poll() is not None or self._ready(), self.program)
            assert self.process.poll() is None, self.log
        except BaseException:
            self.kill()
            raise
        return self

    def stop(self):
        """End the server in good order."""
        if self.process is not None:
            self.process.terminate()
            self.process.wait(60)
        self.kill()

    def kill(self):
        """End the server as a crash would."""
        if self.process is not None:
            self.process.kill()
            self.process.wait()
            self.process = None

    def restart(self):
        """Stop the server if it runs, and start it."""
        self.stop()
        return self.start()

    def _ready(self):
        with socket.socket() as probe:
            return probe.connect_ex((HOST, self.port)) == 0


class Mosquitto(Server):
    """A broker. With ``users``, a dict of passwords, it lets nobody else in.

    ``config`` is more lines for its one listener, such as ``certfile`` or ``acl_file``.
    """

    def __init__(self, folder, config="", users=None):
        super().__init__(folder, "mosquitto")
        self.url = f"mqtt://{HOST}:{self.port}"
        lines = [f"user {getpass.getuser()}", f"listener {self.port} {HOST}"]
        lines += ["set_tcp_nodelay true", f"allow_anonymous {'false' if users else 'true'}"]
        if users:
            file = self.folder / "passwords"
            file.write_text("".join(f"{name}:{word}\n" for name, word in users.items()))
            file.chmod(0o600)
            subprocess.run([program("mosquitto_passwd"), "-U", file], check=True)
            lines.append(f"password_file {file}")
        (self.folder / "mosquitto.conf").write_text("\n".join([*lines, config, ""]))

    def _command(self):
        return [self.program, "-c", self.folder / "mosquitto.conf"]


class InfluxDB(Server):
    """InfluxDB 1.x with the database ``enrima``. ``url`` adds the write API of 1.8, 2 and 3.

    With a ``token`` of ``user:password``, it lets nobody else in.
    """

    def __init__(self, folder, token=None):
        super().__init__(folder, "influxd")
        self.token = token
        self._proxy = None
        self._proxy_port = free_port()
        self._prepared = False
        self.url = f"http://{HOST}:{self._proxy_port}"
        (self.folder / "influxdb.conf").write_text(
            f'reporting-enabled = false\nbind-address = "{HOST}:{free_port()}"\n'
            f'[meta]\ndir = "{self.folder}/meta"\n'
            f'[data]\ndir = "{self.folder}/data"\nwal-dir = "{self.folder}/wal"\n'
            "query-log-enabled = false\n[monitor]\nstore-enabled = false\n"
            f'[http]\nbind-address = "{HOST}:{self.port}"\nlog-enabled = false\n'
            f"auth-enabled = {'true' if token else 'false'}\n"
        )

    def start(self):
        super().start()
        if not self._prepared:
            if self.token:
                user, password = self.token.split(":")
                self.query(f"CREATE USER {user} WITH PASSWORD '{password}' WITH ALL PRIVILEGES")
            self.query("CREATE DATABASE enrima")
            self._prepared = True
        self._proxy = ThreadingHTTPServer((HOST, self._proxy_port), _WriteProxy)
        self._proxy.influxdb = self
        threading.Thread(target=self._proxy.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def kill(self):
        if self._proxy is not None:
            self._proxy.shutdown()
            self._proxy.server_close()
            self._proxy = None
        super().kill()

    def request(self, path, parameters, body=b"", headers=None):
        """The status and body of the reply to a POST."""
        with closing(http.client.HTTPConnection(HOST, self.port, timeout=60)) as connection:
            connection.request("POST", f"{path}?{urlencode(parameters)}", body, headers or {})
            reply = connection.getresponse()
            return reply.status, reply.read()

    def query(self, statement, database="enrima"):
        """The rows of an InfluxQL statement, each a dict with its tags; times are in seconds."""
        parameters = {"db": database, "q": statement, "epoch": "s"}
        if self.token:
            parameters |= zip("up", self.token.split(":"), strict=True)
        status, body = self.request("/query", parameters)
        assert status == 200, f"{statement}: {body}"
        (result,) = json.loads(body)["results"]
        assert "error" not in result, f"{statement}: {result['error']}"
        return [
            series.get("tags", {}) | dict(zip(series["columns"], row, strict=True))
            for series in result.get("series", [])
            for row in series.get("values", [])
        ]

    def _command(self):
        return [self.program, "run", "-config", self.folder / "influxdb.conf"]

    def _ready(self):
        return super()._ready() and self.request("/query", {})[0] != 503


class _WriteProxy(BaseHTTPRequestHandler):
    """Maps ``/api/v2/write`` to ``/write``, as InfluxDB itself does from 1.8 on."""

    def do_POST(self):
        address = urlsplit(self.path)
        given = dict(parse_qsl(address.query))
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        database, _, policy = given.get("bucket", "").partition("/")
        precision = given.get("precision", "ns")
        wanted = {"db": database, "rp": policy}
        wanted["precision"] = {"ns": "n", "us": "u"}.get(precision, precision)
        user, _, password = self.headers.get("Authorization", "").partition(" ")[2].partition(":")
        if password:
            wanted |= {"u": user, "p": password}
        headers = {"Content-Encoding": self.headers.get("Content-Encoding", "identity")}
        path = "/write" if address.path == "/api/v2/write" else address.path
        try:
            status, reply = self.server.influxdb.request(path, wanted, body, headers)
        except (OSError, http.client.HTTPException):
            status, reply = 502, b""
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(reply)))
        self.end_headers()
        self.wfile.write(reply)

    def log_message(self, *_):
        pass
