"""The manual's example is read."""

import re
from pathlib import Path

from feeds.samples import BILLED

PAGE = (Path(__file__).parents[2] / "docs" / "files.md").read_text(encoding="utf-8")


def test_the_example_of_a_table_is_read(load):
    example = re.search(r"```csv\n(.*?)```", PAGE, re.DOTALL)[1]
    assert load(example).series[BILLED].value.tolist() == [0.21, 0.26]
