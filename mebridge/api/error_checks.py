"""The public function that checks an error model."""

from typing import Any

import pandas as pd

from mebridge.native import engine as native
from mebridge.native.error_checks import check
from mebridge.results.error_checks import ErrorCheck
from mebridge.spec.error_checks import prepare_error_data
from mebridge.spec.options import one_of


def check_error_model(
    data: Any,
    error: Any,
    *,
    outcome: str | None = None,
    alpha: float = 0.05,
    engine: str = "python",
) -> ErrorCheck:
    """Estimate the error's size, and test whether it is classical, normal and nondifferential.

    The result has ``summary()``, ``tidy()``, ``plot()``, ``reliability`` and ``findings``. For a
    misclassification it has the ``matrix`` too, and tests how the validated rows were chosen.

    Parameters
    ----------
    data
        The table. It is not used, and may be None, if ``error`` has an external one.
    error
        One ``Replicates``, ``Validation``, or ``Misclassification`` with ``truth``.
    outcome
        A column by which to compare the error: a trend for numbers, and groups for text.
    alpha
        The level of the intervals, and at which a test becomes a finding.
    engine
        ``"python"``, or ``"r"`` for the bundled R code.
    """
    one_of("engine", engine, ("python", "r", "r:bundled"))
    prepared = prepare_error_data(data, error, outcome, alpha)
    if engine == "python":
        (estimates, tests), provenance = check(prepared), native.provenance()
    else:
        from mebridge.rbridge.error_checks import check as check_in_r

        estimates, tests, provenance = check_in_r(prepared)
    return ErrorCheck(
        pd.DataFrame.from_dict(estimates, "index", float, ["estimate", "conf.low", "conf.high"]),
        pd.DataFrame.from_dict(tests, "index", float, ["statistic", "num.df", "den.df", "p.value"]),
        provenance,
        prepared,
    )
