"""The controller against a tuned curve on houses that their site file describes badly.

    python benchmarks/released_house.py WEATHER.epw PRICES_2024.csv

The site file has only the keys of release 1, so it cannot say that there is a slab, or that the
rooms have no thermostats. The houses are RC networks that share no code with the simulator's.
Those named by a year have the figures of TABULA's German single-family houses, and the floor that
the i4b benchmark gives them (github.com/lfrison/i4b).
"""

import itertools
import sys
from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np

from enrima_ctl.core.series import Array
from enrima_ctl.site.load import load_site
from enrima_sim.plants.sensors import Senses
from enrima_sim.runs.backtest import Request, scenario_of
from enrima_sim.runs.loop import controller_policy
from enrima_sim.scenario import Scenario

SITE = Path(__file__).parent / "sites" / "released-house.toml"
STARTS = {"January": date(2024, 1, 1), "November": date(2024, 10, 28)}
TICK_H, CAPACITY_KW = 1 / 12, 9.0
LIMIT_C, MOST_COLD_KH = 20.0, 3.0


class House(NamedTuple):
    """Capacities in kWh/K and conductances in kW/K. The site file's are the same for all."""

    air: float
    slab: float
    wall: float
    air_wall: float
    wall_outdoors: float
    air_outdoors: float
    sun_share: float
    water: float = 1.1
    flow: float = 1.1
    water_slab: float = 1.1
    slab_air: float = 1.6


HOUSES = {
    "Screed": House(0.6, 5.0, 9.0, 1.5, 0.11, 0.07, 0.7),
    "Dry floor": House(0.6, 0.4, 6.0, 0.35, 0.35, 0.07, 0.5),
    "2016": House(0.52, 0.4, 7.9, 0.284, 0.284, 0.095, 0.8, 1.0, 0.92, 1.38, 2.0),
    "1995": House(0.34, 0.3, 5.1, 0.312, 0.312, 0.062, 0.4, 0.62, 0.96, 0.9, 1.32),
}


class Orders(NamedTuple):
    """What a house is told. Each field may be an array, for many runs at once."""

    supply_c: Array | float
    thermostat_c: Array | float = 99.0
    most_kw: Array | float = CAPACITY_KW


def simulate(run: Scenario, house: House, order: Callable[[int, Array], Orders], runs=1):
    """Cost, K·h too cold and starts after the settling days."""
    steps, ticks = run.steps, round(run.site.step_s / 3600 / TICK_H)
    air, wall, slab, water = (np.full(runs, c) for c in (20.5, 19.0, 23.0, 26.0))
    totals, was_on = np.zeros((3, runs)), np.ones(runs, bool)
    gains_kw = steps["zone.main.gain_kw"] + house.sun_share * steps["zone.main.solar_kw"]
    for step, outdoor_c in enumerate(steps["outdoor_temp_c"].tolist()):
        orders, bought_kw, cold_kh = order(step, air), 0.0, 0.0
        cop = 0.45 * (orders.supply_c + 278) / np.maximum(orders.supply_c + 3 - outdoor_c, 18)
        for _ in range(ticks):
            flow = house.flow * np.clip(0.5 + (orders.thermostat_c - air) / 0.5, 0, 1)
            heat_kw = np.clip(flow * (orders.supply_c - water), 0, orders.most_kw)
            to_slab, to_air = house.water_slab * (water - slab), house.slab_air * (slab - air)
            to_wall = house.air_wall * (air - wall)
            kept = gains_kw[step] + to_air - to_wall - house.air_outdoors * (air - outdoor_c)
            water = water + TICK_H * (heat_kw - to_slab) / house.water
            slab = slab + TICK_H * (to_slab - to_air) / house.slab
            wall = wall + TICK_H * (to_wall - house.wall_outdoors * (wall - outdoor_c)) / house.wall
            air = air + TICK_H * kept / house.air
            bought_kw = bought_kw + heat_kw / cop / ticks
            cold_kh = cold_kh + TICK_H * np.maximum(LIMIT_C - air, 0)
        is_on = bought_kw > 0.01
        if run.edges[step] >= run.start_s + run.settle_s:
            eur = bought_kw * ticks * TICK_H * steps["carrier.electricity.price_eur_kwh"][step]
            totals += eur, cold_kh, is_on & ~was_on
        was_on = is_on
    return totals


def tuned_curves(run: Scenario, house: House, wiring: str) -> tuple[Array, Array]:
    """The cheapest of some thousand curves that keeps the house warm, and of the plain ones.

    A plain curve has no room influence, and no thermostat that closes.
    """
    thermostats_c = [99.0] if wiring == "supply" else [20.5, 21.0, 22.0, 99.0]
    grid = itertools.product(
        np.arange(23, 36, 0.25), np.arange(0, 0.8, 0.1), (0, 2, 5), thermostats_c
    )
    level_c, slope, influence, thermostat_c = np.array(list(grid)).T
    outdoor_c = run.steps["outdoor_temp_c"]

    def order(step: int, air_c: Array) -> Orders:
        supply_c = level_c - slope * outdoor_c[step] + influence * (LIMIT_C + 0.5 - air_c)
        return Orders(supply_c.clip(25, 45), thermostat_c)

    totals = simulate(run, house, order, len(level_c))
    costs_eur = np.where(totals[1] <= MOST_COLD_KH, totals[0], np.inf)
    plain_eur = np.where((influence == 0) & (thermostat_c == 99), costs_eur, np.inf)
    return totals[:, costs_eur.argmin()], totals[:, plain_eur.argmin()]


def controlled(run: Scenario, house: House, wiring: str) -> Array:
    """The house obeys only the ``supply`` temperature, or ``all`` orders, with a thermostat."""
    senses, policy = Senses(run), controller_policy(run.site)
    outdoor_c = run.steps["outdoor_temp_c"]

    def order(step: int, air_c: Array) -> Orders:
        now = run.edges.item(step)
        readings = {"zone_temp/main": air_c.item(), "outdoor_temp": outdoor_c.item(step)}
        decision = policy(now, senses.observe(now, readings))
        told = decision.setpoints
        orders = Orders(told.supply_water_temp_c)
        if wiring == "all":
            orders = orders._replace(thermostat_c=told.zones["main"].zone_temp_c)
            pump = told.devices.get("heat_pump", {})
            runs = told.circuits["heating"].on and pump.get("mode") != "blocked"
            orders = orders._replace(most_kw=runs * (pump.get("max_output_kw") or CAPACITY_KW))
        return orders

    return simulate(run, house, order)[:, 0]


def main() -> None:
    weather, prices = map(Path, sys.argv[1:3])
    print("| House | Obeys | Month | Curve, € | Controller | Too cold, K·h | Starts | Plain |")
    print("|---" * 8 + "|")
    for name, wiring, month in itertools.product(HOUSES, ("supply", "all"), STARTS):
        request = Request(weather, prices, start=STARTS[month], days=35, settle_days=7)
        run = scenario_of(load_site(SITE), request)
        curve, plain = tuned_curves(run, HOUSES[name], wiring)
        own = controlled(run, HOUSES[name], wiring)
        print(
            f"| {name} | {wiring} | {month} | {curve[0]:.2f} | {own[0] / curve[0] - 1:+.1%} | "
            f"{own[1]:.1f} against {curve[1]:.1f} | {own[2]:.0f} against {curve[2]:.0f} | "
            f"{own[0] / plain[0] - 1:+.1%} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
