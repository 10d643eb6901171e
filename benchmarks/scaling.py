"""Each method at ten times the usual size: the first fixture of each kind, with rows resampled."""

from collections.abc import Iterator
from functools import partial

import mebridge as mb
from benchmarks.harness import Comparison
from mebridge.audit.fixtures import load_fixtures
from mebridge.io.analysis_file import analysis_and_data


def comparisons() -> Iterator[Comparison]:
    seen = set()
    for fixture in load_fixtures():
        kind = (fixture.name.split("/")[0], fixture.fields["method"])
        if kind in seen:
            continue
        seen.add(kind)
        analysis, data = analysis_and_data(fixture.fields, fixture.root / "data")
        if analysis._model.is_matched:  # Its sets would grow. outcome_models.py adds sets instead.
            continue
        usual, large = (
            partial(mb.run, analysis, data.sample(n, replace=True, random_state=1))
            for n in (2_000, 20_000)
        )
        job = f"{fixture.name}, 20,000 rows"
        yield Comparison(job, large, "2,000 rows", usual, target=1, times=12, trace_peer=True)
