"""The error model of RECS: its parameters ξ, and each row's influence on them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from mebridge._exceptions import MebridgeError, quoted
from mebridge._typing import Bools, Floats
from mebridge.native.recs.curve import Curve, fit_curve
from mebridge.native.shared.error_covariance import Entry, error_covariance
from mebridge.native.shared.sandwich import Influence
from mebridge.native.shared.validated_size import groups, is_by_record, validated_sizes
from mebridge.numerics.families.gaussian import Gaussian
from mebridge.numerics.linalg import smallest_correlation_eigenvalue
from mebridge.results.steps import Step
from mebridge.spec.analysis import Analysis
from mebridge.spec.error_model import MEAN_TRUTH, TRUTH, ErrorModel
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.methods.recs import exact_names, models_of
from mebridge.spec.sample import Sample

_LEAST_VALIDATION_ROWS = 4
_INFORMATIVE_P_VALUE = 0.05

# Parameters by key. A bias line is held as its height at a pivot and its slope.
Key = tuple[object, ...]
Parameters = Mapping[Key, float]


class _Residuals(NamedTuple):
    """On the rows ``seen`` of a table, and zero elsewhere; ``line`` has a fitted line's columns."""

    table: int | None
    seen: Bools
    values: Floats
    line: Floats


@dataclass(eq=False)
class FittedErrors:
    """``influences`` has, for each estimated parameter, each table's rows' influence on it."""

    models: dict[str, ErrorModel]
    replicates: Floats
    estimates: dict[Key, float] = field(default_factory=dict)
    influences: dict[Key, Influence] = field(default_factory=dict)
    pivots: dict[str, float] = field(default_factory=dict)
    entries: list[Entry] = field(default_factory=list)

    def line(self, name: str, at: Parameters) -> tuple[float, float]:
        if name in self.pivots:
            slope = at["line", name, 1]
            return at["line", name, 0] - slope * self.pivots[name], slope
        bias = self.models[name].bias
        return bias if isinstance(bias, tuple) else (0.0, 1.0)

    def unbiased(self, sample: Sample, at: Parameters) -> dict[str, Floats]:
        lines = {name: self.line(name, at) for name in self.models}
        return {name: (sample.values[name] - a) / b for name, (a, b) in lines.items()}

    def covariance(self, at: Parameters) -> Floats:
        """What any variance functions multiply: rows × d × d, with one row if all are alike."""
        names = list(self.models)
        cells = [at.get(("size", e.a, e.b), e.value) * e.factor for e in self.entries]
        matrices = np.zeros((max(map(np.size, cells)), len(names), len(names)))
        for entry, values in zip(self.entries, cells, strict=True):
            a, b = names.index(entry.a), names.index(entry.b)
            matrices[:, a, b] = matrices[:, b, a] = values
        return matrices

    def variance(self, name: str, values: Mapping[str, Floats], at: Parameters) -> Floats:
        """The variance function, at true values."""
        if (function := self.models[name]._function) is None:
            return np.ones(1)
        own = {key: np.asarray(value) for key, value in self._function_parameters(name, at).items()}
        return np.atleast_1d(function.evaluate({**values, TRUTH: values[name], **own}))

    def steps(self) -> Iterator[Step]:
        names, at = list(self.models), self.estimates
        yield Step.of(
            "error covariance", "covariance", self.covariance(at).mean(axis=0), names, names
        )
        for name in names:
            if name in self.pivots:
                line = self.line(name, at)
                yield Step.of(f"bias of {name}", "closed", line, ["value"], ["intercept", "slope"])
            if own := self._function_parameters(name, at):
                title = f"variance function of {name}"
                yield Step.of(title, "variances", list(own.values()), ["value"], own)

    def _function_parameters(self, name: str, at: Parameters) -> dict[str, float]:
        keys = {each: ("function", name, each) for each in [*self.models[name]._start, MEAN_TRUTH]}
        return {each: at[key] for each, key in keys.items() if key in at}

    def _record(self, key: Key, value: float, table: int | None, influence: Floats) -> None:
        self.estimates[key], self.influences[key] = float(value), {table: influence}

    def _line_influence(self, name: str, derivative: Floats) -> Floats | float:
        """The rows' influence through the bias line, on sums with this derivative in it."""
        if name not in self.pivots:
            return 0.0
        parts = [rows for j in (0, 1) for rows in self.influences["line", name, j].values()]
        return np.column_stack(parts) @ derivative


