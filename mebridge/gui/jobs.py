"""The page's computations. They run on the worker, and know nothing of Shiny."""

import warnings
from dataclasses import dataclass, replace
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from mebridge._exceptions import MebridgeError, MebridgeWarning
from mebridge.api.engines import run
from mebridge.api.sensitivity import sensitivity
from mebridge.audit.agreement import Agreement
from mebridge.audit.compare import verify
from mebridge.audit.public import write_bundle
from mebridge.audit.qualification import why_no_r
from mebridge.gui.form import CHANGE, OFFERS, Form
from mebridge.gui.sources import Source
from mebridge.io.analysis_file import read_for
from mebridge.io.analysis_text import analysis_to_python, analysis_to_toml
from mebridge.io.read_options import ReadOptions
from mebridge.io.reader import read_table
from mebridge.results.fit import Fit
from mebridge.results.plots import NEUTRAL, interval_plot, terms_of
from mebridge.results.summary import Summary
from mebridge.spec.grid import Grid

MOST_PANELS = 9
DOTS_PER_INCH = 160


@dataclass(frozen=True)
class Reading:
    """A file, and the reading options as they were typed."""

    source: Source
    typed: tuple[tuple[str, Any], ...]

    @property
    def options(self) -> ReadOptions:
        return ReadOptions(**dict(self.typed))


@dataclass(frozen=True)
class Request:
    """Everything on which a result depends."""

    reading: Reading
    form: Form

    def without_slider(self) -> "Request":
        return replace(self, form=replace(self.form, baseline_reliability=None))


@dataclass(frozen=True, eq=False)
class Result:
    """``fits`` are the table's columns by heading, with the corrected one last."""

    request: Request
    data: pd.DataFrame
    reading_notes: tuple[str, ...]
    fit: Fit
    fits: dict[str, Fit]
    summary: Summary
    python: str
    toml: str

    @property
    def exposure_terms(self) -> list[str]:
        """Its own coefficient, or one for each level of the outcome."""
        terms, exposure = self.fit._study.terms, self.request.form.exposure
        return terms.names_of([j for j, name in enumerate(terms.columns) if name == exposure])


class Picture(NamedTuple):
    title: str
    caption: str
    png: bytes
    inches: float
    warnings: tuple[str, ...] = ()


def load(reading: Reading) -> pd.DataFrame:
    return read_table(reading.source.open(), **reading.options.to_dict())


def analyse(request: Request, earlier: Result | None = None) -> Result:
    """``earlier`` saves reading the file again when only the slider has moved."""
    analysis, source = request.form.analysis(), request.reading.source
    options = request.reading.options
    if earlier and earlier.request.without_slider() == request.without_slider():
        data, notes = earlier.data, earlier.reading_notes
    else:
        with warnings.catch_warnings(record=True) as caught:
            # As the analysis file will be read, which is stricter about the columns in use.
            data = read_for(analysis, source.open(), options)
        notes = tuple(str(w.message) for w in caught if issubclass(w.category, MebridgeWarning))
    fit: Any = run(analysis, data)
    fits = {"Naive": fit.naive}
    if request.form.family == CHANGE:
        fits = {"Naive, no baseline": fit.naive_without_baseline, "Naive, with baseline": fit.naive}
    python = analysis_to_python(analysis, source.path, read=options)
    if request.form.has_slider:
        python += (
            f"\ngrid = mb.{_grid(request.form)!r}\n"
            "bands = mb.sensitivity(mb.changelm, fit.analysis.formula, data, grid"
            f"{''.join(f', {k}={v!r}' for k, v in _band_options(fit).items())})\nprint(bands)\n"
        )
    toml = analysis_to_toml(analysis, source.path, read=options)
    return Result(request, data, notes, fit, fits | {"Corrected": fit}, fit.summary(), python, toml)


def draw(result: Result) -> list[Picture]:
    fit, form = result.fit, result.request.form
    every = terms_of(fit)
    terms = sorted(every, key=lambda term: term not in result.exposure_terms)[:MOST_PANELS]
    remark = f" The first {MOST_PANELS} terms are shown." if len(every) > len(terms) else ""
    if ratio := fit.analysis._model.effect:
        remark += f" The scale is the log {ratio}, so zero means no effect."
    intervals = fit.plot(terms) if form.family == CHANGE else interval_plot(fit, terms)
    pictures = [_picture("Naive and corrected", remark.strip(), intervals)]
    if form.has_slider:
        pictures.insert(0, _bands(result, terms, remark))
    elif own := OFFERS[form.method].plot:
        pictures.append(_picture(own[0], own[1] + remark, fit.plot(terms)))
    return pictures


def check(fit: Fit) -> Agreement:
    if obstacle := why_no_r():
        raise MebridgeError(
            "R is not available on this computer, so nothing was checked, and there is no audit "
            f"bundle. The estimates do not need R. {obstacle}"
        )
    return verify(fit)


def bundle(agreement: Agreement, confidential: bool) -> bytes:
    with TemporaryDirectory(prefix="mebridge-bundle-") as private:
        path = Path(private, "audit.zip")
        return write_bundle(agreement, path, confidential=confidential).read_bytes()


def _grid(form: Form) -> Grid:
    """It stops a little below the slider, since bands widen without limit as reliability falls."""
    chosen = form.baseline_reliability or 1
    steps = [step / 20 for step in range(1, 21) if step / 20 > min(chosen - 0.11, 0.69)]
    return Grid(form.exposure, reliability=[*steps, chosen])


def _band_options(fit: Fit) -> dict[str, Any]:
    stated = fit.analysis.to_dict()
    options: dict[str, Any] = {
        name: stated[name] for name in ("weights", "cluster") if name in stated
    }
    if stated["variance"] == "bootstrap":
        options |= {"variance": "bootstrap", "seed": stated["seed"]}
    return options


def _bands(result: Result, terms: list[str], remark: str) -> Picture:
    fit, form = result.fit, result.request.form
    grid, chosen = _grid(form), form.baseline_reliability or 1
    bands = sensitivity("changelm", fit.analysis.formula, result.data, grid, **_band_options(fit))
    figure = bands.plot(terms)
    for axis, term in zip(figure.axes, terms, strict=True):
        axis.axvline(chosen, color=NEUTRAL, linewidth=0.8)
        axis.vlines(chosen, *fit.conf_int().loc[term], color="black", linewidth=2.5, zorder=3)
        axis.plot(chosen, fit.params[term], "o", color="black", zorder=3)
    caption = f"Black marks the chosen reliability, {chosen:g}. At 1 there is no error.{remark}"
    picture = _picture("How the estimates depend on the reliability", caption, figure)
    return picture._replace(warnings=bands.warnings)


def _picture(title: str, caption: str, figure: Figure) -> Picture:
    figure.set_layout_engine("constrained", h_pad=0.1, w_pad=0.08)
    figure.savefig(file := BytesIO(), format="png", dpi=DOTS_PER_INCH)
    return Picture(title, caption, file.getvalue(), figure.get_figwidth())
