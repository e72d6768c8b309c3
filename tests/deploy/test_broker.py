"""The example settings and ACL, on a real Mosquitto."""

import ssl
from contextlib import contextmanager

from paho.mqtt.client import Client, MQTTv5
from paho.mqtt.enums import CallbackAPIVersion

from deploy.stack import ExampleBroker
from enrima_ctl.site.mqtt import DRY_RUN_ROOT
from servers import HOST

INPUTS = {"sensor/zone_temp/main", "price/heat", "spot_price/a", "sale_price/a", "co2/a", "weather"}
OUTPUTS = {"setpoints", "setpoint/zone_temp_c/main", "status", "plan"}
TOPICS = INPUTS | OUTPUTS | {"command"}
WRITES = {
    "enrima": OUTPUTS,
    "sensors": INPUTS,
    "bms": {"sensor/zone_temp/main"},
    "operator": {"command"},
}
READS = {
    "enrima": INPUTS | {"command", "status"},
    "sensors": set(),
    "bms": OUTPUTS - {"plan"},
    "operator": TOPICS,
}


class Session:
    """A client that waits for the broker's answer to each request."""

    def __init__(self, login):
        self.topics, self._answers = set(), []
        answers, topics = self._answers, self.topics
        self.client = client = Client(CallbackAPIVersion.VERSION2, protocol=MQTTv5)
        client.username_pw_set(*login)
        client.on_connect = client.on_publish = lambda *said: answers.append(said[3])
        client.on_unsubscribe = lambda *said: answers.extend(said[3])
        client.on_message = lambda _, __, message: topics.add(message.topic)

    def accepted(self):
        while not self._answers:
            assert not self.client.loop(60) or self._answers, "the broker hung up"
        return not self._answers.pop().is_failure

    def may_write(self, topic):
        self.client.publish(topic, "1", qos=1, retain=True)
        return self.accepted()

    def retained(self, pattern):
        self.client.subscribe(pattern)
        self.client.unsubscribe(pattern)
        assert self.accepted()
        return self.topics


@contextmanager
def connected(port, login, tls=None):
    session = Session(login)
    if tls:
        session.client.tls_set_context(tls)
    try:
        session.client.connect(HOST, port)
        yield session if session.accepted() else None
    finally:
        if channel := session.client.socket():
            channel.close()


def test_each_login_writes_and_reads_only_its_part_also_after_a_restart(etc):
    with ExampleBroker(etc) as broker:
        for name, allowed in WRITES.items():
            with connected(broker.port, broker.login(name)) as session:
                assert {t for t in TOPICS if session.may_write(f"enrima/hall/{t}")} == allowed
                assert session.may_write(f"{DRY_RUN_ROOT}/1a/hall/clock") == (name == "enrima")
                announced = session.may_write("homeassistant/sensor/enrima_hall/mode/config")
                assert announced == (name in ("enrima", "operator"))
        broker.restart()
        for name, allowed in READS.items():
            with connected(broker.port, broker.login(name)) as session:
                assert session.retained("enrima/#") == {f"enrima/hall/{t}" for t in allowed}


def test_both_ports_want_a_password_and_the_certificate_verifies(etc):
    with ExampleBroker(etc) as broker:
        trusting = ssl.create_default_context(cafile=etc / "mosquitto" / "broker.crt")
        trusting.verify_flags |= ssl.VERIFY_X509_STRICT  # The default from Python 3.13.
        logins = {broker.login("bms"): True, ("bms", "wrong"): False, (None, None): False}
        for port, tls in ((broker.port, None), (broker.tls_port, trusting)):
            for login, let_in in logins.items():
                with connected(port, login, tls) as session:
                    assert bool(session) == let_in
        assert broker.login("bms")[1] not in (broker.folder / "passwords").read_text() + broker.log
