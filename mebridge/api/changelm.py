"""The public function for change from an error-prone baseline."""

from typing import Any, cast

from mebridge.api.engines import Engine, run_call
from mebridge.results.methods.changelm import ChangeFit


def changelm(
    formula: str,
    data: Any,
    error: Any,
    *,
    family: Any = "gaussian",
    link: str | None = None,
    weights: Any = None,
    variance: str = "sandwich",
    bootstrap: int | None = None,
    interval: str = "wald",
    cluster: str | None = None,
    design: str = "cohort",
    seed: int | None = None,
    engine: Engine = "python",
    n_jobs: int = 1,
) -> ChangeFit:
    """Regress follow-up minus baseline on predictors and the true baseline (Yanez and others).

    Assumes classical error in the baseline, uncorrelated with the error in the follow-up. The
    baseline's coefficient has the baseline's name. The fit has ``naive`` and
    ``naive_without_baseline``. The arguments not listed are those of ``method_of_moments``.

    Parameters
    ----------
    formula
        The follow-up measurement and the predictors, such as ``"after ~ age + sex"``.
    error
        Names the baseline column, as in ``Known("before", reliability=0.7)``. With
        ``Replicates("before", ["before", "again"])`` the baseline is still the column ``before``,
        and the replicates give only its error variance. In a list, the baseline is the variable
        that the formula leaves out, and the rest are error-prone predictors.
    variance
        ``"sandwich"`` is the variance of the paper's appendix. Both it and ``"bootstrap"`` include
        the uncertainty of an error variance from replicates; ``"model"`` does not.
    """
    return cast(ChangeFit, run_call("changelm", locals()))
