"""Commands are bounded, and end by themselves."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from control.garage import CAR
from enrima_ctl.control.fallback import schedule_decision
from enrima_ctl.control.types import Override
from enrima_ctl.core.errors import InputError
from enrima_ctl.core.requests import ChargeRequest
from enrima_ctl.core.series import iso
from enrima_ctl.daemon.commands import Commands
from enrima_ctl.site import load_site
from enrima_ctl.site.load import change_site

ONE = load_site("pinkafeld")
SITE = change_site(ONE, {"zones": {"annex": ONE.zones["main"].model_dump(by_alias=True)}})
NOW = 1736935200.0  # 11:00 in Vienna


def after(*commands, site=SITE):
    held = Commands(site)
    for command in commands:
        held.apply(json.dumps(command).encode(), NOW, 0.0)
    return held


def override(**keys):
    return {"command": "override", "zone_temp_c": 22} | keys


def test_each_zone_and_the_pause_end_in_their_own_time():
    held = after(override(minutes=10), override(zone="annex", zone_temp_c=18, minutes=30), "pause")
    ends = {"annex": NOW + 1800, "*": NOW + 7200}
    assert held.override(NOW, 0) == Override(NOW + 600, {"main": 22, "annex": 18}, True, ends)
    assert not held.expire(NOW + 599, 599) and held.expire(NOW + 600, 600)
    assert held.override(NOW + 600, 600) == Override(
        NOW + 1800, {"annex": 18}, True, {"*": NOW + 7200}
    )
    assert held.override(NOW + 1800, 1800) == Override(NOW + 7200, {}, pause=True)
    assert held.override(NOW + 7200, 7200) is None


def test_the_reason_gives_each_wish_its_own_end_and_day():
    held = after(override(minutes=1200), {"command": "pause", "minutes": 1}, site=ONE)
    assert schedule_decision(ONE, NOW, None, held.override(NOW, 0)).reason == (
        "Holding 22 °C until 07:00 tomorrow, and otherwise following the plain schedule until "
        "11:01, as an operator asked."
    )


@pytest.mark.parametrize("end", [{"days": 20.5}, {"until": "2025-02-04T23:00"}])
def test_an_absence_outlasts_overrides_and_restarts(end):
    back, day = NOW + 20.5 * 86400, 86400
    held = Commands(SITE)
    held.restore(after({"command": "away"} | end, override()).state(NOW, 0), NOW + 9 * day, 5.0)
    assert held.override(NOW + 9 * day, 5.0) == Override(back, away=(NOW, back))
    assert held.override(back, 12 * day) is None
    assert after({"command": "away"} | end, "resume").override(NOW, 0) is None


def test_a_reset_is_handed_to_one_step():
    held = after({"command": "reset", "what": "peaks"}, {"command": "reset", "what": "loads"})
    assert (held.take_reset(), held.take_reset()) == ({"peaks", "loads"}, set())


def test_resume_ends_one_zone_or_all():
    one = after(override(), {"command": "resume", "zone": "main"})
    assert one.override(NOW, 0).zone_temp_c == {"annex": 22}
    assert after(override(), "pause", "resume").override(NOW, 0) is None


@pytest.mark.parametrize("until", ["2025-01-15T14:00", "2025-01-15T13:00:00Z"])
def test_a_time_with_no_offset_is_the_site_s(until):
    assert after(override(until=until)).override(NOW, 0).until == NOW + 3 * 3600


def test_setting_the_clock_back_does_not_prolong_it():
    held = after(override(minutes=10))
    assert held.override(NOW - 86400, 60).until == NOW - 86400 + 540
    assert held.override(NOW - 86400, 600) is None


def test_it_survives_a_boot_in_1970_and_a_change_of_limits():
    state = json.loads(json.dumps(after(override(zone_temp_c=27, minutes=60)).state(NOW, 0)))
    held = Commands(change_site(ONE, {"limits": {"max_setpoint_c": 24}}))
    held.restore(state, 100.0, 5.0)
    assert held.override(100.0, 5.0) == Override(3700.0, {"main": 24})
    assert held.override(NOW + 1800, 65.0).until == NOW + 3600
    held.restore(state, NOW + 3600, 5.0)
    assert held.override(NOW + 3600, 5.0) is None


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ({"command": "override"}, "zone_temp_c: is missing"),
        (override(zone_temp_c=True), "zone_temp_c"),
        (override(zone_temp_c=float("nan")), "zone_temp_c"),
        (override(zone_temp_c=72), "for 72 °F, send 22.2"),
        (override(zone_temp_c=215), "no room temperature"),
        (override(zone_temp_c=-21), "no room temperature"),
        ({"command": "away"}, "needs its end"),
        ({"command": "away", "until": "2052-01-30"}, "120 days at most"),
        ({"command": "reset"}, "what: is missing"),
        (override(zone="attic"), "one of main, annex"),
        (override(hours=2), "hours"),
        (override(minutes=0), "minutes"),
        (override(until=iso(NOW - 1)), "has already passed"),
        (override(until="0001-01-01T00:00"), "has already passed"),
        (override(until=iso(NOW + 60), minutes=1), "not both"),
        ({"command": "pause", "zone": "main"}, "pause takes no zone"),
        ([[[]]], "no command"),
        ("x" * 2000, "over 1000 bytes"),
    ],
)
def test_a_wrong_command_is_refused_and_changes_nothing(command, words):
    held = after(override(zone_temp_c=20))
    before = held.state(NOW, 0)
    with pytest.raises(InputError, match=words):
        held.apply(json.dumps(command).encode(), NOW, 0)
    assert held.state(NOW, 0) == before


GARAGE = change_site(SITE, {"equipment": {"car": CAR}})


def charge(**keys):
    return {"command": "charge"} | keys


@pytest.mark.parametrize(
    ("departure", "hours"),
    [("07:30", 20.5), ("12:00", 1), ("2025-01-17T06:00", 43)],
)
def test_a_drivers_wish_survives_a_restart_and_ends_with_the_departure(departure, hours):
    restarted, leaves = Commands(GARAGE), NOW + 3600 * hours
    stored = after(charge(level=0.9, departure=departure), site=GARAGE).state(NOW, 0)
    restarted.restore(json.loads(json.dumps(stored)), NOW, 0)
    assert restarted.charging.current(NOW) == {"car": ChargeRequest("car", NOW, 0.9, leaves)}
    assert restarted.charging.current(leaves) == {}


def test_a_drivers_wish_can_be_taken_back():
    held = after(charge(now=True), {"command": "resume", "vehicle": "car"}, site=GARAGE)
    assert held.charging.current(NOW) == {}


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (charge(), "needs a wish"),
        (charge(level=80), "for 80%, send 0.8"),
        (charge(now=True, vehicle="van"), "one of car"),
        (charge(departure="2025-01-15T10:00"), "already passed"),
        (charge(departure="2026-01-15T10:00"), "over 14 days"),
        (charge(departure="soon"), "departure"),
    ],
)
def test_a_wrong_wish_is_refused(command, words):
    with pytest.raises(InputError, match=words):
        after(command, site=GARAGE)


def test_a_site_can_refuse_all_commands():
    with pytest.raises(InputError, match="takes no commands"):
        after("pause", site=change_site(SITE, {"mqtt": {"commands": False}}))


VALUES = st.floats() | st.integers() | st.text(max_size=5) | st.datetimes().map(str) | st.none()
KEYS = dict.fromkeys(("minutes", "until"), VALUES) | {"zone": st.just("main")}
SHAPED = st.fixed_dictionaries(
    {"command": st.just("override"), "zone_temp_c": st.floats() | st.integers()}, optional=KEYS
)


@given(st.lists(st.binary(max_size=50) | SHAPED.map(lambda c: json.dumps(c).encode()), min_size=5))
def test_nothing_gets_past_the_limits(payloads):
    held = Commands(SITE)
    for payload in payloads:
        try:
            held.apply(payload, NOW, 0)
        except InputError:
            continue
    wish = held.override(NOW, 0) or Override(NOW)
    assert all(8 <= temp_c <= 28 for temp_c in wish.zone_temp_c.values())
    assert held.override(NOW + 86400, 86400) is None
