from dataclasses import fields
from types import SimpleNamespace

import pytest

from builders import house, plan_day
from enrima_ctl.control.types import Setpoints, ZoneSetpoints
from enrima_ctl.core import quantities, signals
from enrima_ctl.feeds.sensors import Channel
from enrima_ctl.site import load_site
from enrima_ctl.site.inputs import Sensor
from enrima_sim.runs.loop import controller_policy, run_policy
from enrima_sim.scenario import build_scenario

# The longer of two endings comes first.
ENDINGS = {
    "_eur_kwh": "€/kWh",
    "_kg_kwh": "kg/kWh",
    "_eur_kg": "€/kg",
    "_eur_kw": "€/kW",
    "_m3_s": "m³/s",
    "_w_m2": "W/m²",
    "_kwh": "kWh",
    "_kw": "kW",
    "_kh": "K·h",
    "_eur": "€",
    "_kg": "kg",
    "_m3": "m³",
    "_c": "°C",
}


@pytest.fixture
def scratch_registries(monkeypatch):
    for name in ("COLUMNS", "READINGS", "ORDERS"):
        monkeypatch.setattr(signals, name, dict(getattr(signals, name)))


def undeclared(columns):
    return [name for name in columns if signals.find(name) is None]


def test_every_column_of_a_plan_is_declared():
    assert undeclared(plan_day(load_site("campus"), hours=4).columns) == []


def test_every_column_of_a_simulated_run_is_declared():
    scenario = build_scenario(load_site("campus"), days=0.125)
    trace = run_policy(scenario, controller_policy(scenario.site))
    assert undeclared(trace.columns) == []


def test_a_name_that_ends_in_a_unit_is_declared_in_that_unit():
    for signal in signals.COLUMNS.values():
        units = [unit for ending, unit in ENDINGS.items() if signal.quantity.endswith(ending)]
        assert not units or signal.unit == units[0], signal


def test_columns_are_named_and_found_by_their_owner():
    columns = {"zone.hall.temp_c": 1, "zone.hall.mass_temp_c": 2, "zone.gym.temp_c": 3}
    assert signals.ZONE_TEMP.by_owner(columns) == {"hall": 1, "gym": 3}
    assert signals.owners(columns, "zone") == ["hall", "gym"]
    assert signals.find(signals.ZONE_TEMP.of("hall")) is signals.ZONE_TEMP
    assert signals.find("flow.heat.temp_c") is signals.FLOW
    assert signals.find("zone.hall.unheard_of") is None
    with pytest.raises(ValueError, match="needs the name of its zone"):
        _ = signals.ZONE_TEMP.name


def test_every_number_of_the_setpoints_is_an_order_with_a_column_and_a_topic():
    zone = ZoneSetpoints(20.0, 24.0, 0.001, 0.5, 0.3, 18.0)
    setpoints = Setpoints({"hall": zone}, 55.0, {"boiler": 7.0}, {"gas": 8.0}, {"electricity": 0.0})
    found = {o.topic(n): (o.signal.of(n), v) for o, n, v in signals.ordered_values(setpoints)}
    assert {f"{field.name}/hall" for field in fields(zone)} <= set(found)
    assert found["zone_temp_c/hall"] == ("zone.hall.setpoint_c", 20.0)
    assert found["supply_water_temp_c"] == ("supply_water_temp_c", 55.0)
    assert found["equipment_kw/boiler"] == ("equipment.boiler.power_kw", 7.0)
    assert found["sale_kw/electricity"] == ("carrier.electricity.sale_kw", 0.0)


@pytest.mark.usefixtures("scratch_registries")
def test_code_outside_the_package_can_declare_more():
    brine = signals.column("equipment", "brine_temp_c", "°C", "Brine temperature", "end")
    signals.reading("brine_temp", "equipment", quantities.OUTDOOR, measures=brine, max_jump=2.0)
    assert signals.sampling_of("equipment.borehole.brine_temp_c") == "end"
    channel = Channel("brine_temp/borehole", Sensor(), house())
    assert (channel.low, channel.high, channel.max_jump, channel.averaged) == (-60, 60, 2, False)

    signals.ORDERS.clear()
    order = signals.order("brine_c", "devices", brine)
    setpoints = SimpleNamespace(devices={"borehole": {"brine_c": 4.0}, "car": {"power_kw": 3.0}})
    assert list(signals.ordered_values(setpoints)) == [(order, "borehole", 4.0)]


@pytest.mark.usefixtures("scratch_registries")
def test_a_name_cannot_be_declared_with_two_meanings():
    assert signals.column("equipment", "power_kw", "kW", "Power") is signals.POWER
    with pytest.raises(ValueError, match="already declared"):
        signals.column("equipment", "power_kw", "W", "Power")
