"""The plans near a given one: those that keep its later steps, and differ in what is bought now."""

import copy
from collections import defaultdict
from dataclasses import dataclass
from typing import Literal

import numpy as np

from enrima_ctl.core.series import Array
from enrima_ctl.invest.lp import INF, LinearProgram
from enrima_ctl.invest.stock import Change, Stock
from enrima_ctl.site.invest_options import Existing, Package, SizedOffer


@dataclass(frozen=True)
class Variation:
    """How a plan may differ from the one that the search found."""

    modes: tuple[int, ...]
    """By node."""
    freedom: Literal["none", "sizes", "steps"]
    """With ``sizes``, year 1's purchases are free. With ``steps``, an option's later purchases may
    also be dropped, and present equipment may stay or go."""
    without: str | None = None
    """An option that is never bought."""
    including: str | None = None
    """An option that is bought as soon as it is on offer."""


def purchases(stock: Stock, option: str) -> list[Change]:
    """Every chance to buy an option."""
    return [c for c in stock.changes if c.action == "buy" and c.technology.option == option]


def restricted(stock: Stock, plan: Array, variation: Variation) -> tuple[LinearProgram, list[int]]:
    """The stock's program, held to a variation of the plan, and the columns that must be whole."""
    program, whole = copy.copy(stock.program), []
    is_whole = {each.column for each in stock.whole}
    for choices, mode in zip(stock.modes, variation.modes, strict=True):
        program.lower[choices[mode]] = 1.0
    forced = purchases(stock, variation.including or "")
    forced = [change for change in forced if change.node.year == forced[0].node.year]
    is_forced = set(map(id, forced))
    later, present = defaultdict(list), defaultdict(list)
    for change in stock.changes:
        technology, first = change.technology, change.terms[0][0]
        if isinstance(technology.asset, Package):
            continue  # The modes settle it.
        if isinstance(technology.asset, Existing):
            present[technology].append(change)
        elif change.action == "buy":
            for column, _ in change.cost_eur:
                is_free = change.node.year == 1 and variation.freedom != "none"
                if technology.option == variation.without:
                    program.upper[column] = 0.0
                elif is_free or id(change) in is_forced:
                    whole += [column] * (column in is_whole)
                elif plan[column] > 1e-9:
                    later[technology.option].append(column)
                else:
                    program.upper[column] = 0.0
        elif len(change.terms) > 1:
            kept = change.terms[1][0]
            if plan[kept] > plan[first] - 1e-6:
                program.row(change.terms, 0.0, 0.0)
            else:
                program.upper[kept] = plan[kept]
                whole += [kept] * (kept in is_whole)
    may_drop = variation.freedom == "steps"
    for columns in later.values():
        whole += _one_of(program, columns, [plan[columns], *[0 * plan[columns]] * may_drop])
    for changes in present.values():
        keeps = [c for c in changes if c.action == "remove" and len(c.terms) > 1]
        columns, years = [c.terms[1][0] for c in keeps], np.array([c.node.year for c in keeps])
        ends = {1, INF, *(c.node.year for c in changes if c.action == "renew")} if may_drop else ()
        if columns:
            patterns = [(years < end).astype(float) for end in ends]
            whole += _one_of(program, columns, [plan[columns], *patterns])
    for node in {change.node.index for change in forced}:
        if isinstance(offer := forced[0].technology.asset, SizedOffer):
            units = [change.terms[0] for change in forced if change.node.index == node]
            program.row(units, min(1.0, offer.max_units), INF)
    return program, whole


def _one_of(program: LinearProgram, columns: list[int], patterns: list[Array]) -> list[int]:
    """Make columns take one of some patterns. Gives the columns that choose."""
    choices: list[int] = program.columns(len(patterns), 0.0, 1.0).tolist()
    program.row([(choice, 1.0) for choice in choices], 1.0, 1.0)
    program.rows([(columns, -1.0), *zip(choices, patterns, strict=True)], 0.0, 0.0)
    return choices
