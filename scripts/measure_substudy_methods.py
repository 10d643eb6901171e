"""Print the table of bias and coverage in docs/substudy-designs.md.

Usage: measure_substudy_methods.py [STUDIES], the number of simulated studies in each row.
"""

import sys

import numpy as np

from mebridge import MebridgeError
from mebridge.studies.papers.freedman_data import DIFFERENTIAL, TABLE_I, TABLE_II, Scenario

METHODS = ("RC1", "RC2", "ERC", "MR", "IM")
ROWS = {
    "linear, ρ_XW = 0.71": TABLE_I[0],
    "linear, ρ_XW = 0.24": TABLE_I[4],
    "case-control, ρ_XW = 0.45": TABLE_II[6],
    "case-control, differential mean": DIFFERENTIAL[0],
    "case-control, differential variance": DIFFERENTIAL[2],
}


def cell(scenario: Scenario, method: str, studies: int) -> str:
    results = []
    for seed in range(1, studies + 1):
        try:
            fit = scenario.fit(method, scenario.simulate(seed), seed=-seed)
        except MebridgeError:
            continue
        low, high = fit.conf_int().loc["w"]
        results.append((fit.params["w"], low <= scenario.beta <= high))
    estimates, covered = np.transpose(results)
    refused = f", {studies - len(results)} refused" if len(results) < studies else ""
    return f"{estimates.mean():.3f} ({estimates.std(ddof=1):.3f}) {covered.mean():.1%}{refused}"


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 500
    print("| study |", " | ".join(METHODS), "|\n" + "|---" * (len(METHODS) + 1) + "|")
    for label, each in ROWS.items():
        print(f"| {label} |", " | ".join(cell(each, m, count) for m in METHODS), "|", flush=True)
