"""All that comes in: the connection, the inbox that it fills, and any polled services."""

import logging
import time
from collections.abc import Callable, Sequence

from enrima_ctl.daemon.bridge_status import BridgeWatch
from enrima_ctl.daemon.clock import Clock, TokenBucket
from enrima_ctl.daemon.mqtt_client import Message, MqttClient
from enrima_ctl.daemon.publisher import offline
from enrima_ctl.daemon.setup import Setup
from enrima_ctl.feeds.inbox import Inbox
from enrima_ctl.feeds.polling import Poller

log = logging.getLogger(__name__)

COMMANDS_A_MINUTE = 30


class Subscriber:
    """Sorts messages into the inbox. The callbacks run in other threads, and must be quick."""

    def __init__(
        self,
        setup: Setup,
        clock: Clock,
        on_prices: Callable[[], None],
        on_command: Callable[[bytes], None],
        on_connection: Callable[[], None],
    ) -> None:
        self.setup, self.clock = setup, clock
        self.inbox = Inbox(setup.site, setup.prefix)
        self.bridge = BridgeWatch(setup)
        self.dropped_commands = 0
        self._on_prices, self._on_command = on_prices, on_command
        self._command_topic = f"{setup.prefix}/command"
        self._commands = TokenBucket(COMMANDS_A_MINUTE, 60 / COMMANDS_A_MINUTE)
        self._warnings = TokenBucket(burst=20, every_s=600.0)
        self._poller = Poller(setup.site, self.inbox, on_prices)
        self.client = MqttClient(
            setup.endpoint,
            setup.client_id,
            self.topics(),
            self.on_message,
            on_connection,
            self.will(),
            self.inbox.topics(),
        )

    def topics(self) -> Sequence[str]:
        """What to subscribe to."""
        topics = [*self.inbox.subscriptions(), self._command_topic, *self.bridge.topics]
        return list(dict.fromkeys(topics))

    def will(self) -> Message:
        """What the broker is to say when the daemon vanishes."""
        return offline(self.setup.site, self.setup.prefix, "The daemon died, or lost the broker.")

    def start(self) -> None:
        """Begin to listen."""
        self.client.start()
        self._poller.start()

    def stop(self) -> None:
        """Stop listening."""
        self.client.stop()
        self._poller.stop()

    def on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        """Take one message."""
        if topic == self._command_topic:
            self._on_command_message(payload, retained)
        elif topic in self.bridge.topics:
            self.bridge.hear(payload)
        else:
            self.store_input(topic, payload, retained)

    def store_input(self, topic: str, payload: bytes, retained: bool = False) -> None:
        """Put a message into the inbox."""
        now, monotonic = self.clock.now(), self.clock.monotonic()
        receipt = self.inbox.receive(
            topic, payload, now=now, monotonic=monotonic, retained=retained
        )
        if receipt.new_prices:
            self._on_prices()
        if receipt.rejected and self._warnings.take(time.monotonic()):
            log.warning("Dropped a message on %.200s: %.300s", topic, receipt.rejected)

    def _on_command_message(self, payload: bytes, retained: bool) -> None:
        if not payload:
            return  # Someone clears a retained command.
        if retained:
            log.warning("Ignored the retained command on %s.", self._command_topic)
        elif self._commands.take(time.monotonic()):
            self._on_command(payload)
        else:
            self.dropped_commands += 1
            if self._warnings.take(time.monotonic()):
                log.warning("Dropped a command: the limit is %d a minute.", COMMANDS_A_MINUTE)
