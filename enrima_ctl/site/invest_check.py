"""The checks of a study that span the site's tables."""

from collections.abc import Iterable

from enrima_ctl.errors import InputError
from enrima_ctl.site.equipment import Vehicle, carriers_of
from enrima_ctl.site.load import change_site
from enrima_ctl.site.model import Site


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
    return site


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


def _check_names(site: Site) -> None:
    study = site.invest
    assert study is not None
    plant = [name for name, item in site.equipment.items() if not isinstance(item, Vehicle)]
    things = list(plant)
    _require("existing", study.existing, plant, "equipment")
    _require("demand", study.demand, site.carriers, "carrier")
    for table in ("existing", "candidates", "measures", "packages"):
        for name, asset in getattr(study, table).items():
            _require(f"{table}.{name}.space_m2", asset.space_m2, study.space_m2, "invest.space_m2")
            if table != "existing" and name in things:
                raise InputError(f"invest.{table}.{name}: that name is taken; choose another")
            things += [] if name in things else [name]
    for name, candidate in study.candidates.items():
        drawn, made = carriers_of(candidate.equipment)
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
