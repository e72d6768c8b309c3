"""The plant room: it meets what the building really draws, whatever was planned.

Equipment starts from its setpoint, or from its own controls where it has none. Stores then hold
each meter at its setpoint, which is zero if none was given. The cheapest source makes up a
shortfall, and the dearest gives way to a surplus.
"""

import math
from collections.abc import Mapping

from enrima_ctl.control.types import Setpoints
from enrima_ctl.core import billing
from enrima_sim.plants.equipment import EQUIPMENT, Conditions, Flows
from enrima_sim.plants.equipment.converter import Machine
from enrima_sim.plants.equipment.storage import StoragePlant
from enrima_sim.scenario import Scenario

Row = dict[str, float]


def _clip(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


class PlantRoom:
    """Every carrier and piece of equipment of a site."""

    def __init__(self, scenario: Scenario):
        self._site = site = scenario.site
        self._hours, self._order = site.step_s / 3600, site.carrier_order()
        self.equipment = [EQUIPMENT[e.kind](n, e, scenario) for n, e in site.equipment.items()]
        self.machines: list[Machine] = []
        self.stores: list[StoragePlant] = []
        self.panels: list[str] = []
        for item in self.equipment:
            item.join(self)
        self._makers = {c: [m for m in self.machines if m.spec.output == c] for c in self._order}
        self._eur_kwh: dict[str, float] = {}
        self._row: Row = {}

    def begin(self, row: Row, setpoints: Setpoints) -> dict[str, float]:
        """Take up a step's truth. Returns the most that the zones can draw of each carrier."""
        self._row = row
        for each in self.equipment:
            each.begin(Conditions(self._hours, row, setpoints))
        most_kw: dict[str, float] = {}
        for name in reversed(self._order):
            spec, eur_kwh, spare_kw = self._site.carriers[name], math.inf, 0.0
            if spec.price_eur_kwh is not None:
                eur_kwh = self._price(name)
                spare_kw = math.inf if spec.max_purchase_kw is None else spec.max_purchase_kw
            for machine in self._makers[name]:
                item = machine.spec
                machine.eur_kwh = self._eur_kwh[item.input] / machine.efficiency
                machine.eur_kwh += item.running_cost_eur_kwh
                eur_kwh = eur_kwh if machine.byproducts else min(eur_kwh, machine.eur_kwh)
            for machine in self.machines:
                share = machine.byproducts.get(name, 0.0) / getattr(machine.spec, "efficiency", 1)
                if share or machine.spec.output == name:
                    fed_kw = most_kw[machine.spec.input] * machine.efficiency
                    spare_kw += min(machine.spec.capacity_kw, fed_kw) * (share or 1.0)
            spare_kw += sum(each.most_kw(name) for each in self.equipment)
            self._eur_kwh[name] = min(eur_kwh, 1e3)
            most_kw[name] = max(spare_kw - row[f"carrier.{name}.load_kw"], 0.0)
        return most_kw

    def _price(self, carrier: str) -> float:
        return float(billing.carrier_rates(self._row, carrier).cost_eur)

    def meet(self, flows: Flows, setpoints: Setpoints) -> None:
        """Add to the zones' flows those of loads, equipment and meters, so that each sums to 0."""
        row, ordered = self._row, setpoints.equipment_kw
        for name in self._order:
            flows[name].setdefault("load", -row[f"carrier.{name}.load_kw"])
        for item in self.equipment:
            item.run(flows)
        for machine in self.machines:
            power_kw = ordered.get(machine.name)
            if power_kw is None:
                power_kw = self._heat_led(machine, flows) if machine.byproducts else 0.0
            self._run(machine, _clip(power_kw, 0.0, machine.spec.capacity_kw), flows)
        self._cogenerate(flows)
        for name in self._order:
            self._balance(name, flows, setpoints)
        for item in self.equipment:
            item.end()

    @staticmethod
    def _run(machine: Machine, power_kw: float, flows: Flows) -> None:
        machine.power_kw = power_kw
        input_kw = machine.input_kw
        flows[machine.spec.output][machine.name] = power_kw
        flows[machine.spec.input][machine.name] = -input_kw
        for carrier, share in machine.byproducts.items():
            flows[carrier][machine.name] = share * input_kw

    def _heat_led(self, machine: Machine, flows: Flows) -> float:
        """A CHP unit's own controls: it runs when that pays and its outputs have a use."""
        spec, power_kw, gain_eur_kwh = machine.spec, machine.spec.capacity_kw, -machine.eur_kwh
        per_kw = {c: share / machine.efficiency for c, share in machine.byproducts.items()}
        for name, share in (per_kw | {spec.output: 1.0}).items():
            carrier, worth = self._site.carriers[name], self._eur_kwh[name]
            sale = self._row.get(f"carrier.{name}.sale_price_eur_kwh")
            wanted_kw = -sum(flows[name].values()) + sum(
                store.range_kw(self._hours)[1]
                for store in self.stores
                if store.spec.carrier == name
            )
            if sale is None:
                power_kw = min(power_kw, wanted_kw / share)
            elif carrier.metering == "separate":
                worth = max(worth, sale)
            elif wanted_kw < share * power_kw / 2:
                worth = sale
            gain_eur_kwh += share * worth
        least_kw = spec.min_load * spec.capacity_kw
        power_kw *= gain_eur_kwh > 0 and power_kw >= least_kw
        must_run = 0 < machine.on_for_h < spec.min_run_minutes / 60
        return float(max(power_kw, least_kw * must_run))

    def _cogenerate(self, flows: Flows) -> None:
        """Turn a CHP unit up where nothing else could make enough of one of its outputs."""
        for machine in self.machines:
            per_kw = {c: share / machine.efficiency for c, share in machine.byproducts.items()}
            for name, share in (per_kw | {machine.spec.output: 1.0}).items() if per_kw else ():
                carrier, short_kw = self._site.carriers[name], -sum(flows[name].values())
                if carrier.price_eur_kwh is not None:
                    limit_kw = carrier.max_purchase_kw
                    short_kw -= math.inf if limit_kw is None else limit_kw
                for other in self._makers[name]:
                    short_kw -= 0.0 if other.byproducts else other.spec.capacity_kw - other.power_kw
                for store in self.stores:
                    short_kw += store.range_kw(self._hours)[0] * (store.spec.carrier == name)
                if short_kw > 1e-9:
                    power_kw = min(machine.power_kw + short_kw / share, machine.spec.capacity_kw)
                    self._run(machine, power_kw, flows)

    def _balance(self, name: str, flows: Flows, setpoints: Setpoints) -> None:
        spec, own = self._site.carriers[name], flows[name]
        most_bought_kw = math.inf if spec.max_purchase_kw is None else spec.max_purchase_kw
        if spec.price_eur_kwh is None:
            most_bought_kw = 0.0
        meter_kw = setpoints.purchase_kw.get(name, 0.0) - setpoints.sale_kw.get(name, 0.0)
        stores = [store for store in self.stores if store.spec.carrier == name]
        for store in stores:
            store.power_kw = setpoints.equipment_kw.get(store.name, 0.0)
        short_kw = sum(store.power_kw for store in stores) - sum(own.values()) - meter_kw
        for store in stores:
            low_kw, high_kw = store.range_kw(self._hours)
            if store.name not in setpoints.equipment_kw:
                low_kw = store.power_to(store.keep_level, self._hours)
            short_kw = _trim(store, short_kw, low_kw, high_kw)
        # A sale is the first thing to give way, and the last to grow.
        if meter_kw < 0 < short_kw:
            meter_kw, short_kw = min(meter_kw + short_kw, 0.0), max(meter_kw + short_kw, 0.0)
        sources: list[tuple[float, Machine | None]] = [
            (machine.eur_kwh, machine) for machine in self._makers[name] if not machine.byproducts
        ]
        if spec.price_eur_kwh is not None:
            sources.append((self._price(name), None))
        for _, machine in sorted(sources, key=lambda source: source[0], reverse=short_kw < 0):
            if machine:
                was_kw = machine.power_kw
                self._run(machine, _clip(was_kw + short_kw, 0.0, machine.spec.capacity_kw), flows)
                short_kw -= machine.power_kw - was_kw
            elif meter_kw >= 0:
                bought_kw = _clip(meter_kw + short_kw, 0.0, most_bought_kw)
                meter_kw, short_kw = bought_kw, short_kw - (bought_kw - meter_kw)
        for store in stores:
            short_kw = _trim(store, short_kw, *store.range_kw(self._hours))
            own[store.name] = -store.power_kw
        self._close(name, own, meter_kw + short_kw)

    def _close(self, name: str, own: dict[str, float], net_kw: float) -> None:
        """Settle what is left at the meter. A purchase past the contract's limit is billed too."""
        spec, row = self._site.carriers[name], self._row
        most_sold_kw = math.inf if spec.max_sale_kw is None else spec.max_sale_kw
        if spec.sale_price_eur_kwh is None:
            most_sold_kw = 0.0
        for panels in set(self.panels) & own.keys() if -net_kw > most_sold_kw else ():
            cut_kw = _clip(-net_kw - most_sold_kw, 0.0, own[panels])
            own[panels], net_kw = own[panels] - cut_kw, net_kw + cut_kw
        sold_kw = _clip(-net_kw, 0.0, most_sold_kw)
        own["spilled"] = min(net_kw + sold_kw, 0.0)
        is_bought = spec.price_eur_kwh is not None
        if spec.metering == "separate" and is_bought and most_sold_kw:
            makers = (*self.panels, *(machine.name for machine in self.machines))
            made_kw = sum(max(own.get(maker, 0.0), 0.0) for maker in makers)
            if row[f"carrier.{name}.sale_price_eur_kwh"] > self._price(name):
                limit_kw = math.inf if spec.max_purchase_kw is None else spec.max_purchase_kw
                sold_kw = max(sold_kw, min(made_kw, most_sold_kw, limit_kw - net_kw))
        own["sale"] = -sold_kw
        own["purchase" if is_bought else "unserved"] = net_kw + sold_kw - own["spilled"]

    def levels(self) -> Mapping[str, float]:
        """The content of each store and vehicle, in kWh."""
        return {e.name: e.level_kwh for e in self.equipment if e.level_kwh is not None}


def _trim(store: StoragePlant, short_kw: float, low_kw: float, high_kw: float) -> float:
    """Let a store make up what it can of a shortfall, and return the rest."""
    was_kw, store.power_kw = store.power_kw, _clip(store.power_kw - short_kw, low_kw, high_kw)
    return short_kw + store.power_kw - was_kw
