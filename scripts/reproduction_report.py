"""Run the papers' studies at full size, and write their outcome into the docs and the package.

Usage: reproduction_report.py FOLDER [STUDY ...]. FOLDER holds the checkpoints, so an interrupted
run resumes. With no STUDY, all are run; otherwise the others keep the outcome that they have.
"""

import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import pandas as pd

from mebridge.io.atomic import atomic_write
from mebridge.io.csv_writer import to_csv
from mebridge.studies.papers import verdict_rule
from mebridge.studies.papers.catalogue import STUDIES, load_table
from mebridge.studies.papers.recorded import DECIMALS, guarded_figure
from mebridge.studies.papers.reproduction import reproduce
from mebridge.studies.papers.side_by_side import Judge
from mebridge.studies.papers.table import Table, exact

ROOT = Path(__file__).resolve().parent.parent
DOCS, RECORD = ROOT / "docs", ROOT / "mebridge" / "studies" / "papers" / "full_run"


def run(study: str, folder: Path) -> None:
    table = load_table(study)
    result = reproduce(study, n_jobs=-1, checkpoint=folder / f"{study}.sqlite")
    record(table, Judge(table, result.estimates))
    # A new judge, since the verdicts rest on the record that was just written.
    cells = pd.DataFrame(map(Judge(table, result.estimates).line, table.cells))
    write(DOCS / "reproduction" / f"{study}.csv", to_csv(cells.drop(columns="strayed").round(5)))
    print(f"{study}: {result.cpu_seconds:,.0f} CPU-seconds")


def record(table: Table, judge: Judge) -> None:
    rows = {}
    for cell in table.cells:
        if figure := guarded_figure(table.name, cell):
            ours = judge.measure(cell, figure[-1], exact())
            fits = 0 if cell.formula else ours.fits
            rows[figure] = *figure, round(ours.value, DECIMALS), fits
    if rows:
        columns = ["row", "method", "term", "statistic", "ours", "fits"]
        write(RECORD / f"{table.name}.csv", to_csv(pd.DataFrame(rows.values(), columns=columns)))


def markdown(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    lines = [f"| {' | '.join(map(str, row))} |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def summary(outcomes: Mapping[str, pd.DataFrame]) -> str:
    rows = []
    for study, cells in outcomes.items():
        agree, differ = (
            (cells["verdict"] == v).sum() for v in (verdict_rule.AGREES, verdict_rule.DIFFERS)
        )
        runs = cells[cells["fits"] > 0].drop_duplicates(["row", "method"])
        failed = f"{runs['failed'].sum():,} of {runs['fits'].sum():,}" if len(runs) else ""
        counts = len(cells), agree, differ, len(cells) - agree - differ
        rows.append([f"[`{study}`](reproduction/{study}.csv)", *counts, failed])
    return markdown(["study", "cells", "agree", "differ", "not judged", "failed fits"], rows)


def misses(outcomes: Mapping[str, pd.DataFrame]) -> str:
    rows = [
        [
            *(study, cell.row, cell.method, cell.term, cell.statistic),
            *(f"{cell.published:g}", f"{cell.ours:.5f}", f"{cell.mc_error:.5f}"),
            "**undocumented**" if pd.isna(cell.note) else cell.note,
        ]
        for study, cells in outcomes.items()
        for cell in cells[cells["verdict"] == verdict_rule.DIFFERS].itertuples()
    ]
    header = "study", "row", "method", "term", "statistic", "published", "ours", "MC error", "see"
    return markdown(header, rows)


def write(path: Path, text: str) -> None:
    with atomic_write(path) as file:
        file.write(text.encode())


def main(folder: Path, studies: Sequence[str]) -> None:
    for study in studies or STUDIES:
        run(study, folder)
    outcomes = {study: pd.read_csv(DOCS / "reproduction" / f"{study}.csv") for study in STUDIES}
    page = (DOCS / "reproduction.md").read_text(encoding="utf-8")
    for name, table in (("summary", summary(outcomes)), ("misses", misses(outcomes))):
        marked = f"<!-- {name} -->\n{table}\n<!-- end -->"
        page = re.sub(f"<!-- {name} -->.*?<!-- end -->", marked, page, flags=re.DOTALL)
    write(DOCS / "reproduction.md", page)


if __name__ == "__main__":
    if len(sys.argv) < 2 or not Path(sys.argv[1]).is_dir():
        sys.exit(__doc__)
    main(Path(sys.argv[1]), sys.argv[2:])
