"""What the controller remembers about equipment from one step to the next."""

import pytest

from builders import BATTERY
from control.room import at, by_hour, known_house, restarted
from enrima_ctl.control.controller import Controller
from enrima_ctl.control.types import Observation

WARM = {"zone_temp/main": 21.0}
CAR = {
    "kind": "ev",
    "capacity_kwh": 60,
    "max_charge_kw": 7,
    "plugged_in": [{"from": "00:00", "to": "06:00"}],
}


def test_an_unread_battery_is_reckoned_from_its_orders():
    battery = BATTERY | {"charge_efficiency": 0.9, "discharge_efficiency": 0.8, "loss_per_h": 0.02}
    site = known_house(12, equipment={"b": battery}, carriers={"electricity": {"load_kw": 6}})
    prices = {"price_electricity_eur_kwh": by_hour(lambda hour: 0.6 if 3 <= hour < 6 else 0.1)}
    controller, level_kwh, orders_kw = Controller(site), 4.0, []
    for hour in range(7):
        readings = WARM | ({"level/b": 0.2} if hour == 0 else {})
        decision = controller.step(at(hour), Observation(readings, prices))
        orders_kw.append(kw := decision.setpoints.equipment_kw["b"])
        level_kwh = 0.98 * level_kwh + (0.9 * kw if kw > 0 else kw / 0.8)
        assert decision.plan["equipment.b.level_kwh"][0] == pytest.approx(level_kwh, abs=0.05)
    assert max(orders_kw) > 4 and min(orders_kw) < -3
    assert [note for note in decision.assumptions if note.startswith("Level of b: no reading")]


@pytest.mark.parametrize("restart", [False, True])
def test_a_unit_that_started_keeps_its_run_time_when_it_stops_paying(restart):
    boiler = {"kind": "converter", "input": "gas", "output": "heat", "efficiency": 0.9}
    boiler |= {"capacity_kw": 8, "min_load": 0.5, "min_run_minutes": 180}
    site = known_house(4, equipment={"boiler": boiler}, carriers={"gas": {"price_eur_kwh": 0.02}})
    controller, orders_kw = Controller(site), []
    dear = {"price_gas_eur_kwh": by_hour(lambda hour: 0.5)}
    for hour in range(9, 13):
        decision = controller.step(at(hour), Observation(WARM, dear if hour > 9 else {}))
        orders_kw.append(decision.setpoints.equipment_kw["boiler"])
        controller = restarted(controller) if restart else controller
    assert min(orders_kw[:3]) >= 4 and orders_kw[3] == 0


@pytest.mark.parametrize(
    ("plugged", "order_kw"), [({}, 7), ({"plugged/car": 1}, 7), ({"plugged/car": 0}, 0)]
)
def test_a_car_that_is_due_is_charged_unless_it_is_known_to_be_away(plugged, order_kw):
    controller = Controller(known_house(equipment={"car": CAR}))
    decision = controller.step(at(3), Observation(WARM | {"level/car": 0.2} | plugged))
    assert decision.plan["equipment.car.power_kw"][0] == pytest.approx(order_kw, abs=0.01)
    assert decision.setpoints.purchase_kw["electricity"] == pytest.approx(order_kw, abs=0.01)
