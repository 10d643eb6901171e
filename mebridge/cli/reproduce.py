"""``mebridge reproduce``."""

import json
from typing import TYPE_CHECKING

import click

from mebridge.cli._scheduler import workers
from mebridge.cli._study_flags import study_flags
from mebridge.cli._warnings import shown_warnings
from mebridge.studies.papers.catalogue import STUDIES

if TYPE_CHECKING:
    from mebridge.studies.papers.reproduction import Reproduction


@click.command(
    short_help="Rerun a paper's simulation study, and judge every cell.",
    epilog="\b\nStudies:\n" + "\n".join(f"  {name}" for name in STUDIES),
)
@click.argument("study")
@click.option("--replications", type=int, help="Simulated studies a row; by default the paper's.")
@click.option("--row", "rows", type=int, multiple=True, help="Only this row. May be repeated.")
@click.option("--method", "methods", multiple=True, help="Only this method. May be repeated.")
@study_flags
def reproduce(
    study: str,
    replications: int | None,
    rows: tuple[int, ...],
    methods: tuple[str, ...],
    seed: int,
    n_jobs: int,
    scheduler: str | None,
    checkpoint: str | None,
    form: str,
) -> int:
    """Run STUDY through the public methods, and set each cell beside the published one.

    Exits with 1 if a cell differs other than as documented, or has too few fits to judge.
    """
    from mebridge.studies.papers import reproduction

    with workers(scheduler, n_jobs) as jobs, shown_warnings():
        result = reproduction.reproduce(
            study,
            replications=replications,
            rows=rows or None,
            methods=methods or None,
            seed=seed,
            n_jobs=jobs,
            checkpoint=checkpoint,
        )
    click.echo(_rendered(result, form).rstrip("\n"))
    click.echo(f"The fits took {result.cpu_seconds:,.0f} CPU-seconds.", err=True)
    return 0 if result.passed else 1


def _rendered(result: "Reproduction", form: str) -> str:
    from mebridge.io.csv_writer import to_csv

    if form != "json":
        return to_csv(result.cells) if form == "csv" else str(result)
    cells = result.cells.astype(object).where(result.cells.notna(), None).to_dict("records")
    about = {name: getattr(result, name) for name in ("study", "title", "passed", "full_size")}
    return json.dumps(about | {"cells": cells}, indent=2, allow_nan=False)
