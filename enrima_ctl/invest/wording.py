"""The document in words and rows, for the terminal and the report alike."""

from collections import defaultdict
from typing import Any

from enrima_ctl.core.money import Currency

Document = dict[str, Any]
Rows = list[list[str]]
_OBJECTIVES = {"cost": "cost", "co2": "CO₂", "primary_energy": "primary energy"}


def figure(value: float | None, digits: int | None = None) -> str:
    """A number with three figures or more; a dash if there is none."""
    if value is None:
        return "-"
    if digits is None:
        digits = 0 if abs(value) >= 100 or not value else 1 if abs(value) >= 10 else 2
    return f"{round(value, digits) + 0.0:,.{digits}f}"


def change(before: float, after: float) -> str:
    """The relative change, with its sign."""
    return f"{round((after - before) / abs(before), 3) + 0.0:+.1%}" if before else "-"


def in_currency(result: Document, text: str) -> str:
    """A text of ours with the site's currency for its euro signs."""
    money = Currency(result["currency"], 1.0)
    return money.label(text if len(money.symbol) == 1 else text.replace("k€", "1000 €"))


def has_risk(result: Document) -> bool:
    """Whether there is more than one scenario."""
    return len(result["invest"]["scenarios"]) > 1


def answer(result: Document) -> list[str]:
    """What to buy, what that costs and saves, and when it has paid for itself."""
    found, steps = result["answer"], []
    for action in result["invest"]["now"]:
        if action["action"] == "sign":
            steps.append(_contract(action))
        else:
            size = _size(action["size"], action["size_unit"])
            steps.append(f"{action['action']} {action['name']}{size}")
    what = "; ".join(steps) or "buy nothing now"
    lines = [f"{what[0].upper()}{what[1:]}."]
    saving_eur, payback_years = found["saving_eur_year"], found["payback_years"]
    if steps:
        money = f"That costs {figure(found['cost_eur'], 0)} €"
        if found["avoided_cost_eur"]:
            money += f", where doing nothing costs {figure(found['avoided_cost_eur'], 0)} €"
        if payback_years is None:
            lines.append(f"{money}. It saves nothing in its first year: the bills rise by ")
            lines[-1] += f"{figure(-saving_eur, 0)} €."
        else:
            lines.append(f"{money}. It saves {figure(saving_eur, 0)} € a year at today's prices")
            lines[-1] += f", and pays back in {payback_years:.1f} years." if payback_years else "."
    if steps or result["invest"]["later"]:
        gain_eur = found["net_present_value_eur"]
        later = ", with its later steps," if result["invest"]["later"] else ""
        lines.append(
            f"Over {result['years']} years the plan{later} leaves you {figure(abs(gain_eur), 0)} € "
            f"{'better' if gain_eur >= 0 else 'worse'} off than doing nothing, in today's money."
        )
    if short := result["do_nothing"]["expected_unserved_kwh"]:
        lines.append(f"Doing nothing would not meet the demand for {' and '.join(short)}.")
    return [in_currency(result, line) for line in lines]


def scope(result: Document) -> str:
    """What was studied."""
    aim, weight = _OBJECTIVES[result["objective"]], result["risk_weight"]
    scenarios = f" Scenarios: {len(result['invest']['scenarios'])}." * has_risk(result)
    if scenarios and weight == 0:
        aim = f"expected {aim}"
    elif scenarios:
        aim = f"the CVaR of {aim}" if weight == 1 else f"{aim}, with {weight:.0%} on its CVaR"
    settings = "".join(f" Setting {k}: {v or k}." for k, v in result["settings"].items())
    return (
        f"Years: {result['years']}.{scenarios} Days: "
        f"{result['typical_days']} typical, {result['peak_days']} peak. Minimising {aim}.{settings}"
    )


def proof(result: Document) -> str:
    """How good the plan is known to be."""
    stopped = "Stopped at the time limit. " if result["status"] == "time_limit" else ""
    text = f"{stopped}The plan is proven to be within {result['gap']:.2%} of the best"
    if result["sizes_refined"]:
        return f"{text} on the typical days. Year 1's sizes were then refined on all 8760 hours."
    checked = " Year 1 was checked on all 8760 hours." if result["checked_on_every_hour"] else ""
    return f"{text}.{checked}"


