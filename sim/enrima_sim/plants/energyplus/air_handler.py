"""Making a model's air loop obey an air handler's orders.

Models share one schedule between loops, dampers and exhaust fans, so the loop is first given
copies of its own. Those hold the model's values until an order overrides them, which leaves sizing
and warm-up as they were.
"""

import numpy as np

from enrima_ctl.core.orders import AirHandlerOrder
from enrima_sim.plants.energyplus.engine import Engine
from enrima_sim.plants.energyplus.idf import Idf, IdfObject
from enrima_sim.plants.energyplus.systems import AirLoop, of_kind

_SCHEDULES = ("schedule:compact", "schedule:constant", "schedule:year", "schedule:file")
# The field that makes a packaged unit's fan run on (1), or cycle with its coils (0).
_FAN_MODE = {
    "airloophvac:unitarysystem": 10,
    "airloophvac:unitaryheatcool": 4,
    "airloophvac:unitaryheatonly": 4,
    "airloophvac:unitary:furnace:heatcool": 4,
    "airloophvac:unitary:furnace:heatonly": 4,
    "airloophvac:unitaryheatpump:airtoair": 19,
    "airloophvac:unitaryheatpump:airtoair:multispeed": 8,
    "airloophvac:unitaryheatpump:watertoair": 20,
}
# The field that holds an availability manager's clock.
_MANAGER_CLOCK = {
    "availabilitymanager:scheduled": 1,
    "availabilitymanager:scheduledon": 1,
    "availabilitymanager:scheduledoff": 1,
    "availabilitymanager:nightcycle": 2,
    "availabilitymanager:optimumstart": 2,
}
# The managers that start a loop of their own accord.
_RESTARTS = tuple(
    f"availabilitymanager:{kind}" for kind in ("nightcycle", "optimumstart", "nightventilation")
)
# Fields of a Controller:OutdoorAir.
_MIXED_NODE, _LIMIT_TYPE, _MINIMUM, _LEAST_SHARE, _MOST_SHARE, _VENTILATION = 3, 15, 16, 17, 18, 19


def find_schedule(idf: Idf, name: str) -> IdfObject | None:
    """The schedule of this name, in any of its classes."""
    return next(filter(None, (idf.find(kind, name) for kind in _SCHEDULES)), None)


def schedule_values(idf: Idf, name: str) -> set[float]:
    """Every value that a schedule takes. Empty if there is none, or if a file holds them."""
    schedule = find_schedule(idf, name)
    texts: list[str] = []
    if schedule and schedule.kind == "schedule:year":
        weeks = [each for each in idf.starting("schedule:week") if each.name in schedule]
        for day in idf.starting("schedule:day"):
            if any(day.name in week for week in weeks):
                texts += list(day)[4 if day.kind == "schedule:day:list" else 2 :]
    elif schedule and schedule.kind != "schedule:file":
        texts = list(schedule)[2:]
    numbers = IdfObject("", texts)
    return {numbers.number(k, np.inf) for k in range(len(texts))} - {np.inf}


def supply_air_values_c(idf: Idf, manager: IdfObject) -> set[float]:
    """The temperatures between which a setpoint manager moves."""
    if manager.kind == "setpointmanager:scheduled":
        return schedule_values(idf, manager[2])
    ends = (2, 4) if manager.kind == "setpointmanager:outdoorairreset" else (3, 4)
    return {manager.number(k, 12.0) for k in ends}


def takes_only_outside_air(idf: Idf, loop: AirLoop) -> bool:
    """Whether the loop is a dedicated outdoor-air system, which cannot recirculate."""
    return loop.damper is not None and schedule_values(idf, loop.damper[_LEAST_SHARE]) == {1.0}


def cycles_with_its_coils(idf: Idf, loop: AirLoop) -> bool:
    """Whether the fan runs only to heat or cool. One that must bring fresh air cannot."""
    modes = [unit[_FAN_MODE[unit.kind]] for unit in loop.parts if unit.kind in _FAN_MODE]
    cycles = [not mode or schedule_values(idf, mode) == {0.0} for mode in modes]
    return loop.damper is None and any(cycles)


