"""D7.3's Appendix A as one MILP, written apart from the product's decomposed model.

It takes only the tree and the typical days from the product. Numbers are the paper's equations.
"""

import math
from collections import defaultdict

import highspy

from enrima_ctl.equipment import Converter, HeatPump, Storage
from enrima_ctl.site.invest_options import Existing, Package, PassiveMeasure

LARGE_KW = 1e4


def at(values, index):
    return values[min(index, len(values) - 1)]


def changed(asset, table, key, year):
    """A key of an asset or its equipment, after the asset's changes up to a year."""
    values = [asset.from_year.get(str(y), {}).get(key) for y in range(year, 1, -1)]
    return next((value for value in values if value is not None), getattr(table, key))


class WholeModel:
    """With a plan from the JSON document, every strategic decision is fixed to it."""

    def __init__(self, study, plan=None):
        self.study, self.table, self.plan = study, study.table, plan
        self.h = highspy.Highs()
        self.h.silent()
        self.h.setOptionValue("mip_rel_gap", 1e-6)
        for heuristic in ("rins", "rens", "feasibility_jump", "root_reduced_cost"):
            self.h.setOptionValue(f"mip_heuristic_run_{heuristic}", False)  # Only slower here.
        self.zero = 0.0 * self.h.addVariable(0, 0)
        self.x, self.signed, self.totals = {}, {}, []
        for node in study.nodes:
            self.parts = defaultdict(lambda: [self.zero])
            capacity = {t.name: self.own(node, t) for t in study.technologies}
            self.operate(node, capacity)
            self.totals.append({key: self.h.qsum(self.parts[key]) for key in self.KEYS})
            self.limit(node, self.totals[-1])

    KEYS = ("spent", "cost", "co2", "embodied", "primary_energy", "useful")

    def trend(self, node, key, name):
        trends = self.table.trends.items()
        return math.prod(node.trends[n] for n, t in trends if name in getattr(t, key))

    def planned(self, node, action, name):
        wanted = node.year, node.label, action, name
        found = (a for a in self.plan if (a["year"], a["future"], a["action"], a["name"]) == wanted)
        return next(found, {"units": 0, "units_by_age": {}})

    def amount(self, whole, most, fixed):
        if self.plan is not None:
            return self.h.addVariable(fixed(), fixed())
        return self.h.addIntegral(0, most) if whole else self.h.addVariable(0, most)

    def own(self, node, technology):
        h, name, asset, parts = self.h, technology.name, technology.asset, self.parts
        whole, most = getattr(asset, "whole_units", True), getattr(asset, "max_units", 1)
        if node.year > 1:
            older = {age + 1: x for age, x in self.x[node.path[-2], name].items()}
        else:
            older = {asset.age_years: self.zero + 1} if isinstance(asset, Existing) else {}
        index, life = self.trend(node, "costs", name), asset.lifetime_years or math.inf
        share = min(1, (self.table.years - node.year + 1) / life) if life < math.inf else 1
        x = self.x[node.index, name] = {}
        for age, units in older.items():  # 2, 3, 23
            gone = self.amount(
                whole,
                0 if isinstance(asset, Package) and age < life else most,
                lambda age=age: self.planned(node, "remove", name)["units_by_age"].get(str(age), 0),
            )
            h.addConstr(units - gone >= 0)
            parts["spent"].append(gone * at(asset.removal_eur, max(age - 1, 0)))
            if age < life:
                x[age] = units - gone
            elif getattr(asset, "replacement_eur", None) is not None:
                x[0] = units - gone
                parts["spent"].append(x[0] * (asset.replacement_eur * index))
                parts["embodied"].append(x[0] * (asset.embodied_co2_kg * share))
            else:
                h.addConstr(units - gone == 0)
        if not isinstance(asset, Existing):  # 1, 22
            x[0] = 1.0 * self.amount(whole, most, lambda: self.planned(node, "buy", name)["units"])
            order = h.addBinary()
            h.addConstr(x[0] - most * order <= 0)
            price = max(asset.cost_eur * index - at(asset.subsidy_eur, node.year - 1), 0)
            parts["spent"] += [x[0] * price, order * (getattr(asset, "fixed_cost_eur", 0) * index)]
            parts["embodied"].append(x[0] * (asset.embodied_co2_kg * share))
        units = h.qsum([self.zero, *x.values()])
        h.addConstr(units <= most)  # 8
        upkeep_eur = asset.maintenance_eur_year * self.trend(node, "upkeep", name)
        parts["cost"].append(units * upkeep_eur)  # 33
        for space, area_m2 in asset.space_m2.items():
            parts[space].append(units * area_m2)
        left = {age: math.prod(1 - at(asset.ageing_per_year, a) for a in range(age)) for age in x}
        capacity = h.addVariable()
        h.addConstr(h.qsum([self.zero, *(x[age] * left[age] for age in x)]) - capacity == 0)  # 4
        return capacity

    def choose(self, node):
        """Each contract with its binary (6, 7)."""
        groups, chosen = defaultdict(list), {}
        for contract in dict.fromkeys(c for mode in self.study.modes for c in mode.contracts):
            groups[contract.carrier, "sale" if contract.sells else "purchase"].append(contract)
        for key, contracts in groups.items():
            name = self.signed[node.path[-2], key] if node.year > 1 else "current"
            for a in self.plan or ():
                here = (a["year"], a["future"], a["action"]) == (node.year, node.label, "sign")
                name = a["name"] if here and (a["carrier"], a["trade"]) == key else name
            self.signed[node.index, key] = name
            for c in contracts:
                chosen[c] = self.amount(True, 1, lambda c=c, name=name: float(c.name == name))
                self.parts["cost"].append(chosen[c] * c.fee_eur_year)
            self.h.addConstr(self.h.qsum(chosen[c] for c in contracts) == 1)
        return chosen

    def operate(self, node, capacity):
        h, parts, mode = self.h, self.parts, self.study.modes[0]
        chosen, hours = self.choose(node), self.study.days.hours.tolist()
        stores = [t for t in self.study.technologies if isinstance(t.equipment, Storage)]
        level = {t.name: [h.addVariable() for _ in hours] for t in stores}
        for t, weight in enumerate(hours):
            net, made = defaultdict(list), defaultdict(list)
            for technology in self.study.technologies:
                name, item, size = technology.name, technology.equipment, capacity[technology.name]
                if item is None:
                    continue
                out, asset, era = h.addVariable(), technology.asset, mode.eras[0]
                running_eur = item.running_cost_eur_kwh * self.trend(node, "upkeep", name)
                parts["cost"].append(out * (weight * running_eur))  # 39, 40
                if isinstance(item, Storage):  # 10, 11, 15-18
                    into, now = h.addVariable(), level[name][t]
                    stored = into * changed(asset, item, "charge_efficiency", node.year)
                    kept = now * (1 - item.loss_per_h) + stored
                    then = level[name][t + 1 if t % 24 < 23 else t - 23]
                    h.addConstr(kept - out * (1 / item.discharge_efficiency) - then == 0)
                    h.addConstr(into - size * item.max_charge_kw <= 0)
                    h.addConstr(out - size * item.max_discharge_kw <= 0)
                    h.addConstr(now - size * (item.capacity_kwh * item.max_level) <= 0)
                    h.addConstr(now - size * (item.capacity_kwh * item.min_level) >= 0)
                    net[item.carrier].append(out - into)
                    continue
                way = era.units[name].conversions[0]
                h.addConstr(
                    out - size * round(float((way.most_kw * way.available)[t]), 8) <= 0
                )  # 14
                made[item.output].append(out)
                if isinstance(item, HeatPump):
                    net[item.input].append(out * float(way.flows[item.input][t]))
                elif isinstance(item, Converter):  # 24
                    own, main = changed(asset, item, "efficiency", node.year), []
                    inputs = [(item.input, own, item.byproducts)]
                    for fuel, other in asset.other_inputs.items():
                        inputs.append((fuel, other.efficiency, other.byproducts or item.byproducts))
                    for fuel, efficiency, byproducts in inputs:
                        drawn = h.addVariable()
                        net[fuel].append(-1.0 * drawn)
                        main.append(drawn * efficiency)
                        for carrier, share in byproducts.items():
                            made[carrier].append(drawn * share)
                    h.addConstr(h.qsum(main) - out == 0)
            for c, signed in chosen.items():
                kw = h.addVariable()
                h.addConstr(kw - signed * min(c.max_kw, LARGE_KW) <= 0)  # 19, 20
                index = self.trend(node, "sale_prices" if c.sells else "prices", c.carrier)
                eur = weight * float(c.price_eur_kwh[t]) * (index if c.indexed else 1)
                sign = -1.0 if c.sells else 1.0
                net[c.carrier].append(kw * sign)
                parts["cost"].append(kw * (sign * eur))  # 35, 37
                if c.sells:
                    h.addConstr(kw - h.qsum([self.zero, *made[c.carrier]]) <= 0)  # 13
                    parts["useful"].append(kw * weight)
                    continue
                kg = weight * float(c.co2_kg_kwh[t]) * self.trend(node, "co2", c.carrier)
                parts["co2"].append(kw * kg)  # 31
                parts["primary_energy"].append(kw * (weight * c.primary_energy_factor))  # 25, 28
            for carrier in self.study.site.carriers:  # 12
                supply = h.qsum([self.zero, *net[carrier], *made[carrier]])
                h.addConstr(supply - self.demand(node, carrier, t, capacity) == 0)

    def demand(self, node, carrier, t, capacity):
        growth = self.trend(node, "demands", carrier)
        kw = {
            mode.package: growth * float(mode.demand_kw[carrier][t])
            for mode in self.study.modes
            if carrier in mode.demand_kw
        }
        demand = self.zero + kw.get(None, 0.0)
        self.parts["useful"].append(demand * float(self.study.days.hours[t]))  # 30
        for technology in self.study.technologies if kw else ():
            asset, size = technology.asset, capacity[technology.name]
            if isinstance(asset, PassiveMeasure):
                demand = demand - size * (
                    kw[None] * changed(asset, asset, "saves", node.year).get(carrier, 0)
                )
            elif isinstance(asset, Package):  # Exact while no measure saves the same carrier.
                demand = demand + size * (kw[technology.name] - kw[None])
        return demand

    def limit(self, node, totals):
        h, table, age = self.h, self.table, node.year - 1
        if table.budget_eur_year:
            h.addConstr(totals["spent"] <= at(table.budget_eur_year, age) + 1e-4)  # 5
        if table.max_co2_kg_year:
            h.addConstr(totals["co2"] <= at(table.max_co2_kg_year, age) * (1 + 2e-6))  # 9
        if table.min_efficiency:  # 21
            least = at(table.min_efficiency, age) * (1 - 2e-6)
            h.addConstr(totals["useful"] - totals["primary_energy"] * least >= 0)
        for space, area_m2 in table.space_m2.items():
            h.addConstr(h.qsum(self.parts[space]) <= at(area_m2, age))

    def of(self, node, metric):
        totals = self.totals[node.index]
        if metric == "cost":  # 26, 27
            factor = (1 + self.table.discount_rate) ** (1 - node.year)
            return (totals["cost"] + totals["spent"]) * factor
        return totals["co2"] + totals["embodied"] if metric == "co2" else totals[metric]

    def mean(self, metric):
        return self.h.qsum(self.of(node, metric) * node.probability for node in self.study.nodes)

    def solve(self, max_primary_kwh=None):
        """The least mean-risk objective (46-53), or None if there is no plan."""
        h, table, nodes = self.h, self.table, self.study.nodes
        if max_primary_kwh is not None:
            h.addConstr(self.mean("primary_energy") <= max_primary_kwh * (1 + 1e-7))
        threshold = h.addVariable(-h.inf, h.inf)
        risk = 1.0 * threshold
        for leaf in (node for node in nodes if node.year == table.years):
            above = h.addVariable()
            total = h.qsum(self.of(nodes[index], table.objective) for index in leaf.path)
            h.addConstr(total - threshold - above <= 0)
            risk = risk + above * (leaf.probability / (1 - table.confidence))
        h.minimize(self.mean(table.objective) * (1 - table.risk_weight) + risk * table.risk_weight)
        solved = h.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return h.getObjectiveValue() if solved else None
