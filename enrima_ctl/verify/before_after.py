"""IPMVP Option C: avoided energy use, against a time-of-week and temperature model."""

import math
from datetime import date

import numpy as np

from enrima_ctl.core import signals
from enrima_ctl.core.errors import InputError
from enrima_ctl.core.series import Array
from enrima_ctl.site import Site
from enrima_ctl.verify.measurements import WHOLE_DAY, Mask, Measurements, MeteredEnergy
from enrima_ctl.verify.result import Verification
from enrima_ctl.verify.statistics import DailyNoise, Estimate

MIN_BASELINE_DAYS, MIN_REPORTING_DAYS, MAX_BASELINE_DAYS = 28, 7, 365
MAX_CV_RMSE = 0.25
# A day is outside the baseline's weather past this share of its range. With more than this share
# of such days there is no verdict.
_RANGE_SLACK, _MAX_OUTSIDE = 0.1, 0.2
_DAYS_PER_KNOT, _MAX_KNOTS = 25, 5
_ALIKE_DAYS = 14


def first_live_day(data: Measurements) -> date | None:
    """The first day under the controller, if days in shadow mode came before it."""
    live = data.daily_mean(data["live"])
    shadow = np.flatnonzero(live < 1 - WHOLE_DAY)
    after = [day for day in np.flatnonzero(live >= WHOLE_DAY) if len(shadow) and day > shadow[0]]
    return data.dates[after[0]] if after else None


def before_after(data: Measurements, since: date) -> Verification:
    """What was saved from a day on, against what the year before it leads one to expect."""
    outdoor_c = data.daily_mean(data[signals.OUTDOOR_TEMP.name])
    known = np.isfinite(outdoor_c + sum(data.daily_sum(meter.kwh) for meter in data.meters))
    age = np.array([(since - day).days for day in data.dates])
    live = data.daily_mean(data["live"])  # A file does not say.
    before = known & (age > 0) & (age <= MAX_BASELINE_DAYS) & ~(live > 1 - WHOLE_DAY)
    after = known & (age <= 0) & ~(live < WHOLE_DAY)
    after &= ~_dead_meter_days(data, before, after)
    for days, least, side in (
        (before, MIN_BASELINE_DAYS, f"without the controller before {since}"),
        (after, MIN_REPORTING_DAYS, f"with the controller from {since} on"),
    ):
        if days.sum() < least:
            raise InputError(
                f"too little to conclude from: {days.sum()} whole days of meters and outdoor "
                f"temperature {side}, and at least {least} are needed"
                + "".join(f". {warning.rstrip('.')}" for warning in data.warnings)
            )
    result = Verification("before_after", data, {"controller": after, "baseline": before})
    models = [_Baseline(data, meter, before, after) for meter in data.meters]
    for meter, model in zip(data.meters, models, strict=True):
        if not meter.sold:
            result.carriers[meter.carrier] = model.saving(np.ones(len(meter.kwh)))
            result.fits[meter.carrier] = model.statistics()
    result.cost_eur = _total(models, [meter.price_eur_kwh for meter in data.meters])
    result.co2_kg = _total(models, [meter.co2_kg_kwh for meter in data.meters])
    result.expected_eur = data.daily_sum(
        np.sum([m.expected * m.meter.price_eur_kwh for m in models], axis=0)
    )
    _qualify(result, outdoor_c, int((~after & (age <= 0))[:-1].sum()))
    if result.verdict != "undecided":
        result.days_needed = 0
    return result


def _dead_meter_days(data: Measurements, before: Mask, after: Mask) -> Mask:
    """Days on which a meter stood still, as it never did before in such weather.

    They would pass for a saving. An empty building may coast, so a spell of such days must
    include one in use. Where other equipment could have stood in, they are only named.
    """
    comforts = [zone.comfort for zone in data.site.zones.values() if zone.comfort.occupied]
    occupied = [data.daily_mean(data.scheduled(each.timetables()[2])) > 0 for each in comforts]
    in_use = np.any(occupied, axis=0) if occupied else np.ones_like(after)
    outdoor_c, dead = data.daily_mean(data[signals.OUTDOOR_TEMP.name]), np.zeros_like(after)
    for meter in (meter for meter in data.meters if not meter.sold and before.any()):
        kwh = data.daily_sum(meter.kwh)
        still = after & (kwh == 0)
        spell, suspects = np.cumsum(~still), []
        for day in np.flatnonzero(still & in_use):
            alike = np.abs(outdoor_c[before] - outdoor_c[day]).argsort()[:_ALIKE_DAYS]
            if kwh[before][alike].min() > 0.2 * kwh[before].mean():
                suspects.append(spell[day])
        still &= np.isin(spell, suspects)
        if still.any():
            is_doubtful = _has_substitute(data.site, meter.carrier)
            dead |= still & (not is_doubtful)
            data.warnings.append(
                f"The meter of {meter.carrier} read nothing on {still.sum()} days, from "
                f"{data.dates[still.argmax()]}, unlike before in such weather. "
                + (
                    "If it was broken, the saving is too high."
                    if is_doubtful
                    else "They are left out."
                )
            )
    return dead


