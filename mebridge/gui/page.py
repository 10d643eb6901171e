"""The page's fixed layout. Nothing here comes from a user's file."""

from typing import Any

from htmltools import Tag, tags
from shiny import ui

from mebridge._version import __version__
from mebridge.gui.form import CHANGE, KNOWLEDGE, OUTCOMES, families_that
from mebridge.gui.sources import EXAMPLES, UPLOAD_LIMIT

FIRST_RELIABILITY = 0.7
ONE_COLUMN = ("outcome", "exposure", "time", "sets", "person_time", "truth", "weights", "cluster")
MANY_COLUMNS = ("predictors", "categories", "modifiers", "repeats", "markers", "instruments")
READING_LABELS = {
    "sheet": "Sheet",
    "delimiter": "Delimiter",
    "decimal": "Decimal mark",
    "encoding": "Encoding",
    "header_row": "Header row",
    "last_row": "Last row",
    "missing": "Missing-value codes",
}
_OWN_VALUE = "Where the slider starts is not an estimate. Move it to your measurement's own value."
_IS_CHANGE = f"input.family == '{CHANGE}'"


def page() -> Tag:
    run = ui.input_action_button("run", "Run the analysis", class_="btn-primary w-100")
    return ui.page_fluid(
        ui.head_content(
            tags.link(rel="icon", href="data:,"),
            tags.link(rel="stylesheet", href="static/page.css"),
            tags.script(src="static/page.js"),
        ),
        tags.header(
            tags.h1("mebridge"),
            tags.span("Correct a regression for measurement error"),
            tags.span(f"Version {__version__}. Your data stay on this computer.", class_="aside"),
        ),
        tags.div(
            "The page has lost touch with mebridge. Reload it, or start mebridge gui again.",
            id="disconnected",
            class_="alert alert-warning",
            role="alert",
        ),
        tags.div(
            tags.aside(
                _data_step(),
                ui.panel_conditional("output.loaded == 'yes'", _model(), _error(), _method()),
                ui.panel_conditional(
                    "output.loaded == 'yes'",
                    tags.div(run, class_="run"),
                ),
            ),
            tags.main(_panels()),
            class_="columns",
        ),
        tags.div(
            *(ui.output_text(name) for name in ("loaded", "fitted")),
            ui.download_link("bundle_file", ""),
            class_="visually-hidden",
            inert=True,
        ),
        title="mebridge",
        lang="en",
    )


def _data_step() -> Tag:
    examples = {"": "", **{name: example.title for name, example in EXAMPLES.items()}}
    marks = {"": "Detect", ",": "Comma", ";": "Semicolon", "tab": "Tab", "space": "Space", "|": "|"}
    label = READING_LABELS
    return _step(
        "1. Data",
        ui.input_file("file", "Your file", button_label="Choose…", placeholder="or drop it here"),
        _hint(f"CSV, Excel, Stata, SAS, SPSS, R and more, to {UPLOAD_LIMIT}."),
        ui.input_select("example", "Or a simulated example", examples),
        ui.panel_conditional(
            "!input.example",
            tags.details(
                tags.summary("Reading options"),
                tags.div(
                    _text("sheet", "Name or number"),
                    _text("encoding", "Such as cp1250"),
                    ui.input_select("delimiter", label["delimiter"], marks),
                    ui.input_select(
                        "decimal", label["decimal"], {"": "Detect", ".": "Point", ",": "Comma"}
                    ),
                    _number("header_row", label["header_row"], min=1),
                    _number("last_row", label["last_row"], min=1),
                    class_="pairs",
                ),
                _text("missing", "With semicolons between: -99; refused"),
                ui.input_checkbox("labels", "Use value labels (Stata, SPSS)", True),
                id="reading_options",
            ),
        ),
    )


def _model() -> Tag:
    return _step(
        "2. Model",
        ui.input_select("family", "Kind of outcome", OUTCOMES),
        _column("outcome", "Outcome"),
        _when("family", families_that("is_survival"), _column("time", "Follow-up time")),
        _when("family", families_that("is_matched"), _column("sets", "Matched sets")),
        _when(
            "family",
            families_that("fewest_levels"),
            ui.input_text("levels", "Outcome levels, in order", placeholder="low; mid; high"),
            _hint("From the lowest, or from the reference. Numbers need no list."),
        ),
        _when(
            "family",
            families_that("is_count"),
            _column("person_time", "Person-time, for a rate (optional)"),
        ),
        _column("exposure", "Exposure, measured with error"),
        _columns("predictors", "Other predictors"),
        _columns("categories", "Predictors coded as 1, 2, 3… for categories"),
        ui.panel_conditional(
            f"!({_IS_CHANGE})", _columns("modifiers", "Predictors that interact with the exposure")
        ),
    )


