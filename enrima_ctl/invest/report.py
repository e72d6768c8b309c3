"""The advice as one HTML page."""

import re
from collections import defaultdict

from enrima_ctl.invest import wording
from enrima_ctl.invest.wording import Document, Rows
from enrima_ctl.report import page as html
from enrima_ctl.report.page import COLOURS, Markup, Remark, Tile

_THOUSANDS = re.compile(r"(?<=\d),(?=\d{3})")
_SIDES = (("do_nothing", "Do nothing", COLOURS[1]), ("invest", "Invest", COLOURS[0]))


def render(result: Document) -> str:
    """The page for a study's document."""
    late = result["status"] == "time_limit"
    sections = [
        html.section(
            "Against doing nothing",
            html.tiles(_tile(*line) for line in wording.headlines(result)),
            html.callout(wording.proof(result), "bad" if late else "plain"),
            html.small_print(
                f"Totals over {result['years']} years, with costs discounted at "
                f"{result['discount_rate'] * 100:g}%. CVaR is the mean of the worst "
                f"{(1 - result['confidence']) * 100:.3g}% of scenarios."
            ),
        ),
        html.section("What to do now", _table(wording.now_rows(result), "Nothing.")),
        html.section("What to do later", *_later(result)),
        html.section(
            "The distribution of costs", _spread(result), _table(wording.spread_rows(result))
        ),
    ]
    if result["front"]:
        front = _table(wording.front_rows(result))
        sections.append(html.section("Cost against CO₂", _front(result), front))
    sections += [
        html.section(
            "Indicators",
            _table(wording.indicator_rows(result)),
            html.small_print(
                "Self-consumption and self-sufficiency are those of electricity. Grid usage is "
                "the highest exchange of electricity over the highest demand for it."
            ),
        ),
        html.section("Assumptions", html.bullets(result["notes"])),
    ]
    return html.page(f"Investment advice: {result['title']}", wording.scope(result), sections)


def _tile(label: str, unit: str, before: float, after: float) -> Tile:
    same = abs(after - before) <= 5e-4 * abs(before)
    remark = Remark(
        "no change" if same else wording.change(before, after).replace("-", "−"),
        "plain" if same else "good" if after < before else "bad",
        f"against {html.number(before)} {unit}",
    )
    return Tile(label, html.number(after), unit, [remark])


def _table(rows: Rows, if_empty: str = "", text_columns: int = 1) -> Markup:
    body = [[_THOUSANDS.sub("\u202f", cell) for cell in row] for row in rows[1:]]
    return html.table(rows[0], body, text_columns) if body else html.paragraph(if_empty)


def _later(result: Document) -> list[Markup]:
    spent: dict[str, list[float]] = defaultdict(lambda: [0.0] * result["years"])
    for action in result["invest"]["now"] + result["invest"]["later"]:
        if action.get("cost_eur"):
            spent[action["name"]][action["year"] - 1] += action["probability"] * action["cost_eur"]
    years = list(range(1, result["years"] + 1))
    plot = {
        "data": [
            {"type": "bar", "name": name, "x": years, "y": eur} for name, eur in spent.items()
        ],
        "layout": {
            "barmode": "relative",
            "showlegend": True,
            "xaxis": {"title": {"text": "Year"}, "dtick": 1},
            "yaxis": {"title": {"text": "Expected spending, €"}},
        },
    }
    return [
        *([html.figure(plot, "Expected spending by year", 300)] if spent else []),
        _table(wording.later_rows(result), "Nothing, in any scenario.", 4),
        html.small_print(
            "Scenario 3.1 is the first branch of scenario 3. Each is known by how far its trends "
            "stand from their means when it begins."
        ),
    ]


def _spread(result: Document) -> Markup:
    lines = []
    for key, name, colour in _SIDES:
        scenarios = sorted(result[key]["scenarios"], key=lambda scenario: scenario["cost_eur"])
        scenarios = [scenarios[0], *scenarios]
        lines.append(
            {
                "type": "scatter",
                "mode": "lines+markers",
                "marker": {"size": 4},
                "name": name,
                "line": {"shape": "hv", "color": colour},
                "x": [scenario["cost_eur"] / 1000 for scenario in scenarios],
                "y": [100 * rank / (len(scenarios) - 1) for rank in range(len(scenarios))],
                "text": [scenario["future"] for scenario in scenarios],
                "hovertemplate": "Scenario %{text}: %{x:,.1f} k€",
            }
        )
    layout = {
        "hovermode": "closest",
        "xaxis": {"title": {"text": "Discounted cost, k€"}},
        "yaxis": {"title": {"text": "Chance of at most this, %"}},
    }
    return html.figure({"data": lines, "layout": layout}, "The distribution of costs")


def _front(result: Document) -> Markup:
    def points(name: str, of: list[Document], mode: str, **marker: object) -> Document:
        return {
            "type": "scatter",
            "mode": mode,
            "name": name,
            "marker": marker,
            "x": [point["expected_co2_kg"] / 1000 for point in of],
            "y": [point["expected_cost_eur"] / 1000 for point in of],
            "hovertemplate": "%{x:,.1f} t, %{y:,.1f} k€",
        }

    data = [points("Front", result["front"], "lines+markers", color=COLOURS[2], size=7)]
    data += [
        points(name, [result[key]], "markers", color=colour, size=13, symbol="diamond")
        for key, name, colour in _SIDES
    ]
    layout = {
        "hovermode": "closest",
        "xaxis": {"title": {"text": "Expected CO₂, t"}},
        "yaxis": {"title": {"text": "Expected cost, k€"}},
    }
    return html.figure({"data": data, "layout": layout}, "The front of cost against CO₂")
