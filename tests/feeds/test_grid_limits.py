"""Limits that a grid operator sends."""

import json

import pytest

from builders import house
from control.room import at
from enrima_ctl.core.requests import GridLimit
from enrima_ctl.feeds.inbox import Inbox

EVENING = {"start": "2025-01-15T17:00", "end": "2025-01-15T18:00:00Z", "max_purchase_kw": 4.2}


def send(inbox, document):
    payload = json.dumps(document).encode()
    return inbox.receive("site/limit/electricity", payload, now=at(12), monotonic=0).rejected


def test_a_limit_lasts_until_it_ends_or_is_replaced_and_survives_a_restart():
    inbox, restarted = Inbox(house(), "site"), Inbox(house(), "site")
    assert send(inbox, EVENING | {"devices_only": True}) is None
    restarted.restore(json.loads(json.dumps(inbox.state())))
    expected = (GridLimit("electricity", at(17), at(19), 4.2, None, True),)
    assert inbox.observation(at(12), 0).grid_limits == restarted.grid_limits(at(12)) == expected
    assert inbox.grid_limits(at(19)) == ()
    send(inbox, [{"end": at(13), "max_sale_kw": 0}])
    assert [(x.holds_at(at(12)), x.max_sale_kw) for x in inbox.grid_limits(at(12))] == [(True, 0)]
    send(inbox, [])
    assert inbox.grid_limits(at(12)) == ()


@pytest.mark.parametrize(
    ("document", "words"),
    [
        (4.2, "holds 4.2; send"),
        ({"max_purchase_kw": 4.2}, "needs an end"),
        (EVENING | {"max_purchase_kw": -1}, "send 0 or more"),
        (EVENING | {"max_kw": 1}, "has the key 'max_kw'"),
        (EVENING | {"end": "2025-01-15T16:00"}, "not after its start"),
        (EVENING | {"end": 3600}, "has the time 3600"),
        (EVENING | {"devices_only": "no"}, "true or false"),
        ([EVENING] * 201, "200 at most"),
    ],
)
def test_a_wrong_message_is_refused_and_lifts_nothing(document, words):
    inbox = Inbox(house(), "site")
    send(inbox, EVENING)
    assert words in send(inbox, document)
    assert len(inbox.grid_limits(at(12))) == 1
