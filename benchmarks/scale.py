"""The time of a controller step as zones and horizon grow, with a heat pump and storage."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import statistics
import time

from enrima_ctl.control.controller import Controller
from enrima_ctl.control.types import Decision, Observation
from enrima_ctl.site import Site, load_site
from enrima_ctl.site.load import parse_site
from enrima_sim.runs.loop import run_policy
from enrima_sim.scenario import build_scenario

SIZES = ((5, 48), (10, 48), (20, 12), (20, 24), (20, 48))
CONSTRUCTIONS = ("light", "medium", "heavy")


def block(zones: int, horizon_hours: int) -> Site:
    """A row of coupled offices that differ in size, mass, orientation and hours."""

    def zone(k: int) -> dict[str, object]:
        hours = {"days": "weekdays", "from": f"{6 + k % 4}:00", "to": f"{16 + k % 3}:30"}
        return {
            "floor_area_m2": 80 + 10 * (k % 5),
            "envelope_area_m2": 120,
            "envelope_u_w_m2k": 0.4,
            "construction": CONSTRUCTIONS[k % 3],
            "windows": [{"area_m2": 12, "azimuth_deg": 90 * (k % 4)}],
            "radiator": {"nominal_kw": 12},
            "ventilation": {"fresh_air_m3_s": 0.04, "max_flow_m3_s": 0.4},
            "gain_w_m2": {"default": 2, "periods": [hours | {"value": 14}]},
            "comfort": {"occupied": [hours | {"min_c": 21, "max_c": 25}]},
            "neighbours_kw_k": {f"z{k - 1}": 0.05} if k else {},
        }

    def store(carrier: str, kwh: float) -> dict[str, object]:
        rates = {"max_charge_kw": kwh / 3, "max_discharge_kw": kwh / 3}
        return {"kind": "storage", "carrier": carrier, "capacity_kwh": kwh, **rates}

    campus = load_site("campus").model_dump(by_alias=True)
    power = {"price_eur_kwh": campus["carriers"]["electricity"]["price_eur_kwh"], "load_kw": zones}
    tables = {
        "name": "block",
        "heating": {"supply_temp_c": 50},
        "control": {"step_minutes": 15, "horizon_hours": horizon_hours},
        "zones": {f"z{k}": zone(k) for k in range(zones)},
        "carriers": {"electricity": power | {"sale_price_eur_kwh": 0.05}, "heat": {}},
        "equipment": {
            "heat_pump": {"kind": "heat_pump", "capacity_kw": 5 * zones, "rated_cop": 4.4},
            "pv": {"kind": "solar", "capacity_kw": 3 * zones},
            "battery": store("electricity", 4 * zones),
            "tank": store("heat", 6 * zones),
        },
    }
    shared = {key: campus[key] for key in ("location", "typical_day")}
    return parse_site(tables | shared, "block")


def measure(site: Site) -> str:
    """Eight hours from midnight, which take in the morning's warm-up."""
    began = time.perf_counter()
    controller, seconds = Controller(site), []
    built_s = time.perf_counter() - began

    def policy(now: float, observation: Observation) -> Decision:
        decision = controller.step(now, observation)
        assert decision.mode == "optimal", decision.failure
        seconds.append(decision.solve_ms / 1000)
        return decision

    run_policy(build_scenario(site, days=1 / 3), policy)
    first, *later = seconds
    return f"{statistics.median(later):.2f} | {max(later):.2f} | {built_s + first:.1f}"


def main() -> None:
    print("| Zones | Horizon, h | Median step, s | Slowest, s | Build and first step, s |")
    for zones, hours in SIZES:
        print(f"| {zones} | {hours} | {measure(block(zones, hours))} |", flush=True)


if __name__ == "__main__":
    main()
