"""What a day's fault in any one sensor costs over a fortnight.

It exits with 1 if a case costs over 2% more than the dearer of a clean run and the rules, or leaves
over 1 K·h more cold than the clean run.
"""

import argparse
import re
import sys
from datetime import date
from pathlib import Path

from enrima_ctl.site import load_site
from enrima_sim.baselines.rules import run_rules, tune_rules
from enrima_sim.runs.backtest import Request, scenario_of
from enrima_sim.runs.faults import draw_faults, run_with, with_meters


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("site")
    parser.add_argument("--weather", type=Path)
    parser.add_argument("--prices", type=Path)
    parser.add_argument("--start", type=date.fromisoformat)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--meters", action="store_true", help="add heat, load and sun meters")
    parser.add_argument("--only", default="", help='a pattern for cases like "heat/main dead"')
    given = vars(parser.parse_args())
    site, pattern = load_site(given.pop("site")), given.pop("only")
    site = with_meters(site) if given.pop("meters") else site
    scenario = scenario_of(site, Request(days=14, settle_days=0, **given))
    clean, rules = run_with(scenario), run_rules(scenario, tune_rules(scenario)).totals()
    print(f"clean {clean.cost_eur:.2f}, {clean.too_cold_kh:.2f} K·h, named {sorted(clean.named)}")
    print(f"rules {rules['cost_eur']:.2f}, {rules['too_cold_kh']:.2f} K·h", flush=True)
    most_eur, failed = 1.02 * max(clean.cost_eur, rules["cost_eur"]), 0
    for fault in draw_faults(scenario, clean.heard):
        if re.search(pattern, case := f"{fault.reading} {fault.kind}"):
            run = run_with(scenario, fault)
            colder_kh = run.too_cold_kh - clean.too_cold_kh
            is_bad = run.cost_eur > most_eur or colder_kh > 1
            failed += is_bad
            print(
                f"{case:32} {run.cost_eur / clean.cost_eur - 1:+7.2%} {colder_kh:+6.2f} K·h",
                "named" if fault.reading in run.named else "-",
                *sorted(run.named - {fault.reading}),
                "FAILED" * is_bad,
                flush=True,
            )
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
