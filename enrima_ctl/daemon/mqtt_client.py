"""The MQTT connection, kept up by a thread of its own.

Every connection gets a new paho client with a clean session, so nothing published on one is ever
replayed on the next. MQTT 5 is tried first: it lets the broker expire a retained setpoint, hold
back an oversized payload, and say that it refuses a topic. Failing that, 3.1.1 is used.
"""

import logging
import socket
import ssl
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from enrima_ctl.core.errors import InputError
from enrima_ctl.daemon.endpoint import Endpoint

log = logging.getLogger(__name__)

MAX_PACKET_BYTES = 8_000_000
MAX_RETRY_S = 10.0
# Looking up a name and shaking hands can block the thread, but not for this long.
SILENT_S = 90.0
_V5, _V311 = MQTTProtocolVersion.MQTTv5, MQTTProtocolVersion.MQTTv311


@dataclass(frozen=True)
class Message:
    """Something to publish."""

    topic: str
    payload: str
    retain: bool = False
    expiry_s: int | None = None
    """After this long, the broker must neither keep nor deliver it."""


class MqttClient:
    """Subscribes, delivers and publishes. Both callbacks run in the client's thread."""

    def __init__(
        self,
        endpoint: Endpoint,
        client_id: str,
        subscriptions: Sequence[str],
        on_message: Callable[[str, bytes, bool], None] = lambda *_: None,
        on_change: Callable[[], None] = lambda: None,
        will: Message | None = None,
    ) -> None:
        self.endpoint = endpoint
        self.ready = threading.Event()
        """Set while connected and subscribed."""
        self.failure: str | None = None
        """Why there is no connection."""
        self.refused: set[str] = set()
        """The topics that the broker does not let this login use."""
        self._client_id = client_id
        self._subscriptions = list(subscriptions)
        self._on_message, self._on_change, self._will = on_message, on_change, will
        self._client: Client | None = None
        self._unanswered: dict[int, str] = {}
        self._answers: list[tuple[int, bool]] = []
        self._lock = threading.Lock()
        self._answer: ReasonCode | None = None
        self._stopping = threading.Event()
        self._stop_by = float("inf")
        self._beat = time.monotonic()
        self._thread = threading.Thread(target=self._reconnect_forever, name="mqtt", daemon=True)

    @property
    def alive(self) -> bool:
        """Whether the thread is doing its work, with or without a broker."""
        return self._thread.is_alive() and time.monotonic() - self._beat < SILENT_S

    @property
    def can_expire(self) -> bool:
        """Whether the broker honours ``Message.expiry_s``."""
        client = self._client
        return client is not None and client.protocol == _V5

    def start(self) -> None:
        """Connect in the background, and keep on reconnecting."""
        self._thread.start()

    def open(self, timeout_s: float = 20.0) -> str | None:
        """Start, and wait for the first attempt. Returns why it failed, if it did."""
        self.start()
        deadline = time.monotonic() + timeout_s
        while not self.ready.wait(0.01):
            if self.failure or time.monotonic() > deadline:
                return self.failure or f"The broker at {self.endpoint.address} does not answer."
        return None

    def stop(self, timeout_s: float = 3.0) -> None:
        """Send what is under way, and disconnect without setting off the will."""
        self._stop_by = time.monotonic() + timeout_s
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join(timeout_s + 0.5 if self.ready.is_set() else 0.3)

    def publish(self, message: Message) -> bool:
        """Publish now, or not at all."""
        with self._lock:
            client = self._client
            if client is None or not self.ready.is_set():
                return False
            qos, properties = 1, None
            if message.expiry_s is not None and client.protocol == _V5:
                properties = _properties(
                    PacketTypes.PUBLISH, MessageExpiryInterval=message.expiry_s
                )
            elif message.expiry_s is not None:
                qos = 0  # Or the broker would save it up for a subscriber that is away.
            payload = message.payload.encode(errors="replace")
            sent = client.publish(message.topic, payload, qos, message.retain, properties)
            self._unanswered[sent.mid] = message.topic
            return not sent.rc

    def _reconnect_forever(self) -> None:
        retry_s = 0.25
        while not self._stopping.is_set():
            began = time.monotonic()
            try:
                failure = self._run_session(_V5)
                if self._answer in (None, "Unsupported protocol version"):
                    failure = self._run_session(_V311)
            except ssl.SSLCertVerificationError as error:
                failure = f"its certificate is not trusted ({error.verify_message.rstrip('.')})"
            except (OSError, InputError) as error:
                failure = str(getattr(error, "strerror", None) or error)
            except Exception as error:
                log.exception("The MQTT client failed.")
                failure = f"the client raised {type(error).__name__}"
            if self._stopping.is_set():
                return
            self.failure = f"No connection to the broker at {self.endpoint.address}: {failure}."
            self._on_change()
            lasted = time.monotonic() - began > MAX_RETRY_S
            retry_s = 0.5 if lasted else min(2 * retry_s, MAX_RETRY_S)
            self._stopping.wait(retry_s)

    def _run_session(self, protocol: MQTTProtocolVersion) -> str:
        """Hold one connection for as long as it lasts, and return why it ended."""
        self._beat, self._answer = time.monotonic(), None
        client = self._new_client(protocol)
        address, keepalive_s = self.endpoint.address, self.endpoint.settings.keepalive_s
        limit = _properties(PacketTypes.CONNECT, MaximumPacketSize=MAX_PACKET_BYTES)
        try:
            client.connect(
                address.host,
                address.port,
                keepalive_s,
                properties=limit if protocol == _V5 else None,
            )
            self._client = client
            while not client.loop(0.25):
                self._beat = time.monotonic()
                self._match_answers()
                if self._stopping.is_set() and (not self._unanswered or self._beat > self._stop_by):
                    client.disconnect()
                    client.loop_write()
                    break
        finally:
            with self._lock:
                self.ready.clear()
                self._client = None
                self._unanswered.clear()
                self._answers.clear()
            if (channel := client.socket()) is not None:
                channel.close()
        if self._answer is None:
            return "it hung up; check the port, mqtt:// or mqtts://, and any client certificate"
        if self._answer.is_failure:
            return f"it refused the login ({self._answer}); check the user name and password"
        return "the connection was lost"

    def _new_client(self, protocol: MQTTProtocolVersion) -> Client:
        client = Client(
            CallbackAPIVersion.VERSION2,
            self._client_id,
            protocol=protocol,
            reconnect_on_failure=False,
        )
        client.username_pw_set(*self.endpoint.login())
        if context := self.endpoint.tls_context():
            client.tls_set_context(context)
        if self._will:
            client.will_set(self._will.topic, self._will.payload, 1, self._will.retain)
        client.on_connect, client.on_subscribe = self._connected, self._subscribed
        client.on_message, client.on_publish = self._received, self._published
        client.on_socket_open = _disable_nagle
        # With this set, paho leaves all writing to the thread that runs its loop.
        client.on_socket_register_write = lambda *_: None
        return client

    def _connected(self, client: Client, _: Any, flags: Any, answer: ReasonCode, *__: Any) -> None:
        self._answer = answer
        if not answer.is_failure:
            # The session is clean, so a higher QoS would save nothing, and only slow delivery.
            client.subscribe([(topic, 0) for topic in self._subscriptions])

    def _subscribed(self, client: Client, _: Any, mid: int, answers: Any, *__: Any) -> None:
        pairs = zip(self._subscriptions, answers, strict=False)
        self.refused = {topic for topic, answer in pairs if answer.is_failure}
        self.failure = None
        self.ready.set()
        self._on_change()

    def _published(self, client: Client, _: Any, mid: int, answer: ReasonCode, *__: Any) -> None:
        # paho holds a lock here that ``publish`` takes inside ours, so ours must wait.
        self._answers.append((mid, answer.is_failure))

    def _match_answers(self) -> None:
        with self._lock:
            for mid, failed in self._answers:
                topic = self._unanswered.pop(mid, None)
                if topic is not None and failed != (topic in self.refused):
                    self.refused = self.refused ^ {topic}
            self._answers.clear()

    def _received(self, client: Client, _: Any, message: MQTTMessage) -> None:
        try:
            self._on_message(message.topic, bytes(message.payload), bool(message.retain))
        except Exception:
            log.exception("A message could not be handled, and was dropped.")


def _properties(packet: int, **values: int) -> Properties:
    properties = Properties(packet)  # type: ignore[no-untyped-call, unused-ignore]
    for name, value in values.items():
        setattr(properties, name, value)
    return properties


def _disable_nagle(client: Client, _: Any, channel: Any) -> None:
    channel.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
