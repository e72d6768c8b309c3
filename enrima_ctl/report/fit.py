"""The page of a calibration: day-ahead predictions beside what was measured."""

from datetime import datetime
from typing import Any

import numpy as np

from enrima_ctl.building.construction import thermal_model, to_table
from enrima_ctl.core.series import DAY_S, Array
from enrima_ctl.estimation.calibration import LEAD_H, DayAheadPredictor, Fit
from enrima_ctl.estimation.zone_log import ZoneLog
from enrima_ctl.report.page import (
    Markup,
    Tile,
    callout,
    figure,
    number,
    page,
    section,
    small_print,
    table,
    tiles,
)
from enrima_ctl.site import Site

_LABELS = ("The fitted model", "Same hour yesterday", "The site file's model")
_VALUES = {
    "air_capacity_kwh_k": "Heat capacity of air and furniture, kWh/K",
    "mass_capacity_kwh_k": "Heat capacity of the structure, kWh/K",
    "air_loss_kw_k": "Loss through windows and leaks, kW/K",
    "mass_loss_kw_k": "Loss through the structure, kW/K",
    "coupling_kw_k": "Exchange between air and structure, kW/K",
    "heat_to_mass": "Share of heating that goes to the structure",
    "solar_to_mass": "Share of sun that goes to the structure",
    "solar_factor": "Solar gain, as a multiple",
    "gain_factor": "Internal gain, as a multiple",
    "ventilation_factor": "Ventilation loss, as a multiple",
    "mass_gain_kw": "Steady gain from the ground and neighbours, kW",
}


def _verdict(fit: Fit, errors_k: dict[str, float | None], warnings: list[str]) -> Markup:
    if fit.doubt:
        return callout(f"Do not use this fit. The log cannot identify it: {fit.doubt}.", "bad")
    if warnings:
        return callout(" ".join(("Check before you use this fit.", *warnings)))
    if (errors_k["site_file_rmse_k"] or 0.0) <= fit.holdout_rmse_k:
        return callout("Keep the site file's model: this fit predicts no better.")
    return callout("Use this fit: it predicts better than the site file's model.", "good")


def render_fit(
    site: Site,
    zone: str,
    log: ZoneLog,
    fit: Fit,
    errors_k: dict[str, float | None],
    warnings: list[str],
    dated: bool,
) -> str:
    """The whole page."""

    def times(edges: Array) -> list[Any]:
        if not dated:
            return list(((edges - log.edges[0]) / DAY_S).round(4).tolist())
        return [f"{datetime.fromtimestamp(s, site.location.zone):%Y-%m-%d %H:%M}" for s in edges]

    def line(name: str, x: list[Any], y: Array, colour: str) -> dict[str, Any]:
        values = [None if np.isnan(value) else round(value, 2) for value in y.tolist()]
        return {"name": name, "x": x, "y": values, "mode": "lines", "line": {"color": colour}}

    predictor, split, last = DayAheadPredictor(log), fit.first_held_out, len(log.heat_kw)
    data = [line("Measured", times(log.edges), log.air_c, "#555555")]
    for name, first, end, colour in (
        ("Predicted, on fitted days", 0, split, "#56b4e9"),
        ("Predicted, on held-out days", split, last, "#d55e00"),
    ):
        origins = predictor.origins(first, end, LEAD_H)
        if len(origins):
            edges, scored = predictor.targets(origins, end)
            predicted = predictor.predict(fit.model, origins, fit.first_mass_offset_k)[..., 0]
            x = np.vstack([origins, edges, edges[-1]])
            gaps = np.full(len(origins), np.nan)
            y = np.vstack([log.air_c[origins], np.where(scored, predicted, np.nan), gaps])
            data.append(line(name, times(log.edges[x.T.ravel()]), y.T.ravel(), colour))
    data.append(
        line("Heat, where known", times(log.edges[:-1]), log.heat_kw, "#e69f00") | {"yaxis": "y2"}
    )
    layout = {
        "xaxis": {"title": {"text": "" if dated else "days"}, "anchor": "y2"},
        "yaxis": {"title": {"text": "°C"}, "domain": [0.3, 1]},
        "yaxis2": {"title": {"text": "kW"}, "domain": [0, 0.24]},
    }
    plot = {"data": data, "layout": layout}
    headline = [
        _verdict(fit, errors_k, warnings),
        tiles(Tile(k, number(v, 2), "K") for k, v in zip(_LABELS, errors_k.values(), strict=True)),
        small_print("Root mean square error on the held-out days, over leads of 1 to 24 hours."),
    ]
    both = [to_table(fit.model).model_dump(), thermal_model(site.zones[zone])._asdict()]
    rows = [[label, *(number(each[key]) for each in both)] for key, label in _VALUES.items()]
    return page(
        f"Calibration of {zone}",
        site.title or site.name,
        [
            section("How well it predicts", *headline),
            section(
                "A day ahead",
                figure(plot, "Measured and predicted zone temperature, over the heat", 500),
                small_print("Each prediction starts from a reading, and runs for 24 hours."),
            ),
            section("The fit", table(["", "Fitted", "Site file"], rows)),
        ],
    )
