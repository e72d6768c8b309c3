import pytest

from enrima_ctl.core.errors import InputError
from enrima_ctl.site import bundled_dir, load_site
from enrima_ctl.site.load import change_site

TEMPLATE = (bundled_dir() / "template" / "site.toml").read_text("utf-8")

MISTAKES = [
    ("floor_area_m2", "floor_area", "zones.main.floor_area: is not a known key; did you mean"),
    ("floor_area_m2 = 300", "", "zones.main.floor_area_m2: is missing; add it"),
    ("floor_area_m2 = 300", "floor_area_m2 = -3", "floor_area_m2: should be greater than 0"),
    ("floor_area_m2 = 300", "floor_area_m2 = nan", "floor_area_m2: should be a finite number"),
    ("Europe/Vienna", "Vienna", "location.timezone: 'Vienna' is no time zone; use one like"),
    ('"AT"', '"Austria!"', "location: holiday_region 'Austria!' is unknown"),
    ("min_c = 21", "min_c = 26", "comfort.occupied[1]: min_c (26) is above max_c (25)"),
    ('"18:00", min_c', '"6pm", min_c', "occupied[1].to: '6pm' is not a quarter hour"),
    ('occupied = [{ days = "weekdays"', 'occupied = [{ days = "work"', "'work' is not a day"),
    ('input = "gas"', 'input = "oil"', "equipment.boiler: there is no carrier 'oil'; add"),
    ('kind = "converter"', 'kind = "boiler"', "equipment.boiler.kind: should be one of"),
    ("efficiency = 0.92", "efficiency = 92", "equipment.boiler.efficiency: should be less"),
    ("price_eur_kwh = 0.09", "", "nothing supplies 'gas'; give carriers.gas a price_eur_kwh"),
    ("price_eur_kwh = 0.09", "price_eur_kwh = 0,09", "is not valid TOML"),
    ("price_eur_kwh = 0.09", "price_eur_kwh = [1, 2]", "has 2 values; give one, or 24"),
    ("step_minutes = 30", "step_minutes = 20", "control.step_minutes: should be 15, 30 or 60"),
    ('name = "site"', 'name = "a/#"', "name: 'a/#' cannot be a name"),
    ("version = 1", "version = 2", "version: 2 needs a newer enrima"),
    ("version = 1", 'version = "1"', "version: should be 1, with no quotes"),
    ("version = 1", "version =\N{NO-BREAK SPACE}1", "It holds a no-break space"),
    ("version = 1", "deep = " + "[" * 5000, "nests too deeply"),
    ("version = 1", "#" * 1_000_001, "is over 1000 kB"),
]


@pytest.mark.parametrize(("old", "new", "message"), MISTAKES, ids=[m[2][:40] for m in MISTAKES])
def test_a_mistake_gets_one_line_with_the_file_the_key_and_the_fix(tmp_path, old, new, message):
    path = tmp_path / "mine.toml"
    path.write_text(TEMPLATE.replace(old, new, 1), "utf-8")
    with pytest.raises(InputError) as caught:
        load_site(path)
    assert str(caught.value).startswith(f"{path}: ")
    assert message in str(caught.value) and "\n" not in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_by_notepad_is_the_same_site(tmp_path, encoding):
    text = TEMPLATE.replace("My building", "Büro Süd")
    (tmp_path / "clean.toml").write_text(text, "utf-8")
    (tmp_path / "notepad.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load_site(tmp_path / "notepad.toml") == load_site(tmp_path / "clean.toml")


@pytest.mark.parametrize("name", ["fasad", "pinkafeld", "office", "campus"])
def test_a_bundled_site_loads_from_any_folder_and_survives_a_copy(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    site = load_site(name)
    assert change_site(site, {}).model_dump() == site.model_dump()
