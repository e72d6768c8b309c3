"""The DOE small office, five rooftop units, as a plant and as a generated site file."""

import json
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pytest

from builders import refusal
from enrima_ctl.cli.main import main
from enrima_ctl.core.errors import InputError
from enrima_ctl.core.orders import AirHandlerOrder, Setpoints, ZoneSetpoints
from enrima_ctl.site.load import change_site, load_site
from enrima_sim.baselines.current import run_current
from enrima_sim.baselines.rules import Rulebook, run_rules
from enrima_sim.plants.energyplus.engine import bundled_weather
from enrima_sim.plants.energyplus.idf import Idf
from enrima_sim.plants.energyplus.systems import air_loops, conditioned_zones, match_site
from enrima_sim.runs.backtest import Request, scenario_of
from enrima_sim.runs.loop import controller_policy, run_policy, run_timer

SITES = Path(__file__).parents[2] / "benchmarks" / "sites"


@pytest.fixture(scope="module")
def chicago():
    pytest.importorskip("pyenergyplus", reason="needs the extra named energyplus")
    return next(epw for epw in bundled_weather() if "Chicago" in epw.name)


@pytest.fixture(scope="module")
def model(chicago):
    return chicago.parents[1] / "model" / "RefBldgSmallOfficeNew2004_Chicago.idf"


@pytest.fixture(scope="module")
def site(model, tmp_path_factory):
    path = tmp_path_factory.mktemp("init") / "small.toml"
    changes = [f"--change={SITES / name}.toml" for name in ("office-band", "tariff")]
    assert main(["init", str(path), "--from-idf", str(model), *changes]) == 0
    return load_site(path)


@pytest.fixture
def days(site, model, chicago):
    """A scenario from Monday 9 January."""
    return lambda count, site=site: scenario_of(
        site, Request(chicago, plant=model, start=date(2023, 1, 9), days=count, settle_days=0)
    )


def test_the_site_file_holds_what_the_model_says(site):
    assert sum(zone.floor_area_m2 for zone in site.zones.values()) == pytest.approx(511.2, abs=0.1)
    south, unit = site.zones["perimeter_zn_1"], site.air_handlers["psz_ac_2"]
    # The wall absorbs 92% of the sun, and passes on what its U of 0.69 does against its film.
    sunlit = [(w.azimuth_deg, w.u_w_m2k, w.g_value) for w in south.windows]
    assert sunlit == [(180, 3.24, 0.39), (180, 0, round(0.92 * 0.69 * 0.07, 3))]
    # The ground is as warm as the zone, so only the wall and the ceiling lose heat.
    loss_w_k = south.envelope_area_m2 * south.envelope_u_w_m2k
    assert loss_w_k == pytest.approx(63.8 * 0.69 + 113.45 * 0.18, rel=0.05)
    # Its slab is 10 cm of concrete under a carpet, with the films.
    assert south.ground_kw_k == pytest.approx(113.45e-3 / (0.077 + 0.2165 + 0.17), rel=0.01)
    # 10 l/s for a person in each 18.58 m², and a fan of 622 Pa at 53.6%.
    assert south.ventilation.fresh_air_m3_s == pytest.approx(0.01 * 113.45 / 18.58, rel=0.01)
    assert list(unit.zones) == ["perimeter_zn_1"]
    assert unit.fan_fixed_kw == pytest.approx(0.622 * unit.design_flow_m3_s / 0.536, rel=0.01)
    assert (unit.heating.carrier, unit.heating.efficiency) == ("gas", 0.8)
    assert [(p.start, p.end) for p in south.comfort.occupied] == [("07:00", "18:00")]
    assert max(site.carriers["electricity"].price_eur_kwh.values) == 0.36


def test_each_loop_obeys_its_own_order_and_no_more(site, days):
    fresh_m3_s = {name: zone.ventilation.fresh_air_m3_s for name, zone in site.zones.items()}
    orders = {
        "psz_ac_1": site.air_handlers["psz_ac_1"].order(True, None, fresh_m3_s),
        "psz_ac_2": AirHandlerOrder(False, None, 0.0),
        "psz_ac_3": AirHandlerOrder(True, None, 0.0),
        "psz_ac_4": AirHandlerOrder(True, None, 0.5),
    }
    zones = dict.fromkeys(site.zones, ZoneSetpoints(22.0, 25.0, 0.0, 0.0, 0.0, 22.0))
    trace = run_timer(days(1), lambda _: Setpoints(zones, 70.0, air_handlers=orders))
    assert trace["zone.core_zn.temp_c"][2:].min() == pytest.approx(22.0, abs=0.1)
    assert trace["air_handler.psz_ac_2.on"].max() == 0
    assert trace["zone.perimeter_zn_1.too_cold_kh"].sum() > 5
    half_m3_s = site.air_handlers["psz_ac_4"].design_flow_m3_s / 2
    for unit, expected in ((1, fresh_m3_s["core_zn"]), (3, 0.0), (4, half_m3_s)):
        outside_m3_s = trace[f"air_handler.psz_ac_{unit}.outside_air_m3_s"]
        assert outside_m3_s[1:] == pytest.approx(np.full(47, expected), rel=0.005)
    # With no order, the model's own damper is open from 07:00 to 22:00.
    opened = np.flatnonzero(trace["air_handler.psz_ac_5.outside_air_m3_s"] > 0.01)
    assert opened.tolist() == list(range(14, 44))
    lacking_m3 = (fresh_m3_s["perimeter_zn_1"] + fresh_m3_s["perimeter_zn_2"]) * 11 * 3600
    assert trace["fresh_air_shortfall_m3"].sum() == pytest.approx(lacking_m3, rel=0.001)


