"""A carrier's balance (Eq. 12), its trade (Eqs. 16 to 18), cost (Eq. 23) and CO₂ (Eq. 24)."""

import casadi as ca
import numpy as np

from enrima_ctl.core import billing, signals
from enrima_ctl.core.component import LAST_RESORT_EUR_KWH, Block, Component, Exclusive
from enrima_ctl.core.series import Array
from enrima_ctl.model.program import Numbers, Program


class CarrierModel(Component):
    """Closes a carrier's balance. It is declared after all that flows in and out of it."""

    def __init__(self, program: Program, name: str):
        self._name, self._spec = name, program.site.carriers[name]
        spec = self._spec
        self._purchase: Block | None = None
        self._sale: Block | None = None
        self._unserved: Block | None = None
        self._peaks: list[_Peak] = []
        self._size_kw = max(5.0, max(spec.load_kw.values) / 4)
        program.flow(name, "load", -program.input(signals.LOAD.of(name)))
        is_stored = name in program.stored
        is_made = name in program.generation
        is_limited = spec.limits_purchase or name in program.limited
        is_unlimited = spec.price_eur_kwh is not None and not is_limited
        if is_unlimited and not (is_made or is_stored):
            # All that is drawn is bought, so the purchase needs no variable.
            self._bill(program, -sum(program.flows[name].values()))
            return
        if spec.price_eur_kwh is not None:
            self._purchase = program.variable(self._size_kw)
            self._bill(program, self._purchase.symbol)
        if spec.sale_price_eur_kwh is not None and is_made:
            self._sell(program, is_stored)
        if not is_unlimited:
            self._unserved = self._last_resort(program, "unserved", 1.0)
        if name in program.forced or spec.price_eur_kwh is None:
            self._last_resort(program, "spilled", -1.0)
        program.require_zero(f"{name}.balance", sum(program.flows[name].values()) / self._size_kw)

    def _last_resort(self, program: Program, owner: str, sign: float) -> Block:
        block = program.variable(1.0)
        program.flow(self._name, owner, sign * block.symbol)
        program.penalise(LAST_RESORT_EUR_KWH * block.symbol)
        return block

    def _bill(self, program: Program, purchase_kw: ca.SX) -> None:
        spec, name = self._spec, self._name
        program.flow(name, "purchase", purchase_kw)
        rates = billing.purchase_rates(
            program.input(signals.PRICE.of(name)),
            program.input(signals.CO2_FACTOR.of(name)),
            program.input(signals.CO2_TAX.name),
            spec.primary_energy_factor,
        )
        _add_to_bill(program, rates, purchase_kw)
        self._peaks = [
            _Peak(program, name, charge, purchase_kw, self._size_kw)
            for charge in spec.demand_charges
        ]

    def _sell(self, program: Program, is_stored: bool) -> None:
        self._sale = program.variable(self._size_kw)
        sale_kw = self._sale.symbol
        program.flow(self._name, "sale", -sale_kw)
        rates = billing.sale_rates(program.input(signals.SALE_PRICE.of(self._name)))
        _add_to_bill(program, rates, sale_kw)
        if self._spec.metering == "separate" or is_stored:
            # Eq. 18. The margin leaves room inside the bound when nothing is made.
            unsold_kw = program.generation[self._name] - sale_kw + 1e-5
            program.require_positive(f"{self._name}.sale", unsold_kw / self._size_kw)
        if self._spec.metering == "single" and self._purchase:
            bought, sold = signals.flow(self._name, "purchase"), signals.flow(self._name, "sale")
            program.exclusive.append(
                Exclusive(self._purchase, self._sale, lambda plan: plan[bought] + plan[sold])
            )

    def load(self, numbers: Numbers) -> None:
        spec, name = self._spec, self._name
        load_kw = numbers.outlook[signals.LOAD.of(name)]
        if self._purchase:
            numbers.bound(self._purchase, 0.0, _limit_kw(numbers, signals.MAX_PURCHASE.of(name)))
            numbers.guess[self._purchase.at] = load_kw
        if self._sale:
            most_kw = numbers.most_made_kw[name]
            if spec.metering == "single":
                most_kw = np.minimum(most_kw, most_kw + numbers.most_discharged_kw[name] - load_kw)
            limit_kw = _limit_kw(numbers, signals.MAX_SALE.of(name))
            numbers.bound(self._sale, 0.0, np.clip(most_kw, 0.0, limit_kw))
        if self._unserved:
            numbers.bound(self._unserved, 0.0, load_kw + numbers.most_forced_kw[name])
        for peak in self._peaks:
            peak.load(numbers)

    def finish(self, numbers: Numbers, columns: dict[str, Array]) -> None:
        spec, name = self._spec, self._name
        bought, sold = signals.flow(name, "purchase"), signals.flow(name, "sale")
        if self._purchase and self._sale and spec.metering == "single":
            net_kw = columns[bought] + columns[sold]
            columns[bought], columns[sold] = np.maximum(net_kw, 0), np.minimum(net_kw, 0)
        if spec.price_eur_kwh is not None:
            columns[signals.PURCHASE.of(name)] = columns[bought]
        if self._sale:
            columns[signals.SALE.of(name)] = 0.0 - columns[sold]
        for peak in self._peaks:
            peak.finish(numbers, columns)


