"""A regression calibration fit: the efficient variant's parts, and notes on the kind of error."""

import numpy as np
import pandas as pd

from mebridge._exceptions import MebridgeError
from mebridge.results.fit import Fit
from mebridge.spec.calibration_kinds import is_berkson, original_scale_columns
from mebridge.spec.formula.design import INTERCEPT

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
