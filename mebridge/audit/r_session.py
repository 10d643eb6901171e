"""The Python engine and the comparison, for a user of the R package (docs/r-package.md).

A request has a bundle's analysis, tables and perhaps R's result. The answer is a plain R list.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mebridge._exceptions import MebridgeError
from mebridge.api.engines import fit_from, run_study
from mebridge.audit.agreement import Agreement
from mebridge.audit.compare import compare
from mebridge.audit.stored import attach_tables, table_from_plain
from mebridge.diagnostics import prepare
from mebridge.results.fit import Fit
from mebridge.results.inference import SOURCE_STEPS
from mebridge.results.output import output_from_dict
from mebridge.spec.analysis import Analysis

REQUEST_FORMAT = 1


def answer_to(request: Mapping[str, Any]) -> dict[str, Any]:
    try:
        return _answer(request)
    except MebridgeError as refusal:
        return {"refusal": str(refusal)}


def _answer(request: Mapping[str, Any]) -> dict[str, Any]:
    if request["format"] > REQUEST_FORMAT:
        raise MebridgeError("The R package is newer than the Python one. Upgrade mebridge.")
    data, *external = (table_from_plain(each).to_pandas() for each in request["tables"])
    fields = {"error": [], **request["analysis"]}
    attach_tables(fields, external)
    study = prepare(Analysis.from_dict(fields), data)
    fit, agreement = run_study(study, "python"), None
    if result := request.get("result"):
        output, source = output_from_dict({"warnings": [], "extras": {}, "naive": None} | result)
        source = replace(source, live=result["provenance"].get("live", False))
        agreement = _agreement(compare(fit, fit_from(study, output, source)))
    source_step = SOURCE_STEPS.get(fit.analysis._interval)
    return {
        **_estimates(fit),
        "limits": fit.conf_int().to_numpy(),
        "p_values": np.asarray(fit.pvalues),
        "interval_values": None if source_step is None else fit.steps[source_step].to_numpy(),
        "nobs": fit.nobs,
        "seed": fit.analysis.seed,
        "warnings": fit.warnings,
        "source": str(fit.provenance),
        "summary": str(fit.summary()),
        "naive": None if fit.naive is fit else _estimates(fit.naive),
        "agreement": agreement,
    }


def _estimates(fit: Fit) -> dict[str, Any]:
    return {
        "terms": list(fit.params.index),
        "estimate": fit.params.to_numpy(),
        "covariance": fit.cov_params().to_numpy(),
        "df": fit.df.to_numpy(),
    }


def _agreement(agreement: Agreement) -> dict[str, Any]:
    return {
        "passed": agreement.passed,
        "verdict": agreement.verdict,
        "text": str(agreement),
        "not_compared": agreement.not_compared,
        "table": agreement.table.to_dict("list"),
    }
