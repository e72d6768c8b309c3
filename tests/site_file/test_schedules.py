from datetime import date

import numpy as np
import pytest

from builders import day_edges, house
from enrima_ctl.control.single_plan import outlook_over

OFFICE_HOURS = [{"days": "weekdays", "from": "07:00", "to": "18:00", "min_c": 21, "max_c": 24}]


def floors(site, day):
    return outlook_over(site, day_edges(site, day=day), {})["zone.main.comfort_min_c"]


@pytest.mark.parametrize(
    ("day", "hours_to_seven"),
    [(date(2025, 3, 29), 7), (date(2025, 3, 30), 6), (date(2025, 10, 26), 8)],
)
def test_comfort_begins_at_seven_on_the_clock_whatever_the_clocks_do(day, hours_to_seven):
    # The band binds at a step's end, so the step that ends at seven has it.
    assert np.argmax(floors(house(), day) == 21) + 1 == hours_to_seven


def test_public_and_listed_holidays_are_days_off():
    site = house(
        location={"holiday_region": "AT", "holidays": [date(2025, 1, 8)]},
        zones={"main": {"comfort": {"occupied": OFFICE_HOURS}}},
    )
    peaks = [floors(site, date(2025, 1, day)).max() for day in (5, 6, 7, 8)]
    assert peaks == [16, 16, 21, 16]


def test_a_period_may_run_past_midnight_and_hold_in_some_months():
    night = {"from": "22:00", "to": "06:00", "months": [1], "value": 0.05}
    site = house(carriers={"heat": {"price_eur_kwh": {"default": 0.1, "periods": [night]}}})

    def prices(day):
        return outlook_over(site, day_edges(site, day=day), {})["carrier.heat.price_eur_kwh"]

    assert prices(date(2025, 1, 15)) == pytest.approx([0.05] * 6 + [0.1] * 16 + [0.05] * 2)
    assert prices(date(2025, 2, 15)) == pytest.approx([0.1] * 24)
