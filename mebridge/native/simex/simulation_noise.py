"""What a finite number of simulations adds to the jackknife's uncertainty (docs/units.md).

An estimator with units cannot have the asymptotic variance, which counts this noise, and is often
slow enough to be given few simulations.
"""

import numpy as np

from mebridge._typing import Floats
from mebridge.native.simex.simulation import Curves
from mebridge.numerics.extrapolation import fit_extrapolant
from mebridge.spec.analysis import Analysis


def with_simulation_noise(
    analysis: Analysis, curves: Curves, jackknife: Floats, df: Floats | float
) -> tuple[Floats, Floats]:
    """The covariance, and Satterthwaite's degrees of freedom for each term."""
    options, spreads = analysis.options, curves.spreads
    assert spreads is not None
    refits = (options["simulations"] - curves.failures)[:, None]
    variances = np.diagonal(curves.jackknife, axis1=1, axis2=2)
    on_means, on_variances = (
        fit_extrapolant(options[kind], curves.lambdas, table).weights()[1:]
        for kind, table in (("extrapolation", curves.means), ("variance_extrapolation", variances))
    )
    covariance = jackknife + np.einsum("lj,ljk,lk->jk", on_means / refits, spreads, on_means)
    parts = (on_means**2 / refits - on_variances) * np.diagonal(spreads, axis1=1, axis2=2)
    unsteadiness = np.sum(parts**2 / (refits - 1), axis=0) / np.diag(covariance) ** 2
    return covariance, 1 / (1 / df + unsteadiness)
