"""What an engine hands back: numbers, and a statement of what produced them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mebridge._pickling import stored
from mebridge._typing import Floats
from mebridge.results.steps import Step

_UNCREDITED_SIMEX = (
    "In a stored result of this age, mebridge's own R code made the refits of any GLM, and simex "
    "only drew the noise and extrapolated."
)
NOT_PACKAGES = ("R", "rpy2", "rpy2-rinterface", "Rscript", "r_reference")
_ALWAYS_GIVEN = ("terms", "estimates", "standard errors", "covariance", "degrees of freedom")


@stored
@dataclass(frozen=True, eq=False)
class Estimate:
    """``df`` has each term's degrees of freedom; inf means the normal distribution.

    ``limits`` (95%, a row for each term) and ``p_values`` are R's own, kept to be compared.
    """

    terms: tuple[str, ...]
    values: Floats
    covariance: Floats
    df: Floats
    limits: Floats | None = None
    p_values: Floats | None = None

    @classmethod
    def of(
        cls,
        terms: Sequence[str],
        values: ArrayLike,
        covariance: ArrayLike,
        df: ArrayLike,
        limits: ArrayLike | None = None,
        p_values: ArrayLike | None = None,
    ) -> "Estimate":
        size = len(terms)
        return cls(
            tuple(terms),
            np.array(values, dtype=float).reshape(size),
            np.array(covariance, dtype=float).reshape(size, size),
            np.broadcast_to(np.array(df, dtype=float), size).copy(),
            None if limits is None else np.array(limits, dtype=float).reshape(size, 2),
            None if p_values is None else np.array(p_values, dtype=float).reshape(size),
        )

    def in_order(self, terms: Sequence[str]) -> "Estimate":
        """These terms first, where it has them, and then its others."""
        rank = {term: position for position, term in enumerate(terms)}
        order = np.argsort([rank.get(term, len(rank)) for term in self.terms], kind="stable")
        covariance = self.covariance[np.ix_(order, order)]
        ordered = tuple(self.terms[i] for i in order)
        tests = (None if each is None else each[order] for each in (self.limits, self.p_values))
        return Estimate(ordered, self.values[order], covariance, self.df[order], *tests)

    def to_dict(self) -> dict[str, Any]:
        tests = {"limits": self.limits, "p_values": self.p_values}
        return {
            "terms": list(self.terms),
            "values": self.values.tolist(),
            "covariance": [
                [None if math.isnan(cell) else cell for cell in row]
                for row in self.covariance.tolist()
            ],
            "df": _plain(self.df),
        } | {name: _plain(values) for name, values in tests.items() if values is not None}


def _plain(values: Floats) -> list[Any]:
    """JSON has no infinity, as it has no NaN."""
    if values.ndim > 1:
        return [_plain(row) for row in values]
    return [str(value) if math.isinf(value) else value for value in values.tolist()]


@stored
@dataclass(frozen=True)
class Provenance:
    """Which code produced a fit.

    Attributes
    ----------
    engine
        ``"python"`` or ``"r"``.
    reference
        ``"native"``, ``"bundled"``, the name of a published R package, or a script's file name.
    grade
        ``"native"``, or the strength of an R result as evidence: ``"published"``,
        ``"supplied"`` or ``"bundled"``.
    versions
        Of the language and the packages that ran. R code outside a package is identified by its
        SHA-256, under ``"r_reference"``, ``"script <file>"`` or ``"mapping"``, and a saved fit by
        its own, under ``"file <name>"``. The key ``"rpy2"`` or ``"Rscript"`` says how R was
        reached.
    notes
        Any part of the result that the named package did not compute.
    live
        False for a result read from a recording.
    omits
        What a script did not report, or a saved fit does not hold, and a comparison therefore
        leaves out. With ``"seed"``, the comparison is statistical.
    credited
        The steps and quantities that the package or script itself computed, or that a saved fit
        holds. mebridge's own R code computed the rest. None for the Python engine, and for a
        stored result that does not say.
    """

    engine: str
    reference: str
    grade: str
    versions: dict[str, str]
    notes: tuple[str, ...] = ()
    live: bool = True
    omits: tuple[str, ...] = ()
    credited: tuple[str, ...] | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(_as_known_now(state))

    def _author_of(self, quantity: str) -> str:
        """Whose code computed one step or quantity of a comparison."""
        if self.engine == "python" or self.reference == "bundled":
            return "mebridge"
        if quantity in (self.credited or ()):
            return self.reference
        if self.credited is None and self._is_foreign:
            return self.reference if self._reports(quantity) else "mebridge"
        if self.credited is None:
            return "not recorded"
        # Such as a script's imputations, which mebridge's R code analysed and pooled.
        return f"{self.reference} and mebridge" if self._is_foreign else "mebridge"

    @property
    def _is_foreign(self) -> bool:
        """Whether the analysis was the user's own R work, which mebridge did not set up."""
        return self.grade == "supplied" or self._is_saved

    @property
    def _is_saved(self) -> bool:
        """Whether it was read from a model that R saved."""
        return any(name.startswith("file ") for name in self.versions)

    @property
    def _is_unseeded(self) -> bool:
        """Whether its draws are unknown. Its analysis's seed is then for the other fits alone."""
        return "seed" in self.omits

    def _reports(self, quantity: str) -> bool:
        """Of a user's own work, only what it gave counts: the rest would test mebridge alone."""
        if quantity in self.omits:
            return False
        return not self._is_foreign or quantity in (*_ALWAYS_GIVEN, *(self.credited or ()))

    @property
    def packages(self) -> list[str]:
        """The R packages that were used."""
        others = (*NOT_PACKAGES, *self._hashed)
        return [name for name in self.versions if self.engine == "r" and name not in others]

    @property
    def _hashed(self) -> list[str]:
        """The keys of ``versions`` that identify a user's code or saved fit."""
        files = ("script ", "file ")
        return [name for name in self.versions if name.startswith(files) or name == "mapping"]

    def __str__(self) -> str:
        if self.engine == "python":
            return f"Python, mebridge {self.versions['mebridge']}"
        if self._is_foreign:
            code = ", ".join(f"{name} {self.versions[name][:12]}" for name in self._hashed)
            code = f"{self.reference}, {code}" if self._is_saved else code
        elif self.reference == "bundled":
            code = f"mebridge's own R code {self.versions['r_reference'][:12]}"
        else:
            code = f"{self.reference} {self.versions.get(self.reference, '')}".strip()
        status = "live" if self.live else "recorded"
        return f"R {self.versions['R']}, {code} ({self.grade}, {status})"


