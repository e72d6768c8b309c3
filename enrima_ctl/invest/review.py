"""A plan on all the year's hours: its first sizes refined, and each option's own worth."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from enrima_ctl.core.series import Array
from enrima_ctl.invest.evaluation import Evaluation
from enrima_ctl.invest.goal import Goal
from enrima_ctl.invest.lp import INF, OutOfTimeError
from enrima_ctl.invest.search import StudyModel
from enrima_ctl.invest.sizing import Sized, Sizer
from enrima_ctl.invest.stock import Stock, amount
from enrima_ctl.invest.study import COST, Study, build_study
from enrima_ctl.invest.variation import Variation, purchases
from enrima_ctl.site.invest_options import Offer, in_year


@dataclass(frozen=True, eq=False)
class Worth:
    """What the best plan with an option gains over the best without it."""

    option: str
    chosen: bool
    plan: Array | None
    """The plan that has it."""
    worth_eur: float | None
    """None if one of the two plans does not exist."""
    break_even_eur: float | None = None
    """For a rejected option, the highest `cost_eur` at which it would pay, if there is one."""


@dataclass(eq=False)
class Review:
    """What was found before the time ran out."""

    outcome: Evaluation
    refined: bool = False
    saving_change_eur: float | None = None
    """How much more year 1 saves over all its hours than on the typical days."""
    worths: list[Worth] = field(default_factory=list)
    controller: dict[str, float] | None = None
    """What the controller adds in closed loop."""
    notes: list[str] = field(default_factory=list)


def review_plan(
    model: StudyModel,
    goal: Goal,
    start: Evaluation,
    every_hour: bool,
    deadline: float,
    progress: Callable[[str], None],
) -> Review:
    """All the hours get half of the time that is left. The typical days finish what they leave."""
    found, study, work = Review(start), model.study, ""

    def say(news: str = "") -> None:
        nonlocal work
        progress(work := news or work)

    def reviewer(of: Study, until: float) -> Reviewer:
        return Reviewer(Sizer(model, of, goal, found.outcome, until, say), goal, found.outcome, say)

    if every_hour:
        halfway = (time.monotonic() + deadline) / 2
        with suppress(OutOfTimeError):
            reviewer(build_study(study.site, study.years, True), halfway).review(found, True)
            return found
        lost = "sizes and worths" if found.saving_change_eur is None else "worths"
        found.notes.append(f"For lack of time, {lost} come from typical days; raise --time-limit.")
    try:
        if found.saving_change_eur is None:
            reviewer(study, deadline).review(found, False)
        else:
            found.worths = []
            reviewer(study, deadline).weigh(found.outcome.plan, found.worths)
    except OutOfTimeError:
        found.notes.append("The time ran out before all options were weighed; raise --time-limit.")
    return found


class Reviewer:
    """Reviews the plan that a search found."""

    def __init__(self, sizer: Sizer, goal: Goal, start: Evaluation, say: Callable[[str], None]):
        self._sizer, self._start, self._say = sizer, start, say
        self._stock, self._study = sizer.model.stock, sizer.model.study
        # Sizes that serve another aim than money are not traded for money.
        self._is_free = goal.metric == COST and not goal.caps
        self._goal = goal
        self._modes = tuple(self._stock.mode_of(start.plan))

    def review(self, found: Review, every_hour: bool) -> None:
        """Size year 1 anew, and weigh the options. What is found in time is left in ``found``."""
        self._say("sizing on every hour of the year" if every_hour else "sizing")
        sizer, refines = self._sizer, self._is_free
        now = sizer.best(Variation(self._modes, "sizes" if refines else "none"), self._start.plan)
        if now is None:
            found.notes.append(
                "In some hours that the typical days miss, the plan cannot meet the demand or a "
                "limit, so its options were not weighed; raise invest.typical_days."
            )
            return
        if refines and (self._goal.risk or not every_hour):
            kept = sizer.best(Variation(self._modes, "none"), self._start.plan)
            if kept and not self._gains(now, kept, every_hour):
                now, refines = kept, False
        tried = {self._modes}
        while True:
            if refines:
                found.outcome, found.refined = now.outcome, every_hour
            if every_hour:
                found.saving_change_eur = self._saving_change_eur(now.outcome)
            found.worths = []
            better = self.weigh(now.plan, found.worths, now.cost_eur)
            if not self._is_free or better is None or better in tried:
                return
            # Another package or tariff looks cheaper than the search's.
            tried.add(better)
            other = sizer.best(Variation(better, "sizes"), now.plan)
            if other is None or not self._gains(other, now, every_hour):
                return
            now, self._modes, refines = other, better, True

    def _gains(self, new: Sized, old: Sized, every_hour: bool) -> bool:
        """Whether a plan is no worse. On typical days that is known exactly, so the gap holds."""
        if every_hour:
            return new.cost_eur < old.cost_eur + self._sizer.tolerance_eur
        return self._goal.value(new.outcome.metrics) <= self._goal.value(old.outcome.metrics)

    def _saving_change_eur(self, outcome: Evaluation) -> float:
        stock, root, change_eur = self._stock, self._study.nodes[0], 0.0
        for sign, each in ((-1, outcome), (1, self._sizer.model.do_nothing)):
            operation = self._sizer.operation(stock.mode_of(each.plan)[0], root)
            units = stock.units(each.plan)[0]
            if sign < 0:
                run = operation.run(root, units, np.eye(3)[COST])
            else:
                run = operation.run_unbound(root, units)
            typical_eur = each.metrics[0, COST] - stock.metrics(each.plan)[0, COST]
            change_eur += sign * float(run.metrics[COST] - typical_eur)
        return change_eur

    def weigh(
        self, plan: Array, worths: list[Worth], base_eur: float = INF
    ) -> tuple[int, ...] | None:
        """Add each option's worth. Gives the modes of a cheaper plan, if one turns up."""
        sizer, stock, study = self._sizer, self._stock, self._study
        usual = Variation(self._modes, "steps" if self._is_free else "none")
        if base := sizer.best(usual, plan):
            base_eur = min(base.cost_eur, base_eur)
        elif base_eur == INF:
            return None
        offers = {t.option: t.asset for t in study.technologies if isinstance(t.asset, Offer)}
        signed = {c.name for mode in self._modes for c in study.modes[mode].contracts}
        better, better_eur = None, base_eur - sizer.tolerance_eur
        for option in (*offers, *study.table.tariffs):
            self._say(f"weighing {option}")
            chances = purchases(stock, option)
            if option in offers:
                chosen = any(amount(change.terms, plan) > 1e-6 for change in chances)
            else:
                chosen = option in signed
            years = range(0)
            if chances and not chosen:
                first = chances[0].node.year
                years = range(first, first + (offers[option].lifetime_years or study.table.years))
            modes = _modes(study, self._modes, option, not chosen, years)
            sides = (option, None) if chosen else (None, option)
            variation = Variation(modes, usual.freedom, *sides)
            other = None
            if chances or modes != self._modes:
                other = sizer.best(variation, plan, base_eur)
            if other is None:
                worths.append(Worth(option, chosen, plan if chosen else None, None))
                continue
            loss_eur = float(other.cost_eur - base_eur)
            if self._is_free and modes == self._modes:  # Under zero, that is the tolerance.
                loss_eur = max(loss_eur, 0.0)
            elif other.cost_eur < better_eur:
                better, better_eur = modes, other.cost_eur
            if chosen:
                worths.append(Worth(option, True, plan, loss_eur))
            else:
                price_eur = self._break_even_eur(variation, other, base_eur) if chances else None
                worths.append(Worth(option, False, other.plan, -loss_eur, price_eur))
        return better

    @cached_property
    def _dearer(self) -> Stock:
        return Stock(self._study, price_factor=2.0)

    def _break_even_eur(self, variation: Variation, found: Sized, base_eur: float) -> float | None:
        """By Dinkelbach's method, since a lower price may favour another size."""
        sizer, option = self._sizer, variation.including or ""
        first = purchases(self._stock, option)[0]
        offer = first.technology.asset
        assert isinstance(offer, Offer)
        slope = sizer.owning_eur(self._dearer, option) - sizer.owning_eur(self._stock, option)
        if slope @ found.plan <= 0:
            return None
        cut = float((found.cost_eur - base_eur) / (slope @ found.plan))
        for _ in range(3 * getattr(offer, "has_orders", False)):
            other = sizer.best(variation, found.plan, base_eur, -cut * slope)
            if other is None or other.cost_eur > base_eur - sizer.tolerance_eur:
                break
            cut, found = cut + (other.cost_eur - base_eur) / float(slope @ other.plan), other
        price_eur = offer.cost_eur * (1 - cut)
        grant_eur = in_year(offer.subsidy_eur, first.node.year - 1)
        index = self._study.index(first.node, "costs", option)
        return price_eur if price_eur * index >= grant_eur else None


def _modes(
    study: Study, modes: tuple[int, ...], option: str, wanted: bool, years: range
) -> tuple[int, ...]:
    """The modes with a package in place in some years, or a tariff signed; or with it undone."""
    known = {(mode.package, mode.contracts): index for index, mode in enumerate(study.modes)}
    offered = {
        place: contract
        for mode in study.modes
        for place, contract in enumerate(mode.contracts)
        if contract.name == option and option in study.table.tariffs
    }
    changed = []
    for node, mode in zip(study.nodes, (study.modes[index] for index in modes), strict=True):
        package, contracts = mode.package, list(mode.contracts)
        if option in study.table.packages:
            package = option if node.year in years else None
        for place, contract in offered.items():
            if wanted and node.year in contract.years:
                contracts[place] = contract
            elif contracts[place] is contract:
                contracts[place] = study.modes[0].contracts[place]
        changed.append(known[package, tuple(contracts)])
    return tuple(changed)
