"""``enrima check`` questions a valid site file that cannot be what was meant."""

import pytest
import tomlkit

from builders import BATTERY, HOUSE, house, run_json
from enrima_ctl.site import load_site
from enrima_ctl.site.doubts import doubts
from enrima_ctl.site.load import bundled_dir


def warnings_of(capsys, tmp_path, zone=None, **tables):
    site = HOUSE | {"version": 1, "zones": {"main": HOUSE["zones"]["main"] | (zone or {})}} | tables
    (tmp_path / "site.toml").write_text(tomlkit.dumps(site), "utf-8")
    return run_json(capsys, "check", tmp_path / "site.toml")["warnings"]


def test_a_zone_that_overheats_is_named_only_while_occupied(capsys, tmp_path):
    summer = {"date": "2025-07-15", "outdoor_temp_c": 33, "zone_temp_c": 30}
    (warning,) = warnings_of(capsys, tmp_path, typical_day=summer)
    assert "main reaches 3" in warning and "over its upper comfort limit" in warning
    (warning,) = warnings_of(capsys, tmp_path, {"comfort": {}}, typical_day=summer)
    assert "no comfort.occupied hours" in warning


def test_a_price_in_pence_comes_before_the_harm_that_it_does(capsys, tmp_path):
    carriers = HOUSE["carriers"] | {"heat": {"price_eur_kwh": 24.5}}
    assert "write 0.245" in warnings_of(capsys, tmp_path, carriers=carriers)[0]


def test_a_charger_that_is_too_small_is_named(capsys, tmp_path):
    car = {"kind": "ev", "capacity_kwh": 60, "max_charge_kw": 1, "arrival_level": 0.2}
    car["plugged_in"] = [{"from": "08:00", "to": "12:00"}]
    (warning,) = warnings_of(capsys, tmp_path, equipment={"car": car})
    assert "car leaves with" in warning


def power(**keys):
    return {"carriers": {"electricity": keys}}


def zone(**keys):
    return {"zones": {"main": keys}}


@pytest.mark.parametrize(
    ("changes", "advice"),
    [
        (power(price_eur_kwh={"default": 0.2, "periods": [{"value": 31}]}), "write 0.31"),
        (power(price_eur_kwh=0.00025), "next to nothing"),
        (power(sale_price_eur_kwh=8), "sale_price_eur_kwh is 8 €"),
        (power(spot_fees_eur_kwh=120), "per MWh, 0.12"),
        (power(co2_kg_kwh=230), "write 0.23"),
        ({"control": {"co2_tax_eur_kg": 45}}, "write 0.045"),
        (zone(ventilation={"fresh_air_m3_s": 180}), "in m³/h, 0.05"),
        (zone(gain_w_m2=800), "write 4"),
        (zone(radiator={"nominal_kw": 30000}), "Are they in W?"),
        ({"equipment": {"battery": BATTERY | {"capacity_kwh": 9600}}}, "in Wh, write 9.6"),
    ],
)
def test_a_value_in_the_wrong_unit_is_doubted(changes, advice):
    (doubt,) = doubts(house(**changes))
    assert advice in doubt


def test_a_price_is_judged_in_its_own_currency():
    assert doubts(house(currency="NOK", **power(price_eur_kwh=2.45))) == []
    assert "245 NOK" in doubts(house(currency="NOK", **power(price_eur_kwh=245)))[0]


def test_no_bundled_site_is_doubted():
    assert not [doubt for path in bundled_dir().glob("*.toml") for doubt in doubts(load_site(path))]
