"""The public function for classical calibration."""

from typing import Any

from mebridge.api.engines import Engine, run_call
from mebridge.results.fit import Fit


def classical_calibration(
    formula: str,
    data: Any,
    error: Any,
    *,
    family: Any = "gaussian",
    link: str | None = None,
    weights: Any = None,
    variance: str | None = None,
    bootstrap: int | None = None,
    interval: str = "wald",
    cluster: str | None = None,
    design: str = "cohort",
    seed: int | None = None,
    engine: Engine = "python",
    n_jobs: int = 1,
) -> Fit:
    """Read each true value off the calibration's regression of W on X, then fit.

    This is a laboratory's usual practice, and a comparator for ``mi_ec``. It corrects the scale of
    the measure but leaves the attenuation. The arguments not listed are those of ``naive``.

    Parameters
    ----------
    error
        A ``CalibrationSummary``, or a ``Validation`` with an external table.
    variance
        ``"model"`` ignores the uncertainty of the calibration. ``"bootstrap"`` includes it, and
        needs the table. The default is the first, or with a description's ``unit`` the second.
    """
    return run_call("classical_calibration", locals())
