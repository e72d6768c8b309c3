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

    def table(rows: Rows, if_empty: str = "", text_columns: int = 1) -> Markup:
        head, *body = ([_spaced(wording.in_currency(result, c)) for c in row] for row in rows)
        return html.table(head, body, text_columns) if body else html.paragraph(if_empty)

    late, risky = result["status"] == "time_limit", wording.has_risk(result)
    first, *rest = map(_spaced, wording.answer(result))
    totals = (
        f"Totals over {result['years']} years, with costs discounted at "
        f"{result['discount_rate'] * 100:g}%."
    )
    if risky:
        worst = (1 - result["confidence"]) * 100
        totals += f" CVaR is the mean of the worst {worst:.3g}% of scenarios."
    sections = [
        html.section(
            "What to do now",
            html.callout(first, "good"),
            *_answer_tiles(result),
            html.paragraph(" ".join(rest)),
            table(wording.now_rows(result)),
        ),
    ]
    if result["options"]:
        key = html.small_print(wording.options_key(result))
        options = table(wording.option_rows(result), "", 2)
        sections.append(html.section("What each option is worth", options, key))
    if lines := wording.controller(result):
        gain = html.paragraph(_spaced(lines[0])), html.small_print(lines[1])
        sections.append(html.section("What the controller adds", *gain))
    sections += [
        html.section(
            "Against doing nothing",
            html.tiles(
                _tile(label, wording.in_currency(result, unit), before, after)
                for label, unit, before, after in wording.headlines(result)
            ),
            html.callout(wording.proof(result), "bad" if late else "plain"),
            html.small_print(totals),
        ),
    ]
    if result["invest"]["later"]:
        later = [*_spending(result), table(wording.later_rows(result), "", 4)]
        names = (
            "Scenario 3.1 is the first branch of scenario 3. Each is known by how far its trends "
            "stand from their means when it begins."
        )
        sections.append(
            html.section("What to do later", *later, *[html.small_print(names)] * risky)
        )
    if risky:
        spread = table(wording.spread_rows(result))
        sections.append(html.section("The distribution of costs", _spread(result), spread))
    if result["front"]:
        front = table(wording.front_rows(result))
        sections.append(html.section("Cost against CO₂", _front(result), front))
    sections += [
        html.section(
            "Indicators",
            table(wording.indicator_rows(result)),
            html.small_print(
                "Self-consumption and curtailment are shares of the electricity that the site made "
                "or could have made, and self-sufficiency of what it used. Grid usage is "
                "the highest exchange of electricity over the highest demand for it."
            ),
        ),
        html.section("Assumptions", html.bullets(result["notes"])),
    ]
    return html.page(f"Investment advice: {result['title']}", wording.scope(result), sections)


def _spaced(text: str) -> str:
    return _THOUSANDS.sub("\u202f", text)


def _answer_tiles(result: Document) -> list[Markup]:
    found, money = result["answer"], wording.in_currency(result, "€")
    tiles = [
        Tile("Cost now", html.number(found["cost_eur"], 0), money, ["after subsidies"]),
        Tile("Saving", html.number(found["saving_eur_year"], 0), f"{money} a year", ["in year 1"]),
    ]
    if found["payback_years"] is not None:
        years = html.number(found["payback_years"], 1)
        tiles.append(Tile("Payback", years, "years", ["the extra cost over that saving"]))
    return [html.tiles(tiles)] if result["invest"]["now"] else []


def _axis(result: Document, label: str) -> Document:
    """An axis title. Where there are several scenarios, it is that of their mean."""
    label = f"expected {label}" if wording.has_risk(result) else label
    return {"title": {"text": wording.in_currency(result, label[0].upper() + label[1:])}}


def _tile(label: str, unit: str, before: float, after: float) -> Tile:
    same = abs(after - before) <= 5e-4 * abs(before)
    remark = Remark(
        "no change" if same else wording.change(before, after).replace("-", "−"),
        "plain" if same else "good" if after < before else "bad",
        f"against {html.number(before)} {unit}",
    )
    return Tile(label, html.number(after), unit, [remark])


def _spending(result: Document) -> list[Markup]:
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
            "yaxis": _axis(result, "spending, €"),
        },
    }
    return [html.figure(plot, "Spending by year", 300)] if spent else []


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
                "hovertemplate": wording.in_currency(result, "Scenario %{text}: %{x:,.1f} k€"),
            }
        )
    layout = {
        "hovermode": "closest",
        "xaxis": {"title": {"text": wording.in_currency(result, "Discounted cost, k€")}},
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
            "hovertemplate": wording.in_currency(result, "%{x:,.1f} t, %{y:,.1f} k€"),
        }

    data = [points("Front", result["front"], "lines+markers", color=COLOURS[2], size=7)]
    data += [
        points(name, [result[key]], "markers", color=colour, size=13, symbol="diamond")
        for key, name, colour in _SIDES
    ]
    layout = {
        "hovermode": "closest",
        "xaxis": _axis(result, "CO₂, t"),
        "yaxis": _axis(result, "cost, k€"),
    }
    return html.figure({"data": data, "layout": layout}, "The front of cost against CO₂")