def _error() -> Tag:
    return _step(
        "3. Measurement error",
        ui.input_select("knowledge", "What is known about that measurement", KNOWLEDGE),
        _when(
            "knowledge",
            ["reliability"],
            ui.panel_conditional(
                f"!({_IS_CHANGE})", _number("reliability", "Reliability", min=0, max=1, step=0.05)
            ),
            _hint(
                "The share of its variance that is true, from 0 to 1: the correlation between "
                "two repeats.",
                ui.panel_conditional(_IS_CHANGE, "Set it with the slider above the results."),
            ),
        ),
        _when("knowledge", ["sd"], _number("sd", "Standard deviation, in its units", min=0)),
        _when("knowledge", ["variance"], _number("variance", "Variance, in squared units", min=0)),
        _when(
            "knowledge",
            ["replicates"],
            _columns("repeats", "Columns with its repeats"),
            _hint("The column chosen above counts as the first measurement. Blanks are allowed."),
        ),
        _when(
            "knowledge",
            ["validation"],
            _column("truth", "Column with the true value"),
            _hint("Blank for people outside the validation sample."),
        ),
        _when(
            "knowledge",
            ["markers"],
            _columns("markers", "Columns with the markers"),
            _hint("Noisy but unbiased references. Blank for people outside the sub-study."),
        ),
        _when("knowledge", ["instruments"], _columns("instruments", "Instruments")),
    )


def _method() -> Tag:
    return _step(
        "4. Method",
        ui.input_select("method", "Methods that suit these choices", []),
        _hint(ui.output_text("advice")),
        tags.details(
            tags.summary("More options"),
            tags.div(_column("weights", "Weights"), _column("cluster", "Clusters"), class_="pairs"),
            _when(
                "family",
                families_that("is_binary"),
                ui.input_checkbox("case_control", "Case-control study"),
            ),
            ui.input_checkbox("bootstrap", "Bootstrap the standard errors"),
            _number("seed", "Seed for random draws", 1),
        ),
    )


def _panels() -> Any:
    slider = ui.input_slider(
        "baseline_reliability",
        "Reliability of the baseline",
        0.05,
        1,
        FIRST_RELIABILITY,
        step=0.01,
        width="100%",
    )
    return ui.navset_underline(
        ui.nav_panel("Data", ui.output_ui("preview"), value="data"),
        ui.nav_panel(
            "Results",
            ui.panel_conditional(
                f"output.loaded == 'yes' && {_IS_CHANGE} && input.knowledge == 'reliability'",
                tags.section(slider, _hint(_OWN_VALUE), class_="slider"),
            ),
            ui.output_ui("estimates", aria_live="polite"),
            ui.panel_conditional(
                "output.fitted == 'yes'", _audit(), ui.output_ui("plots"), ui.output_ui("facts")
            ),
            value="results",
        ),
        ui.nav_panel("Repeat this analysis", ui.output_ui("code"), value="code"),
        id="tab",
    )


def _audit() -> Tag:
    return tags.section(
        tags.div(
            ui.input_action_button("check", "Check against R", class_="btn-outline-primary"),
            ui.input_action_button("bundle", "Download audit bundle", class_="btn-outline-primary"),
            ui.input_checkbox("confidential", "Leave my data out of the bundle"),
            class_="actions",
        ),
        ui.output_ui("verdict", aria_live="polite"),
    )


def _step(title: str, *fields: Any) -> Tag:
    return tags.section(tags.h2(title), *fields)


def _hint(*text: Any) -> Tag:
    return tags.div(*text, class_="hint")


def _when(field: str, values: Any, *content: Any) -> Tag:
    return ui.panel_conditional(f"{list(values)}.includes(input.{field})", *content)


def _column(name: str, label: str) -> Tag:
    return ui.input_select(name, label, [""])


def _columns(name: str, label: str) -> Tag:
    return ui.input_selectize(name, label, [], multiple=True)


def _text(name: str, placeholder: str) -> Tag:
    return ui.input_text(name, READING_LABELS[name], placeholder=placeholder)


def _number(name: str, label: str, value: Any = None, **limits: Any) -> Tag:
    return ui.input_numeric(name, label, value, **limits)
