"""Each option's worth, as the document gives it."""

from typing import Any

from enrima_ctl.invest.review import Worth
from enrima_ctl.invest.stock import Stock, amount
from enrima_ctl.invest.variation import purchases


def option_entry(stock: Stock, worth: Worth) -> dict[str, Any]:
    """An option, with its first order in the plan that has it, over the scenarios that order."""
    chances = purchases(stock, worth.option)
    entry = {
        "name": worth.option,
        "chosen": worth.chosen,
        "worth_eur": worth.worth_eur,
        "unit_cost_eur": getattr(chances[0].technology.asset, "cost_eur", 0) if chances else None,
        "break_even_unit_cost_eur": worth.break_even_eur,
    }
    if worth.plan is None:
        return entry
    orders = [(c, units) for c in chances if (units := amount(c.terms, worth.plan)) > 1e-6]
    if orders:
        year = orders[0][0].node.year
        first = [(change, units) for change, units in orders if change.node.year == year]
        units = sum(change.node.probability * units for change, units in first)
        units /= sum(node.probability for node in {change.node for change, _ in first})
        size, size_unit = stock.study.unit_size(first[0][0].technology.name)
        entry |= {"year": year, "units": units, "size": units * size, "size_unit": size_unit}
    return entry
