"""Temperature levels, seasonal stores, converters, cars, price bands and grid usage, by hand."""

import numpy as np
import pytest
from pytest import approx

from enrima_ctl.core.errors import InputError
from enrima_ctl.core.series import Series
from enrima_ctl.invest.advice import advise
from enrima_ctl.invest.document import document
from enrima_ctl.invest.year import SiteYear
from invest.small import STOVE, small_site, solved, steps, stove

POWER = {"electricity": {"price_eur_kwh": 0.2}}
NIGHT_AND_DAY = [0.1] * 6 + [0.3] * 18


def cost(result, side="invest"):
    return result[side]["expected_cost_eur"]


def by_half_year(site, **halves):
    """The study of a metered year in which each column has one value for 182 days, then another."""
    edges = SiteYear.over(site).edges
    metered = {
        key: Series(edges[:-1], edges[1:], np.repeat(values, [182 * 24, 183 * 24]).astype(float))
        for key, values in halves.items()
    }
    return document(advise(site, metered=metered, gap=0))


def carnot(source_c, supply_c):
    return (supply_c + 278.15) / (supply_c - source_c + 10)


def test_a_source_serves_only_what_it_is_hot_enough_for():
    # The circuit wants 60 °C for 182 days and 40 °C for 183. Free heat at 45 °C serves the latter.
    site = small_site(
        {"heating": {"supply_temp_c": 60, "curve": [[0, 60], [10, 40]]}},
        typical_days=2,
        candidates={"waste": stove(cost_eur=100, temp_c=45)},
    )
    result = by_half_year(site, load_heat_kw=(1, 1), outdoor_temp_c=(0, 10))
    assert cost(result) == approx(100 + 182 * 24 * 0.1)
    assert any("waste is too cool for 50% of the demand" in note for note in result["notes"])


def test_the_cop_follows_the_circuits_curve():
    site = small_site(
        {
            "heating": {"supply_temp_c": 70, "curve": [[-10, 55], [7, 35]]},
            "carriers": POWER | {"heat": {"price_eur_kwh": None, "load_kw": 0}},
            "equipment": {"pump": {"kind": "heat_pump", "capacity_kw": 5, "rated_cop": 4}},
        },
        typical_days=2,
    )
    result = by_half_year(site, load_heat_kw=(2, 1), outdoor_temp_c=(-10, 7))
    cold_cop = 4 * carnot(-10, 55) / carnot(7, 35)
    assert cost(result) == approx(0.2 * 24 * (182 * 2 / cold_cop + 183 / 4), rel=2e-3)


def test_a_store_does_not_lift_cool_heat_to_a_hot_demand():
    store = {"kind": "storage", "carrier": "heat", "capacity_kwh": 9}
    store |= {"max_charge_kw": 9, "max_discharge_kw": 9}
    offers = {"waste": stove(cost_eur=1, temp_c=45), "store": stove(cost_eur=1, equipment=store)}
    assert steps(solved({"heating": {"supply_temp_c": 60}}, candidates=offers)) == []


@pytest.mark.parametrize(("seasonal", "kwh"), [(None, 183 * 24), (False, 0)])
def test_a_seasonal_store_carries_the_cheap_half_year_into_the_dear_one(seasonal, kwh):
    # Each kWh of store costs 0.05 € and moves one kWh from 0.1 to 0.3 €.
    pit = {"kind": "storage", "carrier": "heat", "capacity_kwh": 1, "max_charge_kw": 0.01}
    pit |= {"max_discharge_kw": 0.01, "charge_efficiency": 1, "discharge_efficiency": 1}
    offer = {"equipment": pit, "cost_eur": 0.05, "max_units": 9000, "whole_units": False}
    site = small_site(typical_days=2, candidates={"pit": offer | {"seasonal": seasonal}})
    result = by_half_year(site, load_heat_kw=(1, 1), price_heat_eur_kwh=(0.1, 0.3))
    assert sum(units for *_, units in steps(result)) == approx(kwh)
    assert cost(result) == approx(24 * (182 * 0.1 + 183 * 0.3) - 0.15 * kwh)


def test_a_converter_can_need_a_second_input():
    # Each kWh of heat takes 0.1 kWh of electricity for the feed: 175.2 € a year.
    offer = stove(cost_eur=100, also_draws={"electricity": 0.1})
    assert cost(solved({"carriers": POWER}, candidates={"s": offer})) == approx(275.2)


