"""A house with devices on its electricity, and a car that obeys the published orders."""

from dataclasses import dataclass

from control.room import at, known_house
from enrima_ctl.control.types import Observation

WARM = {"zone_temp/main": 21.0}
CAR = {
    "kind": "ev",
    "capacity_kwh": 60,
    "max_charge_kw": 11,
    "plugged_in": [{"days": "weekdays", "from": "18:00", "to": "07:00"}],
}
HOME_BATTERY = {
    "kind": "storage",
    "carrier": "electricity",
    "capacity_kwh": 10,
    "max_charge_kw": 5,
    "max_discharge_kw": 5,
}


def powered(equipment, hours=16, control=None, **electricity):
    carriers = {"electricity": {"load_kw": 0.5} | electricity}
    return known_house(hours, equipment=equipment, carriers=carriers, control=control or {})


def decide(controller, hour, readings=None, forecasts=None, **more):
    decision = controller.step(
        at(hour), Observation(WARM | (readings or {}), forecasts or {}, **more)
    )
    assert decision.mode == "optimal", decision.reason
    return decision


@dataclass
class Car:
    """Its charger does nothing under 4.14 kW."""

    level: float = 0.3
    drawn_kwh: float = 0.0

    def stay(self, controller, hour, until, forecasts=None, reported=None, **more):
        """Stay plugged in, with a decision on each hour and whenever one is asked for by time."""
        decisions = []
        while hour < until:
            readings = {"plugged/car": 1, "level/car": reported or self.level}
            decisions.append(last := decide(controller, hour, readings, forecasts, **more))
            times = [(trigger.at_s - at(0)) / 3600 for trigger in last.triggers]
            following, power_kw = (
                min(hour // 1 + 1, until, *times),
                last.setpoints.devices["car"]["power_kw"],
            )
            assert power_kw <= 0 or power_kw >= 4.14
            energy_kwh, hour = power_kw * (following - hour), following
            self.drawn_kwh += energy_kwh
            self.level += min(0.92 * energy_kwh, energy_kwh / 0.92) / 60
        return decisions
