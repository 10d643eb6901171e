"""The one interface to a model of the outcome. Other code asks it, and never tests its name."""

import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from mebridge._typing import Bools, Floats
from mebridge.numerics import families
from mebridge.numerics.draws import CannotDrawError, Drawn, Remeasured, Spread
from mebridge.numerics.fits import ModelFit, NoConvergenceError, Observed, Refitter
from mebridge.numerics.links import LINKS, Link
from mebridge.numerics.terms import Terms as Terms

if TYPE_CHECKING:
    from mebridge.numerics.glm.densities import Density

FAMILIES = tuple(module.name for module in pkgutil.iter_modules(families.__path__))


@dataclass(frozen=True)
class OutcomeModel(ABC):
    """A family with its link and settings (docs/adding-a-method.md#an-outcome-model).

    ``theta`` is a shape that is fixed rather than estimated, and ``ties`` one of ``tie_rules``.
    ``stops_as_r`` is ``convergence="r"`` (docs/models.md#convergence).
    """

    link_name: str
    theta: float | None = None
    ties: str | None = None
    stops_as_r: bool = False

    # The default comes first.
    links: ClassVar[tuple[str, ...]]
    # Those under which every η gives a valid mean, so that a normal covariate can have any value.
    unbounded_links: ClassVar[tuple[str, ...]] = ("log",)
    tie_rules: ClassVar[tuple[str, ...]] = ()
    # Whole log densities, for a likelihood with a normal covariate. Their links are unbounded, and
    # give the integrand a single mode.
    densities: ClassVar[Mapping[str, "Density"]] = {}
    # What exp(coefficient) is under the log link.
    ratio: ClassVar[str] = "mean ratio"
    # Its place and wording in the page's list, if it is offered there.
    on_page: ClassVar[tuple[int, str] | None] = None

    # The outcome. It is binary if it is an event or the share of events, and discrete if only
    # whole numbers of events are expected.
    outcome_range: ClassVar[str] = "a number"
    is_binary: ClassVar[bool] = False
    is_count: ClassVar[bool] = False
    is_discrete: ClassVar[bool] = False
    is_survival: ClassVar[bool] = False
    # How many levels it must have, if it is one of several.
    fewest_levels: ClassVar[int] = 0
    is_ordered: ClassVar[bool] = False

    # The parameters beside the slopes. A model with no intercept has a baseline in its place.
    has_intercept: ClassVar[bool] = True
    takes_strata: ClassVar[bool] = False
    takes_offset: ClassVar[bool] = True
    has_dispersion: ClassVar[bool] = False
    has_shape: ClassVar[bool] = False

    # Whether the rows' scores are independent, and depend on the coefficients only through η.
    is_glm: ClassVar[bool] = False
    # Whether a row is compared only with those at risk with it, or with the rest of its stratum.
    has_risk_sets: ClassVar[bool] = False
    is_matched: ClassVar[bool] = False
    # The package and function that fit it in R, and whether it can start and stop as that does.
    r_fitter: ClassVar[tuple[str, str]] = ("stats", "glm")
    follows_r: ClassVar[bool] = True
    # Why a column that is collinear with no other cannot be estimated, after its name.
    idle_column: ClassVar[str | None] = None

    @property
    def name(self) -> str:
        return type(self).__module__.rpartition(".")[2]

    @property
    def link(self) -> Link:
        return LINKS[self.link_name]

    @property
    def is_linear(self) -> bool:
        """Whether it is least squares, which needs no iteration."""
        return False

    @property
    def is_logistic(self) -> bool:
        return self.is_binary and self.link_name == "logit"

    @property
    def has_levels(self) -> bool:
        return self.fewest_levels > 0

    @property
    def estimates_shape(self) -> bool:
        return self.has_shape and self.theta is None

    @property
    def effect(self) -> str | None:
        """What an exponentiated coefficient is, if anything."""
        return {"logit": "odds ratio", "log": self.ratio}.get(self.link_name)

    def __str__(self) -> str:
        shape = "" if self.theta is None else f", theta fixed at {self.theta:g}"
        return f"{self.name} ({self.link_name} link{shape})"

    def reading(self, levels: Sequence[str]) -> str | None:
        """What the estimates are, where the family and link leave room for doubt."""
        return f"log {self.effect}s" if self.is_survival else None

    def terms(self, columns: Sequence[str], levels: Sequence[str] = ()) -> Terms:
        """The parameters of a fit on these columns, to an outcome with these levels."""
        return Terms(tuple(columns))

    def means(self, eta: Floats, cuts: Floats) -> Floats:
        """Rows × 1, or each level's probability. ``eta`` is rows × linear predictors."""
        return self.link.mean(eta)

    def mean_slopes(self, eta: Floats, cuts: Floats) -> Floats:
        """Their derivatives: rows × means × (the linear predictors, then the cut points)."""
        return self.link.slope(eta)[..., None]

    def outside_range(self, outcome: Floats) -> Bools:
        """The outcomes that are not in ``outcome_range``."""
        return np.zeros(len(outcome), dtype=bool)

    @abstractmethod
    def fit(self, matrix: Floats, observed: Observed, start: Floats | None = None) -> ModelFit:
        """Raises CollinearError, NoConvergenceError or NoEventsError."""

    @abstractmethod
    def refitter(self, matrix: Floats, varying: list[int], base: ModelFit) -> Refitter:
        """For new values in the ``varying`` columns of ``matrix``, whose own fit is ``base``."""

    @abstractmethod
    def explain(self, failure: NoConvergenceError) -> str:
        """The likely cause and its remedy, for the user."""

    def spread(self, matrix: Floats, observed: Observed, studies: Sequence[Remeasured]) -> Spread:
        """The scatter about the true model under which ``studies`` would look as observed."""
        return Spread()

    def draw(
        self, eta: Floats, observed: Observed, spread: Spread, rng: np.random.Generator
    ) -> Drawn:
        """New outcomes for the observed rows. ``eta`` includes the offset.

        It has a column for each linear predictor, if there are several.
        """
        raise CannotDrawError(f"the {self.name} family has no law to draw outcomes from")


@cache
def model_class(family: str) -> type[OutcomeModel]:
    return import_module(f"{families.__name__}.{family}").MODEL
