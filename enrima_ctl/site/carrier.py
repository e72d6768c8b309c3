"""An energy carrier: what it costs, what it emits, and the site's own use of it."""

from typing import Literal, Self

from pydantic import model_validator

from enrima_ctl.core.schedule import Profile
from enrima_ctl.core.table import Fraction, NonNegative, Table
from enrima_ctl.site.days_off import DaysOff


class Carrier(Table):
    """Electricity, heat, gas or any other carrier that must balance in every step."""

    price_eur_kwh: Profile | None = None
    """The tariff, used where no price is fed in. If left out, the carrier cannot be bought."""
    sale_price_eur_kwh: Profile | None = None
    """The feed-in tariff. If left out, the carrier cannot be sold."""
    calendar: DaysOff | None = None
    """The holidays of its tariffs and fees. By default, those of the site's whole country."""
    spot_fees_eur_kwh: Profile = Profile.flat(0.0)
    """Added to a spot price, before VAT."""
    spot_vat: Fraction = 0.0
    """VAT on spot price and fees: 0.2 for 20%."""
    spot_sale_fee_eur_kwh: float | None = None
    """If given, a sale earns the spot price less this, wherever there is a spot price."""
    billing_minutes: Literal[15, 30, 60] | None = None
    """Fed prices are averaged over this interval, as on the bill. By default they hold as fed."""
    max_purchase_kw: NonNegative | None = None
    """The contract's limit on purchases."""
    max_sale_kw: NonNegative | None = None
    """The contract's limit on sales."""
    metering: Literal["single", "separate"] = "single"
    """With `separate`, generation has its own meter and can be sold while the site buys."""
    demand_charge_eur_kw: NonNegative = 0.0
    """Charged on each calendar month's highest purchase."""
    expected_peak_kw: NonNegative = 0.0
    """A peak that every month reaches anyway, so that the plan does not fight to stay under it."""
    co2_kg_kwh: Profile = Profile.flat(0.0)
    """Emitted per kWh bought, including its burning on site."""
    primary_energy_factor: NonNegative = 1.0
    """Primary energy per kWh bought."""
    load_kw: Profile = Profile.flat(0.0)
    """Use that the controller cannot shift, such as lighting or hot water."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("load_kw", "co2_kg_kwh"):
            if min(getattr(self, key).values) < 0:
                raise ValueError(f"{key} has a negative value; use 0 or more")
        needs = {
            "max_purchase_kw": "price_eur_kwh",
            "demand_charge_eur_kw": "price_eur_kwh",
            "max_sale_kw": "sale_price_eur_kwh",
            "spot_sale_fee_eur_kwh": "sale_price_eur_kwh",
        }
        for key, needed in needs.items():
            given = getattr(self, key) != type(self).model_fields[key].default
            if given and getattr(self, needed) is None:
                raise ValueError(f"{key} has no effect without {needed}; add that too")
        return self
