"""TLS, passwords, client certificates and ACLs on real Mosquitto."""

import ssl
import subprocess

import pytest

from daemon.rig import PREFIX, enrima
from enrima_ctl.core.errors import InputError
from enrima_ctl.daemon.endpoint import Endpoint
from enrima_ctl.daemon.mqtt_client import MqttClient
from enrima_ctl.site.mqtt import Mqtt
from servers import Mosquitto, program

PASSWORD = "c0rrect/horse@battery"


@pytest.fixture(scope="module")
def pem(tmp_path_factory):
    """Two authorities, and what the first has signed."""
    folder = tmp_path_factory.mktemp("pem")

    def make(name, *words):
        command = [program("openssl"), "req", "-x509", "-days", "2", "-subj", f"/CN={name}"]
        command += ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes"]
        command += ["-keyout", f"{name}.key", "-out", f"{name}.crt", *words]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)

    for name in ("ca", "stranger"):
        make(name, "-addext", "keyUsage=keyCertSign")
    signed = ["-CA", "ca.crt", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
    make("broker", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    make("elsewhere", *signed, "-addext", "subjectAltName=DNS:elsewhere.invalid")
    make("client", *signed)
    return folder


def tls_broker(folder, pem, name="broker"):
    config = f"cafile {pem}/ca.crt\ncertfile {pem}/{name}.crt\nkeyfile {pem}/{name}.key\n"
    broker = Mosquitto(folder, config + "require_certificate true", users={"ann": PASSWORD})
    broker.url = broker.url.replace("mqtt:", "mqtts:")
    return broker


def test_tls_with_a_client_certificate_and_a_password(tmp_path, pem, join, start, site_file):
    context = ssl.create_default_context(cafile=pem / "ca.crt")
    context.load_cert_chain(pem / "client.crt", pem / "client.key")
    credentials = tmp_path / "credentials"
    credentials.mkdir()
    (credentials / "mqtt_password").write_text(PASSWORD + "\n")
    (credentials / "mqtt_cert").write_bytes((pem / "client.crt").read_bytes())
    (credentials / "mqtt_key").write_bytes((pem / "client.key").read_bytes())
    (tmp_path / "beside.crt").write_bytes((pem / "ca.crt").read_bytes())
    env = {"CREDENTIALS_DIRECTORY": str(credentials)}
    with tls_broker(tmp_path, pem) as broker:
        building = join(broker, login=("ann", PASSWORD), tls=context)
        building.send("sensor/zone_temp", "20", retain=True)
        tables = f'[mqtt]\nbroker = "{broker.url}"\nusername = "ann"\nca_file = "beside.crt"'
        daemon = start(None, tables=tables, env=env, clock_ahead_s=0)
        building.wait("status", mode="optimal")
        status = enrima("status", site_file, env=env)
        assert status.returncode == 0, status.stdout + status.stderr
        assert daemon.stop() == 0
    assert "horse" not in daemon.log + status.stdout + str(building.heard)


@pytest.mark.parametrize(
    ("served", "changes", "words"),
    [
        ("broker", {"ca_file": "stranger.crt"}, "certificate is not trusted"),
        ("broker", {"ca_file": None}, "certificate is not trusted"),
        ("elsewhere", {}, "mismatch"),
        ("broker", {"cert_file": None, "key_file": None}, "No connection"),
        ("broker", {"username": "bob"}, "refused the login"),
    ],
)
def test_a_connection_that_cannot_be_trusted_says_why(
    tmp_path, pem, monkeypatch, served, changes, words
):
    monkeypatch.setenv("ENRIMA_MQTT_PASSWORD", PASSWORD)
    right = {"ca_file": "ca.crt", "cert_file": "client.crt", "key_file": "client.key"}
    with tls_broker(tmp_path, pem, served) as broker:
        endpoint = Endpoint.of(Mqtt(**right | {"username": "ann"} | changes), broker.url, pem)
        link = MqttClient(endpoint, "test", ["a"])
        failure = link.open(60)
        link.stop()
    assert words in failure and "horse" not in failure


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"ca_file": "client.key"}, "mqtt.ca_file"),
        ({"cert_file": "client.crt", "key_file": "broker.key"}, "belong together"),
        ({"password_file": "absent", "username": "ann"}, "cannot be read"),
        ({"broker": "mqtt://127.0.0.1", "ca_file": "ca.crt"}, "not encrypted"),
    ],
)
def test_wrong_files_are_refused_before_connecting(pem, settings, words):
    with pytest.raises(InputError, match=words):
        Endpoint.of(Mqtt(**{"broker": "mqtts://127.0.0.1"} | settings), None, pem)


def test_a_password_in_the_url_works_and_goes_nowhere(tmp_path, join, start, site_file):
    with Mosquitto(tmp_path, users={"ann": PASSWORD}) as broker:
        url = broker.url.replace("//", f"//ann:{PASSWORD}@")
        building = join(broker, login=("ann", PASSWORD))
        daemon = start(url)
        building.wait("setpoints")
        refused = enrima("status", site_file, "--broker", url.replace("c0rrect", "wr0ng"))
        assert refused.returncode == 1 and "refused the login" in refused.stdout
    daemon.wait_log("No connection")
    assert daemon.stop() == 0
    stored = [path.read_bytes() for path in (tmp_path / "state").iterdir()]
    assert "horse" not in f"{daemon.log}{refused.stdout}{refused.stderr}{building.heard}{stored}"


def test_a_topic_that_the_acl_forbids_is_named(tmp_path, join, start):
    rules = [f"read {PREFIX}/#", f"write {PREFIX}/status", f"write {PREFIX}/plan"]
    (tmp_path / "acl").write_text("".join(f"topic {rule}\n" for rule in rules))
    with Mosquitto(tmp_path, f"acl_file {tmp_path}/acl") as broker:
        building = join(broker)
        start(broker)
        assert f"{PREFIX}/setpoint" in building.problem("ACL refuses")["problems"][0]


def test_a_private_authority_needs_no_key_usage_on_any_python(tmp_path, monkeypatch):
    """The certificates are made as in mosquitto-tls(7), and checked as Python 3.13 does."""
    new_key = "-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"
    (tmp_path / "names").write_text("subjectAltName=IP:127.0.0.1")
    for words in (
        f"req -x509 {new_key} -subj /CN=ca -keyout ca.key -out ca.crt",
        f"req {new_key} -subj /CN=broker -keyout broker.key -out broker.csr",
        "x509 -req -in broker.csr -CA ca.crt -CAkey ca.key -extfile names -out broker.crt",
    ):
        command = [program("openssl"), *words.split()]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    default = ssl.create_default_context

    def strict(**options):
        context = default(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict)
    files = f"certfile {tmp_path}/broker.crt\nkeyfile {tmp_path}/broker.key"
    with Mosquitto(tmp_path, files) as broker:
        url, failures = broker.url.replace("mqtt:", "mqtts:"), []
        for ca_file in ("ca.crt", None):
            client = MqttClient(Endpoint.of(Mqtt(ca_file=ca_file), url, tmp_path), "test", ["a"])
            failures.append(client.open(60))
            client.stop()
    assert failures[0] is None and "in ca_file" in failures[1]
