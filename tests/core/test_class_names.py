import re
from collections import defaultdict
from pathlib import Path

import enrima_ctl
import enrima_sim


def test_no_two_public_classes_share_a_name():
    homes = defaultdict(list)
    for package in (enrima_ctl, enrima_sim):
        root = Path(package.__file__).parent
        for path in root.rglob("*.py"):
            for name in re.findall(r"^class ([A-Z]\w*)", path.read_text("utf-8"), re.MULTILINE):
                homes[name].append(str(path.relative_to(root.parent)))
    assert "Controller" in homes
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}
