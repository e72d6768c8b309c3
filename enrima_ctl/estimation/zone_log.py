"""One zone's record on even steps, from a log file or from the controller's samples."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from enrima_ctl.control.forecast import Outlook
from enrima_ctl.control.schedules import Schedules
from enrima_ctl.control.types import Observation, Sample
from enrima_ctl.core.errors import InputError
from enrima_ctl.core.series import HOUR_S, Array, Series
from enrima_ctl.estimation import heat_range
from enrima_ctl.physics import radiator
from enrima_ctl.physics.air import AIR_KJ_M3K
from enrima_ctl.physics.zone import Drivers
from enrima_ctl.site import Site
from enrima_ctl.site.supply import heat_meter


@dataclass(frozen=True, eq=False)
class ZoneLog:
    """The air's temperature at each edge, and the heat and drivers of each step. A gap is NaN."""

    edges: Array
    air_c: Array
    heat_kw: Array
    drivers: Drivers
    heat_range_kw: tuple[Array, Array] | None = None
    """The least and the most heat, in steps for which ``heat_kw`` is not known."""

    @property
    def bounds_kw(self) -> tuple[Array, Array]:
        """The least and the most heat in each step, which are equal where it is known."""
        low_kw, high_kw = self.heat_range_kw or (self.heat_kw, self.heat_kw)
        known = np.isfinite(self.heat_kw)
        return np.where(known, self.heat_kw, low_kw), np.where(known, self.heat_kw, high_kw)

    @property
    def steps_per_hour(self) -> int:
        """1, 2 or 4."""
        return round(1 / float(self.drivers.hours))


def _points(edges: Array, instants: Array, values: Array, longest_gap_s: float) -> Array:
    """Readings interpolated to the edges, but not across a gap."""
    after = instants.searchsorted(edges - 1).clip(0, len(instants) - 1)
    gap_s = instants[after] - instants[np.maximum(after - 1, 0)]
    known = (gap_s <= longest_gap_s) | (np.abs(instants[after] - edges) < 60)
    known &= (edges > instants[0] - 60) & (edges < instants[-1] + 60)
    return np.where(known, np.interp(edges, instants, values), np.nan)


def from_samples(site: Site, zone: str, samples: Sequence[Sample]) -> ZoneLog:
    """From the controller's history, which is in order of time."""
    starts, ends = (np.array([sample[key] for sample in samples]) for key in ("start", "end"))
    edges = (
        np.arange(round(starts[0] / site.step_s), round(ends[-1] / site.step_s) + 1) * site.step_s
    )

    def column(name: str) -> Array:
        return np.array([sample.get(name, np.nan) for sample in samples])

    def mean(name: str) -> Array:
        return Series.of(starts, ends, column(name)).mean_over(edges)

    key = f"zone.{zone}."
    air_c = column(key + "temp_c")
    names = ("solar_kw", "gain_kw", "ventilation_kw_k", "other_kw")
    drivers = Drivers(
        site.step_s / HOUR_S, mean("outdoor_temp_c"), *(mean(key + name) for name in names)
    )
    known_kw = column(key + "heat_kw")
    low_kw, high_kw = (
        Series.of(starts, ends, np.fmax(known_kw, column(key + name))).mean_over(edges)
        for name in ("least_heat_kw", "most_heat_kw")
    )
    return ZoneLog(
        edges,
        _points(edges, ends, air_c, 1.5 * site.step_s),
        np.where(low_kw == high_kw, low_kw, np.nan),
        drivers,
        (low_kw, high_kw),
    )


def from_columns(site: Site, name: str, columns: Mapping[str, Series], dated: bool) -> ZoneLog:
    """From a log's columns. The site's schedules stand in for missing gains and ventilation.

    If the log has no dates, neither schedules nor the sun's position can be known.
    """
    for needed in ("zone_temp_c", "outdoor_temp_c"):
        if needed not in columns:
            raise InputError(f"the log has no {needed}; add that column or map one to it")
    zone, air = site.zones[name], columns["zone_temp_c"]
    row_s = float(np.median(air.end - air.start))
    if row_s > 1.01 * HOUR_S:
        raise InputError(
            f"the log has a row every {row_s / 60:.0f} minutes; it needs one at least each hour"
        )
    step_s = next(width for width in (900.0, 1800.0, HOUR_S) if width > 0.99 * row_s)
    edges = air.start[0] + step_s * np.arange((air.start[-1] - air.start[0]) // step_s + 1)
    if len(edges) < 2:
        raise InputError("the log has too few rows; calibration needs at least three days")
    air_c = _points(edges, air.start, air.value, 1.5 * step_s)
    mean = {key: series.mean_over(edges) for key, series in columns.items()}
    given = dict(columns)
    if not dated and "ghi_w_m2" in given:
        given.setdefault("solar_w_m2", given.pop("ghi_w_m2"))
    outlook, key = Outlook(Schedules(site), edges, Observation({}, given)).trace, f"zone.{name}."
    gain_kw = outlook[key + "gain_kw"] * (dated or "internal_gain_w_m2" in columns)
    fresh_m3_s, range_kw = outlook[key + "fresh_air_m3_s"] * dated, None
    loss_kw_k, other_kw = site.base_stream(name, fresh_m3_s)[2], np.zeros(len(fresh_m3_s))
    if terminal := site.terminal_of(name):
        running = mean.get("plant_on", site.needs_air(name, outlook) * dated)
        other_kw = running * terminal.least_flow_kw(fresh_m3_s, air_c[1:], mean["outdoor_temp_c"])
    elif "air_flow_m3_s" in mean:
        loss_kw_k = AIR_KJ_M3K * mean["air_flow_m3_s"] * zone.ventilation.max_outside_fraction
    if "heat_kw" in mean:
        heat_kw = mean["heat_kw"]
    elif zone.radiator and ("flow_m3_s" in mean or "valve" in mean):
        flow = (
            mean["flow_m3_s"]
            if "flow_m3_s" in mean
            else mean["valve"] * zone.radiator.full_flow_m3_s
        )
        excess_k = mean.get("supply_temp_c", site.heating.supply_temp_c) - air_c[1:]
        heat_kw = radiator.heat_kw(zone.radiator, np.maximum(flow, 1e-9), excess_k)
    elif range_kw := heat_range.from_log(site, name, mean, air_c, outlook):
        heat_kw = np.where(range_kw[0] == range_kw[1], range_kw[0], np.nan)
    else:
        meters = [f"purchase_{carrier}_kw" for carrier in heat_meter(site)[-1:]]
        names = ", ".join(("heat_kw", "flow_m3_s", "valve", *meters, "setpoint_c"))
        raise InputError(f"the log has none of {names} and plant_on; add one or map a column to it")
    drivers = Drivers(
        step_s / HOUR_S,
        mean["outdoor_temp_c"],
        outlook[key + "solar_kw"] * bool(columns.keys() & {"ghi_w_m2", "solar_w_m2"}),
        gain_kw,
        loss_kw_k,
        other_kw,
    )
    return ZoneLog(edges, air_c, heat_kw, drivers, range_kw)