def fit_errors(analysis: Analysis, sample: Sample) -> FittedErrors:
    models = models_of(analysis)
    fitted = FittedErrors(models, np.ones((len(sample), len(models))))
    usual, constant = [], {}
    for error in analysis.errors:
        name = error._variables[0]
        model = models[name]
        fitted.replicates[:, list(models).index(name)] = counts = error._counts(sample.table)
        if error._truth:
            values = sample.table_of(error).values
            residuals = _fit_line(fitted, error, sample, exact_names(model, analysis))
            if model.variance is None:
                constant[name] = residuals
                continue
            values = values | dict.fromkeys([name, TRUTH], values[error._truth])
            _fit_function(
                fitted, name, values, residuals.values**2, 1.0 * residuals.seen, residuals
            )
            fitted.entries.append(Entry(name, name, 1.0))
        elif not error._is_estimated or model.variance is None:
            usual.append(error)
        else:
            measures = np.array([sample.table.values[each] for each in error._partial_columns])
            squares = np.nansum((measures - sample.values[name]) ** 2, axis=0)
            _fit_function(fitted, name, sample.values, squares, counts - 1, None)
            fitted.entries.append(Entry(name, name, 1.0, 1 / counts))

    def is_free(a: str, b: str) -> bool:
        return a == b or (models[a]._may_correlate and models[b]._may_correlate)

    for entry in error_covariance(usual, sample).entries if usual else ():
        if is_free(entry.a, entry.b):
            fitted.entries.append(entry)
            if entry.influence is not None:
                fitted._record(
                    ("size", entry.a, entry.b), float(entry.value), None, entry.influence
                )
    validated = groups([analysis._error_of(name) for name in constant], sample)
    chosen = [error for group in validated if is_by_record(group, sample) for error in group]
    for (a, b), (value, influence) in validated_sizes(chosen, sample).items():
        if is_free(a, b):
            fitted.estimates["size", a, b], fitted.influences["size", a, b] = value, influence
            fitted.entries.append(Entry(a, b, value))
    at_random = [name for name in constant if analysis._error_of(name) not in chosen]
    for a, b in combinations_with_replacement(at_random, 2):
        is_alike = analysis._error_of(a)._unit == analysis._error_of(b)._unit
        if is_free(a, b) and is_alike and constant[a].table == constant[b].table:
            _fit_covariance(fitted, a, b, constant[a], constant[b])
    if len(constant) > 1:
        matrices = fitted.covariance(fitted.estimates)
        sizes = np.diagonal(matrices, axis1=1, axis2=2)
        if smallest_correlation_eigenvalue(matrices, sizes).min() < -1e-10:
            raise MebridgeError(
                f"The error covariance of {quoted(models)} is not positive semi-definite. "
                "Validate the variables on the same rows."
            )
    return fitted


def _fit_line(
    fitted: FittedErrors, error: ErrorDescription, sample: Sample, also: list[str]
) -> _Residuals:
    name, table, index = error._variable, sample.table_of(error), sample.table_index(error)
    seen = table.complete([error._truth, *also])
    truth, measured = table.values[error._truth], table.values[name]
    once = seen & sample.counted(error)
    _check_informative(error, truth[once], measured[once])
    line = np.zeros((len(seen), 0))
    if estimated := fitted.models[name].bias == "linear":
        fitted.pivots[name] = truth[seen].mean()
        line = np.column_stack([seen, np.where(seen, truth - fitted.pivots[name], 0)])
        leverage = line / np.sum(line**2, axis=0)
        coefficients = (measured - measured[seen].mean()) @ leverage + [measured[seen].mean(), 0]
        fitted.estimates |= {("line", name, j): coefficients[j] for j in (0, 1)}
    intercept, slope = fitted.line(name, fitted.estimates)
    residuals = np.where(seen, measured - intercept - slope * truth, 0)
    for j in (0, 1) if estimated else ():
        fitted.influences["line", name, j] = {index: leverage[:, j] * residuals}
    return _Residuals(index, seen, residuals, line)


