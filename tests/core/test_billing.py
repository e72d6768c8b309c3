from datetime import datetime
from zoneinfo import ZoneInfo

import casadi as ca
import numpy as np
import pytest

from enrima_ctl.core import billing

VIENNA = ZoneInfo("Europe/Vienna")


def test_a_purchase_is_billed_alike_for_numbers_arrays_and_symbols():
    rates = billing.purchase_rates(0.2, 0.4, 0.05, 1.8)
    by_hand = [10 * 0.2 + 4 * 0.05, 4.0, 18.0]
    assert list(rates.times(10.0)) == pytest.approx(by_hand)
    assert [values[1] for values in rates.times(np.array([0.0, 10.0]))] == pytest.approx(by_hand)
    kwh = ca.SX.sym("kwh")
    evaluate = ca.Function("bill", [kwh], list(rates.times(kwh)))
    assert [float(value) for value in evaluate(10.0)] == pytest.approx(by_hand)


def test_a_sale_earns_money_and_no_credit():
    assert list(billing.sale_rates(0.08).times(10.0)) == pytest.approx([-0.8, 0, 0])


def test_a_step_bears_the_demand_charge_for_as_much_as_it_raises_the_peak():
    charges = billing.demand_charge_as_incurred(5.0, np.array([8.0, 12.0, 11.0, 15.0]), 10.0)
    assert charges.tolist() == [0, 10, 0, 15]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("year", "month"), [(2024, 2), (2025, 3), (2025, 10), (2025, 12)])
def test_both_ways_of_spreading_a_months_demand_charge_add_up_to_it(seed, year, month):
    first_s = datetime(year, month, 1, tzinfo=VIENNA).timestamp()
    last_s = datetime(year + month // 12, month % 12 + 1, 1, tzinfo=VIENNA).timestamp()
    edges = np.arange(first_s, last_s + 1, 3600.0)
    purchase_kw = np.random.default_rng(seed).uniform(0, 50, len(edges) - 1)
    whole_eur = pytest.approx(7.0 * purchase_kw.max())
    assert billing.demand_charge_prorated(7.0, purchase_kw, edges, VIENNA).sum() == whole_eur
    assert billing.demand_charge_as_incurred(7.0, purchase_kw, 0.0).sum() == whole_eur


def test_a_short_run_bears_its_share_of_each_months_peak():
    edges = datetime(2025, 1, 31, tzinfo=VIENNA).timestamp() + 86400.0 * np.arange(3)
    charges = billing.demand_charge_prorated(2.0, np.array([62.0, 5.0]), edges, VIENNA, 14.0)
    assert charges == pytest.approx([2 * 62 / 31, 2 * 14 / 28])
