"""What a method declares about itself, so that an analysis is checked before any engine runs."""

import pkgutil
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from mebridge.spec.errors import ErrorDescription
from mebridge.spec.family import OutcomeModel
from mebridge.spec.options import Option, choice, column_name, count
from mebridge.spec.units import without_unit

if TYPE_CHECKING:
    from mebridge.spec.analysis import Analysis
    from mebridge.spec.formula.design import Column
    from mebridge.spec.prepared import Study

# How the rows were sampled, for any method with a sandwich or a bootstrap.
SAMPLING = {
    "bootstrap": count(199, 2, 100_000),
    "interval": choice("wald", "fieller", "percentile"),
    "cluster": Option(None, column_name),
    "design": choice("cohort", "case-control"),
}
# For the methods that R's own functions and packages compute.
CONVERGENCE = {"convergence": choice("full", "r")}
# What validated rows that were chosen by their record do to a method (docs/selection.md).
UNHARMED, CORRECTED, BIASED = "unharmed", "corrected", "biased"


class Offer(NamedTuple):
    """One way to run a method. ``compare_methods`` tries it if it states its key ``assumption``,
    and the page lists it if it has ``advice``. Both go in order of ``rank``.
    """

    rank: int
    assumption: str
    advice: str = ""
    # For the page: by default the method's title, and the title and caption of its own plot.
    title: str = ""
    plot: tuple[str, str] | None = None
    variant: str | None = None
    # Filled in by ``offers``.
    method: str = ""

    @property
    def label(self) -> str:
        return f"{self.method} ({self.variant})" if self.variant else self.method

    @property
    def options(self) -> dict[str, Any]:
        return {"variant": self.variant} if self.variant else {}


