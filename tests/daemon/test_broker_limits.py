"""Mosquitto with each limit set that a broker can announce."""

import json
import selectors
import signal
import socket
import threading
from contextlib import contextmanager
from pathlib import Path

import pytest
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from daemon.rig import PREFIX
from daemon.test_publisher import DECISION, publisher_at
from enrima_ctl.daemon import mqtt_client
from enrima_ctl.daemon.endpoint import Endpoint
from enrima_ctl.daemon.mqtt_client import Message, MqttClient
from enrima_ctl.site.mqtt import Mqtt
from servers import HOST, Mosquitto, wait_for

CONNACK, PUBLISH, PUBACK, SUBSCRIBE = 2, 3, 4, 8
WILL = Message("will", "gone", retain=True)


@contextmanager
def connected(url, topics=("none",), name="test", **options):
    client = MqttClient(Endpoint.of(Mqtt(), url, Path()), name, topics, **options)
    try:
        assert client.open(60) is None
        yield client
    finally:
        client.stop(60)


def read_packet(channel):
    packet = channel.recv(2, socket.MSG_WAITALL)
    while packet and packet[-1] & 128:
        packet += channel.recv(1)
    length = sum((byte & 127) << 7 * place for place, byte in enumerate(packet[1:]))
    return packet + (channel.recv(length, socket.MSG_WAITALL) if length else b"")


@contextmanager
def tapped(broker, connack=None):
    """A relay for one connection, and the packets that it has passed either way."""
    packets = []

    def relay():
        near, far = server.accept()[0], socket.create_connection((HOST, broker.port))
        with near, far, selectors.DefaultSelector() as selector:
            selector.register(near, selectors.EVENT_READ, far)
            selector.register(far, selectors.EVENT_READ, near)
            while True:
                # The client's packets go first, so that all it has sent count as in flight.
                key = min((key for key, _ in selector.select()), key=lambda k: k.fileobj is far)
                if not (packet := read_packet(key.fileobj)):
                    return
                packets.append(packet)
                key.data.sendall(connack if connack and packet[0] >> 4 == CONNACK else packet)

    with socket.create_server((HOST, 0)) as server:
        thread = threading.Thread(target=relay)
        thread.start()
        yield f"mqtt://{HOST}:{server.getsockname()[1]}", packets
        thread.join(60)


def test_no_more_messages_are_in_flight_than_the_receive_maximum(tmp_path, join):
    with Mosquitto(tmp_path, "max_inflight_messages 3") as broker:
        building = join(broker)
        with tapped(broker) as (url, packets), connected(url) as client:
            for count in range(50):
                client.publish(Message(f"{PREFIX}/count", str(count)))
        wait_for(lambda: building.all("count") == list(range(50)), "every message, in order")
    changes = [{PUBLISH: 1, PUBACK: -1}.get(packet[0] >> 4, 0) for packet in packets]
    assert 0 < max(sum(changes[:n]) for n in range(len(changes))) <= 3


def test_a_daemon_works_with_every_limit_set_and_names_the_one_that_costs(tmp_path, join, start):
    limits = "max_inflight_messages 2\nmax_packet_size 3000\nretain_available false\nmax_qos 0"
    with Mosquitto(tmp_path, limits) as broker:
        heard = {}
        keep = {"on_message": lambda topic, payload, _: heard.update({topic: payload})}
        with connected(broker.url, ["#"], **keep) as building:
            daemon = start(broker)

            def said(name):
                return json.loads(heard.get(f"{PREFIX}/{name}", "{}"))

            wait_for(lambda: said("status"), "a status")
            building.publish(Message(f"{PREFIX}/sensor/zone_temp", "20"))
            wait_for(lambda: said("plan").get("mode") == "optimal", "a plan")
            assert said("setpoints")["mode"] == "optimal"
            assert said("plan")["totals"] and not said("plan")["columns"]
            wait_for(lambda: said("status").get("mode") == "optimal", "its status")
            (problem,) = said("status")["problems"]
            assert "maximum packet size of 3000 bytes" in problem and f"{PREFIX}/plan" in problem
            daemon.kill()
            wait_for(lambda: said("status")["state"] == "offline", "the will")
    assert daemon.log.count("Connected") == 1 and "No connection" not in daemon.log


@pytest.mark.parametrize("limit", ["retain_available false", "max_qos 0"])
def test_a_will_that_asks_too_much_is_made_plainer(tmp_path, limit):
    with Mosquitto(tmp_path, limit) as broker, connected(broker.url, will=WILL) as client:
        assert client.can_expire, "it is still MQTT 5"
        assert (client.limits.retain, client.limits.max_qos) in ((False, 1), (True, 0))


def test_where_nothing_is_retained_the_setpoints_are_repeated(tmp_path, join):
    with (
        Mosquitto(tmp_path, "retain_available false") as broker,
        publisher_at(broker.url, DECISION.issued_at) as (publisher, _),
    ):
        publisher.announce({f"{PREFIX}/entity": {"name": "Mode"}})
        late = join(broker)
        publisher.repeat(DECISION)
        assert late.wait("setpoints")["mode"] == "fallback" and late.wait("entity")


def test_a_status_too_large_for_the_broker_still_says_why(tmp_path, join):
    with (
        Mosquitto(tmp_path, "max_packet_size 400") as broker,
        publisher_at(broker.url, DECISION.issued_at) as (publisher, client),
    ):
        building = join(broker)
        publisher.decision(DECISION)
        publisher.status({"state": "online", "ok": False, "problems": ["x" * 500], "reason": "y"})
        assert f"holds back {PREFIX}/setpoints" in building.wait("status")["problems"][0]
        assert building.all("setpoint/zone_temp_c") == [19] and not client.failure


def test_a_size_limit_that_is_not_announced_is_found_and_named(tmp_path, join):
    with Mosquitto(tmp_path, "message_size_limit 100") as broker, connected(broker.url) as client:
        building = join(broker)

        def got_through():
            client.publish(Message(f"{PREFIX}/large", "1" * 200), "2")
            return building.all("large")

        assert wait_for(got_through)[0] == 2
        assert f"hangs up, cuts short or holds back {PREFIX}/large" in client.problems()[0]


def test_without_wildcards_each_topic_is_subscribed_to(broker):
    properties = Properties(PacketTypes.CONNACK)
    properties.WildcardSubscriptionAvailable = 0
    body = b"\0\0" + properties.pack()
    with (
        tapped(broker, bytes([CONNACK << 4, len(body)]) + body) as (url, packets),
        connected(url, ["in/#", "command"], exact_topics=["in/a", "in/b/c", "out"]),
    ):
        topics = [packet[7:-1] for packet in packets if packet[0] >> 4 == SUBSCRIBE]
    assert topics == [b"in/a", b"in/b/c", b"command"]


def test_a_broker_that_acknowledges_nothing_is_given_up(broker, monkeypatch):
    monkeypatch.setattr(mqtt_client, "UNANSWERED_S", 0.1)
    with connected(broker.url) as client:
        broker.process.send_signal(signal.SIGSTOP)
        client.publish(Message("a", "b"))
        assert "acknowledged no message" in wait_for(lambda: client.failure)
        broker.process.send_signal(signal.SIGCONT)
