"""What a site does over time. A plan, a simulated run and a daemon's history share this shape.

Each column has a value per step; ``core.signals`` declares their names, units and meanings. A
column that is not known is left out, and a gap is NaN.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from enrima_ctl.core import signals
from enrima_ctl.core.series import HOUR_S, Array

RESERVED_OWNERS = ("purchase", "sale", "load", "unserved", "spilled")


@dataclass(frozen=True, eq=False)
class Trace:
    """Named columns over the steps between ``edges``."""

    edges: Array
    columns: dict[str, Array]

    def __len__(self) -> int:
        return len(self.edges) - 1

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    @cached_property
    def hours(self) -> Array:
        """The length of each step."""
        return (self.edges[1:] - self.edges[:-1]) / HOUR_S

    @cached_property
    def first_row(self) -> dict[str, float]:
        """The first step, once the columns are final. It is shared, so it must not be changed."""
        return {name: values.item(0) for name, values in self.columns.items()}

    def group(self, prefix: str) -> dict[str, Array]:
        """The columns under a prefix such as ``flow.heat``, by the rest of their name."""
        return signals.under(prefix + ".", self.columns)

    def since(self, instant_s: float) -> "Trace":
        """The steps that end after the instant."""
        first = int(self.edges[1:].searchsorted(instant_s, "right"))
        return Trace(self.edges[first:], {k: v[first:] for k, v in self.columns.items()})

    def hvac_electricity_kw(self) -> list[Array]:
        """That of each zone's fans, coils and heaters, and of each machine that makes heat or cold.

        A machine is whatever draws electricity and gives another carrier.
        """
        zones = signals.HVAC_ELECTRICITY.by_owner(self.columns)
        given = (key.split(".", 1) for key, kw in self.group("flow").items() if (kw > 0).any())
        makers = {owner for carrier, owner in given if carrier != "electricity"}
        machines = makers - {*RESERVED_OWNERS, *zones}
        drawn = (kw for owner, kw in self.group("flow.electricity").items() if owner in machines)
        return [*zones.values(), *(np.maximum(-kw, 0.0) for kw in drawn)]

    def totals(self) -> dict[str, float]:
        """The figures by which plans and controllers are compared."""

        def amount(name: str) -> float:
            return float(np.nansum(self.columns.get(name, 0.0)))

        def kwh(powers: Iterable[Array]) -> float:
            return float(sum(np.nansum(power * self.hours) for power in powers))

        return {
            "space_heat_kwh": kwh(signals.HEAT.by_owner(self.columns).values()),
            "hvac_electricity_kwh": kwh(self.hvac_electricity_kw()),
            "primary_energy_kwh": amount("primary_energy_kwh"),
            "cost_eur": amount("cost_eur"),
            "co2_kg": amount("co2_kg"),
            "discomfort_kh": amount("too_cold_kh") + amount("too_warm_kh"),
            "too_cold_kh": amount("too_cold_kh"),
            "too_warm_kh": amount("too_warm_kh"),
        } | {name: amount(name) for name in ("fresh_air_shortfall_m3",) if name in self.columns}

    def to_state(self) -> dict[str, Any]:
        """The trace as plain lists, for storing."""
        columns = {name: values.tolist() for name, values in self.columns.items()}
        return {"edges": self.edges.tolist(), "columns": columns}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Trace":
        """The inverse of ``to_state``."""
        columns = {name: np.array(v, dtype=float) for name, v in state["columns"].items()}
        return cls(np.array(state["edges"], dtype=float), columns)