def test_a_reversible_cell_stores_the_night_as_hydrogen():
    # 6 h at 1 kW make 6 kWh of hydrogen from 7.5 of electricity, and give back 3 by day.
    cell = STOVE | {"input": "electricity", "output": "hydrogen", "efficiency": 0.8}
    tank = {"kind": "storage", "carrier": "hydrogen", "capacity_kwh": 10, "max_charge_kw": 5}
    tank |= {"max_discharge_kw": 5, "charge_efficiency": 1, "discharge_efficiency": 1}
    power = {"price_eur_kwh": NIGHT_AND_DAY, "load_kw": 1}
    site = {"carriers": {"electricity": power, "hydrogen": {}}}
    back = {"capacity_kw": 0.5, "efficiency": 0.5}
    offers = {"cell": stove(equipment=cell, cost_eur=9, reverse=back)}
    result = solved(site, candidates=offers | {"tank": stove(equipment=tank, cost_eur=1)})
    assert cost(result, "do_nothing") - cost(result) == approx(365 * (3 * 0.3 - 7.5 * 0.1) - 10)


def test_servers_heat_the_building_and_dump_what_is_left():
    # 2 kW of servers give 1.6 kW of heat, of which the building takes 1.
    rack = STOVE | {"input": "electricity", "output": "computing", "capacity_kw": 2}
    site = {
        "carriers": POWER | {"computing": {"load_kw": 2}},
        "equipment": {"rack": rack | {"byproducts": {"heat": 0.8}}},
    }
    assert cost(solved(site, existing={"rack": {"dumps_byproducts": True}})) == approx(2 * 1752)


@pytest.mark.parametrize(("charger_kw", "eur_night"), [(11, 2.0), (2, 12 * 0.1 + 8 * 0.3)])
def test_a_car_takes_its_energy_in_the_cheapest_hours_of_its_stay(charger_kw, eur_night):
    car = {"kind": "ev", "capacity_kwh": 40, "max_charge_kw": charger_kw, "charge_efficiency": 1}
    car["plugged_in"] = [{"from": "18:00", "to": "07:00"}]
    site = {
        "carriers": {"electricity": {"price_eur_kwh": NIGHT_AND_DAY}},
        "equipment": {"car": car},
    }
    assert cost(solved(site)) == approx(876 + 365 * eur_night)


@pytest.mark.parametrize(("eur_each", "units", "total_eur"), [(50, 12, 700), (70, 10, 800)])
def test_a_larger_order_is_taken_if_its_band_makes_it_cheaper(eur_each, units, total_eur):
    # Ten units cover the demand, at 80 € each. From twelve they cost less, after 100 € for a crane.
    bands = [{"from_units": 12, "cost_eur": eur_each, "fixed_cost_eur": 100}]
    small = STOVE | {"capacity_kw": 0.1}
    offer = stove(equipment=small, cost_eur=80, max_units=20, price_bands=bands)
    result = solved(candidates={"s": offer})
    assert (steps(result), cost(result)) == ([(1, "all", "buy", "s", units)], approx(total_eur))


def test_a_cap_on_grid_usage_limits_electric_heat():
    # 1.5 times the load of 1 kW leaves 0.5 kW for the heater.
    site = {"carriers": {"electricity": {"price_eur_kwh": 0.05, "load_kw": 1}}}
    heater = stove(equipment=STOVE | {"input": "electricity"}, cost_eur=100, whole_units=False)
    result = solved(site, max_grid_usage=1.5, candidates={"heater": heater})
    assert steps(result) == [(1, "all", "buy", "heater", 0.5)]
    assert result["invest"]["indicators"]["grid_usage_import"] == approx(1.5)
    with pytest.raises(InputError, match="the cap on grid usage"):
        solved(site, max_grid_usage=0.9)


def test_a_tank_can_be_bought_to_heat_water_at_night():
    # 1000 l hold 17 kWh between 45 and 60 °C, so all the 12 kWh of a day come at 0.1 €, not 0.25.
    tank = {"kind": "tank", "volume_l": 1000, "heater_kw": 3, "loss_w_k": 0}
    water = {"price_eur_kwh": 0.25, "load_kw": 0.5}
    site = {"carriers": {"electricity": {"price_eur_kwh": NIGHT_AND_DAY}, "hot_water": water}}
    result = solved(site, candidates={"tank": stove(equipment=tank, cost_eur=200)})
    assert cost(result) == approx(876 + 200 + 365 * 12 * 0.1)
    assert result["invest"]["now"][0]["size_unit"] == "l"


def test_a_heat_pumps_cooling_and_heating_take_turns_and_its_backup_helps():
    # Cooling takes half of each hour, so it makes 0.5 kW of heat, and the backup the other 0.5.
    pump = {"kind": "heat_pump", "capacity_kw": 1, "rated_cop": 4, "supply_temp_c": 35}
    pump |= {"source_temp_c": 35, "rated_source_c": 35, "backup_kw": 1}
    pump["cooling"] = {"capacity_kw": 2, "rated_eer": 2.5}
    site = {
        "heating": {"supply_temp_c": 35},
        "zones": {"main": {"radiator": {"nominal_kw": 90}}},
        "carriers": POWER | {"heat": {"price_eur_kwh": None}, "cold": {"load_kw": 1}},
        "equipment": {"pump": pump},
    }
    assert cost(solved(site)) == approx(1752 * (1 / 2.5 + 0.5 / 4 + 0.5))