class OrderedLoop:
    """An air loop whose clock, damper and supply air follow orders."""

    def __init__(self, idf: Idf, engine: Engine, loop: AirLoop, design_kg_s: float):
        self._idf, self._engine, self._loop, self._design_kg_s = idf, engine, loop, design_kg_s
        self._copies: dict[tuple[str, str], IdfObject] = {}
        self._handles: dict[str, list[int]] = {}
        self._held: dict[str, float | None] = {}
        self._own_reset: tuple[list[float], list[float]] | None = None
        self._minimum_kg_s = self._wanted_kg_s = 0.0
        self._mixed_flow = self._outdoor_temp = self._supply_temp = -1
        engine.request("System Node Temperature", loop.outlet)
        self._wire_clock()
        self._wire_damper()
        self._wire_supply_air()

    def connect(self) -> None:
        """Find the handles, once the run has begun."""
        engine, damper = self._engine, self._loop.damper
        for (role, _), schedule in self._copies.items():
            handle = engine.actuator(schedule.kind, "Schedule Value", schedule.name)
            self._handles.setdefault(role, []).append(handle)
        self._outdoor_temp = engine.variable("Site Outdoor Air Drybulb Temperature", "Environment")
        self._supply_temp = engine.variable("System Node Temperature", self._loop.outlet)
        if damper:
            self._mixed_flow = engine.variable("System Node Mass Flow Rate", damper[_MIXED_NODE])
            least = "Outdoor Air Controller Minimum Mass Flow Rate"
            self._minimum_kg_s = engine.constant(least, damper.name)

    @property
    def supply_air_c(self) -> float:
        """The temperature of the air that leaves the unit now."""
        return self._engine.value(self._supply_temp)

    def obey(self, order: AirHandlerOrder | None) -> None:
        """Follow an order, or with None the model's own schedules."""
        supply_c = order.supply_air_temp_c if order else None
        if supply_c is None and self._own_reset:
            supply_c = float(np.interp(self._engine.value(self._outdoor_temp), *self._own_reset))
        self._set("supply air", supply_c)
        self._wanted_kg_s = 0.0
        if order is None:
            for role in self._handles.keys() - {"supply air"}:
                self._set(role, None)
            return
        wanted_kg_s = order.outside_air_fraction * self._design_kg_s * order.on
        damper = self._loop.damper
        # EnergyPlus caps the schedule at 1. The rest is asked for as a share of the actual flow.
        fixed = damper is not None and damper[_LIMIT_TYPE] == "FIXEDMINIMUM"
        if wanted_kg_s > self._minimum_kg_s * 1.002 * fixed:
            self._wanted_kg_s = wanted_kg_s
        self._set("clock", float(order.on))
        self._set("restart", 0.0)
        self._set("minimum", min(wanted_kg_s / max(self._minimum_kg_s, 1e-9), 1.0))
        self._set("least share", 0.0)
        self._set("most share", 1.0 if order.on else None)
        self._set("ventilation", 0.0)
        self.follow_flow()

    def follow_flow(self) -> None:
        """Keep the ordered outside air as the fan's flow changes."""
        if self._wanted_kg_s:
            flow_kg_s = self._engine.value(self._mixed_flow) or self._design_kg_s
            self._set("least share", min(self._wanted_kg_s / flow_kg_s, 1.0))

    def _set(self, role: str, value: float | None) -> None:
        if self._held.get(role) != value:
            self._held[role] = value
            for handle in self._handles.get(role, ()):
                self._engine.actuate(handle, value)

    def _copy(self, role: str, owner: IdfObject, field: int, blank: float = 1.0) -> None:
        """Point a field at this loop's copy of its schedule. A blank field counts as a constant."""
        key = (role, owner[field])
        if key not in self._copies:
            name = f"enrima {self._loop.name} {role} {len(self._copies)}"
            own = find_schedule(self._idf, owner[field])
            kind, rest = (own.kind, own.fields[1:]) if own else (_SCHEDULES[1], ["", str(blank)])
            self._copies[key] = self._idf.add(kind, name, *rest)
        owner[field] = self._copies[key].name

    def _own_managers(self) -> list[IdfObject]:
        """Copies of the loop's availability managers, since loops may share them."""
        idf, loop = self._idf, self._loop.loop
        managers = idf.parts(idf.find("availabilitymanagerassignmentlist", loop[2]))
        copies = [
            idf.add(each.kind, f"enrima {loop.name} manager {k}", *each.fields[1:])
            for k, each in enumerate(managers)
        ]
        if copies:
            loop[2] = f"enrima {loop.name} managers"
            pairs = (field for each in copies for field in (each.kind, each.name))
            idf.add("availabilitymanagerassignmentlist", loop[2], *pairs)
        return copies

    def _wire_clock(self) -> None:
        idf, loop = self._idf, self._loop
        fans = of_kind(loop.parts, "fan:")
        switches = [(fan, 3 if fan.kind == "fan:componentmodel" else 1) for fan in fans]
        managers = self._own_managers()
        switches += [(m, _MANAGER_CLOCK[m.kind]) for m in managers if m.kind in _MANAGER_CLOCK]
        modes = [(unit, _FAN_MODE[unit.kind]) for unit in loop.parts if unit.kind in _FAN_MODE]

        def is_clock(name: str) -> bool:
            return bool(name) and schedule_values(idf, name) != {1.0}

        clocks = {each[field] for each, field in switches if is_clock(each[field])}
        if not cycles_with_its_coils(idf, loop):
            switches += modes
        # Coils and terminals may be on the fan's clock, and must then follow it.
        served = [part for each in loop.terminals.values() for part in (each, *idf.parts(each))]
        switches += [
            (part, field)
            for part in (*loop.parts, *served)
            for field, value in enumerate(part)
            if field and value in clocks and part is not loop.damper
        ]
        for manager in of_kind(managers, *_RESTARTS):
            self._copy("restart", manager, 1)
        for owner, field in dict.fromkeys(switches):
            self._copy("clock", owner, field, blank=float((owner, field) not in modes))

    def _wire_damper(self) -> None:
        damper = self._loop.damper
        if damper is None or takes_only_outside_air(self._idf, self._loop):
            return
        self._engine.request("System Node Mass Flow Rate", damper[_MIXED_NODE])
        self._copy("minimum", damper, _MINIMUM)
        self._copy("least share", damper, _LEAST_SHARE, blank=0.0)
        if 0.0 in schedule_values(self._idf, damper[_MOST_SHARE]):
            self._copy("most share", damper, _MOST_SHARE)
        if ventilation := self._idf.find("controller:mechanicalventilation", damper[_VENTILATION]):
            self._copy("ventilation", ventilation, 1)

    def _wire_supply_air(self) -> None:
        """Put a schedule in the place of each manager, on this loop's nodes alone."""
        idf, loop = self._idf, self._loop
        own_nodes = {field for part in loop.parts for field in part} | {loop.outlet}
        for k, manager in enumerate(loop.supply_air_managers):
            name = f"enrima {loop.name} supply air manager {k}"
            field = next(n for n, each in enumerate(manager) if loop.outlet in idf.nodes(each))
            nodes = idf.nodes(manager[field])
            idf.add("nodelist", name, *(node for node in nodes if node in own_nodes))
            if others := [node for node in nodes if node not in own_nodes]:
                manager[field] = idf.add("nodelist", f"{name} others", *others).name
            else:
                idf.remove(manager)
            schedule = manager[2] if manager.kind == "setpointmanager:scheduled" else ""
            ours = idf.add("setpointmanager:scheduled", name, "Temperature", schedule, name)
            self._copy("supply air", ours, 2, min(supply_air_values_c(idf, manager), default=0))
            if manager.kind == "setpointmanager:outdoorairreset":
                self._engine.request("Site Outdoor Air Drybulb Temperature", "Environment")
                outdoor_c, supply_c = ([manager.number(n), manager.number(n + 2)] for n in (3, 2))
                self._own_reset = (outdoor_c, supply_c)
