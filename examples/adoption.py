"""How fast a product spreads, given the share of the energy bill that it saves.

This is the epidemic model of EnRiMa deliverable D7.3, Appendix C (Eqs. 54 to 57), with its
parameters. Run it as ``python examples/adoption.py 10 --outreach``.
"""

import argparse
import math

FLOOR_SPACE_M2 = 797e6  # Large non-residential buildings of 1975 to 1990, in the EU15.
YEARS = range(2015, 2026)


def propensity(saving_percent: float) -> float:
    """The share of informed owners who adopt in a year (Eq. 55, which gives per cent)."""
    a, b, c = 200, 0.4, 60
    return (c / (1 + a * math.exp(-b * saving_percent)) - c / (1 + a)) / 100


def adopted_shares(saving_percent: float, outreach: bool = False) -> dict[int, float]:
    """The share of the floor space that has adopted by the end of each year."""
    told, word_of_mouth = (0.1, 0.9) if outreach else (0.02, 0.98)
    share, shares = 0.0, {}
    for year in YEARS:
        # Eq. 54 prints this year's total as what is taken. Last year's gives the text's 85%.
        share += (told + word_of_mouth * share) * propensity(saving_percent) * (1 - share)
        shares[year] = share
    return shares


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("saving", type=float, help="per cent of the energy bill")
    parser.add_argument("--outreach", action="store_true", help="with a government programme")
    args = parser.parse_args()
    if not 0 <= args.saving <= 100:
        parser.error("the saving is a percentage, from 0 to 100")
    print("Year  Share  Million m²")
    for year, share in adopted_shares(args.saving, args.outreach).items():
        print(f"{year}  {share:5.1%}  {share * FLOOR_SPACE_M2 / 1e6:10.1f}")
