"""An absence saves heat, and the building is warm on return."""

from control.room import Room, at, by_hour, known_house
from enrima_ctl.control.controller import Controller
from enrima_ctl.control.types import Override


def test_a_house_cools_during_an_absence_and_is_warm_on_return():
    site, room, back = known_house(), Room(), 58  # A Friday, at 10:00.
    controller, outdoor_c = Controller(site), by_hour(lambda hour: 0.0)
    away = Override(at(back), away=(at(back - 24 * 7), at(back)))
    setback_c, air_c = site.zones["main"].comfort.min_c, {}
    for hour in range(back):
        decision = controller.step(at(hour), room.observe(outdoor_temp_c=outdoor_c), away)
        assert decision.mode == "optimal"
        room.follow(decision.setpoints)
        air_c[hour + 1] = room.air_c
    assert setback_c - 0.1 < air_c[36] < setback_c + 0.5
    assert air_c[back] > site.zones["main"].comfort.occupied[0].min_c - 0.1