def _has_substitute(site: Site, carrier: str) -> bool:
    """Whether the site can do for a day without buying a carrier."""
    sources = [item.carriers() for item in site.equipment.values()]
    made = {name for drawn, outputs in sources if carrier in drawn for name in outputs}
    others = {name for drawn, outputs in sources if carrier not in drawn for name in outputs}
    bought = {name for name, each in site.carriers.items() if each.price_eur_kwh is not None}
    return carrier in others or bool((made - {carrier}) & (others | bought))


def _qualify(result: Verification, outdoor_c: Array, lost_days: int) -> None:
    """Add what a reader must know before trusting the figures."""
    before, after, warn = result.arms["baseline"], result.arms["controller"], result.warnings.append
    low_c, high_c = outdoor_c[before].min(), outdoor_c[before].max()
    slack_k = _RANGE_SLACK * (high_c - low_c)
    if outside := int(
        (after & ((outdoor_c < low_c - slack_k) | (outdoor_c > high_c + slack_k))).sum()
    ):
        warn(
            f"On {outside} of {after.sum()} days the weather was outside the baseline's range of "
            f"{low_c:.1f} to {high_c:.1f} °C, so the model is extrapolated."
        )
        if outside > _MAX_OUTSIDE * after.sum():
            result.obstacle = "The weather is too unlike the baseline's."
    for name, fit in result.fits.items():
        if fit["cv_rmse_daily"] > MAX_CV_RMSE:
            warn(
                f"The baseline model of {name} fits poorly: its daily CV(RMSE) is "
                f"{fit['cv_rmse_daily']:.0%}, over the {MAX_CV_RMSE:.0%} of ASHRAE Guideline 14."
            )
    holiday = result.data.daily_mean(result.data.holiday.astype(float)) > 0.5
    if (holiday & after).any() and not (holiday & before).any():
        warn("The baseline has no holiday, so later ones are taken for ordinary days.")
    if before.sum() < 0.9 * MAX_BASELINE_DAYS:
        warn(f"The baseline has {before.sum()} days. IPMVP asks for a whole year.")
    if lost_days:
        warn(f"Days left out for a gap in the record or for shadow mode: {lost_days}.")
    warn(
        "Any other change to the building or its use since the baseline counts as the controller's."
    )


def _total(models: list["_Baseline"], rates: list[Array]) -> Estimate:
    """The sum over the meters, whose errors are correlated as their residuals are."""
    parts = [model.saving(rate) for model, rate in zip(models, rates, strict=True)]
    errors = np.array([p.error * np.sign(r.sum()) for p, r in zip(parts, rates, strict=True)])
    residuals = np.array([model.daily_residuals for model in models], dtype=float)
    residuals = residuals / np.maximum(np.linalg.norm(residuals, axis=1, keepdims=True), 1e-12)
    return Estimate(
        sum(part.value for part in parts),
        float(np.linalg.norm(errors @ residuals)),
        min(part.freedom for part in parts),
        sum(part.baseline for part in parts),
    )


def _hinges(temp_c: Array, fitted: Mask, knots: int) -> Array:
    """A line in temperature that bends at quantiles of the baseline's."""
    places = np.quantile(temp_c[fitted], np.arange(1, knots + 1) / (knots + 1))
    return np.column_stack([temp_c, np.maximum(temp_c[:, None] - places, 0)])


