"""The fits to completed data sets, for the methods that impute."""

import numpy as np

from mebridge._progress import progress
from mebridge._typing import Floats
from mebridge.native.shared.model import fit_model
from mebridge.numerics.fits import Refits
from mebridge.spec.prepared import Study


def fit_completed(
    study: Study, imputed: Floats, column: int, start: Floats | None = None
) -> Refits:
    """``imputed`` has a row for each data set, from which this column of the design is rebuilt."""
    (variable,), term = study.analysis._error_prone, study.design.columns[column]
    sample, family = study.sample, study.analysis.family
    # The refits are based on an imputation, since W may be on quite another scale than X.
    matrix = sample.matrix.copy(order="F")
    matrix[:, column] = term.evaluate({variable: imputed[0]})
    base = fit_model(matrix, study.design.names, sample, family, start, "a completed data set")
    refitter = family.model.refitter(matrix, [column], base)
    size, blocks = refitter.block_size, []
    with progress("Fitting the completed data sets", len(imputed)) as advance:
        for first in range(0, len(imputed), size):
            blocks.append(refitter.fit([term.evaluate({variable: imputed[first : first + size]})]))
            advance(len(blocks[-1].succeeded))
    return Refits(
        np.concatenate([block.coefficients for block in blocks]),
        np.concatenate([block.covariances for block in blocks]),
        np.concatenate([block.succeeded for block in blocks]),
    )