def option_rows(result: Document) -> Rows:
    """Each option's own worth, the chosen ones first. The first row is the header."""
    rows = [["Option", "Advice", "Worth, €", "Price of a unit, €", "Would pay at, €"]]
    for each in sorted(result["options"], key=lambda o: (not o["chosen"], -(o["worth_eur"] or 0))):
        name, worth_eur = each["name"], each["worth_eur"]
        name += _size(each["size"], each["size_unit"]) if "size" in each else ""
        advice, pays_at = "take it" if each["chosen"] else "leave it", ""
        if each["chosen"] and each.get("year", 1) > 1:
            advice = f"from year {each['year']}"
        if worth_eur is None:
            worth = "needed" if each["chosen"] else "ruled out"
        else:
            worth = "+" * (worth_eur >= 0.5) + figure(worth_eur, 0)
            if not each["chosen"] and each["unit_cost_eur"] is not None:
                price_eur = each["break_even_unit_cost_eur"]
                pays_at = "no price" if price_eur is None else figure(price_eur)
        rows.append([name, advice, worth, figure(each["unit_cost_eur"]), pays_at])
    return rows


def options_key(result: Document) -> str:
    """How to read the options."""
    return (
        f"An option's worth is what the best plan with it gains over the best without it, in "
        f"{result['years']} years and today's money. Worths overlap, so do not add them up."
    )


def controller(result: Document) -> list[str]:
    """What the controller adds, never without what that does to comfort."""
    if not (found := result["controller"]):
        return []
    saving_eur, base_eur = found["saving_eur_year"], found["rules_cost_eur_year"]
    share = f" ({abs(saving_eur) / base_eur:.1%})" if base_eur > max(abs(saving_eur), 1) else ""
    extra_kh, air_m3 = (
        found[f"extra_{k}_year"] for k in ("discomfort_kh", "fresh_air_shortfall_m3")
    )
    comfort = f"{figure(abs(extra_kh), 0)} K·h a year {'more' if extra_kh > 0 else 'less'}"
    text = (
        f"With this equipment, the controller {'saves' if saving_eur >= 0 else 'LOSES'} "
        f"{figure(abs(saving_eur), 0)} € a year{share} against well-tuned rules, with "
        f"{comfort if round(extra_kh) else 'the same'} discomfort"
    )
    text += f" and {figure(air_m3, 0)} m³ more lack of fresh air" * (air_m3 >= 1)
    method = (
        f"That is from {found['days']} simulated days, scaled to the year. The plan's saving "
        "already assumes that equipment is run at its best, so do not add the two."
    )
    return [in_currency(result, f"{text}."), method]


def headlines(result: Document) -> list[tuple[str, str, float, float]]:
    """Label, unit, and the value on doing nothing and on investing."""
    tail = f"{result['confidence'] * 100:g}% CVaR"
    rows = [
        ("Expected cost", "k€", "expected_cost_eur"),
        (f"Cost at {tail}", "k€", "cvar_eur"),
        ("Expected CO₂", "t", "expected_co2_kg"),
        ("Expected primary energy", "MWh", "expected_primary_energy_kwh"),
    ]
    if result["risk_weight"] and result["objective"] == "co2":
        rows.append((f"CO₂ at {tail}", "t", "cvar_co2_kg"))
    if result["risk_weight"] and result["objective"] == "primary_energy":
        rows.append((f"Primary energy at {tail}", "MWh", "cvar_primary_energy_kwh"))
    before, after = result["do_nothing"], result["invest"]
    lines = [(label, unit, before[key] / 1000, after[key] / 1000) for label, unit, key in rows]
    for name, kg in before["expected_pollutants_kg"].items():
        lines.append((f"Expected {name}", "kg", kg, after["expected_pollutants_kg"][name]))
    for name, kwh in after["expected_unserved_kwh"].items():
        lines.append((f"Unserved {name}", "kWh", before["expected_unserved_kwh"].get(name, 0), kwh))
    if not has_risk(result):
        return [
            (label.replace("Expected", "Total"), unit, old, new)
            for label, unit, old, new in lines
            if "CVaR" not in label
        ]
    return lines


def _size(size: float, unit: str) -> str:
    if unit == "units":
        return "" if abs(size - 1) < 1e-6 else f" × {size:.3g}"
    return f" {figure(size)} {unit}"


def _contract(action: Document) -> str:
    verb = "sell" if action["trade"] == "sale" else "buy"
    if action["name"] == "current":
        return f"go back to today's tariff to {verb} {action['carrier']}"
    return f"sign the tariff {action['name']} to {verb} {action['carrier']}"


