"""Small sites for the investment tests."""

import tomllib

from enrima_ctl.invest.advice import advise
from enrima_ctl.invest.document import document
from enrima_ctl.site.invest_check import study_site
from enrima_ctl.site.load import change_site, parse_site

# The zone draws nothing, and the site uses 1 kW of heat: 8760 kWh a year, which costs 876 €.
SITE = """
name = "small"
location = { timezone = "UTC", latitude_deg = 47, longitude_deg = 0 }
typical_day.monthly_temp_c = [0, 2, 6, 11, 15, 19, 21, 20, 16, 11, 5, 1]
carriers.heat = { price_eur_kwh = 0.1, load_kw = 1, co2_kg_kwh = 0.2 }
carriers.wood = { price_eur_kwh = 0, primary_energy_factor = 0 }

[zones.main]
floor_area_m2 = 100
envelope_area_m2 = 250
envelope_u_w_m2k = 0.8
construction = "light"
radiator.nominal_kw = 20
comfort.min_c = 20

[invest]
years = 1
discount_rate = 0
typical_days = 1
demand.heat.zones_kwh = 0
"""
STOVE = {"kind": "converter", "input": "wood", "output": "heat", "capacity_kw": 1, "efficiency": 1}


def stove(**keys):
    """A candidate of which one unit covers the demand with free, clean fuel."""
    return {"equipment": STOVE, "max_units": 1} | keys


def small_site(site=None, **invest):
    base = parse_site(tomllib.loads(SITE), "small")
    return study_site(change_site(base, (site or {}) | {"invest": invest}))


def solved(site=None, front_points=0, **invest):
    return document(advise(small_site(site, **invest), gap=0, front_points=front_points))


def weighed(site=None, **invest):
    """Each option by its name, on the typical days."""
    result = document(advise(small_site(site, **invest), gap=0, weighs=True))
    return {option["name"]: option for option in result["options"]}


def steps(result):
    """The plan as (year, scenario, action, name, units)."""
    actions = result["invest"]["now"] + result["invest"]["later"]
    return [
        (a["year"], a["future"], a["action"], a["name"], round(a.get("units", 1), 4))
        for a in actions
    ]
