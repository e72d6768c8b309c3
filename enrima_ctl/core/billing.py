"""What bought and sold energy costs and emits (Eqs. 23 and 24), and its primary energy.

The plan, the simulator, the history and investment studies all bill through here. Unless a type
says otherwise, a value may be a number, a NumPy array or a CasADi expression.
"""

from collections.abc import Mapping
from datetime import datetime, tzinfo
from typing import Any, NamedTuple

import numpy as np

from enrima_ctl.core import signals
from enrima_ctl.core.series import Array


class Bill(NamedTuple):
    """Cost, CO₂ and primary energy. The fields are named as a trace's columns."""

    cost_eur: Any
    co2_kg: Any
    primary_energy_kwh: Any

    def times(self, kwh: Any) -> "Bill":
        """The bill for an amount of energy, where this is the bill for one kWh."""
        return Bill(*(rate * kwh for rate in self))


class DemandCharge(NamedTuple):
    """A charge on each calendar month's highest purchase, at all times or in one tariff period."""

    rate_eur_kw: float
    contracted_kw: float = 0.0
    """Only the excess over this is charged."""
    expected_kw: float = 0.0
    """A peak that every month reaches anyway."""
    period: str = ""
    bit: int = 0
    """The period's, in the column of tariff periods."""

    def key(self, carrier: str) -> str:
        """The name under which its peak is remembered."""
        return f"{carrier}.{self.period}" if self.period else carrier

    def applies(self, columns: Mapping[str, Any], carrier: str) -> Any:
        """Whether it applies in each step of a trace's columns, or in one row of them."""
        if not self.period:
            return True
        return np.asarray(columns[signals.TARIFF_PERIODS.of(carrier)], dtype=int) & self.bit > 0


def retail_price(spot_eur_kwh: Any, fees_eur_kwh: Any, vat: float) -> Any:
    """What a kWh is billed at, where the tariff follows the spot price."""
    return (spot_eur_kwh + fees_eur_kwh) * (1 + vat)


def purchase_rates(
    price_eur_kwh: Any, co2_kg_kwh: Any, co2_tax_eur_kg: Any, primary_energy_factor: Any
) -> Bill:
    """The bill for one kWh bought. Its cost includes the tax on its CO₂."""
    return Bill(price_eur_kwh + co2_tax_eur_kg * co2_kg_kwh, co2_kg_kwh, primary_energy_factor)


def carrier_rates(
    columns: Mapping[str, Any], carrier: str, primary_energy_factor: float = 1.0
) -> Bill:
    """``purchase_rates`` of a carrier, from a trace's columns or one row of them."""
    return purchase_rates(
        columns[signals.PRICE.of(carrier)],
        columns[signals.CO2_FACTOR.of(carrier)],
        columns[signals.CO2_TAX.name],
        primary_energy_factor,
    )


def sale_rates(sale_price_eur_kwh: Any) -> Bill:
    """The bill for one kWh sold. A sale earns money, but no credit of CO₂ or primary energy."""
    return Bill(-sale_price_eur_kwh, 0.0, 0.0)


def demand_charge_eur(rate_eur_kw: Any, peak_kw: Any, paid_kw: Any = 0.0) -> Any:
    """The charge on a calendar month's highest purchase, beyond a peak already paid for."""
    return rate_eur_kw * (peak_kw - paid_kw)


def demand_charge_as_incurred(rate_eur_kw: float, purchase_kw: Array, paid_kw: float) -> Array:
    """The charge of each step within one month, for as much as the step raises the peak."""
    peaks_kw = np.maximum.accumulate(np.append(paid_kw, purchase_kw))
    return np.asarray(demand_charge_eur(rate_eur_kw, peaks_kw[1:], peaks_kw[:-1]))


def demand_charge_prorated(
    rate_eur_kw: float, purchase_kw: Array, edges: Array, zone: tzinfo, least_peak_kw: float = 0.0
) -> Array:
    """Each month's charge, spread evenly over the month, so that a short run bears its share."""
    charges, lengths_s, first = np.zeros(len(purchase_kw)), np.diff(edges), 0
    while first < len(purchase_kw):
        local = datetime.fromtimestamp(edges[first], zone)
        begins_s = datetime(local.year, local.month, 1, tzinfo=zone).timestamp()
        following = datetime(local.year + local.month // 12, local.month % 12 + 1, 1, tzinfo=zone)
        ends_s = following.timestamp()
        month = slice(first, int(edges[:-1].searchsorted(ends_s)))
        charge_eur = demand_charge_eur(rate_eur_kw, max(purchase_kw[month].max(), least_peak_kw))
        charges[month] = charge_eur * lengths_s[month] / (ends_s - begins_s)
        first = month.stop
    return charges
