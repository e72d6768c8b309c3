import re
import tomllib
from pathlib import Path

from enrima_ctl.site import Site
from enrima_ctl.site.load import parse_site, tables_in

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def keys_of(annotation):
    for table in tables_in(annotation):
        for name, field in table.model_fields.items():
            yield field.alias or name
            yield from keys_of(field)


def test_every_key_of_the_site_file_is_in_the_manual():
    text = "\n".join(page.read_text("utf-8") for page in PAGES)
    named = set(re.findall(r"\w+", " ".join(re.findall(r"```.*?```|`[^`]+`", text, re.S))))
    assert set(keys_of(Site)) - named == set()


def test_the_least_site_file_of_the_manual_loads():
    text = (ROOT / "docs" / "site-file.md").read_text("utf-8")
    example = re.search(r"```toml\n(.*?)```", text, re.S)[1]
    assert parse_site(tomllib.loads(example), "manual").name == "school"


def test_every_link_between_pages_leads_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
                anchors = [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
                assert anchor in anchors, (page.name, path, anchor)
