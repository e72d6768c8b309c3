"""Plans with on/off units, beside a mixed-integer program that shares no code with them."""

from datetime import timedelta

import highspy
import numpy as np
import pytest

from builders import WEDNESDAY, house, plan_day, run_json
from enrima_ctl.cli.main import main
from enrima_ctl.control.controller import Controller
from enrima_ctl.control.horizon import horizon_edges
from enrima_ctl.control.single_plan import imbalances, midnight_s, outlook_over, start_at
from enrima_ctl.control.types import Observation
from enrima_ctl.model.site_model import SiteModel

HOURS = 24
GAS_EUR_KWH, DUMPED_EUR_KWH, BOILER_EFFICIENCY = 0.08, 10.0, 0.92
CHP_KW, CHP_ELECTRIC, CHP_HEAT, CHP_UPKEEP_EUR_KWH = 6.0, 0.3, 0.58, 0.02
MIN_LOAD, RUN_H, REST_H, START_EUR = 0.6, 3, 2, 0.15
STORE_KWH, STORE_KW, STORE_EFFICIENCY = 12.0, 4.0, 0.95


def cogeneration_site(stored):
    """A CHP unit beside a boiler, and a store of each of these carriers. The zone needs nothing."""
    stores = {
        f"{carrier}_store": {"kind": "storage", "carrier": carrier, "capacity_kwh": STORE_KWH}
        | {"max_charge_kw": STORE_KW, "max_discharge_kw": STORE_KW, "loss_per_h": 0}
        | {"charge_efficiency": STORE_EFFICIENCY, "discharge_efficiency": STORE_EFFICIENCY}
        for carrier in stored
    }
    fired = {"kind": "converter", "input": "gas"}
    chp = {"output": "power", "capacity_kw": CHP_KW, "efficiency": CHP_ELECTRIC}
    chp |= {"byproducts": {"process": CHP_HEAT}, "running_cost_eur_kwh": CHP_UPKEEP_EUR_KWH}
    chp |= {"min_load": MIN_LOAD, "min_run_minutes": 60 * RUN_H, "min_off_minutes": 60 * REST_H}
    boiler = {"output": "process", "capacity_kw": 60, "efficiency": BOILER_EFFICIENCY}
    return house(
        zones={"main": {"comfort": {"min_c": 10, "max_c": 35, "occupied": []}}},
        typical_day={"outdoor_temp_c": 20, "zone_temp_c": 20},
        carriers={
            "power": {"price_eur_kwh": 0.2, "sale_price_eur_kwh": 0.05},
            "gas": {"price_eur_kwh": GAS_EUR_KWH},
            "process": {},
        },
        equipment={"chp": fired | chp | {"start_cost_eur": START_EUR}, "boiler": fired | boiler}
        | stores,
    )


def random_day(seed):
    """Heat loads that cross what the unit makes at its least, and prices that cross its cost."""
    random, hour = np.random.default_rng(seed), np.arange(HOURS)

    def wave(mean, swing, noise):
        phase = 2 * np.pi * (hour / random.choice([12, 24]) + random.uniform())
        return (mean + swing * np.sin(phase) + random.normal(0, noise, HOURS)).clip(0.01)

    spot = wave(random.uniform(0.05, 0.15), 0.06, 0.02)
    return {
        "load_power_kw": wave(random.uniform(2, 6), 2, 1.5),
        "load_process_kw": wave(random.uniform(4, 12), 4, 1.5),
        "price_power_eur_kwh": 1.2 * spot + 0.12,
        "sale_price_power_eur_kwh": spot,
    }


def exact(day, stored):
    """The least cost of a day, and the heat that is dumped at that cost."""
    model = highspy.Highs()
    model.silent()
    model.setOptionValue("mip_rel_gap", 1e-6)
    on, start = model.addBinaries(HOURS), model.addBinaries(HOURS)
    chp, boiler, bought, sold, dumped = (model.addVariables(HOURS) for _ in range(5))
    given = {"power": [0.0] * HOURS, "process": [0.0] * HOURS}
    for carrier in stored:
        level, charges = STORE_KWH / 2, model.addBinaries(HOURS)
        for k in range(HOURS):
            charge, discharge = model.addVariable(), model.addVariable()
            model.addConstr(charge <= STORE_KW * charges[k])
            model.addConstr(discharge <= STORE_KW * (1 - charges[k]))
            was, level = level, model.addVariable(STORE_KWH / 2 * (k == HOURS - 1), STORE_KWH)
            model.addConstr(level - STORE_EFFICIENCY * charge + discharge / STORE_EFFICIENCY == was)
            given[carrier][k] = discharge - charge
    cost = 0.0
    for k in range(HOURS):
        was_on = on[k - 1] if k else 0.0
        model.addConstr(start[k] >= on[k] - was_on)
        for later in on[k + 1 : k + RUN_H]:
            model.addConstr(later >= on[k] - was_on)
        for later in on[k + 1 : k + REST_H]:
            model.addConstr(later <= 1 - was_on + on[k])
        model.addConstr(chp[k] <= CHP_KW * on[k])
        model.addConstr(chp[k] >= MIN_LOAD * CHP_KW * on[k])
        model.addConstr(sold[k] <= chp[k])
        model.addConstr(chp[k] + bought[k] - sold[k] + given["power"][k] == day["load_power_kw"][k])
        heat = chp[k] * (CHP_HEAT / CHP_ELECTRIC) + boiler[k] - dumped[k] + given["process"][k]
        model.addConstr(heat == day["load_process_kw"][k])
        cost += GAS_EUR_KWH * (chp[k] / CHP_ELECTRIC + boiler[k] / BOILER_EFFICIENCY)
        cost += CHP_UPKEEP_EUR_KWH * chp[k] + START_EUR * start[k] + DUMPED_EUR_KWH * dumped[k]
        cost += bought[k] * day["price_power_eur_kwh"][k]
        cost -= sold[k] * day["sale_price_power_eur_kwh"][k]
    model.minimize(cost)
    assert model.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return model.getObjectiveValue(), sum(model.vals(dumped))


