"""One reader for files of inputs, weather, prices and logs, as people really save them."""

from enrima_ctl.files.job import FileOptions, Loaded, Place
from enrima_ctl.files.read import read_inputs, read_log, read_meters, read_prices, read_weather

__all__ = [
    "FileOptions",
    "Loaded",
    "Place",
    "read_inputs",
    "read_log",
    "read_meters",
    "read_prices",
    "read_weather",
]
