"""One plain sentence that says why, derived from the plan."""

from datetime import datetime

from enrima_ctl.control.departures import negligible_kw
from enrima_ctl.control.types import Setpoints
from enrima_ctl.core.observation import Row
from enrima_ctl.core.trace import Trace
from enrima_ctl.site import Site

_NOTABLE_K = 0.15


def is_heating(site: Site, zone: str, heat_kw: float) -> bool:
    """Whether a planned output counts."""
    return heat_kw > negligible_kw(site, zone)


def explain(site: Site, plan: Trace, row: Row, setpoints: Setpoints) -> str:
    """The most notable zone's story, then that of the most notable store or array."""
    stories = {name: _zone_story(site, plan, row, name, setpoints) for name in site.zones}
    name = min(stories, key=lambda zone: stories[zone][0])
    sentence = stories[name][1] if len(stories) == 1 else f"in {name}, {stories[name][1]}"
    return f"{sentence[0].upper()}{sentence[1:]}{_equipment_story(site, row, setpoints)}."


def _clock(site: Site, plan: Trace, edge: int) -> str:
    local = datetime.fromtimestamp(plan.edges[edge], site.location.zone)
    return f"{local:%H:%M}" + (
        f" on {local:%A}" if plan.edges[edge] - plan.edges[0] > 86400 else ""
    )


def _zone_story(
    site: Site, plan: Trace, row: Row, name: str, setpoints: Setpoints
) -> tuple[int, str]:
    """A rank, with 0 the most notable, and the clause."""
    key, zone = f"zone.{name}.", setpoints.zones[name]
    air_c, floor_c, ceiling_c = (row[key + k] for k in ("temp_c", "comfort_min_c", "comfort_max_c"))
    heating = is_heating(site, name, row[key + "heat_kw"])
    if air_c < floor_c - _NOTABLE_K:
        at_limit = not is_heating(site, name, row[key + "spare_heat_kw"])
        limit = "the radiator's output" if at_limit else "the supply of heat, or its price,"
        reached = f"{air_c:.1f} °C by {_clock(site, plan, 1)}"
        return 0, f"heating towards {floor_c:g} °C, but {limit} allows only {reached}"
    if site.control.strategy != "opt":
        strategy = site.control.strategy.upper()
        return 3, f"holding {zone.zone_temp_c:g} °C, as the {strategy} strategy asks"
    if heating and air_c > floor_c + _NOTABLE_K:
        return 1, _preheating(site, plan, name)
    if is_heating(site, name, row[key + "removed_kw"]):
        how = "cooling" if is_heating(site, name, row[key + "cooling_kw"]) else "venting"
        if air_c > ceiling_c - _NOTABLE_K and row[key + "occupied"]:
            return 2, f"{how} against the comfort ceiling of {ceiling_c:g} °C"
        return 2, f"{how} to {air_c:.1f} °C ahead of warmer hours"
    if heating:
        return (
            3,
            f"heating just enough to be at the floor of {floor_c:g} °C at {_clock(site, plan, 1)}",
        )
    heats = (k for k, kw in enumerate(plan[key + "heat_kw"].tolist()) if is_heating(site, name, kw))
    first = next(heats, None)
    until = "throughout the plan" if first is None else f"until {_clock(site, plan, first)}"
    return 4, f"heating is off, since the zone stays above its floor unaided {until}"


def _preheating(site: Site, plan: Trace, name: str) -> str:
    key = f"zone.{name}."
    air_c, floor_c, heat_kw = (plan[key + k] for k in ("temp_c", "comfort_min_c", "heat_kw"))
    end = 1
    while (
        end < len(plan)
        and is_heating(site, name, heat_kw[end])
        and air_c[end] > floor_c[end] + _NOTABLE_K
    ):
        end += 1
    carrier = _fuel(site, plan)
    price = plan.columns.get(f"carrier.{carrier}.price_eur_kwh")
    for k in range(1, min(end + 2, len(plan))) if price is not None else ():
        assert price is not None
        if price[k] > price[k - 1] + 0.01 and heat_kw[k] < 0.9 * heat_kw[k - 1]:
            change = f"{carrier} goes from {price[k - 1]:.2f} to {site.money.price(price[k])}"
            until = _clock(site, plan, k)
            return f"preheating to {air_c[:k].max():.1f} °C until {until}, when {change}"
    if floor_c.max() > floor_c[0]:
        k = int((floor_c > floor_c[0]).argmax())
        goal = f"{floor_c[k]:g} °C at {_clock(site, plan, k + 1)}"
        return f"preheating to {air_c[0]:.1f} °C, so as to have {goal}"
    return f"preheating to {air_c[0]:.1f} °C, since heat is cheaper now than later"


def _fuel(site: Site, plan: Trace) -> str:
    """The carrier whose price sets that of heat now."""
    carrier = site.heat_carrier
    flows = plan.group(f"flow.{carrier}")
    source = site.equipment.get(max(flows, key=lambda owner: flows[owner][0]))
    drawn = source.carriers()[0] if source else []
    return drawn[0] if drawn else carrier


def _equipment_story(site: Site, row: Row, setpoints: Setpoints) -> str:
    stories = {0.1: ""}
    for name, power_kw in setpoints.equipment_kw.items():
        if story := site.equipment[name].explain(name, row, power_kw):
            stories[story[0]] = f"; {site.money.label(story[1])}"
    return stories[max(stories)]