def now_rows(result: Document) -> Rows:
    """What to do in year 1. The first row is the header."""
    rows = [["Now", "Units", "Size", "Net cost, €"]]
    for action in result["invest"]["now"]:
        if action["action"] == "sign":
            rows.append([_contract(action), "", "", ""])
            continue
        size = "" if action["size_unit"] == "units" else _size(action["size"], action["size_unit"])
        units, cost_eur = f"{round(action['units'], 2):g}", figure(action["cost_eur"], 0)
        rows.append([f"{action['action']} {action['name']}", units, size.strip(), cost_eur])
    return rows


def later_rows(result: Document) -> Rows:
    """What to do later, in each scenario that has anything. The first row is the header."""
    grouped: dict[str, dict[str, list[Document]]] = defaultdict(lambda: defaultdict(list))
    for action in result["invest"]["later"]:
        signs = action["action"] == "sign"
        key = _contract(action) if signs else f"{action['action']} {action['name']}"
        grouped[action["future"]][key].append(action)
    rows = [["Scenario", "Chance", "Against the mean", "Then"]]
    for scenario in result["futures"]:
        steps = [_step(key, actions) for key, actions in grouped[scenario["future"]].items()]
        if steps:
            trends = scenario["against_mean"].items()
            sign = ", ".join(f"{name} {value:+.0%}" for name, value in trends if abs(value) >= 0.05)
            sign = "" if scenario["future"] == "all" else sign or "all within 5%"
            rows.append(
                [scenario["future"], f"{scenario['probability']:.0%}", sign, "; ".join(steps)]
            )
    return rows if has_risk(result) else [["Later"], *(row[3:] for row in rows[1:])]


def _step(key: str, actions: list[Document]) -> str:
    years = [action["year"] for action in actions]
    if len(years) == 1:
        when = f"in year {years[0]}"
    elif "size" in actions[0]:
        when = f"over years {years[0]}-{years[-1]}"
    else:
        when = f"in years {', '.join(map(str, years))}"
    if "size" in actions[0]:
        key += _size(sum(action["size"] for action in actions), actions[0]["size_unit"])
    return f"{key} {when}"


def indicator_rows(result: Document) -> Rows:
    """The indicators that have a meaning here. The first row is the header."""
    before, after = result["do_nothing"]["indicators"], result["invest"]["indicators"]
    rows = [["Indicator", "Do nothing", "Invest"]]
    for label, key, factor in (
        ("CAPEX, € a year", "capex_eur_year", 1),
        ("OPEX, € a year", "opex_eur_year", 1),
        ("TOTEX, € a year", "totex_eur_year", 1),
        ("Self-consumption, %", "self_consumption", 100),
        ("Curtailment, %", "curtailment", 100),
        ("Self-sufficiency, %", "self_sufficiency", 100),
        ("Grid usage, import", "grid_usage_import", 1),
        ("Grid usage, export", "grid_usage_export", 1),
        ("Carbon payback, years", "carbon_payback_years", 1),
    ):
        values = [None if side[key] is None else side[key] * factor for side in (before, after)]
        if values != [None, None]:
            rows.append([label, *map(figure, values)])
    for name, eur_kwh in after["levelised_cost_eur_kwh"].items():
        rows.append([f"Levelised cost of {name}, €/kWh", "-", figure(eur_kwh, 3)])
    return rows


def spread_rows(result: Document) -> Rows:
    """The distribution of cost over the scenarios. The first row is the header."""
    rows = [["Cost by scenario, k€", "Least", "Lower quartile", "Median", "Upper quartile", "Most"]]
    before, after = (
        [scenario["cost_eur"] / 1000 for scenario in result[side]["scenarios"]]
        for side in ("do_nothing", "invest")
    )
    saved = [old - new for old, new in zip(before, after, strict=True)]
    for label, costs in (("Do nothing", before), ("Invest", after), ("Saving", saved)):
        ranks = (round(quarter * (len(costs) - 1) / 4) for quarter in range(5))
        rows.append([label, *(figure(sorted(costs)[rank]) for rank in ranks)])
    return rows


def front_rows(result: Document) -> Rows:
    """The front of cost against CO₂. The first row is the header."""
    mean = ", on average over scenarios" * has_risk(result)
    rows = [[f"Front: bought{mean}", "Cost, k€", "CO₂, t", "Gap"]]
    for point in result["front"]:
        bought = [
            name + _size(e["size"], e["size_unit"]) for name, e in point["expected_bought"].items()
        ]
        bought += [
            f"{name} for {n:.2g} of {result['years']} years"
            for name, n in point["expected_tariff_years"].items()
        ]
        totals = (figure(point[key] / 1000) for key in ("expected_cost_eur", "expected_co2_kg"))
        rows.append([", ".join(bought) or "nothing", *totals, f"{point['gap']:.1%}"])
    return rows
