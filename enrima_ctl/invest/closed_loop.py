"""What the controller adds to the first year's equipment, against tuned rules in the simulator."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from enrima_ctl.core.errors import InputError
from enrima_ctl.core.series import DAY_S, Array, Series
from enrima_ctl.invest.days import DAYS_PER_YEAR
from enrima_ctl.invest.demand import drawn_by_zones
from enrima_ctl.invest.stock import Stock
from enrima_ctl.invest.study import Mode
from enrima_ctl.invest.uses import with_occupancy
from enrima_ctl.invest.year import SiteYear
from enrima_ctl.report.headline import savings
from enrima_ctl.site.invest_options import PassiveMeasure
from enrima_ctl.site.load import lay_over, parse_site
from enrima_ctl.site.schema import Site
from enrima_sim.baselines.rules import run_rules, tune_rules
from enrima_sim.runs.loop import controller_policy, run_policy
from enrima_sim.scenario import build_scenario

_SPELLS, _SETTLE_DAYS = 4, 2
_NOT_CONTROLLED = ("also_draws", "reverse", "other_inputs")


def controller_gain(
    stock: Stock, plan: Array, days: int, tick: Callable[[], None] = lambda: None
) -> dict[str, float]:
    """The closed loop's figures on some days spread over the year, scaled to the year."""
    study = stock.study
    mode = study.modes[stock.mode_of(plan)[0]]
    year, units = study.years[mode.package], stock.units(plan)[0].tolist()
    site = _as_built(year.site, mode, units)
    series = _series(year, mode, units)
    totals, counted = np.zeros(4), 0
    for first, count in _spells(len(year.months), days):
        start_s = float(year.edges[0]) + (first - _SETTLE_DAYS) * DAY_S
        scenario = build_scenario(
            site, count + _SETTLE_DAYS, series=series, start_s=start_s, settle_days=_SETTLE_DAYS
        )
        traces = {
            "mpc": run_policy(scenario, controller_policy(site), lambda *_: tick()),
            "rules": run_rules(scenario, tune_rules(scenario)),
        }
        for name in site.carriers:
            short = (t.columns.get(f"flow.{name}.unserved", 0.0) * t.hours for t in traces.values())
            ours_kwh, theirs_kwh = (float(np.sum(kwh)) for kwh in short)
            if abs(ours_kwh - theirs_kwh) > 0.1 * count:
                raise InputError(f"it and the rules did not supply the same {name}")
        (found,) = savings(traces)
        extra = found.extra_discomfort_kh or 0.0, found.extra_fresh_air_shortfall_m3
        totals += found.saving_eur, found.cost_eur[1], *extra
        counted += count
    keys = "saving_eur", "rules_cost_eur", "extra_discomfort_kh", "extra_fresh_air_shortfall_m3"
    yearly = (totals * DAYS_PER_YEAR / counted).tolist()
    return {"days": counted} | {f"{key}_year": x for key, x in zip(keys, yearly, strict=True)}


def _spells(year_days: int, days: int) -> list[tuple[int, int]]:
    """The first day and the length of each spell: one in each quarter, or nearly all the year."""
    length, quarter = math.ceil(days / _SPELLS), year_days // _SPELLS
    if length > quarter - 2 * _SETTLE_DAYS:
        return [(_SETTLE_DAYS, min(days, year_days - _SETTLE_DAYS - 1))]
    return [(k * quarter + (quarter - length) // 2, length) for k in range(_SPELLS)]


def _as_built(site: Site, mode: Mode, units: list[float]) -> Site:
    """The site file once the first year's steps are taken."""
    equipment = {}
    for technology, count in zip(mode.eras[0].technologies, units, strict=True):
        if technology.equipment and count > 1e-6:
            if keys := [key for key in _NOT_CONTROLLED if getattr(technology.asset, key)]:
                raise InputError(f"it has no model of the {keys[0]} of {technology.name}")
            equipment[technology.name.replace(".", "_")] = technology.equipment.times(count)
    assert site.invest is not None
    carriers: dict[str, dict[str, Any]] = {}
    for contract in mode.contracts:
        if tariff := site.invest.tariffs.get(contract.name):
            keys_given = tariff.model_dump(by_alias=True, exclude_none=True)
            keys_given[f"max_{'sale' if contract.sells else 'purchase'}_kw"] = tariff.max_kw
            known = type(site.carriers[tariff.carrier]).model_fields
            given = {k: v for k, v in keys_given.items() if k in known and v is not None}
            carriers.setdefault(tariff.carrier, {}).update(given)
    tables = with_occupancy(site)[0].model_dump(by_alias=True, exclude={"invest", "equipment"})
    for name, given in carriers.items():
        tables["carriers"][name] |= given
    return parse_site(lay_over(tables, {"equipment": equipment}), "the site as it would be")


def _series(year: SiteYear, mode: Mode, units: list[float]) -> dict[str, Series]:
    """The study's weather and prices, and its loads apart from the zones."""
    edges = year.edges
    signed = {(c.carrier, c.sells) for c in mode.contracts if c.name != "current"}
    hourly = {key: year.hourly(key) for key in year.series if not key.startswith("load_")}
    for carrier, sells in signed:
        hourly.pop(f"{'sale_price' if sells else 'price'}_{carrier}_eur_kwh", None)
        hourly.pop(f"spot_{carrier}_eur_kwh", None)
    for name, demand_kw in year.demand_kw.items():
        is_metered = f"load_{name}_kw" in year.series
        if is_metered and name in drawn_by_zones(year.site):
            continue  # The meter includes the zones, so the site file's own load stands.
        load_kw = demand_kw if is_metered else year.steady_kw[name]
        saved = sum(
            technology.asset.saves.get(name, 0.0) * count
            for technology, count in zip(mode.eras[0].technologies, units, strict=True)
            if isinstance(technology.asset, PassiveMeasure)
        )
        if load_kw.any():
            hourly[f"load_{name}_kw"] = steps = np.full(len(edges) - 1, load_kw.mean())
            steps[year.local] = load_kw * (1 - saved)
    return {key: Series(edges[:-1], edges[1:], values) for key, values in hourly.items()}
