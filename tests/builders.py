"""Small sites and plans for tests."""

import json
from datetime import date

import numpy as np

from enrima_ctl.cli.main import main
from enrima_ctl.control.guard import find_fault
from enrima_ctl.control.single_plan import midnight_s, outlook_over, plan_once, start_at
from enrima_ctl.core.series import Series
from enrima_ctl.site.load import change_site, parse_site

WEDNESDAY = date(2025, 1, 15)
HOUSE = {
    "name": "house",
    "location": {"timezone": "Europe/Vienna", "latitude_deg": 47, "longitude_deg": 15},
    "zones": {
        "main": {
            "floor_area_m2": 200,
            "envelope_area_m2": 500,
            "envelope_u_w_m2k": 0.4,
            "windows": [{"area_m2": 20, "azimuth_deg": 180}],
            "radiator": {"nominal_kw": 30},
            "comfort": {"occupied": [{"from": "07:00", "to": "18:00", "min_c": 21, "max_c": 24}]},
        }
    },
    "carriers": {"heat": {"price_eur_kwh": 0.1}, "electricity": {"price_eur_kwh": 0.2}},
}
BATTERY = {
    "kind": "storage",
    "carrier": "electricity",
    "capacity_kwh": 20,
    "max_charge_kw": 5,
    "max_discharge_kw": 5,
}


def house(**changes):
    """A one-zone site on district heat, with tables laid over it."""
    return change_site(parse_site(HOUSE, "house"), changes)


def hourly(site, values, day=WEDNESDAY):
    starts = midnight_s(site, day) + 3600.0 * np.arange(len(values))
    return Series.of(starts, starts + 3600, values)


def day_edges(site, hours=24, day=WEDNESDAY):
    return midnight_s(site, day) + np.arange(0, hours * 3600 + 1, site.step_s)


def plan_day(site, start=None, strategy=None, day=WEDNESDAY, hours=24, **series):
    """A plan that passed the guard. Each keyword is a list of hourly values."""
    edges, start = day_edges(site, hours, day), start or start_at(site)
    given = {name: hourly(site, values, day) for name, values in series.items()}
    plan = plan_once(site, outlook_over(site, edges, given), start, strategy)
    assert find_fault(site, start, plan) is None
    return plan


def run_json(capsys, *words):
    """What a command prints with --json."""
    assert main([*map(str, words), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def refusal(capsys, *words):
    """The one line with which a command refuses its input."""
    assert main(list(map(str, words))) == 2
    printed = capsys.readouterr()
    assert printed.out == ""
    return printed.err.strip().splitlines()[-1]
