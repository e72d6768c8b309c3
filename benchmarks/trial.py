"""A 12-week trial on the masonry office in EnergyPlus, beside two full runs of the same weeks.

Needs the extra named energyplus. The building's own control is a timer that starts 3 hours early.
The trial is recorded as a daemon records it, with noisy meters, and read by ``enrima verify``.
"""

import argparse
import tempfile
from contextlib import closing
from dataclasses import replace
from datetime import date, datetime, timedelta
from pathlib import Path

from enrima_ctl.control.controller import Controller
from enrima_ctl.control.types import Decision, Observation, Setpoints
from enrima_ctl.core.trace import Trace
from enrima_ctl.daemon.endpoint import Endpoint
from enrima_ctl.daemon.setup import Setup
from enrima_ctl.daemon.trial import TrialDays
from enrima_ctl.history.store import Store
from enrima_ctl.site.load import bundled_dir, change_site, load_site
from enrima_ctl.verify.history import verify_history
from enrima_sim.baselines.curve_rule import curve_c
from enrima_sim.baselines.rule import thermostat
from enrima_sim.baselines.timers import ceilings_c, floors_c, run_schedule
from enrima_sim.plants.energyplus.engine import bundled_weather
from enrima_sim.runs.backtest import Request, scenario_of
from enrima_sim.runs.loop import controller_policy, run_policy
from enrima_sim.scenario import Scenario

START, WEEKS, SETTLE_DAYS, EARLY_H = date(2023, 1, 9), 12, 7, 3.0


def run_trial(run: Scenario, folder: Path) -> None:
    """The controller plans at every step. On baseline days the building follows its timer."""
    site = run.site
    heating_c, cooling_c, supply_c = floors_c(run, EARLY_H), ceilings_c(run), curve_c(run)
    setup = Setup(site, Endpoint.of(site.mqtt, None, folder), site.name, folder)
    controller, days = Controller(site), TrialDays(setup, run.start_s)

    def policy(now: float, observation: Observation) -> Decision:
        days.begin_step(now, None)
        controller.set_shadow(days.shadow)
        decision = controller.step(now, observation)
        controller.learn(now)
        store.record(replace(decision, plan=None), observation, days.status(), {})
        if not days.hands_back:
            return decision
        k = round((now - run.start_s) / site.step_s)
        zones = {n: thermostat(site, heating_c[n][k], cooling_c[n][k]) for n in site.zones}
        return replace(decision, setpoints=Setpoints(zones, supply_c[k]))

    with closing(Store(folder, site)) as store:
        run_policy(run, policy)


def amounts(trace: Trace, end_s: float) -> dict[str, float]:
    """The totals of the steps before an instant."""
    steps = int(trace.edges.searchsorted(end_s))
    part = Trace(trace.edges[: steps + 1], {k: v[:steps] for k, v in trace.columns.items()})
    return part.totals() | {"kwh": float(part["carrier.heat.purchase_kw"] @ part.hours)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1, help="how many draws to try")
    weather = next(epw for epw in bundled_weather() if "Chicago" in epw.name)
    request = Request(
        weather=weather,
        plant=bundled_dir() / "office.idf",
        start=START - timedelta(days=SETTLE_DAYS),
        days=SETTLE_DAYS + 7 * WEEKS + 1,
        settle_days=SETTLE_DAYS,
    )
    full = None
    for seed in range(parser.parse_args().seeds):
        trial = {"start": START, "weeks": WEEKS, "seed": seed}
        run = scenario_of(change_site(load_site("office"), {"trial": trial}), request)
        site, end = run.site, START + timedelta(weeks=WEEKS)
        if full is None:
            end_s = datetime(end.year, end.month, end.day, tzinfo=site.location.zone).timestamp()
            traces = run_schedule(run, EARLY_H), run_policy(run, controller_policy(site))
            full = [amounts(trace, end_s) for trace in traces]
            for name, totals in zip(("Timer", "Controller"), full, strict=True):
                print(name, {key: round(value, 1) for key, value in totals.items()}, flush=True)
        with tempfile.TemporaryDirectory(prefix="enrima-") as folder:
            run_trial(run, Path(folder))
            found = verify_history(site, Path(folder), end)
        print(f"\nSeed {seed}: {found.sentence()} {found.to_json()['modes']}")
        estimates = {"cost_eur": found.cost_eur, "kwh": found.carriers["heat"]}
        for key, estimate in (estimates | {"co2_kg": found.co2_kg}).items():
            truth = full[0][key] - full[1][key]
            print(
                f"  {key}: {estimate.value:.1f}, from {estimate.low:.1f} to {estimate.high:.1f}; "
                f"the full runs differ by {truth:.1f}, which it "
                f"{'holds' if estimate.low <= truth <= estimate.high else 'MISSES'}",
                flush=True,
            )


if __name__ == "__main__":
    main()
