"""The paper's cases and policy scenarios, solved."""

from typing import Any, cast

import numpy as np

from enrima_ctl.control.single_plan import midnight_s, outlook_over
from enrima_ctl.core.series import HOUR_S
from enrima_ctl.core.trace import Trace
from enrima_ctl.equipment import Solar
from enrima_ctl.site import Site, bundled_dir, load_site
from enrima_ctl.site.load import change_site
from enrima_ctl.site.schema import Strategy
from enrima_sim.paper.accounting import published_plan
from enrima_sim.paper.printed import KEYS, PRINTED
from enrima_sim.runs.what_if import with_co2_tax, with_tariff, with_temperature_cap

SCENARIOS = {
    "fasad": (
        "baseline",
        "a CO₂ tax of 0.02 €/kg",
        "temperatures capped at 21 °C",
        "7.58 kW of solar thermal",
    ),
    "pinkafeld": (
        "baseline",
        "100 kW of PV on a feed-in tariff",
        "a time-of-use tariff",
        "75 kW of solar thermal",
    ),
}
_FLAT_LOAD = "The hourly electricity load was never published, and is assumed flat."
_FIRST_RETURN_C = {"fasad": 50.0, "pinkafeld": 40.0}
_TIME_OF_USE = [0.1405] * 7 + [0.1601] * 7 + [0.1513] * 3 + [0.1601] * 3 + [0.1405] * 4


def assumption(site: str, scenario: int, key: str) -> str | None:
    """Why a figure cannot follow from what the paper prints, if so."""
    if site == "pinkafeld" and (key == "co2_kg" or (scenario, key) == (3, "cost_eur")):
        return _FLAT_LOAD
    if (site, scenario) == ("fasad", 4) and not key.endswith(("heat_kwh", "electricity_kwh")):
        return "The paper implies 47.5 kWh of solar heat; its rule for availability gives 9."
    return None


def scenario_site(name: str, scenario: int) -> Site:
    """A published site under one of the paper's policy measures."""
    site = load_site(bundled_dir() / f"{name}.toml")
    if name == "pinkafeld":  # The paper's solver never found that Eq. 8 rewards recirculating.
        site = change_site(
            site, {"zones": {"main": {"ventilation": {"min_outside_fraction": 0.5}}}}
        )
    if scenario == 4:
        capacity_kw = 7.58 if name == "fasad" else 75.0
        panels = Solar(output="heat", capacity_kw=capacity_kw, performance_ratio=1).model_dump()
        return change_site(site, {"equipment": {"solar_thermal": panels}})
    if (name, scenario) == ("fasad", 2):
        return with_co2_tax(site, 0.02)
    if (name, scenario) == ("fasad", 3):  # The paper caps setpoints, and the night's are under it.
        night = {"comfort": site.zones["main"].comfort.model_dump(include={"min_c", "max_c"})}
        return change_site(with_temperature_cap(site, 21.0), {"zones": {"main": night}})
    if scenario == 2:
        feed_in = {"electricity": {"sale_price_eur_kwh": 0.1812, "metering": "separate"}}
        return change_site(site, {"carriers": feed_in, "equipment": {"pv": {"capacity_kw": 100}}})
    return with_tariff(site, "electricity", _TIME_OF_USE) if scenario == 3 else site


def solve(site: Site, case: Strategy) -> Trace:
    """The winter day. Panels get the sun of the step's end, and the zone that of its start."""
    edges = midnight_s(site, site.typical_day.date) + HOUR_S * np.arange(25)
    outlook = outlook_over(site, edges, {})
    for name, available_kw in outlook.group("equipment").items():
        outlook.columns[f"equipment.{name}"] = np.roll(available_kw, -1)
    return published_plan(site, outlook, case, _FIRST_RETURN_C[site.name])


def _space_heat_share(site: Site, plan: Trace) -> dict[str, float]:
    """The part of the bill and of the CO₂ that Tables 2 and 4 put down to the zone.

    Each hour's heat shares that hour's fuel with hot water. A CHP unit's fuel counts whole in
    the cost, and by its share of the output in the CO₂.
    """
    zone_kw = plan["zone.main.heat_kw"]
    share = zone_kw / np.maximum(zone_kw + plan["carrier.heat.load_kw"], 1e-9)
    fuel = "gas" if "gas" in site.carriers else "heat"
    bought_kwh = emitting_kwh = plan[f"carrier.{fuel}.purchase_kw"]
    if "chp" in site.equipment:
        power_kw, heat_kw = plan["flow.electricity.chp"], plan["flow.heat.chp"]
        electric = power_kw / np.maximum(power_kw + heat_kw, 1e-9)
        emitting_kwh = bought_kwh + electric * plan["flow.gas.chp"]
    fans_kwh = plan["zone.main.hvac_electricity_kw"]
    co2_kg = share * emitting_kwh * plan[f"carrier.{fuel}.co2_kg_kwh"]
    cost_eur = share * bought_kwh * plan[f"carrier.{fuel}.price_eur_kwh"]
    cost_eur += fans_kwh * plan["carrier.electricity.price_eur_kwh"]
    co2_kg += fans_kwh * plan["carrier.electricity.co2_kg_kwh"]
    cost_eur += co2_kg * plan["co2_tax_eur_kg"]
    return {"space_heat_cost_eur": float(cost_eur.sum()), "space_heat_co2_kg": float(co2_kg.sum())}


def reproduce() -> list[dict[str, Any]]:
    """A row for each line of Tables 2 to 5."""
    rows = []
    for (name, case, scenario), printed in PRINTED.items():
        site = scenario_site(name, scenario)
        plan = solve(site, cast(Strategy, case))
        rows.append(
            {
                "site": name,
                "case": case,
                "scenario": scenario,
                "ours": plan.totals() | _space_heat_share(site, plan),
                "paper": dict(zip(KEYS, printed, strict=True)) | {"discomfort_kh": 0.0},
                "assumptions": {k: why for k in KEYS if (why := assumption(name, scenario, k))},
            }
        )
    return rows
