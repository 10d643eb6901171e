"""One browser tab: what its fields start, and what it then shows.

Every answer is kept with the inputs that produced it, and is shown or downloaded only while the
page holds those same inputs.
"""

from collections.abc import Callable, Iterator
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

from shiny import Inputs, Outputs, Session, reactive, render, ui
from shiny.session import require_active_session

from mebridge.gui import jobs, views
from mebridge.gui.form import CHANGE, NO_METHOD, OFFERS, Form, families_that, suitable_methods
from mebridge.gui.jobs import Reading, Request, Result
from mebridge.gui.page import FIRST_RELIABILITY, MANY_COLUMNS, ONE_COLUMN, READING_LABELS
from mebridge.gui.sources import EXAMPLES, MOST_UPLOAD_BYTES, UPLOAD_LIMIT, Source
from mebridge.gui.worker import Answer, Worker


class _Task:
    """Keeps the answer to whatever ``wanted`` returns now, and stops work on anything else."""

    def __init__(
        self, worker: Worker, session: Session, wanted: Callable[[], Any], job: Callable[..., Any]
    ) -> None:
        self._wanted, self._started = wanted, None
        self.latest = Answer()

        @reactive.extended_task
        async def task(key: Any) -> tuple[Any, Answer]:
            self.latest = await worker.do(partial(job, key))
            return key, self.latest

        @reactive.effect
        def follow() -> None:
            if (key := wanted()) != self._started:
                self._started = key
                task.cancel()
                if key is not None:
                    task.invoke(key)

        self._task = task
        session.on_ended(task.cancel)

    def answer(self) -> Answer | None:
        """None unless it is wanted and ready."""
        if (wanted := self._wanted()) is None or self._task.status() != "success":
            return None
        key, answer = self._task.result()
        return answer if key == wanted else None

    def value(self) -> Any:
        return answer.value if (answer := self.answer()) else None

    def view(self, waiting: str, show: Callable[[Answer], Any]) -> Any:
        if self._wanted() is None:
            return None
        if (answer := self.answer()) is None:
            return views.busy(waiting)
        return views.refusal(answer.refusal) if answer.refusal else show(answer)


def _even_when_hidden(renderer: Any) -> Any:
    """Shiny would leave an old result in a hidden panel, to be seen when that next opens."""
    return require_active_session(None).output(suspend_when_hidden=False)(renderer)


def connect(worker: Worker, input: Inputs, output: Outputs, session: Session) -> None:
    task = partial(_Task, worker, session)
    reading, table = _data(input, session, task)
    _adapt_form(input)
    result = _analysis(input, reading, table, task)
    _audit(input, session, result, task)


def _data(
    input: Inputs, session: Session, task: Callable[..., _Task]
) -> tuple[Callable[[], Reading | None], _Task]:
    source = reactive.value[Source | None](None)
    notice = reactive.value[Any](views.welcome())

    def replace_source(new: Source | None, meanwhile: Any) -> None:
        source.set(new)
        notice.set(meanwhile)
        ui.update_navset("tab", "data")

    @reactive.effect(priority=1)
    @reactive.event(input.picked)
    def forget_the_last_file() -> None:
        """As soon as another is picked, since its upload may be slow or may fail."""
        too_large = (
            f"{input.picked()['name']!r} is larger than the page's limit of {UPLOAD_LIMIT}. Save "
            "only the columns that you need, compress it as a zip, or use `mebridge fit`."
        )
        fits = input.picked()["size"] <= MOST_UPLOAD_BYTES
        replace_source(None, views.busy("Loading the file…") if fits else views.refusal(too_large))
        ui.update_select("example", selected="")

    @reactive.effect
    @reactive.event(input.file)
    def take_upload() -> None:
        name, copy = input.file()[0]["name"], Path(input.file()[0]["datapath"])
        replace_source(Source(name, name, copy.read_bytes()), None)
        copy.unlink()

    @reactive.effect
    @reactive.event(input.example)
    async def take_example() -> None:
        if input.example() in EXAMPLES:
            replace_source(Source.of_example(input.example()), None)
            await session.send_custom_message("forget_file", {})
        elif (current := source()) and current.example:
            replace_source(None, views.welcome())

    @reactive.calc
    def reading() -> Reading | None:
        if (current := source()) is None:
            return None
        return Reading(current, () if current.example else _reading_options(input))

    table = task(reading, jobs.load)

    @reactive.effect
    async def offer_columns() -> None:
        if (answer := table.answer()) is None or (current := source()) is None:
            return
        if answer.refusal:
            await session.send_custom_message("open_reading_options", {})
            return
        with reactive.isolate():
            _fill_form(input, list(dict.fromkeys(map(str, answer.value.columns))), current)

    @_even_when_hidden
    @render.ui
    def preview() -> Any:
        if (current := reading()) is None:
            return notice()
        return table.view("Reading the file…", lambda a: views.preview(current, a.value, a.notes))

    @render.text
    def loaded() -> str:
        return "no" if table.value() is None else "yes"

    return reading, table