class _Peak:
    """The highest purchases under one demand charge: of this month, and of the next."""

    def __init__(
        self,
        program: Program,
        carrier: str,
        charge: billing.DemandCharge,
        purchase_kw: ca.SX,
        size_kw: float,
    ):
        self._carrier, self._charge = carrier, charge
        self._peak, self._paid = program.variable(size_kw, 2), program.parameter(2)
        self._outside = program.parameter()
        later, outside = program.input(signals.NEXT_MONTH.name), self._outside.symbol
        peak_kw = self._peak.symbol[0] * (1 - later) + self._peak.symbol[1] * later
        room = (peak_kw - purchase_kw) * (1 - outside) / size_kw + outside
        program.require_positive(f"{charge.key(carrier)}.peak", room)
        charges_eur = billing.demand_charge_eur(
            charge.rate_eur_kw, self._peak.symbol, self._paid.symbol
        )
        program.penalty_eur += (1 - program.site.control.co2_weight) * ca.sum1(charges_eur)

    def _so_far_kw(self, numbers: Numbers) -> float:
        return numbers.start.peak_kw.get(self._charge.key(self._carrier), 0.0)

    def load(self, numbers: Numbers) -> None:
        charge = self._charge
        free_kw = (max(self._so_far_kw(numbers), charge.expected_kw), charge.expected_kw)
        numbers.bound(self._peak, free_kw, np.inf)
        numbers.set(self._paid, free_kw)
        numbers.set(self._outside, 1 - charge.applies(numbers.outlook.columns, self._carrier))

    def finish(self, numbers: Numbers, columns: dict[str, Array]) -> None:
        charge, name = self._charge, self._carrier
        target, rate = signals.PEAK_TARGET.of(name), signals.PEAK_RATE.of(name)
        for later, so_far_kw in enumerate((self._so_far_kw(numbers), 0.0)):
            inside = charge.applies(columns, name) & (columns[signals.NEXT_MONTH.name] == later)
            bought_kw = columns[signals.flow(name, "purchase")] * inside
            columns[signals.COST.name] += billing.demand_charge_as_incurred(
                charge.rate_eur_kw, bought_kw, max(so_far_kw, charge.contracted_kw)
            )
            peak_kw = max(bought_kw.max(), so_far_kw, charge.expected_kw)
            was_kw = columns.get(target, signals.NO_LIMIT_KW)
            columns[target] = np.where(inside, np.minimum(was_kw, peak_kw), was_kw)
            columns[rate] = columns.get(rate, 0.0) + inside * charge.rate_eur_kw


def _limit_kw(numbers: Numbers, column: str) -> Array:
    limit_kw = numbers.outlook.columns.get(column, np.inf)
    return np.where(limit_kw < signals.NO_LIMIT_KW, limit_kw, np.inf)


def _add_to_bill(program: Program, rates: billing.Bill, power_kw: ca.SX) -> None:
    bill = rates.times(power_kw * program.hours.symbol)
    program.cost_eur += bill.cost_eur
    program.co2_kg += bill.co2_kg
    program.primary_kwh += bill.primary_energy_kwh
