"""A model's meters: which make the bill, and which carrier each belongs to."""

from enrima_ctl.core.errors import InputError
from enrima_ctl.site import Site
from enrima_sim.plants.energyplus.engine import Engine

# By fuel, the names that a site file may give its carrier. A generated one has the first.
CARRIERS = {
    "Electricity": ("electricity",),
    "NaturalGas": ("gas", "natural_gas"),
    "Propane": ("propane", "gas"),
    "FuelOilNo1": ("oil",),
    "FuelOilNo2": ("oil",),
    "DistrictHeatingWater": ("district_heat", "heat"),
    "DistrictHeatingSteam": ("steam", "heat"),
    "DistrictCooling": ("district_cooling", "cooling"),
}
# The end uses that orders can change, with the owner of each one's flow.
BILLED = {
    "Heating": "space_heating",
    "Cooling": "space_cooling",
    "Fans": "fans",
    "Pumps": "pumps",
    "HeatRejection": "space_cooling",
    "HeatRecovery": "fans",
    "Humidifier": "humidifiers",
}


class ModelMeters:
    """Adds up each fuel's HVAC end uses, and its main meter. Made once the run has begun."""

    def __init__(self, engine: Engine):
        self._engine = engine
        handles = {(fuel, ""): engine.meter(f"{fuel}:Facility") for fuel in CARRIERS}
        # The API gives no handle to Electricity:Facility, whose index is 0.
        handles["Electricity", ""] = engine.meter("ElectricityPurchased:Facility")
        handles |= {(f, use): engine.meter(f"{use}:{f}") for f in CARRIERS for use in BILLED}
        self._handles = {key: handle for key, handle in handles.items() if handle >= 0}
        self._joules = dict.fromkeys(self._handles, 0.0)

    def measure(self) -> None:
        """Add up a tick that has ended."""
        for key, handle in self._handles.items():
            self._joules[key] += self._engine.joules(handle)

    def take_kw(self, seconds: float) -> tuple[dict[tuple[str, str], float], dict[str, float]]:
        """Means since the last call: of the HVAC by fuel and owner, and of the rest by fuel."""
        billed: dict[tuple[str, str], float] = {}
        rest: dict[str, float] = {}
        for (fuel, use), joules in self._joules.items():
            kw = joules / 1000 / seconds
            rest[fuel] = rest.get(fuel, 0.0) + (-kw if use else kw)
            if use:
                billed[fuel, BILLED[use]] = billed.get((fuel, BILLED[use]), 0.0) + kw
        self._joules = dict.fromkeys(self._handles, 0.0)
        return billed, {fuel: max(kw, 0.0) for fuel, kw in rest.items()}


def by_carrier(
    site: Site, billed_kw: dict[tuple[str, str], float], rest_kw: dict[str, float]
) -> tuple[dict[tuple[str, str], float], dict[str, float]]:
    """``ModelMeters.take_kw``, with the site's carriers in the place of fuels."""
    bought = [name for name, each in site.carriers.items() if each.price_eur_kwh is not None]
    carriers = {fuel: next((c for c in CARRIERS[fuel] if c in bought), "") for fuel in rest_kw}
    draws_kw: dict[tuple[str, str], float] = {}
    for (fuel, owner), kw in billed_kw.items():
        if carriers[fuel]:
            draws_kw[carriers[fuel], owner] = draws_kw.get((carriers[fuel], owner), 0.0) + kw
        elif kw:
            raise InputError(
                f"the model's HVAC draws {fuel}, which the site does not buy; add "
                f"[carriers.{CARRIERS[fuel][0]}] with a price_eur_kwh"
            )
    unbilled_kw = {
        carrier: sum(kw for fuel, kw in rest_kw.items() if carriers[fuel] == carrier)
        for carrier in carriers.values()
        if carrier
    }
    return draws_kw, unbilled_kw
