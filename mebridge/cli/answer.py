"""``mebridge answer``, which the R package calls. It is not for people, and is not public."""

import json
from typing import IO

import click


@click.command(hidden=True)
@click.argument("request", type=click.File(encoding="utf-8"))
@click.argument("path")
def answer(request: IO[str], path: str) -> None:
    """Run the analysis in REQUEST on the Python engine, and write the answer to PATH for R."""
    from mebridge.audit.r_session import answer_to
    from mebridge.audit.r_source import r_value
    from mebridge.io.atomic import atomic_write

    text = r_value(answer_to(json.load(request)))
    with atomic_write(path) as file:
        file.write(f"{text}\n".encode())
