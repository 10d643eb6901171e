"""Run a bundle's analysis again, and compare it with what was stored."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from mebridge._exceptions import DisagreementError, MebridgeError, RUnavailableError
from mebridge._pickling import stored
from mebridge.api.engines import fit_as_stored, run_study
from mebridge.audit.agreement import Agreement
from mebridge.audit.archive import parse_json
from mebridge.audit.bundle import SIDES, Bundle
from mebridge.audit.compare import compare
from mebridge.audit.confidential import ROWS_USED, summaries_only
from mebridge.audit.corrections import corrections
from mebridge.audit.environment import this_machine
from mebridge.audit.stored import script_in
from mebridge.audit.tolerances import MOST_SEEDS
from mebridge.audit.unseeded import MEANS
from mebridge.audit.work import passes
from mebridge.results.fit import Fit
from mebridge.spec.analysis import Analysis
from mebridge.spec.prepared import Study


@stored
@dataclass(frozen=True, eq=False, repr=False)
class Replay:
    """The outcome of ``replay``. It is true only if it passed.

    Attributes
    ----------
    comparisons
        Each Agreement by its name, such as ``"Python now against stored R"``.
    agreement
        The one that repeats the audit's own comparison, with live R where that ran. It is None
        if a comparison over seeds could not be repeated.
    stored_verdict
        What the audit found when it was made.
    changes
        Each version, library or option that differs, with its stored and present values.
    not_run
        What could not be run here, and why.
    corrections
        What mebridge has corrected since, where that is why a stored result does not come back.
    """

    comparisons: Mapping[str, Agreement]
    agreement: Agreement | None
    stored_verdict: str
    changes: Mapping[str, tuple[str, str]]
    not_run: tuple[str, ...]
    _created: str
    _stored_passed: bool
    _confidential: bool
    corrections: tuple[str, ...] = ()

    @property
    def passed(self) -> bool:
        """Whether the audit passed then, its comparison was repeated, and all that ran agrees."""
        return self._nothing_failed and self.agreement is not None

    @property
    def _nothing_failed(self) -> bool:
        return self._stored_passed and all(self.comparisons.values())

    @property
    def _headline(self) -> str:
        if self.corrections:
            return "The replay does not pass: mebridge has since corrected this analysis."
        if not self._nothing_failed:
            return "The replay does not pass."
        if self.agreement is None:
            return "The replay is incomplete, and so no pass: only one of the fits is confirmed."
        fits = self.agreement.a, self.agreement.b
        in_r = [fit.provenance for fit in fits if fit.provenance.engine == "r"]
        if len(in_r) != 1:
            evidence = "Both fits come from one language, so this is no check of Python against R."
        elif in_r[0].live:
            evidence = f"Evidence: {in_r[0].grade}, live."
        else:
            evidence = f"Evidence: {in_r[0].grade}, recorded. R's result is taken on trust."
        exact = all(each.mode == "exact" for each in self.comparisons.values())
        how = "" if exact else " statistically, and not value for value"
        return f"The replay confirms the audit{how}. {evidence}"

    @property
    def _telling(self) -> Agreement:
        """The comparison to report: one that failed, or else the audit's own."""
        failed = [each for each in self.comparisons.values() if not each]
        if failed:
            return failed[0]
        if self.agreement is None or not self.passed:
            raise MebridgeError(
                "The audit's own comparison was not confirmed, so a fresh report would mislead. "
                "Read report.html in the bundle."
            )
        return self.agreement

    def raise_if_failed(self) -> None:
        if not self.passed:
            raise DisagreementError(str(self))

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        lines = [
            self._headline,
            f"The checksums match. The verdict stored on {self._created}: {self.stored_verdict}.",
            *(f"Corrected: {text}" for text in self.corrections),
        ]
        for name, agreement in self.comparisons.items():
            text = agreement._text(with_causes=not self.corrections)  # No guess at a known cause.
            lines += ["", f"{name}:", *(f"  {line}" for line in text.split("\n"))]
        lines += ["", *(f"Not run: {text}" for text in self.not_run)] if self.not_run else []
        live = [fit for each in self.comparisons.values() for fit in (each.a, each.b)]
        warnings = dict.fromkeys(w for fit in live if fit.provenance.live for w in fit.warnings)
        lines += ["", *(f"Warning: {text}" for text in warnings)] if warnings else []
        lines += ["", f"Changed in the environment:{'' if self.changes else ' nothing.'}"]
        lines += [f"  {name}: was {old}, now {new}" for name, (old, new) in self.changes.items()]
        # A stranger's text must not drive the terminal.
        return "\n".join(
            "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line) for line in lines
        )


def passes_of_replay(bundle: Bundle, analysis: Analysis) -> int:
    return passes(analysis) * (_most_seeds(bundle) if bundle.seeds else 1)


def _most_seeds(bundle: Bundle) -> int:
    return bundle.seeds if bundle.is_unseeded() else max(bundle.seeds, MOST_SEEDS)


