"""The closed loop: a plant, and whatever gives it setpoints."""

from collections.abc import Callable
from contextlib import closing

from enrima_ctl.control.controller import Controller
from enrima_ctl.control.types import Decision, Observation, Setpoints
from enrima_ctl.core.trace import Trace
from enrima_ctl.equipment import Storage, Vehicle
from enrima_ctl.site import Site
from enrima_sim.plants.building import Building, SimpleBuilding, ZoneOutcome
from enrima_sim.plants.plant_room import Flows, Supply
from enrima_sim.plants.recorder import Ledger
from enrima_sim.plants.sensors import Senses
from enrima_sim.scenario import Scenario

Policy = Callable[[float, Observation], Decision]
Progress = Callable[[float, Decision], None]


class Plant:
    """A building and its plant room, going through a scenario."""

    def __init__(self, scenario: Scenario):
        self._scenario, self._site = scenario, scenario.site
        self._building: Building
        if scenario.energyplus:
            from enrima_sim.plants.energyplus.building import EnergyPlusBuilding

            self._building = EnergyPlusBuilding(scenario, scenario.energyplus)
        else:
            self._building = SimpleBuilding(scenario)
        self._supply = Supply(self._site)
        self.ledger = Ledger(scenario, self._supply.levels())
        self._truth = {k: v for k, v in scenario.steps.columns.items() if not k.startswith("zone.")}
        self._last: tuple[list[ZoneOutcome], Flows] | None = None

    def readings(self, step: int) -> dict[str, float]:
        """The true value of each sensor and meter as a step begins."""
        site, outdoor_c = self._site, self._truth["outdoor_temp_c"]
        readings = {
            f"zone_temp/{name}": temp_c for name, temp_c in self._building.temps_c().items()
        }
        readings["outdoor_temp"] = (outdoor_c.item(max(step - 1, 0)) + outdoor_c.item(step)) / 2
        for name, level_kwh in self._supply.levels().items():
            item = site.equipment[name]
            assert isinstance(item, Storage | Vehicle)
            key = f"equipment.{name}."
            # A vehicle says nothing while it is away.
            if isinstance(item, Storage) or (
                self._truth[key + "plugged"][step] and not self._truth[key + "arrives"][step]
            ):
                readings[f"level/{name}"] = min(level_kwh / item.capacity_kwh, 1.0)
        if self._last:
            zones, flows = self._last
            for (name, zone), outcome in zip(site.zones.items(), zones, strict=True):
                readings[f"heat/{name}"] = outcome.heat_kw
                if zone.ventilation.kind == "ahu":
                    readings[f"air_flow/{name}"] = outcome.air_flow_m3_s
            for name, owners in flows.items():
                if owners["load"] or f"load_{name}_kw" in self._scenario.series:
                    readings[f"load/{name}"] = -owners["load"]
                if site.carriers[name].demand_charge_eur_kw:
                    readings[f"purchase/{name}"] = owners["purchase"]
        return readings

    def advance(self, step: int, setpoints: Setpoints) -> None:
        """Go through a step."""
        site = self._site
        row = {name: values.item(step) for name, values in self._truth.items()}
        most_kw = self._supply.begin(row, setpoints.supply_water_temp_c)
        zones = self._building.advance(step, setpoints, most_kw)
        flows: Flows = {name: {} for name in site.carriers}
        for (name, zone), outcome in zip(site.zones.items(), zones, strict=True):
            air = zone.ventilation
            for carrier, factor, amount in (
                (site.heating.carrier, 1.0, outcome.heat_kw),
                (air.fan_carrier, air.fan_kw_per_m3_s, outcome.air_flow_m3_s),
                (air.cooling_carrier, air.cooling_kwh_per_kwh, outcome.cooling_kw),
            ):
                if factor:
                    flows[carrier][name] = flows[carrier].get(name, 0.0) - factor * amount
        self._supply.meet(flows, setpoints)
        self.ledger.add(step, setpoints, zones, flows, self._supply.levels())
        self._last = zones, flows

    def close(self) -> None:
        """End the run."""
        self._building.close()


def controller_policy(site: Site) -> Policy:
    """The controller in this process. It learns after each decision, as in the daemon."""
    controller = Controller(site)

    def policy(now: float, observation: Observation) -> Decision:
        decision = controller.step(now, observation)
        controller.learn(now)
        return decision

    return policy


def run_policy(scenario: Scenario, policy: Policy, progress: Progress | None = None) -> Trace:
    """Run a controller that knows only what its senses tell it."""
    senses = Senses(scenario)
    with closing(Plant(scenario)) as plant:
        for step, now in enumerate(scenario.edges[:-1].tolist()):
            decision = policy(now, senses.observe(now, plant.readings(step)))
            plant.advance(step, decision.setpoints)
            if progress:
                progress(now, decision)
    return plant.ledger.trace()


def run_timer(scenario: Scenario, setpoints_at: Callable[[int], Setpoints]) -> Trace:
    """Run setpoints that depend on the step alone."""
    with closing(Plant(scenario)) as plant:
        for step in range(len(scenario.steps)):
            plant.advance(step, setpoints_at(step))
    return plant.ledger.trace()
