"""The summary of a fit, as text and as HTML."""

import textwrap
from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd

from mebridge._pickling import stored
from mebridge.results.fit import Fit
from mebridge.spec.matched_sets import sets_label
from mebridge.spec.survival import event_code

_WIDTH = 100


@stored
@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """``facts`` are labelled lines about the analysis, and ``table`` has a row for each term."""

    title: str
    facts: list[tuple[str, str]]
    table: pd.DataFrame
    warnings: tuple[str, ...]

    def as_text(self) -> str:
        indent = max(len(label) for label, _ in self.facts) + 2
        facts = [_wrapped(f"{label}:".ljust(indent), text) for label, text in self.facts]
        warnings = [_wrapped("Warning: ", text) for text in self.warnings]
        table = self._formatted().to_string(col_space=9)
        return "\n".join([self.title, *facts, "", table, *([""] if warnings else []), *warnings])

    def as_html(self) -> str:
        facts = "".join(f"<b>{escape(label)}:</b> {escape(text)}<br>" for label, text in self.facts)
        warnings = "".join(f"<p><b>Warning:</b> {escape(text)}</p>" for text in self.warnings)
        table = self._formatted().to_html(escape=True)
        return f"<div><p><b>{escape(self.title)}</b></p><p>{facts}</p>{table}{warnings}</div>"

    def _formatted(self) -> pd.DataFrame:
        formatted = self.table.map(lambda value: "" if np.isnan(value) else f"{value:#.5g}")
        formatted["statistic"] = self.table["statistic"].map("{:.2f}".format)
        formatted["p"] = self.table["p"].map(lambda p: "<0.001" if p < 0.001 else f"{p:.3f}")
        return formatted

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


def summarise(fit: Fit, alpha: float) -> Summary:
    limits = fit.conf_int(alpha)
    table = pd.DataFrame(
        {
            "estimate": fit.params,
            "std err": fit.bse,
            "statistic": fit.tvalues,
            "p": fit.pvalues,
            f"[{alpha / 2:g}": limits[0],
            f"{1 - alpha / 2:g}]": limits[1],
        }
    )
    if fit.naive is not fit:
        table["naive"], table["naive se"] = fit.naive.params, fit.naive.bse
    return Summary(fit.analysis._spec.describe(fit.analysis), _facts(fit), table, fit.warnings)


def _facts(fit: Fit) -> list[tuple[str, str]]:
    analysis, study = fit.analysis, fit._study
    family = str(analysis.family)
    if analysis.family.convergence == "r" and not analysis.family.is_linear:
        family += "; stopping as R does by default"
    family += f"; the event is {study.event!r}" if study.event else ""
    family += f"; weights in {analysis.weights}" if analysis.weights else ""
    facts = [("Formula", analysis.formula), ("Family", family), ("Rows", _rows(fit))]
    facts += [*_survival_facts(fit), *_outcome_facts(fit)]
    facts += [("Error", error._describe(study.sample.table)) for error in analysis.errors]
    facts += _unit_facts(fit)
    facts += fit._details()
    facts += [("Std errors", analysis._spec.describe_variance(analysis)), ("Tests", _tests(fit))]
    if analysis._spec.is_random(analysis):
        facts.append(("Seed", "not known" if fit.provenance._is_unseeded else str(analysis.seed)))
    facts.append(("Engine", str(fit.provenance)))
    return facts + [("Note", note) for note in fit.provenance.notes]


def _rows(fit: Fit) -> str:
    study = fit._study
    text = f"{fit.nobs:,} used"
    if dropped := len(study.table) - fit.nobs:
        reason = "missing values" + " or zero weight" * fit.analysis._is_weighted
        reason += " or with their sets" if study.dropped_sets else ""
        text += f", {dropped:,} dropped for {reason}"
    if study.sample.cluster and study.sample.cluster != sets_label(fit.analysis._parsed):
        text += f"; {study.sample.clusters.max() + 1:,} clusters of {study.sample.cluster}"
    if fit.analysis._is_case_control:
        text += f"; case-control, {study.sample.outcome.sum():,.0f} cases"
    for whole, used in zip(study.externals, study.sample.externals, strict=True):
        if len(used) < len(whole):
            has_units = any(name in whole.values for name in study.sample.units or ())
            reason = "missing values or a repeated unit" if has_units else "missing values"
            text += f"; {len(whole) - len(used):,} external rows dropped for {reason}"
    return text


def _unit_facts(fit: Fit) -> list[tuple[str, str]]:
    sample = fit._study.sample
    facts = [
        f"{', '.join(error._variables)}: one measurement for each of "
        f"{len(sample.units_of(error)):,} units of {error._unit}"
        for error in fit.analysis.errors
        if error._unit
    ]
    facts += filter(None, [getattr(fit.analysis._estimator, "_unit_note", "")])
    return [("Units", text) for text in facts]


def _survival_facts(fit: Fit) -> list[tuple[str, str]]:
    study, formula = fit._study, fit.analysis._parsed
    if (follow_up := study.sample.follow_up) is None:
        return []
    status, events = formula.response.args[-1], study.sample.outcome == 1
    text = f"{events.sum():,}, where {status.label}"
    text += "" if status.is_logical else f" is {study.event or event_code(formula, study.table)}"
    if not fit.analysis._model.has_risk_sets:
        return [("Events", text)]
    moments = np.column_stack([follow_up.strata, follow_up.ranks()[1]])[events]
    counts = np.unique(moments, axis=0, return_counts=True)[1]
    text += f"; {counts[counts > 1].sum():,} at tied times"
    text += f"; {follow_up.strata.max() + 1:,} strata" if formula.strata else ""
    return [("Events", text)]


def _outcome_facts(fit: Fit) -> list[tuple[str, str]]:
    study, model, facts = fit._study, fit.analysis._model, []
    if (sets := study.sample.sets) is not None:
        text = f"{sets.max() + 1:,} used, with {study.sample.outcome.sum():,.0f} cases"
        if study.dropped_sets:
            text += f"; {study.dropped_sets:,} dropped, with no case or no control"
        facts.append(("Matched sets", text))
    if levels := study.sample.levels:
        counts = np.bincount(study.sample.outcome.astype(int))
        each = (f"{level} ({count:,})" for level, count in zip(levels, counts, strict=True))
        facts.append(("Levels", (" < " if model.is_ordered else ", ").join(each)))
    if reading := model.reading(levels):
        facts.append(("Estimates", reading))
    return facts + ([("Scale", _scale(fit))] if "log scale" in fit.steps else [])


def _scale(fit: Fit) -> str:
    logs = fit.steps["log scale"].iloc[:, 0]
    errors = fit.steps["log scale standard error"].iloc[:, 0]
    own, *naive = (
        f"{np.exp(value):.5g} (log scale {value:.5g}, se {error:.5g})"
        for value, error in zip(logs, errors, strict=True)
    )
    if fit.analysis._spec.calibrates:
        own += ", which is not corrected: it includes what the calibration leaves unexplained"
    return "; naive ".join([own, *naive])


def _tests(fit: Fit) -> str:
    if fit.analysis._interval == "percentile":
        return "percentile limits and p-values, from the resamples"
    low, high = fit.df.min(), fit.df.max()
    span = f"{low:,.0f}" if low == high else f"{low:,.1f} to {high:,.1f}"
    text = "normal" if np.isinf(low) else f"t with {span} degrees of freedom"
    return f"Fieller's tests and limits; {text}" if fit.analysis._interval == "fieller" else text


def _wrapped(label: str, text: str) -> str:
    return textwrap.fill(text, _WIDTH, initial_indent=label, subsequent_indent=" " * len(label))
