"""Standard profiles of electricity, hot water and occupancy, by a building's use."""

import tomllib
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from enrima_ctl.core.schedule import DAYS, SLOTS_PER_DAY, Profile, Timetable
from enrima_ctl.core.series import Array
from enrima_ctl.site.schema import Site

_KIND_OF_DAY = (*["weekday"] * 5, "saturday", "sunday", "sunday")
_SHAPE = 12, len(DAYS), SLOTS_PER_DAY
_SEASONS = "winter", "transition", "summer", "transition", "winter"
_SEASON_STARTS = 321, 515, 915, 1101  # The month, and then the day.


@cache
def _uses() -> dict[str, Any]:
    return tomllib.loads((files("enrima_ctl.invest") / "uses.toml").read_text("utf-8"))


@cache
def _bdew(name: str) -> Array:
    """A profile's mean by month, weekday and quarter hour.

    This reads demandlib's table, because its ``ElecSlp`` fails under pandas 3.1.
    """
    import pandas as pd
    from demandlib.bdew.elec_slp import dynamisation_function

    with (files("demandlib.bdew") / "bdew_data" / "selp_series.csv").open() as file:
        weeks = {key: rows[name].to_numpy() for key, rows in pd.read_csv(file).groupby("period")}
    days = pd.date_range("2025-01-01", "2025-12-31")
    dates = 100 * days.month + days.day
    seasons = np.array(_SEASONS)[np.searchsorted(_SEASON_STARTS, dates, side="right")]
    year = np.array([weeks[season] for season in seasons])
    if name == "h0":
        year *= np.asarray(dynamisation_function(days))[:, None]
    return np.array([year[days.month == month].mean(axis=0) for month in range(1, 13)])


def _table(use: str, profile: str) -> Array:
    """A profile by month, kind of day and quarter hour, with a mean of 1 over an ordinary week."""
    if profile == "electricity":
        week = _bdew(_uses()[use]["bdew"]).reshape(12, 7, SLOTS_PER_DAY)
        table = week[:, [*range(7), 6]]  # A holiday is like a Sunday.
    else:
        days = [_uses()[use][profile][kind] for kind in _KIND_OF_DAY]
        table = np.broadcast_to(np.repeat(days, 4, axis=1), _SHAPE)
    return np.asarray(table / table[:, :7].mean())


def timetable(uses: dict[str, float], profile: str) -> Timetable:
    """The profile of a mix of uses, each with its share of the demand."""
    mixed = Timetable(0.0, ())
    for use, share in uses.items():
        mixed.values += _table(use, profile).ravel() * share / sum(uses.values())
    return mixed


def source(uses: dict[str, float], profile: str) -> str:
    """Where a profile's figures come from."""
    if profile == "electricity":
        names = (f"{_uses()[use]['bdew'].upper()} ({use})" for use in uses)
        return f"the BDEW standard load profile {' and '.join(names)}"
    names = (_uses()[use]["reference"] for use in uses)
    what = profile.replace("_", "-")
    return f"the {what} schedule of the US DOE's reference building {' and '.join(names)}"


def likely_use(site: Site) -> str | None:
    """The use whose occupancy is most like the zones' occupied hours. None if they have none."""
    zones = site.zones.values()
    occupied = np.sum([z.floor_area_m2 * z.comfort.timetables()[2].values for z in zones], axis=0)
    week = occupied.reshape(_SHAPE)[:, :7].mean(axis=0)
    if not np.ptp(week):
        return None
    # A home is mostly kept warm in the morning and the evening, and not while people sleep.
    if week[:5, 76:88].mean() > week[:5, 36:64].mean():
        return "home"
    return max(
        ("office", "shop", "restaurant"),
        key=lambda use: np.corrcoef(_table(use, "occupancy")[0, :7].ravel(), week.ravel())[0, 1],
    )


def with_occupancy(site: Site) -> tuple[Site, list[str]]:
    """The site with each constant internal gain spread by occupancy, and those zones' names."""
    assert site.invest is not None
    steady = {
        name: zone
        for name, zone in site.zones.items()
        if site.invest.use and 0 < min(zone.gain_w_m2.values) == max(zone.gain_w_m2.values)
    }
    if not steady:
        return site, []
    hourly = timetable(site.invest.use, "occupancy").values.reshape(_SHAPE)[0, :, ::4]
    zones = dict(site.zones)
    for name, zone in steady.items():
        periods = [
            {"days": DAYS[day], "from": f"{hour}:00", "to": f"{hour + 1}:00", "value": w_m2}
            for (day, hour), w_m2 in np.ndenumerate(hourly * zone.gain_w_m2.values[0])
        ]
        gain = Profile.model_validate({"default": 0.0, "periods": periods})
        zones[name] = zone.model_copy(update={"gain_w_m2": gain})
    return site.model_copy(update={"zones": zones}), list(steady)
