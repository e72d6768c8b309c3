"""``enrima simulate`` as a function, which ``enrima_ctl`` exports."""

from collections.abc import Mapping
from datetime import date
from numbers import Integral
from pathlib import Path
from typing import Any

from enrima_ctl.core.errors import InputError
from enrima_ctl.report.export import to_columns
from enrima_ctl.site import Site, load_site
from enrima_ctl.site.load import change_site
from enrima_sim.runs.backtest import Request, scenario_of
from enrima_sim.runs.compare import compare
from enrima_sim.scenario import MAX_DAYS


def simulate(
    site: Site | str | Path,
    *,
    weather: str | Path | None = None,
    prices: str | Path | None = None,
    inputs: str | Path | None = None,
    plant: str | Path | None = None,
    start: date | str | None = None,
    days: int | None = None,
    settle_days: int | None = None,
    seed: int = 0,
    change: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Run the controller and its baselines on a simulated building.

    The keywords are the options of ``enrima simulate``, and ``change`` holds the tables of a
    ``--change`` file. The result is what ``--json`` prints, and under ``steps`` each controller's
    columns of ``--csv``, as lists.
    """
    site = site if isinstance(site, Site) else load_site(site)
    if change:
        site = change_site(site, dict(change), "change")
    request = Request(
        weather=_path(weather),
        prices=_path(prices),
        inputs=_path(inputs),
        plant=_path(plant),
        start=None if start is None else _day(start),
        days=None if days is None else _whole("days", days, 1, MAX_DAYS),
        settle_days=None if settle_days is None else _whole("settle_days", settle_days, 0, 365),
        seed=_whole("seed", seed, 0, 2**32),
    )
    # A worker process would run the caller's script again, unless that guards against it.
    comparison = compare(scenario_of(site, request), may_spawn=False)
    zone = comparison.site.location.zone
    steps = {name: to_columns(trace, zone) for name, trace in comparison.traces.items()}
    return comparison.to_json() | {"steps": steps}


def _path(path: str | Path | None) -> Path | None:
    return None if path is None else Path(path)


def _day(start: date | str) -> date:
    try:
        day = date.fromisoformat(str(start))
    except ValueError:
        raise InputError(f"start: {start!r} is no date like 2024-01-31") from None
    if not 1971 <= day.year <= 2200:
        raise InputError(f"start: {day} is not from 1971 to 2200")
    return day


def _whole(name: str, value: object, low: int, high: int) -> int:
    if not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name}: should be a whole number from {low} to {high}, not {value!r}")
    return int(value)
