"""How much of each carrier a site buys, sells and makes for itself."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from enrima_ctl.core import signals
from enrima_ctl.core.series import Array, iso
from enrima_ctl.core.trace import Trace
from enrima_ctl.report.flows import NEGLIGIBLE_KWH, energy_kwh, makers
from enrima_ctl.site import Site


@dataclass(frozen=True)
class Indicators:
    """One carrier over a whole trace. What is unknown or has no meaning is None."""

    bought_kwh: float
    sold_kwh: float
    made_kwh: float
    """The output of the site's equipment. What a store gives back does not count."""
    self_consumption: float | None
    """The share of what was made that was neither sold nor spilled."""
    self_sufficiency: float | None
    """The share of the site's need that this covered."""
    peak_import_kw: float | None
    """The highest mean purchase of a step."""
    peak_import_s: float | None
    """When that step began."""


def self_consumption(used_kwh: float, available_kwh: float) -> float | None:
    """The share of the site's own supply that it used. None if it had no supply.

    ``available_kwh`` includes what was curtailed. ``used_kwh`` is what was made, less what was sold
    or spilled.
    """
    return max(used_kwh, 0.0) / available_kwh if available_kwh > NEGLIGIBLE_KWH else None


def traded_kw(trace: Trace, carrier: str, way: str) -> Array | None:
    """A carrier's ``purchase`` or ``sale``, from its meter or else from its flows."""
    if (metered := trace.columns.get(f"carrier.{carrier}.{way}_kw")) is not None:
        return np.maximum(metered, 0.0)
    flow = trace.columns.get(f"flow.{carrier}.{way}")
    return None if flow is None else np.abs(flow)


def indicators(site: Site, trace: Trace) -> dict[str, Indicators]:
    """The indicators of each carrier whose purchases or sales the trace holds."""
    found = {}
    for carrier, terms in site.carriers.items():
        purchase, sale = (traded_kw(trace, carrier, way) for way in ("purchase", "sale"))
        tradable = terms.price_eur_kwh is not None or terms.sale_price_eur_kwh is not None
        if tradable and any(kw is not None and np.isfinite(kw).any() for kw in (purchase, sale)):
            found[carrier] = _of_carrier(site, trace, carrier, purchase, sale)
    return found


def indicators_json(site: Site, trace: Trace) -> dict[str, dict[str, Any]]:
    """The indicators as JSON, with the time of the peak in the site's zone."""
    document = {carrier: dict(vars(found)) for carrier, found in indicators(site, trace).items()}
    for entry in document.values():
        peak_s = entry.pop("peak_import_s")
        entry["peak_import_at"] = None if peak_s is None else iso(peak_s, site.location.zone)
    return document


def starts(trace: Trace) -> dict[str, int]:
    """How often each on/off unit started."""
    counts = signals.STARTS.by_owner(trace.columns)
    return {name: round(float(np.nansum(count))) for name, count in counts.items()}


def _of_carrier(
    site: Site, trace: Trace, carrier: str, purchase: Array | None, sale: Array | None
) -> Indicators:
    flows = trace.group(f"flow.{carrier}")
    outputs = [kw for name, kw in makers(trace, carrier).items() if name in site.equipment]
    # A share is taken over the steps where all of its terms are known.
    terms = [kw for kw in (purchase, sale, *outputs) if kw is not None]
    known = np.isfinite(terms).all(axis=0)

    def kwh(power_kw: Array | None) -> float:
        return 0.0 if power_kw is None else abs(energy_kwh(trace, np.where(known, power_kw, 0.0)))

    made = sum(map(kwh, outputs))
    kept = max(0.0, made - kwh(sale) - kwh(flows.get("spilled")))
    need = kept + kwh(purchase) + kwh(flows.get("unserved"))
    peak_kw = peak_s = None
    if purchase is not None and np.isfinite(purchase).any():
        step = int(np.argmax(np.where(np.isfinite(purchase), purchase, -np.inf)))
        peak_kw = float(purchase[step])
        peak_s = float(trace.edges[step]) if peak_kw else None
    return Indicators(
        bought_kwh=energy_kwh(trace, purchase),
        sold_kwh=energy_kwh(trace, sale),
        made_kwh=float(sum(energy_kwh(trace, kw) for kw in outputs)),
        self_consumption=self_consumption(kept, made),
        self_sufficiency=kept / need if outputs and need > NEGLIGIBLE_KWH else None,
        peak_import_kw=peak_kw,
        peak_import_s=peak_s,
    )
