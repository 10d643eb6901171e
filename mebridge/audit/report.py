"""A report's content as HTML, JSON or JUnit XML."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from mebridge._exceptions import MebridgeError
from mebridge.io.atomic import check_writable

TEMPLATES = Path(__file__).with_name("templates")
_FORMATS = {".html": "html", ".htm": "html", ".json": "json", ".xml": "xml"}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")

Content = Mapping[str, Any]


class _Case(NamedTuple):
    """``outcome`` is JUnit's failure, error or skipped, or None for a pass."""

    group: str
    name: str
    outcome: str | None
    message: str


def report_format(path: str | Path) -> str:
    """Also refuses a path that cannot be written, so call it before any long work."""
    if (suffix := Path(path).suffix.lower()) not in _FORMATS:
        raise MebridgeError(
            f"Cannot tell the report's format from {str(path)!r}. "
            "End the name in .html, .json, or .xml for JUnit."
        )
    check_writable(path)
    return _FORMATS[suffix]


def render(content: Content, form: str, figures: Iterable[str] = ()) -> bytes:
    if form == "json":
        return f"{json.dumps(content, indent=1, allow_nan=False)}\n".encode()
    if form == "xml":
        text = _junit(content)
    else:
        template = _templates().get_template(f"{content['kind']}.html")
        text = template.render(content, figures=list(figures))
    return _NOT_IN_XML.sub("\ufffd", text).encode()


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(TEMPLATES),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = _number
    return environment


def _number(value: float | str | None, layout: str = ",") -> str:
    if value is None or isinstance(value, str):
        return {None: "—", "nan": "missing", "inf": "∞", "-inf": "−∞"}[value]
    return re.sub("^-", "−", format(value, layout)) if value else "0"


def _junit(content: Content) -> str:
    agreement = content["kind"] == "agreement"
    cases = list(_checks(content) if agreement else _comparisons(content))
    outcomes = [case.outcome for case in cases]
    totals = {
        "name": f"mebridge {content['analysis']['method'] if agreement else 'verify'}",
        "tests": str(len(cases)),
        "failures": str(outcomes.count("failure")),
        "errors": str(outcomes.count("error")),
        "skipped": str(outcomes.count("skipped")),
    }
    root, add = ElementTree.Element("testsuites"), ElementTree.SubElement
    suite = add(root, "testsuite", totals, timestamp=content["created"].removesuffix("Z"))
    properties = add(suite, "properties")
    facts = {"verdict": content["verdict"], **content.get("evidence", {}), **content["environment"]}
    for name, value in facts.items():
        add(properties, "property", name=name, value=str(value))
    for case in cases:
        element = add(suite, "testcase", classname=case.group, name=case.name)
        if case.outcome:
            add(element, case.outcome, message=case.message)
        else:
            add(element, "system-out").text = case.message
    # JUnit has no place for the estimates or the warnings, so the whole content goes here.
    add(suite, "system-out").text = render(content, "json").decode()
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, "unicode")}\n'


def _checks(content: Content) -> Iterator[_Case]:
    message = content["verdict"]
    if not content["passed"]:
        message += f", first at {content['first_divergence']!r}."
        message += "".join(f" Likely cause: {c['name']}." for c in content["likely_causes"])
    yield _Case("agreement", "verdict", None if content["passed"] else "failure", message)
    for check in content["checks"]:
        message = "{a} against {b}: difference {difference}, tolerance {tolerance}".format(**check)
        message += f"; R code by {check['r_code']}" if check["r_code"] else ""
        outcome = None if check["passed"] else "failure"
        yield _Case(check["quantity"], check["element"], outcome, message)
    for name in content["not_compared"]:
        yield _Case(name, "all", "skipped", "not compared")


def _comparisons(content: Content) -> Iterator[_Case]:
    outcomes = {"agrees": None, "disagrees": "failure", "did not run": "error"}
    for row in content["comparisons"]:
        name = f"{row['fixture']} against {row['reference']} ({row['source']})"
        yield _Case(row["method"], name, outcomes.get(row["result"], "skipped"), row["detail"])
