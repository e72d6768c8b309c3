"""``enrima invest`` as it is used."""

import html
import itertools
import json
import re
import sys
from datetime import datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import pytest
from pytest import approx

from builders import refusal, run_json
from enrima_ctl.cli.main import main
from enrima_ctl.site import invest as tables
from enrima_ctl.site import load_site
from enrima_ctl.site.invest_check import renovated_sites, study_site
from invest.small import SITE

MANUAL = (Path(__file__).parents[2] / "docs" / "invest.md").read_text("utf-8")
FIGURES = "expected_cost_eur", "cvar_eur"
MARKUP = "<img src=x> & </script>"
# As in test_by_hand.py: heat costs 876 €, then 438 or 1314 € a year. A stove pays in the dear one.
STUDY = """
branch_years = [2]
branches = 2
confidence = 0.5
trends.heat = { volatility = 0.5, prices = ["heat"] }
measures.seals = { saves = { heat = 0.1 }, cost_eur = 1 }

[invest.candidates.stove]
equipment = { kind = "converter", input = "wood", output = "heat", capacity_kw = 1, efficiency = 1 }
cost_eur = 3500
max_units = 1

[invest.settings.grant]
changes.invest.candidates.stove.subsidy_eur = 3000

[invest.settings.green]
changes.invest = { primary_energy_cut = 0.9, budget_eur_year = 100 }
"""
# With seals: 1 + 0.9 x 876 in year 1, then 0.9 x 1314 or 3500.
BEST_EUR = 789.4 + (1182.6 + 3500) / 2


@pytest.fixture
def site(tmp_path):
    path = tmp_path / "site.toml"
    text = f'title = "{MARKUP}"' + SITE.replace("years = 1", "years = 4") + STUDY
    path.write_text(text, "utf-8")
    return path


def test_the_terminal_gives_the_advice_and_progress_goes_apart(capsys, site):
    assert main(["invest", str(site), "--gap", "0"]) == 0
    printed = capsys.readouterr()
    lines = [" ".join(line.split()) for line in printed.out.splitlines()]
    for line in (
        "Buy seals.",
        "That costs 1 €. It saves 88 € a year at today's prices, and pays back in 0.0 years.",
        "The plan is proven to be within 0.00% of the best on the typical days. Year 1's sizes "
        "were then refined on all 8760 hours.",
        "stove 1.00 kW from year 2 +24 3,500",
        "Expected cost, k€ 3.50 3.13 -10.7%",
        "Cost at 50% CVaR, k€ 4.82 4.29 -11.0%",
        "buy seals 1 1",
        "2 50% heat +50% buy stove 1.00 kW in year 2",
        "TOTEX, € a year 876 783",
    ):
        assert line in lines
    assert any(line.startswith("Front") for line in lines)
    assert "finding the best plan" in printed.err
    assert "tracing the front" in printed.err


def test_json_and_the_report_hold_the_same_advice(capsys, site, tmp_path):
    report = tmp_path / "advice.html"
    result = run_json(
        capsys, "invest", site, "--gap", 0, "--front", 2, "--report", report, "--quick"
    )
    assert (result["status"], result["gap"]) == ("solved", approx(0, abs=1e-6))
    figures = [result[side][key] for side in ("do_nothing", "invest") for key in FIGURES]
    assert figures == approx([3504, 4818, BEST_EUR, 4289.4])
    ends = [point[key] for point in result["front"] for key in (FIGURES[0], "expected_co2_kg")]
    assert ends == approx([BEST_EUR, 0.9 * 1752 * 2.5, 3500, 0], abs=0.01)

    page = report.read_text("utf-8")
    for words in ("−10.7%", "buy seals", "buy stove 1.00 kW in year 2", html.escape(MARKUP)):
        assert words in page
    for plot in ("Spending by year", "The distribution of costs", "The front of cost"):
        assert f'aria-label="{plot}' in page
    assert MARKUP not in page

    documented = set(re.findall(r"`(\w+)(?:\[\])?`", MANUAL))
    keys = set(re.findall(r'"([a-z]\w+)":', json.dumps(result)))
    assert keys - documented == {"heat", "seals", "stove"}


