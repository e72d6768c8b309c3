"""The saving from a trial of randomly drawn days: a regression with carry-over terms."""

from dataclasses import replace

import numpy as np

from enrima_ctl.core import signals
from enrima_ctl.core.errors import InputError
from enrima_ctl.core.series import Array
from enrima_ctl.site.trial import Arm, Trial
from enrima_ctl.verify.measurements import ROOM_TEMP, WHOLE_DAY, Mask, Measurements
from enrima_ctl.verify.result import Verification
from enrima_ctl.verify.statistics import Estimate, basis, days_to_verdict, effect

MIN_DAYS_EACH = 14
# The share of what is still carried over on one day that is left for the next.
_DECAY = 0.4


def assign(data: Measurements, trial: Trial) -> None:
    """For a meter file, take the building to have followed the draw."""
    arms = np.array([trial.arm_on(day) or "" for day in data.dates])[data.day]
    if not (arms != "").any():
        raise InputError(f"has no day of the trial, which starts on {trial.start}; give --since")
    data.hourly |= {arm: (arms == arm).astype(float) for arm in ("controller", "baseline")}
    data.hourly["live"] = data["controller"]


def alternating_days(data: Measurements) -> Verification:
    """What running the controller on every day of the trial saves, against on none."""
    outdoor_c = data.daily_mean(data[signals.OUTDOOR_TEMP.name])
    used = [data.daily_sum(meter.kwh) for meter in data.meters]
    known = np.isfinite(outdoor_c + sum(used))
    known[-1] &= all(np.isfinite(meter.kwh[-1]) for meter in data.meters)  # It may be today.
    names: tuple[Arm, Arm] = ("controller", "baseline")
    arms = {arm: known & (data.daily_mean(np.nan_to_num(data[arm])) >= WHOLE_DAY) for arm in names}
    result = Verification("alternating_days", data, arms)
    begun = data.daily_mean(np.nan_to_num(data["controller"]) + np.nan_to_num(data["baseline"])) > 0
    if lost := int((begun & ~result.counted)[:-1].sum()):
        result.warnings.append(
            f"Days left out for a gap in the record or an operator's command: {lost}."
        )
    result.days_needed = sum(max(MIN_DAYS_EACH - int(days.sum()), 0) for days in arms.values())
    if not result.days_needed:
        _estimate(result, _Model(data, arms, outdoor_c), used)
    trial = data.site.trial
    if trial and (result.days_needed or 0) > max((trial.end - data.dates[-1]).days, 0):
        result.warnings.append("The trial is too short for a verdict; raise trial.weeks.")
    return result


def _estimate(result: Verification, model: "_Model", used: list[Array]) -> None:
    data = result.data
    for meter, kwh in zip(data.meters, used, strict=True):
        if not meter.sold and (saving := model.saving(kwh)):
            result.carriers[meter.carrier] = saving
    result.cost_eur = model.billed([meter.price_eur_kwh for meter in data.meters])
    result.co2_kg = model.billed([meter.co2_kg_kwh for meter in data.meters])
    result.days_needed = days_to_verdict(result.cost_eur, result.days) if result.cost_eur else 7


def _yesterday(values: Array) -> Array:
    before = np.append(values[0], values[:-1])
    return np.where(np.isfinite(before), before, values)


def _carry_over(live: Array) -> list[Array]:
    """Terms that vanish once either mode has run for some days.

    They take up what a change of mode leaves in walls, tanks and batteries: on the first day in
    each direction, and fading over the days after.
    """
    change = live - _yesterday(live)
    fading = np.zeros(len(live))
    for day in range(1, len(live)):
        fading[day] = change[day - 1] + _DECAY * fading[day - 1]
    return [np.maximum(change, 0), np.minimum(change, 0), fading]


class _Model:
    """A day's use, from its mode, the modes before it, its weekday and its weather."""

    def __init__(self, data: Measurements, arms: dict[Arm, Mask], outdoor_c: Array):
        self._data, self._days = data, arms["controller"] | arms["baseline"]
        self._treated = arms["controller"][self._days].astype(float)
        lower_c = [data.scheduled(z.comfort.timetables()[0]) for z in data.site.zones.values()]
        band_c = data.daily_mean(np.mean(lower_c, axis=0))
        weekday = np.array([day.weekday() for day in data.dates])
        bend = np.maximum(outdoor_c - np.median(outdoor_c[self._days]), 0)
        columns = [*(weekday == n for n in range(7)), band_c, outdoor_c, bend]
        columns += [_yesterday(outdoor_c), _yesterday(_yesterday(outdoor_c))]
        sun = data.daily_mean(data[signals.GHI.name])
        if np.isfinite(sun[self._days]).mean() > WHOLE_DAY:
            sun = np.where(np.isfinite(sun), sun, np.nanmean(sun[self._days]))
            columns += [sun, _yesterday(sun)]
        self._conditions = np.column_stack(columns)[self._days].astype(float)
        # While the daemon is down, the building runs on its own controls.
        live = data.daily_mean(np.nan_to_num(data["live"]))
        # What warms the rooms from one day to the next is stored, and not lost.
        room_c = data.daily_mean(data[ROOM_TEMP])
        warming_k = np.nan_to_num(room_c - _yesterday(room_c))
        self._carried = np.column_stack([*_carry_over(live), warming_k])[self._days]
        self._modifiers = [outdoor_c[self._days], band_c[self._days]]

    def saving(self, daily: Array, *drivers: Array) -> Estimate | None:
        """The saving in a daily amount. It may grow with the cold, and with each driver."""
        values, treated = daily[self._days], self._treated
        # Centred, so that the mode's own coefficient is the mean over the days.
        varying = [treated * _centred(x) for x in (*self._modifiers, *drivers)]
        others = np.column_stack([self._conditions, self._carried, *drivers, *varying])
        found = effect(-treated, others, values, np.flatnonzero(self._days).astype(float))
        if found is None:
            return None
        days = len(values)
        baseline = float(values.sum() + found.value * treated.sum())
        return replace(found, value=found.value * days, error=found.error * days, baseline=baseline)

    def billed(self, rates: list[Array]) -> Estimate | None:
        """The saving in money or CO₂, allowing for each day's level and spread of the rates."""
        data, conditions = self._data, basis(self._conditions)
        total, level, spread = np.zeros(len(self._days)), *np.zeros((2, len(self._treated)))
        for meter, rate in zip(data.meters, rates, strict=True):
            total += data.daily_sum(meter.kwh * rate)
            usual_kwh = conditions @ (conditions.T @ data.daily_sum(meter.kwh)[self._days])
            mean = data.daily_mean(rate)
            level += usual_kwh * _centred(mean[self._days])
            deviation = data.daily_mean(np.abs(rate - mean[data.day]))
            spread += usual_kwh * _centred(deviation[self._days])
        return self.saving(total, level, spread)


def _centred(values: Array) -> Array:
    """Less their mean, and exactly zero if they do not vary."""
    return np.asarray((values - values.mean()) * (np.ptp(values) > 1e-9))
