"""How reading a file grows with its size: time and memory for the usual input and ten times it.

Run ``python benchmarks/files.py``. It exits 1 if either grows more than 13-fold.
"""

import math
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from datetime import date, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import openpyxl

from enrima_ctl.cli.common import print_table
from enrima_ctl.core.series import DAY_S, HOUR_S
from enrima_ctl.feeds.timestamps import day_span, wall_and_offset
from enrima_ctl.files import FileOptions, Loaded, read_inputs, read_prices, read_weather
from enrima_ctl.site import load_site

SITE = load_site("pinkafeld")
ZONE = ZoneInfo("Europe/Vienna")
FIRST_S = datetime(2015, 1, 1, tzinfo=ZONE).timestamp()
MOST_GROWTH = 13.0
REPEATS = 3

Reading = Callable[[], Loaded]


def steps(years: int, step_s: float) -> Iterator[tuple[datetime, datetime, float]]:
    """Each step's wall-clock start and end, and a value that varies."""
    for index in range(round(years * 365 * DAY_S / step_s)):
        start, end = (
            datetime.fromtimestamp(FIRST_S + i * step_s, ZONE) for i in (index, index + 1)
        )
        yield start.replace(tzinfo=None), end.replace(tzinfo=None), 15 + 20 * math.sin(index / 7)


def smard(path: Path, years: int) -> Reading:
    """Hourly prices in 17 columns, with semicolons and decimal commas."""
    areas = ["Österreich", "Belgien", *(f"Gebiet {number}" for number in range(15))]
    lines = ["Datum von;Datum bis;" + ";".join(f"{a} [€/MWh] Originalauflösungen" for a in areas)]
    for start, end, value in steps(years, HOUR_S):
        prices = f";{value:.2f}".replace(".", ",") * len(areas)
        lines.append(f"{start:%d.%m.%Y %H:%M};{end:%d.%m.%Y %H:%M}{prices}")
    path.write_text("\n".join(lines), encoding="utf-8-sig")
    return lambda: read_prices(path, SITE)


def entsoe(path: Path, years: int) -> Reading:
    """Quarter-hourly prices, each with its range of time."""
    lines = ['"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|AT"']
    for start, end, value in steps(years, HOUR_S / 4):
        lines.append(f'"{start:%d.%m.%Y %H:%M} - {end:%d.%m.%Y %H:%M}","{value:.2f}","EUR"')
    path.write_text("\n".join(lines))
    return lambda: read_prices(path, SITE)


def omie(path: Path, years: int) -> Reading:
    """A folder with a file for each day."""
    path.mkdir()
    for index in range(years * 365):
        day = date(2015, 1, 1) + timedelta(days=index)
        length_s = day_span(wall_and_offset(datetime(day.year, day.month, day.day))[0], ZONE)[1]
        lines = [f"{day:%Y;%m;%d};{h + 1};{h}.5;{h}.25;" for h in range(round(length_s / HOUR_S))]
        (path / f"marginalpdbc_{day:%Y%m%d}.1").write_text(
            "\n".join(["MARGINALPDBC;", *lines, "*"])
        )
    return lambda: read_prices(path, SITE, FileOptions(area="ES"))


def workbook(path: Path, years: int) -> Reading:
    """Hourly inputs in three columns of an xlsx sheet."""
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append(["time", "outdoor_temp_c", "ghi_w_m2", "price_electricity_eur_kwh"])
    for start, _, value in steps(years, HOUR_S):
        sheet.append([start, round(value, 1), round(10 * abs(value)), round(value / 100, 4)])
    book.save(path)
    return lambda: read_inputs(path, SITE)


def epw(path: Path, years: int) -> Reading:
    """One typical year, laid on so many years."""
    lines = ["LOCATION,Town,-,AUT,TMYx,1,47.1,15.4,1.0,380"]
    for index in range(8760):
        t = datetime(2001, 1, 1) + timedelta(hours=index)
        lines.append(f"2001,{t.month},{t.day},{t.hour + 1},0,?,{t.hour / 2}" + ",10" * 28)
    path.write_text("\n".join(lines))
    return lambda: read_weather(path, SITE, span=(FIRST_S, FIRST_S + years * 365 * DAY_S))


def seconds(read: Reading, count: int) -> float:
    """The mean processor time of so many readings."""
    began_s = time.process_time()
    for _ in range(count):
        read()
    return (time.process_time() - began_s) / count


def least_times_s(usual: Reading, large: Reading) -> list[float]:
    """Ten usual readings take turns with one large, so that both meet a busy machine alike."""
    turns = [(seconds(usual, 10), seconds(large, 1)) for _ in range(REPEATS)]
    return [min(times_s) for times_s in zip(*turns, strict=True)]


def rows_and_peak_mb(read: Reading) -> tuple[int, float]:
    """The rows read, and the peak of allocated memory."""
    tracemalloc.start()
    rows = max(map(len, read().series.values()))
    peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return rows, peak_mb


def main() -> int:
    """Print a row for each kind of file."""
    table = [["file", "rows", "1 year s", "10 years s", "×", "1 year MB", "10 years MB", "×"]]
    worst = 0.0
    with tempfile.TemporaryDirectory() as folder:
        for make in (smard, entsoe, omie, workbook, epw):
            name = make.__name__
            print(f"Measuring {name}", file=sys.stderr)
            readings = [make(Path(folder, f"{name}{years}"), years) for years in (1, 10)]
            times_s = least_times_s(*readings)
            rows, peaks_mb = zip(*map(rows_and_peak_mb, readings), strict=True)
            if rows[1] != 10 * rows[0]:
                raise SystemExit(f"{name}: read {rows[0]} and {rows[1]} rows")
            table.append([name, str(rows[0])])
            for (one, ten), digits in ((times_s, 2), (peaks_mb, 1)):
                table[-1] += [f"{one:.{digits}f}", f"{ten:.{digits}f}", f"{ten / one:.1f}"]
                worst = max(worst, ten / one)
    print_table(table)
    return int(worst > MOST_GROWTH)


if __name__ == "__main__":
    sys.exit(main())
