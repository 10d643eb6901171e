"""Fits that summarise Markov chains, which two engines cannot draw alike."""

import numpy as np
import pandas as pd

from mebridge._exceptions import MebridgeError, quoted
from mebridge._typing import Floats
from mebridge.results.fit import Fit
from mebridge.results.inference import HighestDensity, Wald

MOST_R_HAT = 1.05
LEAST_EFFECTIVE_DRAWS = 200


class SampledFit(Fit):
    """``params`` are posterior means. ``compare`` allows for their Monte Carlo errors.

    The engine supplies the steps in ``SAMPLED_STEPS``, and the extras ``draws`` and ``interval``.
    A user's script supplies neither, and its fit then behaves as any other.
    """

    SAMPLED_STEPS = ("posterior summary", "monte carlo errors", "diagnostics")

    @property
    def draws(self) -> pd.DataFrame:
        """The coefficients after warm-up: a column for each term, indexed by chain and draw."""
        draws = self._chains()
        index = pd.MultiIndex.from_product(
            [range(1, draws.shape[1] + 1), range(1, len(draws) + 1)], names=["chain", "draw"]
        )
        return pd.DataFrame(np.vstack(list(draws.swapaxes(0, 1))), index, self.params.index)

    @property
    def diagnostics(self) -> pd.DataFrame:
        """By term: R-hat, the effective sample size, and the Monte Carlo error of the mean."""
        if not self._is_sampled:
            raise MebridgeError("This fit's script reports no chains. Use engine='python' or 'r'.")
        return self.steps["diagnostics"].T.assign(mcse=self.steps["monte carlo errors"].loc["mean"])

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Highest-density intervals: the shortest that hold 1 − ``alpha`` of the draws."""
        if not self._is_sampled or alpha != 0.05:
            return super().conf_int(alpha)
        return pd.DataFrame(self._output.extras["interval"], self.params.index, [0, 1], copy=True)

    def _inference(self, weights: Floats | None = None) -> Wald:
        usual = super()._inference(weights)
        if not self._is_sampled:
            return usual

        def draws() -> Floats:
            chains = self._chains().reshape(-1, len(self.params))
            return chains if weights is None else chains @ weights.T

        return HighestDensity(usual.estimates, usual.errors, usual.df, draws)

    @property
    def _is_sampled(self) -> bool:
        return all(name in self.steps for name in self.SAMPLED_STEPS)

    def _chains(self) -> Floats:
        if "draws" not in self._output.extras:
            raise MebridgeError(
                "A recorded or supplied fit has no draws. Run it with engine='python' or 'r'."
            )
        return self._output.extras["draws"]

    def _mixing_warnings(self) -> list[str]:
        table = self.diagnostics
        poor = table[~((table.r_hat <= MOST_R_HAT) & (table.ess >= LEAST_EFFECTIVE_DRAWS))]
        if poor.empty:
            return []
        return [
            f"The chains have mixed poorly for {quoted(poor.index)}: R-hat is up to "
            f"{poor.r_hat.max():.3f} (at most {MOST_R_HAT} is wanted) and the effective sample "
            f"size down to {poor.ess.min():.0f} (at least {LEAST_EFFECTIVE_DRAWS}). Raise draws= "
            "and warmup= before using these numbers."
        ]
