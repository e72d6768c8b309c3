"""A site in another currency behaves alike, and says so."""

import io
import sys

import pytest
import tomlkit

from builders import HOUSE, house, plan_day
from enrima_ctl.cli.main import COMMANDS, main
from enrima_ctl.core.errors import InputError
from enrima_ctl.core.money import currencies_in, price_unit
from enrima_ctl.site.load import parse_site, read_toml, site_path


def times(value, factor, is_money=False):
    """A site file's tables, with all its money multiplied."""
    if isinstance(value, dict):
        kept = ("months", "calendar")
        return {
            key: times(item, factor, ("_eur" in key or is_money) and key not in kept)
            for key, item in value.items()
        }
    if isinstance(value, list):
        return [times(item, factor, is_money) for item in value]
    return value * factor if is_money and isinstance(value, int | float) else value


def test_a_site_in_forints_gets_the_plan_of_one_in_euros():
    """A constant in euros that meets a price in forints, anywhere in the model, fails this."""
    tables = read_toml(site_path("campus"))
    in_euros = plan_day(parse_site(tables, "campus"))
    in_forints = plan_day(parse_site(times(tables, 400) | {"currency": "huf"}, "campus"))
    expected = in_euros.totals() | {"cost_eur": 400 * in_euros.totals()["cost_eur"]}
    assert in_forints.totals() == pytest.approx(expected, rel=2e-3, abs=0.01)


def test_terminal_and_report_follow_the_currency(tmp_path, capsys):
    site, page = tmp_path / "site.toml", tmp_path / "page.html"
    site.write_text(tomlkit.dumps({"currency": "NOK"} | times(HOUSE, 10)))
    assert main(["plan", str(site)]) == 0
    assert main(["simulate", str(site), "--co2-tax", "1", "--report", str(page)]) == 0
    body = page.read_text("utf-8").partition("</main>")[0]
    for text in (capsys.readouterr().out, body):
        assert "NOK" in text
        assert "€" not in text
        assert "\\u20ac" not in text


def test_an_unknown_currency_needs_its_size():
    with pytest.raises(InputError, match="currency: '€' is no ISO 4217 code"):
        house(currency="€")
    with pytest.raises(InputError, match="add currency_per_eur"):
        house(currency="MNT")
    assert house(currency="MNT", currency_per_eur=4000).comfort_price_eur_kh("main") == 20_000


@pytest.mark.parametrize(
    ("text", "code", "scale"),
    [
        ("NOK/MWh", "NOK", 1e-3),
        ("øre/kWh", "NOK", 0.01),
        ("öre/kWh", "SEK", 0.01),
        ("p/kWh", "GBP", 0.01),
        ("$ per kWh", "USD", 1),
        ("USD cents/kWh", "USD", 0.01),
        ("Kč/MWh", "CZK", 1e-3),
        ("Eur/MWh", "EUR", 1e-3),
    ],
)
def test_a_unit_in_any_currency(text, code, scale):
    assert code in currencies_in(text)
    assert price_unit(text).scale == scale


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_any_terminal_gets_the_plan_and_the_help(monkeypatch, encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    assert main(["plan", "pinkafeld"]) == 0
    assert b"CO2 kg" in stream.buffer.getvalue()
    for command in COMMANDS:
        with pytest.raises(SystemExit, match="0"):
            main([command, "--help"])
