"""Several inputs, and performance by year, worked out by hand. See small.py for the site."""

import pytest
from pytest import approx

from enrima_ctl.core.errors import InputError
from invest.small import STOVE, small_site, solved, steps, stove

FUELS = {"wood": {"price_eur_kwh": 0.04}, "oil": {"price_eur_kwh": [0.01] * 6 + [0.09] * 18}}
SITE = {"carriers": FUELS}
OIL = {"oil": {"efficiency": 0.5}}


def test_a_converter_burns_whichever_input_is_cheaper_in_each_hour():
    # Heat from oil costs 0.02 €/kWh for 6 hours, and from wood 0.04 for 18: 0.035 on average.
    smoke = {"smoke": {"input_kg_kwh": {"s": 0.001}}}
    offer = stove(cost_eur=0, other_inputs=OIL)
    result = solved(SITE, candidates={"s": offer}, pollutants=smoke)["invest"]
    assert result["expected_cost_eur"] == approx(8760 * 0.035)
    assert result["indicators"]["levelised_cost_eur_kwh"] == approx({"s": 0.035})
    assert result["expected_pollutants_kg"] == approx({"smoke": 8.76 * (0.25 * 2 + 0.75)})


def test_the_inputs_share_one_capacity():
    offer = stove(cost_eur=0, other_inputs=OIL, equipment=STOVE | {"capacity_kw": 0.5})
    result = solved(SITE, candidates={"s": offer})
    assert result["invest"]["expected_cost_eur"] == approx(4380 * 0.035 + 4380 * 0.1)


def test_changes_by_year_add_up_and_hold_from_then_on():
    # A kWh costs 0.04, then 0.08 twice, and then half comes from the stove and half is bought.
    later = {"2": {"efficiency": 0.5}, "4": {"availability": 0.5}}
    site = SITE | {"equipment": {"s": STOVE}}
    result = solved(site, years=4, existing={"s": {"from_year": later}})
    for plan in ("do_nothing", "invest"):
        assert result[plan]["expected_cost_eur"] == approx(8760 * (0.04 + 0.08 + 0.08 + 0.09))


@pytest.mark.parametrize(("efficiency", "buys"), [(0.8, True), (0.5, False)])
def test_a_later_loss_of_efficiency_decides_a_purchase(efficiency, buys):
    # It saves 526 € in year 1, and then 438 € or 175 €.
    offer = stove(cost_eur=800, from_year={"2": {"efficiency": efficiency}})
    assert bool(steps(solved(SITE, years=2, candidates={"s": offer}))) == buys


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"from_year": {"2030": {}}}, "from_year.2030: use a year of the study"),
        ({"from_year": {"2": {"capacity_kw": 2}}}, "capacity_kw cannot change by year"),
        ({"from_year": {"2": {"efficiency": 0}}}, "from_year.2: .*s.equipment.efficiency"),
        ({"from_year": {"2": {"rated_cop": 3}}}, "rated_cop: is not a known key"),
        ({"from_year": {"2": {"byproducts": {"steam": 0.1}}}}, "no carrier 'steam'"),
        ({"from_year": {"2": {"other_inputs": OIL}}}, "no other input in year 1 named 'oil'"),
        ({"other_inputs": {"coal": {"efficiency": 1}}}, "no carrier 'coal'"),
        ({"other_inputs": {"heat": {"efficiency": 2}}}, "must be different carriers"),
        ({"other_inputs": {"wood": {"efficiency": 1}}}, "must be different carriers"),
        (
            {
                "other_inputs": OIL,
                "equipment": {"kind": "solar", "output": "heat", "capacity_kw": 1},
            },
            "only a converter",
        ),
    ],
)
def test_a_mistake_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        small_site(SITE, years=2, candidates={"s": stove(cost_eur=1, **keys)})


def test_too_many_programs_are_refused():
    offer = stove(cost_eur=1, from_year={str(y): {"efficiency": 0.9} for y in range(2, 51)})
    tariffs = {f"t{k}": {"carrier": "heat", "price_eur_kwh": 0.2} for k in range(4)}
    with pytest.raises(InputError, match="over the limit of 200"):
        solved(years=50, candidates={"s": offer}, tariffs=tariffs)
