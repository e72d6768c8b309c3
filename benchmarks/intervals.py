"""How often the 90% intervals of ``enrima verify`` hold a known saving, and its false verdicts."""

import argparse
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from verify.test_coverage import before_after_coverage, false_verdicts, trial_coverage


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    cases = (args.cases, args.seed)
    print("A trial of 12 weeks:", trial_coverage(*cases), flush=True)
    print("13 weeks before, 8 after:", before_after_coverage(*cases), flush=True)
    print("A year before, 13 weeks after:", before_after_coverage(*cases, 364, 91), flush=True)
    print("Any verdict with no saving, looking daily:", false_verdicts(*cases))


if __name__ == "__main__":
    main()
