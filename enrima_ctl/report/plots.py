"""What the plots over time show: temperature, flows, and sourcing against price."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
from numpy.typing import ArrayLike

from enrima_ctl.core.series import Array
from enrima_ctl.core.trace import Trace
from enrima_ctl.report.comfort import comfort
from enrima_ctl.report.flows import SPACE_HEATING, ZONE_HVAC, flows_by_carrier, is_store, made_from
from enrima_ctl.report.names import (
    CONTROLLER_COLOURS,
    CONTROLLERS,
    carrier_colour,
    column,
    is_history,
    label,
)
from enrima_ctl.report.timeline import NOISE, Curve, Panel
from enrima_ctl.site import Site

Views = dict[str, Sequence[Panel]]

MARKED_BREACH_K = 0.5

_BLUE, _RED, _GREY = CONTROLLER_COLOURS["mpc"], "#c8483c", "#6b7785"
_MODES = {
    "shadow": ("Shadow mode", "#aab3be"),
    "mode.fallback": ("Fallback", "#e08a1e"),
    "mode.override": ("Override", "#8063b5"),
}
_OWNERS = {
    "purchase": ("Bought", "#6f9fcb"),
    "sale": ("Sold", "#3d5a80"),
    "load": ("Fixed load", "#c3cad2"),
    "unserved": ("Unserved", "#b3001b"),
    "spilled": ("Spilled", "#4d4d4d"),
    SPACE_HEATING: (SPACE_HEATING, "#e8a79c"),
    ZONE_HVAC: (ZONE_HVAC, "#9fd6e2"),
}
_UNIT_COLOURS = ("#e0823d", "#a67c5b", "#9678c4", "#d98aa8", "#3aa6b9", "#8a9a3b", "#b5524b")


def temperature(site: Site, trace: Trace, baselines: dict[str, Trace]) -> Views:
    """Each zone in its band, over the outdoor temperature."""
    views: Views = {}
    outdoor = Curve("Outdoors", column(trace, "outdoor_temp_c"), _GREY, "line")
    for zone in site.zones:
        room, setpoint = comfort(trace, zone), column(trace, f"zone.{zone}.setpoint_c")
        cold, warm = (
            np.where(breach_k > MARKED_BREACH_K, room.temp_c, np.nan)
            for breach_k in (room.cold_k, room.warm_k)
        )
        low_c, high_c = (np.where(room.empty, np.nan, edge) for edge in (room.low_c, room.high_c))
        setback_c = np.where(room.empty, room.low_c, np.nan)
        curves = [
            Curve("Comfort band", high_c, "rgba(46,148,112,0.17)", "band", low=low_c),
            Curve("Lower limit while empty", setback_c, "#9ccdbb"),
            *_baselines(baselines, f"zone.{zone}.temp_c", at_ends=True),
            Curve("Setpoint", setpoint, "#1c2733", faint=True, hidden=bool(baselines)),
            Curve("Planned, with no reading", room.planned_c, "#8fb8dc", "line"),
            Curve(CONTROLLERS["mpc"] if baselines else "Measured", room.temp_c, _BLUE, "line"),
            Curve("Too cold", cold, "#5b21b6", "lowest"),
            Curve("Too warm", warm, _RED, "highest"),
        ]
        views[label(zone)] = [
            Panel("Room temperature", "°C", curves, 250),
            _modes(trace),
            Panel("Outdoors", "°C", [outdoor], 70),
        ]
    return views


def _modes(trace: Trace) -> Panel:
    """A lane for each mode that was in force, so that no two colours blend."""
    lanes: list[Curve] = []
    for key, (name, colour) in _MODES.items():
        if (where := column(trace, key) > 0).any():
            top = np.where(where, len(_MODES) - len(lanes), np.nan)
            lanes.append(Curve(name, top, colour, "shade", low=top - 0.8))
    return Panel("Mode", "", lanes, 14 * len(lanes))


def flows(site: Site, trace: Trace, baselines: dict[str, Trace]) -> Views:
    """Each zone's heat, water and air."""
    views: Views = {}
    supply = Curve("Supply water", column(trace, "supply_water_temp_c"), "#8c6d4f")
    for zone in site.zones:
        heat, cooling, water, air, share = (
            column(trace, f"zone.{zone}.{quantity}")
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
            *_active("kW", Curve("Cooling", cooling, "#9fd6e2", "below")),
            *_baselines(baselines, f"zone.{zone}.heat_kw", at_ends=False),
        ]
        airs = _active(
            "m³/s",
            Curve("Supply air", air, "#bfe0d2", "above"),
            Curve("Outside air", air * share, "#2e9470"),
        )
        waters = [Curve("Radiator flow", water * 3600, _BLUE)]
        if is_history(trace):
            # What is set is the most that a valve may pass, which can be far more than flowed.
            metered = column(trace, f"measured.zone.{zone}.radiator_flow_m3_s") > 0
            waters = [
                Curve("Radiator flow as set", np.where(metered, np.nan, water * 3600), "#8fb8dc"),
                Curve("Radiator flow", np.where(metered, water * 3600, np.nan), _BLUE),
            ]
        chosen = [supply] if site.heating.min_supply_temp_c is not None else []
        views[label(zone)] = [
            Panel("Heat", "kW", power, 150),
            Panel("Radiator flow", "m³/h", _active("m³/h", *waters), 70),
            Panel("Supply water", "°C", chosen, 70),
            Panel("Air flow", "m³/s", airs, 70),
        ]
    return views


