"""Policy measures, as changes to a site."""

from typing import Any

from enrima_ctl.core.errors import InputError
from enrima_ctl.site import Site
from enrima_ctl.site.load import change_site


def with_tariff(site: Site, carrier: str, price_eur_kwh: list[float]) -> Site:
    """A flat tariff, or one of 24 hourly prices, in place of the carrier's own."""
    if carrier not in site.carriers:
        raise InputError(f"--tariff: the site has no {carrier}, only {', '.join(site.carriers)}")
    tariff = {"price_eur_kwh": {"default": price_eur_kwh, "periods": []}}
    return change_site(site, {"carriers": {carrier: tariff}}, "--tariff")


def with_co2_tax(site: Site, eur_kg: float) -> Site:
    """A flat tax in place of the site's own."""
    tax = {"co2_tax_eur_kg": {"default": eur_kg, "periods": []}}
    return change_site(site, {"control": tax}, "--co2-tax")


def with_temperature_cap(site: Site, cap_c: float) -> Site:
    """No edge of any comfort band above the cap."""

    def capped(band: dict[str, Any]) -> dict[str, Any]:
        return band | {edge: min(band[edge], cap_c) for edge in ("min_c", "max_c")}

    zones = {}
    for name, zone in site.zones.items():
        comfort = zone.comfort.model_dump(by_alias=True)
        zones[name] = {
            "comfort": capped(comfort) | {"occupied": [capped(p) for p in comfort["occupied"]]}
        }
    return change_site(site, {"zones": zones}, "--temperature-cap")
