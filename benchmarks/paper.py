"""The study of Lu, Ran and Shen (2015): python benchmarks/paper.py [FOLDER].

Prints Table 5 beside the paper's values, and writes the data of Figures 3 to 6 to FOLDER as CSV.
"""

import argparse
from pathlib import Path

import instances
import pandas as pd

from pyomo_reliable import models, studies

PARAMETERS = ["alpha", "omega", "theta"]
HALVES = {"robust": "worst case", "independent": "independent"}


def network(alpha, omega, theta):
    return models.Network(**instances.daskin(49, alpha, theta, omega))


def show(title, table, digits=2):
    print(f"\n{title}\n{table.round(digits).to_string()}")


def table_5(paper, cases):
    ours = studies.sweep(network, cases)
    table = paper[PARAMETERS].copy()
    for half, law in HALVES.items():
        for symbol, name, unit in (
            ("n", "sites", 1),
            ("z", "total", 1e5),
            ("regret", "regret", 1e5),
        ):
            table[f"{symbol}_{half}"] = ours[f"{law}: {name}"] / unit
            table[f"paper {symbol}_{half}"] = paper[f"{symbol}_{half}"]
        show(f"Table 5, {half} half (costs in 100,000)", table.filter(regex=f"^[aot]|_{half}"))
        apart = (table[f"z_{half}"] / paper[f"z_{half}"] - 1).abs().max()
        agreeing = sum(table[f"n_{half}"] == paper[f"n_{half}"])
        print(
            f"n agrees in {agreeing} of {len(paper)} rows, and z within {apart:.3%}. "
            f"Our largest gap is {ours[f'{law}: gap'].max():.4%}. "
            f"Mean regret: {ours[f'{law}: regret'].mean():,.0f}; "
            f"the paper's rows give {1e5 * paper[f'regret_{half}'].mean():,.0f}."
        )
    print("Statuses:", ours["status"].value_counts().to_dict())
    return ours


def figure_3(sweep):
    regrets = [f"{law}: regret" for law in HALVES.values()]
    return pd.concat({name: sweep.groupby(name)[regrets].mean() for name in PARAMETERS})


def mean_over(cases, study, by, **options):
    tables = pd.concat(study(network(**case), progress=False, **options) for case in cases)
    return tables.groupby(by, as_index=False).mean(numeric_only=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    folder = parser.parse_args().folder
    paper = pd.read_csv(instances.DATA / "reference" / "table5.csv")
    cases = paper[PARAMETERS].to_dict("records")
    tables = {"table5": table_5(paper, cases)}
    tables["figure3"] = figure_3(tables["table5"])
    show("Figure 3: mean regret", tables["figure3"], 0)

    for name, copula in (("mixture", False), ("copula", True)):
        betas = [0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.6, 0.8, 1]
        curve = mean_over(cases, studies.correlation_curve, "beta", betas=betas, copula=copula)
        tables[f"figure4_{name}"] = curve
        show(f"Figure 4, {name}: crossover at beta {studies.crossover(curve):.3f}", curve)

    frontier = mean_over(cases, studies.frontier, "gamma")
    for name in ("benefit", "cost"):
        frontier[f"{name} %"] = 100 * frontier[name] / frontier[name].iloc[-1]
    tables["figures5and6"] = frontier
    show("Figures 5 and 6: means over the rows of Table 5", frontier, 1)

    if folder:
        folder.mkdir(parents=True, exist_ok=True)
        for name, table in tables.items():
            table.to_csv(folder / f"{name}.csv", index=name == "figure3")


if __name__ == "__main__":
    main()
