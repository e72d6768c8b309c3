"""Made-up runs of the campus, which balance but need no solver."""

from datetime import datetime

import numpy as np
import pytest

from enrima_ctl.core.trace import Trace
from enrima_ctl.site import load_site
from enrima_ctl.site.load import change_site
from enrima_sim.runs.result import Comparison


def _trace(site, edges, seed, cost_factor):
    rng = np.random.default_rng(seed)
    steps, hours = len(edges) - 1, np.diff(edges) / 3600
    day = np.sin(2 * np.pi * (edges[1:] / 86400 - 0.25))
    columns = {"outdoor_temp_c": 3 + 4 * day}
    heat = np.zeros(steps)
    for zone in site.zones:
        low = np.where(day > 0, 21.0, 16.0)
        zone_heat = np.maximum(0, 6 - 5 * day + rng.normal(0, 1, steps))
        heat += zone_heat
        columns |= {
            f"zone.{zone}.temp_c": 20 + 2 * day + rng.normal(0, 0.1, steps),
            f"zone.{zone}.setpoint_c": low,
            f"zone.{zone}.comfort_min_c": low,
            f"zone.{zone}.comfort_max_c": np.full(steps, 25.0),
            f"zone.{zone}.heat_kw": zone_heat,
            f"zone.{zone}.radiator_flow_m3_s": zone_heat / 80000,
            f"zone.{zone}.air_flow_m3_s": 0.3 * (day > 0),
            f"flow.heat.{zone}": -zone_heat,
        }
    pv, battery = 25 * np.maximum(day, 0), -4 * day
    net = heat / 4 + 5 - pv - battery
    purchase, sale, price = np.maximum(net, 0), np.maximum(-net, 0), 0.2 + 0.05 * day
    columns |= {
        "flow.heat.heat_pump": 0.75 * heat,
        "flow.heat.boiler": 0.25 * heat,
        "flow.gas.boiler": -0.25 * heat / 0.92,
        "flow.gas.purchase": 0.25 * heat / 0.92,
        "flow.electricity.heat_pump": -heat / 4,
        "flow.electricity.load": np.full(steps, -5.0),
        "flow.electricity.pv": pv,
        "flow.electricity.battery": battery,
        "flow.electricity.purchase": purchase,
        "flow.electricity.sale": -sale,
        "equipment.battery.level_kwh": 20 + 10 * day,
        "carrier.electricity.purchase_kw": purchase,
        "carrier.electricity.sale_kw": sale,
        "carrier.electricity.price_eur_kwh": price,
        "carrier.electricity.price_estimated": 1.0 * (np.arange(steps) >= 0.75 * steps),
        "cost_eur": cost_factor * hours,
        "co2_kg": 2 * cost_factor * hours,
        "primary_energy_kwh": 10 * cost_factor * hours,
        "too_cold_kh": 0.01 * hours,
        "too_warm_kh": np.zeros(steps),
    }
    return Trace(edges, columns)


def made_up(days=4, step_minutes=60, start="2024-01-08", zones=2, **changes):
    """An hour costs 0.90 € under the controller, 1 € under the rules, and more under the timers."""
    site = load_site("campus")
    hall = site.zones["hall"].model_dump(by_alias=True)
    site = change_site(site, {"zones": {f"room_{n}": hall for n in range(zones - 2)}, **changes})
    first = datetime.fromisoformat(start).replace(tzinfo=site.location.zone).timestamp()
    edges = first + 60.0 * step_minutes * np.arange(days * 1440 // step_minutes + 1)
    costs = {"mpc": 0.9, "constant": 1.2, "schedule": 1.1, "rules": 1.0}
    traces = {name: _trace(site, edges, len(name), cost) for name, cost in costs.items()}
    return Comparison(site, traces, 2.0, [10.0] * days, 0, ["The weather is made up."])


@pytest.fixture(scope="session")
def make_comparison():
    return made_up
