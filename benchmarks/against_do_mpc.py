"""The whole controller step beside do-mpc's, on Pinkafeld over 24 hourly steps.

Both plan from the same state and forecasts at every hour of a closed loop, in turn. do-mpc gets the
same equations, and only its `make_step` is timed. Our time includes estimate, forecast and guard.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import statistics
import time
import warnings

import casadi as ca
import numpy as np

from enrima_ctl.building.construction import thermal_model
from enrima_ctl.control.controller import Controller
from enrima_ctl.control.types import Decision, Observation
from enrima_ctl.core.trace import Trace
from enrima_ctl.physics import radiator
from enrima_ctl.physics.air import AIR_KJ_M3K, cooled_temp_c, mixed_temp_c
from enrima_ctl.site import Site, load_site
from enrima_sim.runs.loop import run_policy
from enrima_sim.scenario import build_scenario

with warnings.catch_warnings(action="ignore"):  # It lists the optional parts that it lacks.
    import do_mpc

DAYS, STEPS = 20, 24
INPUTS = {
    "outdoor_c": "outdoor_temp_c",
    "solar_kw": "zone.main.solar_kw",
    "gain_kw": "zone.main.gain_kw",
    "extra_kw": "zone.main.extra_gain_kw",
    "floor_c": "zone.main.comfort_min_c",
    "ceiling_c": "zone.main.comfort_max_c",
    "load_kw": "carrier.electricity.load_kw",
    "pv_kw": "equipment.pv.available_kw",
    "heat_eur_kwh": "carrier.heat.price_eur_kwh",
    "power_eur_kwh": "carrier.electricity.price_eur_kwh",
    "sale_eur_kwh": "carrier.electricity.sale_price_eur_kwh",
}
SCALES = {"heat_kw": 10, "vented": 1, "cooled": 1, "pv_kw": 1, "bought_kw": 5, "sold_kw": 5}


class Rival:
    """Pinkafeld in do-mpc, with its own scaling and warm starts."""

    def __init__(self, site: Site):
        zone = site.zones["main"]
        physics, air = thermal_model(zone), zone.ventilation
        self._air = air
        model = do_mpc.model.Model("discrete", "SX")
        was_c = model.set_variable("_x", "air_c")
        heat_kw, vented, cooled, pv_kw, bought_kw, sold_kw = (
            model.set_variable("_u", name) for name in SCALES
        )
        given = {name: model.set_variable("_tvp", name) for name in INPUTS}
        outdoor_c, flow = given["outdoor_c"], vented + cooled
        cooled_c = model.set_variable("_tvp", "cooled_c")
        vented_kw_k = AIR_KJ_M3K * air.max_outside_fraction * vented
        loss_kw_k, cooled_kw_k = physics.air_loss_kw_k + vented_kw_k, AIR_KJ_M3K * cooled
        gained_kw = heat_kw + given["solar_kw"] + given["gain_kw"] + given["extra_kw"]
        gained_kw += loss_kw_k * outdoor_c + cooled_kw_k * cooled_c
        stored_kw_k = physics.air_capacity_kwh_k
        air_c = (stored_kw_k * was_c + gained_kw) / (stored_kw_k + loss_kw_k + cooled_kw_k)
        coil_kw = cooled_kw_k * (
            mixed_temp_c(air.max_outside_fraction, outdoor_c, air_c) - cooled_c
        )
        used_kw = given["load_kw"] + air.fan_kw_per_m3_s * flow + air.cooling_kwh_per_kwh * coil_kw
        excess_k = site.heating.supply_temp_c - air_c
        full_kw = radiator.heat_kw(zone.radiator, zone.radiator.full_flow_m3_s, excess_k)
        trade_eur = given["power_eur_kwh"] * bought_kw - given["sale_eur_kwh"] * sold_kw
        expressions = {
            "cost": given["heat_eur_kwh"] * heat_kw + trade_eur,
            "cold": given["floor_c"] - air_c,
            "warm": air_c - given["ceiling_c"],
            "radiator": heat_kw - full_kw,
            "air_flow": flow - air.max_flow_m3_s,
            "coil": -coil_kw - 1e-6,
            "pv": pv_kw - given["pv_kw"] - 1e-6,
            "sale": sold_kw - pv_kw,
            "balance": used_kw + sold_kw - bought_kw - pv_kw,
        }
        for name, expression in expressions.items():
            model.set_expression(name, expression)
        model.set_rhs("air_c", air_c)
        model.setup()
        self._mpc = mpc = do_mpc.controller.MPC(model)
        mpc.settings.n_horizon, mpc.settings.t_step = STEPS, 3600
        mpc.settings.store_lagr_multiplier = False
        mpc.settings.supress_ipopt_output()
        mpc.set_objective(mterm=ca.DM(0), lterm=model.aux["cost"])
        mpc.set_rterm(**dict.fromkeys(SCALES, 0.0))
        for name in ("cold", "warm"):
            mpc.set_nl_cons(name, model.aux[name], 0, True, site.comfort_price_eur_kh("main"))
        for name in ("radiator", "air_flow", "coil", "pv", "sale", "balance"):
            mpc.set_nl_cons(name, model.aux[name], 0)
        for name, size in SCALES.items():
            mpc.bounds["lower", "_u", name], mpc.scaling["_u", name] = 0, size
        self._inputs = mpc.get_tvp_template()
        mpc.set_tvp_fun(lambda _: self._inputs)
        mpc.setup()
        mpc.set_initial_guess()

    def plan(self, air_c: float, inputs: Trace) -> tuple[float, float]:
        """The plan's cost, and the milliseconds of ``make_step`` alone."""
        air = self._air
        cooled_c = cooled_temp_c(
            inputs["outdoor_temp_c"], air.supply_air_outdoor_c, air.supply_air_c
        )
        table = np.array([*(inputs[column] for column in INPUTS.values()), cooled_c]).T
        self._inputs.master = ca.DM(np.vstack([table, table[-1]]).ravel())
        began = time.perf_counter()
        self._mpc.make_step(np.array([air_c]))
        took_ms = (time.perf_counter() - began) * 1000
        assert self._mpc.solver_stats["success"]
        return float(ca.sum1(ca.vertcat(*self._mpc.opt_aux_num["_aux", :, 0, "cost"]))), took_ms


