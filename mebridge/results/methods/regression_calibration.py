"""A regression calibration fit: the efficient variant's parts, and notes on the kind of error."""

import numpy as np
import pandas as pd

from mebridge._exceptions import MebridgeError
from mebridge.results.fit import Fit
from mebridge.spec.calibration_kinds import is_berkson, original_scale_columns
from mebridge.spec.errors.kinds import MULTIPLICATIVE, variables_of_kind
from mebridge.spec.formula.design import INTERCEPT
from mebridge.spec.law import nonlinear_columns, uses_law

_COLUMNS = {
    "estimate": "part estimates",
    "std.error": "part standard errors",
    "weight": "part weights",
}


class CalibrationFit(Fit):
    def parts(self) -> pd.DataFrame:
        """The efficient variant's two estimates, with their sandwich standard errors and weights.

        The index is (term, part), where the part is ``"standard"`` or ``"substudy"``.
        """
        if self.analysis.options["variant"] != "efficient":
            raise MebridgeError("Only variant='efficient' has parts. Fit that variant.")
        table = {column: self.steps[step].unstack() for column, step in _COLUMNS.items()}
        return pd.DataFrame(table).rename_axis(["term", "part"])

    def _details(self) -> list[tuple[str, str]]:
        if is_berkson(self.analysis):
            return [("Correction", self._berkson_note())]
        if original := [self._study.design.names[j] for j in original_scale_columns(self._study)]:
            return [
                (
                    "Calibration",
                    f"{name} is replaced by its expected true value on the original scale, "
                    "taking that value to be lognormal given the exact covariates, with a "
                    "logarithm linear in them and of constant variance",
                )
                for name in original
            ]
        if uses_law(self._study):
            return self._law_notes()
        variant = self.analysis.options["variant"]
        if variant == "substudy":
            rows = self.steps["sub-study rows"].iloc[0, 0]
            return [("Sub-study", f"the corrected fit uses only its {rows:,.0f} rows")]
        if variant != "efficient":
            return []
        return [
            ("Weight", f"{weight:.3f} on the {part} estimate of {term}, {value:.5g} (se {se:.5g})")
            for (term, part), value, se, weight in self.parts().itertuples()
        ]

    def _law_notes(self) -> list[tuple[str, str]]:
        """A user's own script need not give the steps."""
        notes, curved = [], [column.name for column in nonlinear_columns(self._study)]
        groups = self.steps._plain("calibration groups")
        count = 1 if groups is None else int(np.ravel(groups.values)[0])
        logged = variables_of_kind(self.analysis.errors, MULTIPLICATIVE)
        law = (
            f"the true values{' (or their logarithms)' * bool(logged)} are taken to be normal "
            "given the measures and the exact covariates, with a mean linear in them, and "
            + (f"a spread for each of {count} groups" if count > 1 else "one spread")
        )
        if curved:
            terms = ", ".join(curved[:3]) + ", …" * (len(curved) > 3)
            how = "each nonlinear term is replaced by its mean, wherever the terms are defined"
            notes.append(("Calibration", f"{how} ({terms}); {law}"))
        elif self.analysis.options["variance_term"]:
            notes.append(("Calibration", law))
        if "error model" in self.steps:
            notes += [
                (
                    "Error model",
                    f"{name} has slope {slope:.4g} on its truth and error variance {variance:.4g} "
                    "in the external table, which are taken to hold in the study",
                )
                for name, (_, slope, variance) in self.steps["error model"].items()
            ]
        if "risk sets" in self.steps:
            periods = self.steps["risk sets"]
            own = (periods["law from"] == np.arange(1, len(periods) + 1)).sum()
            text = f"{own} of {len(periods)} periods have a calibration of their own"
            notes.append(("Risk sets", text + "; the rest borrow one" * bool(own < len(periods))))
        return notes

    def _berkson_note(self) -> str:
        link, naive = self.analysis.family.link, self.naive.params
        if link == "identity":
            return (
                "none is needed. The truth averages to the recorded value and the mean is linear "
                "in it, so the naive coefficients are unbiased; the error only adds to the "
                "outcome's variance"
            )
        if link == "log":
            shift = naive[INTERCEPT] - self.params[INTERCEPT]
            return (
                "the slopes need none, since normal Berkson error multiplies every mean by one "
                f"factor. The intercept is lowered by {shift:.5g}, half the variance that the "
                "error adds to the linear predictor"
            )
        size = np.linalg.norm(naive)
        factor = np.linalg.norm(self.params) / size if size else 1
        accuracy = (
            "exact for the probit link"
            if link == "probit"
            else "an approximation for the logit link, too strong when events are rare"
        )
        return (
            "the recorded values need no calibration, since the truth averages to them. But normal "
            "Berkson error flattens the response curve, so every coefficient is multiplied by "
            f"{factor:.5g}. This is {accuracy}"
        )


FIT_CLASS = CalibrationFit