def test_the_baseline_current_is_the_model_on_its_own_schedules(site, days):
    trace = run_current(days(1), site.current_control)
    day = slice(12, 44)  # From 06:00 to 22:00.
    assert trace["zone.core_zn.setpoint_c"].tolist() == [15.6] * 12 + [21.0] * 32 + [15.6] * 4
    assert trace["zone.core_zn.temp_c"][day][1:].min() == pytest.approx(21.0, abs=0.1)
    assert trace["air_handler.psz_ac_1.on"][day].min() == 1
    assert trace["air_handler.psz_ac_1.on"][44:].max() == 0


def test_zones_go_by_name_or_else_by_order_and_a_stray_one_is_refused(site, model):
    idf = Idf(model)
    zones = conditioned_zones(idf)
    loops = air_loops(idf, zones)
    by_order, _ = match_site(idf, load_site(SITES / "doe-small-office-winter.toml"), zones, loops)
    assert (by_order["z0"].name, by_order["z4"].name) == ("CORE_ZN", "PERIMETER_ZN_4")
    with pytest.raises(InputError, match=r"zones\.main: .* no such zone, only core_zn"):
        match_site(idf, load_site("office"), zones, loops)


def test_what_is_no_model_is_refused_and_nothing_is_written(capsys, tmp_path):
    (tmp_path / "notes.idf").write_text("Version,25.2;")
    path = tmp_path / "site.toml"
    assert "has no Zone" in refusal(capsys, "init", path, "--from-idf", tmp_path / "notes.idf")
    assert "need --from-idf" in refusal(capsys, "init", path, "--change", SITES / "tariff.toml")
    assert not path.exists()


def test_an_old_model_that_fails_is_told_how_to_convert_it(model, capsys, tmp_path):
    text = model.read_text(errors="replace").replace("Version,25.2;", "Version,9.4.0;")
    (old := tmp_path / "old.idf").write_text(text + "DistrictHeating,D,In,Out,1000;")
    message = refusal(capsys, "init", tmp_path / "site.toml", "--from-idf", old)
    assert "is for version 9.4; convert it to 25.2" in message


@pytest.mark.slow
def test_the_benchmark_s_rules_are_as_good_as_rules_written_outside_the_product(days):
    chosen = json.loads((SITES.parent / "tuned-rules.json").read_text())["small-office-winter"]
    tuned_eur, book = chosen.pop("cost_eur"), Rulebook(replace(days(28), settle_s=7 * 86400))
    assert chosen.keys() == book.settings().keys()
    totals = book.run(chosen).totals()
    assert totals["cost_eur"] == pytest.approx(tuned_eur, rel=0.005)
    assert totals["cost_eur"] <= 304
    assert totals["discomfort_kh"] <= 5 * 0.5


@pytest.mark.slow
def test_a_room_unit_whose_fan_cycles_promises_no_fresh_air(model, tmp_path):
    hotel = model.with_name("RefBldgSmallHotelNew2004_Chicago.idf")
    assert main(["init", str(tmp_path / "hotel.toml"), "--from-idf", str(hotel)]) == 0
    zones = load_site(tmp_path / "hotel.toml").zones
    assert zones["guestroom101"].ventilation.fresh_air_m3_s == 0
    assert zones["meetingroomflr1"].ventilation.fresh_air_m3_s > 0


@pytest.mark.slow
def test_a_fuel_that_the_site_does_not_buy_is_named(days):
    site = load_site(SITES / "doe-small-office-winter.toml")
    changes = {"carriers": {"gas": None}, "equipment": {"heater": {"input": "electricity"}}}
    with pytest.raises(InputError, match=r"draws NaturalGas.*add \[carriers\.gas\]"):
        run_rules(days(1, change_site(site, changes)), {})


@pytest.mark.slow
def test_the_controller_keeps_five_zones_comfortable_on_what_such_a_building_reports(site, days):
    policy, seen = controller_policy(site), set()

    def watched(now, observation):
        seen.update(name.partition("/")[0] for name in observation.readings)
        decision = policy(now, observation)
        assert decision.failure is None
        return decision

    controlled, rules = run_policy(days(2), watched), run_rules(days(2), {})
    assert seen == {"zone_temp", "outdoor_temp", "purchase", "on"}
    assert controlled["fresh_air_shortfall_m3"].sum() == rules["fresh_air_shortfall_m3"].sum() == 0
    ours, theirs = controlled.totals(), rules.totals()
    assert ours["discomfort_kh"] <= theirs["discomfort_kh"] + len(site.zones)
    assert ours["cost_eur"] <= 1.05 * theirs["cost_eur"]
