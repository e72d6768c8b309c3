"""The shell of every HTML page: one file that opens offline and makes no request.

Each helper takes plain text, escapes it, and returns a ``Markup``. Only blocks hold markup.
"""

import base64
import hashlib
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from importlib.resources import files
from typing import Any, Literal

Tone = Literal["plain", "good", "bad"]

COLOURS = ("#1f6fb2", "#e08a1e", "#2e9470", "#c8483c", "#8063b5", "#3aa6b9", "#8c6d4f", "#c9679f")
"""The colours of a figure's traces, in order."""

_PLOTLY = "plotly"
FIGURE_SCRIPTS = (_PLOTLY, "page.js")


@dataclass(frozen=True)
class Markup:
    """Finished markup, and the scripts that it needs."""

    html: str
    scripts: tuple[str, ...] = ()


@dataclass(frozen=True)
class Remark:
    """A short text that is good news, bad news or neither. Its words must say which, too."""

    text: str
    tone: Tone = "plain"
    detail: str = ""


@dataclass(frozen=True)
class Tile:
    """A headline figure."""

    label: str
    value: str
    unit: str = ""
    remarks: Sequence[Remark | str] = ()


def number(value: float | None, digits: int | None = None) -> str:
    """A number for reading: three figures or more, a true minus sign, and a dash if unknown."""
    if value is None or not math.isfinite(value):
        return "–"
    if digits is None:
        digits = 0 if abs(value) >= 99.95 or not value else 1 if abs(value) >= 9.995 else 2
    text = f"{round(value, digits) + 0.0:,.{digits}f}"
    return text.replace(",", "\u202f").replace("-", "−")


def group(blocks: Iterable[Markup], before: str = "", after: str = "") -> Markup:
    """Blocks as one. ``before`` and ``after`` are markup, and so never a user's text."""
    parts = list(blocks)
    scripts = dict.fromkeys(name for part in parts for name in part.scripts)
    return Markup(before + "\n".join(part.html for part in parts) + after, tuple(scripts))


def section(title: str, *blocks: Markup) -> Markup:
    """A titled card."""
    return group(blocks, f"<section><h2>{escape(title)}</h2>\n", "</section>")


def heading(title: str) -> Markup:
    """A title within a section."""
    return Markup(f"<h3>{escape(title)}</h3>")


def paragraph(text: str) -> Markup:
    """Running text."""
    return Markup(f"<p>{escape(text)}</p>")


def small_print(text: str) -> Markup:
    """A definition or a caption."""
    return Markup(f'<p class="small">{escape(text)}</p>')


def callout(text: str, tone: Tone = "plain") -> Markup:
    """A verdict or a warning that must not be missed."""
    return Markup(f'<p class="callout {escape(tone)}">{escape(text)}</p>')


def bullets(items: Iterable[str]) -> Markup:
    """A list."""
    return Markup("<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>")


def details(summary: str, *blocks: Markup) -> Markup:
    """Blocks that stay folded until asked for."""
    return group(blocks, f"<details><summary>{escape(summary)}</summary>\n", "</details>")


def table(
    header: Sequence[str], rows: Iterable[Sequence[str | Remark]], text_columns: int = 1
) -> Markup:
    """A table with text to the left, then numbers to the right."""

    def row(tag: str, cells: Sequence[str | Remark]) -> str:
        sides = ["text" if index < text_columns else "number" for index in range(len(cells))]
        parts = (
            f'<{tag} class="{side}">{_remark(cell)}</{tag}>'
            for side, cell in zip(sides, cells, strict=True)
        )
        return f"<tr>{''.join(parts)}</tr>\n"

    body = "".join(row("td", cells) for cells in rows)
    return Markup(
        f'<div class="scroll"><table><thead>{row("th", header)}</thead>'
        f"<tbody>{body}</tbody></table></div>"
    )


def tiles(items: Iterable[Tile]) -> Markup:
    """Headline figures side by side. The first two stay neighbours at any width."""
    parts = (
        f'<div class="tile"><div class="label">{escape(tile.label)}</div>'
        f'<div class="value">{escape(tile.value)} <span>{escape(tile.unit)}</span></div>'
        + "".join(f'<div class="remark">{_remark(remark)}</div>' for remark in tile.remarks)
        + "</div>"
        for tile in items
    )
    return Markup(f'<div class="tiles">{"".join(parts)}</div>')


def figure(plot: Any, description: str, height_px: int = 360, min_width_px: int = 0) -> Markup:
    """A plotly figure, or a dict of its ``data`` and ``layout``, in the page's style.

    Every string in it is shown as text, but for a ``hovertemplate`` or ``texttemplate``. The
    description is for screen readers. On a screen under ``min_width_px`` it scrolls sideways.
    """
    spec = dict(plot if isinstance(plot, Mapping) else plot.to_plotly_json())
    layout = {key: value for key, value in spec.get("layout", {}).items() if key != "template"}
    return Markup(
        f'<div class="scroll"><div class="plot" role="img" aria-label="{escape(description)}" '
        f'style="height:{height_px:d}px;min-width:{min_width_px:d}px"></div>'
        f"{embed('figure', as_text({'data': spec['data'], 'layout': layout}))}</div>",
        FIGURE_SCRIPTS,
    )


def as_text(value: Any) -> Any:
    """A figure's contents as plain JSON values, in which plotly finds no tags of its own."""
    if isinstance(value, str):
        return escape(value, quote=False)
    if isinstance(value, Mapping):
        templates = ("hovertemplate", "texttemplate")
        return {key: item if key in templates else as_text(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_text(item) for item in value]
    if hasattr(value, "tolist"):
        return as_text(value.tolist())
    if hasattr(value, "isoformat"):
        return value.isoformat()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def embed(kind: str, document: Any) -> str:
    """A JSON document for the page's scripts, which no text in it can break out of."""
    text = json.dumps(document, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    return f'<script type="application/json" class="{kind}">{text}</script>'


def page(title: str, subtitle: str, sections: Iterable[Markup]) -> str:
    """The whole document. Its content policy forbids every request and every other script."""
    body = group(sections)
    scripts = [_asset(name) for name in body.scripts]
    hashes = (base64.b64encode(hashlib.sha256(s.encode()).digest()).decode() for s in scripts)
    allowed = " ".join(f"'sha256-{digest}'" for digest in hashes) or "'none'"
    policy = (
        f"default-src 'none'; script-src {allowed}; style-src 'unsafe-inline'; "
        "img-src data: blob:; base-uri 'none'; form-action 'none'"
    )
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>{escape(title)}</title>
<style>{_asset("page.css")}</style>
</head>
<body>
<header><p class="brand">EnRiMa Control</p>
<h1>{escape(title)}</h1><p>{escape(subtitle)}</p></header>
<main data-colours="{" ".join(COLOURS)}">
{"<noscript><p>The plots need JavaScript.</p></noscript>" if scripts else ""}
{body.html}
</main>
{"".join(f"<script>{script}</script>" for script in scripts)}
</body>
</html>
"""


def _remark(remark: Remark | str) -> str:
    if isinstance(remark, str):
        return escape(remark)
    detail = f" <small>{escape(remark.detail)}</small>" if remark.detail else ""
    return f'<b class="{escape(remark.tone)}">{escape(remark.text)}</b>{detail}'


def _asset(name: str) -> str:
    if name == _PLOTLY:
        from plotly.offline import get_plotlyjs

        return str(get_plotlyjs())
    return files("enrima_ctl.report").joinpath(name).read_text(encoding="utf-8")
