"""What the page's fields offer, and the Analysis that they state."""

from dataclasses import dataclass
from functools import cache
from typing import Any

from mebridge._exceptions import MebridgeError
from mebridge.numerics.outcome_model import FAMILIES, OutcomeModel, model_class
from mebridge.spec.analysis import Analysis
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.errors.instruments import Instruments
from mebridge.spec.errors.known import Known
from mebridge.spec.errors.markers import Markers
from mebridge.spec.errors.replicates import Replicates
from mebridge.spec.errors.validation import Validation
from mebridge.spec.family import DEFAULT_FAMILY
from mebridge.spec.formula.parser import column_in_formula
from mebridge.spec.method import methods, offers

CHANGE = "change"
# The kinds of outcome, each under the first link that suits a covariate of any value.
MODELS = {name: model for name in FAMILIES if (model := model_class(name)).on_page}
MODELS[CHANGE] = model_class(DEFAULT_FAMILY)
_ENTRIES = {name: model.on_page or (0, "") for name, model in MODELS.items()}
_ENTRIES[CHANGE] = (2, "Change from a baseline")
OUTCOMES = {name: _ENTRIES[name][1] for name in sorted(_ENTRIES, key=_ENTRIES.__getitem__)}
OFFERS = {offer.label: offer for offer in offers() if offer.advice}
KNOWLEDGE = {
    "reliability": "Its reliability",
    "sd": "The error's standard deviation",
    "variance": "The error's variance",
    "replicates": "Repeated measurements",
    "validation": "The true value, for some people",
    "markers": "Unbiased markers, for some people",
    "instruments": "Instrumental variables",
}


@dataclass(frozen=True)
class Form:
    """The fields, by their names on the page. A column that is not chosen is ``""``."""

    family: str
    knowledge: str
    method: str
    outcome: str = ""
    exposure: str = ""
    time: str = ""
    sets: str = ""
    levels: str = ""
    person_time: str = ""
    predictors: tuple[str, ...] = ()
    categories: tuple[str, ...] = ()
    modifiers: tuple[str, ...] = ()
    reliability: float | None = None
    baseline_reliability: float | None = None
    sd: float | None = None
    variance: float | None = None
    repeats: tuple[str, ...] = ()
    truth: str = ""
    markers: tuple[str, ...] = ()
    instruments: tuple[str, ...] = ()
    weights: str = ""
    cluster: str = ""
    case_control: bool = False
    bootstrap: bool = False
    seed: float | None = 1

    @property
    def model(self) -> type[OutcomeModel]:
        return MODELS[self.family]

    @property
    def has_slider(self) -> bool:
        return self.family == CHANGE and self.knowledge == "reliability"

    def analysis(self) -> Analysis:
        formula, error = self._formula(), self._error()
        if self.method not in OFFERS:
            raise MebridgeError(NO_METHOD)
        offer = OFFERS[self.method]
        analysis = Analysis(offer.method, formula, error, **offer.options | self._options())
        if not analysis._spec.is_random(analysis):
            return analysis
        return analysis.replace(seed=_given(self.seed, "Enter a seed, under More options."))

    def _formula(self) -> str:
        change = self.family == CHANGE
        _given(self.outcome, f"Choose the {'follow-up measurement' if change else 'outcome'}.")
        _given(self.exposure, f"Choose the {'baseline' if change else 'exposure'}.")
        time = self.time if self.model.is_survival else ""
        sets = self.sets if self.model.is_matched else ""
        roles = [self.outcome, time, sets, self.exposure, *self.predictors, *self.categories]
        for name in filter(None, roles):
            if roles.count(name) > 1:
                raise MebridgeError(f"{name!r} is chosen twice in the model. Keep one.")
        left = column_in_formula(self.outcome)
        if self.model.is_survival:
            left = f"Surv({column_in_formula(_given(time, 'Choose the follow-up time.'))}, {left})"
        terms = [] if change else [column_in_formula(self.exposure)]
        terms += [column_in_formula(name) for name in self.predictors]
        terms += [f"C({column_in_formula(name)})" for name in self.categories]
        if not change:
            terms += self._interactions()
        if self.model.is_count and self.person_time:
            terms.append(f"offset(log({column_in_formula(self.person_time)}))")
        if self.model.is_matched:
            terms.append(f"strata({column_in_formula(_given(sets, 'Choose the matched sets.'))})")
        return f"{left} ~ {' + '.join(terms) or '1'}"

    def _interactions(self) -> list[str]:
        terms = []
        for name in self.modifiers:
            if name not in (*self.predictors, *self.categories):
                raise MebridgeError(f"{name!r} is in an interaction. Choose it as a predictor too.")
            column = column_in_formula(name)
            column = f"C({column})" if name in self.categories else column
            terms.append(f"{column_in_formula(self.exposure)}:{column}")
        return terms

    def _error(self) -> ErrorDescription:
        name = self.exposure
        match self.knowledge:
            case "replicates":
                repeats = [each for each in self.repeats if each != name]
                return Replicates(name, [name, *_given(repeats, "Choose the repeats' columns.")])
            case "validation":
                return Validation(name, truth=_given(self.truth, "Choose the true value's column."))
            case "markers":
                return Markers(name, _given(self.markers, "Choose the markers."))
            case "instruments":
                return Instruments(name, _given(self.instruments, "Choose the instruments."))
        size = self.baseline_reliability if self.has_slider else getattr(self, self.knowledge)
        request = f"Enter {KNOWLEDGE[self.knowledge].lower().replace('its', 'the')}."
        return Known(name, **{self.knowledge: _given(size, request)})

    def _options(self) -> dict[str, Any]:
        options: dict[str, Any] = {"weights": self.weights or None}
        if self.family != CHANGE:
            options |= {"family": self.family, "link": self.model.unbounded_links[0]}
        if self.model.fewest_levels and self.levels.strip():
            options["outcome_levels"] = [each.strip() for each in self.levels.split(";")]
        if self.cluster:
            options["cluster"] = self.cluster
        if self.case_control and self.model.is_binary:
            options["design"] = "case-control"
        if self.bootstrap:
            options["variance"] = "bootstrap"
        elif self.cluster:
            options["variance"] = methods()[OFFERS[self.method].method].variance_for_clusters
        return options


NO_METHOD = "No method suits both this kind of outcome and this knowledge. Change one of them."


def families_that(trait: str) -> list[str]:
    return [name for name, model in MODELS.items() if getattr(model, trait)]


@cache
def suitable_methods(family: str, knowledge: str) -> tuple[str, ...]:
    """Found by stating a specimen analysis, so that the methods' own rules decide."""
    specimen: dict[str, Any] = {"outcome": "y", "exposure": "w", "time": "t", "truth": "x"}
    specimen["sets"] = "s"
    specimen |= dict.fromkeys(["repeats", "markers", "instruments"], ("a", "b"))
    specimen |= dict.fromkeys(["reliability", "baseline_reliability", "sd", "variance"], 0.5)

    def suits(method: str) -> bool:
        try:
            Form(family, knowledge, method, **specimen).analysis()
        except MebridgeError:
            return False
        return (method == "changelm") == (family == CHANGE)

    return tuple(filter(suits, OFFERS))


def _given(value: Any, request: str) -> Any:
    if value is None or value in ("", (), []):
        raise MebridgeError(request)
    return value
