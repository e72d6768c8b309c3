"""A history's reasons, commands and other events, as dated lists."""

from datetime import tzinfo
from html import escape

from enrima_ctl.history.logbook import MOST_LINES, Logbook, LogLine
from enrima_ctl.report.names import local_time
from enrima_ctl.report.page import Markup, details, group, heading, paragraph, small_print

_UNFOLDED = 6
_MODES = {"optimal": "Plan", "last_plan": "Older plan"}


def logbook(book: Logbook, zone: tzinfo) -> Markup:
    """The newest lines, with the others folded under them."""
    blocks = []
    for title, lines in (("Reasons", book.decisions), ("Commands and events", book.events)):
        shown, folded = lines[:_UNFOLDED], lines[_UNFOLDED:]
        blocks += [heading(title), _list(shown, zone) if shown else paragraph("None in this time.")]
        if folded:
            blocks.append(details(f"{len(folded)} earlier", _list(folded, zone)))
        if len(lines) == MOST_LINES:
            blocks.append(small_print("For still earlier ones, give --start and --days."))
    return group(blocks)


def _list(lines: list[LogLine], zone: tzinfo) -> Markup:
    items = (
        f"<dt>{local_time(line.at, zone)} "
        f"<b>{escape(_MODES.get(line.kind, line.kind.capitalize()))}</b></dt>"
        f"<dd>{escape(line.text)}"
        + "".join(f'<br><b class="bad">Problem:</b> {escape(text)}' for text in line.problems)
        + "</dd>"
        for line in lines
    )
    return Markup(f'<dl class="log">{"".join(items)}</dl>')
