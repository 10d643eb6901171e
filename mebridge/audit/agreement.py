"""The outcome of comparing two fits."""

from dataclasses import dataclass
from functools import cached_property
from html import escape
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from mebridge._exceptions import DisagreementError
from mebridge._pickling import stored
from mebridge.results.fit import Fit


@stored
class Check(NamedTuple):
    """One compared value. ``difference`` is scaled, and is NaN where a value is missing."""

    quantity: str
    element: str
    a: float
    b: float
    difference: float
    tolerance: float
    passed: bool

    def __str__(self) -> str:
        if self.quantity == "terms":
            return f"terms: {self.element!r} is only in the {'first' if self.a else 'second'} fit"
        return (
            f"{self.quantity} [{self.element}]: {self.a:.12g} against {self.b:.12g} "
            f"(scaled difference {self.difference:.2g}, tolerance {self.tolerance:g})"
        )


@stored
@dataclass(frozen=True, eq=False, repr=False)
class Agreement:
    """Whether two fits agree, and where they first part. It is true only if it passed.

    Attributes
    ----------
    a, b
        The fits compared.
    not_compared
        What only one side computed: steps that a published package does not expose, and whatever
        a user's own R work did not return.
    mode
        ``"exact"`` or ``"statistical"``.
    """

    a: Fit
    b: Fit
    not_compared: tuple[str, ...]
    _checks: tuple[Check, ...]

    mode: ClassVar[str] = "exact"

    @property
    def passed(self) -> bool:
        compared_estimates = any(check.quantity == "estimates" for check in self._checks)
        return compared_estimates and all(check.passed for check in self._checks)

    @property
    def verdict(self) -> str:
        return "agree" if self.passed else "disagree"

    @property
    def table(self) -> pd.DataFrame:
        """In the order computed: every estimate and standard error, and the worst of the rest.

        ``r_code`` says whose code produced the R side of each row.
        """
        table = pd.DataFrame(self._checks, columns=Check._fields)
        return table.assign(r_code=[self._r_code(check.quantity) for check in self._checks])

    def _r_code(self, quantity: str) -> str:
        quantity = "naive estimates" if quantity == "naive coefficients" else quantity
        in_r = [fit for fit in (self.a, self.b) if fit.provenance.engine == "r"]
        return " and ".join(dict.fromkeys(fit._author_of(quantity) for fit in in_r))

    @cached_property
    def _causes(self) -> list[tuple[str, str]]:
        """Kept, since finding them may run the analysis again."""
        from mebridge.audit.causes import likely_causes

        return [(cause.name, cause.evidence) for cause in likely_causes(self)]

    @property
    def first_divergence(self) -> str | None:
        """The name of the first step or quantity that differs; None if the fits agree."""
        if self.passed:
            return None
        return next((check.quantity for check in self._checks if not check.passed), "estimates")

    def largest_difference(self, quantity: str = "estimates") -> float:
        """The largest scaled difference in one quantity of ``table``; NaN if it is not there."""
        found = [check.difference for check in self._checks if check.quantity == quantity]
        return float(np.max(found)) if found else np.nan

    def raise_if_failed(self) -> None:
        if not self.passed:
            raise DisagreementError(str(self))

    def __bool__(self) -> bool:
        return self.passed

    def _findings(self) -> list[str]:
        if self.passed:
            lines = [
                f"The fits agree. Largest scaled difference: {self.largest_difference():.1e} in "
                f"estimates, {self.largest_difference('standard errors'):.1e} in standard errors."
            ]
        else:
            failed = [check for check in self._checks if not check.passed]
            lines = [f"The fits disagree, first at {self.first_divergence!r}."]
            lines += [f"  {c}" for c in failed if c.quantity == self.first_divergence][:5]
            if later := list(dict.fromkeys(check.quantity for check in failed))[1:]:
                lines.append(f"  Then also: {', '.join(later)}.")
        return lines

    def __repr__(self) -> str:
        return self._text(with_causes=True)

    def _text(self, with_causes: bool) -> str:
        lines, causes = self._findings(), self._causes if with_causes else []
        lines += [f"  Likely cause: {name}. {evidence}" for name, evidence in causes]
        for label, fit in (("a", self.a), ("b", self.b)):
            lines += [f"  {label}: {fit.provenance}", *(f"     {n}" for n in fit.provenance.notes)]
        if self.not_compared:
            why = ", being computed on one side only" if self.mode == "exact" else ""
            lines.append(f"  Not compared{why}: {', '.join(self.not_compared)}.")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return f"<pre>{escape(str(self))}</pre>{self.table.to_html(index=False, escape=True)}"
