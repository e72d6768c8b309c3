"""All that the daemon publishes leaves through here, and no expired setpoint gets past."""

from collections.abc import Container
from typing import Any

from enrima_ctl.control.types import Decision
from enrima_ctl.daemon.broker_limits import packet_bytes
from enrima_ctl.daemon.clock import Clock
from enrima_ctl.daemon.mqtt_client import Message, MqttClient
from enrima_ctl.daemon.payloads import bare_setpoints, plan_document, to_text
from enrima_ctl.site import Site

_OMIT = object()


def topic_prefix(site: Site) -> str:
    """What the live site's topics start with."""
    return site.mqtt.prefix or f"enrima/{site.name}"


def offline(site: Site, prefix: str, why: str) -> Message:
    """The status of a daemon that is gone."""
    status = {"state": "offline", "ok": False, "site": site.name, "problems": [why]}
    return Message(f"{prefix}/status", to_text(status), retain=True)


class Publisher:
    """Publishes under a prefix. In shadow mode it holds back the setpoints."""

    def __init__(
        self, site: Site, prefix: str, client: MqttClient, clock: Clock, shadow: bool
    ) -> None:
        self._site, self.prefix, self._client = site, prefix, client
        self._clock, self._shadow = clock, shadow
        self._configs: dict[str, dict[str, Any]] = {}
        self.hands_back = False
        """The building is on its own controls for now, so earlier setpoints are called off."""

    def decision(self, decision: Decision) -> None:
        """Publish the setpoints and the plan, if they still hold."""
        if left_s := self._left_s(decision):
            if self.hands_back:
                self.withdraw_setpoints()
            elif not self._shadow:
                setpoints = decision.to_json(self._site.location.zone)
                self._retain("setpoints", setpoints, {"assumptions": []}, expiry_s=left_s)
            self.bare_numbers(decision)
            plan = plan_document(self._site, decision)
            self._retain("plan", plan, {"columns": {}}, {"steps": []})

    def repeat(self, decision: Decision) -> None:
        """Publish again whatever the broker keeps for no late subscriber."""
        if self._client.limits.retain:
            self.bare_numbers(decision)
        else:
            self.announce(self._configs)
            self.decision(decision)

    def bare_numbers(self, decision: Decision) -> None:
        """Publish the setpoints one by one. They carry no date, so they are never retained."""
        if not self._shadow and (left_s := self._left_s(decision)):
            expired = [("valid_until", str(int(decision.issued_at) - 1))]
            for name, number in (
                expired if self.hands_back else bare_setpoints(self._site, decision)
            ):
                topic = f"{self.prefix}/setpoint/{name}"
                self._client.publish(Message(topic, number, expiry_s=left_s))

    def status(self, status: dict[str, Any]) -> None:
        """Publish the daemon's health."""
        details = ("assumptions", "input_problems", "dropped", "dropped_by_reason", "age_unknown")
        emptied = {key: type(status[key])() for key in details if key in status}
        emptied |= dict.fromkeys(status.keys() & {"verification"})
        essential = ("state", "ok", "site", "time", "mode", "valid_until")
        least = dict.fromkeys(status.keys() - essential, _OMIT)
        self._retain("status", status, emptied, least | {"problems": self._client.problems()})

    def announce(self, configs: dict[str, dict[str, Any]]) -> bool:
        """Announce Home Assistant's entities, and say whether a broker was there to hear it."""
        self._configs = configs
        for topic, config in configs.items():
            self._client.publish(Message(topic, to_text(config), retain=True))
        return self._client.ready.is_set()

    def withdraw(self, topics: list[str], but: Container[str]) -> None:
        """Withdraw entities that were announced before."""
        for topic in topics:
            if topic not in but:
                self._client.publish(Message(topic, "", retain=True))

    def withdraw_setpoints(self) -> None:
        """Clear the retained setpoints."""
        if not self._shadow:
            self._client.publish(Message(f"{self.prefix}/setpoints", "", retain=True))

    def publish_offline(self) -> None:
        """Say that the daemon has stopped, and leave no setpoint that would outlive its date."""
        if not self._client.can_expire:
            self.withdraw_setpoints()
        self._client.publish(offline(self._site, self.prefix, "The daemon was stopped."))

    def _retain(
        self,
        name: str,
        document: dict[str, Any],
        *cuts: dict[str, Any],
        expiry_s: int | None = None,
    ) -> None:
        """Publish a document, with as many of the cuts made in it as the broker's limit needs."""
        message = Message(f"{self.prefix}/{name}", to_text(document), True, expiry_s)
        shorter = []
        if packet_bytes(message.topic, message.payload) > self._client.limits.max_packet_bytes:
            for cut in cuts:
                document = {k: v for k, v in (document | cut).items() if v is not _OMIT}
                shorter.append(to_text(document))
        self._client.publish(message, *shorter)

    def _left_s(self, decision: Decision) -> int:
        """Whole seconds of validity left. One issued in the future dates from a wrong clock."""
        now = self._clock.now()
        return max(0, int(decision.valid_until) - int(now) - 1) * (decision.issued_at <= now + 10)
