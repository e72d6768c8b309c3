"""What the history costs: disk space and bytes written, over simulated days."""

import argparse
import tempfile
from contextlib import closing
from pathlib import Path

from enrima_ctl.control.controller import Controller
from enrima_ctl.control.types import Decision, Observation
from enrima_ctl.core.series import DAY_S
from enrima_ctl.history.database import open_to_read
from enrima_ctl.history.store import Store
from enrima_ctl.site import load_site
from enrima_sim.runs.loop import run_policy
from enrima_sim.scenario import build_scenario


def written_bytes() -> int:
    """What this process has asked Linux to write."""
    counters = dict(line.split(": ") for line in Path("/proc/self/io").read_text().splitlines())
    return int(counters["wchar"])


def measure(name: str, days: int, folder: Path) -> str:
    """A row of the table. The size is extrapolated from the last week."""
    site = load_site(name)
    scenario, controller = build_scenario(site, days), Controller(site)
    written, sizes = [], []
    with closing(Store(folder, site)) as store:

        def policy(now: float, observation: Observation) -> Decision:
            decision = controller.step(now, observation)
            state = {"controller": controller.state()}
            before = written_bytes()
            store.record(decision, observation, {}, state)
            written.append(written_bytes() - before)
            with closing(open_to_read(store.path)) as connection:
                query = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
                sizes.append(connection.execute(query).fetchone()[0])
            return decision

        run_policy(scenario, policy)
    steps = round(DAY_S / site.step_s)
    growth = (sizes[-1] - sizes[-1 - 7 * steps]) / 7
    full_mb = (sizes[-1] + growth * (site.history.keep_days - days)) / 1e6
    return f"| `{name}` | {steps} | {full_mb:.0f} MB | {sum(written) / days / 1e6:.1f} MB |"


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sites", nargs="*", default=["pinkafeld", "office", "campus"])
    print("| Site | Steps a day | File after 400 days | Written a day |")
    print("|---|---|---|---|")
    for name in parser.parse_args().sites:
        with tempfile.TemporaryDirectory() as folder:
            print(measure(name, 10, Path(folder)), flush=True)


if __name__ == "__main__":
    main()
