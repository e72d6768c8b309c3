"""Where a zone's heat and cooling come from, and what a kWh of them takes."""

from enrima_ctl.core import signals
from enrima_ctl.core.observation import Row
from enrima_ctl.site.schema import Site


def route(site: Site, carrier: str, row: Row) -> tuple[str, float]:
    """What is bought for a kWh of a carrier, and how much, by its most efficient maker."""
    per_kwh = 1.0
    if signals.SUPPLY_WATER_TEMP.name not in row:  # A step without a plan follows the curve.
        curve_c = site.all_circuits[site.first_circuit].curve_c(row[signals.OUTDOOR_TEMP.name])
        row = row | {signals.SUPPLY_WATER_TEMP.name: float(curve_c)}
    while site.carriers[carrier].price_eur_kwh is None:
        makers = [
            (drawn, item.carriers()[0][0])
            for item in site.equipment.values()
            if carrier in item.carriers()[1][:1] and (drawn := item.drawn_per_kwh(row))
        ]
        if not makers:
            break
        drawn, carrier = min(makers)
        per_kwh *= drawn
    return carrier, per_kwh


def zone_route(site: Site, zone: str, row: Row, cooling: bool = False) -> tuple[str, float] | None:
    """The same for a kWh of a zone's heat or cooling, by its largest emitter."""
    emitters, outdoor_c = site.emitters_of(zone), row[signals.OUTDOOR_TEMP.name]
    air = site.zones[zone].ventilation
    draws = [
        (each.rated_cooling_kw if cooling else each.rated_kw, draw)
        for each in emitters
        if (draw := each.draw(site, outdoor_c, cooling))
    ]
    if cooling and air.cooling_kwh_per_kwh:
        draws.append((air.rated_cooling_kw, (air.cooling_carrier, air.cooling_kwh_per_kwh)))
    if not draws:
        return None
    carrier, drawn = max(draws)[1]
    bought, per_kwh = route(site, carrier, row)
    return bought, drawn * per_kwh


def heat_meter(site: Site) -> list[str]:
    """The carriers from the zones' heat back to the one that is bought.

    The list is empty unless that purchase serves nothing but heating and plain loads.
    """
    heating, others = set(), set()
    for name, zone in site.zones.items():
        air = zone.ventilation
        others |= {air.fan_carrier} if air.fan_kw_per_m3_s else set()
        others |= {air.cooling_carrier} if air.cooling_kwh_per_kwh else set()
        for emitter in site.emitters_of(name):
            drawn = emitter.carriers(site)
            if emitter.rated_kw and (draw := emitter.draw(site, 0.0, False)):
                heating.add(draw[0])
                drawn.remove(draw[0])
            others.update(drawn)
    if len(heating) != 1:
        return []
    chain, equipment = list(heating), dict(site.equipment)
    for name in sorted(equipment, key=lambda name: _depth(site, equipment[name].carriers()[1])):
        drawn, made = equipment[name].carriers()
        is_link = made == chain[-1:] and site.carriers[made[0]].price_eur_kwh is None
        if is_link and len(drawn) == 1 and drawn != made:
            chain.append(drawn[0])
        else:
            others.update(drawn, made)
    is_bought = site.carriers[chain[-1]].price_eur_kwh is not None
    return chain if is_bought and others.isdisjoint(chain) else []


def _depth(site: Site, made: list[str]) -> int:
    return site.carrier_order().index(made[0]) if made else 0
