"""What keeps a new model or method a small change (docs/adding-a-method.md)."""

import ast
from collections import Counter

from mebridge.numerics.outcome_model import FAMILIES
from tests.support import ROOT

PACKAGE = ROOT / "mebridge"
MODULES = sorted(PACKAGE.rglob("*.py"))


def lines_that_name_a_family(source):
    """Any at all, but for an argument's default, and NumPy's "weibull" method of quantiles."""
    nodes = list(ast.walk(ast.parse(source)))
    defaults = [
        d for n in nodes if isinstance(n, ast.arguments) for d in n.defaults + n.kw_defaults
    ]
    defaults += [n.value for n in nodes if isinstance(n, ast.keyword) and n.arg == "method"]
    named = (n for n in nodes if isinstance(n, ast.Constant) and n.value in FAMILIES)
    return {node.lineno for node in named if node not in defaults}


def test_the_count_sees_a_test_of_a_name():
    source = 'def f(family="cox"):\n    return family in ("poisson", "gamma")'
    assert lines_that_name_a_family(source) == {2}


def test_few_lines_know_a_family_by_name():
    found = [
        f"{path.relative_to(PACKAGE)}:{line}"
        for path in MODULES
        if path.relative_to(PACKAGE).parts[0] not in ("numerics", "studies")
        for line in lines_that_name_a_family(path.read_text(encoding="utf-8"))
    ]
    assert len(found) <= 25, found


def test_no_folder_is_crowded():
    folder, count = Counter(path.parent for path in MODULES).most_common(1)[0]
    assert count <= 30, folder
