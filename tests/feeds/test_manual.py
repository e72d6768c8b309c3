"""The manual's examples work, and it names every key and option."""

import argparse
import re
import tomllib
from pathlib import Path

import pytest

from enrima_ctl.cli import report
from enrima_ctl.cli.files import add_file_options
from enrima_ctl.core.units import UNITS
from enrima_ctl.site.inputs import Inputs, Prices, Sensor, Weather
from feeds.samples import Ear

DOCS = Path(__file__).parents[2] / "docs"


def page(name):
    return (DOCS / f"{name}.md").read_text(encoding="utf-8")


def example(name, language):
    return re.search(rf"```{language}\n(.*?)```", page(name), re.DOTALL)[1]


def test_the_example_of_feeds_hears_its_devices():
    ear = Ear(**tomllib.loads(example("feeds", "toml"))["inputs"])
    ear.send("/zigbee2mqtt/hall", {"temperature": 21.4})
    ear.send("/shellyplus1-roof/events/rpc", {"params": {"temperature:100": {"tC": -3}}})
    ear.send_each("/tele/meter/SENSOR", [{"ENERGY": {"Total": kwh}} for kwh in (100, 102)], 15)
    assert ear.observe().readings == pytest.approx(
        {"zone_temp/main": 21.4, "outdoor_temp": -3, "purchase/electricity": 8}
    )


def test_every_key_and_unit_of_feeds_is_named():
    keys = [key for table in (Inputs, Sensor, Prices, Weather) for key in table.model_fields]
    units = [unit.symbol for kind in UNITS.keys() - {"time"} for unit in UNITS[kind]]
    named = set(re.findall(r"`([^`.\n]+)[`.]", page("feeds").replace("```", "")))
    assert {*keys, *units} <= named


@pytest.mark.parametrize(
    ("name", "add"), [("files", add_file_options), ("report", report.add_arguments)]
)
def test_every_option_has_its_row(name, add):
    parser = argparse.ArgumentParser(add_help=False)
    add(parser)
    options = set(re.findall(r"--[a-z-]+", parser.format_usage()))
    assert options == set(re.findall(r"(?m)^\| `(--[a-z-]+)", page(name)))
