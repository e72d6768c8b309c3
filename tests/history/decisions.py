"""Decisions with round numbers, so that a test can work out by hand what must be stored."""

from datetime import UTC, datetime

import numpy as np

from enrima_ctl.control.types import Decision, Observation, Setpoints, ZoneSetpoints
from enrima_ctl.core.trace import Trace
from enrima_ctl.site import load_site
from enrima_ctl.site.load import change_site

SITE = load_site("pinkafeld")
HOUR = 3600.0
T0 = datetime(2025, 1, 15, 8, tzinfo=UTC).timestamp()  # The band is 19 to 22 °C until 16:00 UTC.


def site_with(**history):
    return change_site(SITE, {"history": history})


def decision(at, mode="optimal", heat_kw=50.0, price=0.1, estimated=0.0, reason="Holding."):
    """A plan of 24 hours that buys heat, and 10 kW of electricity at 0.15 €/kWh."""
    values = {
        "cost_eur": heat_kw * price + 1.5,
        "co2_kg": heat_kw * 0.03,
        "too_cold_kh": 9.0,
        "zone.main.temp_c": 20.5,
        "zone.main.heat_kw": heat_kw,
        "carrier.heat.purchase_kw": heat_kw,
        "carrier.heat.price_eur_kwh": price,
        "carrier.heat.price_estimated": estimated,
        "carrier.electricity.purchase_kw": 10.0,
        "carrier.electricity.price_eur_kwh": 0.15,
        "flow.heat.purchase": heat_kw,
        "flow.heat.main": -heat_kw,
    }
    edges = at // HOUR * HOUR + HOUR * np.arange(25)
    plan = Trace(edges, {name: np.full(24, value) for name, value in values.items()})
    zones = {"main": ZoneSetpoints(20.0, 22.0, 0.001, 0.5, 0.3, 18.0)}
    if mode == "fallback":
        return Decision(mode, at, at + HOUR, Setpoints(zones, 80.0), reason, failure="No reading.")
    setpoints = Setpoints(zones, 80.0, purchase_kw={"heat": heat_kw, "electricity": 10.0})
    sample = {"start": at - HOUR, "end": at, "heat_kw": heat_kw}
    return Decision(mode, at, at + HOUR, setpoints, reason, plan, sample=sample)


def record(store, at, readings=None, health=None, state=None, forecasts=None, **plan):
    readings = {"zone_temp/main": 21.0} if readings is None else readings
    observation = Observation(readings, forecasts or {})
    store.record(decision(at, **plan), observation, health or {}, state or {})


def record_hours(store, first, last):
    for hour in range(first, last):
        record(store, T0 + hour * HOUR, state={"hour": hour})
