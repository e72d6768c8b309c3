"""The meters are billed as the plan is."""

import numpy as np
import pytest

from builders import day_edges, house
from enrima_ctl.core.series import Series
from enrima_ctl.verify.measurements import from_series


def measured(**electricity):
    """A day on which 2 kW are bought and sold in turn, at a spot price of 0.1 €/kWh."""
    site = house(carriers={"electricity": {"price_eur_kwh": 0.3} | electricity})
    edges = day_edges(site)
    columns = {
        "purchase_electricity_kw": np.resize([2.0, -2.0], 24),
        "spot_electricity_eur_kwh": np.full(24, 0.1),
        "outdoor_temp_c": np.zeros(24),
    }
    return from_series(site, {k: Series.of(edges[:-1], edges[1:], v) for k, v in columns.items()})


@pytest.mark.parametrize(("fee", "earned"), [({}, 0.04), ({"spot_sale_fee_eur_kwh": 0.02}, 0.08)])
def test_a_spot_price_sets_what_is_paid_and_earned(fee, earned):
    tariff = {"sale_price_eur_kwh": 0.04, "spot_fees_eur_kwh": 0.05, "spot_vat": 0.2}
    bought, sold = measured(**tariff, **fee).meters
    assert bought.price_eur_kwh == pytest.approx(0.18)
    assert sold.price_eur_kwh == pytest.approx(-earned)


def test_the_demand_charge_of_a_tariff_period_is_named_as_left_out():
    data = measured(tariff_periods={"p1": {"demand_charge_eur_kw": 5}})
    assert "the demand charge on electricity" in data.omissions()
