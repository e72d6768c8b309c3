"""An energy carrier: what it costs, what it emits, and the site's own use of it."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from enrima_ctl.core.billing import DemandCharge
from enrima_ctl.core.schedule import Period, Profile, Timetable
from enrima_ctl.core.table import Fraction, Name, NonNegative, Table
from enrima_ctl.site.days_off import DaysOff


class TariffPeriod(Table):
    """Hours with a contracted power and a demand charge of their own."""

    when: Annotated[tuple[Period, ...], Field(min_length=1)] = (Period.model_validate({}),)
    """By default, always. Where tariff periods overlap, the later one holds."""
    contracted_kw: NonNegative = 0.0
    """The power that is paid for anyway."""
    demand_charge_eur_kw: NonNegative = 0.0
    """Charged on each month's highest purchase in these hours, less the contracted power."""
    max_purchase_kw: NonNegative | None = None
    """A limit on purchases in these hours."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.contracted_kw and not self.demand_charge_eur_kw:
            raise ValueError(
                "contracted_kw has no effect without demand_charge_eur_kw, the price of an "
                "excess; add that, or write max_purchase_kw for a power that must not be passed"
            )
        return self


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
    tariff_periods: dict[Name, TariffPeriod] = Field(default={}, max_length=12)
    """By name, the periods of a tariff such as Spain's 3.0TD."""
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
            "tariff_periods": "price_eur_kwh",
            "max_sale_kw": "sale_price_eur_kwh",
            "spot_sale_fee_eur_kwh": "sale_price_eur_kwh",
        }
        for key, needed in needs.items():
            given = getattr(self, key) != type(self).model_fields[key].default
            if given and getattr(self, needed) is None:
                raise ValueError(f"{key} has no effect without {needed}; add that too")
        return self

    @property
    def limits_purchase(self) -> bool:
        """Whether the contract limits purchases at any time."""
        limits_kw = (period.max_purchase_kw for period in self.tariff_periods.values())
        return any(kw is not None for kw in (self.max_purchase_kw, *limits_kw))

    @property
    def demand_charges(self) -> list[DemandCharge]:
        """The charge on the whole month's peak, and those of the tariff periods."""
        charges = [DemandCharge(self.demand_charge_eur_kw, 0.0, self.expected_peak_kw)]
        for number, (name, period) in enumerate(self.tariff_periods.items()):
            rate, contracted_kw = period.demand_charge_eur_kw, period.contracted_kw
            charges.append(DemandCharge(rate, contracted_kw, contracted_kw, name, 1 << number))
        return [charge for charge in charges if charge.rate_eur_kw]

    def period_bits(self) -> Timetable:
        """The bit of the tariff period that holds, or 0."""
        periods = enumerate(self.tariff_periods.values())
        return Timetable(0.0, ((when, 1 << n) for n, period in periods for when in period.when))
