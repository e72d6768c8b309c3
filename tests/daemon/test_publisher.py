"""No expired setpoint leaves the daemon, or is handed out by the broker."""

import json
import time
import tomllib
from contextlib import contextmanager
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from daemon.rig import PREFIX, SITE
from enrima_ctl.control.fallback import schedule_decision
from enrima_ctl.daemon.endpoint import Endpoint
from enrima_ctl.daemon.mqtt_client import Message, MqttClient
from enrima_ctl.daemon.payloads import to_text
from enrima_ctl.daemon.publisher import Publisher
from enrima_ctl.site.load import parse_site
from enrima_ctl.site.mqtt import Address, Mqtt
from enrima_sim.dry_run.broker import embedded_broker
from enrima_sim.dry_run.broker_daemon import SimulatedClock
from servers import wait_for

HALL = parse_site(tomllib.loads(SITE), "the test's site")
DECISION = schedule_decision(HALL, 1736935200.0, "a test")


@contextmanager
def publisher_at(url, now):
    client = MqttClient(Endpoint.of(Mqtt(), url, Path()), "daemon", ["none"])
    try:
        assert client.open(60) is None
        yield Publisher(HALL, PREFIX, client, SimulatedClock(now), shadow=False), client
    finally:
        client.stop(60)


@pytest.mark.parametrize(
    "now", [DECISION.valid_until, DECISION.valid_until + 86400, DECISION.issued_at - 3600]
)
def test_a_decision_of_another_time_is_held_back(broker, join, now):
    building = join(broker)
    with publisher_at(broker.url, now) as (publisher, _):
        publisher.decision(DECISION)
        publisher.bare_numbers(DECISION)
        publisher.status({"last": True})
    building.wait("status")
    assert [message.topic for message in building.heard] == [f"{PREFIX}/status"]


def test_the_broker_forgets_retained_setpoints_when_they_expire(broker, join):
    building = join(broker)
    with publisher_at(broker.url, DECISION.valid_until - 2) as (publisher, _):
        publisher.decision(DECISION)
    building.wait("setpoints")
    time.sleep(2.1)
    assert join(broker).retained().keys() == {f"{PREFIX}/plan"}


def test_on_mqtt_3_a_stop_clears_the_setpoints_since_they_cannot_expire(join):
    with embedded_broker() as url:
        building = join(Address.parse(url))
        with publisher_at(url, DECISION.issued_at) as (publisher, client):
            assert not client.can_expire
            publisher.decision(DECISION)
            building.wait("setpoints")
            publisher.publish_offline()
        building.wait("status", state="offline")
        wait_for(lambda: any(not message.payload for message in building.heard), "the clearing")
        assert f"{PREFIX}/setpoints" not in join(Address.parse(url)).retained()


def test_nothing_is_saved_up_while_the_broker_is_away(broker, join):
    with publisher_at(broker.url, DECISION.issued_at) as (publisher, client):
        broker.kill()
        wait_for(lambda: client.failure, "the loss to be noticed")
        publisher.decision(DECISION)
        broker.start()
        assert client.ready.wait(60)
        assert client.publish(Message("other", "\ud800", retain=True)), "broken text does no harm"
    assert join(broker).retained() == {"other": b"?"}


@given(st.floats())
def test_every_number_is_valid_json_and_close(number):
    text = to_text({"x": number})
    read = json.loads(text, parse_constant=pytest.fail)["x"]
    assert read is None or read == pytest.approx(number, rel=1e-5, abs=1e-9)