def _reading_options(input: Inputs) -> tuple[tuple[str, Any], ...]:
    typed = {name: input[name]() for name in (*READING_LABELS, "labels")}
    typed["missing"] = tuple(filter(None, map(str.strip, typed["missing"].split(";"))))
    typed |= {name: typed[name].strip() for name in ("sheet", "encoding")}
    return tuple((name, value) for name, value in typed.items() if value not in (None, "", ()))


def _fill_form(input: Inputs, columns: list[str], source: Source) -> None:
    """An example brings its own choices. A file keeps those whose columns it has."""
    chosen = source.example.form if source.example else vars(_form(input))
    for name in ONE_COLUMN:
        kept = chosen[name] if chosen.get(name) in columns else ""
        ui.update_select(name, choices=["", *columns], selected=kept)
    for name in MANY_COLUMNS:
        still_there = [each for each in chosen.get(name, ()) if each in columns]
        ui.update_selectize(name, choices=columns, selected=still_there)
    if source.example:
        for name in ("family", "knowledge"):
            ui.update_select(name, selected=chosen[name])
        for name in ("case_control", "bootstrap"):
            ui.update_checkbox(name, value=False)
        ui.update_slider("baseline_reliability", value=FIRST_RELIABILITY)


def _form(input: Inputs) -> Form:
    values = {each.name: input[each.name]() for each in fields(Form)}
    values |= {name: tuple(values[name] or ()) for name in MANY_COLUMNS}
    return Form(**values)


def _adapt_form(input: Inputs) -> None:
    @reactive.effect
    def name_the_roles() -> None:
        family = input.family()
        outcome = dict.fromkeys(families_that("is_survival"), "Event (1) or censored (0)")
        outcome |= dict.fromkeys(families_that("is_matched"), "Case (1) or control (0)")
        outcome[CHANGE] = "Follow-up measurement"
        ui.update_select("outcome", label=outcome.get(family, "Outcome"))
        role = "Baseline" if family == CHANGE else "Exposure"
        ui.update_select("exposure", label=f"{role}, measured with error")

    @reactive.effect
    def offer_methods() -> None:
        names = suitable_methods(input.family(), input.knowledge())
        with reactive.isolate():
            kept = input.method() if input.method() in names else next(iter(names), None)
        ui.update_select("method", choices={n: OFFERS[n].title for n in names}, selected=kept)

    @render.text
    def advice() -> str:
        return OFFERS[input.method()].advice if input.method() in OFFERS else NO_METHOD


