"""The limits that an MQTT 5 broker announces in its CONNACK (MQTT 5.0, section 3.2.2.3)."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

# The fixed header, the topic's length, the packet identifier and an expiry interval.
_PUBLISH_OVERHEAD_BYTES = 5 + 2 + 2 + 6
_MOST_IN_FLIGHT = 20
_MOST_BYTES = 268_435_455


@dataclass(frozen=True)
class BrokerLimits:
    """What a broker allows. The defaults are for one that announces nothing."""

    receive_maximum: int = _MOST_IN_FLIGHT
    """How many messages may wait for their acknowledgement."""
    max_packet_bytes: int = _MOST_BYTES
    max_qos: int = 1
    retain: bool = True
    wildcards: bool = True

    @classmethod
    def announced(cls, properties: Any, assumed: Self) -> Self:
        """The limits in a CONNACK's properties, and the assumed ones where it names none."""
        return cls(
            min(getattr(properties, "ReceiveMaximum", _MOST_IN_FLIGHT), _MOST_IN_FLIGHT),
            min(getattr(properties, "MaximumPacketSize", _MOST_BYTES), assumed.max_packet_bytes),
            min(getattr(properties, "MaximumQoS", 1), assumed.max_qos),
            bool(getattr(properties, "RetainAvailable", True)) and assumed.retain,
            bool(getattr(properties, "WildcardSubscriptionAvailable", True)),
        )


def packet_bytes(topic: str, payload: str) -> int:
    """The largest that a PUBLISH packet of these can be."""
    return len(f"{topic}{payload}".encode(errors="replace")) + _PUBLISH_OVERHEAD_BYTES


class SilentSizeLimit:
    """Finds a limit on size that a broker does not announce, and enforces by hanging up.

    MQTT 3.1.1 has no way to announce one, and Mosquitto keeps ``message_size_limit`` to itself.
    """

    def __init__(self) -> None:
        self.most_bytes = _MOST_BYTES
        self._accepted_bytes = 0
        self._suspect: str | None = None

    def accepted(self, size: int) -> None:
        """Note that a packet of this size went through."""
        self._accepted_bytes = max(self._accepted_bytes, size)

    def ended(self, unanswered: Iterable[tuple[int, str]], lasted: bool) -> None:
        """Note the sizes and topics that were under way when a connection ended.

        Two ends in a row at the same topic, the largest of its connection, show a limit. After a
        connection that lasted, it is looked for anew, as the broker may have been changed.
        """
        if lasted:
            self.most_bytes, self._suspect = _MOST_BYTES, None
        size, topic = max(unanswered, default=(0, None))
        if size <= self._accepted_bytes:
            topic = None
        elif topic == self._suspect:
            self.most_bytes, topic = max(self._accepted_bytes, size * 3 // 4), None
        self._suspect, self._accepted_bytes = topic, 0
