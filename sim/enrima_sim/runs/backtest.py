"""A scenario from the files that a user brings."""

from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from pathlib import Path

from enrima_ctl.control.single_plan import midnight_s
from enrima_ctl.core.errors import InputError
from enrima_ctl.core.series import DAY_S, Series
from enrima_ctl.files import (
    FileOptions,
    Loaded,
    Place,
    read_inputs,
    read_prices,
    read_weather,
)
from enrima_ctl.site import Site
from enrima_ctl.site.load import change_site
from enrima_sim.plants.energyplus.idf import Idf
from enrima_sim.scenario import EnergyPlusFiles, Scenario, build_scenario, look_ahead_s

ENERGYPLUS_SETTLE_DAYS = 7
# Past this many degrees of latitude or longitude, a weather file is of another place.
_NEARBY_DEG = 7.0
# Within this many degrees of longitude, the site keeps its time zone.
_SAME_CLOCKS_DEG = 25.0


@dataclass(frozen=True)
class Request:
    """What to simulate. Whatever is left out follows from the files, or from the typical day."""

    weather: Path | None = None
    prices: Path | None = None
    inputs: Path | None = None
    plant: Path | None = None
    start: date | None = None
    days: int | None = None
    settle_days: int | None = None
    seed: int = 0
    options: FileOptions = field(default_factory=FileOptions)


def scenario_of(site: Site, request: Request) -> Scenario:
    """Read the files, and settle the span."""
    options, notes = request.options, []
    weather = read_weather(request.weather, site, options) if request.weather else None
    files = [weather] if weather else []
    if request.prices:
        files.append(read_prices(request.prices, site, options, priced_carrier(site)))
        if "electricity" not in site.carriers:
            notes.append(f"{request.prices.name} is taken to price {priced_carrier(site)}.")
    if request.inputs:
        files.append(read_inputs(request.inputs, site, options))
        if any(name.startswith("comfort_") for name in files[-1].series):
            raise InputError(
                f"{request.inputs}: a simulation takes its comfort band from the site file; "
                "add --ignore-column comfort_min_c --ignore-column comfort_max_c"
            )
    if weather and weather.place and _is_far(site, weather.place):
        site = _moved(site, weather.place)
        notes.append(f"The site is moved to the weather file's place, in {site.location.timezone}.")
    start_s, end_s = _span(site, request, files)
    if request.weather and weather and weather.typical_year:
        span = (start_s - DAY_S, end_s + look_ahead_s(site))
        files[0] = read_weather(request.weather, site, options, span)
    plant = None
    if request.plant:
        if not (request.weather and weather and weather.place and _is_epw(request.weather)):
            raise InputError("--plant needs weather that EnergyPlus reads; add --weather FILE.epw")
        plant = EnergyPlusFiles(request.plant, request.weather, weather.place.utc_offset_h)
    settle_days = request.settle_days
    for label, path in (("Weather", request.weather), ("Prices", request.prices)):
        notes += [f"{label}: {path.name}."] if path else []
    series = {name: each for loaded in files for name, each in loaded.series.items()}
    notes += bare_spot_notes(site, series)
    return build_scenario(
        site,
        seed=request.seed,
        series=series,
        start_s=start_s,
        end_s=end_s,
        settle_days=ENERGYPLUS_SETTLE_DAYS * bool(plant) if settle_days is None else settle_days,
        energyplus=plant,
        notes=(*notes, *(note for loaded in files for note in loaded.notes)),
    )


def bare_spot_notes(site: Site, series: dict[str, Series]) -> list[str]:
    """A warning for each market price that gets no fees."""
    return [
        f"Price of {name}: the bare market price, with no fees. A real bill is higher, and the "
        f"saving a smaller share of it; set carriers.{name}.spot_fees_eur_kwh and spot_vat."
        for name, carrier in site.carriers.items()
        if f"spot_{name}_eur_kwh" in series
        and f"price_{name}_eur_kwh" not in series
        and not any(carrier.spot_fees_eur_kwh.values)
    ]


def _is_epw(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(8).upper() == b"LOCATION"


def priced_carrier(site: Site) -> str:
    """What a price file's unnamed column is for: electricity, or else the first that is bought."""
    bought = [name for name, each in site.carriers.items() if each.price_eur_kwh is not None]
    return "electricity" if "electricity" in bought or not bought else bought[0]


def _is_far(site: Site, place: Place) -> bool:
    here = site.location
    apart = (here.latitude_deg - place.latitude_deg, here.longitude_deg - place.longitude_deg)
    return max(map(abs, apart)) > _NEARBY_DEG


def _moved(site: Site, place: Place) -> Site:
    """The site where the weather is, so that its day and the sun's agree."""
    location: dict[str, float | str] = {
        "latitude_deg": place.latitude_deg,
        "longitude_deg": place.longitude_deg,
    }
    offsets = (datetime(2024, month, 1, tzinfo=site.location.zone).utcoffset() for month in (1, 7))
    if place.local:
        offset_h, same_clocks = place.utc_offset_h, timedelta(hours=place.utc_offset_h) in offsets
    else:  # The file's offset says nothing of the clocks there, so go by the sun.
        offset_h = place.longitude_deg / 15
        same_clocks = abs(place.longitude_deg - site.location.longitude_deg) < _SAME_CLOCKS_DEG
    if not same_clocks:
        location["timezone"] = f"Etc/GMT{-round(offset_h):+d}"
    return change_site(site, {"location": location})


def _span(site: Site, request: Request, files: list[Loaded]) -> tuple[float, float]:
    """From the options; else the plant's run period, what all files cover, or the typical day."""
    dated = [s for loaded in files if not loaded.typical_year for s in loaded.series.values()]
    first, days = request.start, request.days
    period = Idf(request.plant).period() if request.plant else None
    if period and not dated:
        first, days = first or period[0], days or period[1]
    elif files and not dated:
        first = first or date(site.typical_day.date.year, 1, 1)
        days = days or (date(first.year + 1, first.month, 1) - first.replace(day=1)).days
    elif not files:
        first, days = first or site.typical_day.date, days or 1
    start_s = midnight_s(site, first) if first else max(float(s.start[0]) for s in dated)
    if not days:
        end_s = min(float(s.end[-1]) for s in dated)
        # With no span in common, the scenario names the series that lacks values.
        return start_s, end_s if end_s > start_s else start_s + DAY_S
    local = datetime.fromtimestamp(start_s, site.location.zone)
    return start_s, (local + timedelta(days=days)).timestamp()