@pytest.mark.parametrize(
    "options", [["--setting", "grant"], ["--risk-weight", 1], ["--objective", "co2"]]
)
def test_options_that_bring_the_purchase_forward(capsys, site, options):
    result = run_json(capsys, "invest", site, "--gap", 0, "--front", 0, *options)
    assert "stove" in [action["name"] for action in result["invest"]["now"]]


def test_at_the_time_limit_there_is_a_plan_and_its_gap_is_true(capsys, site, monkeypatch):
    # The clock gains a second at each look, so each limit stops the search somewhere else.
    statuses = []
    for limit_s in (0, 2, 4, 8, 1000):
        clock = SimpleNamespace(monotonic=itertools.count().__next__)
        for module in ("advice", "search", "sizing"):
            monkeypatch.setattr(f"enrima_ctl.invest.{module}.time", clock)
        result = run_json(capsys, "invest", site, "--gap", 0, "--time-limit", limit_s, "--quick")
        cost_eur = result["invest"]["expected_cost_eur"]
        assert cost_eur * (1 - result["gap"]) - 0.01 <= BEST_EUR <= cost_eur + 0.01
        statuses.append(
            (result["status"], "The time limit cut the front short." in result["notes"])
        )
    assert (statuses[0], statuses[-1]) == (("time_limit", True), ("solved", False))
    assert main(["invest", str(site), "--gap", "0", "--time-limit", "0"]) == 0
    assert "Stopped at the time limit. The plan is proven to be" in capsys.readouterr().out


def test_a_metered_file_gives_demand_and_prices(capsys, site, tmp_path):
    hours = (datetime(2023, 1, 1) + timedelta(hours=n) for n in range(8760))
    rows = (f"{hour},{2 + hour.hour % 2 * 2},0.2" for hour in hours)
    meter = tmp_path / "meter.csv"
    meter.write_text("\n".join(["time,load_heat_kw,price_heat_eur_kwh", *rows]))
    result = run_json(capsys, "invest", site, "--front", 0, "--quick", "--metered", meter)
    assert result["do_nothing"]["expected_cost_eur"] == approx(4 * 8760 * 3 * 0.2)
    assert "Demand for heat is as metered." in result["notes"]


def test_market_prices_get_the_sites_fees_and_vat(capsys, site, tmp_path):
    hours = (datetime(2023, 1, 1) + timedelta(hours=n) for n in range(8760))
    prices = tmp_path / "prices.csv"
    rows = (f"{hour},{hour.hour % 2 * 0.2}" for hour in hours)
    prices.write_text("\n".join(["time,spot_heat_eur_kwh", *rows]))
    fees = "load_kw = 1, spot_fees_eur_kwh = 0.1, spot_vat = 0.2,"
    site.write_text(site.read_text("utf-8").replace("load_kw = 1,", fees), "utf-8")
    result = run_json(capsys, "invest", site, "--front", 0, "--quick", "--prices", prices)
    assert result["do_nothing"]["expected_cost_eur"] == approx(4 * 8760 * (0.1 + 0.1) * 1.2)


def test_one_scenario_shows_no_risk_and_money_is_the_sites(capsys, site, tmp_path):
    text = site.read_text("utf-8").replace("volatility = 0.5", "volatility = 0")
    site.write_text('currency = "NOK"\n' + text.replace("= 3500", "= 1752"), "utf-8")
    assert main(["invest", str(site), "--quick", "--report", str(tmp_path / "a.html")]) == 0
    printed = capsys.readouterr().out
    assert printed.splitlines()[1:3] == [
        "Buy stove 1.00 kW.",
        "That costs 1,752 NOK. It saves 876 NOK a year at today's prices, and pays back in 2.0 "
        "years.",
    ]
    page = (tmp_path / "a.html").read_text("utf-8").split("<main")[1].split("</main>")[0]
    assert not re.findall("(?i)cvar|scenario|expected|quartile|€|u20ac", printed + page)