@pytest.mark.parametrize(
    "stored",
    [
        pytest.param((), id="no stores"),
        pytest.param(("process",), id="tank", marks=pytest.mark.slow),
        pytest.param(("process", "power"), id="tank and battery", marks=pytest.mark.slow),
    ],
)
def test_the_worst_of_30_days_is_within_1_percent_of_an_exact_milp_and_dumps_no_more(stored):
    site, excesses, starts = cogeneration_site(stored), [], []
    for seed in range(30):
        day = random_day(seed)
        plan = plan_day(site, day=WEDNESDAY + timedelta(days=seed), **day)
        best_eur, dumped_kwh = exact(day, stored)
        spilled_kwh = -plan["flow.process.spilled"].sum()
        assert spilled_kwh < dumped_kwh + 0.01
        assert bool(imbalances(site, plan)) == (spilled_kwh > 0.05)
        excesses.append((plan["cost_eur"].sum() + DUMPED_EUR_KWH * spilled_kwh) / best_eur - 1)
        starts.append(plan["equipment.chp.starts"].sum())
    print(f"Excess: {min(excesses):+.3%} to {max(excesses):+.3%}")
    # A plan that is cheaper than the optimum has broken a rule.
    assert min(excesses) > -1e-4 and max(excesses) < 0.01
    assert sum(count > 1 for count in starts) >= 5


SMALL_HOUSE = """
name = "small"
location = { timezone = "Europe/Vienna", latitude_deg = 48.2, longitude_deg = 16.4 }
heating.supply_temp_c = 50
typical_day = { outdoor_temp_c = %s, zone_temp_c = 20 }
[zones.main]
floor_area_m2 = 120
envelope_area_m2 = 300
envelope_u_w_m2k = 0.35
radiator.nominal_kw = 12
comfort.occupied = [{ from = "07:00", to = "22:00", min_c = 20, max_c = 24 }]
"""


def test_a_heat_pump_too_big_for_a_mild_day_cycles_and_leaves_nobody_cold(tmp_path, capsys):
    (path := tmp_path / "site.toml").write_text(
        SMALL_HOUSE % 8
        + """
        [carriers]
        heat = {}
        electricity.price_eur_kwh = 0.25
        [equipment.pump]
        kind = "heat_pump"
        capacity_kw = 8
        rated_cop = 4.5
        min_load = 0.4
        min_run_minutes = 60
        """
    )
    found = run_json(capsys, "plan", path)
    assert found["totals"]["too_cold_kh"] < 0.01
    assert found["totals"]["cost_eur"] <= 3.76
    assert found["warnings"] == []


def test_a_minimum_load_is_no_cause_to_raise_a_thermostat():
    pump = {"kind": "heat_pump", "capacity_kw": 30, "rated_cop": 4, "min_load": 0.6}
    site = house(carriers={"heat": {"price_eur_kwh": None}}, equipment={"pump": pump})
    now = midnight_s(site, WEDNESDAY) + 10 * 3600
    decision = Controller(site).step(now, Observation({"zone_temp/main": 21, "outdoor_temp": 5}))
    assert decision.plan["zone.main.temp_c"][0] > 21.8
    assert decision.setpoints.zones["main"].zone_temp_c == pytest.approx(21, abs=0.25)


def test_a_kept_schedule_gives_way_within_the_step_to_a_room_that_is_cold():
    pump = {"kind": "heat_pump", "capacity_kw": 30, "rated_cop": 4, "min_load": 0.3}
    site = house(
        control={"step_minutes": 15, "fine_hours": 2},
        carriers={"heat": {"price_eur_kwh": None}},
        equipment={"pump": pump},
    )
    model, now = SiteModel(site, 30), midnight_s(site, WEDNESDAY) + 10 * 3600
    powers_kw = [
        model.plan(
            outlook_over(site, horizon_edges(site, now + 900 * step), {}), start_at(site, air_c)
        )["equipment.pump.power_kw"][0]
        for step, air_c in enumerate((26.0, 25.9, 19.0))
    ]
    assert powers_kw[:2] == [0, 0] and powers_kw[2] > 9


def test_a_plan_that_must_dump_heat_dumps_the_least_and_warns(tmp_path, capsys):
    """Off the grid, 4 kW of power come with 2 kW of heat, of which 1 kW is wanted."""
    (path := tmp_path / "site.toml").write_text(
        SMALL_HOUSE % 20
        + """
        [carriers]
        heat.price_eur_kwh = 0.1
        gas.price_eur_kwh = 0.08
        power.load_kw = 4
        process.load_kw = 1
        [equipment.chp]
        kind = "converter"
        input = "gas"
        output = "power"
        capacity_kw = 6
        efficiency = 0.3
        byproducts.process = 0.15
        min_load = 0.6
        """
    )
    warning = "In this plan 24.0 kWh of process is thrown away."
    assert run_json(capsys, "plan", path)["warnings"] == [warning]
    assert main(["plan", str(path)]) == 0
    assert f"Warning: {warning}" in capsys.readouterr().out