def _analysis(
    input: Inputs, reading: Callable[[], Reading | None], table: _Task, task: Callable[..., _Task]
) -> Callable[[], Result | None]:
    asked = reactive.value[Request | None](None)

    @reactive.calc
    def on_the_page() -> Request | None:
        current = reading()
        return Request(current, _form(input)) if current and table.value() is not None else None

    @reactive.effect(priority=1)
    @reactive.event(input.run)
    def run() -> None:
        asked.set(now.without_slider() if (now := on_the_page()) else None)
        ui.update_navset("tab", "results")

    @reactive.calc
    def request() -> Request | None:
        """The slider alone may move without another press of the button."""
        now = on_the_page()
        return now if now and now.without_slider() == asked() else None

    fitting: _Task = task(request, lambda now: jobs.analyse(now, fitting.latest.value))
    drawing = task(fitting.value, jobs.draw)

    def invitation() -> Any:
        if on_the_page() is None:
            return views.prompt("Load a file or an example first.")
        if asked() is None:
            return views.prompt("Fill in the form, and press Run the analysis.")
        return views.prompt("The inputs have changed. Press Run the analysis.")

    @_even_when_hidden
    @render.ui
    def estimates() -> Any:
        shown = fitting.view("Fitting…", lambda a: views.estimates(a.value, a.notes))
        return invitation() if shown is None else shown

    @render.text
    def fitted() -> str:
        return "yes" if fitting.value() else "no"

    @_even_when_hidden
    @render.ui
    def plots() -> Any:
        return drawing.view("Drawing the plots…", lambda answer: views.plots(answer.value))

    @_even_when_hidden
    @render.ui
    def facts() -> Any:
        return views.facts(result) if (result := fitting.value()) else None

    @_even_when_hidden
    @render.ui
    def code() -> Any:
        shown = fitting.view("Fitting…", lambda answer: views.code(answer.value))
        return invitation() if shown is None else shown

    @render.download_button(filename="analysis.toml", media_type="application/toml")
    def toml_file() -> Iterator[str]:
        yield _current(fitting).toml

    @render.download_button(filename="analysis.py", media_type="text/x-python")
    def python_file() -> Iterator[str]:
        yield _current(fitting).python

    return fitting.value


def _audit(
    input: Inputs, session: Session, result: Callable[[], Result | None], task: Callable[..., _Task]
) -> None:
    # Each holds the result for which its button was pressed, and which press that was.
    to_check, to_bundle = reactive.value[Any](None), reactive.value[Any](None)

    def pressed(button: reactive.Value[Any]) -> Any:
        return press if (press := button()) and press[0] is result() else None

    @reactive.effect
    @reactive.event(input.check, input.bundle)
    def check() -> None:
        failed = (answer := checking.answer()) and answer.refusal
        if (current := result()) and (failed or not pressed(to_check)):
            to_check.set((current, input.check() + input.bundle()))

    @reactive.effect
    @reactive.event(input.bundle)
    def bundle() -> None:
        if current := result():
            to_bundle.set((current, input.confidential(), input.bundle()))

    @reactive.effect
    @reactive.event(input.confidential, ignore_init=True)
    def withdraw_bundle() -> None:
        if (press := to_bundle()) and press[1] != input.confidential():
            to_bundle.set(None)

    def bundle_wanted() -> Any:
        press, agreement = pressed(to_bundle), checking.value()
        return None if press is None or agreement is None else (agreement, *press[1:])

    checking: _Task = task(partial(pressed, to_check), lambda press: jobs.check(press[0].fit))
    bundling = task(bundle_wanted, lambda wanted: jobs.bundle(*wanted[:2]))

    @reactive.effect
    async def deliver() -> None:
        """A plain download could not show why it failed, so it starts once the file is ready."""
        if bundling.value() is not None:
            await session.send_custom_message("download_bundle", {})

    @_even_when_hidden
    @render.ui
    def verdict() -> Any:
        holds = "none of your data" if input.confidential() else "the columns that were used"
        done = f"The bundle holds {holds}. To run it again: mebridge replay mebridge-audit.zip"
        return ui.TagList(
            checking.view("Running the analysis in R…", lambda a: views.verdict(a.value)),
            bundling.view("Making the bundle…", lambda _: ui.p(done, class_="hint")),
        )

    @render.download_link(filename="mebridge-audit.zip")
    def bundle_file() -> Iterator[bytes]:
        yield _current(bundling)


def _current(task: _Task) -> Any:
    if (value := task.value()) is None:
        raise LookupError("A download was asked for after its inputs had changed.")
    return value
