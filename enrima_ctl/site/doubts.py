"""Values that a site file may hold, but that are most likely in the wrong unit."""

from collections.abc import Iterator

from enrima_ctl.core.schedule import Profile
from enrima_ctl.site.schema import Site

# In euros. A spot price may pass the upper one for an hour, but no tariff does.
_LEAST_PRICE_KWH, _MOST_PRICE_KWH = 0.003, 2.0
_PRICES = ("price_eur_kwh", "sale_price_eur_kwh", "spot_fees_eur_kwh", "spot_sale_fee_eur_kwh")
_MOST_TAX_KG, _MOST_CO2_KG_KWH = 2.0, 1.5
_MOST_AIR_CHANGES_PER_H, _MOST_GAIN_W_M2 = 40.0, 500.0
_MOST_EMITTER_KW_M2, _MOST_EQUIPMENT_PER_M2 = 2.0, 5.0


def doubts(site: Site) -> list[str]:
    """A sentence for each, which names the key and the likely slip."""
    return [*_of_money(site), *_of_zones(site), *_of_equipment(site)]


def _largest(value: Profile | float | None) -> float:
    return max(map(abs, value.values)) if isinstance(value, Profile) else abs(value or 0.0)


def _of_money(site: Site) -> Iterator[str]:
    money = site.money
    for name, carrier in site.carriers.items():
        for key in _PRICES:
            price = _largest(getattr(carrier, key))
            stated = f"carriers.{name}.{key} is {price:g} {money.symbol} for one kWh."
            if price > _MOST_PRICE_KWH * money.per_eur:
                yield (
                    f"{stated} If that is in cents or pence, write {price / 100:g}; if it is per "
                    f"MWh, {price / 1000:g}; and if it is not in {money.code}, set currency."
                )
            elif key == _PRICES[0] and 0 < price < _LEAST_PRICE_KWH * money.per_eur:
                yield f"{stated} That is next to nothing. Is it per kWh, and in {money.code}?"
        if (co2 := _largest(carrier.co2_kg_kwh)) > _MOST_CO2_KG_KWH:
            yield (
                f"carriers.{name}.co2_kg_kwh is {co2:g} kg for one kWh. If that is in grams, "
                f"write {co2 / 1000:g}."
            )
    if (tax := _largest(site.control.co2_tax_eur_kg)) > _MOST_TAX_KG * money.per_eur:
        yield (
            f"control.co2_tax_eur_kg is {tax:g} {money.symbol} for one kg. If that is per tonne, "
            f"write {tax / 1000:g}."
        )


def _of_zones(site: Site) -> Iterator[str]:
    for name, zone in site.zones.items():
        air_m3_s = _largest(zone.ventilation.fresh_air_m3_s)
        if (changes := 3600 * air_m3_s / zone.air_volume_m3) > _MOST_AIR_CHANGES_PER_H:
            yield (
                f"zones.{name}.ventilation.fresh_air_m3_s is {changes:.0f} air changes an hour. "
                f"If it is in l/s, write {air_m3_s / 1000:g}; if in m³/h, {air_m3_s / 3600:.3g}."
            )
        if (gain := _largest(zone.gain_w_m2)) > _MOST_GAIN_W_M2:
            yield (
                f"zones.{name}.gain_w_m2 is {gain:g} W on each m². If that is the whole zone's, "
                f"write {gain / zone.floor_area_m2:.3g}."
            )
        if zone.rated_kw > _MOST_EMITTER_KW_M2 * zone.floor_area_m2:
            yield (
                f"The emitters of zones.{name} give {zone.rated_kw:g} kW to "
                f"{zone.floor_area_m2:g} m². Are they in W?"
            )


def _of_equipment(site: Site) -> Iterator[str]:
    area_m2 = sum(zone.floor_area_m2 for zone in site.zones.values())
    for name, item in site.equipment.items():
        for key, unit in (("capacity_kw", "W"), ("max_charge_kw", "W"), ("capacity_kwh", "Wh")):
            size = getattr(item, key, None) or 0.0
            if size >= 1000 and size > _MOST_EQUIPMENT_PER_M2 * area_m2:
                yield (
                    f"equipment.{name}.{key} is {size:g} k{unit} for a building of {area_m2:g} m². "
                    f"If that is in {unit}, write {size / 1000:g}."
                )
