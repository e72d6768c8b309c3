"""What a study can own, and how a unit of each performs over the year."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from enrima_ctl.core.errors import InputError
from enrima_ctl.core.series import Array
from enrima_ctl.equipment import Equipment
from enrima_ctl.equipment.coefficients import Coefficients, Conversion, Hourly, StudyYear
from enrima_ctl.invest.days import Days
from enrima_ctl.invest.year import SiteYear
from enrima_ctl.site.invest_options import (
    Asset,
    Candidate,
    Existing,
    Package,
    PassiveMeasure,
    Surface,
)
from enrima_ctl.site.schema import Site

MAX_ARRAYS = 40
Maybe = TypeVar("Maybe", Hourly, Hourly | None)


@dataclass(frozen=True, eq=False)
class Technology:
    """Anything that is owned in units: equipment, a passive measure or a package."""

    name: str
    asset: Asset
    equipment: Equipment | None = None
    surface: Surface | None = None
    ground_cover: float | None = None

    @property
    def table(self) -> str:
        """Its name in the site file. Panels are ``candidate.surface.orientation``."""
        return self.name.split(".")[0]

    @property
    def option(self) -> str:
        """What the owner takes or leaves. The orientations on one surface are one option."""
        return ".".join(self.name.split(".")[:2])


def technologies_of(site: Site) -> list[Technology]:
    """The site's equipment, the candidates, and then the building works."""
    table = site.invest
    assert table is not None
    for carrier in site.carriers:
        if sum(m.saves.get(carrier, 0) * m.max_units for m in table.measures.values()) > 1 + 1e-9:
            raise InputError(
                f"invest.measures: together they could save more than all the {carrier} demand; "
                "lower saves or max_units"
            )
    works: dict[str, PassiveMeasure | Package] = {**table.measures, **table.packages}
    offered = [each for n, c in table.candidates.items() for each in _placed(n, c, table.surfaces)]
    if (arrays := sum(each.surface is not None for each in offered)) > MAX_ARRAYS:
        raise InputError(
            f"invest.surfaces: the candidates could stand in {arrays} ways, over the limit of "
            f"{MAX_ARRAYS}; remove some orientations"
        )
    return [
        *(Technology(n, table.existing.get(n, Existing()), e) for n, e in site.equipment.items()),
        *offered,
        *(Technology(name, offer) for name, offer in works.items()),
    ]


def _placed(name: str, offer: Candidate, surfaces: dict[str, Surface]) -> Iterator[Technology]:
    """A candidate, or its panels in each orientation on each of its surfaces."""
    if not offer.surfaces:
        yield Technology(name, offer, offer.equipment)
    for place in offer.surfaces:
        assert offer.panel_m2 is not None
        for way in surfaces[place].orientations:
            angles = {"azimuth_deg": way.azimuth_deg, "tilt_deg": way.tilt_deg}
            space_m2 = {f"surfaces.{place}": offer.panel_m2 / (way.ground_cover or 1.0)}
            yield Technology(
                f"{name}.{place}.{way.label}",
                offer.model_copy(update={"space_m2": offer.space_m2 | space_m2}),
                offer.equipment.model_copy(update=angles),
                surfaces[place],
                way.ground_cover,
            )


def coefficients_of(
    technology: Technology, year: SiteYear, levels_c: Mapping[str, Array]
) -> Coefficients:
    """What its kind says of a unit, with what the study's own keys add."""
    item, asset, surface = technology.equipment, technology.asset, technology.surface
    assert item is not None
    sun = year.sun(surface.horizon_deg, technology.ground_cover) if surface else year.sun()
    unit = item.coefficients(
        StudyYear(year.site, year.outdoor_temp_c, sun, year.scheduled, levels_c)
    )
    ways = list(unit.conversions)
    if ways and (asset.other_inputs or asset.also_draws or asset.reverse):
        ways = _with_inputs(asset, item, ways)
    if asset.dumps_byproducts:
        ways += [
            replace(way, flows={k: kwh for k, kwh in way.flows.items() if np.max(kwh) <= 0})
            for way in ways
        ]
    share, store = year.profile(asset.availability), unit.store
    ways = [replace(way, available=share) for way in ways]
    if (top_c := asset.temp_c) is not None:
        ways = [
            replace(way, temp_c=top_c if way.temp_c is None else np.minimum(way.temp_c, top_c))
            for way in ways
        ]
        store = store and replace(store, temp_c=top_c)
    return replace(unit, conversions=tuple(ways), store=store)


def _with_inputs(asset: Asset, item: Equipment, ways: list[Conversion]) -> list[Conversion]:
    """A converter's ways to run, with its further inputs and its reverse mode."""
    (own,), first = item.carriers()[0], ways[0]
    byproducts = {k: kwh / -first.flows[own] for k, kwh in first.flows.items() if k != own}
    for carrier, other in asset.other_inputs.items():
        made = byproducts if other.byproducts is None else other.byproducts
        flows = {k: kwh / other.efficiency for k, kwh in {carrier: -1.0, **made}.items()}
        ways.append(Conversion(first.output, first.most_kw, flows))
    also = {carrier: -kwh for carrier, kwh in asset.also_draws.items()}
    ways = [replace(way, flows={**way.flows, **also}) for way in ways]
    if back := asset.reverse:
        given = {back.input or first.output: -1.0, **back.byproducts}
        flows = {carrier: kwh / back.efficiency for carrier, kwh in given.items()}
        ways.append(Conversion(back.output or own, back.capacity_kw, flows))
    return ways


def on_days(unit: Coefficients, days: Days) -> Coefficients:
    """A unit on the typical days. The sun keeps its total, and schedules become their means."""

    def reduced(values: Maybe, how: Callable[[Array], Array] = days.pick) -> Maybe:
        return how(values) if isinstance(values, np.ndarray) else values

    ways = [
        replace(
            way,
            most_kw=reduced(way.most_kw, days.scaled if way.is_free else days.pick),
            flows={carrier: reduced(kwh) for carrier, kwh in way.flows.items()},
            temp_c=reduced(way.temp_c),
            available=reduced(way.available, days.mean),
        )
        for way in unit.conversions
    ]
    store = unit.store and replace(
        unit.store, **{key: reduced(value, days.mean) for key, value in vars(unit.store).items()}
    )
    return replace(unit, conversions=tuple(ways), store=store)
