"""When the daemon's orders are in force."""

import json

import pytest

from enrima_ctl.bridge.orders import OrderBook

NOW = 1_800_000_000
NAME = "zones.main.zone_temp_c"


def tell(book, retained=False, age_s=0, **status):
    payload = json.dumps({"state": "online", "time": NOW - age_s} | status).encode()
    book.hear_status(payload, retained, NOW, 0)


def send(book, issued_at=NOW, **tables):
    dates = {"issued_at": issued_at, "valid_until": issued_at + 100}
    payload = json.dumps(dates | {"zones": {"main": {"zone_temp_c": 21}}} | tables)
    book.hear_setpoints(payload.encode(), NOW, 0)


@pytest.fixture
def book():
    book = OrderBook()
    book.set_connected(True, 0)
    tell(book)
    send(book)
    return book


def test_orders_end_by_whichever_clock_is_first(book):
    assert book.order(NAME, NOW + 99, 99) == 21
    assert book.order(NAME, NOW + 100, 1) is None
    assert book.order(NAME, NOW - 3600, 100) is None


def test_orders_from_a_clock_that_is_ahead_are_refused(book):
    send(book, issued_at=NOW + 3600)
    assert book.order(NAME, NOW, 0) is None and "in the future" in book.problem


def test_a_hung_daemon_s_orders_end_but_a_lost_broker_ends_none(book):
    send(book, valid_until=NOW + 3600)
    assert book.why_none(NOW + 200, 200) == "the daemon has fallen silent"
    book.set_connected(False, 10)
    assert book.order(NAME, NOW + 200, 200) == 21


def test_an_old_retained_status_is_no_sign_of_life(book):
    tell(book, retained=True, age_s=600)
    assert book.order(NAME, NOW, 0) is None


def test_the_schedule_of_a_pause_is_not_written_as_it_ends(book):
    tell(book, paused=True)
    send(book, mode="override")
    assert book.order(NAME, NOW, 0) is None
    tell(book)
    assert book.order(NAME, NOW, 0) is None
    send(book, mode="optimal")
    assert book.order(NAME, NOW, 0) == 21


@pytest.mark.parametrize("payload", [b"21", b"[]", b"{", b"[" * 99, b'{"valid_until": "soon"}'])
def test_what_is_no_daemon_s_payload_changes_nothing(book, payload):
    book.hear_setpoints(payload, NOW, 0)
    assert book.order(NAME, NOW, 0) == 21 and book.problem


def test_a_trial_s_baseline_day_ends_the_orders(book):
    tell(book, shadow=True, trial={"arm": "baseline", "counts": True, "until": "2027-01-18"})
    assert book.order(NAME, NOW, 0) is None and "a trial" in book.why_none(NOW, 0)
