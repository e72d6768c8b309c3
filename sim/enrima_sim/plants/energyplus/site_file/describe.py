"""The tables of a site file, from an EnergyPlus model."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from enrima_ctl.core.errors import InputError
from enrima_ctl.site.load import lay_over, parse_site
from enrima_sim.plants.energyplus.engine import bundled_weather
from enrima_sim.plants.energyplus.idf import Idf, IdfObject
from enrima_sim.plants.energyplus.meters import CARRIERS
from enrima_sim.plants.energyplus.site_file import survey as s
from enrima_sim.plants.energyplus.site_file.envelope import Envelope
from enrima_sim.plants.energyplus.site_file.hvac import Hvac, Keys
from enrima_sim.plants.energyplus.site_file.layout import tidy, to_toml
from enrima_sim.plants.energyplus.site_file.schedules import comfort, profile, thermostats
from enrima_sim.plants.energyplus.site_file.survey import Survey
from enrima_sim.plants.energyplus.systems import air_loops, conditioned_zones, site_names

# Placeholders: the price and the CO₂ of a kWh.
_ELECTRICITY, _FUEL = (0.20, 0.4), (0.08, 0.2)

Comments = dict[tuple[str, ...], str]


def site_toml(
    model: Path, name: str, weather: Path | None = None, changes: Mapping[str, Keys] | None = None
) -> str:
    """The text of a checked site file. ``changes`` are laid over it in turn, by their source."""
    tables, comments = _describe(model, name, weather)
    tables = written = tidy(tables)
    parse_site(tables, f"{model}: cannot be described by a site file")
    for source, change in (changes or {}).items():
        tables = lay_over(tables, change)
        parse_site(tables, source)
    for carrier, keys in tables["carriers"].items():
        was = written["carriers"].get(carrier, {})
        kept = [key for key in ("price_eur_kwh", "co2_kg_kwh") if was.get(key, 0) == keys.get(key)]
        comments["carriers", carrier] = f"placeholders: {', '.join(kept)}" * bool(kept)
    heading = f"# Written by enrima init from {' '.join(model.name.split())}.\n"
    return heading + to_toml(tables, comments)


def _describe(model: Path, name: str, weather: Path | None) -> tuple[Keys, Comments]:
    """The site's tables, and a comment for some of them by their path."""
    idf = Idf(model)
    place = _place(weather) if weather else next(iter(idf.all("site:location")), None)
    if place is None:
        raise InputError(f"{model}: has no Site:Location; add --weather FILE.epw")
    if weather is None:
        weather = min(bundled_weather(), key=lambda epw: _distance(_place(epw), place))
        if _distance(_place(weather), place) > 1:
            place[5] = "Yes"  # Size at the model's own height, not at the weather station's.
    found = conditioned_zones(idf)
    zones, loops = site_names(found, air_loops(idf, found))
    survey = Survey(idf, weather, found)
    hvac = Hvac(idf, survey, zones, loops)
    ducted = {zone for loop in loops.values() for zone in loop.terminals}
    served = {n: z for n, z in zones.items() if z.name in ducted or hvac.emitters(n, 1.0)}
    if not served:
        kinds = ", ".join(sorted({unit.kind for unit in hvac.left_out})) or "none that may run"
        raise InputError(f"{model}: a site file has no kind for its zones' equipment: {kinds}")
    unserved, zones = [zone.name for n, zone in zones.items() if n not in served], served
    envelope = Envelope(survey, zones)
    site: Keys = {
        "version": 1,
        "name": name,
        "title": next((b.fields[0][:200] for b in idf.all("building") if b.fields), model.stem),
        "location": {
            "timezone": f"Etc/GMT{-round(place.number(3)):+d}",
            "latitude_deg": place.number(1),
            "longitude_deg": place.number(2),
        },
        "control": {"step_minutes": 30, "horizon_hours": 24, "fine_hours": 6},
        "carriers": {},
        "air_handlers": {each: hvac.air_handler(each) for each in loops},
        "zones": {},
        "current_control": thermostats(survey, zones),
        "typical_day": _typical_day(survey),
    }
    comments: Comments = {("air_handlers", each): loop.name for each, loop in loops.items()}
    if unserved:
        comments["zones",] = f"left out, with nothing to order: {', '.join(unserved)}"
    comments["location",] = "in standard time, as EnergyPlus keeps it"
    comments["current_control",] = "the model's own thermostats"
    comments["typical_day",] = f"the mean of a January week of {weather.name}"
    for each, zone in zones.items():
        keys = site["zones"][each] = envelope.tables(each)
        gain_w = survey.week(s.TOTAL_GAIN, zone.name) - survey.week(s.LATENT_GAIN, zone.name)
        keys["infiltration_per_h"] += hvac.uncontrolled_air_m3_s(each) * 3600 / keys["volume_m3"]
        keys["ventilation"] = hvac.ventilation(each) or None
        keys["emitters"] = hvac.emitters(each, keys["floor_area_m2"])
        keys["gain_w_m2"] = profile(gain_w * zone.copies / keys["floor_area_m2"])
        units = [unit for unit in site["air_handlers"].values() if each in unit["zones"]]
        is_cooled = any(unit.get("cooling") for unit in units + keys["emitters"])
        keys["comfort"] = comfort(survey, zone.name, is_cooled)
        notes = [f"{zone.copies} times"] * (zone.copies > 1)
        notes += [f"without its {unit.kind}" for unit in zone.units if unit in hvac.left_out]
        comments["zones", each] = ", ".join([zone.name, *notes])
    _add_plant(site, hvac, survey)
    return site, comments