@stored
@dataclass(frozen=True, eq=False)
class Output:
    """``extras`` are arrays that a method's fit offers but that are not compared, such as imputed
    values. ``state`` is whatever the native engine keeps to revise a fit without starting over, or
    the script that made it.
    """

    estimate: Estimate
    naive: Estimate | None
    steps: Sequence[Step]
    warnings: Sequence[str] = ()
    extras: Mapping[str, Floats] = field(default_factory=dict)
    state: Any = field(default=None, repr=False)


def output_to_dict(output: Output, provenance: Provenance) -> dict[str, Any]:
    """Plain data, at full precision."""
    source = asdict(provenance) | {"notes": list(provenance.notes), "omits": list(provenance.omits)}
    if not provenance.omits:
        del source["omits"]
    if provenance.credited is None:
        del source["credited"]
    return {
        "provenance": source,
        "estimate": output.estimate.to_dict(),
        "naive": output.naive and output.naive.to_dict(),
        "steps": [step.to_dict() for step in output.steps],
        "warnings": list(output.warnings),
        "extras": {name: values.tolist() for name, values in output.extras.items()},
    }


def output_from_dict(fields: Mapping[str, Any]) -> tuple[Output, Provenance]:
    """The inverse of ``output_to_dict``. What is read back is never live."""
    output = Output(
        Estimate.of(**fields["estimate"]),
        Estimate.of(**fields["naive"]) if fields["naive"] else None,
        [Step.of(**step) for step in fields["steps"]],
        tuple(fields["warnings"]),
        {name: np.array(values, dtype=float) for name, values in fields["extras"].items()},
    )
    stored = fields["provenance"]
    lists = {"notes": tuple(stored["notes"]), "omits": tuple(stored.get("omits", ()))}
    if "credited" in stored:
        lists["credited"] = tuple(stored["credited"])
    return output, Provenance(**_as_known_now(stored | lists | {"live": False}))


def _as_known_now(source: dict[str, Any]) -> dict[str, Any]:
    """A stored provenance's fields, with any note that its own release should have given."""
    if source["reference"] != "simex" or source.get("credited") is not None:
        return source
    return source | {"notes": tuple(dict.fromkeys([*source["notes"], _UNCREDITED_SIMEX]))}
