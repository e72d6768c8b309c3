"""The MQTT connection, kept up by a thread of its own.

Every connection gets a new paho client with a clean session, so nothing published on one is ever
replayed on the next. MQTT 5 is tried first: it lets the broker expire a retained setpoint, hold
back an oversized payload, and say that it refuses a topic. Failing that, 3.1.1 is used.
What goes out keeps to the limits that the broker announces.
"""

import logging
import socket
import ssl
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from paho.mqtt.client import Client, MQTTMessage, topic_matches_sub
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from enrima_ctl.core.errors import InputError
from enrima_ctl.core.tls import certificate_remedy
from enrima_ctl.daemon.broker_limits import BrokerLimits, SilentSizeLimit, packet_bytes
from enrima_ctl.daemon.endpoint import Endpoint

log = logging.getLogger(__name__)

MAX_PACKET_BYTES = 8_000_000
MAX_RETRY_S = 10.0
# Looking up a name and shaking hands can block the thread, but not for this long.
SILENT_S = 90.0
# A broker that acknowledges nothing for this long is given up, with all that waits for it.
UNANSWERED_S = 60.0
_NOT_AUTHORIZED = "Not authorized"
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
    """Subscribes, delivers and publishes. Both callbacks run in the client's thread.

    On a broker without wildcards, the ``exact_topics`` that a filter matches take its place.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        client_id: str,
        subscriptions: Sequence[str],
        on_message: Callable[[str, bytes, bool], None] = lambda *_: None,
        on_change: Callable[[], None] = lambda: None,
        will: Message | None = None,
        exact_topics: Sequence[str] = (),
    ) -> None:
        self.endpoint = endpoint
        self.ready = threading.Event()
        """Set while connected and subscribed."""
        self.failure: str | None = None
        """Why there is no connection."""
        self.refused: dict[str, str] = {}
        """The topics that the broker does not let this login use, with its reason."""
        self.limits = BrokerLimits()
        self._silent_limit = SilentSizeLimit()
        self._oversized: dict[str, int] = {}
        self._client_id = client_id
        self._subscriptions, self._exact_topics = list(subscriptions), list(exact_topics)
        self._on_message, self._on_change, self._will = on_message, on_change, will
        self._client: Client | None = None
        self._unanswered: dict[int, tuple[int, str]] = {}
        self._answers: list[tuple[int, ReasonCode]] = []
        self._answered_at = 0.0
        self._waiting: deque[tuple[Message, float]] = deque()
        self._subscribing: dict[int | None, str] = {}
        self._disconnect_reason: str | None = None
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

    def publish(self, message: Message, *shorter: str) -> bool:
        """Publish on this connection, or not at all.

        If the packet is too large for the broker, the first ``shorter`` payload that fits is sent.
        """
        with self._lock:
            if self._client is None or not self.ready.is_set():
                return False
            topic, most = message.topic, self.limits.max_packet_bytes
            if (size := packet_bytes(topic, message.payload)) > most:
                self._oversized[topic] = max(size, self._oversized.get(topic, 0))
                fitting = [text for text in shorter if packet_bytes(topic, text) <= most]
                if not fitting:
                    return False
                message = replace(message, payload=fitting[0])
            else:
                self._oversized.pop(topic, None)
            self._waiting.append((message, time.monotonic()))
            self._send_waiting(self._client)
            return True

    def problems(self) -> list[str]:
        """A sentence for each thing that keeps messages from getting through."""
        with self._lock:
            refused, oversized = dict(self.refused), dict(self._oversized)
        found = [self.failure] if self.failure else []
        for reason in sorted(set(refused.values())):
            topics = some(sorted(topic for topic in refused if refused[topic] == reason))
            by_acl = reason in (_NOT_AUTHORIZED, "Unspecified error")
            found.append(
                f"The broker's ACL refuses {topics}."
                if by_acl
                else f"The broker refuses {topics} ({reason})."
            )
        if oversized:
            most = self.limits.max_packet_bytes
            guessed = most == self._silent_limit.most_bytes
            found.append(
                f"The broker's maximum packet size"
                f"{', at which it hangs up,' if guessed else f' of {most} bytes'} cuts "
                f"short or holds back {some(sorted(oversized))}; raise it to "
                f"{2 ** (max(oversized.values()).bit_length() + 1)}."
            )
        return found

    def _send_waiting(self, client: Client) -> None:
        """Send in order, as far as the broker's Receive Maximum allows. The lock is held."""
        while self._waiting and len(self._unanswered) < self.limits.receive_maximum:
            message, since = self._waiting.popleft()
            qos, properties = self.limits.max_qos, None
            if message.expiry_s is not None:
                if (left_s := message.expiry_s - int(time.monotonic() - since)) <= 0:
                    continue
                if client.protocol == _V5:
                    properties = _properties(PacketTypes.PUBLISH, MessageExpiryInterval=left_s)
                else:
                    qos = 0  # Or the broker would save it up for a subscriber that is away.
            payload, retain = message.payload.encode(errors="replace"), message.retain
            if not self._unanswered:
                self._answered_at = time.monotonic()
            sent = client.publish(
                message.topic, payload, qos, retain and self.limits.retain, properties
            )
            self._unanswered[sent.mid] = packet_bytes(message.topic, message.payload), message.topic

    def _reconnect_forever(self) -> None:
        retry_s = 0.25
        while not self._stopping.is_set():
            began = time.monotonic()
            try:
                failure = self._negotiate()
            except ssl.SSLCertVerificationError as error:
                cause = error.verify_message.rstrip(".")
                failure = f"its certificate is not trusted ({cause}); {certificate_remedy(cause)}"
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

    def _negotiate(self) -> str:
        """Connect with the best protocol and will that the broker takes; return why it ended."""
        protocol, self.limits = _V5, BrokerLimits(max_packet_bytes=self._silent_limit.most_bytes)
        while True:
            failure = self._run_session(protocol)
            if self._answer == "Retain not supported" and self.limits.retain:
                self.limits = replace(self.limits, retain=False)
            elif self._answer == "QoS not supported" and self.limits.max_qos:
                self.limits = replace(self.limits, max_qos=0)
            elif self._answer in (None, "Unsupported protocol version") and protocol == _V5:
                protocol = _V311
            else:
                return failure

    def _run_session(self, protocol: MQTTProtocolVersion) -> str:
        """Hold one connection for as long as it lasts, and return why it ended."""
        self._beat, self._answer, self._disconnect_reason = time.monotonic(), None, None
        client, began = self._new_client(protocol), self._beat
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
                self._match_answers(client)
                if self._unanswered and self._beat - self._answered_at > UNANSWERED_S:
                    return f"it has acknowledged no message for {UNANSWERED_S:g} s"
                if self._stopping.is_set() and (not self._unanswered or self._beat > self._stop_by):
                    client.disconnect()
                    client.loop_write()
                    break
        finally:
            with self._lock:
                self.ready.clear()
                self._client = None
                self._silent_limit.ended(
                    self._unanswered.values(), self._beat - began > MAX_RETRY_S
                )
                self._unanswered.clear()
                self._answers.clear()
                self._waiting.clear()
                self._oversized.clear()
            if (channel := client.socket()) is not None:
                channel.close()
        return self._why_it_ended()

    def _why_it_ended(self) -> str:
        answer, reason = self._answer, self._disconnect_reason
        if answer is None:
            return "it hung up; check the port, mqtt:// or mqtts://, and any client certificate"
        if answer in (_NOT_AUTHORIZED, "Bad user name or password"):
            return f"it refused the login ({answer}); check the user name and password"
        if answer.is_failure:
            return f"it refused the connection ({answer}); look at its log"
        if reason == "Session taken over":
            return f"another client has connected as {self._client_id}; give each its own client_id"
        return f"it closed the connection ({reason})" if reason else "the connection was lost"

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
        if will := self._will:
            retain = will.retain and self.limits.retain
            client.will_set(will.topic, will.payload, self.limits.max_qos, retain)
        client.on_disconnect = self._disconnected
        client.on_connect, client.on_subscribe = self._connected, self._subscribed
        client.on_message, client.on_publish = self._received, self._published
        client.on_socket_open = _disable_nagle
        # With this set, paho leaves all writing to the thread that runs its loop.
        client.on_socket_register_write = lambda *_: None
        return client

    def _connected(self, client: Client, _: Any, flags: Any, answer: ReasonCode, said: Any) -> None:
        self._answer = answer
        if answer.is_failure:
            return
        self.limits, self.refused = BrokerLimits.announced(said, self.limits), {}
        topics = self._subscriptions
        if not self.limits.wildcards:
            topics = [
                topic
                for wide in topics
                for topic in [t for t in self._exact_topics if topic_matches_sub(wide, t)] or [wide]
            ]
        # One to a packet, which fits every broker. The session is clean, so a higher QoS would
        # save nothing, and only slow delivery.
        self._subscribing = {client.subscribe(topic, 0)[1]: topic for topic in topics}

    def _subscribed(self, client: Client, _: Any, mid: int, answers: Any, *__: Any) -> None:
        topic = self._subscribing.pop(mid)
        if answers[0].is_failure:
            self.refused = self.refused | {topic: str(answers[0])}
        if not self._subscribing:
            self.failure = None
            self.ready.set()
            self._on_change()

    def _disconnected(self, _: Client, __: Any, flags: Any, reason: ReasonCode, *___: Any) -> None:
        if flags.is_disconnect_packet_from_server and reason.is_failure:
            self._disconnect_reason = str(reason)

    def _published(self, client: Client, _: Any, mid: int, answer: ReasonCode, *__: Any) -> None:
        # paho holds a lock here that ``publish`` takes inside ours, so ours must wait.
        self._answers.append((mid, answer))

    def _match_answers(self, client: Client) -> None:
        with self._lock:
            for mid, answer in self._answers:
                self._answered_at = time.monotonic()
                size, topic = self._unanswered.pop(mid, (0, ""))
                self._silent_limit.accepted(size)
                if topic and answer.is_failure:
                    self.refused[topic] = str(answer)
                else:
                    self.refused.pop(topic, None)
            self._answers.clear()
            self._send_waiting(client)

    def _received(self, client: Client, _: Any, message: MQTTMessage) -> None:
        try:
            self._on_message(message.topic, bytes(message.payload), bool(message.retain))
        except Exception:
            log.exception("A message could not be handled, and was dropped.")


def some(names: Sequence[str]) -> str:
    """The first few names, for a sentence."""
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")


def _properties(packet: int, **values: int) -> Properties:
    properties = Properties(packet)  # type: ignore[no-untyped-call, unused-ignore]
    for name, value in values.items():
        setattr(properties, name, value)
    return properties


def _disable_nagle(client: Client, _: Any, channel: Any) -> None:
    channel.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
