"""The dashboard against the types of ``@grafana/schema``."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from deploy.grafana import DASHBOARD
from enrima_ctl.site.load import bundled_dir
from servers import program

MODULES = Path(__file__).parents[2] / "node_modules"
MISTAKES = [
    ('"graphTooltip"', '"graphToolTip"'),
    ('"w": 24', '"w": "24"'),
    ('"colorMode": "background"', '"colorMode": "backdrop"'),
    ('"lineInterpolation"', '"lineInterpolate"'),
    ('"custom.fillBelowTo"', '"custom.fillBelow"'),
    ('"match": "empty"', '"match": "blank"'),
]


def test_the_dashboard_passes_and_each_mistake_fails(tmp_path):
    if not (MODULES / "@grafana" / "schema").is_dir():
        pytest.skip("needs the npm packages @grafana/schema and typescript; see .ci/run")
    version = json.loads((MODULES / "@grafana/schema/package.json").read_bytes())["version"]
    assert f"grafana/grafana:{version}\n" in (bundled_dir() / "compose/compose.yaml").read_text()

    (tmp_path / "node_modules").symlink_to(MODULES)
    shutil.copy(Path(__file__).with_name("dashboard.ts"), tmp_path)
    good = json.dumps(DASHBOARD, indent=1)
    texts = {"good": good} | {f"bad{n}": good.replace(*swap, 1) for n, swap in enumerate(MISTAKES)}
    for name, text in texts.items():
        (tmp_path / f"{name}.ts").write_text(
            f"import type {{ Checked }} from './dashboard';\nexport const it: Checked = {text};"
        )
    options = "--noEmit --strict --skipLibCheck --module preserve --lib es5 --pretty false"
    command = [program("node"), MODULES / "typescript/bin/tsc", *options.split()]
    command += [f"{name}.ts" for name in texts]
    said = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert set(re.findall(r"^(\S+)\.ts\(", said, re.MULTILINE)) == texts.keys() - {"good"}, said
