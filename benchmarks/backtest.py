"""Fit designs to the storms of 1996 to 2008, and cost them on 2009 to 2021."""

import instances
import pandas as pd
from measure import print_header, print_row

from pyomo_reliable import Scenarios, estimate_failure, models

MONTHS_FITTED = 13 * 12


def main():
    storms = pd.read_csv(instances.DATA / "daskin" / "storms49.csv", index_col="month")
    storms.columns = storms.columns.astype(int)
    past, future = storms.iloc[:MONTHS_FITTED], storms.iloc[MONTHS_FITTED:]
    frequency, cautious = estimate_failure(past), estimate_failure(past, confidence=0.95)
    print_header(
        "design", "open", "nothing down", "1996 to 2008", "2009 to 2021", "its worst month"
    )
    for name, failure, law in (
        ("usual", frequency, "none"),
        ("independent", frequency, "independent"),
        ("worst case", frequency, "worst_case"),
        ("worst case, 95% upper bounds", cautious, "worst_case"),
        ("history-fitted", frequency, Scenarios.from_history(past)),
    ):
        network = models.Network(**instances.daskin(49) | {"failure": failure}, distribution=law)
        design = network.solve(rel_gap=1e-6).open_sites
        laws = ("none", Scenarios.from_history(past), Scenarios.from_history(future))
        costs = [network.evaluate(design, law) for law in laws]
        worst = costs[-1].first_stage + max(scenario.cost for scenario in costs[-1].scenarios)
        totals = [*(cost.total for cost in costs), worst]
        print_row(name, " ".join(map(str, design)), *(f"{total:,.0f}" for total in totals))


if __name__ == "__main__":
    main()
