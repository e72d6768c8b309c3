"""The plant room: it meets what the building draws, as far as the published orders let it.

Each carrier is balanced in turn. Stores go first, within what they were told. Machines then follow
the load up to their caps, the cheapest first, and a purchase takes its place among them.
"""

import math
from collections.abc import Iterable
from itertools import chain

from enrima_ctl.control.types import Setpoints
from enrima_ctl.core import billing, signals
from enrima_sim.plants.equipment import EQUIPMENT, Conditions, Flows
from enrima_sim.plants.equipment.base import StorePlant, clip, is_water
from enrima_sim.plants.equipment.converter import Machine
from enrima_sim.plants.equipment.solar import SolarPlant
from enrima_sim.plants.equipment.tank import TankPlant
from enrima_sim.scenario import Scenario

Row = dict[str, float]


def _limit_kw(price: object, limit_kw: float | None) -> float:
    return 0.0 if price is None else math.inf if limit_kw is None else limit_kw


class PlantRoom:
    """Every carrier and piece of equipment of a site."""

    def __init__(self, scenario: Scenario):
        self._site = site = scenario.site
        self._hours, self._order = site.step_s / 3600, site.carrier_order()
        self.equipment = [EQUIPMENT[e.kind](n, e, scenario) for n, e in site.equipment.items()]
        # A machine's efficiency and spare time follow from what its tank calls for.
        self.equipment.sort(key=lambda item: not item.spec.sets_water_temp)
        self.machines: list[Machine] = []
        self.stores: list[StorePlant] = []
        self.tanks: dict[str, TankPlant] = {}
        self.panels: list[SolarPlant] = []
        for item in self.equipment:
            item.join(self)
        names, carriers = self._order, site.carriers.items()
        self._chps = [machine for machine in self.machines if machine.byproducts]
        plain = [machine for machine in self.machines if not machine.byproducts]
        self._makers = {c: [m for m in plain if m.spec.output == c] for c in names}
        self._stores = {c: [s for s in self.stores if s.spec.carrier == c] for c in names}
        others = [item for item in self.equipment if item not in self.machines]
        self._suppliers = {c: [o for o in others if c in chain(*o.spec.carriers())] for c in names}
        self._most_bought_kw = {
            n: _limit_kw(c.price_eur_kwh, c.max_purchase_kw) for n, c in carriers
        }
        self._most_sold_kw = {
            n: _limit_kw(c.sale_price_eur_kwh, c.max_sale_kw) for n, c in carriers
        }
        self._sources = {
            c: [m for m in (*self._makers[c], *self._chps) if c in (m.spec.output, *m.byproducts)]
            for c in names
        }
        self._is_water = {name: is_water(site, name) for name in names}
        self._load = {name: signals.LOAD.of(name) for name in names}
        self._prices: dict[str, float] = {}
        self._eur_kwh: dict[str, float] = {}
        self._row: Row = {}

    def begin(self, step: int, row: Row, setpoints: Setpoints) -> dict[str, float]:
        """Take up a step's truth. Returns the most that the zones can draw of each carrier."""
        self._row, now = row, Conditions(step, self._hours, row, setpoints)
        for each in self.equipment:
            each.begin(now)
        most_kw: dict[str, float] = {}
        for name in reversed(self._order):
            eur_kwh, spare_kw = 1e3, self._most_bought_kw[name]
            if self._site.carriers[name].price_eur_kwh is not None:
                eur_kwh = self._prices[name] = billing.carrier_rates(row, name).cost_eur
            for machine in self._sources[name]:
                spec = machine.spec
                machine.eur_kwh = self._eur_kwh[spec.input] / machine.efficiency
                machine.eur_kwh += spec.running_cost_eur_kwh
                eur_kwh = eur_kwh if machine.byproducts else min(eur_kwh, machine.eur_kwh)
                power_kw = min(machine.cap_kw, most_kw[spec.input] * machine.efficiency)
                spare_kw += machine.yield_kw(power_kw, name) + machine.buffered_kw
            for each in self._suppliers[name] if spare_kw < math.inf else ():
                spare_kw += each.most_kw(name)
            self._eur_kwh[name] = eur_kwh
            most_kw[name] = max(spare_kw - row[self._load[name]], 0.0)
        return most_kw

    def meet(self, flows: Flows) -> None:
        """Add to the zones' flows those of loads, equipment and meters, so that each sums to 0."""
        for name in self._order:
            flows[name].setdefault("load", -self._row[self._load[name]])
        for item in self.equipment:
            item.run(flows)
        for name in self._order:
            for chp in self._chps:
                is_due = name == chp.spec.output or name in chp.byproducts
                if is_due and chp.name not in flows[name]:
                    chp.make(self._cogeneration_kw(chp, flows), flows)
            self._balance(name, flows)
        for item in self.equipment:
            item.end()

    def _demand_kw(self, name: str, flows: Flows) -> float:
        """What a carrier lacks. A machine that has yet to run is taken to draw as it last did."""
        later = (m for m in self.machines if m.spec.input == name and m.name not in flows[name])
        return sum(machine.input_kw for machine in later) - sum(flows[name].values())

    def _cogeneration_kw(self, chp: Machine, flows: Flows) -> float:
        """A CHP unit runs at its order, or else when that pays, as far as its outputs have a taker.

        Up to its cap it also makes what nothing else can, even if it must dump the rest.
        """
        power_kw = chp.cap_kw if chp.order_kw is None else min(chp.order_kw, chp.cap_kw)
        gain_eur_kwh, needed_kw = -chp.eur_kwh, 0.0
        for name in (*chp.byproducts, chp.spec.output):
            demand_kw, stores = self._demand_kw(name, flows), self._stores[name]
            wanted_kw = demand_kw + sum(store.range_kw[1] for store in stores)
            worth_eur_kwh = self._eur_kwh[name]
            sale_eur_kwh = self._row.get(f"carrier.{name}.sale_price_eur_kwh")
            if sale_eur_kwh is None:
                power_kw = min(power_kw, chp.power_for(wanted_kw, name))
            elif self._site.carriers[name].metering == "separate":
                worth_eur_kwh = max(worth_eur_kwh, sale_eur_kwh)
            elif wanted_kw < chp.yield_kw(power_kw, name) / 2:
                worth_eur_kwh = sale_eur_kwh
            gain_eur_kwh += worth_eur_kwh * chp.yield_kw(chp.capacity_kw, name) / chp.capacity_kw
            demand_kw += sum(store.range_kw[0] for store in stores) - self._most_bought_kw[name]
            demand_kw -= sum(other.cap_kw + other.buffered_kw for other in self._makers[name])
            if demand_kw > 1e-9:
                needed_kw = max(needed_kw, chp.power_for(demand_kw, name))
        if power_kw < chp.least_kw - 0.011 or (chp.order_kw is None and gain_eur_kwh <= 0):
            power_kw = 0.0
        return max(power_kw, needed_kw)

    def _balance(self, name: str, flows: Flows) -> None:
        own, stores, makers = flows[name], self._stores[name], self._makers[name]
        short_kw = -sum(own.values())
        for store in stores:
            store.power_kw = clip(0.0, *store.aim_kw)
            short_kw += store.power_kw
        for store in stores:
            short_kw = _trim(store, short_kw, *store.aim_kw)
        for maker in makers:  # What is made anyway comes first.
            maker.make(clip(short_kw, 0.0, maker.floor_kw + maker.buffered_kw), flows)
            short_kw -= maker.given_kw
        bought_kw = 0.0
        for machine in self._merit_order(name) if short_kw > 0 else ():
            if machine is None:
                bought_kw = clip(short_kw, 0.0, self._most_bought_kw[name])
                short_kw -= bought_kw
            elif short_kw > (0.0 if self._is_water[name] else machine.least_kw):
                short_kw += machine.given_kw
                machine.make(short_kw, flows)
                short_kw -= machine.given_kw
        for store in stores:
            short_kw = _trim(store, short_kw, *store.range_kw)
        net_kw = self._curtail(name, own, bought_kw + short_kw)
        for store in stores:
            own[store.name] = -store.power_kw
        self._close(name, own, net_kw)

    def _merit_order(self, name: str) -> Iterable[Machine | None]:
        """The sources of a carrier, cheapest first. None is a purchase."""
        sources: list[Machine | None] = [*self._makers[name]]
        if name in self._prices:
            sources.append(None)
        if len(sources) == 1:
            return sources
        return sorted(sources, key=lambda source: source.eur_kwh if source else self._prices[name])

    def _curtail(self, name: str, own: dict[str, float], net_kw: float) -> float:
        """Hold back panels, and then batteries, rather than export more than is allowed."""
        if net_kw >= 0:
            return net_kw
        most_sold_kw = self._most_sold_kw[name]
        for panels in self.panels:
            if panels.spec.output == name:
                limit_kw = min(most_sold_kw, _limit_kw(True, panels.max_export_kw))
                cut_kw = clip(-net_kw - limit_kw, 0.0, panels.power_kw)
                own[panels.name] = panels.power_kw = panels.power_kw - cut_kw
                net_kw += cut_kw
        for store in self._stores[name]:
            cut_kw = clip(-net_kw - most_sold_kw, 0.0, max(-store.power_kw, 0.0))
            store.power_kw, net_kw = store.power_kw + cut_kw, net_kw + cut_kw
        return net_kw

    def _close(self, name: str, own: dict[str, float], net_kw: float) -> None:
        """Settle what is left at the meter. A purchase past the contract's limit is billed too."""
        most_sold_kw, is_bought = self._most_sold_kw[name], name in self._prices
        sold_kw = clip(-net_kw, 0.0, most_sold_kw)
        own["spilled"] = min(net_kw + sold_kw, 0.0)
        if self._site.carriers[name].metering == "separate" and is_bought and most_sold_kw:
            makers = (*self.panels, *self.machines)
            made_kw = sum(max(own.get(maker.name, 0.0), 0.0) for maker in makers)
            if self._row[f"carrier.{name}.sale_price_eur_kwh"] > self._prices[name]:
                room_kw = self._most_bought_kw[name] - net_kw
                sold_kw = max(sold_kw, min(made_kw, most_sold_kw, room_kw))
        own["sale"] = -sold_kw
        own["purchase" if is_bought else "unserved"] = net_kw + sold_kw - own["spilled"]


def _trim(store: StorePlant, short_kw: float, low_kw: float, high_kw: float) -> float:
    """Let a store make up what it can of a shortfall, and return the rest."""
    was_kw, store.power_kw = store.power_kw, clip(store.power_kw - short_kw, low_kw, high_kw)
    return short_kw + store.power_kw - was_kw