def test_a_weather_file_gives_the_sun(capsys, site, shared_data):
    panels = 'equipment.panels = { kind = "solar", output = "heat", capacity_kw = 1, tilt_deg = 0, '
    text = site.read_text("utf-8").replace("longitude_deg = 0", "longitude_deg = 15.4")
    site.write_text(f"{panels}performance_ratio = 0.5 }}\n{text}", "utf-8")
    epw = next((shared_data / "weather").glob("AUT*.epw"))
    sun_kwh = sum(float(row.split(",")[13]) for row in epw.read_text("latin-1").splitlines()[8:])
    result = run_json(capsys, "invest", site, "--front", 0, "--quick", "--weather", epw)
    bought_kwh = result["do_nothing"]["expected_primary_energy_kwh"] / 4
    assert 8760 - bought_kwh == approx(0.5 * sun_kwh / 1000, rel=0.01)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        (["--setting", "green"], "primary_energy_cut) together with the budget"),
        (["--setting", "gren"], "use one of grant, green"),
        (["--front", "1"], "--front"),
        (["--metered", "absent.csv"], "absent.csv"),
        (["--report", "absent/advice.html"], "absent"),
    ],
)
def test_a_bad_option_is_named(capsys, site, options, named):
    assert named in refusal(capsys, "invest", site, *options)


@pytest.mark.parametrize(
    ("good", "bad", "named"),
    [
        ("cost_eur = 3500", "cost_eur = -1", "invest.candidates.stove.cost_eur"),
        ("cost_eur = 3500", "cost_eur = 1e30", "out of scale"),
        ("max_units = 1", "max_unit = 1", "max_unit"),
        ('input = "wood"', 'input = "coal"', "no carrier 'coal'"),
        ('prices = ["heat"]', 'costs = ["oven"]', "invest.trends.heat.costs"),
        ("measures.seals", "measures.stove", "that name is taken"),
        ("= [2]\nbranches = 2", "= [2, 3, 4]\nbranches = 25", "over the limit of 2000"),
        ("typical_day.monthly_temp_c", "# ", "give --weather"),
    ],
)
def test_a_mistake_in_the_study_is_named(capsys, site, good, bad, named):
    site.write_text(site.read_text("utf-8").replace(good, bad), "utf-8")
    assert named in refusal(capsys, "invest", site)


def test_a_site_with_no_study(capsys):
    assert "no [invest] table" in refusal(capsys, "invest", "office")


@pytest.mark.parametrize("package", ["highspy", "scipy"])
def test_a_missing_extra_is_named(capsys, site, monkeypatch, package):
    monkeypatch.setitem(sys.modules, package, None)
    assert "pip install '.[invest]'" in refusal(capsys, "invest", site)


@pytest.mark.parametrize("name", ["fasad", "pinkafeld"])
def test_the_published_sites_have_four_settings_that_differ(name):
    site = load_site(name)
    studies = [study_site(site, [setting]) for setting in ("1", "2", "3", "4", "storage")]
    assert len({repr(study.model_dump()) for study in studies}) == 5


def test_the_manual_names_every_key_and_its_example_is_valid(tmp_path):
    study = tables.Invest, tables.Trend, tables.Demand, tables.Pollutant, tables.Setting
    options = (
        tables.Existing,
        tables.Candidate,
        tables.PassiveMeasure,
        tables.Package,
        tables.Tariff,
        tables.Surface,
    )
    keys = {key for table in (*study, *options) for key in table.model_fields}
    assert [key for key in keys if not re.search(rf"`(\[invest\.)?{key}[`.]", MANUAL)] == []
    path = tmp_path / "site.toml"
    assert main(["init", str(path)]) == 0
    path.write_text(path.read_text("utf-8") + MANUAL.split("```toml")[1].split("```")[0], "utf-8")
    renovated = renovated_sites(study_site(load_site(path)))
    assert renovated["insulation"].zones["main"].envelope_u_w_m2k == 0.2