class Method:
    """Each module of ``spec.methods`` subclasses this, and sets ``METHOD`` to an instance.

    The module's name is the method's, and also finds its native module and its R functions.
    """

    title: ClassVar[str]
    # What messages call it, if not by its function's name.
    short_name: ClassVar[str] = ""
    options: ClassVar[Mapping[str, Option]]
    error_types: ClassVar[tuple[type[ErrorDescription], ...]]
    # Options of SAMPLING that the method refuses, each with the reason.
    unserved_sampling: ClassVar[Mapping[str, str]] = {}
    error_kinds: ClassVar[tuple[str, ...]] = ("classical",)
    # For a method that is written for these families only; otherwise see ``serves``.
    families: ClassVar[tuple[str, ...]] = ()
    # How an error-prone variable may enter: "alone", "linear" (times exact terms too) or "any".
    terms: ClassVar[str] = "any"
    corrects: ClassVar[bool] = True
    # Published R packages that have an adapter, strongest first.
    packages: ClassVar[tuple[str, ...]] = ()
    # Whether an external table must hold the model's covariates too.
    needs_external_covariates: ClassVar[bool] = False
    # Modules of ``mebridge.diagnostics`` that test its assumptions.
    diagnostics: ClassVar[tuple[str, ...]] = ()
    # And those that judge its finished fit.
    reviews: ClassVar[tuple[str, ...]] = ()
    # Whether it divides by the slope of a reference on the measure, where there is a reference.
    calibrates: ClassVar[bool] = False
    # If its estimate is a ratio, the variances that serve Fieller's interval.
    ratio_variances: ClassVar[tuple[str, ...]] = ()
    offers: ClassVar[tuple[Offer, ...]] = ()

    @property
    def variance_for_clusters(self) -> str | None:
        """What replaces the default variance where that takes rows to be independent."""
        default = self.options["variance"].default if "variance" in self.options else ""
        return {"jackknife": "asymptotic", "model": "sandwich"}.get(default)

    def variance_for_units(self, options: Mapping[str, Any]) -> str | None:
        """The default with ``unit=``, where that is not the usual one."""
        if options.get("estimator") is not None or self.variance_for_clusters is None:
            return None
        is_offered = self.variance_for_clusters in self.options["variance"].allowed
        return self.variance_for_clusters if is_offered else "bootstrap"

    def serves(self, model: OutcomeModel) -> bool:
        """Under some link; ``check`` refuses the others."""
        return model.name in self.families if self.families else model.is_glm

    def takes_term(self, column: "Column", analysis: "Analysis") -> bool:
        """For advice given before any data are seen; ``check_data`` refuses, and says why."""
        is_linear = column.is_linear_in(analysis._error_prone)
        return {"any": True, "linear": is_linear, "alone": is_linear and len(column.parts) == 1}[
            self.terms
        ]

    def assumption(self, offer: Offer, study: "Study") -> str:
        """What this analysis rests on, where that depends on more than the offer."""
        return offer.assumption

    def what_is_no_ratio(self, analysis: "Analysis") -> str | None:
        """The setting, if any, under which a method with ``ratio_variances`` has no denominator."""
        return None

    def under_selection(self, analysis: "Analysis") -> str:
        """Only a method that regresses the truth on the record, or models both, is unharmed."""
        return UNHARMED

    def nodes(self, analysis: "Analysis") -> int:
        """How many quadrature points each row costs."""
        return analysis.options.get("nodes", 1)

    def model_formula(self, analysis: "Analysis") -> str:
        """The formula that the engines see, for a method that adds terms to the user's."""
        return analysis.formula

    def reported_less(self, study: "Study") -> Mapping[str, float]:
        """By term, what is taken off the coefficient in ``model_formula`` before it is reported."""
        return {}

    def extra_columns(self, analysis: "Analysis") -> tuple[str, ...]:
        """Numeric columns that the options name, and that a row needs to be used."""
        return ()

    def extra_external_columns(
        self, analysis: "Analysis", error: ErrorDescription
    ) -> tuple[str, ...]:
        """Numeric columns that the options need from this error's external table, blank or not."""
        return ()

    def read_error(self, analysis: "Analysis", error: ErrorDescription) -> ErrorDescription:
        """The description that the engines see, for a method that gives it another meaning."""
        return error

    def check(self, analysis: "Analysis") -> None:
        """Refuse options that do not go together."""

    def check_data(self, study: "Study") -> list[str]:
        """Refuse terms or data that the method cannot serve. Returns any warnings."""
        return []

    def is_random(self, analysis: "Analysis") -> bool:
        return analysis.options.get("variance") == "bootstrap"

    def is_closed_form(self, analysis: "Analysis") -> bool:
        """Whether nothing is found by iteration, so that the tightest tolerances apply."""
        return analysis.family.is_linear

    def naive_analysis(self, analysis: "Analysis") -> "Analysis":
        """The analysis behind ``fit.naive``."""
        return type(analysis)(
            "naive",
            analysis.formula,
            [without_unit(error) for error in analysis.errors],
            family=analysis.family,
            weights=analysis.weights,
            convergence=analysis.family.convergence,
        )

    def describe(self, analysis: "Analysis") -> str:
        """The method and its settings, for the summary."""
        return self.title

    def describe_variance(self, analysis: "Analysis") -> str:
        """How the standard errors were found, and which uncertainty they include."""
        raise NotImplementedError


def variance_name(analysis: "Analysis", model: str = "model-based") -> str:
    """How ``describe_variance`` begins. ``model`` is the method's word for ``variance="model"``."""
    options = analysis.options
    if options["variance"] == "bootstrap":
        return f"bootstrap, {options['bootstrap']} resamples"
    return model if options["variance"] == "model" else options["variance"]


@cache
def methods() -> Mapping[str, Method]:
    package = import_module("mebridge.spec.methods")
    names = [module.name for module in pkgutil.iter_modules(package.__path__)]
    return {name: import_module(f"{package.__name__}.{name}").METHOD for name in names}


def offers() -> list[Offer]:
    found = [
        offer._replace(method=name, title=offer.title or method.title)
        for name, method in methods().items()
        for offer in method.offers
    ]
    return sorted(found, key=lambda offer: offer.rank)


def candidates() -> list[Offer]:
    """What a side-by-side comparison tries."""
    return [offer for offer in offers() if offer.assumption]