def replay_bundle(bundle: Bundle, study: Study, use_r: bool, run_scripts: bool) -> Replay:
    stored = bundle.fits(study)
    names = ["Python" if fit.provenance.engine == "python" else "R" for fit in stored]
    if names[0] == names[1]:
        names = [f"{name} ({side})" for name, side in zip(names, SIDES, strict=True)]
    comparisons: dict[str, Agreement] = {}
    corrected: list[str] = []
    changes, not_run, latest = dict(_new_options(bundle, study)), [], list(stored)
    with TemporaryDirectory(prefix="mebridge-") as scratch:
        for i, (side, name, then) in enumerate(zip(SIDES, names, stored, strict=True)):
            seeded = replace(study, analysis=then.analysis)
            again = _run_again(bundle, side, then, seeded, use_r, run_scripts, Path(scratch))
            if isinstance(again, str):
                not_run.append(f"{name} is not run again, and its stored result stands. {again}")
                continue
            latest[i] = again
            comparisons[f"{name} now against stored {name}"] = repeated = _compare(again, then)
            if not repeated and not corrected and not then.provenance._is_foreign:
                corrected = corrections(again, then)
            changes |= _changed(then.provenance.versions, again.provenance.versions)
        if not comparisons:
            raise MebridgeError(f"Neither of the bundle's fits can be run. {' '.join(not_run)}")
        title = " against ".join(
            f"{name} now" if fit.provenance.live else f"stored {name}"
            for name, fit in zip(names, latest, strict=True)
        )
        agreement = _repeat_audit(bundle, *latest)
    if agreement is None:
        not_run.append("The comparison over seeds needs both codes, so it was not repeated.")
    else:
        comparisons[title] = agreement
    machine = this_machine(fit.provenance for fit in latest)
    changes = {name: pair for name, pair in changes.items() if name != "python"}
    # What R would say of itself is unknown where it did not run.
    before = {name: value for name, value in bundle.environment.items() if name in machine}
    changes = _changed(before, machine) | changes
    return Replay(
        comparisons,
        agreement,
        bundle.verdict,
        changes,
        tuple(not_run),
        bundle.created,
        bundle.passed,
        bundle.confidential,
        tuple(corrected),
    )


def _run_again(
    bundle: Bundle, side: str, then: Fit, study: Study, use_r: bool, scripts: bool, scratch: Path
) -> Fit | str:
    """The new fit, or the reason that there is none."""
    source = then.provenance
    if source.engine == "python":
        return run_study(study, "python")
    if source._is_saved:
        return f"It was read from R's {source._hashed[0]}, of which the bundle holds the hash."
    if not use_r:
        return "R was not asked for."
    try:
        if source.grade != "supplied":
            if source.reference not in ("bundled", *study.analysis._spec.packages):
                return f"This mebridge has no reference {source.reference!r} for the method."
            return run_study(study, f"r:{source.reference}")
        if (script := bundle.script(side)) is None:
            return "The bundle holds only the hash of its R script."
        if not scripts:
            return (
                "It came from an R script, which would run with your permissions. Read scripts/ "
                "in the bundle; if you trust it, pass --run-scripts or run_scripts=True."
            )
        return run_study(study, script_in(scratch / side, script))
    except RUnavailableError as error:
        return str(error).split(" Use engine=")[0]


def _repeat_audit(bundle: Bundle, a: Fit, b: Fit) -> Agreement | None:
    if not bundle.seeds:
        return _compare(a, b)
    # A confidential bundle withholds the means of more than a few lambdas.
    if all(f.provenance.live or (f.provenance._is_unseeded and MEANS in f.steps) for f in (a, b)):
        return compare(a, b, mode="statistical", seeds=_most_seeds(bundle))
    return None


def _compare(a: Fit, b: Fit) -> Agreement:
    """A confidential bundle keeps only counts of the rows used."""
    if a.steps[ROWS_USED].shape == b.steps[ROWS_USED].shape:
        return compare(a, b)
    return compare(*map(_with_counts_only, (a, b)))


def _with_counts_only(fit: Fit) -> Fit:
    counts = summaries_only(fit).steps[0]
    steps = [counts if step.name == ROWS_USED else step for step in fit._output.steps]
    return fit_as_stored(fit._study, replace(fit._output, steps=steps), fit.provenance)


def _changed(then: Mapping[str, str], now: Mapping[str, str]) -> dict[str, tuple[str, str]]:
    pairs = {name: (then.get(name, "absent"), now.get(name, "absent")) for name in {**then, **now}}
    return {name: pair for name, pair in pairs.items() if pair[0] != pair[1]}


def _new_options(bundle: Bundle, study: Study) -> Iterator[tuple[str, tuple[str, str]]]:
    stored = parse_json(bundle.members, "analysis.json")
    for name, value in study.analysis.options.items():
        if name not in stored and value is not None:
            yield f"option {name}", ("absent", f"{value!r} by default")
