"""An Analysis: a frozen, serialisable statement of what to do."""

import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any

from mebridge._exceptions import MebridgeError, quoted, suggestion
from mebridge._pickling import stored
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.errors.misclassification import Misclassification
from mebridge.spec.errors.serialise import error_from_dict, error_to_dict
from mebridge.spec.family import Family, OutcomeModel, resolve_family
from mebridge.spec.formula.error_prone import check_no_equalities
from mebridge.spec.formula.parser import parse_formula
from mebridge.spec.formula.terms import Formula
from mebridge.spec.intervals import check_interval
from mebridge.spec.method import SAMPLING, Method, methods
from mebridge.spec.model_checks import check_outcome_suits_family, check_r_has_a_default
from mebridge.spec.options import column_name, one_of, whole_number
from mebridge.spec.remedies import OF_INDEPENDENT_ROWS, robust_variances, use
from mebridge.spec.units import check_unit_names, unit_columns

# R's integers are 32 bits, and the most negative one is its NA.
LARGEST_SEED = 2**31 - 1


@stored
@dataclass(frozen=True, init=False, repr=False)
class Analysis:
    """Everything about an analysis except the data and the engine. Run it with ``mebridge.run``.

    The arguments are those of the method's own function. They are checked here, and every default
    is filled in. If the analysis draws random numbers and ``seed`` is None, one is picked and kept.
    ``theta`` fixes the negative binomial's shape, ``ties`` is for the Cox family, and
    ``outcome_levels`` for the ordinal and multinomial ones.
    """

    method: str
    formula: str
    errors: tuple[ErrorDescription, ...]
    family: Family
    weights: str | None
    seed: int | None
    _options: tuple[tuple[str, Any], ...]

    def __init__(
        self,
        method: str,
        formula: str,
        error: Any = None,
        *,
        family: Any = "gaussian",
        link: str | None = None,
        theta: float | None = None,
        ties: str | None = None,
        outcome_levels: Sequence[str | float] | None = None,
        weights: str | None = None,
        seed: int | None = None,
        **options: Any,
    ) -> None:
        method, errors = one_of("method", method, methods()), as_descriptions(error)
        if unit_columns(errors) and (robust := methods()[method].variance_for_units(options)):
            options["variance"] = options.get("variance") or robust
        vars(self).update(
            method=method,
            formula=formula,
            errors=errors,
            family=resolve_family(family, link, theta, ties, outcome_levels),
            weights=None if weights is None else column_name("weights", weights),
            seed=None if seed is None else whole_number("seed", seed, -LARGEST_SEED, LARGEST_SEED),
            _options=_checked_options(method, options),
        )
        self._check_sampling_is_served(options)
        if self.options.get("convergence") == "r":
            check_r_has_a_default(self)
            vars(self).update(family=replace(self.family, convergence="r"))
        if self._estimator is None:
            check_outcome_suits_family(self)
        self._check_method_serves()
        self._check_units()
        self._check_sampling()
        self._check_described_once()
        check_unit_names(self.errors)
        if self._estimator is None:
            self._check_error_prone_variables()
        self._spec.check(self)
        check_interval(self)
        vars(self).update(errors=tuple(self._spec.read_error(self, each) for each in self.errors))
        if seed is None and self._spec.is_random(self):
            vars(self).update(seed=secrets.randbelow(LARGEST_SEED))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An older pickle lacks the options that have been added since."""
        declared = methods()[state["method"]].options
        options = {name: option.default for name, option in declared.items()}
        vars(self).update(state, _options=tuple((options | dict(state["_options"])).items()))

    @property
    def options(self) -> Mapping[str, Any]:
        """The method's own options."""
        return MappingProxyType(dict(self._options))

    def replace(self, **changes: Any) -> "Analysis":
        """A copy with some of the constructor's arguments changed."""
        arguments = self._arguments()
        if "family" in changes:
            del arguments["link"], arguments["theta"], arguments["ties"]
            if not resolve_family(changes["family"]).model.has_levels:
                del arguments["outcome_levels"]
        return Analysis(**(arguments | changes))

    def to_dict(self) -> dict[str, Any]:
        """Plain data with the words of an analysis file. An external table is included whole."""
        if self._estimator is not None:
            raise MebridgeError(
                "This analysis holds a Python function as its estimator, so it cannot be written "
                "as plain data. Keep the script that runs it, or use a formula and a family."
            )
        arguments = self._arguments() | {"error": [error_to_dict(each) for each in self.errors]}
        return {
            name: list(value) if isinstance(value, tuple) else value
            for name, value in arguments.items()
            if value is not None
        }

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> "Analysis":
        """The inverse of ``to_dict``."""
        if missing := [name for name in ("method", "formula") if name not in fields]:
            raise MebridgeError(f"The analysis does not give its {quoted(missing)}. Add it.")
        errors = fields.get("error", [])
        errors = errors if isinstance(errors, list | tuple) else [errors]
        return cls(**{**fields, "error": [error_from_dict(each) for each in errors]})

    def __repr__(self) -> str:
        shown = (f"{name}={v!r}" for name, v in self._arguments().items() if v is not None)
        return f"Analysis({', '.join(shown)})"

    @property
    def _spec(self) -> Method:
        return methods()[self.method]

    @property
    def _model(self) -> OutcomeModel:
        return self.family.model

    @property
    def _parsed(self) -> Formula:
        formula = parse_formula(self._spec.model_formula(self))
        return formula if self._model.has_intercept else formula.with_baseline

    @property
    def _error_prone(self) -> tuple[str, ...]:
        return tuple(name for error in self.errors for name in error._variables)

    @property
    def _noisy(self) -> set[str]:
        """The error-prone variables that are measured, and not classified."""
        return set(self._error_prone) - {error.variable for error in self._misclassified}

    @property
    def _is_weighted(self) -> bool:
        return bool(self.weights) or self._parsed.has_trials

    @property
    def _estimator(self) -> Callable[[Any], Any] | None:
        """The user's own function, which takes the place of the formula's model."""
        return self.options.get("estimator")

    @property
    def _misclassified(self) -> tuple[Misclassification, ...]:
        return tuple(error for error in self.errors if isinstance(error, Misclassification))

    @property
    def _categorical_columns(self) -> set[str]:
        """The columns of error descriptions that hold levels, and so need not be numbers."""
        return {name for error in self._misclassified for name in error._external_columns}

    @property
    def _outcome_may_be_text(self) -> bool:
        model = self._model
        return (model.is_binary or model.has_levels) and self._parsed.response.op == "column"

    @property
    def _cluster(self) -> str | None:
        return self.options.get("cluster")

    @property
    def _interval(self) -> str:
        return self.options.get("interval", "wald")

    @property
    def _group_columns(self) -> tuple[str, ...]:
        """Those of clusters and units."""
        return tuple(filter(None, [*unit_columns(self.errors), self._cluster]))

    @property
    def _is_case_control(self) -> bool:
        """Matched sets keep their own cases and controls together, and so need nothing more."""
        return self.options.get("design") == "case-control" and not self._model.is_matched

    def _error_of(self, variable: str) -> ErrorDescription:
        return next(error for error in self.errors if variable in error._variables)

    def _arguments(self) -> dict[str, Any]:
        return {
            "method": self.method,
            "formula": self.formula,
            "error": [error._as_given for error in self.errors],
            "family": self.family.name,
            "link": self.family.link,
            "theta": self.family.theta,
            "ties": self.family.ties,
            "outcome_levels": self.family.levels,
            "weights": self.weights,
            "seed": self.seed,
            **self.options,
        }

    def _check_method_serves(self) -> None:
        if self._spec.corrects and not self.errors:
            raise MebridgeError(
                f"{self.method} needs a description of the error, such as Known('w', sd=0.5)."
            )
        if reason := self._unserved_by(self._spec):
            advice = use(self, otherwise="No method serves this mix.")
            raise MebridgeError(f"{self.method} cannot serve {reason}. {advice}")

    def _unserved_by(self, method: Method) -> str | None:
        if not method.serves(self._model):
            return f"the {self.family.name} family"
        for error in self.errors:
            if not isinstance(error, method.error_types):
                return type(error).__name__
            if method.corrects and error._kind not in method.error_kinds:
                return f"{error._kind} error"
        return None

    def _check_sampling_is_served(self, given: Mapping[str, Any]) -> None:
        for name, reason in self._spec.unserved_sampling.items():
            option, value = SAMPLING[name], given.get(name)
            if value is not None and option.check(name, value) != option.default:
                advice = use(self, cluster=given.get("cluster"), design=given.get("design"))
                raise MebridgeError(
                    f"{self.method} cannot serve {name}={value!r}: {reason} {advice}"
                )

    def _check_units(self) -> None:
        if not (units := unit_columns(self.errors)):
            return
        if reason := self._spec.unserved_sampling.get("cluster"):
            raise MebridgeError(
                f"{self.method} cannot serve unit={units[0]!r}: {reason} {use(self)}"
            )
        variance, robust = self.options["variance"], robust_variances(self)
        if variance in OF_INDEPENDENT_ROWS and self._estimator is None:
            raise MebridgeError(
                f"variance={variance!r} takes rows to be independent, but those with the same "
                f"{units[0]!r} share an error. Use variance={' or '.join(map(repr, robust))}."
            )

    def _check_sampling(self) -> None:
        # An estimator's covariance is made to allow for the units.
        is_unit = self._estimator is not None and self._cluster in unit_columns(self.errors)
        variance = self.options.get("variance")
        if self._cluster and not is_unit and variance in OF_INDEPENDENT_ROWS:
            choices = " or ".join(map(repr, robust_variances(self)))
            raise MebridgeError(
                f"variance={variance!r} takes rows to be independent, so it cannot use cluster=. "
                f"Use variance={choices}."
            )
        if self._is_case_control and not self._model.is_binary:
            raise MebridgeError(
                "design='case-control' needs a binary outcome and family='binomial'."
            )

    def _check_described_once(self) -> None:
        for name in self._error_prone:
            if self._error_prone.count(name) > 1:
                raise MebridgeError(f"The error in {name!r} is described twice. Keep one.")

    def _check_error_prone_variables(self) -> None:
        formula = self._parsed
        predictors = formula.predictor_columns
        misclassified = {error.variable for error in self._misclassified}
        may_be_wrong = self._outcome_may_be_text and self._model.is_glm
        binary_outcome = misclassified & {formula.response.name} if may_be_wrong else set()
        must_be_exact = {
            "the outcome": set(formula.response.columns) - binary_outcome,
            "an offset": formula.offset_columns,
            "the weights": (self.weights,),
            "the clusters": (self._cluster,),
            "strata()": [variable.expression.name for variable in formula.strata],
        }
        for error in self.errors if self._spec.corrects else ():
            for name in set(error._partial_columns) & set(formula.columns) - set(error._variables):
                raise MebridgeError(
                    f"{name!r} measures {quoted(error._variables)}, so the formula cannot also use "
                    "it as if it were exact. Take it out of the formula or of the error "
                    "description. For change from a baseline, use changelm."
                )
        check_no_equalities(formula, self._noisy)
        for name in self._error_prone:
            for place, columns in must_be_exact.items():
                if name in columns and name in misclassified:
                    raise MebridgeError(
                        f"The misclassified variable {name!r} is used in {place}, but it can only "
                        "be a predictor, or the outcome itself with family='binomial'."
                    )
                if name in columns:
                    raise MebridgeError(
                        f"The error-prone variable {name!r} is used in {place}, but only numeric "
                        "predictors can be corrected. Take it out of there."
                    )
            if name not in (*predictors, *binary_outcome) and not formula.has_dot:
                raise MebridgeError(
                    f"The error description names {name!r}, which is not a predictor in the "
                    f"formula. {suggestion(name, predictors) if predictors else 'Add it.'}"
                )


def as_descriptions(error: Any) -> tuple[ErrorDescription, ...]:
    errors = () if error is None else tuple(error) if isinstance(error, list | tuple) else (error,)
    for each in errors:
        if not isinstance(each, ErrorDescription):
            raise MebridgeError(
                f"Expected a description of the error, not a {type(each).__name__}. "
                "Write, for example, Known('w', sd=0.5) or Replicates('w', ['w1', 'w2'])."
            )
    return tuple(each._as_given for each in errors)


def _checked_options(method: str, given: Mapping[str, Any]) -> tuple[tuple[str, Any], ...]:
    declared, unserved = methods()[method].options, methods()[method].unserved_sampling
    for name in given.keys() - declared.keys() - unserved.keys():
        known = [*declared, "family", "link", "ties", "outcome_levels", "weights", "seed"]
        raise MebridgeError(f"{method} has no option {name!r}. {suggestion(name, known)}")
    return tuple(
        (name, option.check(name, given[name]) if given.get(name) is not None else option.default)
        for name, option in declared.items()
    )
