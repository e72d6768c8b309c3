"""What each owner of a trace's flows does, read from the flows and never from its kind."""

import numpy as np

from enrima_ctl.core.series import Array
from enrima_ctl.core.trace import RESERVED_OWNERS, Trace
from enrima_ctl.site import Site

NEGLIGIBLE_KWH = 0.005
SPACE_HEATING, ZONE_HVAC = "Space heating", "Zone HVAC"


def energy_kwh(trace: Trace, power_kw: Array | None) -> float:
    """The energy of a power over the steps where it is known."""
    if power_kw is None:
        return 0.0
    return float(np.sum(power_kw * trace.hours, where=np.isfinite(power_kw)))


def flows_by_carrier(site: Site, trace: Trace) -> dict[str, dict[str, Array]]:
    """Each carrier's flows by owner. The zones are summed, as the owner ``SPACE_HEATING`` on the
    heating circuit's carrier and as ``ZONE_HVAC`` on any other."""
    carriers: dict[str, dict[str, Array]] = {}
    for key, power_kw in trace.group("flow").items():
        carrier, _, owner = key.partition(".")
        if owner in site.zones:
            owner = SPACE_HEATING if carrier == site.heat_carrier else ZONE_HVAC
        owners = carriers.setdefault(carrier, {})
        owners[owner] = owners.get(owner, 0.0) + np.where(np.isinf(power_kw), np.nan, power_kw)
    return carriers


def flows_of(trace: Trace, owner: str) -> dict[str, Array]:
    """An owner's flows by carrier."""
    keys = ((*key.partition(".")[::2], kw) for key, kw in trace.group("flow").items())
    return {carrier: kw for carrier, name, kw in keys if name == owner}


def given_kwh(trace: Trace, power_kw: Array) -> float:
    """The energy of a flow's positive part."""
    return energy_kwh(trace, np.maximum(power_kw, 0.0))


def is_store(trace: Trace, owner: str) -> bool:
    """Whether an owner has a level, or both takes from and gives to its one carrier."""
    if owner in RESERVED_OWNERS:
        return False
    flows = list(flows_of(trace, owner).values())
    return f"equipment.{owner}.level_kwh" in trace.columns or (
        len(flows) == 1 and min(given_kwh(trace, s * flows[0]) for s in (1, -1)) > NEGLIGIBLE_KWH
    )


def makers(trace: Trace, carrier: str) -> dict[str, Array]:
    """The output of each owner that makes a carrier. A store makes nothing."""
    return {
        owner: np.maximum(kw, 0.0)
        for owner, kw in trace.group(f"flow.{carrier}").items()
        if owner not in RESERVED_OWNERS
        and ((kw > 0).any() or not (kw < 0).any())
        and not is_store(trace, owner)
    }


def made_from(trace: Trace, carrier: str) -> list[str]:
    """The carriers that the makers of a carrier draw."""
    drawn = (
        name
        for owner, made_kw in makers(trace, carrier).items()
        if energy_kwh(trace, made_kw) > NEGLIGIBLE_KWH
        for name, kw in flows_of(trace, owner).items()
        if given_kwh(trace, -kw) > NEGLIGIBLE_KWH
    )
    return list(dict.fromkeys(drawn))
