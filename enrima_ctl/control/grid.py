"""The limits at the meters: those of the contract, and those that a grid operator sends."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from enrima_ctl.control.horizon import next_boundary
from enrima_ctl.control.schedules import Schedules, Span
from enrima_ctl.core import signals
from enrima_ctl.core.requests import GridLimit
from enrima_ctl.core.series import Array
from enrima_ctl.core.trace import Trace
from enrima_ctl.core.trigger import Trigger
from enrima_ctl.site import Site


def contract_columns(site: Site, name: str, span: Span) -> dict[str, Array]:
    """A carrier's tariff periods and its contract's limits, as columns of an outlook."""
    carrier, columns = site.carriers[name], {}
    purchase_kw = np.full(span.steps, signals.NO_LIMIT_KW)
    if carrier.max_purchase_kw is not None:
        purchase_kw[:] = carrier.max_purchase_kw
    if carrier.tariff_periods:
        columns[signals.TARIFF_PERIODS.of(name)] = (bits := span.tariff_periods(name)).astype(float)
        for number, period in enumerate(carrier.tariff_periods.values()):
            if period.max_purchase_kw is not None:
                inside = bits & (1 << number) > 0
                purchase_kw[inside] = np.minimum(purchase_kw[inside], period.max_purchase_kw)
    if carrier.limits_purchase:
        columns[signals.MAX_PURCHASE.of(name)] = purchase_kw
    if carrier.max_sale_kw is not None:
        columns[signals.MAX_SALE.of(name)] = np.full(span.steps, carrier.max_sale_kw)
    return columns


def contract_limits(schedules: Schedules, now: float) -> list[GridLimit]:
    """The contracts' limits from now until the next decision."""
    site, span, limits = schedules.site, None, []
    for name, carrier in site.carriers.items():
        purchase_kw = carrier.max_purchase_kw
        if carrier.tariff_periods and carrier.limits_purchase:
            span = span or Span(schedules, np.array([now, next_boundary(site, now)]))
            most_kw = contract_columns(site, name, span)[signals.MAX_PURCHASE.of(name)].item(0)
            purchase_kw = most_kw if most_kw < signals.NO_LIMIT_KW else None
        if purchase_kw is not None or carrier.max_sale_kw is not None:
            limits.append(GridLimit(name, -np.inf, np.inf, purchase_kw, carrier.max_sale_kw))
    return limits


def apply_limits(site: Site, outlook: Trace, limits: Sequence[GridLimit]) -> None:
    """Lower an outlook's limits to an operator's, in every later step that one touches.

    The first step takes those that hold as it begins, since any other brings a new decision.
    """
    columns, edges = outlook.columns, outlook.edges
    for limit in limits:
        during = (edges[:-1] < limit.end) & (edges[1:] > limit.start)
        during[0] = limit.holds_at(edges[0])
        own_kw: Array | float = 0.0
        if limit.devices_only:
            sun_kw = sum(
                available_kw
                for name, available_kw in signals.AVAILABLE.by_owner(columns).items()
                if limit.carrier in site.equipment[name].carriers()[1]
            )
            own_kw = np.maximum(columns[signals.LOAD.of(limit.carrier)] - sun_kw, 0.0)
        for signal, most_kw, extra_kw in (
            (signals.MAX_PURCHASE, limit.max_purchase_kw, own_kw),
            (signals.MAX_SALE, limit.max_sale_kw, 0.0),
        ):
            if most_kw is not None and during.any():
                key = signal.of(limit.carrier)
                was_kw = columns.get(key, signals.NO_LIMIT_KW)
                columns[key] = np.where(during, np.minimum(was_kw, most_kw + extra_kw), was_kw)


def limit_triggers(limits: Iterable[GridLimit], now: float, until: float) -> Iterator[Trigger]:
    """Each start and end of a limit between two instants."""
    for limit in limits:
        for word, instant in (("start", limit.start), ("end", limit.end)):
            if now < instant < until:
                yield Trigger(f"the {word} of a limit on {limit.carrier}", at_s=instant)
