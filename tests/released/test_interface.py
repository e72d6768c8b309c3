"""All that release 1 made public is still there. Its lists, in 1/interface, are never edited."""

import importlib
import re

import pytest
from pydantic import ValidationError

from builders import run_json
from enrima_ctl.site import Site, load_site
from released.surface import OUTPUTS, RELEASE, flags, over_mqtt, released

SITE_FILES = sorted(RELEASE.glob("config/**/*.toml"))


@pytest.mark.parametrize("path", SITE_FILES, ids=lambda path: path.stem)
def test_a_released_site_file_loads_and_plans(path, capsys):
    plan = run_json(capsys, "plan", path)
    assert plan["status"] == "optimal" and plan["totals"]["space_heat_kwh"] > 0
    assert plan["steps"][0]["zones"].keys() == load_site(path).zones.keys()


def errors_with_only(path, value):
    """The kinds of error in a site that has one key. `*` is a name, `[]` a list, `<k>` a kind."""
    for part in reversed(path.split(".")):
        if kind := re.fullmatch("<(.+)>", part):
            value = value | {"kind": kind[1]}
        else:
            value = [value] if part == "[]" else {part.replace("*", "name"): value}
    try:
        Site.model_validate(value)
    except ValidationError as error:
        return {each["type"] for each in error.errors()}
    return set()


def test_every_key_of_the_site_file_and_each_of_its_choices_is_still_known():
    for line in sorted(released("site_keys")):
        path, _, choice = line.partition(" = ")
        value = int(choice) if choice.isdigit() else choice or 1
        refusals = {"extra_forbidden", "union_tag_invalid", "literal_error" if choice else ""}
        assert not errors_with_only(path, value) & refusals, line
        assert "extra_forbidden" in errors_with_only(path + "_misspelt", value), line


def test_every_command_keeps_its_flags():
    lines = released("flags")
    assert lines - set().union(*map(flags, {line.split()[0] for line in lines})) == set()


@pytest.mark.parametrize(
    "command",
    [
        pytest.param(
            name, marks=[pytest.mark.slow] * (name not in ("check", "plan", "report", "calibrate"))
        )
        for name in OUTPUTS
    ],
)
def test_a_command_keeps_every_key_of_its_json(command, tmp_path):
    lines = {line for line in released("json_keys") if line.startswith(command + ".")}
    assert lines and lines - OUTPUTS[command](tmp_path) == set()


def test_the_daemon_takes_every_input_and_keeps_every_topic_and_payload_key(tmp_path):
    found, status = over_mqtt(tmp_path)
    assert released("mqtt") - found == set()
    assert not status["dropped"] and not status["input_problems"]


def test_every_import_path_still_leads_to_its_name():
    for line in released("imports"):
        module, _, name = line.rpartition(".")
        assert hasattr(importlib.import_module(module), name), line
