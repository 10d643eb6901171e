"""The law of all the true values together, estimated from some of the rows."""

from dataclasses import dataclass

import numpy as np

from mebridge._exceptions import MebridgeError, quoted
from mebridge._typing import Floats, Ints
from mebridge.native.regression_calibration.by_law.inputs import Inputs
from mebridge.native.shared.error_covariance import check_error_fits
from mebridge.native.shared.sandwich import Influence
from mebridge.numerics.conditional.referenced import ReferencedLaw
from mebridge.numerics.conditional.regression import group_sums
from mebridge.numerics.conditional.sized import SizedLaw, SizedSlopes
from mebridge.spec.errors.kinds import MULTIPLICATIVE, additive_label, variables_of_kind
from mebridge.spec.law.groups import LEAST_ROWS_A_GROUP, least_rows


@dataclass(eq=False)
class Totals:
    """Derivatives and influence, added up over the laws of all periods."""

    inputs: Inputs
    influence: Influence
    sized: SizedSlopes | None
    on_scales: Floats

    @classmethod
    def zeros(cls, inputs: Inputs, size: int) -> "Totals":
        influence: Influence = {None: np.zeros((len(inputs.sample), size))}
        for index, table in enumerate(inputs.sample.externals):
            influence[index] = np.zeros((len(table), size))
        sized = SizedSlopes.zeros(inputs.sized, size) if inputs.sized else None
        return cls(inputs, influence, sized, np.zeros((size, inputs.size)))

    def finish(self) -> Influence:
        """Passes the derivatives in W and Eᵢ back to the rows that estimated them."""
        errors, transport, sized = self.inputs.errors, self.inputs.transport, self.sized
        if sized is None:
            return self.influence
        self.influence[None] += sized.influence
        own = len(errors.variables) if errors else 0
        for rows, slope in errors.estimated() if errors else ():
            on_value = np.sum(sized.on_errors[:, :, :own, :own] * slope[:, None], axis=(0, 2, 3))
            self.influence[None] += np.outer(rows, on_value)
        if transport:
            on_errors = sized.on_errors[:, :, own:, own:].sum(axis=0)
            on_measured, on_slopes = sized.on_measured[:, :, own:], self.on_scales[:, own:]
            transport.pull_back(on_measured, on_errors, on_slopes, self.influence)
        return self.influence


