"""A run's record: its flows as a trace, with their bill."""

from collections.abc import Callable, Mapping

import numpy as np

from enrima_ctl.control.types import Setpoints
from enrima_ctl.core import billing, signals
from enrima_ctl.core.series import Array
from enrima_ctl.core.trace import Trace
from enrima_ctl.site import Site
from enrima_sim.plants.circuit import ordered_water
from enrima_sim.plants.equipment import Flows
from enrima_sim.plants.fabric import AIR_KJ_M3K
from enrima_sim.plants.interface import BuildingOutcome, ZoneOutcome
from enrima_sim.plants.plant_room import PlantRoom
from enrima_sim.scenario import Scenario

Derive = Callable[[Mapping[str, Array]], dict[str, Array]]
_ZONE_COLUMNS = (*ZoneOutcome._fields, "setpoint_c", "cooling_temp_c")
_CIRCUIT_COLUMNS = (signals.CIRCUIT_ON, signals.CIRCUIT_SUPPLY_TEMP)


class Ledger:
    """Takes a row for each step. ``derive`` adds the columns that follow from the recorded ones."""

    def __init__(self, scenario: Scenario, room: PlantRoom, derive: Derive | None = None):
        self._scenario, self._room, self._derive = scenario, room, derive
        self._table = np.zeros((0, 0))
        self._flows: list[tuple[str, str]] = []
        self._names: list[str] = []
        self._extra: list[str] = []
        self._circuits = [n for n in scenario.site.all_circuits if scenario.site.emitters_on(n)]
        self._outdoor_c = scenario.steps[signals.OUTDOOR_TEMP.name]

    def add(self, step: int, setpoints: Setpoints, building: BuildingOutcome, flows: Flows) -> None:
        """Record a step. Every step has the same flows."""
        if not self._names:
            self._name_columns(building, flows)
        row = [flows[carrier][owner] for carrier, owner in self._flows]
        for item in self._room.equipment:
            row += item.record().values()
        for name, outcome in zip(self._scenario.site.zones, building.zones, strict=True):
            ordered = setpoints.zones[name]
            row += (*outcome, ordered.zone_temp_c, ordered.cooling_temp_c)
        row += (setpoints.supply_water_temp_c, building.fresh_air_shortfall_m3)
        for name in self._circuits:
            row += ordered_water(self._scenario.site, name, setpoints, self._outdoor_c.item(step))
        row += [building.columns[name] for name in self._extra]
        self._table[step] = row

    def _name_columns(self, building: BuildingOutcome, flows: Flows) -> None:
        self._flows = [(carrier, owner) for carrier in flows for owner in flows[carrier]]
        self._extra = list(building.columns)
        self._names = [
            *(signals.flow(carrier, owner) for carrier, owner in self._flows),
            *(f"equipment.{item.name}.{q}" for item in self._room.equipment for q in item.record()),
            *(f"zone.{name}.{q}" for name in self._scenario.site.zones for q in _ZONE_COLUMNS),
            signals.SUPPLY_WATER_TEMP.name,
            signals.FRESH_AIR_SHORTFALL.name,
            *(each.of(name) for name in self._circuits for each in _CIRCUIT_COLUMNS),
            *self._extra,
        ]
        self._table = np.zeros((len(self._scenario.steps), len(self._names)))

    def trace(self) -> Trace:
        """The run after its settling days."""
        scenario, site, equipment = self._scenario, self._scenario.site, self._room.equipment
        recorded = dict(zip(self._names, self._table.T.copy(), strict=True))
        columns = scenario.steps.columns | recorded
        for item in equipment:
            columns |= {f"equipment.{item.name}.{q}": values for q, values in item.truth.items()}
        _add_zones(site, columns)
        columns |= self._derive(columns) if self._derive else {}
        whole = Trace(scenario.edges, columns | {name: recorded[name] for name in self._extra})
        trace = whole.since(scenario.start_s + scenario.settle_s)
        trace.columns.update({name: np.zeros(len(trace)) for name in billing.Bill._fields})
        _add_trade(site, trace)
        # Otherwise a controller could win by ending with an empty battery.
        rates = _mean_rates(site, self._room, trace)
        for item in equipment:
            trace.columns[signals.COST.name] += item.upkeep_eur(trace)
            for carrier, kwh in item.owed_kwh(whole, len(whole) - len(trace)).items():
                for amount, rate in zip(billing.Bill._fields, rates[carrier], strict=True):
                    trace.columns[amount][-1] += rate * kwh
        return trace