def _design(data: Measurements, kwh: Array, fitted: Mask, daily: bool) -> Array:
    """A level for each hour of the week, and temperature terms for busy and for quiet hours."""
    temp_c, hours = data[signals.OUTDOOR_TEMP.name], np.arange(len(kwh))
    temp_c = np.interp(hours, hours[np.isfinite(temp_c)], temp_c[np.isfinite(temp_c)])
    # Walls answer to the last day's weather, and not only to this hour's.
    lagged_c = np.convolve(np.r_[np.full(23, temp_c[0]), temp_c], np.ones(24) / 24, "valid")
    knots = int(np.clip(fitted.sum() / 24 // _DAYS_PER_KNOT, 1, _MAX_KNOTS))
    weather = [_hinges(temp_c, fitted, knots), _hinges(lagged_c, fitted, knots)]
    sun = data[signals.GHI.name]
    if np.isfinite(sun[np.isfinite(kwh)]).mean() > 0.95:
        sun = np.nan_to_num(sun) / 100
        lagged = np.convolve(sun, np.ones(24) / 24)[: len(sun)]
        cold = lagged_c < np.median(lagged_c[fitted])
        weather.append(np.column_stack([sun, lagged, sun * cold, lagged * cold]))
    simple = np.column_stack([np.ones(len(kwh)), *weather])[fitted]
    above = kwh[fitted] - simple @ np.linalg.lstsq(simple, kwh[fitted], rcond=None)[0]
    slot = data.hour_of_week // 24 * 24 if daily else data.hour_of_week
    profile = np.bincount(slot[fitted], above, 168) / np.bincount(slot[fitted], None, 168).clip(1)
    is_busy = profile[slot] > 0
    on_holiday = data.holiday * (profile[slot] - profile[6 * 24 + slot % 24])
    if daily:  # Too few values for two sets of terms.
        return np.column_stack([np.eye(168)[slot][:, ::24], weather[0], lagged_c, on_holiday])
    terms = np.column_stack(weather)
    return np.column_stack([np.eye(168)[slot], terms, terms * is_busy[:, None], on_holiday])


class _Baseline:
    """One meter's model, fitted by least squares to its hours, or else to its days."""

    def __init__(self, data: Measurements, meter: MeteredEnergy, before: Mask, after: Mask):
        self.meter, self._data, self._before = meter, data, before
        known = np.isfinite(meter.kwh)
        self._fitted, self._reported = known & before[data.day], known & after[data.day]
        design = _design(data, meter.kwh, self._fitted, meter.daily)
        starts = np.flatnonzero(np.diff(data.day, prepend=-1))
        self._hours = np.maximum(np.add.reduceat(known.astype(float), starts), 1)
        by_day = np.add.reduceat(design * known[:, None], starts)
        self._design = (by_day / self._hours[:, None])[data.day] if meter.daily else design
        rows = self._design[self._fitted]
        self._inverse = np.linalg.pinv(rows.T @ rows, 1e-11, hermitian=True)
        self._terms = round(float(np.sum(self._inverse * (rows.T @ rows))))
        self.expected = self._design @ (self._inverse @ (rows.T @ meter.kwh[self._fitted]))
        self._residuals = np.where(self._fitted, meter.kwh - self.expected, 0.0)
        self.daily_residuals = np.bincount(data.day, self._residuals)[before]
        # A day of more use has more noise.
        level = np.maximum(np.bincount(data.day, self.expected), 0)
        line = np.column_stack([np.ones(len(level)), level])
        size = np.abs(self.daily_residuals)
        scale = line @ np.linalg.lstsq(line[before], size, rcond=None)[0]
        self._scale = np.maximum(scale, 0.3 * size.mean() + 1e-9)
        weekday = np.eye(7)[[day.weekday() for day in data.dates]]
        temp_c = data.daily_mean(data[signals.OUTDOOR_TEMP.name])
        absorbed = np.column_stack([weekday, _hinges(temp_c, before, 2), level])
        self._noise = DailyNoise(
            absorbed[before] / self._scale[before, None],
            self.daily_residuals / self._scale[before],
            np.flatnonzero(before).astype(float),
        )

    def saving(self, rate: Array) -> Estimate:
        """The avoided use, with each hour weighted by a rate.

        Its error is a weighted sum of the noise: that of the baseline's hours through the fitted
        coefficients, less that of the reported hours themselves.
        """
        weights = np.where(self._reported, rate, 0.0)
        through_fit = self._design @ (self._inverse @ (weights @ self._design)) * self._fitted
        by_day = np.bincount(self._data.day, through_fit - weights) / self._hours
        baseline = float(weights @ self.expected)
        return Estimate(
            baseline - float(weights @ np.nan_to_num(self.meter.kwh)),
            self._noise.error_of_sum(by_day * self._scale),
            self._noise.freedom,
            baseline,
        )

    def statistics(self) -> dict[str, float]:
        """CV(RMSE) and NMBE as ASHRAE Guideline 14 defines them, as shares of the mean."""
        used, daily = self.meter.kwh[self._fitted], self.daily_residuals
        mean_day_kwh = max(float(used.sum()) / len(daily), 1e-9)
        cv_daily = math.sqrt(daily @ daily / self._noise.freedom) / mean_day_kwh
        residuals = daily if self.meter.daily else self._residuals[self._fitted]
        freedom = max(len(residuals) - self._terms, 1)
        mean_kwh = mean_day_kwh * len(daily) / len(residuals)
        return {
            "cv_rmse": math.sqrt(residuals @ residuals / freedom) / mean_kwh,
            "nmbe": float(residuals.sum()) / freedom / mean_kwh,
            "cv_rmse_daily": cv_daily,
        }
