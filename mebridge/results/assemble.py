"""Turn an engine's output into a Fit, refusing numbers that cannot be right."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from importlib import import_module
from importlib.util import find_spec

import numpy as np
import pandas as pd

from mebridge._exceptions import MebridgeError, quoted
from mebridge.results.fit import Fit
from mebridge.results.output import Estimate, Output, Provenance
from mebridge.results.steps import Steps
from mebridge.results.supplied import SavedFit, SuppliedFit
from mebridge.spec.analysis import Analysis
from mebridge.spec.prepared import Study

_DATA_STEPS = ("rows used", "design matrix", "outcome")


def assemble(
    study: Study, output: Output, provenance: Provenance, revise: Callable[[Fit, Analysis], Fit]
) -> Fit:
    estimate, steps = output.estimate, Steps(output.steps)
    _check_numbers(estimate, "covariance" in provenance.omits)
    naive = None
    if output.naive is not None:
        naive = assemble(
            replace(
                study, analysis=study.analysis._spec.naive_analysis(study.analysis), warnings=()
            ),
            Output(output.naive, None, [s for s in output.steps if s.name in _DATA_STEPS]),
            _naive_provenance(provenance),
            revise,
        )
    terms = pd.Index(estimate.terms)
    # A method's own class reads steps that a user's script does not report.
    fit_class = SuppliedFit if provenance._is_foreign else _fit_class(study.analysis.method)
    return (SavedFit if provenance._is_saved else fit_class)(
        params=pd.Series(estimate.values, terms, copy=True),
        df=pd.Series(estimate.df, terms, copy=True),
        nobs=int(steps._steps["rows used"].values[0, 0]),
        warnings=tuple(dict.fromkeys([*study.warnings, *output.warnings])),
        analysis=study.analysis,
        provenance=provenance,
        steps=steps,
        _covariance=pd.DataFrame(estimate.covariance, terms, terms, copy=True),
        _naive=naive,
        _study=study,
        _output=output,
        _revise=revise,
    )


def _naive_provenance(provenance: Provenance) -> Provenance:
    credited = provenance.credited
    if provenance.engine == "python" or (credited is None and not provenance._is_foreign):
        return replace(provenance, notes=())
    if credited and "naive estimates" in credited:
        own = ["terms", "estimates"]
        own += ["standard errors", "covariance"] if "naive standard errors" in credited else []
        shared = [name for name in credited if name in _DATA_STEPS]
        omits = ("degrees of freedom",) if provenance._is_foreign else ()
        return replace(provenance, notes=(), omits=omits, credited=(*shared, *own))
    versions = {name: provenance.versions[name] for name in ("R", "r_reference")}
    return Provenance("r", "bundled", "bundled", versions, live=provenance.live, credited=())


def _check_numbers(estimate: Estimate, variances_only: bool) -> None:
    finite = np.isfinite(estimate.covariance)
    sound = np.isfinite(estimate.values) & (np.diag(finite) if variances_only else finite.all(0))
    sound &= np.diag(estimate.covariance) >= 0
    if not sound.all():
        raise MebridgeError(
            f"The estimate or variance of {quoted(np.array(estimate.terms)[~sound])} is not a "
            "usable number. Rescale any column whose values are extremely large or small."
        )


@cache
def _fit_class(method: str) -> type[Fit]:
    module = f"mebridge.results.methods.{method}"
    return import_module(module).FIT_CLASS if find_spec(module) else Fit
