"""Results as HTML. Everything is built from tags, which escape their text."""

from base64 import b64encode
from collections.abc import Iterable

import numpy as np
import pandas as pd
from htmltools import Tag, TagList, tags
from shiny import ui

from mebridge.audit.agreement import Agreement
from mebridge.gui.form import CHANGE
from mebridge.gui.jobs import Picture, Reading, Result
from mebridge.gui.page import READING_LABELS
from mebridge.spec.formula.design import INTERCEPT

_PREVIEW_ROWS, _PREVIEW_COLUMNS = 12, 60
_OF_THE_OUTCOME = ("Events", "Matched sets", "Levels")
_PIXELS_PER_INCH = 96


def welcome() -> Tag:
    return tags.section(
        tags.h2("Start with your file, or with an example"),
        tags.p(
            "When an exposure is measured with error, an ordinary (naive) regression misjudges "
            "its effect, and the effects of the other predictors too. Say what you know about "
            "the error, and this page shows the corrected estimates beside the naive ones."
        ),
        tags.p("The file needs one row for each person, and one column for each variable."),
        class_="prose",
    )


def prompt(text: str) -> Tag:
    return tags.p(text, class_="prompt")


def busy(text: str) -> Tag:
    return tags.p(tags.span(class_="spinner-border spinner-border-sm"), text, class_="busy")


def refusal(message: str) -> Tag:
    """The message as it is, and where on the page to find any flag that it names."""
    fields = [v for k, v in READING_LABELS.items() if f"--{k.replace('_', '-')}" in message]
    fields += ["Use value labels"] if "--no-labels" in message else []
    where = tags.p(f"On this page, see Reading options: {', '.join(fields)}.") if fields else None
    return tags.div(tags.p(message), where, class_="alert alert-danger refusal", role="alert")


def cautions(messages: Iterable[str]) -> TagList:
    return TagList(
        [
            tags.div(tags.strong("Warning. "), text, class_="alert alert-warning")
            for text in dict.fromkeys(messages)
        ]
    )


def preview(reading: Reading, data: pd.DataFrame, notes: Iterable[str]) -> Tag:
    source, shown = reading.source, data.iloc[:, :_PREVIEW_COLUMNS]
    size = f"{len(data):,} rows and {data.shape[1]:,} columns."
    if len(data) > _PREVIEW_ROWS or data.shape[1] > _PREVIEW_COLUMNS:
        size += " The first are shown."
    if options := reading.options.to_dict():
        size += f" Read with {', '.join(f'{k} = {v!r}' for k, v in options.items())}."
    if source.example:
        size += " The form is filled in for this example: press Run the analysis."
    head = [tags.th(str(name), tags.small(_kind(column))) for name, column in shown.items()]
    rows = [
        tags.tr([tags.td("" if pd.isna(cell) else _cell(cell)) for cell in row])
        for row in shown.head(_PREVIEW_ROWS).itertuples(index=False)
    ]
    return tags.section(
        tags.h2(f"{source.example.title} (simulated)" if source.example else source.name),
        tags.p(size, class_="hint"),
        cautions(notes),
        _table([tags.tr(head)], rows, "preview"),
    )


def estimates(result: Result, notes: Iterable[str]) -> Tag:
    form, ratio = result.request.form, result.fit.analysis._model.effect
    with np.errstate(over="ignore"):
        tables = [f.tidy(exponentiate=bool(ratio)).set_index("term") for f in result.fits.values()]
    # An exponentiated intercept or cut point is not a ratio.
    baselines, own = result.fit._study.terms.baselines(INTERCEPT), result.exposure_terms
    terms = [term for term in tables[-1].index if not (ratio and term in baselines)]
    terms.sort(key=lambda term: (term not in own, term in baselines))
    headings = [tags.th(name, scope="col") for name in (*result.fits, "p, corrected")]
    names = _contrasts(result) | {term: (term, "measured with error") for term in own}
    rows = []
    for term in terms:
        label, remark = names.get(term, (term, ""))
        name, p = tags.th(label, tags.small(remark), scope="row"), tables[-1].at[term, "p.value"]
        cells = [_estimate(table, term) for table in tables]
        rows.append(tags.tr(name, cells, tags.td("<0.001" if p < 0.001 else f"{p:.3f}")))
    what = f"{ratio.capitalize()}s" if ratio else "Coefficients"
    if form.family == CHANGE:
        what = f"Effects on the change ({form.outcome} − {form.exposure})"
    facts = dict(result.summary.facts)
    lines = [f"{what}, with 95% intervals", f"Rows: {facts['Rows']}", f"Error in {facts['Error']}"]
    if event := result.fit._study.event:
        lines.append(f"The event is {event!r}")
    if form.modifiers and form.family != CHANGE:
        lines.append(
            "With an interaction, each variable's own row is its effect where the other is zero "
            "or at its reference level"
        )
    lines += [f"{label}: {facts[label]}" for label in _OF_THE_OUTCOME if label in facts]
    if any(result.fit._study.terms.equations):
        lines.append(f"Each level is compared with {result.fit._study.sample.levels[0]!r}")
    if result.request.reading.source.example:
        lines.append("The data are simulated")
    return tags.section(
        tags.h2(result.summary.title),
        tags.p(". ".join(lines) + ".", class_="hint"),
        cautions([*result.reading_notes, *result.fit.warnings, *notes]),
        _table([tags.tr(tags.th("Term", scope="col"), headings)], rows, "estimates"),
    )


