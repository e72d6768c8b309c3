"""What every table of the site file has in common."""

import re
import zlib
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field


class Table(BaseModel):
    """A table of the site file. An unknown key is a mistake; a key's docstring is its manual."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        populate_by_name=True,
        defer_build=True,
    )


def _check_name(name: str) -> str:
    if not re.fullmatch(r"[a-z][a-z0-9_-]{0,47}", name):
        raise ValueError(
            f"{name!r} cannot be a name, since names appear in MQTT topics; start with a letter "
            "and use up to 48 of a-z, 0-9, _ and -"
        )
    return name


Name = Annotated[str, AfterValidator(_check_name)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Efficiency = Annotated[float, Field(gt=0, le=1)]
RoomTemp = Annotated[float, Field(ge=0, le=45)]
OutdoorTemp = Annotated[float, Field(ge=-60, le=60)]
WaterTemp = Annotated[float, Field(ge=25, le=130)]
Azimuth = Annotated[float, Field(ge=0, le=360)]
Tilt = Annotated[float, Field(ge=0, le=90)]


def require_order(table: Table, low: str, high: str) -> None:
    """Refuse a table whose key ``low`` is above its key ``high``."""
    first, second = getattr(table, low), getattr(table, high)
    if first is not None and second is not None and first > second:
        raise ValueError(f"{low} ({first:g}) is above {high} ({second:g}); lower it or swap them")


def fingerprint(table: Table, *keys: str) -> int:
    """A number that changes with these keys, to tell whether stored results still apply.

    Defaults are left out, so that a key added in a later release changes nothing.
    """
    return zlib.crc32(table.model_dump_json(include=set(keys), exclude_defaults=True).encode())
