"""A small site, and an inbox with a clock that a test moves by hand."""

import json
from datetime import datetime

from enrima_ctl.core.series import iso
from enrima_ctl.feeds.inbox import Inbox
from enrima_ctl.site.load import change_site, parse_site

HOUR = 3600.0
PREFIX = "enrima/school"
SPOT, BILLED = "spot_electricity_eur_kwh", "price_electricity_eur_kwh"

SITE = parse_site(
    {
        "name": "school",
        "location": {"timezone": "Europe/Vienna", "latitude_deg": 47.4, "longitude_deg": 16.1},
        "zones": {
            "main": {
                "floor_area_m2": 1000,
                "envelope_area_m2": 1500,
                "envelope_u_w_m2k": 0.5,
                "radiator": {"nominal_kw": 60},
            }
        },
        "carriers": {
            "electricity": {"price_eur_kwh": 0.25, "sale_price_eur_kwh": 0.05},
            "heat": {"price_eur_kwh": 0.08},
        },
        "equipment": {
            "van": {
                "kind": "ev",
                "capacity_kwh": 60,
                "max_charge_kw": 11,
                "plugged_in": [{"from": "18:00", "to": "07:00"}],
            }
        },
    },
    "the tests' site",
)


def site_with(**tables):
    return change_site(SITE, tables)


def site_in(timezone):
    return site_with(location={"timezone": timezone})


def at(text):
    """The instant of an ISO 8601 time with an offset."""
    return datetime.fromisoformat(text).timestamp()


T0 = at("2025-01-15T00:00+01:00")


def rows(values, first=T0, step=HOUR):
    """The plain form of a forecast."""
    return [
        {"start": iso(first + i * step), "end": iso(first + (i + 1) * step), "value": value}
        for i, value in enumerate(values)
    ]


class Ear:
    """An inbox, and both of its clocks."""

    def __init__(self, site=SITE, now=T0, **inputs):
        self.site = change_site(site, {"inputs": inputs}) if inputs else site
        self.inbox = Inbox(self.site, PREFIX)
        self.now, self.monotonic = now, 1000.0

    def wait(self, minutes):
        self.now += minutes * 60
        self.monotonic += minutes * 60

    def send(self, topic, payload, retained=False):
        """A topic that starts with a slash is a whole one, without the slash."""
        data = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
        topic = topic[1:] if topic.startswith("/") else f"{PREFIX}/{topic}"
        return self.inbox.receive(
            topic, data, now=self.now, monotonic=self.monotonic, retained=retained
        )

    def send_each(self, topic, payloads, minutes):
        """Send with this wait before each, and return why each was dropped, if it was."""
        reasons = []
        for payload in payloads:
            self.wait(minutes)
            reasons.append(self.send(topic, payload).rejected)
        return reasons

    def observe(self):
        return self.inbox.observation(self.now, self.monotonic)

    def reading(self, name="zone_temp/main"):
        return self.observe().readings.get(name)

    def forecast(self, key):
        return self.observe().forecasts.get(key)

    def health(self):
        return self.inbox.health(self.now, self.monotonic)
