"""A site's tables as TOML that a person can read and edit."""

import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

import tomlkit

_WIDTH = 100


def tidy(value: Any) -> Any:
    """Plain numbers of four digits, with nothing that is None or an empty list."""
    if isinstance(value, dict):
        kept = {key: tidy(each) for key, each in value.items() if each is not None}
        return {key: each for key, each in kept.items() if each != []}
    if isinstance(value, list):
        return [tidy(each) for each in value]
    if isinstance(value, float):
        number = float(f"{value:.4g}") if abs(value) < 10 else round(float(value), 2)
        return int(number) if number.is_integer() else number
    return value


def to_toml(site: Mapping[str, Any], comments: Mapping[tuple[str, ...], str]) -> str:
    """A table goes on one line if it fits, and else under a header of its own."""
    return "\n".join(_lines(site, (), comments)) + "\n"


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        pairs = ", ".join(f"{_key(key)} = {_inline(each)}" for key, each in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return str(tomlkit.item(value).as_string())


def _key(key: str) -> str:
    return str(tomlkit.key(key).as_string())


def _lines(
    table: Mapping[str, Any], path: tuple[str, ...], comments: Mapping[tuple[str, ...], str]
) -> Iterator[str]:
    own, below = list[str](), list[str]()
    for key, value in table.items():
        line = f"{_key(key)} = {_inline(value)}"
        is_short = len(line) <= _WIDTH
        if isinstance(value, dict) and (len(path) < 2 or not is_short):
            below += _lines(value, (*path, key), comments)
        elif is_short or not isinstance(value, list):
            own.append(line)
        else:
            rows = [f"{_inline(each)}," for each in value]
            if not isinstance(value[0], dict | str):
                rows = textwrap.wrap(" ".join(rows), _WIDTH - 4)
            own += [f"{_key(key)} = [", *(f"    {row}" for row in rows), "]"]
    if path and (own or path in comments):
        comment = " ".join(comments.get(path, "").split())
        yield f"\n[{'.'.join(map(_key, path))}]" + (f" # {comment}" if comment else "")
    yield from own + below
