import csv
from pathlib import Path

import numpy as np
import pytest

from builders import run_json
from enrima_sim.paper.cases import scenario_site, solve

REFERENCE = Path(__file__).parents[1] / "reference"


def test_tables_2_to_5_are_reproduced(capsys):
    rows = run_json(capsys, "reproduce")["rows"]
    assert len(rows) == 18
    excused = set()
    for row in rows:
        ours, paper = row["ours"], row["paper"]
        assert ours["space_heat_kwh"] == pytest.approx(paper["space_heat_kwh"], rel=2e-3)
        for key in paper.keys() - row["assumptions"].keys():
            # The paper prints one decimal.
            assert ours[key] == pytest.approx(paper[key], rel=5e-3, abs=0.05), (row, key)
        excused |= {(row["site"], row["scenario"], key) for key in row["assumptions"]}
    others = {item for item in excused if item[:2] != ("fasad", 4) and item[2] != "co2_kg"}
    assert others == {("pinkafeld", 3, "cost_eur")}


@pytest.mark.parametrize(
    ("name", "case"), [("fasad", "fmt"), ("fasad", "flt"), ("pinkafeld", "fmt")]
)
def test_the_hourly_values_match_the_reference(name, case):
    with (REFERENCE / f"{name}_{case}_hourly.csv").open() as file:
        rows = list(csv.DictReader(file))
    plan = solve(scenario_site(name, 1), case)
    for column, ours, tolerance in [
        ("zone_temp_c", "temp_c", 0.01),
        ("radiator_heat_kwh", "radiator_heat_kw", 0.05),
        ("billed_heat_kwh", "heat_kw", 0.05),
        ("return_temp_c", "return_temp_c", 0.03),
        ("air_flow_m3_s", "air_flow_m3_s", 0.01),
    ]:
        printed = [float(row[column]) for row in rows]
        if (name, case, column) == ("fasad", "flt", "billed_heat_kwh"):
            # Hour 2 is misprinted as 36.63: the column then sums to 0.3 more than its total.
            assert sum(printed) - 556.33 == pytest.approx(0.3, abs=0.02)
            printed[1] -= 0.3
        np.testing.assert_allclose(
            plan[f"zone.main.{ours}"], printed, atol=tolerance, err_msg=column
        )


@pytest.mark.parametrize(
    ("site", "strategy", "heat_kwh", "fan_kwh"),
    [
        ("fasad", "fmt", 754.29, 0),
        ("fasad", "flt", 596.56, 0),
        ("fasad", "opt", 542.06, 0),
        ("pinkafeld", "fmt", 692.60, 5.73),
        ("pinkafeld", "flt", 648.33, 7.77),
        ("pinkafeld", "opt", 637.04, 3.67),
    ],
)
def test_plan_conserves_energy_and_meets_the_band(capsys, site, strategy, heat_kwh, fan_kwh):
    plan = run_json(capsys, "plan", site, "--strategy", strategy)
    assert plan["totals"]["space_heat_kwh"] == pytest.approx(heat_kwh, rel=1e-3)
    assert plan["totals"]["hvac_electricity_kwh"] == pytest.approx(fan_kwh, abs=0.01)
    assert plan["totals"]["discomfort_kh"] == 0
    assert plan["status"] == "optimal" and len(plan["steps"]) == 24
