"""What in a plan makes heat or cooling worth more later than now: a price, or a limit that binds.

Each test gives a clause that the plan's own numbers bear out, or nothing.
"""

from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from enrima_ctl.control.departures import negligible_kw
from enrima_ctl.core import signals
from enrima_ctl.core.series import HOUR_S, Array
from enrima_ctl.core.trace import Trace
from enrima_ctl.site import Site
from enrima_ctl.site.supply import zone_route

# What is stored now is taken to serve this long.
_REACH_S = 16 * HOUR_S
# A difference under this share, or a flow under this, explains nothing.
_NOTABLE_SHARE, _NOTABLE_KW = 0.04, 0.05


def clock(site: Site, plan: Trace, edge: int) -> str:
    """The local time of one of a plan's edges, with its day if that is over 18 hours away."""
    local = datetime.fromtimestamp(plan.edges[edge], site.location.zone)
    is_far = plan.edges[edge] - plan.edges[0] > 18 * HOUR_S
    return f"{local:%H:%M}" + (f" on {local:%A}" if is_far else "")


def first_step(is_so: NDArray[np.bool_]) -> int | None:
    """The first step after the present one in which something holds."""
    later = np.flatnonzero(is_so[1:])
    return int(later[0]) + 1 if len(later) else None


def _rise(values: Array, least: float) -> int | None:
    """The step that brings most of the coming rise, if that is notable."""
    most = float(values.max() - values[0])
    if most < max(least, _NOTABLE_SHARE * abs(values[0])):
        return None
    return first_step(values - values[0] > 0.8 * most)


class Causes:
    """The causes for storing heat, or cold, in one zone now."""

    def __init__(self, site: Site, plan: Trace, zone: str, cooling: bool):
        self._site, self._plan, self._zone, self._cooling = site, plan, zone, cooling
        self._steps = min(int(plan.edges.searchsorted(plan.edges[0] + _REACH_S)), len(plan))
        self._carrier = self._route(0)[0]

    def clause(self) -> str:
        """The first that holds, after a comma; or nothing."""
        if not self._carrier:  # Outside air cools with none.
            return ""
        tests = (
            self._paid_to_buy,
            self._own_supply,
            self._price,
            self._full_output,
            self._purchase_limit,
            self._efficiency,
            self._emissions,
        )
        return next((f", {clause}" for test in tests if (clause := test())), "")

    def _route(self, step: int) -> tuple[str, float]:
        row = {name: values.item(step) for name, values in self._plan.columns.items()}
        return zone_route(self._site, self._zone, row, self._cooling) or ("", 0.0)

    def _ahead(self, column: str) -> Array:
        return self._plan.columns.get(column, np.zeros(self._steps))[: self._steps]

    def _at(self, edge: int) -> str:
        return clock(self._site, self._plan, edge)

    def _paid_to_buy(self) -> str | None:
        price = self._ahead(signals.PRICE.of(self._carrier)).item(0)
        if round(price, 2) >= 0:
            return None
        return f"while {self._carrier} costs {self._site.money.price(price)}"

    def _own_supply(self) -> str | None:
        is_bought = self._ahead(signals.PURCHASE.of(self._carrier)) > _NOTABLE_KW
        flows = self._plan.group(f"flow.{self._carrier}")
        is_made = any(kw[0] > _NOTABLE_KW for name, kw in flows.items() if name != "purchase")
        step = first_step(is_bought)
        if is_bought[0] or not is_made or step is None:
            return None
        return f"with the site's own {self._carrier}, which is bought again from {self._at(step)}"

    def _price(self) -> str | None:
        money, price = self._site.money, self._ahead(signals.PRICE.of(self._carrier))
        step = _rise(price, 0.01)
        if step is None:
            return None
        change = f"from {price[0]:.2f} to {money.price(price[step])}"
        return f"before {self._carrier} goes {change} at {self._at(step)}"

    def _full_output(self) -> str | None:
        least_kw = negligible_kw(self._site, self._zone)
        heat_kw, spare_kw = (
            self._ahead(signal.of(self._zone)) for signal in (signals.HEAT, signals.SPARE_HEAT)
        )
        step = None if self._cooling else first_step((spare_kw <= least_kw) & (heat_kw > least_kw))
        return None if step is None else f"as the heating is at full output at {self._at(step)}"

    def _purchase_limit(self) -> str | None:
        spec = self._site.carriers.get(self._carrier)
        bought_kw = self._ahead(signals.PURCHASE.of(self._carrier))
        if spec is None or (most_kw := float(bought_kw.max())) < _NOTABLE_KW:
            return None
        is_most = bought_kw > most_kw - _NOTABLE_KW
        # A peak that is charged for binds where the plan has levelled it.
        is_levelled = bool(spec.demand_charges) and is_most.sum() > 1
        binds = is_most & is_levelled
        if (limit := signals.MAX_PURCHASE.of(self._carrier)) in self._plan.columns:
            binds |= bought_kw > self._ahead(limit) - _NOTABLE_KW
        if (step := first_step(binds)) is None:
            return None
        most_kw = bought_kw[step]
        return f"to buy no more than {most_kw:.1f} kW of {self._carrier} at {self._at(step)}"

    def _efficiency(self) -> str | None:
        signal = signals.COOLING if self._cooling else signals.HEAT
        used = self._ahead(signal.of(self._zone)) > negligible_kw(self._site, self._zone)
        outdoor_c = self._ahead(signals.OUTDOOR_TEMP.name) * (1 if self._cooling else -1)
        step = int(np.where(used, outdoor_c, -np.inf).argmax())
        now, later = self._route(0)[1], self._route(step)[1]
        if later < max(now + 0.01, now * (1 + _NOTABLE_SHARE)):
            return None
        takes = f"{now:.2f} kWh of {self._carrier}, against {later:.2f} at {self._at(step)}"
        return f"while a kWh of {'cooling' if self._cooling else 'heat'} takes {takes}"

    def _emissions(self) -> str | None:
        kg_kwh = self._ahead(signals.CO2_FACTOR.of(self._carrier))
        step = _rise(kg_kwh, 0.01) if self._site.control.co2_weight else None
        if step is None:
            return None
        change = f"from {kg_kwh[0]:.2f} to {kg_kwh[step]:.2f} kg/kWh"
        return f"before the CO₂ of {self._carrier} goes {change} at {self._at(step)}"