def plots(pictures: Iterable[Picture]) -> TagList:
    return TagList([_figure(picture) for picture in pictures])


def facts(result: Result) -> Tag:
    pairs = [(tags.dt(label), tags.dd(text)) for label, text in result.summary.facts]
    return tags.section(
        tags.h2("About this analysis"),
        tags.dl(pairs),
        tags.details(
            tags.summary("Full summary, with standard errors"),
            _code(str(result.summary), "summary"),
        ),
    )


def verdict(agreement: Agreement) -> Tag:
    source = agreement.b.provenance
    heading = "Python and R agree." if agreement else "Python and R disagree. Do not use this fit."
    whose = "mebridge's own R code" if source.grade == "bundled" else "a published R package"
    return tags.div(
        tags.p(tags.strong(heading), f" The analysis was run again by {whose}."),
        tags.details(
            tags.summary("Details"), _code(str(agreement), "agreement"), open=not agreement
        ),
        cautions(text for text in agreement.b.warnings if text not in agreement.a.warnings),
        class_=f"alert alert-{'success' if agreement else 'danger'}",
    )


def code(result: Result) -> TagList:
    source = result.request.reading.source
    where = f"Save it in {'any folder' if source.example else f'the folder of {source.name}'},"
    return TagList(
        tags.section(
            tags.h2("Analysis file"),
            tags.p(
                f"{where} and there run ", tags.code("mebridge fit analysis.toml"), class_="hint"
            ),
            _code(result.toml, "toml"),
            ui.download_button("toml_file", "Download analysis.toml", class_="btn-outline-primary"),
        ),
        tags.section(
            tags.h2("Python"),
            tags.p(f"{where} and there run ", tags.code("python analysis.py"), class_="hint"),
            _code(result.python, "python"),
            ui.download_button("python_file", "Download analysis.py", class_="btn-outline-primary"),
        ),
    )


def _contrasts(result: Result) -> dict[str, tuple[str, str]]:
    """Terms such as sex[T.male] in words. An interaction keeps its name."""
    design, variables = result.fit._study.design, result.fit.analysis._parsed.variables
    words: dict[str, tuple[str, str]] = {}
    for index, levels in design.levels.items():
        variable, (reference, *_) = variables[index], levels.values()
        for level in levels.values():
            said = f"{variable.expression.name}: {level}", f"against {reference}"
            words |= {f"{variable.label}[{mark}{level}]": said for mark in ("", "T.")}
    return words


def _code(text: str, name: str) -> Tag:
    return tags.pre(text, id=f"{name}_text")


def _table(head: list[Tag], rows: list[Tag], kind: str) -> Tag:
    table = tags.table(tags.thead(head), tags.tbody(rows), class_=kind)
    return tags.div(table, class_="scroll", tabindex="0")


def _estimate(table: pd.DataFrame, term: str) -> Tag:
    if term not in table.index:
        return tags.td()
    value, low, high = (_number(table.at[term, c]) for c in ("estimate", "conf.low", "conf.high"))
    return tags.td(tags.span(value), tags.small(f"{low} to {high}"))


def _number(value: float) -> str:
    return f"{value:#.4g}".rstrip(".").replace("-", "−")


def _kind(column: pd.Series) -> str:
    kind = "numbers" if pd.api.types.is_numeric_dtype(column.dtype) else "text"
    return f"{kind}, {blank:,} blank" if (blank := column.isna().sum()) else kind


def _cell(value: object) -> str:
    text = f"{value:.10g}" if isinstance(value, float) else str(value)
    return text if len(text) <= 40 else f"{text[:39]}…"


def _figure(picture: Picture) -> Tag:
    return tags.section(
        tags.h2(picture.title),
        tags.p(picture.caption, class_="hint"),
        cautions(picture.warnings),
        tags.img(
            src=f"data:image/png;base64,{b64encode(picture.png).decode()}",
            alt=f"{picture.title}. {picture.caption}",
            width=round(picture.inches * _PIXELS_PER_INCH),
        ),
    )
