"""Which outcome model the user chose. Through it alone, ``spec`` asks a model what it needs."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from mebridge._exceptions import MebridgeError, quoted
from mebridge._pickling import stored
from mebridge.numerics.outcome_model import FAMILIES as FAMILIES
from mebridge.numerics.outcome_model import OutcomeModel as OutcomeModel
from mebridge.numerics.outcome_model import Terms as Terms
from mebridge.numerics.outcome_model import model_class
from mebridge.spec.options import finite_number, is_number, is_sequence, one_of
from mebridge.spec.table import number_label

DEFAULT_FAMILY = "gaussian"
MOST_LEVELS = 100
# R's spellings, and statsmodels' class names in lower case.
_ALIASES = {
    **{name.replace("_", mark): name for name in FAMILIES for mark in (".", "")},
    "1/mu^2": "inverse_squared",
    "inversesquared": "inverse_squared",
    "inversepower": "inverse",
    "inverse_power": "inverse",
    "cauchy": "cauchit",
    "logistic": "logit",
}


@stored
@dataclass(frozen=True)
class Family:
    """``theta`` is a shape that is fixed rather than estimated; ``ties`` a rule for tied times.

    ``convergence`` is the analysis's option of that name, which every fit of the model follows.
    ``levels`` are the outcome's, if they are stated.
    """

    name: str
    link: str
    theta: float | None = None
    ties: str | None = None
    convergence: str = "full"
    levels: tuple[str, ...] | None = None

    @property
    def model(self) -> OutcomeModel:
        return _model(self)

    @property
    def is_linear(self) -> bool:
        return self.model.is_linear

    def __str__(self) -> str:
        return str(self.model)


@lru_cache(maxsize=256)
def _model(family: Family) -> OutcomeModel:
    settings = family.link, family.theta, family.ties, family.convergence == "r"
    return model_class(family.name)(*settings)


def family_advice(trait: str) -> str:
    """The arguments that choose a model with this trait."""
    return " or ".join(f"family={n!r}" for n in FAMILIES if getattr(model_class(n), trait))


def resolve_family(
    family: Any, link: Any = None, theta: Any = None, ties: Any = None, levels: Any = None
) -> Family:
    """A checked Family from a name or a statsmodels family."""
    if isinstance(family, Family):
        ties, levels = ties or family.ties, family.levels if levels is None else levels
        family, link, theta = family.name, link or family.link, theta or family.theta
    elif type(family).__module__.startswith("statsmodels.") and hasattr(family, "link"):
        if link is not None:
            raise MebridgeError("A statsmodels family has its own link. Leave out link=.")
        link = type(family.link).__name__
        if hasattr(family, "alpha"):
            theta = 1 / family.alpha if family.alpha else 0
        family = type(family).__name__

    name = one_of("family", _standard_spelling(family), FAMILIES)
    model = model_class(name)
    link = model.links[0] if link is None else _standard_spelling(link)
    if link not in model.links:
        raise MebridgeError(
            f"The {name} family has no link {link!r}. Choose from {quoted(model.links)}."
        )
    if theta is not None:
        theta = finite_number("theta", theta)
        if not model.has_shape or theta <= 0:
            raise MebridgeError("theta is the negative binomial's shape, and must be positive.")
    if rules := model.tie_rules:
        ties = one_of("ties", rules[0] if ties is None else _standard_spelling(ties), rules)
    elif ties is not None:
        raise MebridgeError(
            f"ties= is for {family_advice('tie_rules')}. Leave it out, or change the family."
        )
    if levels is not None and not model.fewest_levels:
        raise MebridgeError(
            f"outcome_levels= is for {family_advice('fewest_levels')}. Leave it out, or change the "
            "family."
        )
    return Family(name, link, theta, ties, levels=None if levels is None else _labels(levels))


def _labels(levels: Any) -> tuple[str, ...]:
    listed = list(levels) if is_sequence(levels) else []
    labels = [number_label(each) if is_number(each) else each for each in listed]
    is_text = all(isinstance(each, str) and "\0" not in each for each in labels)
    if not (is_text and 2 <= len(set(labels)) == len(labels) <= MOST_LEVELS):
        raise MebridgeError(
            f"outcome_levels must list 2 to {MOST_LEVELS} distinct levels, as text or numbers, "
            "such as ['low', 'mid', 'high']."
        )
    return tuple(map(str, labels))


def _standard_spelling(word: Any) -> Any:
    return _ALIASES.get(word.lower(), word.lower()) if isinstance(word, str) else repr(word)
