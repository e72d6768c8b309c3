"""A hybrid inverter: a battery and panels on one DC bus, behind one limit on AC power."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from enrima_ctl.core import signals
from enrima_ctl.core.table import Name, Positive, Table
from enrima_ctl.equipment.solar import Solar
from enrima_ctl.physics.maths import Value

if TYPE_CHECKING:
    from enrima_ctl.site import Site


class HybridInverter(Table):
    """The inverter that a battery shares with panels."""

    panels: Annotated[tuple[Name, ...], Field(min_length=1)]
    """The equipment of kind `solar` behind it."""
    max_kw: Positive
    """Its AC power, either way. The panels may give more, if the battery takes the rest."""

    def check(self, name: str, carrier: str, site: Site) -> None:
        """Raise ``ValueError`` unless it names each array once, and no other inverter does."""
        items = site.equipment.items()
        arrays = [n for n, item in items if isinstance(item, Solar) and item.output == carrier]
        taken = [n for _, e in items if (h := getattr(e, "hybrid", None)) for n in h.panels]
        for each in self.panels:
            where = f"equipment.{name}.hybrid.panels: {each!r}"
            if each not in arrays:
                raise ValueError(
                    f"{where} is no solar equipment that makes {carrier}; "
                    f"use {', '.join(arrays) or 'the name of some that you add'}"
                )
            if taken.count(each) > 1:
                raise ValueError(f"{where} is named twice; put it behind one inverter")

    def ac_kw(self, battery: str, columns: Mapping[str, Value]) -> Value:
        """What it gives to the building."""
        made_kw = sum(columns[signals.POWER.of(name)] for name in self.panels)
        return made_kw - columns[signals.POWER.of(battery)]

    def room_kw(self, columns: Mapping[str, Value]) -> Value:
        """What the panels leave of its power. It is negative where they would be clipped."""
        return self.max_kw - sum(columns[signals.AVAILABLE.of(name)] for name in self.panels)
