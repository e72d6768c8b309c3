"""Reading a site file, with one message for a mistake: the file, the key and the fix."""

import difflib
import tomllib
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from enrima_ctl.core.errors import InputError
from enrima_ctl.core.kinds import Kinds
from enrima_ctl.core.text import decode
from enrima_ctl.site.schema import Site

MAX_BYTES = 1_000_000


def bundled_dir() -> Path:
    """The project's ``config`` folder, in an installed wheel or in a checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "bundled"
    return installed if installed.is_dir() else package.parent / "config"


def site_path(site: str | Path) -> Path:
    """The file that a path or a bundled name stands for."""
    bundled = {path.stem: path for path in sorted(bundled_dir().glob("*.toml"))}
    if Path(site).is_file():
        return Path(site)
    if str(site).lower() in bundled:
        return bundled[str(site).lower()]
    raise InputError(f"{site}: no such site file; give a TOML file or one of {', '.join(bundled)}")


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file in any encoding that an editor may have saved it in."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: is over {MAX_BYTES // 1000} kB, the limit for a site file")
    text = decode(data)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: nests too deeply to be a site file") from None
    except ValueError as error:
        fix = "Put text in straight quotes, write decimals with a point, and give each key once"
        if "\N{NO-BREAK SPACE}" in text:
            fix = "It holds a no-break space, as pasted text often does; type a plain one"
        raise InputError(f"{path}: is not valid TOML: {error}. {fix}") from None


def load_site(site: str | Path) -> Site:
    """Read and check a site file, given its path or a bundled name."""
    path = site_path(site)
    return parse_site(read_toml(path), str(path))


def parse_site(data: dict[str, Any], source: str) -> Site:
    """Check a site's tables. ``source`` names them in a message, and a path starts beside it."""
    if isinstance(data.get("version"), int) and data["version"] > 1:
        raise InputError(f"{source}: version: {data['version']} needs a newer enrima; upgrade it")
    try:
        return Site.model_validate(data, context={"folder": Path(source).parent})
    except ValidationError as error:
        # A misspelt key also shows as a missing one, and the spelling is the cause.
        first = min(error.errors(), key=lambda e: e["type"] != "extra_forbidden")
        raise InputError(f"{source}: {_explain(dict(first), data)}") from None


def change_site(site: Site, changes: dict[str, Any], source: str = "the changed site") -> Site:
    """A checked copy of a site, with tables laid over it as ``lay_over`` does."""
    return parse_site(lay_over(site.model_dump(by_alias=True), changes), source)


def lay_over(old: Any, new: Any) -> Any:
    """Tables merged key by key. None removes a key, and ``"*"`` stands for every key there is."""
    if not isinstance(new, dict):
        return new
    both = dict(old) if isinstance(old, dict) else {}
    if "*" in new:
        both = {key: lay_over(value, new["*"]) for key, value in both.items()}
    both |= {key: lay_over(both.get(key), value) for key, value in new.items() if key != "*"}
    return {key: value for key, value in both.items() if new.get(key, True) is not None}


def _explain(error: dict[str, Any], data: Any) -> str:
    key, tables = _follow(error["loc"], data)
    kind, found = error["type"], error["input"]
    if kind == "extra_forbidden":
        known = [field.alias or name for t in tables for name, field in t.model_fields.items()]
        close = difflib.get_close_matches(str(error["loc"][-1]).lower(), known, 1, 0.5)
        fix = f"did you mean {close[0]}?" if close else f"remove it, or use {', '.join(known)}"
        return f"{key}: is not a known key; {fix}"
    if kind == "missing":
        fields = (table.model_fields.get(error["loc"][-1]) for table in tables)
        about = next((field.description for field in fields if field), None)
        return f"{key}: is missing; add it" + (f". {about}" if about else "")
    if kind == "union_tag_invalid" and "kind" not in found:
        return f'{key}.kind: is missing; add it, for example kind = "converter"'
    if kind == "union_tag_invalid":
        return f"{key}.kind: should be one of {error['ctx']['expected_tags']}"
    if kind == "value_error":
        return (f"{key}: " if key else "") + str(error["ctx"]["error"])
    wanted = error["msg"].replace("Input should", "should").replace("valid tuple", "list")
    if kind == "literal_error" and isinstance(found, str) and found.isdigit():
        wanted += ", with no quotes"
    # A mistyped table may hold a secret, so only numbers are quoted.
    return f"{key}: {wanted}" + (f", not {found}" if isinstance(found, int | float) else "")


def _follow(location: tuple[Any, ...], data: Any) -> tuple[str, list[type[BaseModel]]]:
    """The key as the user wrote it, and the tables that its last part was looked up in."""
    key = ""
    tables: list[type[BaseModel]] = [Site]
    owners = tables
    for index, part in enumerate(location):
        owners = tables
        if len(tables) > 1 and isinstance(data, dict):
            tables = owners = [t for t in tables if _kind_of(t) == data.get("kind")] or tables
        if isinstance(data, dict) and (part in data or index == len(location) - 1):
            key, data = f"{key}.{part}", data.get(part)
        elif isinstance(data, list) and isinstance(part, int):
            key, data = f"{key}[{part + 1}]", data[part] if part < len(data) else None
        fields = [table.model_fields[part] for table in tables if part in table.model_fields]
        tables = [table for field in fields for table in tables_in(field)] or tables
    return key.lstrip(".").removesuffix(".[key]"), owners


def _kind_of(table: type[BaseModel]) -> Any:
    return getattr(table.model_fields.get("kind"), "default", None)


def tables_in(annotation: Any) -> list[type[BaseModel]]:
    """The tables that a field, or its type, can hold."""
    if isinstance(annotation, FieldInfo):
        return tables_in(annotation.rebuild_annotation())
    for extra in getattr(annotation, "__metadata__", ()):
        if isinstance(extra, Kinds):
            return list(extra.tables.values())
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [table for argument in get_args(annotation) for table in tables_in(argument)]
