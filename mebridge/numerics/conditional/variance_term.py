"""A log-linear model whose predictor has the further term β′Qᵢβ / 2, with Qᵢ = Lᵢ′CᵢLᵢ."""

from collections.abc import Callable

import numpy as np

from mebridge._typing import Floats
from mebridge.numerics.cox.fit import CoxFit
from mebridge.numerics.fits import ModelFit, NoConvergenceError
from mebridge.numerics.glm.fit import GlmFit

_MOST_REFITS = 100
_SETTLED_STEP = 1e-10


class VarianceTerm:
    """β is the fixed point of refits with the columns x̂ᵢ + Qᵢβ and the offset less β′Qᵢβ / 2.

    ``loadings`` are rows × ``columns`` × variables. ``refit`` takes a matrix, an addition to the
    offset, and a start.
    """

    def __init__(
        self,
        matrix: Floats,
        columns: list[int],
        loadings: Floats,
        covariance: Floats,
        refit: Callable[[Floats, Floats, Floats], ModelFit],
        start: Floats,
    ) -> None:
        self._columns, self._loadings, self._covariance = columns, loadings, covariance
        beta, tangent = start, matrix.copy(order="F")
        for count in range(_MOST_REFITS):
            self._effects = beta[columns] @ loadings
            self._spread = np.einsum("iab,ib->ia", covariance, self._effects)
            self._gradient = np.einsum("ija,ia->ij", loadings, self._spread)
            tangent[:, columns] = matrix[:, columns] + self._gradient
            self.model = refit(tangent, -self._gradient @ beta[columns] / 2, beta)
            step: Floats = self.model.coefficients - beta
            if abs(self.model.basis.r @ step).max() <= _SETTLED_STEP:
                return
            if count:  # Refits alone converge linearly. Near a maximum, Newton's step is better.
                feedback = self._feedback(*self._sensitivities())
                if np.linalg.eigvals(feedback).real.max() < 1 / 2:
                    step = np.linalg.solve(np.eye(len(beta)) - feedback, step)
            beta = beta + step
        raise NoConvergenceError(step)

    def pull_back(self) -> tuple[Floats, Floats, Floats]:
        """The last refit's derivatives in mᵢ and Cᵢ, and a matrix by which to multiply any
        influence on that refit, for its effect on the next refit and on all that follow.
        """
        on_mean, on_offset = self._sensitivities()
        effects = self._effects[:, None]
        on_cov = (on_mean - on_offset[..., None] * effects / 2)[..., None] * effects[..., None, :]
        feedback = self._feedback(on_mean, on_offset)
        return on_mean, on_cov, np.linalg.inv(np.eye(len(feedback)) - feedback).T

    def _sensitivities(self) -> tuple[Floats, Floats]:
        assert isinstance(self.model, GlmFit | CoxFit)
        on_columns = np.stack([self.model.sensitivity(j) for j in self._columns], axis=2)
        return on_columns @ self._loadings, self.model.offset_sensitivity()

    def _feedback(self, on_mean: Floats, on_offset: Floats) -> Floats:
        """The derivative of a refit in the β that it was built from."""
        size = on_offset.shape[1]
        through_columns = np.tensordot(on_mean @ self._covariance, self._loadings, ([0, 2], [0, 2]))
        feedback = np.zeros((size, size))
        feedback[:, self._columns] = through_columns - on_offset.T @ self._gradient
        return feedback