class Law:
    """Without ``with_spread``, the covariances of referenced variables are left at 0."""

    def __init__(self, inputs: Inputs, rows: Ints, with_spread: bool) -> None:
        self._inputs, self._with_spread, count = inputs, with_spread, inputs.group_count
        rows = rows[inputs.weights[rows] > 0]
        self._sized = SizedLaw(inputs.sized, rows, count) if inputs.sized else None
        seen = []
        for each in inputs.references:
            own = rows if each.table is None else np.arange(len(each.values))
            seen.append(own[~np.isnan(each.values[own])])
        self._referenced = ReferencedLaw(inputs.references, seen, count) if seen else None
        if self._referenced and with_spread:
            with np.errstate(all="ignore"):  # Too few rows are refused by check.
                self._referenced.estimate_covariance()

    def will_do(self, rows: Ints) -> bool:
        """Whether a period's law can serve these rows."""
        inputs, groups = self._inputs, self._inputs.groups
        fits = [(self._sized.line, self._sized.rows)] if self._sized else []
        if self._referenced:
            fits += zip(self._referenced.lines, self._referenced.rows, strict=True)
        for line, own in fits:
            sizes = np.bincount(groups[own], minlength=inputs.group_count)[groups[rows]]
            enough = len(own) >= least_rows(line.rank)
            if not enough or sizes.min() < LEAST_ROWS_A_GROUP:
                return False
        try:
            self.check(rows)
        except MebridgeError:
            return False
        return True

    def check(self, rows: Ints) -> None:
        """Refuse a law that cannot serve these rows."""
        inputs, present = self._inputs, np.unique(self._inputs.groups[rows])
        if self._sized and inputs.sized:
            logged = variables_of_kind(inputs.study.analysis.errors, MULTIPLICATIVE)
            names = [additive_label(name, logged) for name in inputs.names[: inputs.size]]
            if not self._sized.line.predicts(inputs.sized.predictors[rows]):
                raise MebridgeError(
                    f"The covariates that calibrate {quoted(names)} are collinear among the "
                    "controls. Remove one of them."
                )
            for group in present:
                self._check_error(
                    names, self._sized.available[group], self._sized.mean_error[group]
                )
        if self._referenced:
            self._check_references(self._referenced, rows, present)

    def _check_error(self, names: list[str], available: Floats, error: Floats) -> None:
        try:
            check_error_fits(names, available, error)
        except MebridgeError as refusal:
            notes = [str(refusal)]
            if self._inputs.transport:
                notes.append(
                    "With transport='error' these are in the truth's units, and the size is the "
                    "external table's: check that the measure is in the same units in both tables."
                )
            if self._inputs.group_count > 1:
                notes.append(
                    "This is within one level of a factor that multiplies it, since each level "
                    "has its own spread: merge small levels."
                )
            raise MebridgeError(" ".join(notes)) from None

    def _check_references(self, law: ReferencedLaw, rows: Ints, present: Ints) -> None:
        inputs = self._inputs
        names = inputs.names[inputs.size :]
        for name, line, size in zip(names, law.lines, law.sizes, strict=True):
            if size <= line.rank:
                raise MebridgeError(
                    f"Too few validation rows: the reference for {name!r} is seen on {size}, and "
                    "its calibration needs more than it has predictors. Collect more, or use "
                    "fewer covariates."
                )
            if not line.predicts(inputs.predictors[rows]):
                raise MebridgeError(
                    f"In the {size} rows that calibrate {name!r}, the model's terms are collinear. "
                    "Every term must vary there: merge rare levels, or remove the term."
                )
        covariance = law.covariance[present]
        for a, b in np.argwhere(np.isnan(covariance).any(axis=0)):
            raise MebridgeError(
                f"No row has two markers of {names[a]!r} in a level of a factor that multiplies "
                "it, so its variance there cannot be estimated. Merge small levels."
                if a == b
                else f"No row shows the references of both {names[a]!r} and {names[b]!r}, so "
                "their covariance cannot be estimated. Validate them on the same rows."
            )
        for a in np.flatnonzero((np.diagonal(covariance, axis1=1, axis2=2) < 0).any(axis=0)):
            raise MebridgeError(
                f"The markers of {names[a]!r} are negatively correlated given its measure and the "
                "covariates, so its true value would have a negative variance. Check the columns, "
                "or collect more markers."
            )

    def at(self, rows: Ints) -> tuple[Floats, Floats]:
        """These rows' means and covariances."""
        inputs, s = self._inputs, self._inputs.size
        mean = np.zeros((len(rows), len(inputs.names)))
        covariance = np.zeros((*mean.shape, len(inputs.names)))
        if self._sized:
            mean[:, :s], covariance[:, :s, :s] = self._sized.at(rows)
        if self._referenced:
            mean[:, s:] = inputs.predictors[rows] @ self._referenced.coefficients
            covariance[:, s:, s:] = self._referenced.covariance[inputs.groups[rows]]
            if inputs.sized and self._with_spread:
                cross = (self._lambdas(rows) * inputs.scales) @ inputs.sized.errors[rows]
                covariance[:, s:, :s], covariance[:, :s, s:] = cross, cross.swapaxes(1, 2)
        return mean, covariance

    def pull_back(self, rows: Ints, on_mean: Floats, on_cov: Floats, totals: Totals) -> None:
        inputs, s = self._inputs, self._inputs.size
        if self._sized and totals.sized:
            self._sized.pull_back(rows, on_mean[:, :, :s], on_cov[:, :, :s, :s], totals.sized)
        if not self._referenced:
            return
        fitted, groups = [(inputs.predictors[rows], on_mean[:, :, s:])], inputs.groups[rows]
        if inputs.sized and totals.sized and self._with_spread:
            on_cross = on_cov[:, :, s:, :s] + on_cov[:, :, :s, s:].swapaxes(2, 3)
            lambdas = self._lambdas(rows)
            on_scaled = np.einsum("ipra,iba->iprb", on_cross, inputs.sized.errors[rows])
            totals.sized.on_errors[rows] += np.einsum(
                "irb,ipra->ipba", lambdas * inputs.scales, on_cross
            )
            totals.on_scales += np.einsum("iprb,irb->pb", on_scaled, lambdas)
            on_lambdas = group_sums(on_scaled * inputs.scales, groups, inputs.group_count)
            picks = np.eye(inputs.predictors.shape[1])[self._of_sized_measures]
            fitted.append((picks, np.concatenate(np.moveaxis(on_lambdas, 3, 0))))
        self._referenced.pull_back(fitted, groups, on_cov[:, :, s:, s:], totals.influence)

    @property
    def _of_sized_measures(self) -> Ints:
        """Their positions among the references' predictors."""
        inputs = self._inputs
        first = inputs.predictors.shape[1] - len(inputs.names) * inputs.group_count
        return first + np.arange(inputs.size * inputs.group_count)

    def _lambdas(self, rows: Ints) -> Floats:
        """Rows × referenced × sized."""
        assert self._referenced
        inputs, slopes = self._inputs, self._referenced.coefficients[self._of_sized_measures]
        by_group = slopes.reshape(inputs.size, inputs.group_count, -1).transpose(1, 2, 0)
        return by_group[inputs.groups[rows]]
