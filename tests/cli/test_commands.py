import csv
import subprocess
import sys

import pytest

from builders import refusal, run_json
from enrima_ctl.cli.main import COMMANDS, main


def test_a_newcomer_goes_from_init_to_a_simulation(capsys, tmp_path):
    site = tmp_path / "Town Hall.toml"
    assert main(["init", str(site)]) == 0
    capsys.readouterr()
    assert run_json(capsys, "check", site) | {"zones": 0} == {
        "status": "ok",
        "site": "town-hall",
        "zones": 0,
        "warnings": [],
    }
    assert main(["plan", str(site)]) == main(["simulate", str(site)]) == 0
    assert "Against the tuned rules" in capsys.readouterr().out
    assert "exists already" in refusal(capsys, "init", site)


def test_check_warns_of_a_plant_that_cannot_keep_the_zone_warm(capsys, tmp_path):
    site = tmp_path / "site.toml"
    main(["init", str(site)])
    site.write_text(site.read_text("utf-8").replace("nominal_kw = 40", "nominal_kw = 4"), "utf-8")
    capsys.readouterr()
    assert "under its lower comfort limit" in run_json(capsys, "check", site)["warnings"][0]


def test_an_inputs_file_sets_the_steps_and_the_site_supplies_the_rest(capsys, tmp_path):
    inputs = tmp_path / "inputs.csv"
    rows = [f"2025-02-03 06:{minute:02},-5,0,20,21,0.2" for minute in range(0, 60, 15)]
    header = "time,outdoor_temp_c,solar_w_m2,comfort_min_c,comfort_max_c,price_heat_eur_kwh"
    inputs.write_text("\n".join([header, *rows]))
    plan = run_json(capsys, "plan", "pinkafeld", "--inputs", inputs, "--zone-temp", 20)
    assert [step["start"] for step in plan["steps"]][::3] == [
        "2025-02-03T06:00:00+01:00",
        "2025-02-03T06:45:00+01:00",
    ]
    heat_kwh = 6143 * 0.413e-3 * 25 - 2.87e-3 * 2089
    assert plan["totals"]["space_heat_kwh"] == pytest.approx(heat_kwh, rel=1e-4)
    assert plan["totals"]["cost_eur"] == pytest.approx(0.2 * heat_kwh + 0.15 * 22.625, rel=1e-4)


def test_what_ifs_move_the_totals_as_they_should(capsys, tmp_path):
    def totals(*options):
        return run_json(capsys, "simulate", "fasad", *options)["controllers"]["mpc"]

    base, panels = totals(), tmp_path / "pv.toml"
    panels.write_text('[equipment.pv]\nkind = "solar"\ncapacity_kw = 50')
    taxed = totals("--co2-tax", 0.02)
    assert taxed["cost_eur"] == pytest.approx(base["cost_eur"] + 0.02 * base["co2_kg"], rel=1e-3)
    assert totals("--temperature-cap", 21)["space_heat_kwh"] < base["space_heat_kwh"]
    assert totals("--tariff", "gas=0.03")["cost_eur"] < base["cost_eur"] - 40
    assert totals("--change", panels)["cost_eur"] < base["cost_eur"] - 5


def test_a_sweep_trades_cost_for_co2_and_everything_exports(capsys, tmp_path):
    table, page = tmp_path / "run.csv", tmp_path / "run.html"
    change = tmp_path / "clean_heat.toml"
    change.write_text(
        "carriers.electricity.co2_kg_kwh = 0\n"
        'equipment.rod = { kind = "converter", input = "electricity", output = "heat", '
        "capacity_kw = 50, efficiency = 1 }"
    )
    options = ("--change", change, "--co2-sweep", "--csv", table, "--report", page)
    found = run_json(capsys, "simulate", "fasad", *options)
    first, *_, last = found["co2_sweep"]
    assert first["cost_eur"] < last["cost_eur"] and first["co2_kg"] > last["co2_kg"]
    with table.open(encoding="utf-8-sig") as file:
        costs = [
            float(row["cost_eur"]) for row in csv.DictReader(file) if row["controller"] == "mpc"
        ]
    assert sum(costs) == pytest.approx(found["controllers"]["mpc"]["cost_eur"], rel=1e-5)
    assert "FASAD" in page.read_text("utf-8")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("plan nowhere", "nowhere: no such site file"),
        ("plan fasad --inputs nothing.csv", "nothing.csv: cannot be read"),
        ("simulate fasad --tariff oil=1", "the site has no oil"),
        ("simulate fasad --days 2 --settle-days 2", "leaves nothing to compare"),
        ("simulate fasad --report no/such/folder.html", "cannot be written"),
        ("simulate office --plant nothing.idf", "nothing.idf: cannot be read"),
    ],
)
def test_bad_input_exits_2_with_its_cause(capsys, words, message):
    assert message in refusal(capsys, *words.split())


def test_help_lists_every_command_without_loading_the_numerics():
    code = (
        "import sys, contextlib; from enrima_ctl.cli.main import main\n"
        "with contextlib.suppress(SystemExit): main(['--help'])\n"
        "assert not {'numpy', 'casadi', 'pydantic'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert all(name in done.stdout for name in COMMANDS)
