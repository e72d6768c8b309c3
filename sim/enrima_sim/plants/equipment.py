"""The simulator's equipment: what each piece can do in a step, and what that does to it."""

from bisect import bisect_left

from enrima_ctl.equipment import Converter, HeatPump, Storage, Vehicle
from enrima_ctl.equipment.converter import efficiency, input_curve

Row = dict[str, float]


class Machine:
    """A converter or heat pump. Under its least load it cycles within the step."""

    def __init__(self, name: str, spec: Converter | HeatPump):
        self.name, self.spec = name, spec
        self.byproducts = spec.byproducts if isinstance(spec, Converter) else {}
        self._loads, self._inputs = zip(*input_curve(spec), strict=True)
        self.power_kw, self.efficiency, self.eur_kwh, self.on_for_h = 0.0, 1.0, 0.0, 0.0

    def begin(self, outdoor_c: float, supply_c: float) -> None:
        """Take up the temperatures of a step."""
        self.efficiency = float(efficiency(self.spec, outdoor_c, supply_c))

    @property
    def input_kw(self) -> float:
        """What it draws at its power."""
        if not self.spec.part_load or self.power_kw <= 0:
            return self.power_kw / self.efficiency
        load = min(max(self.power_kw / self.spec.capacity_kw, self.spec.min_load), 1.0)
        upper = bisect_left(self._loads, load)
        (x0, x1), (y0, y1) = self._loads[upper - 1 : upper + 1], self._inputs[upper - 1 : upper + 1]
        share: float = y0 + (y1 - y0) * (load - x0) / (x1 - x0)
        return self.power_kw / load * share / self.efficiency


class StoragePlant:
    """A battery or tank. Its power is positive while it charges."""

    def __init__(self, name: str, spec: Storage, is_bought: bool):
        self.name, self.spec = name, spec
        self.level_kwh, self.power_kw = spec.rest_level * spec.capacity_kwh, 0.0
        self.keep_level = spec.min_level if is_bought else spec.rest_level
        """What its own controls hold back: a tank stays warm, and a battery runs down."""

    def power_to(self, level: float, hours: float) -> float:
        """The power that comes closest to ending the step at a share of capacity."""
        spec = self.spec
        change_kw = (level * spec.capacity_kwh - self._kept_kwh(hours)) / hours
        if change_kw > 0:
            return min(change_kw / spec.charge_efficiency, spec.max_charge_kw)
        return max(change_kw * spec.discharge_efficiency, -spec.max_discharge_kw)

    def range_kw(self, hours: float) -> tuple[float, float]:
        """The lowest and the highest power of this step."""
        spec = self.spec
        low_kw, high_kw = self.power_to(spec.min_level, hours), self.power_to(spec.max_level, hours)
        return min(low_kw, 0.0), max(high_kw, 0.0)

    def _kept_kwh(self, hours: float) -> float:
        return float(self.level_kwh * (1 - self.spec.loss_per_h) ** hours)

    def end(self, hours: float) -> None:
        """Go through the step at its power."""
        spec, power_kw = self.spec, self.power_kw
        factor = spec.charge_efficiency if power_kw > 0 else 1 / spec.discharge_efficiency
        self.level_kwh = max(self._kept_kwh(hours) + power_kw * factor * hours, 0.0)


class Car:
    """A vehicle. Left to itself, it charges to its target as soon as it is plugged in."""

    def __init__(self, name: str, spec: Vehicle):
        self.name, self.spec = name, spec
        self.level_kwh, self.power_kw = spec.arrival_level * spec.capacity_kwh, 0.0

    def charge(self, ordered_kw: float | None, row: Row, hours: float) -> None:
        """Go through a step."""
        spec, plugged = self.spec, row[f"equipment.{self.name}.plugged"]
        if row[f"equipment.{self.name}.arrives"]:
            self.level_kwh = spec.arrival_level * spec.capacity_kwh
        full = spec.departure_level if ordered_kw is None else 1.0
        room_kw = (full * spec.capacity_kwh - self.level_kwh) / (hours * spec.charge_efficiency)
        wanted_kw = room_kw if ordered_kw is None else min(ordered_kw, room_kw)
        self.power_kw = max(min(wanted_kw, spec.max_charge_kw * plugged), 0.0)
        self.level_kwh += self.power_kw * spec.charge_efficiency * hours
