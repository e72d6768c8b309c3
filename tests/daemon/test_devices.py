"""Limits and drivers' wishes reach the devices by way of a real broker."""

from daemon.rig import HOUR_S

GARAGE = """
[carriers.electricity]
price_eur_kwh = 0.3
max_purchase_kw = 14

[equipment.car]
kind = "ev"
capacity_kwh = 60
max_charge_kw = 11
plugged_in = [{}]
"""


def test_a_car_is_shed_with_no_solve_and_then_held_to_an_operators_limit(broker, building, start):
    def car_gets(check):
        return building.wait("setpoints", lambda s: check(s["devices"]["car"]["power_kw"]), since)

    for name, value in {"plugged/car": 1, "level/car": 0.1, "purchase/electricity": 1}.items():
        building.send(f"sensor/{name}", value, retain=True)
    daemon, since = start(broker, tables=GARAGE), 0
    building.wait("setpoints", mode="optimal")
    building.send("command", {"command": "charge", "now": True})
    daemon.wait_log("Decided for a command")
    car_gets(lambda kw: kw == 11)

    since = building.mark()
    building.send("sensor/purchase/electricity", 18)
    assert "Holding car to 6.7 kW" in car_gets(lambda kw: kw < 7)["reason"]
    building.problem("over its limit of 14 kW", since)
    assert "Holding car" not in daemon.log

    since = building.mark()
    building.send("limit/electricity", {"end": daemon.now + HOUR_S, "max_purchase_kw": 3})
    car_gets(lambda kw: kw == 0)
    daemon.wait_log("Decided for a change in the grid's limits")
