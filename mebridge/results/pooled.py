"""The result of pooling analyses that the user ran."""

from dataclasses import dataclass

import pandas as pd

from mebridge._pickling import stored
from mebridge.results.fit import Fit
from mebridge.results.inference import Wald, wald


@stored
@dataclass(frozen=True, eq=False, repr=False)
class PooledEstimates:
    """Pooled estimates, with the inference of a ``Fit``.

    Attributes
    ----------
    params, df
        The estimates and their degrees of freedom, by term.
    fell_back
        The terms whose variance under Reiter's rule was not positive, and took the fallback.
    """

    params: pd.Series
    df: pd.Series
    fell_back: tuple[object, ...]
    _covariance: pd.DataFrame

    # These need only the estimates, their covariance and their degrees of freedom.
    bse, tvalues, pvalues = vars(Fit)["bse"], vars(Fit)["tvalues"], vars(Fit)["pvalues"]
    cov_params, conf_int, tidy = vars(Fit)["cov_params"], vars(Fit)["conf_int"], vars(Fit)["tidy"]

    def _inference(self) -> Wald:
        return wald(self)

    def __repr__(self) -> str:
        return str(self.tidy().assign(df=self.df.to_numpy()).to_string(index=False))
