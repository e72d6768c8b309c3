"""``enrima reproduce``: the paper's Tables 2 to 5 beside our values."""

import argparse

from enrima_ctl.cli.common import add_json, print_json, print_table

_ZONE = {"space_heat_cost_eur": "cost €", "space_heat_co2_kg": "CO₂ kg"}
_WHOLE = {"primary_energy_kwh": "primary kWh", "cost_eur": "cost €", "co2_kg": "CO₂ kg"}
_TABLES = (
    ("Table 2: FASAD's space heat", "fasad", {"space_heat_kwh": "heat kWh"} | _ZONE),
    ("Table 3: FASAD's whole energy system", "fasad", _WHOLE),
    (
        "Table 4: Pinkafeld's space heat and HVAC electricity",
        "pinkafeld",
        {"space_heat_kwh": "heat kWh", "hvac_electricity_kwh": "HVAC kWh"} | _ZONE,
    ),
    ("Table 5: Pinkafeld's whole energy system", "pinkafeld", _WHOLE),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    from enrima_sim.paper.cases import SCENARIOS, reproduce

    rows = reproduce()
    if args.json:
        print_json({"rows": rows})
        return 0
    reasons = dict.fromkeys(why for row in rows for why in row["assumptions"].values())
    marks = dict(zip(reasons, "*†", strict=True))
    for title, site, columns in _TABLES:
        table = [["case", "scenario"]]
        table[0] += [text for name in columns.values() for text in (f"  {name}", "paper", "off ")]
        for row in (row for row in rows if row["site"] == site):
            cells = [
                row["case"].upper(),
                f"{row['scenario']} {SCENARIOS[site][row['scenario'] - 1]}",
            ]
            for key in columns:
                ours, paper = row["ours"][key], row["paper"][key]
                mark = marks.get(row["assumptions"].get(key), " ")
                cells += [f"{ours:.1f}", f"{paper:.1f}", f"{round(ours, 1) / paper - 1:+.1%}{mark}"]
            table.append(cells)
        print(title)
        print_table(table, text_columns=2)
        print()
    for why, mark in marks.items():
        print(f"{mark} {why}")
    print("These use the paper's accounting, which creates energy. `enrima plan` conserves it.")
    return 0
