"""A user's own simulated study: its sizes, effects, error model and methods."""

from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import pandas as pd

from mebridge._exceptions import MebridgeError, quoted, suggestion
from mebridge._pickling import stored
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.options import finite_number, one_of, whole_number
from mebridge.studies.scenarios.data import check_counts, draw_study
from mebridge.studies.scenarios.methods import check_methods_serve, checked_methods, runner_methods
from mebridge.studies.setting import Setting

_FAMILIES = ("gaussian", "binomial", "poisson", "cox")
_SAMPLINGS = ("cohort", "case-control")
_LAWS = ("normal", "double_exponential", "modified_chi_square", "skew_normal")
_DESIGNS = ("known", "replicates", "internal_validation", "external_validation", "markers")
_MOST_ROWS, _MOST_REPLICATES = 10_000_000, 100
# A definition names these only where they are used, so that checkpoints from before them resume.
_LATER_FIELDS = {"sampling": "cohort", "case_share": None, "event_share": None}


@stored
@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A study to simulate, and the methods to try on it. Run it with ``mebridge.simulate``.

    The true exposure X has mean 0 and variance 1. The outcome's linear predictor is
    ``intercept + effect × X + covariate_effect × Z``, and the measurement is
    ``W = error_intercept + error_slope × X + error_on_outcome × Y + error_sd × noise``.

    Parameters
    ----------
    n
        The rows of the main study.
    error_sd, reliability
        The error's size in one measurement; give one. A reliability is 1 / (1 + error_sd²).
    methods
        Names of methods, or a mapping from labels to options, such as
        ``{"ERC": {"method": "regression_calibration", "variant": "efficient"}, "naive": {}}``.
        ``"true_x"`` is a benchmark: the ordinary fit to X itself.
    family
        ``"gaussian"``, with ``residual_sd`` (1 by default); ``"binomial"``; ``"poisson"``; or
        ``"cox"``, with ``event_share``, the share of rows that have the event.
    sampling
        ``"cohort"``; or for a binary outcome ``"case-control"``, with ``case_share`` (0.5 by
        default), the share of rows that are cases. ``intercept`` is then the population's.
    covariate_effect, correlation
        An exact covariate Z of variance 1, if its effect is given, and its correlation with X.
    exposure_law, error_law
        ``"normal"``, ``"double_exponential"``, ``"modified_chi_square"`` or ``"skew_normal"``.
    design
        What the analyst learns of the error: ``"known"``, ``"replicates"``,
        ``"internal_validation"``, ``"external_validation"`` or ``"markers"``.
    substudy
        The rows that have replicates (all by default), the truth or markers.
    replicates, marker_sd
        The number of replicates or markers on such a row (2 by default), and a marker's error.
    name
        Labels the scenario in the results.
    """

    n: int
    effect: float
    error_sd: float | None = None
    reliability: float | None = None
    methods: Any = ("naive", "regression_calibration")
    family: str = "gaussian"
    intercept: float = 0.0
    residual_sd: float | None = None
    covariate_effect: float | None = None
    correlation: float = 0.0
    exposure_law: str = "normal"
    error_law: str = "normal"
    error_intercept: float = 0.0
    error_slope: float = 1.0
    error_on_outcome: float = 0.0
    design: str = "known"
    substudy: int | None = None
    replicates: int | None = None
    marker_sd: float | None = None
    name: str | None = None
    sampling: str = "cohort"
    case_share: float | None = None
    event_share: float | None = None

    def __post_init__(self) -> None:
        vars(self).update(self._checked_numbers(), methods=checked_methods(self.methods))
        self._check_words()
        self._check_sizes()
        self._check_design()
        self._check_shares()
        check_counts(self)
        check_methods_serve(self)

    @property
    def formula(self) -> str:
        """The model that every method fits. X's coefficient is named ``w``."""
        outcome = "Surv(time, y)" if self.family == "cox" else "y"
        return f"{outcome} ~ w" if self.covariate_effect is None else f"{outcome} ~ w + z"

    def replace(self, **changes: Any) -> "Scenario":
        """A copy with some fields changed. Either size of the error takes the other's place."""
        names = [each.name for each in fields(self)]
        for name in changes:
            if name not in names:
                raise MebridgeError(f"A Scenario has no field {name!r}. {_offer(name, names)}")
        if changes.keys() & {"error_sd", "reliability"}:
            changes = {"error_sd": None, "reliability": None} | changes
        return replace(self, **changes)

    def draw(self, seed: int) -> tuple[pd.DataFrame, ErrorDescription]:
        """One simulated data set, and the description of its error that the methods are given."""
        drawn = draw_study(self, seed)
        return drawn.data, drawn.error

    def __repr__(self) -> str:
        given = [each.name for each in fields(self) if getattr(self, each.name) != each.default]
        return f"Scenario({', '.join(f'{name}={getattr(self, name)!r}' for name in given)})"

    def _setting(self, label: str) -> Setting:
        """Every scenario has the same stream, so that comparisons between them are paired."""
        # A Cox model has no intercept, and a case-control sample cannot estimate the population's.
        has_intercept = self.family != "cox" and self.sampling == "cohort"
        truth = ({"Intercept": self.intercept} if has_intercept else {}) | {"w": self.effect}
        truth |= {} if self.covariate_effect is None else {"z": self.covariate_effect}
        design = {
            name: value
            for name, value in vars(self).items()
            if name not in ("methods", "name") and (name, value) not in _LATER_FIELDS.items()
        }
        simulate = partial(draw_study, self)
        return Setting(label, repr(design), "scenario", simulate, runner_methods(self), truth)

    def _checked_numbers(self) -> dict[str, float]:
        checked: dict[str, float] = {}
        limits = {
            "n": (2, _MOST_ROWS),
            "substudy": (2, _MOST_ROWS),
            "replicates": (2 if self.design == "replicates" else 1, _MOST_REPLICATES),
        }
        for field in fields(self):
            name, value = field.name, getattr(self, field.name)
            if value is None and field.default is None:
                continue
            if name in limits:
                checked[name] = whole_number(name, value, *limits[name])
            elif field.type in (float, float | None):
                checked[name] = finite_number(name, value)
        return checked

    def _check_words(self) -> None:
        one_of("family", self.family, _FAMILIES)
        one_of("sampling", self.sampling, _SAMPLINGS)
        if str(self.design) in ("case-control", "case_control"):
            raise MebridgeError(
                "design is what the analyst learns of the error. Give sampling='case-control'."
            )
        one_of("design", self.design, _DESIGNS)
        one_of("exposure_law", self.exposure_law, _LAWS)
        one_of("error_law", self.error_law, _LAWS)
        if not isinstance(self.name, str | None):
            raise MebridgeError(f"name must be text, not {self.name!r}.")

    def _check_sizes(self) -> None:
        if (self.error_sd is None) == (self.reliability is None):
            raise MebridgeError("Give the size of the error once: error_sd or reliability.")
        for name in ("error_sd", "residual_sd", "marker_sd"):
            if (value := getattr(self, name)) is not None and value <= 0:
                raise MebridgeError(f"{name} must be positive, not {value!r}.")
        if self.reliability is not None:
            if not 0 < self.reliability < 1:
                raise MebridgeError(f"reliability must lie between 0 and 1: {self.reliability}.")
            if self.error_slope != 1 or self.error_on_outcome:
                raise MebridgeError(
                    "A reliability is ambiguous with error_slope or error_on_outcome. "
                    "Give error_sd instead."
                )
        if not abs(self.correlation) < 1:
            raise MebridgeError(f"correlation must lie between -1 and 1: {self.correlation}.")

    def _check_design(self) -> None:
        design = self.design
        applies = {
            "residual_sd": (self.family == "gaussian", "family='gaussian'"),
            "intercept": (self.family != "cox", "a family other than 'cox'"),
            "event_share": (self.family == "cox", "family='cox'"),
            "case_share": (self.sampling == "case-control", "sampling='case-control'"),
            "correlation": (self.covariate_effect is not None, "a covariate_effect, even of 0"),
            "substudy": (design != "known", "a design other than 'known'"),
            "replicates": (design in ("replicates", "markers"), "design 'replicates' or 'markers'"),
            "marker_sd": (design == "markers", "design='markers'"),
        }
        for name, (holds, need) in applies.items():
            if getattr(self, name) and not holds:
                raise MebridgeError(f"{name} needs {need}. Give that, or leave {name} out.")
        if self.substudy is None and design not in ("known", "replicates"):
            raise MebridgeError(f"design={design!r} needs substudy, its number of rows.")
        if self.marker_sd is None and design == "markers":
            raise MebridgeError("design='markers' needs marker_sd, the size of a marker's error.")
        if (self.substudy or 0) > self.n and design != "external_validation":
            raise MebridgeError(
                f"A sub-study of {self.substudy:,} cannot fit in {self.n:,} rows. Make it smaller."
            )

    def _check_shares(self) -> None:
        if self.sampling == "case-control" and self.family != "binomial":
            raise MebridgeError("sampling='case-control' needs family='binomial'. Give that.")
        if self.family == "cox" and self.event_share is None:
            raise MebridgeError("family='cox' needs event_share, the share of rows with an event.")
        if self.event_share is not None and not 0 < self.event_share <= 1:
            raise MebridgeError(f"event_share must be above 0 and at most 1: {self.event_share}.")
        if self.case_share is not None and not 0 < self.case_share < 1:
            raise MebridgeError(f"case_share must lie between 0 and 1: {self.case_share}.")


def _offer(wrong: str, names: list[str]) -> str:
    """The nearest field, or else all of them: ``suggestion`` would cut so long a list short."""
    offer = suggestion(wrong, names)
    return offer if offer.endswith("?") else f"Choose from {quoted(names, len(names))}."
