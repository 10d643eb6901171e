"""What the exact covariates leave of each measure, and the check that its error fits in that."""

from collections.abc import Sequence

import numpy as np

from mebridge._typing import Floats
from mebridge.native.shared.error_covariance import check_error_fits, unbiased_weights
from mebridge.numerics.linalg import independent_columns, orthogonalise
from mebridge.spec.errors.kinds import additive_label
from mebridge.spec.prepared import Study
from mebridge.spec.sample import Sample


def exact_basis(exact: Floats, root_weights: Floats | float = 1.0) -> Floats:
    """Orthogonal columns of squared length n that span a constant and ``exact``, once weighted."""
    columns = root_weights * np.column_stack([np.ones(len(exact)), exact])
    return orthogonalise(columns[:, independent_columns(columns)]).q


def check_error_size(
    study: Study,
    sample: Sample,
    variables: Sequence[str],
    covariances: Floats,
    logged: Sequence[str] = (),
) -> None:
    """``covariances`` has the error covariance of ``variables`` for each row, or one for all."""
    root, values = np.sqrt(sample.weights)[:, None], sample.values
    varying = study.design.using(study.analysis._error_prone)
    q = exact_basis(np.delete(sample.matrix, varying, axis=1), root)
    measured = root * np.column_stack(
        [np.log(values[v]) if v in logged else values[v] for v in variables]
    )
    labels = [additive_label(name, logged) for name in variables]
    residuals = measured - q @ (q.T @ measured) / len(q)
    shares = unbiased_weights(sample.weights)
    by_row = np.broadcast_to(covariances, (len(q), *covariances.shape[1:]))
    error = np.einsum("i,iab->ab", shares, by_row)
    check_error_fits(labels, residuals.T @ residuals / shares.sum(), error / shares.sum())
