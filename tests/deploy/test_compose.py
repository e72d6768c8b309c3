"""The compose file, and the script that gives it passwords."""

import re
import subprocess
from pathlib import Path

import pytest
import yaml

from deploy.grafana import provisioned
from deploy.stack import passwords, prepare
from enrima_ctl.site.load import bundled_dir
from servers import program


def resolve(etc):
    command = [program("docker-compose"), "config"]
    env = {"PATH": "/usr/bin:/bin"}
    return subprocess.run(command, cwd=etc / "compose", env=env, capture_output=True, text=True)


def test_the_services_agree_on_passwords_and_paths(etc):
    done = resolve(etc)
    assert done.returncode == 0, done.stderr
    services = yaml.safe_load(done.stdout)["services"]
    mosquitto, influxdb, grafana = (
        services[name]["environment"] for name in ("mosquitto", "influxdb", "grafana")
    )
    (source,) = provisioned("datasources")["datasources"]
    assert source["user"] == influxdb["INFLUXDB_READ_USER"]
    assert source["jsonData"]["dbName"] == influxdb["INFLUXDB_DB"]
    assert grafana[source["url"][1:]] == "http://influxdb:8086"
    password = grafana[source["secureJsonData"]["password"][1:]]
    assert password == influxdb["INFLUXDB_READ_USER_PASSWORD"]
    token = f"{influxdb['INFLUXDB_WRITE_USER']}:{influxdb['INFLUXDB_WRITE_USER_PASSWORD']}"
    assert (etc / "credentials/influxdb_token").read_text().strip() == token
    password = (etc / "credentials/mqtt_password").read_text().strip()
    assert password == mosquitto["MQTT_PASSWORD_ENRIMA"]

    text = (etc / "compose/compose.yaml").read_text()
    mounts = dict(re.findall(r"- \.\./(\S+):(\S+):ro", text))
    assert all((etc / folder).is_dir() for folder in mounts)
    (provider,) = provisioned("dashboards")["providers"]
    assert provider["options"]["path"] == mounts["grafana/dashboards"]
    assert Path(services["mosquitto"]["entrypoint"][1]).parent == Path(mounts["mosquitto"])


def test_nothing_starts_without_passwords(etc):
    (etc / "compose/.env").unlink()
    done = resolve(etc)
    assert done.returncode and "run prepare.sh" in done.stderr
    for service in yaml.safe_load((etc / "compose/compose.yaml").read_text())["services"].values():
        for name, value in service["environment"].items():
            assert "PASSWORD" not in name or value is None or re.fullmatch(r"\$\{\w+:\?.*}", value)
        assert all("127.0.0.1" in port or port == "8883:8883" for port in service["ports"])


def test_secrets_are_random_and_private_and_the_rest_is_readable(etc, tmp_path):
    prepare(tmp_path / "other", "other.example.org")
    words = [w for f in (etc, tmp_path / "other") for n, w in passwords(f).items() if "PASS" in n]
    assert len(set(words)) == len(words) == 16 and {len(word) for word in words} == {32}
    private = {str(p.relative_to(etc)) for p in etc.rglob("*") if not p.stat().st_mode & 0o044}
    assert private == {
        "compose/.env",
        "credentials",
        "credentials/bridge_mqtt_password",
        "credentials/influxdb_token",
        "credentials/mqtt_password",
        "mosquitto/broker.key",
    }


def test_a_second_run_renews_the_dashboard_and_keeps_the_rest(etc):
    def contents():
        return {path: path.read_bytes() for path in etc.rglob("*") if path.is_file()}

    (etc / "mosquitto/acl").write_text("user mine\n")
    before = contents()
    (etc / "grafana/dashboards/enrima.json").write_text("{}")
    assert prepare(etc, "new.example.org").returncode == 0
    assert contents() == before


@pytest.mark.parametrize(
    ("names", "cause"),
    [((), "give a folder"), (("a,b",), "neither a host name"), (("1.2.3",), "no certificate")],
)
def test_a_wrong_name_is_refused(etc, tmp_path, names, cause):
    done = prepare(tmp_path / "new", *names)
    assert done.returncode == 2 and cause in done.stderr


def test_no_password_is_written_where_it_would_be_packaged(etc):
    done = prepare(bundled_dir() / "mine", "gateway")
    assert done.returncode == 2 and not (bundled_dir() / "mine").exists()
