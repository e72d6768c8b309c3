import numpy as np
import pytest

from builders import refusal, run_json
from enrima_ctl.building.construction import thermal_model
from enrima_ctl.core.series import iso
from enrima_ctl.site import load_site
from enrima_ctl.site.load import change_site
from enrima_sim.baselines.timers import run_schedule, run_setpoints
from enrima_sim.scenario import build_scenario

LEAKY = change_site(
    load_site("office"), {"zones": {"main": {"envelope_u_w_m2k": 0.5, "construction": "medium"}}}
)
COLUMNS = {"heat_kw": "zone.main.heat_kw", "flow_m3_s": "zone.main.radiator_flow_m3_s"}


def write_log(path, trace, heat="heat_kw", column=None):
    column = trace[COLUMNS[heat]] if column is None else column
    ghi = np.repeat(LEAKY.typical_day.ghi_w_m2.default, 2)
    rows = [f"time,zone_temp_c,outdoor_temp_c,ghi_w_m2,{heat}"]
    for k in range(1, len(trace)):
        values = trace["zone.main.temp_c"][k - 1], trace["outdoor_temp_c"][k], ghi[k % 48]
        rows.append(",".join([iso(trace.edges[k]), *map(str, values), str(column[k])]))
    path.write_text("\n".join(rows))
    return path


@pytest.fixture(scope="module")
def setback():
    return run_schedule(build_scenario(LEAKY, days=14, exact=True), 2)


@pytest.mark.parametrize("heat", COLUMNS)
def test_a_fit_finds_the_building_and_goes_into_the_site_file(capsys, tmp_path, setback, heat):
    log, out, page = (
        write_log(tmp_path / "log.csv", setback, heat),
        tmp_path / "s.toml",
        tmp_path / "p",
    )
    found = run_json(capsys, "calibrate", "office", "--log", log, "--output", out, "--report", page)
    assert found["identified"] and found["holdout_rmse_k"] < 0.3 < found["yesterday_rmse_k"]
    fitted, true = (thermal_model(site.zones["main"]) for site in (load_site(out), LEAKY))
    assert fitted.mass_capacity_kwh_k == pytest.approx(true.mass_capacity_kwh_k, rel=0.25)
    assert "# 141 of wall" in out.read_text("utf-8") and "Predicted" in page.read_text("utf-8")
    # A second fit replaces the first.
    run_json(capsys, "calibrate", out, "--log", log, "--output", out)
    assert out.read_text("utf-8").count("mass_capacity_kwh_k") == 1


@pytest.mark.parametrize("evidence", ["setpoint_c", "plant_on", "purchase_heat_kw"])
def test_a_log_with_no_heat_meter_still_improves_the_model(capsys, tmp_path, setback, evidence):
    heat_kw = setback["zone.main.heat_kw"]
    columns = {
        "setpoint_c": setback["zone.main.setpoint_c"],
        "plant_on": 1.0 * (heat_kw > 0),
        "purchase_heat_kw": setback["carrier.heat.purchase_kw"],
    }
    log = write_log(tmp_path / "log.csv", setback, evidence, columns[evidence])
    found = run_json(capsys, "calibrate", "office", "--log", log)
    assert found["identified"] and not found["warnings"]
    assert found["holdout_rmse_k"] < 0.5 * found["site_file_rmse_k"]


def test_a_log_that_tells_nothing_of_the_heat_is_refused(capsys, tmp_path, setback):
    log = write_log(tmp_path / "log.csv", setback, "humidity", np.full(len(setback), 40.0))
    assert "setpoint_c and plant_on" in refusal(capsys, "calibrate", "office", "--log", log)


def test_a_larger_building_s_log_is_warned_of(capsys, tmp_path, setback):
    log = write_log(tmp_path / "log.csv", setback, "heat_kw", 6 * setback["zone.main.heat_kw"])
    found = run_json(capsys, "calibrate", "office", "--log", log, "--report", tmp_path / "p")
    assert "heat loss" in found["warnings"][0]
    assert "Check before you use this fit" in (tmp_path / "p").read_text("utf-8")


def test_a_log_with_no_sun_says_nothing_of_the_sun(capsys, tmp_path, setback):
    log = write_log(tmp_path / "log.csv", setback)
    log.write_text(log.read_text().replace("ghi_w_m2", "other"))
    found = run_json(capsys, "calibrate", "office", "--log", log)
    assert found["fitted"]["solar_factor"] == 1 and "no sun" in found["warnings"][-1]


def test_a_log_at_constant_setpoint_is_said_not_to_identify_the_model(capsys, tmp_path):
    scenario = build_scenario(LEAKY, days=9, settle_days=2)
    trace = run_setpoints(scenario, {"main": np.full(len(scenario.steps), 21.0)})
    log, out = write_log(tmp_path / "log.csv", trace), tmp_path / "s.toml"
    found = run_json(capsys, "calibrate", "office", "--log", log, "--output", out)
    assert not found["identified"] and "night setback" in found["doubt"] and not out.exists()


def test_a_short_log_and_an_unnamed_zone_are_refused(capsys, tmp_path, setback):
    log = write_log(tmp_path / "log.csv", setback.since(setback.edges[-60]))
    assert "needs 3 unbroken days" in refusal(capsys, "calibrate", "office", "--log", log)
    assert "offices, hall" in refusal(capsys, "calibrate", "campus", "--log", log)


@pytest.mark.parametrize(
    ("name", "columns", "units"),
    [
        ("flexhouse_inputPRBS1.csv", ("yTi", "Ta", "Ph", "Ps"), ["ghi_w_m2=kW/m2"]),
        ("armadillo_data_H2.csv", ("T_int", "T_ext", "P_hea", "I_sol"), ["heat_kw=W", "time=s"]),
    ],
)
def test_measured_buildings_are_predicted_better_than_by_yesterday(
    capsys, shared_data, name, columns, units
):
    keys = ("zone_temp_c", "outdoor_temp_c", "heat_kw", "ghi_w_m2")
    options = [f"--column={key}={column}" for key, column in zip(keys, columns, strict=True)]
    options += [f"--unit={unit}" for unit in units]
    found = run_json(
        capsys, "calibrate", "office", "--log", shared_data / "measured" / name, *options
    )
    assert found["holdout_rmse_k"] < found["yesterday_rmse_k"]
