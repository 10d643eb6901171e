"""Correct regressions for measurement error in covariates, and prove the answers against R.

The names in ``__all__`` and the module ``mebridge.testing`` are the public API. Everything else is
private and may change.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from mebridge import _pickling as _pickling  # Lets older pickles find their classes.
from mebridge._version import __version__ as __version__

# Each name loads on first use, so that `mebridge --help` needs no numerical library.
_HOMES = {
    "Agreement": "audit.agreement",
    "Analysis": "spec.analysis",
    "CalibrationSummary": "spec.errors.calibration_summary",
    "DisagreementError": "_exceptions",
    "ErrorModel": "spec.error_model",
    "Fit": "results.fit",
    "Grid": "spec.grid",
    "Instruments": "spec.errors.instruments",
    "Known": "spec.errors.known",
    "Markers": "spec.errors.markers",
    "MeanModel": "spec.mean_model",
    "MebridgeError": "_exceptions",
    "MebridgeWarning": "_exceptions",
    "Misclassification": "spec.errors.misclassification",
    "REngineError": "_exceptions",
    "RRandom": "numerics.rrandom",
    "RScript": "rbridge.script",
    "RUnavailableError": "_exceptions",
    "Replicates": "spec.errors.replicates",
    "Scenario": "studies.public",
    "Validation": "spec.errors.validation",
    "bayes": "api.bayes",
    "changelm": "api.changelm",
    "check_error_model": "api.error_checks",
    "check_fit": "studies.rehearsal.check",
    "classical_calibration": "api.classical_calibration",
    "compare": "audit.compare",
    "compare_methods": "studies.compare_methods",
    "corrected_score": "api.corrected_score",
    "export_r": "audit.public",
    "from_r": "audit.saved.public",
    "huang_wang": "api.huang_wang",
    "instrumental": "api.instrumental",
    "load_example": "io.examples",
    "maximum_likelihood": "api.maximum_likelihood",
    "method_of_moments": "api.method_of_moments",
    "mi_ec": "api.mi_ec",
    "moment_reconstruction": "api.moment_reconstruction",
    "multiple_imputation": "api.multiple_imputation",
    "naive": "api.naive",
    "plan_substudy": "api.planning",
    "pool_nested": "api.pooling",
    "pool_reiter": "api.pooling",
    "pool_rubin": "api.pooling",
    "read_table": "io.reader",
    "recs": "api.recs",
    "regression_calibration": "api.regression_calibration",
    "regression_prediction": "api.regression_prediction",
    "replay": "audit.public",
    "reproduce": "studies.public",
    "run": "api.engines",
    "sensitivity": "api.sensitivity",
    "simex": "api.simex",
    "simulate": "studies.public",
    "verify": "audit.compare",
    "write_bundle": "audit.public",
    "write_report": "audit.public",
}

__all__ = sorted(_HOMES)

if _TYPE_CHECKING:
    from mebridge._exceptions import DisagreementError as DisagreementError
    from mebridge._exceptions import MebridgeError as MebridgeError
    from mebridge._exceptions import MebridgeWarning as MebridgeWarning
    from mebridge._exceptions import REngineError as REngineError
    from mebridge._exceptions import RUnavailableError as RUnavailableError
    from mebridge.api.bayes import bayes as bayes
    from mebridge.api.changelm import changelm as changelm
    from mebridge.api.classical_calibration import classical_calibration as classical_calibration
    from mebridge.api.corrected_score import corrected_score as corrected_score
    from mebridge.api.engines import run as run
    from mebridge.api.error_checks import check_error_model as check_error_model
    from mebridge.api.huang_wang import huang_wang as huang_wang
    from mebridge.api.instrumental import instrumental as instrumental
    from mebridge.api.maximum_likelihood import maximum_likelihood as maximum_likelihood
    from mebridge.api.method_of_moments import method_of_moments as method_of_moments
    from mebridge.api.mi_ec import mi_ec as mi_ec
    from mebridge.api.moment_reconstruction import moment_reconstruction as moment_reconstruction
    from mebridge.api.multiple_imputation import multiple_imputation as multiple_imputation
    from mebridge.api.naive import naive as naive
    from mebridge.api.planning import plan_substudy as plan_substudy
    from mebridge.api.pooling import pool_nested as pool_nested
    from mebridge.api.pooling import pool_reiter as pool_reiter
    from mebridge.api.pooling import pool_rubin as pool_rubin
    from mebridge.api.recs import recs as recs
    from mebridge.api.regression_calibration import regression_calibration as regression_calibration
    from mebridge.api.regression_prediction import regression_prediction as regression_prediction
    from mebridge.api.sensitivity import sensitivity as sensitivity
    from mebridge.api.simex import simex as simex
    from mebridge.audit.agreement import Agreement as Agreement
    from mebridge.audit.compare import compare as compare
    from mebridge.audit.compare import verify as verify
    from mebridge.audit.public import export_r as export_r
    from mebridge.audit.public import replay as replay
    from mebridge.audit.public import write_bundle as write_bundle
    from mebridge.audit.public import write_report as write_report
    from mebridge.audit.saved.public import from_r as from_r
    from mebridge.io.examples import load_example as load_example
    from mebridge.io.reader import read_table as read_table
    from mebridge.numerics.rrandom import RRandom as RRandom
    from mebridge.rbridge.script import RScript as RScript
    from mebridge.results.fit import Fit as Fit
    from mebridge.spec.analysis import Analysis as Analysis
    from mebridge.spec.error_model import ErrorModel as ErrorModel
    from mebridge.spec.errors.calibration_summary import CalibrationSummary as CalibrationSummary
    from mebridge.spec.errors.instruments import Instruments as Instruments
    from mebridge.spec.errors.known import Known as Known
    from mebridge.spec.errors.markers import Markers as Markers
    from mebridge.spec.errors.misclassification import Misclassification as Misclassification
    from mebridge.spec.errors.replicates import Replicates as Replicates
    from mebridge.spec.errors.validation import Validation as Validation
    from mebridge.spec.grid import Grid as Grid
    from mebridge.spec.mean_model import MeanModel as MeanModel
    from mebridge.studies.compare_methods import compare_methods as compare_methods
    from mebridge.studies.public import Scenario as Scenario
    from mebridge.studies.public import reproduce as reproduce
    from mebridge.studies.public import simulate as simulate
    from mebridge.studies.rehearsal.check import check_fit as check_fit


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'mebridge' has no attribute {name!r}")
    value = globals()[name] = getattr(_import_module(f"mebridge.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
