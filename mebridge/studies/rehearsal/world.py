"""The population that a fit describes, from which studies like the user's are drawn."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from mebridge._exceptions import quoted
from mebridge._typing import Floats, Ints
from mebridge.numerics.draws import CannotDrawError, Drawn, Remeasured
from mebridge.numerics.fits import NoConvergenceError
from mebridge.numerics.linalg import CollinearError
from mebridge.results.fit import Fit
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.errors.instruments import Instruments
from mebridge.spec.errors.kinds import BERKSON
from mebridge.spec.formula.design import INTERCEPT
from mebridge.spec.formula.parser import column_in_formula, right_side
from mebridge.spec.table import Table
from mebridge.studies.rehearsal.exposure import true_values
from mebridge.studies.rehearsal.fixed_cases import FixedCases, matching_factor
from mebridge.studies.rehearsal.misclassified import Misclassified
from mebridge.studies.rehearsal.redrawn import Redrawn, is_redrawn
from mebridge.studies.rehearsal.referenced import Referenced
from mebridge.studies.rehearsal.scene import Columns, Law, NoisyLaw, Scene, refuse
from mebridge.studies.rehearsal.selection import Selection
from mebridge.studies.rehearsal.sized import Berkson, Instrumented, Replicated, Sized

# Studies from which to find the error's share of the naive fit's residuals.
_PILOTS = 10


class Simulated(NamedTuple):
    data: pd.DataFrame
    errors: list[ErrorDescription]


class World:
    """``truth`` has the value that each reported term is given, and ``formula`` fits a study.

    ``intercepts`` are the terms that only set a level, and do not count towards a verdict.
    ``measured`` is the ``scene`` with a row for each measurement.
    """

    def __init__(self, fit: Fit, rng: np.random.Generator) -> None:
        self.scene = scene = Scene(fit._study)
        self._analysis = analysis = fit.analysis
        self.measured = self._of_measurements()
        self._selection = Selection(self.measured)
        self._laws = _laws(self.measured, fit, self._selection)
        self._true = self._true_values(rng)
        if is_redrawn(scene.study):
            self._laws.append(Redrawn(self.measured, self._true))
        terms = scene.study.terms
        names = terms.reported
        self.truth = {name: float(fit.params[name]) for name in names}
        less = analysis._spec.reported_less(scene.study)
        values = np.array([self.truth[name] + less.get(name, 0) for name in names])
        # With several linear predictors, a column for each.
        self._coefficients = values[terms.index.T if len(terms.equations) > 1 else terms.index[0]]
        self.intercepts = {INTERCEPT, *terms.baselines(INTERCEPT)}
        self._fixed_cases = self._fix_cases()
        self._name_outcome()
        try:
            pilots = [self._pilot(rng) for _ in range(_PILOTS)]
            self._spread = analysis._model.spread(scene.sample.matrix, scene.sample, pilots)
        except CannotDrawError as reason:
            refuse(str(reason))
        except (CollinearError, NoConvergenceError):
            refuse("the model cannot be fitted to its own means. Try fewer terms or another link")
        self._spread = self._spread._replace(cuts=tuple(values[terms.cuts]))
        scene.trusted += self._spread.notes
        if self._spread.is_exhausted:
            scene.strained.append(
                "With these coefficients, the error alone would scatter the outcomes more than "
                "they are scattered, so the simulated studies are noisier than this one."
            )

    def simulate(self, seed: int) -> Simulated:
        rng, analysis = np.random.default_rng(abs(seed)), self._analysis
        truth = self._realise(rng)
        drawn = self._outcomes(self._eta(truth), rng)
        times = () if drawn.times is None else drawn.times.T
        outcome = dict(zip(self._outcome_names, [*times, drawn.outcome], strict=True))
        table = self._record(truth | outcome, outcome, drawn.outcome, rng)
        population, rows = self._population(table, drawn.outcome)
        renewed: dict[str, ErrorDescription] = {}
        for law in self._laws:
            renewed |= law.redescribe(truth, population, rows, rng)
        errors = [renewed.get(error._variables[0], error) for error in analysis.errors]
        frame = table.to_pandas()
        if levels := self.scene.sample.levels:
            codes = drawn.outcome.astype(int)
            frame[self._outcome_names[0]] = pd.Categorical.from_codes(codes, list(levels), True)
        return Simulated(frame, errors)

    def _of_measurements(self) -> Scene:
        return self.scene

    def _population(self, table: Table, outcome: Floats) -> tuple[Table, Ints]:
        """With the rows that stand for it: in a case-control study, only the controls."""
        rows = np.flatnonzero((outcome == 0) | (not self._analysis._is_case_control))
        return self._derived(table), rows

    def _true_values(self, rng: np.random.Generator) -> Columns:
        """Categories come first, each in step with the records of the variables still to come."""
        scene, true = self.measured, {}
        noisy = [law for law in self._laws if isinstance(law, NoisyLaw)]
        instruments = [
            scene.sample.values[name]
            for error in self._analysis.errors
            if isinstance(error, Instruments)
            for name in error.columns
        ]
        known = [scene.covariates(), *instruments]
        levelled = [x for x in self._laws if isinstance(x, Misclassified) and not x.is_outcome]
        for k, law in enumerate(levelled):
            later = [_indicators(scene.sample.values[x.error.variable]) for x in levelled[k + 1 :]]
            predictors = np.column_stack([*known, *later, *(each.recorded for each in noisy)])
            true[law.error.variable] = law.true_levels(predictors, rng)
            known.append(_indicators(true[law.error.variable]))
        return true | (
            true_values(noisy, np.column_stack(known), scene.sample.sets) if noisy else {}
        )

    def _name_outcome(self) -> None:
        """An outcome that is not a plain column is drawn whole, under a name of its own."""
        analysis, sample = self._analysis, self.scene.sample
        response = analysis._parsed.response
        self.formula, self._outcome_names = analysis.formula, [response.name]
        if response.op == "column":
            return
        count = 1 + (sample.follow_up.times.shape[1] if sample.follow_up else 0)
        self._outcome_names = [f"(simulated outcome {j})" for j in range(1, count + 1)]
        left = ", ".join(map(column_in_formula, self._outcome_names))
        left = f"Surv({left})" if sample.follow_up else left
        if analysis._parsed.has_trials:  # What is drawn is the proportion.
            trials = " + ".join(f"({each.source()})" for each in response.args)
            left = f"cbind({left} * ({trials}), (1 - {left}) * ({trials}))"
        self.formula = f"{left} ~ {right_side(analysis.formula)}"

    def _fix_cases(self) -> FixedCases | None:
        study, sample = self.scene.study, self.scene.sample
        sets, eta = np.zeros(len(sample), int), self._eta(self._true)
        factor = (
            None
            if self._analysis._parsed.response.name in self.scene.hidden
            else matching_factor(study)
        )
        if factor is not None:
            sets = np.unique(sample.values[factor], return_inverse=True)[1]
            columns = study.design.columns
            self.intercepts |= {c.name for c in columns if c._raw_columns == (factor,)}
            self.scene.trusted.append(
                f"The levels of {factor!r} are matched sets, each with a fixed number of cases."
            )
        elif not self._analysis._is_case_control:
            return None
        fixed = FixedCases(sets, sample.outcome, eta)
        if factor is None and INTERCEPT in self.truth:
            # A case-control study's intercept only reflects its share of cases.
            self.truth[INTERCEPT] += float(fixed.shifts[0])
        return fixed

    def _realise(self, rng: np.random.Generator) -> Columns:
        return self._true | {k: v for law in self._laws for k, v in law.realise(rng).items()}

    def _eta(self, truth: Columns) -> Floats:
        sample = self.scene.sample
        matrix = self.scene.study.design.matrix(sample.table.with_columns(truth))
        if not (defined := np.isfinite(matrix).all(axis=0)).all():
            names = np.array(self.scene.study.design.names)
            refuse(
                f"{quoted(names[~defined])} is undefined at some true values. "
                "For a positive variable, describe its error with kind='multiplicative'"
            )
        return ((matrix @ self._coefficients).T + sample.offset).T

    def _outcomes(self, eta: Floats, rng: np.random.Generator) -> Drawn:
        if self._fixed_cases:
            return Drawn(self._fixed_cases.draw(eta, rng))
        try:
            return self._analysis._model.draw(eta, self.scene.sample, self._spread, rng)
        except CannotDrawError as reason:
            refuse(str(reason))

    def _record(
        self, truth: Columns, columns: Columns, outcome: Floats, rng: np.random.Generator
    ) -> Table:
        """The user's table, with these columns and new measurements in place of theirs."""
        table = self.measured.sample.table
        for law in self._laws:
            columns = columns | law.measure(truth, outcome, rng)
        recorded = columns.get(self._analysis._parsed.response.name, outcome)
        columns = self._selection.blank(table.values | columns, recorded, rng)
        levels = dict(table.levels)
        for error in self._analysis._misclassified:
            for name in error._partial_columns:  # It is now coded as the variable is.
                levels.pop(name, None)
                levels |= {name: levels[error.variable]} if error.variable in levels else {}
        return replace(table, values=columns, levels=levels)

    def _derived(self, table: Table) -> Table:
        errors = self._analysis.errors
        return table.with_columns({k: v for e in errors for k, v in e._derive(table).items()})

    def _pilot(self, rng: np.random.Generator) -> Remeasured:
        truth, sample = self._realise(rng), self.scene.sample
        table = self._record(sample.values | truth, {}, sample.outcome, rng)
        matrix = self.scene.study.design.matrix(self._derived(table))
        # A study with an undefined term will count as failed. Here the user's value stands in.
        return Remeasured(self._eta(truth), np.where(np.isfinite(matrix), matrix, sample.matrix))


