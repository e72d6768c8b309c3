"""Writing a fitted model into a site file, with its comments and order kept."""

from pathlib import Path

import tomlkit

from enrima_ctl.building import Thermal
from enrima_ctl.core.text import decode


def fitted_toml(zone: str, table: Thermal) -> str:
    """The fit as a table to paste into a site file."""
    return tomlkit.dumps({"zones": {zone: {"fitted": table.model_dump()}}})


def with_fit(path: Path, zone: str, table: Thermal) -> str:
    """The text of a valid site file, with the fit in place of any earlier one."""
    document = tomlkit.parse(decode(path.read_bytes()).replace("\r\n", "\n"))
    document["zones"][zone]["fitted"] = table.model_dump()
    return tomlkit.dumps(document)