def _check_informative(error: ErrorDescription, truth: Floats, measured: Floats) -> None:
    if len(truth) < _LEAST_VALIDATION_ROWS:
        raise MebridgeError(
            f"Too few validation rows: {error._truth!r} is seen on {len(truth)}, and RECS needs at "
            f"least {_LEAST_VALIDATION_ROWS}. Validate more rows, or use Known."
        )
    varies, df = np.ptp(truth) and np.ptp(measured), len(truth) - 2
    r = np.corrcoef(truth, measured)[0, 1] if varies else 0.0
    p_value = 2 * stdtr(df, -abs(r) * np.sqrt(df / max(1 - r**2, 1e-300)))
    if p_value > _INFORMATIVE_P_VALUE:
        raise MebridgeError(
            f"The calibration is uninformative: in the validation data {error._variable!r} shows "
            f"no clear relation to {error._truth!r} (correlation {r:.2f}, p = {p_value:.2g}), so "
            "no correction can be trusted. Validate more rows, or check the columns."
        )


def _fit_covariance(
    fitted: FittedErrors, a: str, b: str, first: _Residuals, second: _Residuals
) -> None:
    both = first.seen & second.seen
    if both.sum() < 2:
        return
    shares = [1 - each.line.shape[1] / each.seen.sum() for each in (first, second)]
    freedom, products = both * np.sqrt(shares[0] * shares[1]), first.values * second.values
    value = products.sum() / freedom.sum()
    influence = products - freedom * value
    influence -= fitted._line_influence(a, second.values @ first.line)
    influence -= fitted._line_influence(b, first.values @ second.line)
    fitted._record(("size", a, b), value, first.table, influence / freedom.sum())
    fitted.entries.append(Entry(a, b, value))


def _fit_function(
    fitted: FittedErrors,
    name: str,
    columns: Mapping[str, Floats],
    squares: Floats,
    freedom: Floats,
    residuals: _Residuals | None,
) -> None:
    """Least squares of squares / freedom on the variance function, weighted by freedom."""
    model, seen = fitted.models[name], freedom > 0
    assert model._function is not None
    table, rows = residuals.table if residuals else None, int(seen.sum())
    values = {each: columns[each][seen] for each in model._names if each != MEAN_TRUTH}
    if centred := MEAN_TRUTH in model._names:
        values[MEAN_TRUTH] = mean = columns[TRUTH][seen].mean()
        on_mean = np.where(seen, columns[TRUTH] - mean, 0) / rows
        fitted._record(("function", name, MEAN_TRUTH), mean, table, on_mean)
    curve, size = Curve(model._function, list(model._start)), len(model._start)
    start, freedom, squares = np.array(list(model._start.values())), freedom[seen], squares[seen]
    means, linear = squares / freedom, Gaussian("identity")
    estimate = fit_curve(curve, values, start, means, freedom, linear) if rows > size else None
    if estimate is None:
        raise MebridgeError(
            f"The variance function of {name!r} cannot be estimated from its {rows} rows. "
            "Give other starting values in parameters=, or use fewer parameters."
        )

    values = curve.with_parameters(values, estimate)
    whole = Curve(model._function, [*curve.names, *([MEAN_TRUTH] if centred else [])])
    gradient = whole.gradient(values, (rows,))
    misfit = squares - freedom * model._function.evaluate(values)
    jacobian = (whole.curvature(values, misfit) - (gradient.T * freedom) @ gradient)[:size]
    equations = np.zeros((len(seen), size))
    equations[seen] = gradient[:, :size] * misfit[:, None]
    if residuals:
        through = (residuals.line.T * residuals.values)[:, seen] @ gradient[:, :size]
        equations -= 2 * fitted._line_influence(name, through)
    if centred:
        equations += np.outer(on_mean, jacobian[:, size])
    influence = -np.linalg.solve(jacobian[:, :size], equations.T)
    for each, value, by_row in zip(curve.names, estimate, influence, strict=True):
        fitted._record(("function", name, each), value, table, by_row)
