"""The manual's examples run, its shown output is real, and its links and lists are whole."""

import re
import shlex
import tempfile
from dataclasses import fields
from textwrap import dedent
from urllib.parse import unquote

import pytest

import mebridge as mb
from mebridge import testing
from mebridge.cli.main import main
from mebridge.io.examples import EXAMPLES
from tests.support import ROOT

README, DOCS = ROOT / "README.md", ROOT / "docs"
PAGES = [README, *sorted(DOCS.rglob("*.md")), ROOT / "r_reference" / "README.md"]

FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
STARTS_R = re.compile(r"""\b(verify|assert_agrees|RScript)\(|engine=["']r\b|--engine (r|both)\b""")
# These lines hold versions, hashes and rounding error, which differ between installations.
INSTALLATION = re.compile(r"(Engine:|  [ab]: |The fits agree\.).*")
# These belong to whichever R reference is installed.
REFERENCE_NOTES = re.compile(r"(\n  b: .*)(\n     \S.*)+")


def name(page):
    return page.relative_to(ROOT).as_posix()


def read(page):
    return page.read_text(encoding="utf-8")


def blocks(page, language):
    """Each block's text, after blank lines that keep a traceback's line numbers the page's."""
    text = read(page)
    return [
        "\n" * text.count("\n", 0, block.start(2)) + dedent(block[2])
        for block in FENCE.finditer(text)
        if block[1] == language
    ]


def marks(code):
    return [pytest.mark.r] if STARTS_R.search(code) else []


def run_python(page, codes):
    namespace = {"__name__": "example"}
    for code in codes:
        exec(compile(code, str(page), "exec"), namespace)


def steady(output):
    lines = REFERENCE_NOTES.sub(r"\1", output.strip()).splitlines()
    return [INSTALLATION.sub(r"\1", line).rstrip() for line in lines]


def prose(page):
    return FENCE.sub("", read(page))


def links(page):
    """Each relative link as (its text, the file, the anchor)."""
    for target in re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]+`", "", prose(page))):
        if not re.match(r"[a-z]+:", target):
            path, _, anchor = unquote(target).partition("#")
            yield target, (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    """As GitHub makes them: lower case, no punctuation, and a number for each repeat."""
    headings = re.findall(r"^#+ +(.+?) *$", prose(page), re.MULTILINE)
    slugs = [re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings]
    repeats = (slugs[:index].count(slug) for index, slug in enumerate(slugs))
    return {f"{slug}-{n}" if n else slug for slug, n in zip(slugs, repeats, strict=True)}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Where an example runs, and where any temporary folder that it makes goes."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return tmp_path


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=name(page), marks=marks("".join(codes)))
        for page in PAGES
        if (codes := blocks(page, "python"))
    ],
)
def test_examples_run(page, folder):
    run_python(page, blocks(page, "python"))


@pytest.mark.parametrize(
    "last",
    [pytest.param(index, marks=marks(code)) for index, code in enumerate(blocks(README, "python"))],
)
def test_the_readme_shows_what_its_examples_print(last, folder, capsys):
    run_python(README, blocks(README, "python")[: last + 1])
    shown = [line for output in blocks(README, "text")[: last + 1] for line in steady(output)]
    assert steady(capsys.readouterr().out) == shown


@pytest.mark.r
def test_the_readme_leads_from_a_csv_file_to_a_checked_result(folder, capsys):
    (analysis,) = blocks(README, "toml")
    (folder / "analysis.toml").write_text(analysis)
    _installation, *steps = blocks(README, "sh")
    printed = []
    for line in filter(None, "".join(steps).splitlines()):
        match shlex.split(line):
            case ["python", "-c", code]:
                run_python(README, [code])
            case ["mebridge", *arguments]:
                with pytest.raises(SystemExit) as stop:
                    main(arguments)
                printed.append(capsys.readouterr())
                assert not stop.value.code, (line, printed[-1])
            case _:
                pytest.fail(f"This test cannot run: {line}")
    fitted, checked, *_ = (each.out for each in printed)
    assert steady(fitted) == steady(blocks(README, "text")[0])
    assert "The fits agree." in checked
    assert {"simex.png", "audit.zip", "audit.html"} <= {path.name for path in folder.iterdir()}


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_resolve(page):
    broken = [
        target
        for target, path, anchor in links(page)
        if not path.exists() or (anchor and anchor not in anchors(path))
    ]
    assert not broken


def test_the_readme_lists_every_page():
    in_table = re.findall(r"^\| \[[^]]+\]\(([^)]+)\)", read(README), re.MULTILINE)
    assert not {name(page) for page in DOCS.rglob("*.md")} - set(in_table)


def test_the_api_page_has_every_public_name():
    members = [*dir(mb.Fit), *(field.name for field in fields(mb.Fit))]
    public = {
        *mb.__all__,
        *(f"testing.{each}" for each in testing.__all__),
        *(member for member in members if not member.startswith("_")),
    }
    assert not public - set(re.findall(r"`([\w.]+)[`(]", read(DOCS / "api.md")))


@pytest.mark.parametrize("example", sorted(path.stem for path in EXAMPLES.glob("*.csv")))
def test_every_example_and_its_columns_are_described(example):
    sections = read(DOCS / "examples.md").split("\n## ")
    (section,) = (each for each in sections if f"`{example}`" in each.splitlines()[0])
    assert [column for column in mb.load_example(example) if f"`{column}`" not in section] == []
