from datetime import date

import numpy as np
import pytest

from builders import hourly, house, refusal, run_json
from enrima_ctl.site import load_site
from enrima_sim.plants.sensors import Senses
from enrima_sim.runs.backtest import Request, scenario_of
from enrima_sim.scenario import build_scenario

GRAZ, AUSTRIA = "weather/AUT_ST_Graz.Univ.112900_TMYx.epw", "prices/smard_2024_hourly.csv"
BILBAO, SPAIN = "weather/ESP_PV_Bilbao-AP-080250_TMYx-2004-2018.epw", "prices/omie_2024"


def test_tomorrows_prices_are_known_only_from_the_afternoon():
    site = house()
    prices = {"spot_electricity_eur_kwh": hourly(site, np.arange(96) / 100)}
    scenario = build_scenario(site, days=3, series=prices)
    senses, start_s = Senses(scenario), scenario.start_s
    known_h = [
        (
            senses.observe(start_s + 3600 * hour, {}).forecasts["spot_electricity_eur_kwh"].end[-1]
            - start_s
        )
        / 3600
        for hour in (0, 13, 14, 24)
    ]
    assert known_h == [24, 24, 48, 48]


@pytest.mark.parametrize(
    ("column", "fees", "warned"), [("spot", 0, True), ("spot", 0.1, False), ("price", 0, False)]
)
def test_a_market_price_with_no_fees_is_said_to_flatter_the_saving(tmp_path, column, fees, warned):
    rows = [f"2025-01-15T{hour:02}:00Z,0.05" for hour in range(24)]
    (tmp_path / "p.csv").write_text("\n".join([f"time,{column}_electricity_eur_kwh", *rows]))
    site = house(carriers={"electricity": {"spot_fees_eur_kwh": fees}})
    notes = scenario_of(site, Request(prices=tmp_path / "p.csv")).notes
    assert any("bare market price" in note for note in notes) == warned


def test_forecast_error_grows_with_lead():
    scenario = build_scenario(house(), days=200)  # The typical day is at 0 °C throughout.
    senses = Senses(scenario)
    errors_k = np.array(
        [
            senses.observe(now, {}).forecasts["outdoor_temp_c"].at(now + np.array([0, 86400]))
            for now in scenario.edges[::7]
        ]
    )
    assert errors_k.std(axis=0) == pytest.approx([0.5, 1.5], rel=0.15)


@pytest.mark.parametrize(
    ("site", "weather", "prices", "start", "hours"),
    [
        ("pinkafeld", GRAZ, AUSTRIA, "2024-03-30", 47),
        ("fasad", BILBAO, SPAIN, "2024-10-26", 49),
        ("campus", GRAZ, AUSTRIA, "2024-05-11", 48),  # Down to -126 €/MWh.
    ],
)
def test_real_files_run_through_dst_and_negative_prices(
    capsys, shared_data, site, weather, prices, start, hours
):
    files = ["--weather", shared_data / weather, "--prices", shared_data / prices]
    found = run_json(capsys, "simulate", site, *files, "--start", start, "--days", 2)
    assert (found["solves"], found["failed_solves"]) == (hours, 0)
    assert found["controllers"]["mpc"]["too_cold_kh"] < 1


def test_with_no_span_given_the_run_is_the_year_of_the_prices(shared_data):
    request = Request(weather=shared_data / GRAZ, prices=shared_data / AUSTRIA)
    assert len(scenario_of(load_site("pinkafeld"), request).steps) == 8784


def test_a_site_moves_to_far_weather_so_that_its_day_is_the_suns(shared_data):
    request = Request(weather=shared_data / GRAZ, start=date(2023, 3, 1), days=1)
    sun_kw = scenario_of(load_site("office"), request).steps["zone.main.solar_kw"]
    assert 10 <= sun_kw.argmax() / 2 <= 14


def test_days_that_the_prices_lack_are_refused(capsys, shared_data):
    words = ["simulate", "pinkafeld", "--prices", shared_data / AUSTRIA, "--start", "2024-12-31"]
    assert "has no value at 2025-01-01T00:00" in refusal(capsys, *words, "--days", 2)