def _place(epw: Path) -> IdfObject:
    """A weather file's place, with the fields of a ``Site:Location``."""
    try:
        with epw.open(errors="replace") as file:
            fields = file.readline(1000).split(",")
    except OSError as error:
        raise InputError(f"{epw}: cannot be read: {error.strerror}; check the path") from None
    if fields[0].upper() != "LOCATION" or len(fields) < 10:
        raise InputError(f"{epw}: is not weather that EnergyPlus reads; give an EPW file")
    return IdfObject("site:location", [fields[1], *fields[6:10]])


def _distance(one: IdfObject, other: IdfObject) -> float:
    return max(abs(one.number(field) - other.number(field)) for field in (1, 2))


def _typical_day(survey: Survey) -> Keys:
    height = np.sin(np.radians(survey.week(s.SUN_HEIGHT))).clip(min=0.0)
    ghi_w_m2 = survey.week(s.DIFFUSE_SUN) + survey.week(s.DIRECT_SUN) * height
    return {
        "date": s.MONDAY.replace(day=s.MONDAY.day + 2),
        "outdoor_temp_c": survey.week(s.OUTDOOR_TEMP).mean(axis=0).round(1).tolist(),
        "ghi_w_m2": ghi_w_m2.mean(axis=0).round().tolist(),
    }


def _drawn(value: Any) -> set[str]:
    """The carriers named anywhere in a table."""
    if isinstance(value, dict):
        return {value["carrier"]} if "carrier" in value else _drawn(list(value.values()))
    return {name for each in value for name in _drawn(each)} if isinstance(value, list) else set()


def _add_plant(site: Keys, hvac: Hvac, survey: Survey) -> None:
    """The carriers with their other loads, and what heats the water of any radiators."""
    emitters = [emitter for zone in site["zones"].values() for emitter in zone["emitters"]]
    bought = _drawn(site) | {CARRIERS[fuel][0] for fuel in survey.hvac_fuels} | {"electricity"}
    if radiators_kw := sum(emitter.get("nominal_kw", 0.0) for emitter in emitters):
        source = hvac.hot_water()
        bought.add(carrier := source.pop("carrier"))
        site["heating"] = {"carrier": carrier}
        if source.get("efficiency") != 1.0:
            site["heating"]["carrier"], site["carriers"]["hot_water"] = "hot_water", {}
            site["equipment"] = {
                "heat_source": {
                    "kind": "converter",
                    "input": carrier,
                    "output": "hot_water",
                    "capacity_kw": radiators_kw,
                    "efficiency": source.get("efficiency") or source["cop"],
                }
            }
    loads_kw = survey.other_loads_kw()
    for carrier in sorted(bought):
        price, co2_kg = _ELECTRICITY if carrier == "electricity" else _FUEL
        weeks = [kw for fuel, kw in loads_kw.items() if CARRIERS[fuel][0] == carrier]
        load_kw = profile(np.sum(weeks, axis=0)) if weeks else 0.0
        site["carriers"][carrier] = {
            "price_eur_kwh": price,
            "co2_kg_kwh": co2_kg,
            "load_kw": load_kw or None,
        }