def main() -> None:
    warnings.filterwarnings("ignore", r"\s*casadi: a numpy function")  # Called so by do-mpc.
    site = load_site("pinkafeld")
    controller, rival, physics = Controller(site), Rival(site), thermal_model(site.zones["main"])
    ours_ms, theirs_ms, gaps = [], [], []

    def policy(now: float, observation: Observation) -> Decision:
        began = time.perf_counter()
        decision = controller.step(now, observation)
        ours_ms.append((time.perf_counter() - began) * 1000)
        plan = decision.plan
        assert plan is not None and len(plan) == STEPS
        # The state that our plan started from, by its own first step.
        first = {name: values[0] for name, values in plan.group("zone.main").items()}
        net_kw = first["heat_kw"] + first["solar_kw"] + first["gain_kw"] + first["extra_gain_kw"]
        net_kw += physics.air_loss_kw_k * (plan["outdoor_temp_c"][0] - first["temp_c"])
        air_c = first["temp_c"] - (net_kw - first["removed_kw"]) / physics.air_capacity_kwh_k
        cost_eur, took_ms = rival.plan(air_c, plan)
        theirs_ms.append(took_ms)
        gaps.append(plan["cost_eur"].sum() / cost_eur - 1)
        return decision

    run_policy(build_scenario(site, days=DAYS), policy)
    ours, theirs = statistics.median(ours_ms), statistics.median(theirs_ms)
    print(f"Median of {len(gaps)} steps: ours {ours:.2f} ms, do-mpc {theirs:.1f} ms")
    print(f"{theirs / ours:.1f} times as fast (target 5, goal 10)")
    print(f"Our plans cost {min(gaps):+.4%} to {max(gaps):+.4%} against do-mpc's")
    if max(map(abs, gaps)) > 1e-3:
        raise SystemExit("The two do not reach the same cost.")


if __name__ == "__main__":
    main()
