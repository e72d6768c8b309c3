"""The closed loop: a plant, and whatever gives it setpoints."""

from collections.abc import Callable
from contextlib import closing

import numpy as np

from enrima_ctl.control.controller import Controller
from enrima_ctl.control.types import Decision, Observation, Setpoints
from enrima_ctl.core.trace import Trace
from enrima_ctl.site import Site
from enrima_sim.plants.building import SimpleBuilding
from enrima_sim.plants.equipment import Flows
from enrima_sim.plants.interface import Building, BuildingOutcome
from enrima_sim.plants.plant_room import PlantRoom
from enrima_sim.plants.recorder import Ledger
from enrima_sim.plants.sensors import Senses
from enrima_sim.scenario import Scenario

Policy = Callable[[float, Observation], Decision]
Baseline = Callable[[float, Observation], Setpoints]
Progress = Callable[[float, Decision], None]


class Plant:
    """A building and its plant room, going through a scenario."""

    def __init__(self, scenario: Scenario):
        self._scenario, self._site = scenario, scenario.site
        self._building: Building
        derive = None
        self._supply = PlantRoom(scenario)
        if scenario.energyplus:
            from enrima_sim.plants.energyplus.building import EnergyPlusBuilding

            self._building = EnergyPlusBuilding(scenario, scenario.energyplus)
        else:
            self._building = built_in = SimpleBuilding(scenario)
            derive = built_in.columns
        self.ledger = Ledger(scenario, self._supply, derive)
        columns = scenario.steps.columns
        self._names = [name for name in columns if not name.startswith(("zone.", "equipment."))]
        self._truth = np.column_stack([columns[name] for name in self._names])
        self._last: tuple[Setpoints, BuildingOutcome, Flows] | None = None

    def readings(self, step: int) -> dict[str, float]:
        """The true value of all that could be measured as a step begins."""
        site, outdoor_c = self._site, self._scenario.steps["outdoor_temp_c"]
        readings = {
            f"zone_temp/{name}": temp_c for name, temp_c in self._building.temps_c().items()
        }
        readings["outdoor_temp"] = (outdoor_c.item(max(step - 1, 0)) + outdoor_c.item(step)) / 2
        for item in self._supply.equipment:
            readings |= item.readings(step)
        if self._last:
            setpoints, building, flows = self._last
            readings["supply_temp"] = setpoints.supply_water_temp_c
            readings |= {name: values.item(step - 1) for name, values in self._scenario.sun.items()}
            for name, outcome in zip(site.zones, building.zones, strict=True):
                readings[f"heat/{name}"] = outcome.heat_kw
                readings[f"air_flow/{name}"] = outcome.air_flow_m3_s
            for name, owners in flows.items():
                unbilled_kw = building.unbilled_kw.get(name, 0.0)
                readings[f"load/{name}"] = unbilled_kw - owners["load"]
                if "purchase" in owners:
                    readings[f"purchase/{name}"] = unbilled_kw + owners["purchase"]
            readings |= building.readings
        return readings

    def advance(self, step: int, setpoints: Setpoints) -> None:
        """Go through a step."""
        site = self._site
        row = dict(zip(self._names, self._truth[step].tolist(), strict=True))
        most_kw = self._supply.begin(step, row, setpoints)
        building = self._building.advance(step, setpoints, most_kw, 0.0)
        flows: Flows = {name: {} for name in site.carriers}
        for carrier in building.unbilled_kw:
            flows[carrier]["load"] = 0.0
        for (carrier, owner), kw in building.draws_kw.items():
            flows[carrier][owner] = -kw
        self._supply.meet(flows)
        self.ledger.add(step, setpoints, building, flows)
        self._last = setpoints, building, flows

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


def run_baseline(scenario: Scenario, baseline: Baseline) -> Trace:
    """Run rules as a BMS does: on every reading that the plant has, with no noise or forecast."""
    with closing(Plant(scenario)) as plant:
        for step, now in enumerate(scenario.edges[:-1].tolist()):
            plant.advance(step, baseline(now, Observation(plant.readings(step))))
    return plant.ledger.trace()


def run_timer(scenario: Scenario, setpoints_at: Callable[[int], Setpoints]) -> Trace:
    """Run setpoints that depend on the step alone."""
    with closing(Plant(scenario)) as plant:
        for step in range(len(scenario.steps)):
            plant.advance(step, setpoints_at(step))
    return plant.ledger.trace()