def _add_zones(site: Site, columns: dict[str, Array]) -> None:
    for side in ("too_cold_kh", "too_warm_kh"):
        columns[side] = np.sum([columns[f"zone.{name}.{side}"] for name in site.zones], axis=0)
    for name, zone in site.zones.items():
        key = f"zone.{name}."
        air_c, moving = columns[key + "temp_c"], np.maximum(columns[key + "air_flow_m3_s"], 1e-6)
        fraction = columns.pop(key + "outside_air_m3_s") / moving
        mixed_c = air_c + fraction * (columns["outdoor_temp_c"] - air_c)
        coil_k = np.minimum(columns[key + "cooling_kw"] / (AIR_KJ_M3K * moving), 25.0)
        drawn_kw = columns.get(signals.flow(zone.ventilation.fan_carrier, name), 0 * air_c)
        columns |= {
            key + "outside_air_fraction": fraction,
            key + "supply_air_temp_c": mixed_c - coil_k,
            key + "hvac_electricity_kw": 0.0 - drawn_kw,
        }
        if np.isnan(columns[key + "mass_temp_c"]).all():
            del columns[key + "mass_temp_c"]


def _add_trade(site: Site, trace: Trace) -> None:
    columns, hours = trace.columns, trace.hours

    def charge(rates: billing.Bill, power_kw: Array) -> None:
        for amount, values in rates.times(power_kw * hours)._asdict().items():
            columns[amount] += values

    for name, carrier in site.carriers.items():
        for key in (signals.flow(name, owner) for owner in ("sale", "spilled", "unserved")):
            if key in columns and np.abs(columns[key]).max() < 1e-9:
                del columns[key]
        if carrier.sale_price_eur_kwh is not None:
            sold_kw = 0.0 - columns.get(signals.flow(name, "sale"), 0 * hours)
            columns[signals.SALE.of(name)] = sold_kw
            charge(billing.sale_rates(columns[signals.SALE_PRICE.of(name)]), sold_kw)
        if carrier.price_eur_kwh is None:
            continue
        bought_kw = columns[signals.PURCHASE.of(name)] = columns[signals.flow(name, "purchase")]
        charge(billing.carrier_rates(columns, name, carrier.primary_energy_factor), bought_kw)
        for each in carrier.demand_charges:
            excess_kw = bought_kw * each.applies(columns, name) - each.contracted_kw
            least_kw = each.expected_kw - each.contracted_kw
            columns[signals.COST.name] += billing.demand_charge_prorated(
                each.rate_eur_kw, excess_kw, trace.edges, site.location.zone, least_kw
            )


def _mean_rates(site: Site, room: PlantRoom, trace: Trace) -> dict[str, Array]:
    """The bill for a kWh of each carrier: as it is bought, or else as it is most cheaply made."""
    rates: dict[str, Array] = {}
    for name in reversed(site.carrier_order()):
        options = []
        for machine in room.machines:
            if name == machine.spec.output:
                made = trace[signals.POWER.of(machine.name)].sum()
                drawn = trace[signals.flow(machine.spec.input, machine.name)].sum()
                per_kwh = -drawn / made if made > 1.0 else 1 / machine.efficiency
                options.append(rates[machine.spec.input] * per_kwh)
        if site.carriers[name].price_eur_kwh is not None:
            factor = site.carriers[name].primary_energy_factor
            bought = billing.carrier_rates(trace.columns, name, factor)
            options = [np.array([np.mean(rate) for rate in bought])]
        rates[name] = min(options, key=lambda rate: rate[0], default=np.zeros(3))
    return rates