def sourcing(site: Site, trace: Trace) -> Views:
    """Each carrier's sources and uses, over the prices that bear on it."""
    views: Views = {}
    colours = _owner_colours(trace)
    by_carrier = flows_by_carrier(site, trace)

    def interest(name: str) -> tuple[bool, int]:
        return site.carriers[name].price_eur_kwh is not None, _moving(by_carrier.get(name, {}))

    for carrier in sorted(site.carriers, key=interest, reverse=True):
        purchase = column(trace, f"carrier.{carrier}.purchase_kw")
        owners = by_carrier.get(carrier, {"purchase": purchase})
        powers, levels = [], []
        for owner, power_kw in owners.items():
            name, colour = _OWNERS.get(owner, (label(owner), colours.get(owner, _GREY)))
            powers += _active(
                "kW",
                Curve(name, np.maximum(power_kw, 0.0), colour, "above"),
                Curve(name, np.maximum(-power_kw, 0.0), colour, "below"),
            )
            level_kwh = column(trace, f"equipment.{owner}.level_kwh")
            levels.append(Curve(f"{name} level", level_kwh, colour, "line"))
        views[label(carrier)] = [
            Panel(f"{label(carrier)}: sources up, uses down", "kW", powers, 240),
            Panel("Price", site.money.label("€/kWh"), _prices(trace, carrier), 100),
            Panel("Stored", "kWh", levels, 70),
        ]
    return views


def _owner_colours(trace: Trace) -> dict[str, str]:
    """The first that follows the weather is yellow, and the first store green. The rest rotate."""
    yellow, green, turns = iter(["#edc948"]), iter(["#4fae86"]), cycle(_UNIT_COLOURS)
    colours = {}
    for owner in dict.fromkeys(key.partition(".")[2] for key in trace.group("flow")):
        follows_weather = f"equipment.{owner}.available_kw" in trace.columns
        own = yellow if follows_weather else green if is_store(trace, owner) else turns
        colours[owner] = next(own, "") or next(turns)
    return colours


def _moving(owners: dict[str, Array]) -> int:
    """How many of a carrier's flows change enough to be seen doing so."""
    powers = [np.nan_to_num(power_kw) for power_kw in owners.values()]
    largest_kw = max((np.abs(power_kw).max() for power_kw in powers), default=0.0)
    return sum(bool(np.ptp(power_kw) > 0.15 * largest_kw) for power_kw in powers)


def _shade(name: str, colour: str, where: ArrayLike, extent: Sequence[Array]) -> Curve:
    """A backdrop over some steps, as high as the curves before it."""
    known = np.concatenate([values[np.isfinite(values)] for values in extent])
    ends = (known.min(), known.max()) if len(known) else (np.nan, np.nan)
    low, high = (np.where(where, end, np.nan) for end in ends)
    return Curve(name, high, colour, "shade", low=low)


def _prices(trace: Trace, carrier: str) -> list[Curve]:
    """The prices of a carrier and of those that it is made from, shaded where estimated."""
    names = dict.fromkeys([carrier, *made_from(trace, carrier)])
    prices = {
        name: price
        for name in names
        if np.isfinite(price := column(trace, f"carrier.{name}.price_eur_kwh")).any()
    }
    if not prices:
        return []
    estimated = np.any([column(trace, f"carrier.{n}.price_estimated") > 0 for n in prices], axis=0)
    sale = column(trace, f"carrier.{carrier}.sale_price_eur_kwh")
    return [
        _shade(
            "Price estimated", "rgba(128,99,181,0.22)", estimated, [*prices.values(), np.zeros(1)]
        ),
        Curve("Sale price", sale, "#7a5c00", faint=True),
        *(Curve(f"{label(n)} price", price, carrier_colour(n)) for n, price in prices.items()),
    ]


def _baselines(baselines: dict[str, Trace], quantity: str, at_ends: bool) -> list[Curve]:
    """The rules are the baseline to beat, so only they are on show at first."""
    return [
        Curve(
            CONTROLLERS.get(name, name),
            column(trace, quantity),
            CONTROLLER_COLOURS.get(name, _GREY),
            "line" if at_ends else "step",
            faint=True,
            hidden=name != "rules",
        )
        for name, trace in baselines.items()
    ]


def _active(unit: str, *curves: Curve) -> list[Curve]:
    """The curves that are ever more than a solver's rounding."""
    return [curve for curve in curves if (np.abs(curve.values) > NOISE[unit]).any()]
