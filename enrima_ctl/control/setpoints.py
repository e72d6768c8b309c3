"""From a plan's first step to the orders for the equipment."""

from dataclasses import replace

from enrima_ctl.control.marginal import free_sources, short_carriers
from enrima_ctl.control.types import Setpoints
from enrima_ctl.core.observation import Row
from enrima_ctl.core.trace import Trace
from enrima_ctl.site import Site


def from_plan(site: Site, plan: Trace, row: Row, zones: Setpoints) -> Setpoints:
    """Add a plan's first step, which is ``row``, to the orders for the ``zones``."""
    devices = {
        name: order
        for name, item in site.equipment.items()
        if (order := item.order(name, plan)) is not None
    }
    short = short_carriers(site, plan)
    for name in free_sources(site, row):
        item, order = site.equipment[name], devices.get(name, {})
        is_needed = short.intersection(item.carriers()[1])
        devices[name] = item.on_demand(order) if is_needed else item.uncapped(order)
    equipment_kw = {
        name: round(order_kw, 2) + 0.0
        for name, item in site.equipment.items()
        if (order_kw := item.order_kw(name, row)) is not None
    }
    purchase_kw, sale_kw = (
        {
            name: round(row[key], 2) + 0.0
            for name in site.carriers
            if (key := f"carrier.{name}.{trade}") in row
        }
        for trade in ("purchase_kw", "sale_kw")
    )
    return replace(
        zones, equipment_kw=equipment_kw, purchase_kw=purchase_kw, sale_kw=sale_kw, devices=devices
    )
