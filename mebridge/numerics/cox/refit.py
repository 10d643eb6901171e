"""Many fits of one Cox model that differ in a few columns, a block of data sets at a time.

The risk sets are built once. A data set that plain Newton steps do not settle goes to the careful
single fit, which decides whether it has failed.
"""

from collections.abc import Sequence

import numpy as np

from mebridge._typing import Bools, Floats
from mebridge.numerics.cox.fit import CoxFit, PartialLikelihood, fit_cox
from mebridge.numerics.fits import NewtonRefitter, NoConvergenceError, Refits, ScoreTotals
from mebridge.numerics.linalg import CollinearError

_BLOCK_CELLS = 2**18
_MOST_STEPS = 12
# The information is from before the last step, so this also bounds the covariance's error.
_SETTLED_STEP = 2e-8


class CoxRefitter(NewtonRefitter):
    """Refits ``base``, whose design is ``matrix``, with new ``varying`` columns."""

    def __init__(self, matrix: Floats, varying: list[int], base: CoxFit) -> None:
        super().__init__(len(matrix), base.basis.r_inverse)
        self._response, self._q, self._start = base.response, base.basis.q, base.rotated
        self._originals, self._unmix = matrix.T[varying], base.basis.r_inverse[varying]
        self.block_size = max(1, _BLOCK_CELLS // matrix.size)

    def fit(
        self,
        columns: Sequence[Floats],
        totals: ScoreTotals | None = None,
        outcomes: Floats | None = None,
    ) -> Refits:
        assert outcomes is None, "The risk sets are fixed."
        changes = np.stack(columns) - self._originals[:, None]
        x = np.tensordot(changes.T, self._unmix, 1) + self._q[:, None]
        with np.errstate(all="ignore"):
            rotated, succeeded, point = self._newton(x)
            information = point.information
            if totals:
                totals.scores += point.score_residuals()[:, succeeded].sum(axis=1).T
        for b in np.flatnonzero(~succeeded):
            try:
                fit = fit_cox(x[:, b], self._response, self._start)
            except (CollinearError, NoConvergenceError):
                continue
            rotated[b], succeeded[b], r = fit.coefficients, True, fit.basis.r
            information[b] = r.T @ fit.partial.information[0] @ r
            if totals:
                totals.scores += (fit.partial.score_residuals()[:, 0] @ r).T
        return self._finish(rotated, information, succeeded, totals)

    def _newton(self, x: Floats) -> tuple[Floats, Bools, PartialLikelihood]:
        """The coefficients, which of them settled, and the point before the last step."""
        rotated = np.tile(self._start, (x.shape[1], 1))
        for _ in range(_MOST_STEPS):
            point = PartialLikelihood(x, rotated, self._response, careful=False)
            sound = point.is_curved() & point.is_accurate()
            step = np.linalg.solve(point.information[sound], point.gradient()[sound, :, None])
            rotated[sound] += step[..., 0]
            settled = sound.copy()
            settled[sound] = np.abs(step).max(axis=(1, 2)) < _SETTLED_STEP
            if (settled == sound).all():
                break
        return rotated, settled, point
