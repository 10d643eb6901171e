"""The public function for moment reconstruction."""

from typing import Any, cast

from mebridge.api.engines import Engine, run_call
from mebridge.results.methods.moment_reconstruction import ReconstructionFit


def moment_reconstruction(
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
) -> ReconstructionFit:
    """Fit a variable rebuilt to have the true one's first two moments (Freedman and others 2008).

    Serves linear and logistic regression with one error-prone variable. The variable itself is
    ``fit.reconstructed``. The arguments not listed are those of ``naive``.

    Parameters
    ----------
    error
        ``Markers`` or internal ``Validation``, which allow biased and differential error; or
        ``Known`` or ``Replicates``, for classical error.
    variance
        ``"sandwich"`` and ``"bootstrap"`` include the uncertainty of the reconstruction;
        ``"model"`` does not.
    """
    return cast(ReconstructionFit, run_call("moment_reconstruction", locals()))
