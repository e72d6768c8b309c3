"""The house of battery.py with export, against EMHASS: battery_export.py [--days N]

First each day's plan with true forecasts, from half full to half full. Then a closed loop, in which
EMHASS plans each hour from the forecasts that this controller made. It needs `emhass==0.18.7`.
"""

import argparse
import asyncio
import logging
from dataclasses import replace
from pathlib import Path

import emhass
import numpy as np
import pandas as pd
from battery import METERS, SEASONS, TARIFFS, bill_eur, house, season
from emhass import utils
from emhass.optimization import Optimization
from year import print_row

from enrima_ctl.control.single_plan import outlook_over, plan_once, start_at
from enrima_ctl.core.trace import Trace
from enrima_sim.runs.loop import controller_policy, run_policy

SETTINGS = {
    "optimization_time_step": 60,
    "lp_solver_mip_rel_gap": 0.0,
    "num_threads": 1,
    "number_of_deferrable_loads": 0,
    "set_use_pv": True,
    "compute_curtailment": True,
    "set_use_battery": True,
    "set_nodischarge_to_grid": False,
    "maximum_power_from_grid": 50_000,
    "maximum_power_to_grid": 50_000,
    "battery_charge_power_max": 5000,
    "battery_discharge_power_max": 5000,
    "battery_nominal_energy_capacity": 10_000,
    "battery_minimum_state_of_charge": 0.0,
    "battery_maximum_state_of_charge": 1.0,
}


def optimiser(steps: int) -> Optimization:
    log, data = logging.getLogger("emhass"), Path(emhass.__file__).parent / "data"
    paths = {"associations_path": data / "associations.csv", "data_path": data}
    config = asyncio.run(utils.build_config(paths, log, data / "config_defaults.json"))
    params = asyncio.run(utils.build_params(paths, {"time_zone": "UTC"}, config | SETTINGS, log))
    tables = utils.get_yaml_parse(params, log)
    return Optimization(*tables, "buy", "sell", "profit", paths, log, num_timesteps=steps)


def their_plan(solver: Optimization, outlook: Trace, level: float) -> tuple[np.ndarray, np.ndarray]:
    """The purchase, less the sale, and the battery's charging, in kW."""
    meter = outlook.group("carrier.electricity")
    prices = meter["price_eur_kwh"], meter["sale_price_eur_kwh"]
    index = pd.to_datetime(outlook.edges[:-1], unit="s", utc=True)
    frame = pd.DataFrame(dict(zip(("buy", "sell"), prices, strict=True)), index=index)
    watts = 1000 * outlook["equipment.pv.available_kw"], 1000 * meter["load_kw"]
    found = solver.perform_optimization(frame, *watts, *prices, soc_init=level, soc_final=0.5)
    assert found["optim_status"].iloc[0] == "Optimal"
    return found["P_grid"].to_numpy() / 1000, -found["P_batt"].to_numpy() / 1000


def compare_plans(tariff: str, days: int) -> None:
    site, solver, bills = house(tariff, equipment={"battery": {"export": True}}), optimiser(24), []
    for month in SEASONS.values():
        scenario = season(site, month, days, 0)
        for day in range(days):
            outlook = outlook_over(site, scenario.edges[24 * day : 24 * day + 25], scenario.series)
            meter = plan_once(site, outlook, start_at(site)).group("carrier.electricity")
            nets_kw = meter["purchase_kw"] - meter["sale_kw"], their_plan(solver, outlook, 0.5)[0]
            rates = (
                np.where(kw > 0, meter["price_eur_kwh"], meter["sale_price_eur_kwh"])
                for kw in nets_kw
            )
            bills.append([kw @ rate for kw, rate in zip(nets_kw, rates, strict=True)])
    worst = f"{np.max(np.subtract(*np.transpose(bills))):+.3f}"
    print_row(f"`{tariff}`", "Plans", *(f"{eur:.2f}" for eur in np.sum(bills, axis=0)), worst)


def closed_loop_eur(tariff: str, month: int, days: int) -> tuple[float, float]:
    """Where EMHASS plans no trade, its battery balances the meter. Elsewhere it takes its power."""
    site = house(tariff, equipment={"battery": {"export": True}}, inputs={"sensors": METERS})
    scenario, decisions = season(site, month, days, 0), []
    ours = run_policy(scenario, controller_policy(site), lambda _, each: decisions.append(each))
    solver, turns = optimiser(len(decisions[0].plan)), iter(decisions)

    def theirs(now, observation):
        decision = next(turns)
        grid_kw, battery_kw = their_plan(
            solver, decision.plan, observation.readings["level/battery"]
        )
        low_kw, high_kw = (-5.0, 5.0) if abs(grid_kw[0]) < 0.01 else (battery_kw[0],) * 2
        devices = decision.setpoints.devices | {"battery": {"min_kw": low_kw, "max_kw": high_kw}}
        return replace(decision, setpoints=replace(decision.setpoints, devices=devices))

    return bill_eur(ours), bill_eur(run_policy(scenario, theirs))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=4, help="in each season")
    days = parser.parse_args().days
    print_row("Tariff", "Test", "This controller, €", "EMHASS, €", "Ours less theirs, at worst")
    print("|---" * 5 + "|")
    for tariff in TARIFFS:
        compare_plans(tariff, days)
        bills = np.array([closed_loop_eur(tariff, month, days) for month in SEASONS.values()])
        worst = f"{np.max(bills[:, 0] - bills[:, 1]):+.3f}"
        print_row("", "Closed loop", *(f"{eur:.2f}" for eur in bills.sum(axis=0)), worst)
