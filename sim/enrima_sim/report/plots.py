"""What the plots over time show: temperature, flows, and sourcing against price."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np

from enrima_ctl.series import Array
from enrima_ctl.site import Site
from enrima_ctl.site.equipment import carriers_of
from enrima_ctl.trace import Trace
from enrima_sim.report.names import CONTROLLERS, carrier_colour, flows_by_carrier, label
from enrima_sim.report.timeline import Curve, Panel

Views = dict[str, Sequence[Panel]]

MARKED_BREACH_K = 0.5

_BLUE, _RED, _GREY = "#1f6fb2", "#c8483c", "#6b7785"
_BASELINE_COLOURS = {"schedule": "#e08a1e", "constant": "#8063b5"}
_OWNERS = {
    "purchase": ("Bought", "#6f9fcb"),
    "sale": ("Sold", "#3d5a80"),
    "load": ("Fixed load", "#c3cad2"),
    "unserved": ("Unserved", "#b3001b"),
    "spilled": ("Spilled", "#4d4d4d"),
    "Space heating": ("Space heating", "#e8a79c"),
    "Fans and cooling": ("Fans and cooling", "#9fd6e2"),
}
_UNIT_COLOURS = ("#e0823d", "#a67c5b", "#9678c4", "#d98aa8", "#3aa6b9", "#edc948", "#4fae86")


def temperature(site: Site, trace: Trace, baselines: dict[str, Trace]) -> Views:
    """Each zone in its band, over the outdoor temperature."""
    views: Views = {}
    outdoor = Curve("Outdoors", _column(trace, "outdoor_temp_c"), _GREY, "line")
    for zone in site.zones:
        temp, low, high, setpoint = (
            _column(trace, f"zone.{zone}.{quantity}")
            for quantity in ("temp_c", "comfort_min_c", "comfort_max_c", "setpoint_c")
        )
        cold = np.where(temp < low - MARKED_BREACH_K, temp, np.nan)
        warm = np.where(temp > high + MARKED_BREACH_K, temp, np.nan)
        curves = [
            Curve("Comfort band", high, "rgba(46,148,112,0.17)", "band", low=low),
            *_baselines(baselines, f"zone.{zone}.temp_c", at_ends=True),
            Curve("Setpoint", setpoint, "#1c2733", faint=True, hidden=bool(baselines)),
            Curve(CONTROLLERS["mpc"] if baselines else "Room", temp, _BLUE, "line"),
            Curve("Too cold", cold, "#5b21b6", "lowest"),
            Curve("Too warm", warm, _RED, "highest"),
        ]
        views[label(zone)] = [
            Panel("Room temperature", "°C", curves, 250),
            Panel("Outdoors", "°C", [outdoor], 70),
        ]
    return views


def flows(site: Site, trace: Trace, baselines: dict[str, Trace]) -> Views:
    """Each zone's heat, water and air."""
    views: Views = {}
    supply = Curve("Supply water", _column(trace, "supply_water_temp_c"), "#8c6d4f")
    for zone in site.zones:
        heat, cooling, water, air, share = (
            _column(trace, f"zone.{zone}.{quantity}")
            for quantity in (
                "heat_kw",
                "cooling_kw",
                "radiator_flow_m3_s",
                "air_flow_m3_s",
                "outside_air_fraction",
            )
        )
        power = [
            Curve("Heating", heat, "#e8a79c", "above"),
            *_active(Curve("Cooling", cooling, "#9fd6e2", "below")),
            *_baselines(baselines, f"zone.{zone}.heat_kw", at_ends=False),
        ]
        airs = _active(
            Curve("Supply air", air, "#bfe0d2", "above"),
            Curve("Outside air", air * share, "#2e9470"),
        )
        chosen = [supply] if site.heating.min_supply_temp_c is not None else []
        views[label(zone)] = [
            Panel("Heat", "kW", power, 150),
            Panel("Radiator flow", "m³/h", _active(Curve("Water", water * 3600, _BLUE)), 70),
            Panel("Supply water", "°C", chosen, 70),
            Panel("Air flow", "m³/s", airs, 70),
        ]
    return views


def sourcing(site: Site, trace: Trace) -> Views:
    """Each carrier's sources and uses, over the prices that bear on it. Richest first."""
    views: Views = {}
    colours = dict(zip(site.equipment, cycle(_UNIT_COLOURS), strict=False))
    by_carrier = flows_by_carrier(site, trace)
    for carrier in sorted(site.carriers, key=lambda name: -len(by_carrier.get(name, ()))):
        purchase = _column(trace, f"carrier.{carrier}.purchase_kw")
        owners = by_carrier.get(carrier, {"purchase": purchase})
        powers, levels = [], []
        for owner, power_kw in owners.items():
            name, colour = _OWNERS.get(owner, (label(owner), colours.get(owner, _GREY)))
            powers += _active(
                Curve(name, np.maximum(power_kw, 0.0), colour, "above"),
                Curve(name, np.maximum(-power_kw, 0.0), colour, "below"),
            )
            level_kwh = _column(trace, f"equipment.{owner}.level_kwh")
            levels.append(Curve(f"{name} level", level_kwh, colour, "line"))
        views[label(carrier)] = [
            Panel(f"{label(carrier)}: sources up, uses down", "kW", powers, 240),
            Panel("Price", "€/kWh", _prices(site, trace, carrier), 100),
            Panel("Stored", "kWh", levels, 70),
        ]
    return views


def _prices(site: Site, trace: Trace, carrier: str) -> list[Curve]:
    """The prices of a carrier and of those that it is made from, shaded where estimated."""
    ways = map(carriers_of, site.equipment.values())
    names = dict.fromkeys([carrier, *(c for drawn, made in ways if carrier in made for c in drawn)])
    prices = {
        name: price
        for name in names
        if np.isfinite(price := _column(trace, f"carrier.{name}.price_eur_kwh")).any()
    }
    if not prices:
        return []
    estimated = np.any([_column(trace, f"carrier.{n}.price_estimated") > 0 for n in prices], axis=0)
    known = np.concatenate([price[np.isfinite(price)] for price in prices.values()])
    low, high = (np.where(estimated, end, np.nan) for end in (known.min(initial=0), known.max()))
    return [
        Curve("Price estimated", high, "rgba(128,99,181,0.22)", "shade", low=low),
        *(Curve(f"{label(n)} price", price, carrier_colour(n)) for n, price in prices.items()),
    ]


def _baselines(baselines: dict[str, Trace], column: str, at_ends: bool) -> list[Curve]:
    """The timer is the baseline to beat, so only it is on show at first."""
    return [
        Curve(
            CONTROLLERS.get(name, name),
            _column(trace, column),
            _BASELINE_COLOURS.get(name, _GREY),
            "line" if at_ends else "step",
            faint=True,
            hidden=name != "schedule",
        )
        for name, trace in baselines.items()
    ]


def _column(trace: Trace, name: str) -> Array:
    values = trace.columns.get(name, np.full(len(trace), np.nan))
    return np.where(np.isinf(values), np.nan, values)


def _active(*curves: Curve) -> list[Curve]:
    """The curves that are ever more than a solver's rounding."""
    return [curve for curve in curves if (np.abs(curve.values) > 1e-4).any()]
