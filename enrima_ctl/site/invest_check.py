"""The checks of a study that span the site's tables."""

from collections.abc import Iterable, Iterator
from typing import Any

from enrima_ctl.core.errors import InputError
from enrima_ctl.equipment import Converter, Equipment
from enrima_ctl.site.invest_options import ASSET_KEYS_BY_YEAR, Asset
from enrima_ctl.site.load import change_site
from enrima_ctl.site.schema import Site


def study_site(site: Site, settings: Iterable[str] = ()) -> Site:
    """The site as its study sees it: with `invest.changes`, then each setting, and checked."""
    if site.invest is None:
        raise InputError(
            f"{site.name} has no [invest] table, so there is nothing to weigh up; add one with "
            "candidates, like that at the end of the bundled site campus"
        )
    offered = site.invest.settings
    site = change_site(site, site.invest.changes, "invest.changes")
    for name in settings:
        if name not in offered:
            fix = f"use one of {', '.join(offered)}" if offered else "add [invest.settings.NAME]"
            raise InputError(f"{site.name} has no setting {name!r}; {fix}")
        _require(f"settings.{name}.includes", offered[name].includes, offered, "setting")
        for part in (*offered[name].includes, name):
            site = change_site(site, offered[part].changes, f"invest.settings.{part}.changes")
    _check_names(site)
    for year, later in later_sites(site).items():
        for (table, name, first, _), (_, _, then, _) in zip(
            _assets(site), _assets(later), strict=True
        ):
            key = f"{table}.{name}.from_year.{year}.other_inputs"
            _require(key, then.other_inputs, first.other_inputs, "other input in year 1 named")
        _check_names(later)
    return site


def later_sites(site: Site) -> dict[int, Site]:
    """The site in each year in which a `from_year` changes it."""
    assert site.invest is not None
    sites, latest = {}, site
    for year in range(2, site.invest.years + 1):
        changes = _changes_in(site, year)
        if changes["invest"]:
            sites[year] = latest = change_site(latest, changes, f"from_year.{year}")
    return sites


def _changes_in(site: Site, year: int) -> dict[str, Any]:
    """One year's `from_year` keys, each at its place in the site file."""
    changes: dict[str, Any] = {"equipment": {}, "invest": {}}
    for table, name, asset, item in _assets(site):
        if not (keys := asset.from_year.get(str(year))):
            continue
        own = {key: keys[key] for key in keys if key in ASSET_KEYS_BY_YEAR}
        rest = {key: keys[key] for key in keys if key not in own}
        if rest and item is None:
            raise InputError(
                f"invest.{table}.{name}.from_year.{year}: it is not equipment, so it has "
                f"no {min(rest)}; remove that"
            )
        if table == "existing":
            changes["equipment"][name] = rest
        elif table == "candidates":
            own["equipment"] = rest
        changes["invest"].setdefault(table, {})[name] = own
    return changes


def _assets(site: Site) -> Iterator[tuple[str, str, Asset, Equipment | None]]:
    """Each owned thing: its table, its name, itself, and its equipment if it has any."""
    for table in ("existing", "candidates", "measures", "packages"):
        for name, asset in getattr(site.invest, table).items():
            item = site.equipment.get(name) if table == "existing" else None
            yield table, name, asset, getattr(asset, "equipment", item)


def renovated_sites(site: Site) -> dict[str, Site]:
    """The site after each renovation package."""
    packages = site.invest.packages if site.invest else {}
    return {
        name: change_site(site, package.changes, f"invest.packages.{name}.changes")
        for name, package in packages.items()
    }


def _require(key: str, names: Iterable[str], known: Iterable[str], what: str) -> None:
    choices = list(known)
    for name in names:
        if name not in choices:
            fix = f"use one of {', '.join(choices)}, or add it" if choices else "add it"
            raise InputError(f"invest.{key}: there is no {what} {name!r}; {fix}")


def _check_other_inputs(site: Site, key: str, asset: Asset, item: Equipment | None) -> None:
    if not (asset.other_inputs or asset.also_draws or asset.reverse):
        return
    if not isinstance(item, Converter):
        raise InputError(
            f"invest.{key}: only a converter has other_inputs, also_draws or reverse; remove them"
        )
    ways = {"also_draws": [*asset.also_draws, item.input, item.output, *item.byproducts]}
    if back := asset.reverse:
        ways["reverse"] = [back.input or item.output, back.output or item.input, *back.byproducts]
    for carrier, other in asset.other_inputs.items():
        made = [item.output, *other.byproducts_in(item)]
        own = [carrier] * (carrier == item.input)
        ways[f"other_inputs.{carrier}"] = [carrier, *own, *made, *asset.also_draws]
    for way, carriers in ways.items():
        _require(f"{key}.{way}", carriers, site.carriers, "carrier")
        if len(set(carriers)) < len(carriers):
            raise InputError(
                f"invest.{key}.{way}: the inputs, output and byproducts must be different carriers"
            )


def _check_names(site: Site) -> None:
    study = site.invest
    assert study is not None
    plant = [name for name, item in site.equipment.items() if not item.is_load]
    things = list(plant)
    _require("existing", study.existing, plant, "equipment")
    _require("demand", study.demand, site.carriers, "carrier")
    for table, name, asset, item in _assets(site):
        _require(f"{table}.{name}.space_m2", asset.space_m2, study.space_m2, "invest.space_m2")
        _check_other_inputs(site, f"{table}.{name}", asset, item)
        if table != "existing" and name in things:
            raise InputError(f"invest.{table}.{name}: that name is taken; choose another")
        things += [] if name in things else [name]
    for name, candidate in study.candidates.items():
        _require(f"candidates.{name}.surfaces", candidate.surfaces, study.surfaces, "surface")
        drawn, made = candidate.equipment.carriers()
        _require(f"candidates.{name}.equipment", drawn + made, site.carriers, "carrier")
    for name, measure in study.measures.items():
        _require(f"measures.{name}.saves", measure.saves, site.carriers, "carrier")
    for name, tariff in study.tariffs.items():
        _require(f"tariffs.{name}.carrier", [tariff.carrier], site.carriers, "carrier")
    for name, pollutant in study.pollutants.items():
        key = f"pollutants.{name}"
        _require(f"{key}.purchase_kg_kwh", pollutant.purchase_kg_kwh, site.carriers, "carrier")
        _require(
            f"{key}.input_kg_kwh", pollutant.input_kg_kwh, [*plant, *study.candidates], "equipment"
        )
    for name, trend in study.trends.items():
        for key in ("prices", "sale_prices", "demands", "co2"):
            _require(f"trends.{name}.{key}", getattr(trend, key), site.carriers, "carrier")
        for key in ("costs", "upkeep"):
            _require(f"trends.{name}.{key}", getattr(trend, key), things, "candidate")
        others = [other for other in study.trends if other != name]
        _require(f"trends.{name}.correlation", trend.correlation, others, "other trend")
