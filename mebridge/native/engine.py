"""Run a study on the Python engine."""

import platform
from importlib import import_module
from types import ModuleType

import numpy as np
import pandas as pd
import scipy

from mebridge._exceptions import MebridgeError
from mebridge._version import __version__
from mebridge.native.shared.log_scale import set_apart
from mebridge.numerics.threads import one_blas_thread
from mebridge.results.output import Output, Provenance
from mebridge.spec.prepared import Study


def run(study: Study, n_jobs: int) -> Output:
    with one_blas_thread():
        try:
            return set_apart(study, _method(study).fit(study, n_jobs))
        except np.linalg.LinAlgError as error:
            raise MebridgeError(
                f"A matrix could not be factorised ({error}). Look for a value or a weight that "
                "is extremely large or small beside the others."
            ) from error


def revise(study: Study, earlier: Output) -> Output:
    """Finish an earlier run in another way, for the methods that keep enough to do so."""
    with one_blas_thread():
        return set_apart(study, _method(study).revise(study, earlier))


def _method(study: Study) -> ModuleType:
    return import_module(f"mebridge.native.{study.analysis.method}")


def provenance() -> Provenance:
    versions = {"mebridge": __version__, "python": platform.python_version()}
    versions |= {package.__name__: package.__version__ for package in (np, scipy, pd)}
    return Provenance("python", "native", "native", versions)