def _laws(scene: Scene, fit: Fit, selection: Selection) -> list[Law]:
    """One for each group of descriptions whose errors may be correlated."""
    errors = [error for error in fit.analysis.errors if not error._is_categorical]
    laws: list[Law] = [Misclassified(scene, e, selection) for e in fit.analysis._misclassified]

    def take(chosen: list[ErrorDescription]) -> list[ErrorDescription]:
        errors[:] = [error for error in errors if not any(error is each for each in chosen)]
        return chosen

    if group := take([error for error in errors if error._kind == BERKSON]):
        laws.append(Berkson(scene, group))
    if group := take([error for error in errors if error._replicates]):
        laws.append(Replicated(scene, group))
    if group := take([error for error in errors if error._gives_size]):
        laws.append(Sized(scene, group))
    if group := take([error for error in errors if isinstance(error, Instruments)]):
        laws.append(Instrumented(scene, group, fit))
    if group := take([error for error in errors if error._partial_columns]):
        laws.append(Referenced(scene, group, selection))
    while errors:
        index = scene.sample.table_index(errors[0])
        shared = [
            e for e in errors[1:] if index is not None and scene.sample.table_index(e) == index
        ]
        laws.append(Referenced(scene, take([errors[0], *shared]), selection))
    return laws


def _indicators(levels: Floats) -> Floats:
    return 1.0 * (levels[:, None] == np.unique(levels))
